"""A scenario from its TOML file."""

import re
import tomllib
from pathlib import Path
from typing import Any

from pilotbeam._errors import InputError
from pilotbeam._readers import read_text
from pilotbeam._scenario.scenario import Scenario
from pilotbeam._types import PathLike


def load_scenario(path: PathLike) -> Scenario:
    """Read a TOML scenario. The files it names are relative to it."""
    return Scenario(**scenario_keys(path))


def scenario_keys(path: PathLike) -> dict[str, Any]:
    """The keys of a scenario file, not yet validated, with its file names resolved."""
    path = Path(path)
    if path.suffix.lower() == ".npz":
        raise InputError(f"{path} is a saved design or an array, not a scenario. Give a TOML file.")
    quoted = r"""(?:"[^"\n]*"|'[^'\n]*')"""
    file_names = rf"\b(?:file|combiner)\s*=\s*(?:{quoted}|\[(?:[\s,]*{quoted})+)"
    try:
        keys = tomllib.loads(re.sub(file_names, _with_forward_slashes, read_text(path)))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}. Correct that line.") from None
    rx = keys.get("rx")
    sections: list[Any] = [*keys.values(), isinstance(rx, dict) and rx.get("hardware")]
    for section in sections:
        for key in section.keys() & {"file", "combiner"} if isinstance(section, dict) else ():
            section[key] = _beside(path, section[key])
    return keys


def _beside(scenario: Path, names: Any) -> Any:
    if isinstance(names, list):
        return [_beside(scenario, name) for name in names]
    return scenario.parent / names if isinstance(names, str) else names


def _with_forward_slashes(match: re.Match[str]) -> str:
    """In "data\\table.csv" TOML would read a tab, where a folder on Windows was meant."""
    return re.sub(
        r"(?<=[\"'])\\{4}|\\\\|\\(?!u00)", lambda m: "//" if len(m[0]) == 4 else "/", match[0]
    )
