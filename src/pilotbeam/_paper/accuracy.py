"""The experiments on bounds and real errors."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pilotbeam._bounds.scores import Reception, Scores
from pilotbeam._design.design import design
from pilotbeam._paper.setting import OBJECTIVES, Claim, Findings, lines
from pilotbeam._plots import canvas
from pilotbeam._scenario import Link
from pilotbeam._search import baselines
from pilotbeam._simulation.comparison import error_curve

_BOUND = "Worst-case root bound (°)"


def number_of_beams(figure: Figure) -> Findings:
    figure.set_size_inches(9, 4.4)
    axes = figure.subplots()
    rows, ranks, spreads = [], {}, []
    for objective, style in [("aod", "o-"), ("aoa", "s--")]:
        for upper, colour in zip((90, 100, 110), canvas.COLOURS, strict=False):
            scenario = lines(objective, azimuth=(80, upper), beams=None)
            rank = ranks[objective, upper] = design(scenario).beams
            counts = range(rank, 13)
            bounds = [design(scenario.replace(beams=count)).bound_deg for count in counts]
            label = f"{OBJECTIVES[objective]}, 80° to {upper}°"
            axes.plot(counts, bounds, style, color=colour, ms=4, label=label)
            rows += [[objective, 80, upper, *row] for row in zip(counts, bounds, strict=True)]
            spreads.append(max(bounds) / min(bounds) - 1)
    axes.set(xlabel="Beams (each line starts at its rank)", ylabel=_BOUND)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    canvas.log_axis(axes)
    canvas.legend_beside(axes)
    return Findings(
        ["objective", "lo_deg", "hi_deg", "beams", "bound_deg"],
        rows,
        [
            Claim("Gain from more beams than the rank", "none", f"at most {max(spreads):.2%}"),
            Claim("Rank for the AoA over 80° to 90°", "3", str(ranks["aoa", 90])),
        ],
    )


def error_against_snr(figure: Figure, trials: int) -> Findings:
    figure.set_size_inches(9, 4.8)
    axes, snrs = figure.subplots(), np.arange(-20, 10.1, 2.5)
    link = Link(lines("aod"))
    Reception.of(link)
    books = {
        f"ρ = {limit}": design(lines("aod", max_correlation=limit)).weights
        for limit in (0.4, 0.6, 0.8, 1)
    }
    books["Matched beams"] = baselines.strongest(
        baselines.matched, link, 5, by_real_error=True
    ).weights
    books["Automatic, for −5 dB"] = design(link.scenario.replace(ambiguity={})).weights
    curves = {name: error_curve(Scores(link, w), snrs, trials) for name, w in books.items()}
    rows = []
    for (name, curve), marker in zip(curves.items(), "osD^vP", strict=True):
        dashes = "--" if "ρ" in name else "-"
        axes.plot(snrs, curve.worst_rmse_deg, marker=marker, ms=4, ls=dashes, label=name)
        table = np.column_stack(
            [snrs, curve.bound_deg, curve.worst_rmse_deg, curve.worst_rmse_ci_deg]
        )
        rows += [[name, *row] for row in table.tolist()]
    axes.plot(snrs, curves["ρ = 0.6"].bound_deg, color=canvas.INK, lw=1, label="Bound at ρ = 0.6")
    axes.set(xlabel="SNR (dB)", ylabel="Worst-case RMSE of the AoD (°)")
    canvas.log_axis(axes)
    canvas.legend_beside(axes)

    def onset(name: str) -> str:
        spoiled = curves[name].worst_rmse_deg > 1.2 * curves[name].bound_deg
        return "never" if spoiled[-1] else f"{snrs[spoiled].max(initial=-22.5) + 2.5:g} dB"

    stated = {name: f"{curve.worst_rmse_deg[snrs == -5][0]:.2f}°" for name, curve in curves.items()}
    return Findings(
        ["beams", "snr_db", "bound_deg", "worst_rmse_deg", "worst_rmse_ci_deg"],
        rows,
        [
            Claim(
                "SNR from which the error meets the bound, ρ = 0.4, 0.6, 0.8, 1",
                "rises with ρ; never at 1",
                ", ".join(map(onset, list(books)[:4])),
            ),
            Claim(
                "Real error at −5 dB and ρ = 0.6",
                "not compared with beams",
                f"{stated['ρ = 0.6']}; matched beams {stated['Matched beams']}",
            ),
        ],
    )


def beams_and_sectors(figure: Figure) -> Findings:
    figure.set_size_inches(10, 4.2)
    panels, counts = figure.subplots(1, 2, sharey=True), range(2, 8)
    families = {"Matched beams": baselines.matched, "Sectors": baselines.sectors}
    rows = []
    for axes, elements in zip(panels, (30, 50), strict=True):
        link = Link(lines("aod", tx=elements))
        Reception.of(link)
        bounds = {"AoD-optimal": [design(link.scenario.replace(beams=n)).bound_deg for n in counts]}
        for name, family in families.items():
            books = [baselines.strongest(family, link, n, by_real_error=False) for n in counts]
            bounds[name] = [Scores(link, book.weights).bound_deg for book in books]
        for (name, line), marker in zip(bounds.items(), "os^", strict=True):
            axes.plot(counts, line, marker=marker, label=name)
        axes.set(xlabel="Beams", title=f"{elements} transmit antennas", ylim=(0.07, 3))
        rows += [[elements, *row] for row in zip(counts, *bounds.values(), strict=True)]
    panels[0].set_ylabel(_BOUND)
    panels[0].legend()
    canvas.log_axis(panels[0])
    ours, beams, sectors = next(row[2:] for row in rows if row[:2] == [30, 5])
    return Findings(
        ["antennas", "beams", "optimal_deg", "matched_deg", "sectors_deg"],
        rows,
        [
            Claim("Rank at ρ = 0.6", "4", str(design(lines("aod")).rank)),
            Claim(
                "Better than beams and than sectors, five of each",
                "2× and 4×",
                f"{beams / ours:.2f}× and {sectors / ours:.2f}×",
            ),
        ],
    )


def antenna_split(figure: Figure) -> Findings:
    figure.set_size_inches(9, 4.6)
    axes, counts = figure.subplots(), range(10, 51, 5)
    rows, even = [], {}
    for receiver, chains, style in [("digital", None, "-"), ("hybrid", 5, "--")]:
        for (objective, name), colour, marker in zip(
            OBJECTIVES.items(), canvas.COLOURS, "os^", strict=False
        ):
            links = [
                lines(objective, tx=n, rx=60 - n, rf_chains=chains, beams=None) for n in counts
            ]
            bounds = [design(scenario).bound_deg for scenario in links]
            label = f"{name}, {receiver} receiver"
            axes.plot(counts, bounds, style, color=colour, marker=marker, ms=4, label=label)
            rows += [
                [receiver, objective, n, 60 - n, b] for n, b in zip(counts, bounds, strict=True)
            ]
            even[receiver, objective] = f"{bounds[counts.index(30)]:.3f}°"
    axes.set(xlabel="Transmit antennas (the receiver has the rest of 60)", ylabel=_BOUND)
    canvas.log_axis(axes)
    canvas.legend_beside(axes)
    both = {kind: f"{even[kind, 'aod']} and {even[kind, 'aoa']}" for kind in ("digital", "hybrid")}
    return Findings(
        ["receiver", "objective", "tx_antennas", "rx_antennas", "bound_deg"],
        rows,
        [
            Claim(
                "AoD and AoA with 30 digital antennas at each end",
                "both about 0.2°",
                both["digital"],
            ),
            Claim("The same with a hybrid receiver", "worse, most for the AoA", both["hybrid"]),
        ],
    )
