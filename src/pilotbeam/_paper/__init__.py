"""The experiments of Garcia, Wymeersch and Slock, each as a picture and a CSV file."""

import textwrap
from pathlib import Path

from matplotlib.figure import Figure

from pilotbeam._atomic import replacing
from pilotbeam._csv import csv_text
from pilotbeam._errors import InputError
from pilotbeam._paper import accuracy, patterns, program
from pilotbeam._paper.setting import Claim, Experiment
from pilotbeam._plots.canvas import drawing
from pilotbeam._scenario.values import checked, whole
from pilotbeam._simulation.comparison import MOST_TRIALS
from pilotbeam._types import Progress


def reproduce(folder: Path, trials: int, progress: Progress) -> tuple[list[Path], list[Claim]]:
    """Run every experiment. Return the files written, and the paper's claims as measured."""
    trials = checked("trials", trials, whole(2, MOST_TRIALS))
    experiments = _experiments(trials)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot make the folder {folder}: {error.strerror}. Choose another."
        ) from None

    files, claims = [], []
    for done, (name, experiment) in enumerate(experiments.items()):
        progress(done, len(experiments))
        picture, table = folder / f"{name}.png", folder / f"{name}.csv"
        with drawing(picture) as figure:
            findings = experiment.run(figure)
            _caption(figure, experiment)
        with replacing(table) as file:
            file.write(csv_text(findings.header, findings.rows).encode())
        files += [picture, table]
        claims += findings.claims
    with replacing(folder / "claims.csv") as file:
        file.write(csv_text(Claim._fields, claims).encode())
    progress(len(experiments), len(experiments))
    return [*files, folder / "claims.csv"], claims


def _experiments(trials: int) -> dict[str, Experiment]:
    lines = "Lines of 30 antennas, prior ranges 90° to 100°"
    rings = "Rings of 30 antennas, prior ranges 70° to 90°, joint design"
    hybrid = "5 RF chains at the receiver"
    return {
        "beam-patterns": Experiment(
            "Fig. 2: Gain of the optimal beams",
            f"{lines}, digital receiver, 3 beams, no correlation limit.",
            patterns.three_objectives,
        ),
        "ambiguity-maps": Experiment(
            "Fig. 3: Correlation between angles",
            f"{rings}, digital receiver, 4 beams, resolution 9.58°.",
            patterns.ambiguity_maps,
        ),
        "attenuation-and-null": Experiment(
            "Fig. 4: Aggregate gain with attenuation and a null",
            f"{rings}, digital receiver, 3 beams, no correlation limit. "
            "20 dB of attenuation from 150° to 220°, and a null at 310°.",
            patterns.attenuation_and_null,
        ),
        "grid-convergence": Experiment(
            "Section IV-A (no figure in the paper): Bound against grid size",
            f"{lines}, digital receiver, SNR −5 dB, no correlation limit.",
            program.grid_convergence,
        ),
        "number-of-beams": Experiment(
            "Fig. 5: Bound against the number of beams",
            f"Lines of 30 antennas, {hybrid}, SNR −5 dB, ρ = 0.6 for the AoD. "
            "Both ends have the prior range in the legend.",
            accuracy.number_of_beams,
        ),
        "error-against-snr": Experiment(
            "Fig. 6: AoD error against SNR",
            f"{lines}, {hybrid}, 5 beams, {trials:,} trials at each angle. "
            "ρ is the correlation limit.",
            lambda figure: accuracy.error_against_snr(figure, trials),
        ),
        "beams-and-sectors": Experiment(
            "Fig. 7: Optimal beams beside matched beams and sectors",
            "Lines, prior ranges 90° to 100°, 30 antennas and "
            f"{hybrid}, SNR −5 dB, ρ = 0.6 for the optimal beams.",
            accuracy.beams_and_sectors,
        ),
        "antenna-split": Experiment(
            "Fig. 8: Bounds against the split of 60 antennas",
            "Lines, prior ranges 90° to 100°, SNR −5 dB, as many beams as the rank, "
            "ρ = 0.6 for the AoD and joint designs. The hybrid receiver has 5 RF chains.",
            accuracy.antenna_split,
        ),
        "run-time": Experiment(
            "Fig. 9: Run time of the joint design",
            f"Lines, prior ranges 90° to 100°, 30 antennas and {hybrid}, no correlation limit. "
            "The legend counts transmit antennas. "
            f"Each time is the least of {program.TIMED_RUNS} runs.",
            program.run_time,
        ),
    }


def _caption(figure: Figure, experiment: Experiment) -> None:
    """Make room above the picture for its title and its setting."""
    width, height = figure.get_size_inches()
    characters_per_inch = 13
    setting = textwrap.wrap(experiment.setting, int(characters_per_inch * width))
    line_inches = 0.18
    room = line_inches * (len(setting) + 2)
    total = height + room
    figure.set_size_inches(width, total)
    figure.set_layout_engine("constrained", rect=(0, 0, 1, height / total))
    for text, lines_above, weight in [
        (experiment.title, 0.4, "bold"),
        ("\n".join(setting), 1.6, "normal"),
    ]:
        figure.text(0.01, 1 - lines_above * line_inches / total, text, va="top", weight=weight)
