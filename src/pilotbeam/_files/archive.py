"""The saved design: an .npz file of plain arrays. Its entries are listed in docs/files.md."""

import json
from typing import Any, get_args

import numpy as np

from pilotbeam._atomic import replacing
from pilotbeam._bounds.scores import Scores
from pilotbeam._convex.budget import Budget
from pilotbeam._convex.certificate import Certificate, most_information
from pilotbeam._design.design import Design, Status, certified
from pilotbeam._design.diagnosis import check_aliases
from pilotbeam._design.evaluation import Evaluation, checked_weights, evaluate
from pilotbeam._design.hardware_limit import hardware_proof
from pilotbeam._errors import InfeasibleError, InputError
from pilotbeam._readers import read_arrays
from pilotbeam._scenario import Link, Scenario
from pilotbeam._threads import single_threaded
from pilotbeam._types import Complex, PathLike

# A design that states no key of version 3 is saved as version 2, which more releases open.
FORMAT_VERSION = 3

# The status of weights that were scored or rounded, not designed. They have no certificate.
_EVALUATED = "evaluated"
# Nominal seconds for the limit of phase shifters, which version 1 does not hold.
_PROOF_SECONDS = 1.0


def convention(*, conjugated: bool) -> str:
    """The sentences that tell the reader of a file how to apply its weights."""
    how = "Apply the weights as they are: the field is response^T w, with no conjugate."
    if conjugated:
        how = "The weights are conjugated, for tools whose field is w^H response."
    return (
        f"{how} Rows are elements and columns are beams. An element at position p, in wavelengths, "
        "has the response exp(+j 2 pi p.u) toward the unit vector u."
    )


def save_design(beams: Design, path: PathLike) -> None:
    """Write the weights, the scenario with any measured table, and the certificate."""
    if not isinstance(beams, Design):
        raise InputError("beams: only the result of design(...) can be saved. Use export(...).")
    with replacing(path) as file:
        np.savez(file, **archive_entries(beams))


def archive_entries(beams: Evaluation) -> dict[str, Any]:
    keys = beams.scenario._standalone()
    entries: dict[str, Any] = {
        "format_version": FORMAT_VERSION if beams.scenario._states_later_keys() else 2,
        "weights": beams.weights,
        "convention": convention(conjugated=False),
        "status": _EVALUATED,
        "bound_deg": beams.bound_deg,
        "backoff_db": beams.backoff_db,
    }
    if beams.selected is not None:
        entries |= {"selected": beams.selected, "selected_names": np.array(beams.selected_names)}
    receiver = {"rx_weights": beams.rx_weights, "rx_selected": beams.rx_selected}
    entries |= {name: value for name, value in receiver.items() if value is not None}
    for name, section in _with_arrays(keys).items():
        for key, value in list(section.items()):
            if isinstance(value, np.ndarray):
                entries[f"{name}.{key}"] = section.pop(key)
    entries["scenario"] = json.dumps(keys)
    if isinstance(beams, Design):
        for name in ("status", "lower_bound_deg", "hardware_bound_deg"):
            entries[name] = getattr(beams, name)
        entries |= _proof_entries(beams.certificate, "")
        if beams.hardware_certificate is not beams.certificate:
            entries |= _proof_entries(beams.hardware_certificate, "hardware.")
    return entries


def _with_arrays(keys: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """The sections of a scenario's keys that may hold arrays, by their dotted names."""
    sections = {name: keys.get(name) for name in ("tx", "rx", "hardware")}
    sections["rx.hardware"] = (sections["rx"] or {}).get("hardware")
    return {name: section for name, section in sections.items() if section is not None}


def _proof_entries(certificate: Certificate, prefix: str) -> dict[str, Any]:
    entries = {}
    for kind, points in certificate.points.items():
        entries[f"{prefix}points.{kind}"] = points
        entries[f"{prefix}multipliers.{kind}"] = certificate.multipliers[kind]
    if certificate.element_multipliers is not None:
        entries[f"{prefix}element_multipliers"] = certificate.element_multipliers
    if certificate.receiver is not None:
        entries |= _proof_entries(certificate.receiver, f"{prefix}receiver.")
    return entries


def load_design(path: PathLike) -> Design | Any:
    """Read a saved design. Its figures and its limits are recomputed, not taken on trust.

    Weights that were exported as .npz after rounding or scoring come back as an `Evaluation`.
    """
    entries = read_arrays(path)
    version = entries.get("format_version")
    if version is None:
        raise InputError(
            f"{path} is not a saved design: it has no format_version. Make one with "
            "`pilotbeam design -o`, or from bare weights with `pilotbeam evaluate -o`."
        )
    try:
        if int(version) <= FORMAT_VERSION:
            with single_threaded():
                return _restored(entries)
    except (LookupError, TypeError, ValueError, AttributeError, InfeasibleError) as error:
        cause = f"it has no {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise InputError(f"{path} is damaged ({cause}). Design the beams again.") from None
    raise InputError(
        f"{path} has format version {version}, and this pilotbeam reads up to version "
        f"{FORMAT_VERSION}. Upgrade pilotbeam to open it."
    )


def _restored(entries: dict[str, Any]) -> Evaluation:
    def under(prefix: str) -> dict[str, Any]:
        return {k.removeprefix(prefix): v for k, v in entries.items() if k.startswith(prefix)}

    def proof(prefix: str) -> Certificate | None:
        if not (points := under(f"{prefix}points.")):
            return None
        prices, receiver = entries.get(f"{prefix}element_multipliers"), proof(f"{prefix}receiver.")
        return Certificate(points, under(f"{prefix}multipliers."), prices, receiver)

    def unit(name: str, end: Link) -> Complex:
        stored, scaled = entries[name], checked_weights(entries[name], end)
        return stored if np.allclose(scaled, stored, rtol=1e-12, atol=0) else scaled

    keys = json.loads(str(entries["scenario"]))
    for name, section in _with_arrays(keys).items():
        # Dotted names belong to inner sections, and like the multipliers, to the hardware's proof.
        arrays = under(f"{name}.")
        section |= {k: v for k, v in arrays.items() if "." not in k and k != "element_multipliers"}
    link = Link(Scenario(**keys)).as_asked()
    weights = unit("weights", link)
    link = link.hearing(unit("rx_weights", link.mirror) if link.scenario._swept else None)
    stored: Any = str(entries["status"])
    if stored == _EVALUATED:
        return evaluate(link.scenario, weights, link.rx_weights)
    certificate = proof("")
    if certificate is None or link.scenario._swept != (certificate.receiver is not None):
        raise KeyError("certificate")
    ending: Status = stored if stored in get_args(Status) and stored != "optimal" else "feasible"
    information = most_information(certificate, link)
    scores = Scores(link, weights)
    own = proof("hardware.") or certificate
    if own is certificate and int(entries["format_version"]) == 1:
        own = hardware_proof(scores, certificate, Budget(_PROOF_SECONDS))
    return certified(scores, certificate, information, own, ending, check_aliases(link))
