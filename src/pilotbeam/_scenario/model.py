"""The base of every scenario section: frozen, strict about keys, and clear when it refuses."""

import difflib
import hashlib
import reprlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Literal, get_args, get_origin

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError

from pilotbeam._errors import InputError
from pilotbeam._readers import FileOptions

# Marks a key that is saved only where it is stated. A scenario without it then keeps the digest
# under which its sweeps were saved before the key existed.
LATER = object()


class KeyProblem(InputError):
    """An input error that belongs to one key. Enclosing sections add their names to the key."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(key, problem)
        self.key, self.problem = key, problem

    def __str__(self) -> str:
        return f"{self.key}: {self.problem}" if self.key else self.problem


class Section(BaseModel):
    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True, validate_default=False
    )

    def __init__(self, /, **keys: Any) -> None:
        known = type(self).model_fields
        for key, value in keys.items():
            if key not in known:
                raise KeyProblem(key, f"unknown key. {self._hint(key)}")
            if isinstance(value, str):
                choices = {choice.lower(): choice for choice in _choices(known[key].annotation)}
                keys[key] = choices.get(value.strip().lower(), value)
        try:
            super().__init__(**keys)
        except ValidationError as error:
            raise _key_problem(error, known) from None

    @classmethod
    def _hint(cls, key: str) -> str:
        return suggestion(key, cls.model_fields)

    def _given(self) -> dict[str, Any]:
        """The keys that differ from their defaults, with the values they were validated to."""
        fields = type(self).model_fields
        values = {key: getattr(self, key) for key in fields}
        return {
            key: value
            for key, value in values.items()
            if key == "array" or isinstance(value, np.ndarray) or value != fields[key].default
        }

    def _standalone(self) -> dict[str, Any]:
        """Every key as plain data, with the contents of each file in place of its name."""
        fields, given = type(self).model_fields, self._given()
        kept = [key for key in fields if key in given or LATER not in fields[key].metadata]
        return {key: plain(getattr(self, key)) for key in kept}

    def _states_later_keys(self) -> bool:
        fields = type(self).model_fields
        return any(
            LATER in fields[key].metadata
            or (isinstance(value, Section) and value._states_later_keys())
            for key, value in self._given().items()
        )

    def _fingerprint(self) -> str:
        """A digest of what the section means, wherever and however its files store it."""
        return fingerprint(self._standalone(), in_double_precision=True)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Section) and self._fingerprint() == other._fingerprint()

    def __hash__(self) -> int:
        return hash(self._fingerprint())

    def __repr_args__(self) -> Iterable[tuple[str, Any]]:
        for key, value in self._given().items():
            if key != "array":
                yield key, f"<array {value.shape}>" if isinstance(value, np.ndarray) else value


class FileKeys(Section, FileOptions):
    """The keys of `FileOptions`, checked as those of any section are."""


@contextmanager
def about(key: str) -> Iterator[None]:
    """Attribute the input errors raised in the block to a key."""
    try:
        yield
    except KeyProblem:
        raise
    except InputError as error:
        raise KeyProblem(key, str(error)) from None


def suggestion(word: str, choices: Iterable[str]) -> str:
    choices = list(choices)
    close = difflib.get_close_matches(word.lower(), choices, n=1)
    return f"Did you mean {close[0]}?" if close else f"Use one of {', '.join(choices)}."


def _choices(annotation: Any) -> list[str]:
    """The words that a key may take, which are then understood in any letter case."""
    if get_origin(annotation) is Literal:
        return [choice for choice in get_args(annotation) if isinstance(choice, str)]
    return [choice for part in get_args(annotation) for choice in _choices(part)]


def plain(value: Any) -> Any:
    if isinstance(value, Section):
        return value._standalone()
    return [plain(item) for item in value] if isinstance(value, tuple) else value


def fingerprint(value: Any, *, in_double_precision: bool = False) -> str:
    """A digest of nested plain data. Saved sweeps' keys depend on every byte that it takes."""
    digest = hashlib.sha256()

    def feed(node: Any) -> None:
        if isinstance(node, Mapping | list | tuple):
            for key, item in node.items() if isinstance(node, Mapping) else enumerate(node):
                digest.update(f"/{key}=".encode())
                feed(item)
        elif isinstance(node, np.ndarray):
            kind = np.promote_types(node.dtype, float) if in_double_precision else node.dtype
            digest.update(node.astype(kind, copy=False).tobytes())
        else:
            digest.update(repr(node).encode())

    feed(value)
    return digest.hexdigest()


def _key_problem(error: ValidationError, fields: Mapping[str, Any]) -> KeyProblem:
    """The first of pydantic's complaints, as one sentence about one key."""
    detail = error.errors()[0]
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in detail["loc"])
    cause = detail.get("ctx", {}).get("error")
    if isinstance(cause, KeyProblem):
        return KeyProblem(f"{key}.{cause.key}".strip("."), cause.problem)
    key = key.strip(".")
    if isinstance(cause, InputError):
        return KeyProblem(key, str(cause))
    if detail["type"] == "missing":
        example = fields[key].examples if key in fields else None
        hint = f", such as {key} = {example[0]}" if example else ""
        return KeyProblem(key, f"missing. Add it{hint}.")
    wanted = str(cause) if cause else detail["msg"].replace("Input should be", "Give")
    if detail["type"] in ("model_type", "dict_type"):
        header = f"[[{key.split('[')[0]}]]" if "[" in key else f"[{key}]"
        wanted = f"Give a section of keys: {header} in TOML, a dict in Python"
    elif detail["type"] == "tuple_type":
        wanted = f"Give a list of sections: [[{key}]] in TOML, with double brackets"
    shown = reprlib.repr(detail["input"])
    return KeyProblem(key, f"{shown} is not allowed. {wanted.split(', unable')[0]}.")
