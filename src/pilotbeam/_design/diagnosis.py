"""What is wrong with a request that no weights could mend, and how to say it."""

import math

import numpy as np

from pilotbeam._arrays import Geometry, Manifold
from pilotbeam._arrays.geometry import direction_frame
from pilotbeam._arrays.table import FittedTable
from pilotbeam._bounds.pairs import closest_match, greatest_correlation
from pilotbeam._bounds.scores import Reception, Scores, root_bound_deg
from pilotbeam._core.vectors import information, least_eigenvalue, normalised, power
from pilotbeam._errors import InfeasibleError, InputError
from pilotbeam._limits import MAX_CELLS_TIMES_ELEMENTS
from pilotbeam._scenario import Link, Zone
from pilotbeam._scenario.mirror import of_receiver, terms_of
from pilotbeam._types import Real

_IDENTICAL = 0.9995


def conceivable_information(link: Link) -> float:
    """The information that the hardest angle would have if all energy served it alone."""
    nodes = link.judged.size
    if nodes * link.tx.cell_count * link.tx.outputs > 6 * MAX_CELLS_TIMES_ELEMENTS:
        raise InputError(
            f"band: beams squint by {link.squint / np.pi:.0f} beamwidths across it, which takes "
            f"{nodes} frequencies to follow: too many for so large an array and range. "
            "Narrow the band or the range."
        )
    grid, reception = link.tx.grid(2, least=9), Reception.of(link)
    jets, strengths = link.tx.jets(grid), link.tx.region.strengths(grid)
    key = "user" if link.shared else "tx.azimuth"
    gains, informations = power(jets[:, 0]), information(jets)
    if not (own := gains / strengths**2).min() > 1e-10 * own.max():
        where = link.tx.region.describe(grid[own.argmin()])
        raise InputError(
            f"{key}: the array does not radiate toward {where}. "
            "Keep the range in front of the elements."
        )
    if (
        link.rx is not None
        and not reception.gain > 1e-10 * power(link.rx.values(link.rx.grid(1))).max()
    ):
        raise InputError(
            "rx.azimuth: the receiver has no gain toward part of this range. "
            "Narrow the range, or use more RF chains or another combiner."
        )
    if link.wants_aoa and reception.information == 0:
        raise InputError(
            "rx: the receiver's outputs do not change with the AoA somewhere in its range, so it "
            "cannot be measured. Use more RF chains or another combiner."
        )
    # A table's noise gives even a blind array a little information.
    least = 1e-3 if isinstance(link.tx.array, FittedTable) else 1e-12
    if link.wants_aod and not np.all(informations > least * gains):
        where = link.tx.region.describe(grid[(informations / gains).argmin()])
        problem = "azimuth. Move the range, and check that a table's phases include the positions'"
        if link.tx.region.dimension == 2:
            problem = (
                "azimuth and elevation both. Give a single, known elevation, or a planar array"
            )
        raise InputError(f"tx: at {where} the array cannot see {problem}.")
    if link.wants_position:
        heard = link.judged.hearing(link.tx).jets(grid)
        fisher = link.ideal().noise_at(grid).information(heard, 1, None)
        informations = least_eigenvalue(fisher.matrix)
    aod = reception.gain * informations.min() if link.wants_aod else math.inf
    return float(min(aod, reception.information * gains.min()) if link.wants_aoa else aod)


def hopeless_information(link: Link) -> float:
    """Constraints that leave less, which is a loss of 60 dB, count as unsatisfiable."""
    return conceivable_information(link) / (1e6 * link.tx.cell_count)


def check_book(link: Link, beams: int) -> None:
    """Refuse a book that leaves an angle without information, however many of it are sent."""
    assert link.book is not None
    whole = Scores(link, link.book / math.sqrt(beams))
    if whole.objective_information == 0:
        raise InputError(
            f"tx.azimuth: at {link.tx.region.describe(whole.information.points[0])} the book's "
            "beams do not change against each other, so no choice of them can measure the angle. "
            "Narrow the range to what the book covers, or add beams to it."
        )


def check_aliases(link: Link) -> list[str]:
    """Refuse constraints that ask identical responses to differ. Warn where none does."""
    warnings, scenario = list[str](), link.scenario
    if scenario._swept and not scenario._is_mirror:
        with terms_of(mirrored=True):
            warnings += map(of_receiver, check_aliases(link.mirror))
    if link.patterns is not None:  # gains that look alike are priced as outliers
        return warnings
    for zone in link.zones + link.nulls:
        for part in link.tx.parts:
            _check_zone(part, zone)
    # A receiver's twins are only warned of, whether it sweeps beams or not.
    controlled = (link.automatic and not scenario._is_mirror) or link.correlation_limit < 1
    if (link.wants_aod or controlled) and (twins := twins_in(link.tx)):
        kind = "grating lobes" + " or mirror images" * isinstance(link.tx.array, FittedTable)
        key = "user" if link.shared else "tx.azimuth"
        problem = f"{key}: the range holds {kind}: {twins} have the same response"
        if controlled:
            raise InfeasibleError(
                f"{problem}, so no beams can tell them apart. Narrow the range or the element "
                "spacing, or accept the ambiguity with ambiguity.max_correlation = 1."
            )
        warnings.append(f"{problem}, so estimates cannot tell them apart.")
    if link.wants_aoa and link.rx and not scenario._swept and (twins := twins_in(link.rx)):
        warnings.append(
            f"rx.azimuth: the range holds grating lobes: {twins} give the receiver the same "
            "outputs, so estimates cannot tell them apart. Narrow it, or use more RF chains."
        )
    return warnings


def twins_in(manifold: Manifold) -> str | None:
    """Two distant points of the range with the same response, in words, if there are any."""
    return next(filter(None, map(_twins_within, manifold.parts)), None)


def _twins_within(manifold: Manifold) -> str | None:
    if manifold.cells.max() < 1:
        return None
    region, separation = manifold.region, float(manifold.beamwidth.min())
    grid = manifold.grid(3 if region.dimension == 1 else 2)
    signatures = normalised(manifold.values(grid)).astype(np.complex64)
    alike = np.abs(signatures.conj() @ signatures.T) > 0.75
    first, second = np.nonzero(alike)
    if not np.any(np.abs(grid[first] - grid[second]) >= manifold.beamwidth):
        return None
    peaks = greatest_correlation(manifold, separation, _IDENTICAL)
    for pair in peaks.points[peaks.values > _IDENTICAL]:
        first, second = np.split(pair, 2)
        between = normalised(
            manifold.values(np.array([first, (first + second) / 2, 0.7 * first + 0.3 * second]))
        )
        if np.abs(between[1:] @ between[0].conj()).min() < 0.95:
            return f"{region.describe(first)} and {region.describe(second)}"
    return None


def _check_zone(tx: Manifold, zone: Zone) -> None:
    size = tx.region.dimension
    peaks = closest_match(tx, zone.manifold, _IDENTICAL)
    for pair in peaks.points[peaks.values > _IDENTICAL]:
        inside, outside = pair[None, :size], pair[None, size:]
        if power(zone.manifold.values(outside))[0] <= zone.ratio * power(tx.values(inside))[0]:
            continue  # the element pattern alone attenuates it enough
        units = [
            direction_frame(*manifold.region.directions(point))[0, 0]
            for manifold, point in [(tx, inside), (zone.manifold, outside)]
        ]
        if np.linalg.norm(units[0] - units[1]) < 0.1 * tx.beamwidth.min():
            continue  # merely next to the range, which the solver decides
        raise InputError(
            f"{zone.key}.azimuth: {zone.manifold.region.describe(outside[0])} is "
            f"{_kinship(tx, units[0] - units[1])} of {tx.region.describe(inside[0])} in the range, "
            "and the array radiates the same toward both. Move it clear of the range's image."
        )


def _kinship(manifold: Manifold, difference: Real) -> str:
    array = manifold.array
    if not isinstance(array, Geometry):
        return "a mirror image or grating lobe"
    return "the mirror image" if np.ptp(array.positions @ difference) < 0.25 else "a grating lobe"


def unsatisfiable(link: Link, most_information: float) -> InfeasibleError:
    """The error for constraints that the certificate shows cannot all hold."""
    keys, remedies = [zone.key for zone in link.zones + link.nulls], []
    if link.correlation_limit < 1:
        keys.insert(0, "ambiguity.max_correlation")
        remedies.append("raise max_correlation or resolution")
    if link.zones:
        remedies.append("ask for less attenuation")
    if link.zones or link.nulls:
        remedies.append("move the zones and nulls away from the range")
    proof = "no beams meet them"
    if most_information > 1e-100:
        loss = 10 * math.log10(conceivable_information(link) / most_information)
        bound = root_bound_deg(most_information, link.snr)
        proof = f"beams that met them would lose at least {loss:.0f} dB"
        proof += f", for a bound above {bound:.3g}°" * (bound < 180 and not link.wants_position)
    remedy = ", or ".join([*remedies, "use more elements"])
    return InfeasibleError(
        f"{', '.join(keys) or 'tx'}: these constraints cannot all hold: {proof}. "
        f"{remedy[0].upper()}{remedy[1:]}."
    )
