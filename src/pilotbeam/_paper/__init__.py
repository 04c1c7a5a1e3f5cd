"""The experiments of Garcia, Wymeersch and Slock, each as a picture and a CSV file."""

from pathlib import Path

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
    experiments: dict[str, Experiment] = {
        "beam-patterns": patterns.three_objectives,
        "ambiguity-maps": patterns.ambiguity_maps,
        "attenuation-and-null": patterns.attenuation_and_null,
        "grid-convergence": program.grid_convergence,
        "number-of-beams": accuracy.number_of_beams,
        "error-against-snr": lambda figure: accuracy.error_against_snr(figure, trials),
        "beams-and-sectors": accuracy.beams_and_sectors,
        "antenna-split": accuracy.antenna_split,
        "run-time": program.run_time,
    }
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
            findings = experiment(figure)
        with replacing(table) as file:
            file.write(csv_text(findings.header, findings.rows).encode())
        files += [picture, table]
        claims += findings.claims
    with replacing(folder / "claims.csv") as file:
        file.write(csv_text(Claim._fields, claims).encode())
    progress(len(experiments), len(experiments))
    return [*files, folder / "claims.csv"], claims
