import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import pilotbeam as pb

KEYS = {"position_m": [3, -2, 6], "orientation_deg": [130, -25, 40]}
PLACES = np.random.default_rng(0).normal(size=(2, 5, 3)) * 20


def test_a_pose_turns_by_yaw_pitch_and_roll():
    pose = pb.ULA(4, azimuth=(-5, 5), **KEYS)._pose
    turn = Rotation.from_euler("ZYX", [130, 25, 40], degrees=True)
    np.testing.assert_allclose(pose.axes, turn.as_matrix(), atol=1e-14)
    ahead = np.add(KEYS["position_m"], turn.apply([4, 4, 0]))
    np.testing.assert_allclose(pose.view(ahead), [np.pi / 4, 0, 32**0.5], atol=1e-14)
    np.testing.assert_allclose(pose.place(pose.view(PLACES)), PLACES)


def test_the_jacobian_matches_finite_differences():
    pose = pb.ULA(4, azimuth=(-5, 5), **KEYS)._pose
    steps = [pose.view(PLACES + step) - pose.view(PLACES - step) for step in 1e-6 * np.eye(3)]
    np.testing.assert_allclose(pose.jacobian(PLACES), np.stack(steps, -1) / 2e-6, atol=1e-7)


def test_a_pose_is_saved(tmp_path):
    beams = pb.design(pb.Scenario(tx=pb.ULA(8, azimuth=(-5, 5), **KEYS)))
    pb.save_design(beams, tmp_path / "beams.npz")
    tx = pb.load_design(tmp_path / "beams.npz").scenario.tx
    assert (tx.position_m, tx.orientation_deg) == ((3, -2, 6), (130, -25, 40))


@pytest.mark.parametrize(
    "keys", [{"position_m": [1, 2]}, {"position_m": "here"}, {"orientation_deg": [0, 100, 0]}]
)
def test_a_bad_pose_is_refused(keys):
    with pytest.raises(pb.InputError, match=f"{next(iter(keys))}: .* Give \\["):
        pb.ULA(4, azimuth=(-5, 5), **keys)
