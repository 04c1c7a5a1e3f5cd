"""The training beams in common use. Each kind is a family, from which the strongest is taken."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from pilotbeam._arrays import transverse
from pilotbeam._core.vectors import power
from pilotbeam._scenario import Link
from pilotbeam._search.aimed import best_aimed
from pilotbeam._search.cost import worst_error
from pilotbeam._search.grid import CostGrid
from pilotbeam._search.ranking import Ranking
from pilotbeam._search.spaces import on_hardware
from pilotbeam._search.spreads import Codebook, Family, best_member
from pilotbeam._types import Complex, Index, Real


def strongest(
    family: Family | Sequence[Family],
    link: Link,
    beams: int,
    *,
    by_real_error: bool,
    to_beat: float = math.inf,
) -> Codebook:
    """The member with the least worst-case bound or predicted real error, constraints aside.

    The search ends early once it cannot reach an error of `to_beat` degrees.
    """
    beams = beams if link.book is None else min(beams, link.book.shape[1])
    families = [family] if isinstance(family, Family) else family
    if link.shared:
        return best_aimed(families[0], link, beams, by_real_error=by_real_error)
    return best_member(families, Ranking(link, by_real_error=by_real_error), beams, to_beat)


def usual(link: Link) -> list[Family]:
    """What a design is held against: matched beams, and for power reports wider ones too."""
    if link.book is not None:
        return [evenly_spread]
    return [shortened, matched, sectors] if link.radio.reports_power else [matched]


def best_random(link: Link, beams: int) -> Complex:
    """The best of 32 draws, as compressive methods send: of phases, or of a book's beams.

    Those are the beams that come within 10 dB of the strongest somewhere in the range. Where too
    few do, the strongest of the rest make up twice the number to be chosen.
    """
    rng, book = np.random.default_rng(link.scenario.seed), link.scenario._book
    if book is None:
        phases = rng.uniform(0, 2 * np.pi, (32, link.tx.outputs, beams))
        draws = [on_hardware(np.exp(1j * each), link) for each in phases]
    else:
        sizes = np.abs(link.tx.through(book.columns).values(link.tx.grid(2, least=9)))
        reach = (sizes / (sizes.max(axis=1, keepdims=True) + 1e-300)).max(axis=0)
        useful = np.argsort(-reach, kind="stable")[: max(int(np.sum(reach**2 > 0.1)), 2 * beams)]
        size = min(beams, len(useful))
        draws = [book.weights(np.sort(rng.choice(useful, size, replace=False))) for _ in range(32)]
    if link.shared:
        return min(draws, key=partial(worst_error, CostGrid.over(link, None, with_outliers=True)))
    return draws[Ranking(link, by_real_error=True).best(np.array(draws))[1]]


def strongest_toward(link: Link, aims: Real) -> Index:
    """For aims (sets, aims, angles), the places of a book's strongest beams, each taken once."""
    assert link.book is not None
    gains = np.abs(link.tx.through(link.book).values(aims.reshape(-1, aims.shape[2])))
    gains, sets, places = gains.reshape(*aims.shape[:2], -1), np.arange(len(aims)), []
    for _ in range(aims.shape[1]):
        aim, place = np.divmod(gains.reshape(len(aims), -1).argmax(axis=1), gains.shape[2])
        gains[sets, aim], gains[sets, :, place] = -1, -1
        places.append(place)
    return np.sort(np.transpose(places))


def _from_the_book(link: Link, aims: Real, *_: object) -> Complex:
    assert link.book is not None
    return link.book.T[strongest_toward(link, aims)]


def _matched(link: Link, aims: Real, *_: object) -> Complex:
    """The conjugate response toward each aim."""
    return link.tx.values(aims.reshape(-1, aims.shape[2])).conj().reshape(*aims.shape[:2], -1)


def _shortened(link: Link, aims: Real, widths: Real, _: int) -> Complex:
    """Matched beams on the middle of the aperture alone, which widens them up to tenfold.

    Phase shifters cannot switch the outer elements off, so they defocus instead. An element's place
    in the aperture, from −1 to 1, is how fast its phase turns with the angle.
    """
    jets = link.tx.jets(aims.reshape(-1, aims.shape[2]))
    responses, sizes = jets[:, :1], np.abs(jets[:, :1])
    rates = (transverse(jets) * responses.conj()).imag / (sizes**2 + 1e-3 * sizes.max() ** 2)
    places = rates / (np.abs(rates).max(axis=2, keepdims=True) + 1e-300)
    shares = np.repeat(0.1**widths, aims.shape[1])[:, None]
    if link.scenario.hardware.kind == "digital":
        outer = np.abs(places).max(axis=1)
        taper = outer <= np.maximum(shares + 1e-9, np.sort(outer)[:, [min(1, outer.shape[1] - 1)]])
    else:
        taper = np.exp(1j * np.pi / 2 * (1 / shares - shares**4) * power(places.mT))
    return np.asarray(responses[:, 0].conj() * taper).reshape(*aims.shape[:2], -1)


def _sectors(link: Link, aims: Real, widths: Real, beams: int) -> Complex:
    """Flat beams over 1 to 2.5 equal cells: for a line, the sinc filter with a rectangular window.

    Each is the sum of the conjugate responses over its sector, each in phase with the one before.
    """
    tx, size, found = link.tx, aims.shape[2], []
    rows = np.clip(len(np.unique(aims[0, :, -1].round(9))), 1, beams)
    cell = tx.region.width / ([beams] if size == 1 else [beams / rows, rows])
    for centres, half in zip(aims, np.outer(0.5 + 0.75 * widths, cell), strict=True):
        shape = tuple(np.ceil(4 * half / tx.beamwidth).astype(int) + 1)
        reach = half * (1 - 1 / np.array(shape))
        points = tx.region.resized(-reach, reach).grid(shape)[:, None] + centres
        responses = tx.values(points.reshape(-1, size)).reshape(*shape, beams, -1)
        for _ in shape:
            turns = np.cumsum(np.angle(np.vecdot(responses[:-1], responses[1:])), axis=0)
            turns = np.concatenate([0 * turns[:1], turns])
            turns = np.exp(-1j * (turns - turns[len(turns) // 2]))
            responses = np.einsum("k...,k...n->...n", turns, responses)
        found.append(responses.conj())
    return np.array(found)


matched = Family(_matched)
shortened = Family(_shortened, has_width=True)
sectors = Family(_sectors, has_width=True)
evenly_spread = Family(_from_the_book)
