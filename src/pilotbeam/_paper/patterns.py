"""The experiments that show the beams themselves."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from pilotbeam._arrays import Region
from pilotbeam._core.vectors import correlation
from pilotbeam._design.design import design
from pilotbeam._paper.setting import OBJECTIVES, Claim, Findings, lines, rings
from pilotbeam._plots import beams as draw
from pilotbeam._plots import canvas
from pilotbeam._scenario import Link


def three_objectives(figure: Figure) -> Findings:
    figure.set_size_inches(12, 4.2)
    panels, span = figure.subplots(1, 3, sharey=True), (65.0, 125.0)
    designs, rows = {}, []
    for axes, (objective, name) in zip(panels, OBJECTIVES.items(), strict=True):
        scenario = lines(objective, rf_chains=None, max_correlation=1, beams=3)
        result = designs[objective] = design(scenario)
        link = Link(scenario)
        draw.patterns(axes, link, result.weights, span)
        axes.set(
            title=f"{name}-optimal: rank {result.rank}, worst gain {result.gain_db:.1f} dB",
            ylim=(-20, 20),
        )
        axes.label_outer()
        azimuths, gains = draw.gain_cut(link, result.weights, span)
        table = np.column_stack([azimuths, draw.decibels(gains), draw.decibels(gains.sum(axis=1))])
        rows += [[objective, *row] for row in table.tolist()]
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    gain = {objective: f"{result.gain_db:.2f} dB" for objective, result in designs.items()}
    return Findings(
        ["objective", "azimuth_deg", "beam_0_db", "beam_1_db", "beam_2_db", "aggregate_db"],
        rows,
        [
            Claim(
                "Ranks of the joint, AoD and AoA designs",
                "2, 2, 3",
                ", ".join(str(d.rank) for d in designs.values()),
            ),
            Claim("Worst gain of the AoA design", "14.1 dB", gain["aoa"]),
            Claim(
                "Worst gain of the AoD design",
                "13.6 dB",
                f"{gain['aod']} (joint design: {gain['joint']})",
            ),
        ],
    )


def ambiguity_maps(figure: Figure) -> Findings:
    figure.set_size_inches(10, 4.4)
    panels, around = figure.subplots(1, 2), Region.from_degrees((60, 100))
    points = around.grid((81,))
    first, second = (
        np.degrees(axis).ravel() for axis in np.meshgrid(points, points, indexing="ij")
    )
    designs, columns = [design(rings(4, limit)) for limit in (1, 0.1)], []
    for axes, result, title in zip(panels, designs, ["No limit", "Limit 0.1"], strict=True):
        beams = Link(result.scenario).tx.through(result.weights).over(around)
        image = draw.correlation_map(axes, beams, None)
        axes.add_patch(Rectangle((70, 70), 20, 20, fill=False, ec=canvas.CYAN, lw=2))
        axes.set_title(f"{title}: worst in the prior range (box) {result.max_correlation:.2f}")
        values = beams.values(points)
        columns.append(correlation(values[:, None], values).ravel())
    figure.colorbar(image, ax=panels, label="Correlation")
    return Findings(
        ["azimuth_deg", "other_azimuth_deg", "correlation_no_limit", "correlation_limit_0.1"],
        np.column_stack([first, second, *columns]).tolist(),
        [
            Claim(
                "Without a limit, some angles look the same",
                "correlation 1",
                f"{designs[0].max_correlation:.3f}",
            ),
            Claim("Rank in the ambiguity figure", "4", str(designs[1].rank)),
        ],
    )


def attenuation_and_null(figure: Figure) -> Findings:
    figure.set_size_inches(10, 4.2)
    axes, span = figure.subplots(), (0.0, 360.0)
    free = rings(3, 1)
    quiet = free.replace(attenuate=[{"azimuth": (150, 220), "db": 20}], null=[{"azimuth": 310}])
    designs, columns = [design(free), design(quiet)], []
    for result, label in zip(designs, ["Unconstrained", "20 dB zone and null"], strict=True):
        azimuths, gains = draw.gain_cut(Link(result.scenario), result.weights, span)
        columns.append(draw.decibels(gains.sum(axis=1)))
        axes.plot(azimuths, columns[-1], label=label)
    draw.shade(axes, Link(quiet), span)
    axes.set(xlabel="Azimuth (°)", ylabel="Aggregate gain (dB)", xlim=span, ylim=(-25, 20))
    canvas.legend_beside(axes)
    return Findings(
        ["azimuth_deg", "unconstrained_db", "constrained_db"],
        np.column_stack([azimuths, *columns]).tolist(),
        [
            Claim("Rank in the attenuation figure", "2", str(designs[1].rank)),
            Claim(
                "Worst gain without and with zone and null",
                "virtually the same",
                " and ".join(f"{d.gain_db:.2f} dB" for d in designs),
            ),
        ],
    )
