"""What was made of a file: one line on how it was read, a warning for each doubt, or a refusal.

Readers add to the account that is open, however deep they are. When it closes, its listener hears
it: by default Python's `logging` and `warnings`, and in a command the terminal.
"""

import logging
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from inspect import currentframe
from traceback import walk_stack
from typing import Any


class FileWarning(UserWarning):
    """A file was read, but perhaps not as it was meant."""


class FileError(Exception):
    """What is wrong with the file being read, as a clause. `reading` adds the file's name."""


class Listener:
    """Hears how files were read."""

    def read(self, line: str) -> None:
        logging.getLogger("pilotbeam").info(line)

    def warn(self, message: str) -> None:
        warnings.warn(message, FileWarning, stacklevel=_depth_of_the_caller())

    def progress(self, done: int, total: int) -> None:
        """So many of the files of one array have been read."""


class Deaf(Listener):
    """For files that have been reported on already."""

    def read(self, line: str) -> None:
        pass

    def warn(self, message: str) -> None:
        pass


@dataclass
class Account:
    facts: dict[str, str] = field(default_factory=dict)  # by topic
    doubts: dict[str, None] = field(default_factory=dict)
    keys: dict[str, object] = field(default_factory=dict)
    applied: set[str] = field(default_factory=set)
    """The keys that had a say, and as `columns.HEADER` the entries of `columns`."""
    files: list[str] = field(default_factory=list)
    frequencies_hz: set[float] = field(default_factory=set)  # all that they hold
    warnings: list[str] = field(default_factory=list)
    """Once it is closed: its doubts and those of the accounts inside it, as sentences."""


_OPEN: ContextVar[Account | None] = ContextVar("account", default=None)
_LISTENER: ContextVar[Listener | None] = ContextVar("listener", default=None)


def listener() -> Listener:
    return _LISTENER.get() or Listener()


@contextmanager
def listening(hearer: Listener) -> Iterator[None]:
    token = _LISTENER.set(hearer)
    try:
        yield
    finally:
        _LISTENER.reset(token)


@contextmanager
def accounting(name: str | None, keys: Mapping[str, object]) -> Iterator[Account]:
    """Open an account of the file called `name`, or, without a name, of all read in the block.

    `keys` are the user's. The outermost account reports those that no file had a use for.
    """
    outer, account = _OPEN.get(), Account(keys=dict(keys), files=[name] if name else [])
    token = _OPEN.set(account)
    try:
        yield account
    finally:
        _OPEN.reset(token)
    if outer is None and account.files:
        account.doubts |= dict.fromkeys(_idle_keys(account.keys, account.applied))
    if account.facts:
        listener().read(f"Read {name}: {'; '.join(account.facts.values())}.")
    for clause in account.doubts:
        account.warnings.append(f"{' and '.join(account.files)}: {clause}.")
        listener().warn(account.warnings[-1])
    if outer is not None:
        outer.keys |= account.keys
        outer.applied |= account.applied
        outer.frequencies_hz |= account.frequencies_hz
        outer.files += account.files
        outer.warnings += account.warnings


def note(fact: str, *, first: bool = False, topic: str | None = None) -> None:
    """Add to the line on how the file was read. Only the first fact on a `topic` is kept."""
    if (account := _OPEN.get()) and (topic or fact) not in account.facts:
        new = {topic or fact: fact}
        account.facts = new | account.facts if first else account.facts | new


def doubt(clause: str, *, fatal: bool = False) -> None:
    """Warn of something in the file, with the remedy. If it is `fatal`, refuse the file."""
    if fatal:
        raise FileError(clause)
    if account := _OPEN.get():
        account.doubts[clause] = None


def not_used(noun: str, names: Sequence[object], setting: str, most: int = 8) -> None:
    s, are = ("s", "are") if len(names) > 1 else ("", "is")
    doubt(f"the {noun}{s} {listing(names, most)} {are} not used. If that is right, set {setting}")


def given(key: str) -> Any:
    """The user's value of a key that bears on the file, or None."""
    applied(key)
    return (_OPEN.get() or Account()).keys.get(key)


def applied(*keys: str) -> None:
    """Record that these keys bear on the file, whether or not they were given."""
    if account := _OPEN.get():
        account.applied.update(keys)


def offered(frequencies_hz: Iterable[float]) -> None:
    """Record the frequencies from which one was chosen."""
    if account := _OPEN.get():
        account.frequencies_hz.update(frequencies_hz)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def listing(names: Iterable[object], most: int = 8) -> str:
    """The first few names, quoted for a message."""
    quoted = [f'"{str(name)[:80]}"' for name in names]
    return ", ".join(quoted[:most]) + (", …" if len(quoted) > most else "")


def _idle_keys(keys: Mapping[str, object], used: set[str]) -> Iterator[str]:
    for key, value in keys.items():
        if isinstance(value, Mapping):
            for header in value:
                if f"{key}.{header}" not in used:
                    yield f'{key} names "{header}", but it has no such column. Check the spelling'
        elif value is not None and key not in used:
            yield f"{key} has no effect on it. Leave {key} out"


def _depth_of_the_caller() -> int:
    """The `stacklevel` at which a warning points to the line that called the package."""
    names = (frame.f_globals.get("__name__", "") for frame, _ in walk_stack(currentframe()))
    return 1 + max(depth for depth, name in enumerate(names) if name.startswith("pilotbeam."))
