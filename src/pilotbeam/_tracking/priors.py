"""Where each user's path is expected at first, and the one scenario whose beams serve them all."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pilotbeam._core.vectors import correlation
from pilotbeam._scenario import Link, Scenario
from pilotbeam._tracking.extent import seen_as
from pilotbeam._types import Real


class Priors(NamedTuple):
    """The corners of the transmitter's ranges, shape (priors, axes), and the paths' SNRs."""

    lower: Real
    upper: Real
    snr: Real


def together(scenario: Scenario) -> Scenario:
    """Without users: over the hull of their ranges, at their least SNR and mean wavefront."""
    if not scenario.user:
        return scenario
    each = [scenario._alone(number) for number in range(len(scenario.user))]
    curvature = np.mean([1 / (one.tx.distance_m or np.inf) for one in each]).item()
    keys = {"distance_m": 1 / curvature} if curvature else {}
    tx = scenario.tx.model_copy(update=keys)._tuned(scenario._band)
    vars(tx).pop("_as_stated", None)
    return each[0]._varied({"tx": tx, "snr_db": min(one.snr_db for one in each)})


def priors_of(scenario: Scenario, link: Link) -> Priors:
    """One for each of the scenario's users, or its own. `link` is that of them `together`."""
    region, rows = link.tx.region, []
    if (crowd := scenario._crowd) is None:
        return Priors(np.array([region.lower]), np.array([region.upper]), np.array([link.snr]))
    for user in crowd.users:
        corners = user.box.directions(np.array([user.box.lower, user.box.upper]))
        nearness = user.nearest * (user.curvature @ [1, *user.box.centre]) if user.place else 1
        snr = link.unit_snr * 10 ** (scenario.snr_db / 10) * (user.strength * nearness) ** 2
        rows.append((*seen_as(link.scenario.tx, region, *corners), snr))
    return Priors(*map(np.array, zip(*rows, strict=True)))


def wavefront_cautions(scenario: Scenario, link: Link) -> Iterator[str]:
    for number in range(len(scenario.user)):
        tx = scenario._alone(number).tx
        toward = tx._region().directions(tx._region().centre[None])
        own, shared = (array.response(*toward)[0, 0] for array in (tx._antennas, link.tx.array))
        if correlation(own, shared) < 0.9:
            yield (
                f"user[{number}]: its wavefront differs from the users' mean one, which the "
                "tracker assumes for all. Give users at other distances a tracker of their own."
            )
