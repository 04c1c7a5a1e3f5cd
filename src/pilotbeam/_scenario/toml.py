"""Scenario files."""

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
    try:
        keys = tomllib.loads(read_text(path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        hint = "Correct that line."
        if any(word in str(error) for word in ("scape", "hex value", "Unicode")):
            hint = "Write file names with forward slashes or in 'single quotes'."
        raise InputError(f"{path} is not valid TOML: {error}. {hint}") from None
    for section in (keys.get("tx"), keys.get("rx")):
        for key in ("file", "combiner"):
            if isinstance(section, dict) and isinstance(section.get(key), str):
                section[key] = path.parent / section[key].translate(_WINDOWS_SEPARATORS)
    return keys


# In "data\table.csv" TOML reads \t as a tab. No file name holds one, so a folder was meant.
_WINDOWS_SEPARATORS = str.maketrans(
    {"\\": "/", "\t": "/t", "\n": "/n", "\r": "/r", "\f": "/f", "\b": "/b"}
)
