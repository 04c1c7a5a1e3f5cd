"""Values against direction in a file's own frame and polarisations, and the way to the array's."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, get_args

import numpy as np

from pilotbeam._arrays.region import Interval, wrapped_degrees
from pilotbeam._arrays.table.phases import directions
from pilotbeam._formats.account import FileError, applied, doubt, note
from pilotbeam._formats.options import FileOptions
from pilotbeam._readers.columns.keys import combined, gathered, occurrence
from pilotbeam._types import Complex, Index, Real

Extent = Literal["azimuth", "theta", "cut", "sphere"]
# Among equals the first is taken: x and y are smooth through +z, where θ and φ are not.
Polarisation = Literal["x", "y", "theta", "phi", "lhcp", "rhcp"]
Boresight = Literal["x", "z"]
# Rows are the array's axes in the file's frame.
_AXES = {"x": np.eye(3), "z": np.array([[0.0, 0, 1], [0, 1, 0], [-1, 0, 0]])}


class Request(NamedTuple):
    """What is read from the files: the responses of elements, or the gains of beams.

    The default polarisation is the strongest `over` these ranges of azimuth and elevation.
    """

    owner: Literal["element", "beam"]
    options: FileOptions
    boresight: Boresight | None = None
    polarisation: Polarisation | None = None
    frequency_hz: float | None = None
    over: tuple[Interval, Interval] = ((-180.0, 180.0), (-90.0, 90.0))

    @property
    def example(self) -> str:
        return "azimuth_deg, " + ("gain_db_0, gain_db_1" if self.owner == "beam" else "re_0, im_0")


@dataclass(frozen=True, eq=False)
class Scan:
    """A row for each direction, which may repeat, and a column for each element or beam."""

    extent: Extent  # a lone azimuth, held as φ; a lone θ; θ in the plane of one φ; or two angles
    phi_deg: Real
    theta_deg: Real  # From +z. A solver may give it either sign.
    components: dict[str, Complex]
    """By polarisation, "" if none is named: (rows, columns), with NaN where there is no value."""
    names: tuple[str, ...]  # what the file calls each column
    frequency_hz: float | None = None
    simulated: bool = False
    """Whether a field solver wrote it, so that it has no noise and one phase reference."""
    origins_m: Real | None = None
    """(columns, 3), the point to which each column's phase refers, if the file says."""
    axes: Real | None = None
    power_w: float | None = None
    """Of a single element: the axes of its angles, and the power that drove it."""


def widened(scan: Scan, owners: Index, names: tuple[str, ...]) -> Scan:
    """Rows of one value each as rows of all values. A repeat of a direction starts another row.

    `owners` (rows,) gives each row's place among the `names`.
    """
    direction = combined(wrapped_degrees(scan.phi_deg), scan.theta_deg.round(9))
    repeat = occurrence(direction * len(names) + owners)
    _, first, row = np.unique(combined(direction, repeat), return_index=True, return_inverse=True)
    parts = {name: gathered(v[:, 0], row, owners) for name, v in scan.components.items()}
    phi, theta = scan.phi_deg[first], scan.theta_deg[first]
    return replace(scan, phi_deg=phi, theta_deg=theta, components=parts, names=names)


def side_by_side(scans: Sequence[Scan]) -> Scan:
    """The columns of several scans as one, with NaN where a scan lacks a direction."""
    first = scans[0]
    for scan in scans[1:]:
        if (scan.extent, scan.components.keys()) != (first.extent, first.components.keys()):
            raise FileError(
                f"{first.names[0]} and {scan.names[0]} differ in which angles or polarisations "
                "they hold. Export them all in the same way"
            )
    names = tuple(name for scan in scans for name in scan.names)
    origins = [np.zeros((len(s.names), 3)) if s.origins_m is None else s.origins_m for s in scans]
    placed = any(scan.origins_m is not None for scan in scans)
    whole = replace(first, names=names, origins_m=np.vstack(origins) if placed else None)
    if all(have_same_rows(scan, first) for scan in scans):
        parts = {key: np.hstack([s.components[key] for s in scans]) for key in first.components}
        return replace(whole, components=parts)
    columns = [(scan, column) for scan in scans for column in range(len(scan.names))]
    phi, theta = np.hstack([[scan.phi_deg, scan.theta_deg] for scan, _ in columns])
    parts = {k: np.vstack([s.components[k][:, [c]] for s, c in columns]) for k in first.components}
    owners = np.repeat(np.arange(len(names)), [len(scan.phi_deg) for scan, _ in columns])
    return widened(replace(whole, phi_deg=phi, theta_deg=theta, components=parts), owners, names)


def have_same_rows(one: Scan, other: Scan) -> bool:
    return np.array_equal([one.phi_deg, one.theta_deg], [other.phi_deg, other.theta_deg])


def one_polarisation(scan: Scan, wanted: str | None, near: Index, weights: Real) -> Complex:
    """The `wanted` component (rows, columns), else any total, else the strongest in rows `near`."""
    if "" in scan.components:
        return scan.components[""]
    applied("polarisation")
    if wanted is None and "total" in scan.components:
        note("the total gain")
        return scan.components["total"]
    names = [name for name in scan.components if name != "total"]
    pairs = ({"theta", "phi"}, {"x", "y"}, {"lhcp", "rhcp"})
    has_phases = np.iscomplexobj(scan.components[names[0]])
    if scan.extent != "theta" and has_phases and any(pair <= set(names) for pair in pairs):
        names = list(get_args(Polarisation))
    powers = {
        name: float(weights @ np.nansum(np.abs(_component(scan, name, near)) ** 2, axis=1))
        for name in names
    }
    strongest = next(name for name in names if powers[name] >= 0.99 * max(powers.values()))
    if wanted is not None and wanted not in names:
        raise FileError(
            f'polarisation is "{wanted}", but it holds only {" and ".join(names)}. '
            "Leave polarisation out, or export both Eθ and Eφ against θ and φ"
        )
    if wanted is not None and powers[wanted] < powers[strongest] / 10:
        ratio = 10 * np.log10(powers[strongest] / (powers[wanted] + 1e-30 * powers[strongest]))
        doubt(
            f'over the range, polarisation "{wanted}" is {ratio:.0f} dB weaker than '
            f'"{strongest}". Check that it is the one you meant'
        )
    how = ", the strongest over the range" * (wanted is None and len(names) > 1)
    note(f"polarisation {wanted or strongest}{how}")
    return _component(scan, wanted or strongest, slice(None))


def _component(scan: Scan, name: str, rows: Index | slice) -> Complex:
    """Ludwig's third definition for x and y, and the IEEE's senses of rotation."""
    given = {key: values[rows] for key, values in scan.components.items()}
    if name in given:
        return given[name]
    turn = np.radians(scan.phi_deg[rows])[:, None]
    cos, sin = np.cos(turn), np.sin(turn)
    if {"theta", "phi"} <= given.keys():
        theta, phi = given["theta"], given["phi"]
    elif {"x", "y"} <= given.keys():
        theta, phi = given["x"] * cos + given["y"] * sin, given["y"] * cos - given["x"] * sin
    else:
        left, right = given["lhcp"] / np.sqrt(2), given["rhcp"] / np.sqrt(2)
        theta, phi = left + right, 1j * (left - right)
    spin = (cos + 1j * sin) / np.sqrt(2)
    of_theta, of_phi = {
        "theta": (1, 0),
        "phi": (0, 1),
        "x": (cos, -sin),
        "y": (sin, cos),
        "rhcp": (spin, 1j * spin),
        "lhcp": (spin.conj(), -1j * spin.conj()),
    }[name]
    return np.asarray(theta * of_theta + phi * of_phi)


def unit_vectors(phi_deg: Real, theta_deg: Real) -> Real:
    """(rows, 3), in the frame in which the angles are counted."""
    return directions(np.radians(np.stack([phi_deg, 90 - theta_deg], axis=-1)))


def _angles(units: Real) -> tuple[Real, Real]:
    """Azimuth and elevation in degrees."""
    x, y, z = units.round(14).T + 0.0
    elevation = np.degrees(np.arctan2(z, np.hypot(x, y))).round(9) + 0.0
    return wrapped_degrees(np.degrees(np.arctan2(y, x))), elevation


def turned(phi_deg: Real, theta_deg: Real, boresight: Boresight) -> tuple[Real, Real]:
    """The array's azimuth and elevation of a file's directions."""
    return _angles(unit_vectors(phi_deg, theta_deg) @ _AXES[boresight].T)


def in_file(azimuth_deg: Real, elevation_deg: Real, boresight: Boresight) -> tuple[Real, Real]:
    """The file's φ and θ of the array's directions."""
    if boresight == "x":
        return azimuth_deg, 90 - elevation_deg
    phi, elevation = _angles(unit_vectors(azimuth_deg, 90 - elevation_deg) @ _AXES[boresight])
    return phi, 90 - elevation


def in_array(scan: Scan, boresight: Boresight | None) -> tuple[Real, Real | None]:
    """Each row's azimuth and elevation in degrees. A single cut has no elevation of its own."""
    phi, theta = scan.phi_deg, scan.theta_deg
    if scan.extent == "azimuth":
        return wrapped_degrees(phi), None
    applied("boresight")
    # A solver may give the two halves of a cut as φ and φ + 180°.
    halves = wrapped_degrees(phi - phi.min())
    is_cut = scan.extent == "cut" or (scan.simulated and np.all(halves % 180 == 0))
    if scan.extent == "theta" or (is_cut and boresight != "z"):
        note("θ along the cut as azimuth")
        return wrapped_degrees(np.where(halves == 0, theta, -theta)), None
    if boresight == "z":
        if is_cut and round(phi[0], 2) % 180 != 90:
            raise FileError(
                f'with boresight "z", its cut at φ = {phi[0]:g}° is not horizontal. Leave '
                "boresight out to take θ as the azimuth, or export the cut at φ = 90°"
            )
        note("its +z as the boresight")
    if boresight != "z" and np.all((theta >= 0) & (theta <= 180)):
        return wrapped_degrees(phi), np.round(90 - theta, 9) + 0.0
    azimuth, elevation = turned(phi, theta, boresight or "x")
    return azimuth, None if is_cut else elevation
