"""The digests by which a sweep recognises rows that it has already designed.

A digest covers the varied values, the trials, and the scenario keys that differ from their
defaults, with each file's contents in place of its name. A later release may therefore add keys
or change a default, and the same command still finds its rows.
"""

import hashlib
from collections.abc import Mapping
from typing import Any

from pilotbeam._errors import InputError
from pilotbeam._scenario import Scenario
from pilotbeam._scenario.model import Section, fingerprint

FIRST_RELEASE = "1.0.0"

# The first release hashed every key that it had, in this order and with these defaults. This is a
# record of files that exist, so it never changes.
_END = dict.fromkeys(["angle_unit", "phase_unit", "magnitude_unit", "decimal", "variable"]) | {
    "array": None, "azimuth": None, "elevation": 0.0, "rf_chains": None, "combiner": None,
}  # fmt: skip
_IDEAL = _END | {"pattern": "isotropic", "cosine_power": 1.0, "frequency_hz": None}
_UNIFORM = _IDEAL | {"spacing": None, "spacing_m": None, "elements": None}
_FIRST_KEYS: dict[str, Mapping[str, Any]] = {
    "scenario": {
        "objective": "aod", "beams": None, "snr_db": 0.0, "time_limit": 30.0, "recovery": "dft",
        "seed": 0, "tx": None, "rx": None, "ambiguity": {}, "attenuate": [], "null": [],
        "hardware": {}, "track": {},
    },
    "ula": _UNIFORM | {"axis": "y", "unknown": "angle"},
    "uca": _UNIFORM,
    "upa": _UNIFORM,
    "positions": _IDEAL | {"file": None, "positions": None},
    "table": _END | {"file": None, "angles": None, "responses": None},
    "ambiguity": {"max_correlation": "auto", "resolution": None},
    "attenuate": {"azimuth": None, "elevation": None, "db": None},
    "null": {"azimuth": None, "elevation": None},
    "hardware": {"kind": "digital", "phase_bits": None},
    "track": {"interval": 0.01, "search": None, "search_elevation": None},
}  # fmt: skip


def digests(changes: Mapping[str, Any], scenario: Scenario | InputError, trials: int) -> list[str]:
    """A row's digest, and then the key that the first release gave it, if it could have."""
    if isinstance(scenario, InputError):
        return [_digest(sorted(changes.items()), str(scenario), trials)]
    stated = _stated(scenario, scenario._standalone())
    found = [_digest(sorted(changes.items()), fingerprint(stated), trials)]
    try:
        content = fingerprint(_as_first_released(stated, "scenario"))
    except KeyError:
        return found
    return [*found, "r" + _digest(FIRST_RELEASE, changes, content, trials)]


def _stated(value: Any, plain: Any) -> Any:
    """The plain form of a value, less the keys that are at their defaults, in sorted order."""
    if isinstance(value, tuple) and isinstance(plain, list) and len(value) == len(plain):
        return list(map(_stated, value, plain))
    if not isinstance(value, Section):
        return plain
    stated = {key: _stated(getattr(value, key, None), plain[key]) for key in sorted(plain)}
    for key, field in type(value).model_fields.items():
        default = field.get_default(call_default_factory=True)
        if isinstance(default, Section):
            default = _stated(default, default._standalone())
        if key != "array" and fingerprint(stated.get(key)) == fingerprint(default):
            stated.pop(key, None)
    return stated


def _as_first_released(value: Any, section: str) -> Any:
    """Stated keys filled up with the first release's defaults. KeyError if it lacked one."""
    if isinstance(value, list):
        return [_as_first_released(item, section) for item in value]
    if not isinstance(value, dict):
        return value
    defaults = _FIRST_KEYS[value.get("array", section)]
    if newer := value.keys() - defaults.keys():
        raise KeyError(newer)
    return {key: _as_first_released(item, key) for key, item in {**defaults, **value}.items()}


def _digest(*parts: Any) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]
