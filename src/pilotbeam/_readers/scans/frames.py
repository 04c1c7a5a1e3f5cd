"""From a file's θ and φ to the array's azimuth and elevation, and back."""

import numpy as np

from pilotbeam._arrays.region import wrapped_degrees
from pilotbeam._arrays.table.phases import directions
from pilotbeam._formats.account import FileError, applied, note
from pilotbeam._readers.scans.scan import Boresight, Scan
from pilotbeam._types import Real

# Rows are the array's axes in the file's frame.
_AXES = {"x": np.eye(3), "z": np.array([[0.0, 0, 1], [0, 1, 0], [-1, 0, 0]])}


def unit_vectors(phi_deg: Real, theta_deg: Real) -> Real:
    """(rows, 3), in the frame in which the angles are counted."""
    return directions(np.radians(np.stack([phi_deg, 90 - theta_deg], axis=-1)))


def _angles(units: Real) -> tuple[Real, Real]:
    """Azimuth and elevation in degrees."""
    x, y, z = units.round(14).T + 0.0
    elevation = np.degrees(np.arctan2(z, np.hypot(x, y))).round(9) + 0.0
    return wrapped_degrees(np.degrees(np.arctan2(y, x))), elevation


def turned(phi_deg: Real, theta_deg: Real, boresight: Boresight) -> tuple[Real, Real]:
    """The array's azimuth and elevation of a file's directions."""
    return _angles(unit_vectors(phi_deg, theta_deg) @ _AXES[boresight].T)


def in_file(azimuth_deg: Real, elevation_deg: Real, boresight: Boresight) -> tuple[Real, Real]:
    """The file's φ and θ of the array's directions."""
    if boresight == "x":
        return azimuth_deg, 90 - elevation_deg
    phi, elevation = _angles(unit_vectors(azimuth_deg, 90 - elevation_deg) @ _AXES[boresight])
    return phi, 90 - elevation


def in_array(scan: Scan, boresight: Boresight | None) -> tuple[Real, Real | None]:
    """Each row's azimuth and elevation in degrees. A single cut has no elevation of its own."""
    phi, theta = scan.phi_deg, scan.theta_deg
    if scan.extent == "azimuth":
        return wrapped_degrees(phi), None
    applied("boresight")
    # A solver may give the two halves of a cut as φ and φ + 180°.
    halves = wrapped_degrees(phi - phi.min())
    is_cut = scan.extent == "cut" or (scan.simulated and np.all(halves % 180 == 0))
    if scan.extent == "theta" or (is_cut and boresight != "z"):
        note("θ along the cut as azimuth")
        return wrapped_degrees(np.where(halves == 0, theta, -theta)), None
    if boresight == "z":
        if is_cut and phi[0] % 180 != 90:
            raise FileError(
                f'with boresight "z", its cut at φ = {phi[0]:g}° is not horizontal. Leave '
                "boresight out to take θ as the azimuth, or export the cut at φ = 90°"
            )
        note("its +z as the boresight")
    if boresight != "z" and np.all((theta >= 0) & (theta <= 180)):
        return wrapped_degrees(phi), np.round(90 - theta, 9) + 0.0
    azimuth, elevation = turned(phi, theta, boresight or "x")
    return azimuth, None if is_cut else elevation
