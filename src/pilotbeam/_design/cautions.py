"""Warnings for figures that are correct but could mislead."""

import math
from collections.abc import Iterator

import numpy as np

from pilotbeam._arrays import Manifold
from pilotbeam._arrays.broadband import Nodes
from pilotbeam._arrays.geometry import SPEED_OF_LIGHT
from pilotbeam._arrays.region import wrapped
from pilotbeam._arrays.table import FittedTable
from pilotbeam._arrays.users import SPOT_GAP
from pilotbeam._bounds.extremes import greatest_gain
from pilotbeam._bounds.scores import Scores
from pilotbeam._core.radio import NEPERS_PER_DB
from pilotbeam._core.vectors import power
from pilotbeam._design.diagnosis import twins_in
from pilotbeam._scenario import Link, Table
from pilotbeam._scenario.end import End
from pilotbeam._scenario.mirror import of_receiver

_POOR_FIT_DB = -12.0
_STEADY_REPORTS_DB = 0.5
_DOUBTFUL_PATTERNS_DB = 1.0
_WIDEST_STEP = 0.7  # beamwidths
# Radios have bands of up to this share of their carrier, and users as near as this.
_USUAL_BAND = 0.02
_USUAL_DISTANCE_M = 30.0
_DEEP_DB = 60.0


def about_outliers(link: Link, bound: float, predicted: float, threshold: float) -> Iterator[str]:
    snr_db = link.scenario.snr_db
    if math.isinf(bound):
        return
    if link.scenario.objective == "position" and bound > 5 * _blind_guess_deg(link):
        yield (
            "These beams leave one angle to the delay and the known height, so estimates of the "
            'angles alone are poor. A design with objective = "aod" measures both.'
        )
    elif link.book is not None and max(predicted, bound) > _blind_guess_deg(link) / 2:
        yield (
            "Somewhere in the range these beams say little about the angle: expect errors of "
            f"{predicted:.2g}° there, and flagged estimates. Narrow the range to what the book "
            "covers, or use more beams."
        )
    elif link.patterns is not None:
        if predicted > 2 * bound:
            yield (
                f"Distant angles give nearly the same reports: expect about {predicted:.2g}° at "
                f"worst, not the bound's {bound:.2g}°. Narrow the range or use more beams."
            )
    elif predicted < 0.6 * bound and (snr_db < threshold or predicted > _blind_guess_deg(link)):
        yield (
            f"At {snr_db:g} dB the bound, {bound:.2g}°, is wider than the prior range allows, so a "
            "sounding adds little to what is known."
        )
    elif snr_db < threshold and predicted > 1.2 * bound:
        when, remedy = "at any SNR", "Narrow the range or use more beams."
        if math.isfinite(threshold):
            when = f"below {threshold:.1f} dB, and snr_db is {snr_db:g}"
            if link.shared:
                when = f"unless the users are {threshold - snr_db:.1f} dB stronger"
            remedy = "Raise the SNR, narrow the range or use more beams."
        if not link.automatic and link.wants_aod:
            remedy = 'A design with ambiguity.max_correlation = "auto" guards against them.'
        yield (
            f"Outliers set the real error {when}: expect about {predicted:.2g}°, "
            f"not the bound's {bound:.2g}°. {remedy}"
        )


def _blind_guess_deg(link: Link) -> float:
    """The rms error of always answering with the middle of the range."""
    return math.degrees(
        max(float(np.linalg.norm(p.width)) for p in link.tx.region.parts) / math.sqrt(12)
    )


def _ends(link: Link) -> list[tuple[str, End, Manifold]]:
    each = zip(link.scenario._ends.items(), (link.tx, link.rx), strict=False)
    return [(name, end, manifold) for (name, end), manifold in each if manifold is not None]


def about_tables(scores: Scores) -> Iterator[str]:
    link = scores.link
    for name, end, manifold in _ends(link)[: 1 if link.scenario._swept else 2]:
        yield from end._file_warnings
        if not (isinstance(end, Table) and isinstance(manifold.array, FittedTable)):
            continue
        if manifold.array.error_db > _POOR_FIT_DB:
            yield (
                f"{name}: the table's fit has an error of {manifold.array.error_db:.1f} dB, so the "
                "real array may do much worse than these figures. Check the rows near the range."
            )
        elif (step := _row_step(end, manifold)) > _WIDEST_STEP:
            yield (
                f"{name}: the table's rows are {step:.1f} beamwidths apart or more, so the fit may "
                "be wrong between them. Measure at least two rows for each beamwidth."
            )
    if link.patterns is not None:
        yield from _about_patterns(link)
    elif isinstance(link.tx.array, FittedTable):
        reach = 10 * math.log10(scores.gain.worst + 1e-300) - link.tx.array.error_db
        if keys := [zone.key for zone in link.zones + link.nulls if zone.db > reach]:
            yield (
                f"{', '.join(keys)}: the depth shown is that on the table's fit. Given the fit's "
                f"error, expect about {max(reach, 0):.0f} dB on the real array."
            )


def about_receiver(mirror: Scores, *, foreign: bool) -> Iterator[str]:
    """For the scores of a swept receiver's beams."""
    yield from map(of_receiver, about_foreign_weights(mirror) if foreign else ())
    yield from map(of_receiver, about_tables(mirror))
    link = mirror.link
    twins = not link.patterns and mirror.beams.outputs > 1 and twins_in(mirror.beams)
    # A design for the AoA has warned of the array's own.
    if twins and (foreign or not (link.wants_aod and twins_in(link.tx))):
        remedy = "Narrow rx.azimuth, or sweep more beams"
        remedy = remedy if link.wants_aod else 'If they matter, use objective = "joint"'
        yield (
            f"rx.beams: {twins} give these beams the same outputs, so estimates cannot tell "
            f"those AoAs apart. {remedy}."
        )


def about_waves(scores: Scores) -> Iterator[str]:
    """Where a band or a distance that is not stated could matter, and nulls under squint."""
    link = scores.link
    for name, end, manifold in _ends(link):
        if end.array == "patterns":
            continue
        carrier = link.band.carrier_hz if link.band else end._carrier_hz
        # Beams move by half of their width at the edges of this band.
        share = np.pi / 2 / (manifold.squint(np.array([0.995, 1.005])) + 1e-300) / 100
        if link.band is None and share < _USUAL_BAND:
            width = (
                f"{share:.1%} of the carrier"
                if carrier is None
                else f"{share * carrier / 1e9:.2g} GHz"
            )
            yield (
                f"{name}: so large an array squints by half a beamwidth in a band of {width}. "
                "Unless yours is far narrower, state it in [band]."
            )
        # A wave from Fraunhofer's distance, 2 D² / λ, bends by π / 8 at the aperture's ends.
        far = carrier and 2 * SPEED_OF_LIGHT / carrier / float(manifold.beamwidth.min()) ** 2
        placed = name == "tx" and link.shared and all(link.scenario._placed)
        if far and far > _USUAL_DISTANCE_M and not (end.distance_m or placed):
            yield (
                f"{name}: these figures are for a plane wave, which so large an array has only "
                f"beyond about {far:.0f} m. State the distance in {name}.distance_m."
            )
    if link.band is not None:
        nodes = Nodes.of(link.band, link.nodes() + 2)
        for null in link.nulls:
            leak = greatest_gain(nodes.hearing(null.manifold.through(scores.weights))).worst
            if (depth := scores.depth_db(leak)) < _DEEP_DB:
                yield (
                    f"{null.key} holds at the carrier. Over the band it is {depth:.0f} dB deep: "
                    "for more, give that angle in [[attenuate]], which holds over the band."
                )


def about_period(link: Link) -> Iterator[str]:
    """Where two points of the places have the same direction, and delays a whole period apart."""
    crowd = link.scenario._crowd
    if crowd is None or link.band is None or link.scenario.objective != "position":
        return
    period, points = SPEED_OF_LIGHT * link.band.period_s, crowd.seen_places.data[::10]
    reaches = np.linalg.norm(points, axis=1)
    misses = crowd.seen_places.query(points * (1 + period / reaches)[:, None])[0]
    if (twins := misses < SPOT_GAP * (reaches + period)).any():
        near = reaches[twins].min()
        yield (
            f"band: delays repeat every {period:.3g} m, so a user at {near:.0f} m looks like one "
            f"at {near + period:.0f} m, and such fixes are flagged. These figures leave that out. "
            "Use closer subcarriers, or a second station."
        )


def about_foreign_weights(scores: Scores) -> Iterator[str]:
    """For a codebook that was not designed here."""
    asked = {zone.key: f" dB, and {zone.db:g} dB was asked for" for zone in scores.link.zones}
    asked |= {null.key: " dB, not an exact null" for null in scores.link.nulls}
    for key, reached in scores.shortfalls().items():
        rest = asked.get(key, f", and the limit is {scores.link.correlation_limit:g}")
        yield f"{key} is not met: these weights reach {reached:.3g}{rest}."
    if (book := scores.link.scenario._book) is not None:
        if book.places(scores.weights) is not None:
            return
        yield "These weights are not beams of the scenario's book, so the radio cannot send them."
    tx = scores.link.tx
    responses = tx.values(points := tx.grid(2)) / tx.region.strengths(points)[:, None]
    gain, conjugated = (
        power(responses @ w).mean() for w in (scores.weights, scores.weights.conj())
    )
    if conjugated > 4 * gain:
        yield (
            "The conjugates of these weights point at the range. If they were made for a tool "
            "that applies wᴴa, conjugate them, or give --conjugate."
        )
    elif gain < 0.1 * np.mean(np.abs(responses) ** 2):
        yield (
            "These weights send almost nothing into the range. Check the order of the elements, "
            "and that the file holds complex weights, not phases or codes."
        )


def _about_patterns(link: Link) -> Iterator[str]:
    assert link.patterns is not None
    error, doubt = link.patterns.error_db, float(np.sqrt(np.mean(link.patterns.doubt_db**2)))
    if link.scenario.radio.report_error_db is None and error < _STEADY_REPORTS_DB:
        assumed = np.mean(link.radio.report_error) / NEPERS_PER_DB
        yield (
            f"These figures take reports to be as steady as the table, to {assumed:.2g} dB. "
            "In the field they err by 1 dB or more: state that in radio.report_error_db."
        )
    if doubt > _DOUBTFUL_PATTERNS_DB:
        yield (
            f"tx: the fitted patterns are uncertain by about {doubt:.1f} dB, so the radio may do "
            "worse than these figures. Check the rows near the range, or measure more of them."
        )


def _row_step(table: Table, manifold: Manifold) -> float:
    """The typical step between the table's rows about the range, in beamwidths."""
    region, steps = manifold.region, [0.0]
    angles = np.radians(table._rows[0]).T
    for axis in range(region.dimension):
        offsets = np.unique(wrapped(angles[axis] - region.centre[axis]).round(6))
        near = np.abs(offsets[:-1] + offsets[1:]) <= region.width[axis] + np.diff(offsets)
        if near.any():
            steps.append(float(np.median(np.diff(offsets)[near]) / manifold.beamwidth[axis]))
    return max(steps)
