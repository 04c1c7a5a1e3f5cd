"""A design for each width of window, and how it moves to any centre.

A design moves by turning each element by the change in its response's phase. For a ULA or UPA that
is an exact shift in direction cosines, so one design for each width serves everywhere. Other arrays
get one every few degrees, and a ring hands those of one element's sector on to all the others.
"""

import math
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass, replace
from dataclasses import field as dataclass_field
from functools import lru_cache

import numpy as np

from pilotbeam._arrays import Region, SineRegion
from pilotbeam._arrays.geometry import phasors
from pilotbeam._bounds.scores import Reception
from pilotbeam._convex.budget import Budget
from pilotbeam._core.vectors import information, power
from pilotbeam._design.design import best_weights
from pilotbeam._design.diagnosis import check_aliases
from pilotbeam._errors import InfeasibleError, InputError
from pilotbeam._scenario import UCA, ULA, UPA, Link
from pilotbeam._search.controls import Controls
from pilotbeam._search.grid import DESIGN_ENERGIES
from pilotbeam._search.nonconvex import WeightSearch
from pilotbeam._tracking.extent import broadside_deg
from pilotbeam._tracking.field import Field
from pilotbeam._types import Complex, Index, Real

# Half-widths of the windows, in beamwidths. Beams for a narrower one would be the same.
REACHES = np.array([0.35, 0.6, 1.0, 2.0, 4.0, 8.0, 16.0])
# One sounding cannot tell apart many more beamwidths than this for each of its beams.
_CELLS_A_BEAM = 8
# Windows are designed for at most this received energy, a little above threshold. Such beams
# serve any higher SNR: they give up under a tenth in error.
_DESIGN_ENERGY = 60.0
# With beams at both ends, each angle's information is a product of one end's information and the
# other's gain. Narrow windows have the most where their ratio is about this share of the array's.
_TRADE = 0.6
_ANCHOR_SPACING = math.radians(20)

# From a window's request, and any beams that nearly meet it, to its beams.
Designer = Callable[[Link, Complex | None], Complex]


def optimal(link: Link, start: Complex | None) -> Complex:
    check_aliases(link)
    if start is not None:
        scores = WeightSearch.adapted(link, start, Budget(1.0))
        if not scores.shortfalls():
            return scores.weights
    constrained = bool(link.zones or link.nulls)
    scores, _ = best_weights(link, Budget(1.0 if constrained else 0.5))
    return scores.weights


def beam_count(link: Link) -> int:
    """Those of the scenario. Patterns are all sent unless it says otherwise, as in a design."""
    usual = link.tx.outputs if link.patterns else 2 + 2 * link.tx.region.dimension
    return link.scenario.beams or (usual if link.book is None else min(usual, link.book.shape[1]))


def slot_count(link: Link) -> int:
    """How many samples of a sounding have time slots, and so errors, of their own."""
    return beam_count(link) * (link.chains if link.scenario._swept else 1)


def level_count(field: Field, searched: Region, beams: int) -> int:
    """How many of `REACHES` it takes to cover the search, as far as the beams resolve them."""
    cells = searched.width / field.manifold.beamwidth
    resolved = np.prod(np.minimum(2 * REACHES[:, None], cells + 1), axis=1) <= _CELLS_A_BEAM * beams
    needed = max(cells.max() * (0.6 if field.circular else 1), 1) >= REACHES
    return int(np.sum(resolved & needed))


def window_about(field: Field, centre: Real, reach: float) -> Region:
    """The part of the field within so many beamwidths of a position of shape (axes,)."""
    half = np.minimum(reach * field.widths[:, field.node(centre[:, None])], field.edge)
    corners = field.points(centre[:, None] + half * [-1, 1])
    inside = field.region.clip(corners)
    if field.circular:
        inside[:, 0] = corners[:, 0]
    return field.region.resized(*inside)


def window_link(link: Link, field: Field, window: Region, *, movable: bool) -> Link:
    """The request for one window's beams. Zones, nulls and phase steps do not move with them."""
    scenario = link.scenario
    changes = {"objective": "aod", "beams": beam_count(link), "rx": None}
    changes["ambiguity"] = type(scenario.ambiguity)()
    if movable:
        changes["hardware"] = scenario.hardware.model_copy(update={"phase_bits": None})
        changes["attenuate"] = changes["null"] = ()
    request = Link(scenario.model_copy(update=changes), window)
    if scenario._swept:  # the radio as this end's beams meet it
        seen = {key: getattr(link.noise.radio, key) for key in ("drift", "strongest")}
        request = request.on_radio(replace(request.radio, **seen))
        # Its gain is the other end's information, and that end is taken to be like this one.
        jets, request.rx, request.wants_aoa = request.tx.jets(window.centre[None]), request.tx, True
        request.reception = 1.0, _TRADE * (information(jets) / power(jets[:, 0])).item()
    # A ring radiates all around, so its beams must keep their gain to tell front from back.
    energy = DESIGN_ENERGIES[0] if field.circular else _DESIGN_ENERGY
    gain = Reception.of(link).gain
    request.snr = min(link.snr * gain, energy / request.typical_gain)
    request.faded_snr = min(link.faded_snr * gain, request.snr)
    return request


@dataclass(frozen=True)
class _Order:
    """A request for movable beams. Those that are equal get the same beams, designed once."""

    request: Link = dataclass_field(compare=False)
    designer: Designer
    terms: Hashable

    @classmethod
    def of(cls, link: Link, request: Link, designer: Designer) -> "_Order":
        """Neither the first range nor an SNR above the window's own changes the beams."""
        scenario, tx = request.scenario, request.scenario.tx
        if isinstance(tx, ULA | UPA | UCA):
            tx = tx.model_copy(update={"azimuth": None})
        rest = scenario.model_copy(update={"tx": tx, "snr_db": 0, "track": None})
        swept = link.scenario._swept and link.scenario
        terms = rest, swept, request.tx.region, request.snr, request.faded_snr
        return cls(request, designer, terms)


@lru_cache(maxsize=256)
def _filled(order: _Order) -> Complex:
    return order.designer(order.request, None)


def _sectors(field: Field) -> int:
    """The number of elements if a turn by one of them leaves the array as it is, or else 1."""
    if not field.circular:
        return 1
    probes = field.nodes[:, ::7]
    count = (values := field.values(probes)).shape[1]
    step = 2 * field.edge / count * np.eye(field.axes)[:, :1]
    turned = field.values(field.wrapped(probes + step))
    return count if np.allclose(turned, np.roll(values, 1, axis=1)) else 1


class Designs:
    """Beams for any level of width and any centre, without zones or nulls.

    Attributes:
        levels: the places in `REACHES` of the widths that have a design.
    """

    def __init__(self, link: Link, field: Field, levels: Iterable[int], designer: Designer) -> None:
        self._link, self._field, self._controls = link, field, Controls.of(link)
        self._anchors: dict[int, tuple[Real, Complex]] = {}
        sectors = _sectors(field)
        turn = 2 * np.pi / sectors * np.eye(field.axes)[0]
        for level in levels:
            centres, designs = [], []
            for window in self._windows(float(REACHES[level]), sectors):
                request = window_link(link, field, window, movable=True)
                try:
                    weights = _filled(_Order.of(link, request, designer))
                except (InputError, InfeasibleError):
                    continue  # the window holds a grating lobe
                weights = weights * phasors(np.angle(request.tx.values(window.centre[None]).T))
                centres += [window.centre + steps * turn for steps in range(sectors)]
                designs += [np.roll(weights, steps, axis=0) for steps in range(sectors)]
            if designs:
                self._anchors[level] = field.positions(np.array(centres)), np.array(designs)
        self.levels = list(self._anchors)
        if not self.levels:
            raise InfeasibleError(
                "No window of the search range has beams that can measure the angle. "
                "Run design on the scenario to see why."
            )

    def weights(self, levels: Index, centres: Real, *, rounded: bool = True) -> Complex:
        """For windows of these levels and centres: shape (windows, elements, beams)."""
        link, field = self._link, self._field
        weights = np.empty((len(levels), link.tx.outputs, beam_count(link)), complex)
        for level in set(levels.tolist()):
            (anchors, designs), these = self._anchors[level], levels == level
            apart = field.wrapped(centres[:, these, None] - anchors[:, None])
            weights[these] = designs[np.sum(apart**2, axis=0).argmin(axis=1)]
        weights *= phasors(-np.angle(field.values(centres)))[:, :, None]
        if rounded and self._controls.phase_step:
            return self._controls.with_rounded_phases(weights)
        return weights

    def _windows(self, reach: float, sectors: int) -> Iterator[Region]:
        field, region, end = self._field, self._field.region, self._link.scenario.tx
        if not isinstance(end, ULA | UPA):
            if sectors > 1:
                half = region.width / [2 * sectors, 2][: field.axes]
                region = region.resized(region.centre - half, region.centre + half)
            centres = field.spread(region, np.maximum(reach, _ANCHOR_SPACING / field.unit[:, 0]))
            yield from (window_about(field, centre, reach) for centre in centres.T)
        elif field.axes == 1:
            broadside = math.radians(broadside_deg(end))
            line = SineRegion((-0.1,), (0.1,), region.elevation, broadside)
            sine = min(reach * float(field.manifold.over(line).beamwidth[0]), 0.95)
            yield SineRegion((-sine,), (sine,), region.elevation, broadside)
        else:
            half = np.arcsin(np.minimum(reach * field.manifold.beamwidth, 0.8))
            normal = np.array([math.radians(broadside_deg(end)), 0])
            yield region.resized(normal - half, normal + half)
