"""Channel traces: a table with a row per path, or the output of a ray tracer."""

from pathlib import Path

import numpy as np

from pilotbeam._formats.account import FileError, accounting, applied, doubt, note
from pilotbeam._formats.labels import Label
from pilotbeam._formats.loading import load, table_of
from pilotbeam._formats.options import NO_OPTIONS, FileOptions
from pilotbeam._formats.source import naming, reading, title_of
from pilotbeam._formats.table import DataTable
from pilotbeam._readers.columns.audit import check_repeats, settle
from pilotbeam._readers.columns.keys import combined
from pilotbeam._readers.columns.parts import complex_values
from pilotbeam._readers.columns.schema import index_columns, is_value, lacks, numbering, part_of
from pilotbeam._readers.columns.units import SECONDS, check_unit, degrees, elevation_of, is_zenith
from pilotbeam._readers.traces import arrays
from pilotbeam._readers.traces.paths import ANGLES, Trace, padded_trace
from pilotbeam._readers.traces.qd import is_qd, read_qd
from pilotbeam._types import Complex, Index, PathLike, Real

_EXAMPLE = "step, gain_db, phase_deg, delay_ns, aod_deg"
_LONGEST_DELAY_S = 1e-3


def read_trace(
    path: PathLike,
    options: FileOptions = NO_OPTIONS,
    *,
    link: tuple[int, ...] | None = None,
    carrier_hz: float | None = None,
    array_hz: float | None = None,
) -> Trace:
    """The paths of one `link`, by default the first in the file.

    A link is a transmitting and a receiving node, and in a Q-D file optionally an array of each.
    Where a file leaves out the propagation phase, it is taken at `carrier_hz`, or else at the
    file's own frequency or the array's, `array_hz`.
    """
    keys, file = options._file_keys() | {"carrier_hz": carrier_hz}, Path(path)
    with accounting(title_of(file), keys), naming(file) if file.is_dir() else reading(file):
        if not arrays.is_scenario(file) and is_qd(file):
            applied("carrier_hz")
            return read_qd(file, link, carrier_hz or array_hz)
        if link is not None and len(link) != 2:
            raise FileError("only Q-D files number a node's arrays. Give link as two nodes")
        traced = arrays.of_scenario(file, link) if arrays.is_scenario(file) else None
        contents = traced.arrays if traced else load(file, options)
        if not isinstance(contents, DataTable):
            traced = traced or arrays.of_tracer(contents, link)
            contents, link = (traced.arrays, traced.link) if traced else (contents, link)
            contents = arrays.table_of_paths(contents)
        table = _one_link(table_of(contents, options), link)
        trace = _from_table(table)
        settle(table)
        return arrays.delayed(trace, traced, carrier_hz, array_hz) if traced else trace


def _one_link(table: DataTable, link: tuple[int, ...] | None) -> DataTable:
    """The rows of one link, where columns `tx` and `rx` number the nodes."""
    for column in table.where(lambda x: x.words - {"index"} == {"user"}):
        table.use([column], "user")
        if table.kinds(column).any():
            raise FileError(f"{table.name(column)} has several values. Keep the rows of one")
    named = list(map(_node, table.labels))
    nodes = [table.only(end, [c for c, x in enumerate(named) if x == end]) for end in ("tx", "rx")]
    ends = {end: table.whole(column) for end, column in enumerate(nodes) if column is not None}
    if not ends:
        if link is not None:
            raise FileError("it has no columns tx and rx to choose a link by. Leave link out")
        return table
    keep = np.all([n == (link[end] if link else n[0]) for end, n in ends.items()], axis=0)
    if not keep.any():
        raise FileError("it has no such link. Set link to numbers from its columns tx and rx")
    table.use(nodes, "node number")
    if not keep.all():
        note(f"of several links, {' → '.join(str(n[keep][0]) for n in ends.values())}")
    return table.with_rows(keep)


def _node(label: Label) -> str | None:
    name = label.text.lower()[:2]
    is_node = label.words - {"index"} in ({"departure"}, {"arrival"}) and not label.unit
    return name if is_node and name in ("tx", "rx") else None


def _from_table(table: DataTable) -> Trace:
    angle = list(map(_angle_of, table.labels))
    found = {name: [c for c, x in enumerate(angle) if x == name] for name in ANGLES}
    columns = {name: c for name in ANGLES if (c := table.clearest(name, found[name])) is not None}
    if "aod" not in columns:
        raise lacks(table, "the azimuth of departure", _EXAMPLE)
    step, interval_s = _steps(table)
    numbering(table, "path")
    index_columns(table)
    gain = _gains(table, list(columns.values()))
    names = [
        name.replace("elevation", "zenith") if is_zenith(table, column) else name
        for name, column in columns.items()
    ]
    values = degrees(table, list(columns.values()), names)
    table.allow(columns.values(), "azimuth")
    for column in columns.values():
        if "tilt" in table.labels[column].text.lower():
            doubt(
                f"{table.name(column)} may be the tilt of an array, but is read as a path's "
                f"elevation. If it is not, set {table.setting(column, 'ignore')}"
            )
    angles = dict(zip(columns, values.T, strict=True))
    # A row with a step and nothing else, or with a gain of zero, marks a step with no path.
    present = (gain != 0) & ~(np.isnan(gain) & np.isnan(angles["aod"]))
    if np.isnan(gain[present]).any():
        line = table.lines[present & np.isnan(gain)][0]
        raise FileError(f"the path on {table.line_word} {line} lacks its gain or phase. Fill it in")
    table.refuse(np.isnan(values) & present[:, None], [*columns.values()], "is missing. Fill it in")
    for name in angles.keys() & {"aod elevation", "aoa elevation"}:
        angles[name] = elevation_of(table, columns[name], np.where(present, angles[name], np.nan))
    paths = {name: values[present] for name, values in (angles | _delays(table, present)).items()}
    if present.any():
        # Paths may share one angle, but not all of their angles and their delay.
        same = combined(step[present], *paths.values())
        check_repeats(table.with_rows(present), same, "path", "path")
    paths["gain"] = gain[present]
    return padded_trace(int(step.max()) + 1, step[present], paths, interval_s)


def _angle_of(label: Label) -> str | None:
    """Which of a path's four angles a header names. Sionna's phi_t and theta_r are understood."""
    if _node(label) or is_value(label):
        return None
    vertical = label.has("elevation", "el", "zenith", "theta")
    if not (vertical or label.has("azimuth", "phi", "angle") or _is_bare_end(label)):
        return None
    end = "aoa" if label.has("arrival", "r") else "aod"
    return f"{end} elevation" if vertical else end


def _is_bare_end(label: Label) -> bool:
    # `aod` is an angle whatever stands beside it, while `tx` may be anything of the transmitter.
    is_angle = "ao" in label.text.lower() and not label.has("bystander", "position", "index")
    words = label.telling - label.unknown if is_angle else label.words
    return words in ({"departure"}, {"arrival"}) and label.unit not in SECONDS


def _gains(table: DataTable, angles: list[int]) -> Complex:
    parts = {part_of(label) for c, label in enumerate(table.labels) if c not in angles}
    if not ("real" in parts or {"magnitude", "phase"} <= parts or np.iscomplexobj(table.values)):
        raise lacks(table, "a gain with its phase", _EXAMPLE)
    gains, columns, _ = complex_values(table, [*angles, *table.uses])
    if gains.shape[1] > 1:
        raise FileError(f"it has {gains.shape[1]} gains in each row. Give a row per path")
    label = table.labels[columns[0]]
    if label.unit == "db" and not (is_value(label) or label.scale) and np.any(abs(gains) > 1):
        doubt(
            f"{table.name(columns[0])} is positive, as a path loss would be, but is read as a "
            f'gain. Say which it is, with {table.setting(columns[0], "loss_db")} or "gain_db"'
        )
    return gains[:, 0]


def _steps(table: DataTable) -> tuple[Index, float | None]:
    """Each row's step, counted from 0, and the seconds between steps if the table has times."""
    counter = table.find("step", lambda x: x.has("step") or x.words == {"time", "index"})
    clock = table.find("time", lambda x: x.words in ({"time"}, {"t"}))
    if counter is not None and table.labels[counter].unit in SECONDS and clock is None:
        counter, clock = None, counter
    if (column := clock if counter is None else counter) is None:
        raise lacks(table, "the step or time", _EXAMPLE)
    table.use([counter], "step", None, "time")
    step = _counted(table, column, is_clock=counter is None)
    if clock is None or table.is_empty(clock):
        return step, None
    check_unit(table, clock, SECONDS, "time_s")
    unit, time = table.labels[clock].unit, table.filled(clock) * (table.labels[clock].scale or 1)
    table.use([clock], "time", unit if unit in SECONDS else None, "step")
    # Whole numbers without a unit may count anything; fractions are seconds.
    if not step.any() or not np.ptp(time) or (unit not in SECONDS and np.all(time % 1 == 0)):
        return step, None
    return step, float(f"{np.ptp(time) / step.max() * SECONDS.get(unit or 's', 1.0):.12g}")


def _counted(table: DataTable, column: int, *, is_clock: bool) -> Index:
    """Steps from times, or from a counter of any start and stride. Either may jitter."""
    values = table.filled(column) if is_clock else table.whole(column)
    distinct, row = np.unique(values, return_inverse=True)
    if not (gaps := np.diff(distinct)).size:
        return row
    stride = np.median(gaps[gaps < 1.5 * gaps.min()])
    is_uneven = np.abs(gaps / stride - np.round(gaps / stride)).max() > 0.25
    if is_clock and (is_uneven or gaps.max() > 1e6 * stride):
        raise FileError("its times are not evenly spaced. Resample it, or add a column step")
    stride = np.gcd.reduce(gaps) if is_uneven and gaps.max() >= 1.5 * gaps.min() else stride
    step = np.cumsum(np.round(np.r_[0, gaps] / stride).astype(int))
    if not is_clock and stride > 1:
        note(f"a step is {'about ' * bool(np.any(gaps % stride))}{stride:.0f} counts")
    if not is_clock and step[-1] > 2 * gaps.size:
        doubt(
            f"{table.name(column)} skips most of its numbers, which are read as steps with no "
            "path. If none is missing, number the steps 0, 1, 2, …"
        )
    return step[row]


def _delays(table: DataTable, present: Index) -> dict[str, Real]:
    """Each row's "delay" in seconds, if the table has that."""
    column = table.find("delay", lambda x: x.has("delay") or {"time", "arrival"} <= x.words)
    if column is None:
        return {}
    delays = table.reals([column])
    table.refuse(~np.isfinite(delays) & present[:, None], [column], "is missing. Fill it in")
    check_unit(table, column, SECONDS, "delay_ns")
    unit = table.labels[column].unit or ""
    delays = delays[:, 0] * (table.labels[column].scale or 1)
    table.use([column], "delay", unit if unit in SECONDS else "s", "time")
    if unit not in SECONDS and np.any(np.abs(delays[present]) > _LONGEST_DELAY_S):
        raise FileError(
            f"{table.name(column)} has no unit of time and is too large for seconds. "
            "Name it delay_ns, delay_us or delay_s"
        )
    return {"delay": delays * SECONDS.get(unit, 1.0)}
