"""The picture of beams that several users share."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pilotbeam._arrays.users import Crowd
from pilotbeam._bounds.scores import Scores
from pilotbeam._design.design import Design
from pilotbeam._design.evaluation import Evaluation
from pilotbeam._plots import beams, canvas, world

_BINS = 60


def of_design(result: Evaluation, usual: canvas.Picture) -> canvas.Picture:
    """The gain of the `usual` picture, above each user's bound and a map of any places."""

    def bound(axes: Axes) -> None:
        _bounds(axes, result)

    def whole(figure: Figure) -> None:
        figure.set_size_inches(10.5, 3.5 * len(shown))
        figure.suptitle(beams.headline(result), x=0.01, ha="left", fontweight="bold")
        for name, part in zip(
            shown, figure.subfigures(len(shown), squeeze=False).flat, strict=True
        ):
            part.supylabel("Receiver" * name.startswith("rx_"), fontweight="bold")
            panels[name](part.subplots())

    panels = {k: v for k, v in usual.panels.items() if k.endswith(("gain", "beams"))}
    panels["bound"] = bound
    if any(result.scenario._placed):
        panels["map"] = partial(world.places, result)
    shown = [name for name in panels if not name.endswith("beams")]
    return canvas.Picture(whole, panels)


def _bounds(axes: Axes, result: Evaluation) -> None:
    """At each azimuth, the worst of a user's points there."""
    link, tops = result._link.as_asked(), []
    matched = result._matched_position if link.wants_position else result._matched_bound
    region, spots = link.tx.region, link.tx.region.sample(link.tx.thinned_shape(24, 4, 20_000))
    if isinstance(region, Crowd) and region.is_place(spots).any():  # their edges fill the bins
        spots = np.vstack([spots, region.place_spots[::4]])
    azimuths, owners = np.degrees(spots[:, 0]), region.owners(spots)
    for scores, colour, label in [
        (Scores(link, result.weights), canvas.INK, "These beams"),
        (matched, canvas.ORANGE, beams.matched_label(link)),
    ]:
        bounds = scores.bounds_at(spots)
        tops.append(bounds.max())
        for number in range(len(region.parts)):
            order = np.flatnonzero(owners == number)[np.argsort(-bounds[owners == number])]
            own = azimuths[order]
            bins = ((own - own.min()) / (np.ptp(own) + 1e-9) * _BINS).round()
            worst = order[np.unique(bins, return_index=True)[1]]
            marker = "o" if len(worst) == 1 else ""
            axes.plot(
                azimuths[worst],
                bounds[worst],
                marker=marker,
                label=None if number else label,
                color=colour,
            )
    for number in range(len(region.parts)):
        place, middle = axes.get_xaxis_transform(), np.median(azimuths[owners == number])
        axes.text(middle, 0.02, f"User {number}", transform=place, ha="center", size="small")
    if isinstance(result, Design):
        limit = result.lower_bound_m or result.lower_bound_deg
        axes.axhline(limit, color=canvas.GREEN, ls="--", lw=1.2, label="Worst-case limit")
    axes.set(
        title="Each user's bound, at its own SNR",
        xlabel="Azimuth (°)",
        ylabel="Root bound of the position (m)" if link.wants_position else "Root bound (°)",
        ylim=(0, 1.1 * min(max(tops), 4 * tops[0])),
    )
    canvas.legend_beside(axes)
