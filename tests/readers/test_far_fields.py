"""Solvers' exports, against the fields of a model array worked out in the array's own frame."""

import copy
import json
import re
from pathlib import Path

import numpy as np
import pytest
import solver_exports as solver

import pilotbeam
from pilotbeam import InputError
from pilotbeam._formats.account import FileWarning
from pilotbeam._readers import FileOptions, read_responses

PLACES = solver.panel(3, 4)
THETA, PHI = np.arange(0, 91, 7.5), np.arange(0, 361, 15.0)
AHEAD = {"boresight": "z", "over": ((-30, 30), (-30, 30))}


@pytest.fixture(scope="module")
def export():
    return solver.Export(PLACES, THETA, PHI)


@pytest.fixture(scope="module")
def local():
    """At two frequencies, with each phase about its own element."""
    return [solver.Export(PLACES, THETA, PHI, f, local=True) for f in (24e9, 28e9)]


def truth(azimuth, elevation, along=(1, 0, 0), current=(1, 0, 0), places=PLACES):
    """The file's +z is the array's +x, and its +x the array's −z."""
    x, y, z = solver.spherical(90 - elevation, azimuth)[0].T
    units = np.column_stack([-z, y, x])
    # Ludwig's third definition carries a direction from +z along a great circle.
    carried = along - (units @ along / (1 + units[:, 2]))[:, None] * (units + np.eye(3)[2])
    return np.einsum("dej,dj->de", solver.field(places, units, current=current), carried)


def assert_true(found, error=2e-3, **model):
    """Equal up to one scale, and to a phase that the elements of a row share."""
    elevation = found.angles[:, 1] if found.angles.shape[1] == 2 else 0 * found.angles[:, 0]
    front = (np.abs(found.angles[:, 0]) < 80) & (np.abs(elevation) < 80)
    values, expected = (
        found.responses[front],
        truth(found.angles[front, 0], elevation[front], **model),
    )
    values = values * np.exp(1j * np.angle(np.vecdot(values, expected)))[:, None]
    assert front.sum() > 20
    np.testing.assert_allclose(
        values / abs(values).max(), expected / abs(expected).max(), atol=error
    )


def each(folder, name, write, count=12):
    for n in range(count):
        (folder / name.format(n + 1)).write_text(write(n))
    return folder / name.format("*")


def test_hfss_by_its_list_by_a_pattern_and_in_any_order(tmp_path, local):
    solver.write_hfss(tmp_path, local)
    for name in ("exportelement.txt", "*.ffd"):
        found = read_responses(tmp_path / name, frequency_hz=28e9, **AHEAD)
        assert_true(found)
    assert found.frequency_hz == 28e9
    backward = [tmp_path / f"exportelement_{n}.ffd" for n in range(12, 0, -1)]
    assert_true(read_responses(backward, frequency_hz=28e9, **AHEAD), places=PLACES[::-1])
    with pytest.raises(InputError, match=r"from 24 GHz to 28 GHz\. Set frequency_hz"):
        read_responses(tmp_path / "*.ffd", **AHEAD)
    with pytest.raises(InputError, match="frequency_hz is 26 GHz, but"):
        read_responses(tmp_path / "*.ffd", frequency_hz=26e9, **AHEAD)
    (tmp_path / "exportelement.txt").unlink()
    with pytest.warns(FileWarning, match="one phase centre"):
        read_responses(tmp_path / "*.ffd", frequency_hz=28e9, **AHEAD)


@pytest.mark.parametrize("separator", [",", ";", "  "])
def test_hfss_patterns_that_hold_at_any_frequency(tmp_path, export, separator):
    def bare(n):
        return re.sub("Frequenc.*\n", "", solver.ffd([export], n)).replace(" ", separator)

    assert_true(read_responses(each(tmp_path, "{}.ffd", bare), **AHEAD))


def test_positions_are_never_applied_twice(tmp_path, export):
    solver.write_hfss(tmp_path, [export])
    with pytest.warns(FileWarning, match="not applied again"):
        assert_true(read_responses(tmp_path / "exportelement.txt", **AHEAD))


def test_positions_in_millimetres_are_refused_as_such(tmp_path, local):
    solver.write_hfss(tmp_path, local)
    header, *rows = (tmp_path / "exportelement.txt").read_text().splitlines()
    rows = [row.rsplit(maxsplit=3) for row in rows]
    rows = [" ".join([name, *(str(1e3 * float(x)) for x in xyz)]) for name, *xyz in rows]
    (tmp_path / "exportelement.txt").write_text("\n".join([header, *rows]))
    with pytest.raises(InputError, match=r"wavelengths across\. Give them in metres"):
        read_responses(tmp_path / "*.ffd", frequency_hz=28e9, **AHEAD)


def test_cst_sources(tmp_path, export, local):
    for exports in ([export], local):
        files = each(tmp_path, "source [{}].ffs", lambda n, e=exports: solver.ffs(e, n))
        assert_true(read_responses(files, frequency_hz=28e9, **AHEAD))


@pytest.mark.parametrize(
    "form",
    [
        {},
        {"total": "Dir.", "unit": "dBi   "},
        {"total": "Grlz", "unit": "      ", "names": ("Horiz", "Verti")},
        {"unit": "dB(V/m)", "names": ("Left ", "Right")},
    ],
)
def test_cst_ascii(tmp_path, hearing, export, form):
    files = each(
        tmp_path, "farfield (f=28) [{}].txt", lambda n: solver.cst_ascii(export, n, **form)
    )
    with hearing() as heard:
        assert_true(read_responses(files, **AHEAD))
    assert ["efficiency" in w for w in heard.warnings] == [True] * (form.get("total") == "Dir.")


def test_files_of_other_frequencies_are_not_elements(tmp_path, export):
    for frequency in (28, 30):
        each(
            tmp_path, f"farfield (f={frequency}) [{{}}].txt", lambda n: solver.cst_ascii(export, n)
        )
    with pytest.raises(InputError, match="the files' names has 2 different values"):
        read_responses(tmp_path / "*.txt", **AHEAD)
    assert_true(read_responses(tmp_path / "*.txt", frequency_hz=28e9, **AHEAD))


def test_feko_in_one_file_or_many(tmp_path, saved, export, local):
    assert_true(
        read_responses(each(tmp_path, "{}.ffe", lambda n: solver.ffe([export], [n])), **AHEAD)
    )
    text = solver.ffe(local, range(12))
    assert_true(read_responses(saved(text + "** End\n", "all.ffe"), frequency_hz=28e9, **AHEAD))
    two = saved(text + text[text.index("\n#Conf") :].replace("FarField1", "Cut"), "two.ffe")
    with pytest.raises(InputError, match=r'"FarField1", "Cut"\. Set variable'):
        read_responses(two, frequency_hz=28e9, **AHEAD)
    assert_true(read_responses(two, FileOptions(variable="Cut"), frequency_hz=28e9, **AHEAD))


def report(export, n, unit="V", port=""):
    """An HFSS report with a column for each φ."""
    size = {"V": 1, "mV": 1e3}[unit]
    names = [f"{part}(rE{along})" for along in ("Theta", "Phi") for part in ("re", "im")]
    settings = [f"Freq='28GHz' Phi='{phi:g}deg'{port}" for phi in export.phi[0]]
    header = [f'"{name} [{unit}] - {setting}"' for name in names for setting in settings]
    return header, size * np.hstack(export.parts(n))


def as_csv(theta, header, values):
    rows = [['"Theta [deg]"', *header], *np.column_stack([theta, values]).tolist()]
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def test_hfss_reports_in_one_file_or_many(tmp_path, saved, export):
    units = ["V", "mV", "V"] * 4
    files = each(tmp_path, "port{}.csv", lambda n: as_csv(THETA, *report(export, n, units[n])))
    assert_true(read_responses(files, **AHEAD))
    parts = [report(export, n, units[n], f" src='{n + 1}'") for n in range(12)]
    text = as_csv(THETA, [h for part in parts for h in part[0]], np.hstack([p[1] for p in parts]))
    assert_true(read_responses(saved(text), FileOptions(columns={"src": "element"}), **AHEAD))
    with pytest.warns(FileWarning, match='"src" is taken to number the elements'):
        assert_true(read_responses(saved(text), **AHEAD))
    with pytest.raises(InputError, match='"L" has 12 different values'):
        read_responses(saved(re.sub(r"src='(\d+)'", r"L='\1mm'", text)), **AHEAD)


@pytest.mark.parametrize(
    ("theta", "phi"),
    [
        (np.arange(-180, 181, 6), np.arange(0, 180, 12)),
        (np.arange(-90, 91, 6), np.arange(-90, 91, 12)),
        (np.arange(0, 181, 6), np.arange(-180, 180, 12)),
        (np.arange(-90, 91, 3), [90]),
        (np.arange(0, 91, 3), [90, 270]),
        (np.arange(-90, 91, 3), [0, 90]),
    ],
)
def test_any_grid_or_cut(saved, theta, phi):
    file = saved(solver.ffe([solver.Export(PLACES, theta, phi, local=True)], range(12)), "a.ffe")
    found = read_responses(file, boresight="z", over=((-30, 30), (0, 0)))
    assert_true(found)
    assert found.angles[:, 0].min() <= -84 < 84 <= found.angles[:, 0].max()


@pytest.mark.parametrize(
    ("current", "name", "along"),
    [
        ((0, 1, 0), "y", (0, 1, 0)),
        ((1, -1j, 0), "rhcp", (1, 1j, 0)),  # turns from x to y as it travels along +z
        ((1, 1j, 0), "lhcp", (1, -1j, 0)),
    ],
)
def test_the_strongest_polarisation_is_the_default(saved, hearing, current, name, along):
    file = saved(
        solver.ffe([solver.Export(PLACES, THETA, PHI, current=current)], range(12)), "a.ffe"
    )
    with hearing() as heard:
        assert_true(read_responses(file, **AHEAD), along=np.array(along), current=current)
    assert f"polarisation {name}, the strongest" in heard.lines[0]
    assert_true(
        read_responses(file, polarisation=name, **AHEAD), along=np.array(along), current=current
    )


def test_doubtful_keys_are_reported(saved, export):
    file = saved(solver.ffe([export], range(12)), "a.ffe")
    with pytest.warns(FileWarning, match='"y" is .* dB weaker than "x"'):
        read_responses(file, polarisation="y", **AHEAD)
    with pytest.warns(FileWarning, match='set boresight = "z"'):
        read_responses(file, over=AHEAD["over"])


def test_boresight_x_keeps_the_frame_of_the_file(saved, export):
    file = saved(solver.ffe([export], range(12)), "a.ffe")
    found = read_responses(file, boresight="x", polarisation="phi", over=((80, 100), (0, 0)))
    units, _, across = solver.spherical(90 - found.angles[:, 1], found.angles[:, 0])
    expected = np.einsum("dej,dj->de", solver.field(PLACES, units), across)
    np.testing.assert_allclose(found.responses, expected / abs(expected).max(), atol=2e-3)


def test_a_grid_too_coarse_to_interpolate_is_reported(saved):
    rough = solver.Export(PLACES, THETA, PHI)
    rough.e_theta[::2] *= 0.5
    with pytest.warns(FileWarning, match="finer grid"):
        read_responses(saved(solver.ffe([rough], range(12)), "a.ffe"), **AHEAD)


@pytest.mark.parametrize("write", [solver.ffd, solver.ffs, lambda e, n: solver.ffe(e, [n])])
def test_damaged_exports(saved, export, write):
    text = write([export], 0)
    with pytest.raises(InputError, match="cut short"):
        read_responses(saved(text[: len(text) // 2], "a.txt"))
    with pytest.raises(InputError, match=r"is not a row of \d numbers"):
        read_responses(saved(text[:-9] + "x" + text[-8:], "a.txt"))


def test_a_declared_size_takes_no_memory(saved):
    with pytest.raises(InputError, match="declares 1,000,000,000,000"):
        read_responses(saved("0 180 1000000\n0 360 1000000\n1 0 0 0\n", "a.ffd"))


def test_the_limit_covers_all_files_together(tmp_path, export, monkeypatch):
    solver.write_hfss(tmp_path, [export])
    monkeypatch.setitem(pilotbeam._formats.source.check_size.__kwdefaults__, "limit", 5000)
    with pytest.raises(InputError, match="the limit is 5,000"):
        read_responses(tmp_path / "*.ffd")


def test_a_scenario_of_files_is_saved_whole(tmp_path):
    (folder := tmp_path / "fields [new]").mkdir()
    cap = [solver.Export(PLACES, THETA[:6], PHI, f, local=True) for f in (24e9, 28e9)]
    solver.write_hfss(folder, cap)
    (tmp_path / "link.toml").write_text(
        'snr_db = 20\n[ambiguity]\nmax_correlation = 1\n[tx]\narray = "table"\n'
        'file = ["fields [new]\\exportelement_?.ffd", "fields [new]\\exportelement_1?.ffd"]\n'
        'boresight = "Z"\nfrequency_hz = 28e9\nazimuth = [-10, 10]\nelevation = 8\n'
    )
    beams = pilotbeam.design(pilotbeam.load_scenario(tmp_path / "link.toml"))
    pilotbeam.save_design(beams, tmp_path / "beams.npz")
    for file in folder.iterdir():
        file.unlink()
    loaded = pilotbeam.load_design(tmp_path / "beams.npz")
    assert loaded.scenario == beams.scenario
    assert loaded.bound_deg == pytest.approx(beams.bound_deg, rel=1e-9)
    azimuth = np.random.default_rng(0).uniform(-9, 9, 20)
    samples = (truth(azimuth, np.full(20, 8)) @ loaded.weights)[:, None]
    found = pilotbeam.estimate(loaded, samples, noise_power=1e-6)
    np.testing.assert_allclose(found.aod_deg, azimuth, atol=0.02)


def test_a_measured_sphere_is_turned_without_resampling(saved, export):
    cos, sin = (f(np.radians(export.phi))[..., None] for f in (np.cos, np.sin))
    values = (export.e_theta * cos - export.e_phi * sin).reshape(-1, 12)
    values = values * np.exp(2j * np.pi * np.random.default_rng(1).random((len(values), 1)))
    arrays = {"theta_deg": export.theta.ravel(), "phi_deg": export.phi.ravel(), "response": values}
    angles = np.column_stack([arrays["phi_deg"], 90 - arrays["theta_deg"]])
    keys = {"boresight": "z", "azimuth": (-20, 20), "elevation": (-20, 20)}
    table = pilotbeam.Table(saved(arrays, "a.npz"), **keys)
    azimuth, elevation = np.random.default_rng(0).uniform(-20, 20, (2, 50))
    expected = truth(azimuth, elevation)
    for end in (table, pilotbeam.Table(angles=angles, responses=values, **keys)):
        found = end._antennas.response(*np.radians([azimuth, elevation]))[:, 0]
        sizes = np.linalg.norm(found, axis=1) * np.linalg.norm(expected, axis=1)
        assert np.all(abs(np.vecdot(found, expected)) > 0.9999 * sizes)


def test_directions_from_the_raw_fields_of_a_real_export(public_data):
    folder = public_data / "hfss-ffd"
    tx = pilotbeam.Table(folder / "exportelement.txt", boresight="z", azimuth=(-45, 45))
    beams = pilotbeam.design(pilotbeam.Scenario(tx=tx, beams=4, snr_db=30))
    # The horizon is the cut through φ = 90° and 270°, in which Eφ is the wanted polarisation.
    raw = [np.loadtxt(folder / f"exportelement_{n}.ffd", skiprows=4) for n in range(1, 5)]
    e_phi = np.stack([rows[:, 2] + 1j * rows[:, 3] for rows in raw], -1).reshape(31, 37, 4)
    azimuth = np.concatenate([np.arange(0, 43, 6), -np.arange(0, 43, 6)])
    phases = 2 * np.pi * 3.5e9 / solver.LIGHT * np.outer(np.sin(np.radians(azimuth)), range(4))
    responses = np.vstack([e_phi[:8, 9], e_phi[:8, 27]]) * np.exp(0.04285j * phases)
    found = pilotbeam.estimate(beams, (responses @ beams.weights)[:, None], noise_power=1e-6)
    np.testing.assert_allclose(found.aod_deg, azimuth, atol=0.01)


def hfss_2024(folder, exports, form, watts):
    """The elements' files, driven with these powers, and their list as XML or as PyAEDT's JSON."""
    inner = folder / "Design1" / "element_pattern" if form == "xml" else folder
    inner.mkdir(exist_ok=True, parents=True)
    elements, sources = {}, ""
    for n, place in enumerate(PLACES):
        name, place = f"exportfield_{n}.ffd", [f"{x:.9f}" for x in place]
        (inner / name).write_text(solver.ffd([driven(e, watts[n]) for e in exports], n))
        powers = {"24000000000.0": 1.0, "28000000000.0": watts[n]}
        elements[f"A[{n}]1:1"] = {"file_name": name, "location": place, "incident_power": powers}
        sources += (
            f'<Source name="A[{n}]"><Filename> {name} </Filename>'
            "<PortLocation>0.05,-0.06,0.01 </PortLocation><ReferenceLocation>"
            f'{",".join(place)}</ReferenceLocation><PowerInfo><Power Freq="2.8e+10">'
            f"<IncidentPower>{watts[n]}</IncidentPower><AcceptedPower>0.009</AcceptedPower>"
            "<RadiatedPower>0.008</RadiatedPower></Power></PowerInfo></Source>"
        )
    file = folder / ("Design1.xml" if form == "xml" else "pyaedt_antenna_metadata.json")
    xml = f"<Metadata>\n  <ElementPatterns>{sources}</ElementPatterns></Metadata>"
    file.write_text(
        xml if form == "xml" else json.dumps({"variation": "", "element_pattern": elements})
    )
    return file, inner / "*.ffd"


def driven(export, watts):
    export = copy.copy(export)
    export.e_theta, export.e_phi = export.e_theta * watts**0.5, export.e_phi * watts**0.5
    return export


@pytest.mark.parametrize("form", ["json", "xml"])
def test_the_lists_of_hfss_2024_give_positions_and_powers(tmp_path, local, form):
    listed, pattern = hfss_2024(tmp_path, local[1:], form, [0.01, 0.04, 1.0] * 4)
    if form == "xml":  # Another design's fields have the same names.
        (other := tmp_path / "Design0").mkdir()
        (other / "exportfield_0.ffd").write_text("")
    for files in (listed, pattern):
        assert_true(read_responses(files, **AHEAD))
    listed.write_text(listed.read_text()[:-30])
    with pytest.raises(InputError, match="not a complete HFSS list"):
        read_responses(pattern, **AHEAD)


def test_cst_sources_are_scaled_to_one_stimulated_power(tmp_path, export):
    def write(n, stated=None):
        watts = [0.5, 2][n % 2]
        return solver.ffs([driven(export, watts)], n).replace("\n5e-01", f"\n{stated or watts}")

    assert_true(read_responses(files := each(tmp_path, "{}.ffs", write), **AHEAD))
    (tmp_path / "3.ffs").write_text(write(2, stated=-1))
    with pytest.warns(FileWarning, match=r"does not say what power drove 3\.ffs"):
        read_responses(files, **AHEAD)


def test_cst_may_name_the_component_before_its_part(saved):
    folder = Path(__file__).parent / "exports" / "cst-ludwig"
    with pytest.warns(FileWarning, match="directivity, which leaves out each element's efficiency"):
        found = read_responses(folder / "*.txt")
    steps = found.responses[:, 1:] / found.responses[:, :-1]
    expected = np.exp(1j * np.pi * np.sin(np.radians(found.angles[:, 0])))
    np.testing.assert_allclose(steps, np.column_stack([expected] * 2), atol=1e-3)
    with pytest.raises(InputError, match=r'component "Alpha\(Abs\)"'):
        read_responses(saved((folder / "port1.txt").read_text().replace("Horiz", "Alpha")))
