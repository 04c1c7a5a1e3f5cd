"""The repertoire of a link: steered designs, a beam table, or choices among fixed beams."""

import itertools
from bisect import bisect_left
from collections.abc import Iterable

import numpy as np

from pilotbeam._arrays import Region
from pilotbeam._errors import InfeasibleError, InputError
from pilotbeam._scenario import Link, Scenario
from pilotbeam._scenario.combining import subarray_combiner
from pilotbeam._scenario.mirror import terms_of
from pilotbeam._search.choosing import choose_quickly
from pilotbeam._search.spaces import on_hardware
from pilotbeam._tracking.beams.designs import (
    REACHES,
    Designer,
    Designs,
    beam_count,
    level_count,
    window_about,
    window_link,
)
from pilotbeam._tracking.beams.neighbours import Neighbours
from pilotbeam._tracking.beams.repertoire import Repertoire
from pilotbeam._tracking.beams.zones import Zones
from pilotbeam._tracking.extent import Extent, extent, transmit_extent
from pilotbeam._tracking.field import Field
from pilotbeam._types import Complex, Index, Real

# Limits on the windows that each need a solver, and on the weights that are stored.
_MOST_SOLVED, _MOST_WEIGHTS = 1000, 10_000_000
# Matched beams further apart than this many beamwidths leave gaps between them.
_WIDEST_GAP = 1.1
# The share of a design's energy by which it may change and still serve as it did.
_SMALL_CHANGE = 0.15

# The levels of windows, and their centres.
Plan = tuple[Index, Real]


def repertoires_of(scenario: Scenario, designer: Designer) -> list[Repertoire]:
    """The transmitter's, and the receiver's if that is steered."""
    link = Link(scenario, floored=True)
    found = [repertoire_of(link, transmit_extent(scenario), designer)]
    if (rx := scenario.rx) is not None and scenario._steered:
        swept = rx.model_copy(update={"beams": link.chains})
        mirror = scenario._varied({"rx": swept, "beams": beam_count(link)})._mirror
        with terms_of(mirrored=True):
            own = designer if scenario._swept else _subarrays
            found.append(repertoire_of(Link(mirror, floored=True), extent(rx), own))
    return found


def _subarrays(link: Link, *_: object) -> Complex:
    """Each faces the middle of its share of the window."""
    chains, region = beam_count(link), link.tx.region
    return subarray_combiner(link.tx.over(region.padded(-region.width / (2 * chains))), chains)


def repertoire_of(link: Link, extent: Extent, designer: Designer) -> Repertoire:
    field, size = Field(link.tx, extent.followed), link.scenario.track.beam_table
    levels = level_count(field, extent.searched, beam_count(link))
    if link.book is not None:
        if size is not None:
            raise InputError("track.beam_table: fixed beams are a table already. Remove it.")
        return _chosen(link, field, field.region, levels, link.book)
    if size is not None:
        return _table(link, field, extent, levels, size, designer)
    designs = Designs(link, field, range(levels), designer)
    if not (link.zones or link.nulls):
        return Repertoire.steered(field, designs)
    stepped = link.scenario.hardware.phase_bits is not None
    most = _MOST_SOLVED if stepped else _MOST_WEIGHTS // (link.tx.outputs * beam_count(link))
    plan = _overlapping(field, field.region, [n for n in designs.levels if n >= stepped], most)
    plan, weights = _designed(link, field, plan, designs, designer)
    return Repertoire(field, *plan, weights.__getitem__)


def _planned(field: Field, region: Region, spacings: Iterable[tuple[int, float]]) -> Plan:
    centres = {level: field.spread(region, spacing) for level, spacing in spacings}
    counts = [some.shape[1] for some in centres.values()]
    return np.repeat(list(centres), counts), np.hstack(list(centres.values()))


def _overlapping(field: Field, region: Region, levels: list[int], most: int) -> Plan:
    """Windows that overlap by half, less the narrowest levels if they would be too many."""
    for first in range(len(levels)):
        plan = _planned(field, region, [(level, REACHES[level]) for level in levels[first:]])
        if len(plan[0]) <= most:
            return plan
    raise InputError(
        f"track.search: it needs more than {most} sets of beams, even of the widest. Narrow it."
    )


def _designed(
    link: Link, field: Field, plan: Plan, designs: Designs, designer: Designer
) -> tuple[Plan, Complex]:
    """The windows of a plan whose beams can meet the constraints, and those beams."""
    if not (link.zones or link.nulls):
        return plan, designs.weights(*plan)
    levels, centres = plan
    zones, free = Zones(link, field), designs.weights(*plan, rounded=False)
    weights, met, near = zones.quieted(free, *plan)
    # Rounding the phases fills the zones again. Only a search among their steps mends that.
    own = near & ~met
    if link.scenario.hardware.kind != "digital":
        # Few phases can be quieted only by a change so large that the beams are other beams.
        changed = np.sum(np.abs(weights - free) ** 2, axis=(1, 2)) > _SMALL_CHANGE
        own |= (changed | ~met) & zones.clear(*plan)
    for i in np.flatnonzero(own):
        window = window_about(field, centres[:, i], REACHES[levels[i]])
        request = window_link(link, field, window, movable=False)
        try:
            weights[i], met[i] = designer(request, free[i]), True
        except (InputError, InfeasibleError):
            continue
    if not met.any():
        raise _no_window()
    return (levels[met], centres[:, met]), weights[met]


def _chosen(link: Link, field: Field, region: Region, levels: int, book: Complex) -> Repertoire:
    """For each window, the most informative beams of a book."""
    beams = beam_count(link)
    windows, centres = _overlapping(
        field, region, list(range(field.axes - 1, levels)), _MOST_SOLVED
    )
    if beams == book.shape[1]:
        return Repertoire.from_book(
            field, windows, centres, book, np.arange(beams) + 0 * windows[:, None]
        )
    if link.radio.reports_power and not (link.zones or link.nulls):
        # The beams that might be the best change from node to node.
        centres = np.hstack([field.nodes, centres[:, windows > 0]])
        windows = np.append(np.zeros(field.nodes.shape[1], int), windows[windows > 0])
        chosen = list(map(Neighbours(link, field, book, beams).about, centres.T, REACHES[windows]))
        return Repertoire.from_book(field, windows, centres, book, np.array(chosen))
    choices = {}
    for i, (level, centre) in enumerate(zip(windows, centres.T, strict=True)):
        request = window_link(
            link, field, window_about(field, centre, REACHES[level]), movable=False
        )
        request.book = book
        if (choice := choose_quickly(request, beams)) is not None:
            choices[i] = choice
    if not (kept := list(choices)):
        raise _no_window()
    return Repertoire.from_book(
        field, windows[kept], centres[:, kept], book, np.array([*choices.values()])
    )


def _table(
    link: Link, field: Field, extent: Extent, levels: int, size: int, designer: Designer
) -> Repertoire:
    """Designed windows side by side if the table has room for them, or else matched beams."""
    beams = beam_count(link)
    regions = [extent.followed] * (link.scenario.track.search is None) + [extent.searched]
    for narrowest, region in itertools.product((0, 2), regions):
        # Every second width serves the search. The narrowest windows take the room that is left.
        wider = {*range(narrowest + 2, levels, 2), max(levels - 1, narrowest)} - {narrowest}
        spacings = {level: 2 * REACHES[level] for level in sorted(wider)}
        room = size // beams - sum(field.spread(region, s).shape[1] for s in spacings.values())
        spacing = _densest(field, region, 2 * REACHES[narrowest] + REACHES[0], room)
        if spacing is None:
            continue
        spacings[narrowest] = spacing
        designs = Designs(link, field, sorted(spacings), designer)
        plan = _planned(field, region, [(level, spacings[level]) for level in designs.levels])
        plan, weights = _designed(link, field, plan, designs, designer)
        book = np.hstack(list(weights)) * np.sqrt(beams)
        return Repertoire.from_book(field, *plan, book, np.arange(book.shape[1]).reshape(-1, beams))

    region = extent.searched
    spacing = _densest(field, region, _WIDEST_GAP, size)
    if spacing is None or size < beams:
        needed = max(field.spread(region, _WIDEST_GAP).shape[1], beams)
        raise InputError(
            f"track.beam_table: {size} beams cannot cover the search range. Allow at least "
            f"{needed}, or narrow track.search."
        )
    aims = field.spread(region, spacing)
    book = on_hardware(field.values(aims).conj().T, link) * np.sqrt(aims.shape[1])
    if link.zones or link.nulls:
        narrow = np.zeros(aims.shape[1], int)
        quiet, met, _ = Zones(link, field).quieted(book.T[:, :, None], narrow, aims)
        book = np.where(met, quiet[:, :, 0].T, book)
    return _chosen(link, field, region, levels, book)


def _densest(field: Field, region: Region, widest: float, room: int) -> float | None:
    """The least spacing at which so many centres fill a region, if it is at most `widest`."""
    spacings = np.geomspace(widest, widest / 10, 100).tolist()
    fitting = bisect_left(spacings, True, key=lambda s: field.spread(region, s).shape[1] > room)
    return float(spacings[fitting - 1]) if fitting else None


def _no_window() -> InfeasibleError:
    return InfeasibleError(
        "No window of the search range has beams that meet the constraints. "
        "Run design on the scenario to see which one fails."
    )
