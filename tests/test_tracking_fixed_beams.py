"""The tracker on a book's power reports: floors, blank soundings, and the beam to serve with."""

import numpy as np
import pytest
from reference import response

from pilotbeam import ULA, Patterns, Scenario, Tracker, design, estimate

LINE, SCAN = ULA(16, azimuth=(-45, 45)), np.arange(-60, 60.1, 0.5)
BOOK = response(LINE, np.linspace(-45, 45, 64)).conj().T / 16
USERS = 12
STILL = np.linspace(-35, 35, USERS)


def sweeps(azimuths, floor_db=-20, rng=None):
    """Every beam's report in dB, with a peak at 0 dB and 0.3 dB of error."""
    levels = 10 * np.log10(np.abs(response(LINE, azimuths) @ BOOK) ** 2 + 10 ** (floor_db / 10))
    return levels if rng is None else levels + 0.3 * rng.normal(size=levels.shape)


def scenario(beams, floor_db=-20, **keys):
    tx = Patterns(angles=SCAN, gains_db=sweeps(SCAN, floor_db), azimuth=(-45, 45))
    return Scenario(tx=tx, beams=beams, radio={"report_error_db": 0.3}, **keys)


@pytest.fixture(scope="module")
def four():
    return scenario(4)


def run(tracker, rows):
    return [tracker.update(row) for row in rows]


def lost_db(rows, beams):
    return np.mean(rows.max(axis=-1) - np.take_along_axis(rows, beams[..., None], -1)[..., 0])


@pytest.mark.parametrize(("beams", "floor_db"), [(3, -40), (3, -10), (4, -10), (4, -5)])
def test_a_still_path_stays_locked_over_a_floor(beams, floor_db):
    tracker, rng = Tracker(scenario(beams, floor_db), users=USERS), np.random.default_rng(0)
    states = run(tracker, (sweeps(STILL, floor_db, rng) for _ in range(130)))[30:]
    assert np.mean([state.locked for state in states]) >= 0.95
    assert np.median([np.abs(state.aod_deg - STILL) for state in states]) < 0.3


@pytest.mark.parametrize("blanks", [2, 100])
def test_a_path_that_moved_behind_blank_soundings_is_found_again(four, blanks):
    tracker, rng = Tracker(four, users=USERS), np.random.default_rng(0)
    run(tracker, (sweeps(STILL, rng=rng) for _ in range(30)))
    hidden = run(tracker, np.full((blanks, USERS, 64), np.nan))
    assert not np.any([state.locked for state in hidden])
    last = run(tracker, (sweeps(-STILL, rng=rng) for _ in range(25)))[-1]
    assert last.locked.all()
    assert last.aod_deg == pytest.approx(-STILL, abs=0.6)


def test_a_silent_user_does_not_disturb_the_others(four):
    rows = sweeps(np.tile([-20.0, 3, 30], 90), rng=np.random.default_rng(0)).reshape(90, 3, 64)
    heard = run(Tracker(four, users=3), rows)[-1]
    rows[:, 1] = np.nan
    last = run(Tracker(four, users=3), rows)[-1]
    assert list(last.status) == ["locked", "searching", "locked"]
    assert last.aod_deg[::2] == pytest.approx(heard.aod_deg[::2], abs=1e-3)


def test_a_row_of_the_whole_book_counts_as_its_selected_beams(four):
    whole, chosen = Tracker(four), Tracker(four)
    for row in sweeps(np.linspace(0, 9, 20), rng=np.random.default_rng(0)):
        assert whole.update(row) == chosen.update(row[chosen.selected])


def test_the_best_beam_follows_a_moving_path(four):
    azimuths = 30 * np.sin(np.arange(100) / 30)[:, None] * np.linspace(-1, 1, USERS)
    clean, rng = np.array([sweeps(row) for row in azimuths]), np.random.default_rng(0)
    states = run(Tracker(four, users=USERS), clean + 0.3 * rng.normal(size=clean.shape))
    assert lost_db(clean[15:], np.array([state.best_beam for state in states[15:]])) < 0.03


def test_the_best_beam_of_an_estimate_need_not_have_been_sent():
    beams, truth = design(scenario(16).replace(time_limit=1)), np.linspace(-40, 40, 200)
    found = estimate(beams, sweeps(truth, rng=np.random.default_rng(0)))
    assert lost_db(sweeps(truth), found.best_beam) < 0.1
    assert np.isin(found.best_beam, beams.selected).mean() < 0.5


def test_no_lock_is_reported_outside_the_search_range():
    narrow = scenario(4, track={"search": (-20, 20)}).replace({"tx.azimuth": (-5, 5)})
    tracker, rng = Tracker(narrow), np.random.default_rng(0)
    states = run(tracker, sweeps(np.linspace(0, 44, 120), rng=rng))
    assert states[30].locked
    assert max(abs(state.aod_deg) for state in states if state.locked) <= 20 + 1e-9
    assert not any(state.locked for state in states[70:90])


def test_it_warns_when_it_keeps_losing_the_path(four):
    rng = np.random.default_rng(0)
    jumping = run(Tracker(four), sweeps(np.tile([-30.0, 25, -5, 38], 5).repeat(12), rng=rng))
    assert any("keeps losing the path" in text for state in jumping for text in state.warnings)
    assert not any(state.warnings for state in run(Tracker(four), sweeps(np.zeros(240), rng=rng)))


def test_the_strongest_few_of_a_whole_book_give_a_lock():
    link = scenario(None, -19).replace({"radio.report_strongest": 3})
    tracker, rng = Tracker(link, users=USERS), np.random.default_rng(0)
    rows = np.array([sweeps(STILL, -19, rng) for _ in range(30)])
    last = run(tracker, np.where(rows < np.sort(rows)[..., [-3]], np.nan, rows))[-1]
    assert last.locked.all()
    assert last.aod_deg == pytest.approx(STILL, abs=1)
