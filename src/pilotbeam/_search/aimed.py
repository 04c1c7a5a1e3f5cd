"""The baseline for several users: matched beams whose aims and powers are all optimised."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pilotbeam._arrays import Manifold
from pilotbeam._bounds.scores import Scores
from pilotbeam._convex.budget import Budget
from pilotbeam._core.vectors import normalised
from pilotbeam._scenario import Link
from pilotbeam._search.cost import Stage, worst_error
from pilotbeam._search.descent import descend
from pilotbeam._search.grid import CostGrid
from pilotbeam._search.layouts import lattice, layouts, likely_rows
from pilotbeam._search.spaces import on_hardware
from pilotbeam._search.spreads import Codebook, Family
from pilotbeam._types import Complex, Real

_REACHES = (0.0, 0.5, 1.0, 1.5, 2.0, 3.0)
# Nominal seconds for the descents from all starts.
_SECONDS = 0.5
_STEP = 1e-5
_MOST_BEAMS = 64
# The length of the random steps in each round, and how many members take them.
_ROUNDS = ((0.2, 6), (0.15, 4), (0.1, 3), (0.06, 2), (0.04, 1), (0.02, 1))
_MOST_TRIES = 60


@dataclass(frozen=True, eq=False)
class _Aimed:
    """Each beam's variables are its aim in beamwidths, then the logarithm of its amplitude.

    Phase shifters give every beam the same power.
    """

    link: Link
    family: Family
    width: float

    def variables(self, aims: Real) -> Real:
        """Each beam starts as much stronger as its user is weaker."""
        tx = self.link.tx
        weakness = -np.log(tx.region.strengths(tx.region.toward(*tx.region.directions(aims))))
        return np.column_stack([aims / tx.beamwidth, weakness]).ravel()

    def weights(self, variables: Real) -> Complex:
        return self._beams(variables) * self._amplitudes(variables)

    def sent(self, variables: Real) -> Complex:
        weights = self.weights(variables)
        return weights if self._free else on_hardware(weights, self.link)

    def gradient(self, variables: Real, weights: Complex, by_weights: Complex) -> Real:
        size, pulls = self.link.tx.region.dimension, by_weights * self._amplitudes(variables)
        slopes, beams = [], self._beams(variables)
        for step in _STEP * np.eye(size, size + 1):
            moved = self._beams((variables.reshape(-1, size + 1) + step).ravel())
            slopes.append(np.vecdot(pulls.T, (moved - beams).T).real / _STEP)
        along = np.vecdot(weights.T, by_weights.T).real
        slopes.append(self._free * (along - along.sum() * self._amplitudes(variables) ** 2))
        return np.asarray(2 * np.column_stack(slopes).ravel())

    @property
    def _free(self) -> bool:
        return self.link.scenario.hardware.kind == "digital"

    def _amplitudes(self, variables: Real) -> Real:
        logs = variables.reshape(-1, self.link.tx.region.dimension + 1)[:, -1] * self._free
        return np.asarray(normalised(np.exp(logs - logs.max())), float)

    def _beams(self, variables: Real) -> Complex:
        link = self.link
        aims = variables.reshape(-1, link.tx.region.dimension + 1)[:, :-1] * link.tx.beamwidth
        rows = self.family.shape(link, aims[None], np.array([self.width]), len(aims))[0]
        return normalised(link.live * (rows if self._free else np.exp(1j * np.angle(rows)))).T


class _Member(NamedTuple):
    error: float
    space: _Aimed
    variables: Real


def best_aimed(family: Family, link: Link, beams: int, *, by_real_error: bool) -> Codebook:
    """By descent from several layouts, and constraints aside. Fixed beams stay as laid out.

    Unless the scenario sets the number of beams, they may be two for each beamwidth to be covered.
    """
    if link.scenario.beams is None and link.book is None:
        beams = max(beams, min(2 * math.ceil(link.tx.cell_count), _MOST_BEAMS))
    link, budget = link.unconstrained(), Budget(_SECONDS)
    grid = CostGrid.over(link, None, with_outliers=by_real_error)
    found, members = list[Complex](), list[_Member]()
    for number, aims in enumerate(layouts(link.tx, beams, _REACHES)):
        space = _Aimed(link, family, 0.3 * (number % 3))
        if link.book is not None or (found and budget.seconds <= 0):
            found.append(family.weights(link, aims[None], np.array([space.width]), beams)[0])
            continue
        variables = space.variables(aims)
        for sharpness in (5, 30, 200):
            variables = descend(grid, space, variables, Stage(sharpness, 0), budget)[1]
        members.append(_Member(math.inf, space, variables))
        found.append(space.sent(variables))

    def exact(scores: Scores) -> Codebook:
        error = scores.prediction.rmse_deg(link.snr) if by_real_error else scores.bound_deg
        return Codebook(scores.weights, math.inf if math.isnan(error) else error)

    found.sort(key=lambda weights: worst_error(grid, weights))
    finalists = [Scores(link, weights) for weights in found[:3]]
    if members and (link.scenario._analog or link.noise.loses_signs):
        finalists += _stepped(replace(grid, snr=link.snr, outlier_snr=link.snr), members, beams)
    return min(map(exact, finalists), key=lambda book: book.error)


def _stepped(grid: CostGrid, members: list[_Member], beams: int) -> list[Scores]:
    """The leaders of rounds of ever shorter random steps, for an error that descent cannot follow.

    Rounded phases and lost signs make it rough. Beams of equal power serve a weak user by their
    number alone, so the search also starts from many ways to share them out.
    """
    rng, link = np.random.default_rng(0), grid.link
    tries = int(np.clip(_SECONDS / grid.seconds(beams) / 3, 2, _MOST_TRIES))

    def judged(space: _Aimed, variables: Real) -> _Member:
        return _Member(worst_error(grid, space.sent(variables)), space, variables)

    plain, leaders = replace(members[0].space, width=0.0), []
    members = [judged(*member[1:]) for member in members]
    members += [
        judged(plain, plain.variables(_shared_out(link.tx, beams, rng))) for _ in range(3 * tries)
    ]
    for radius, count in _ROUNDS:
        members = sorted(members, key=lambda member: member.error)[:count]
        for place in np.arange(2 * tries) % len(members):
            error, space, variables = members[place]
            steps = rng.normal(size=variables.shape) * (rng.random(variables.shape) < 2 / beams)
            if (trial := judged(space, variables + radius * steps)).error < error:
                members[place] = trial
        _, space, variables = min(members, key=lambda member: member.error)
        leaders.append(Scores(link, space.sent(variables)))
        grid = grid.with_worst(leaders[-1])
        members = [judged(*member[1:]) for member in members]
    return leaders


def _shared_out(tx: Manifold, beams: int, rng: np.random.Generator) -> Real:
    """Aims that are evenly spaced about each user, in random numbers and spreads."""
    parts, size, aims = tx.parts, tx.region.dimension, []
    least = min(size + 1, beams // len(parts))
    counts = least + rng.multinomial(beams - least * len(parts), rng.dirichlet([1] * len(parts)))
    for part, count in zip(parts, counts, strict=True):
        rows = min(rng.choice(likely_rows(part.cells, count)), count) if size == 2 else 1
        halves = (part.region.width / 2 + 0.6 * part.beamwidth) * rng.uniform(0.15, 1, size)
        if count:
            aims.append(part.region.centre + lattice(count, rows)[:, :size] * halves)
    return np.vstack(aims)
