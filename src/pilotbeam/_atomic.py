"""Replace a file in one step, so that a failure never damages the earlier one."""

import errno
import io
import itertools
import os
import secrets
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from pilotbeam._errors import InputError
from pilotbeam._types import PathLike

PICTURE_SUFFIXES = (".png", ".pdf", ".svg", ".jpg")


def check_destination(path: PathLike, suffixes: tuple[str, ...] = ()) -> Path:
    """Refuse a path that cannot be written, before any work is spent on its contents."""
    path = Path(path)
    with _writing(path), suppress(FileNotFoundError, NotADirectoryError):
        mode = path.stat().st_mode  # fails for a name that is too long, or a loop of links
        if not path.is_file():
            kind = "a folder" if path.is_dir() else "a device or a pipe"
            raise InputError(f"Cannot write {path}: it is {kind}. Name a file.")
        # Renaming over a file ignores its permissions, and the superuser may write anything.
        if not (mode & 0o222 and os.access(path, os.W_OK)):
            raise InputError(
                f"Cannot write {path}: it is read-only. Make it writable, or choose another name."
            )
    if suffixes and path.suffix.lower() not in suffixes:
        raise InputError(f"Cannot write {path}: end its name with {' or '.join(suffixes)}.")
    if not path.parent.is_dir():
        raise InputError(f"Cannot write {path}: there is no folder {path.parent}. Create it first.")
    return path


@contextmanager
def replacing(path: PathLike) -> Iterator[BinaryIO]:
    """Yield a binary file that takes the place of `path` when the block ends without an error.

    It is in memory, because other libraries' writers lose or garble the errors of a full disk.
    """
    target = check_destination(path).resolve()
    contents = io.BytesIO()
    yield contents
    with _writing(path):
        _store(contents.getbuffer(), target, like=target)


def back_up(path: Path) -> Path:
    """Copy `name.csv` to the first of `name.1.csv`, `name.2.csv`, … that is free."""
    names = (_numbered(path, number) for number in itertools.count(1))
    backup = next(name for name in names if not os.path.lexists(name))
    with _writing(backup):
        _store(memoryview(path.read_bytes()), backup, like=path)
    return backup


def append(path: Path, data: bytes) -> None:
    with _writing(path), path.open("ab") as file:
        file.write(data)


def _numbered(path: Path, number: int) -> Path:
    stem, ending = path.stem, f".{number}{path.suffix}"
    longest_name_bytes = 255
    while len(os.fsencode(stem + ending)) > longest_name_bytes:
        stem = stem[:-1]
    return path.with_name(stem + ending)


def _store(data: memoryview, target: Path, like: Path) -> None:
    """Write a draft beside `target`, with the owner and permissions of any `like`, and rename it.

    A draft is locked for as long as its writer lives, so one that is not was left by a killed save.
    """
    for draft in target.parent.glob(f".pilotbeam-{'[0-9a-f]' * 12}.part"):
        with suppress(OSError):
            _remove_if_abandoned(draft)
    earlier = like.stat() if like.exists() else None
    mode = 0o600 if earlier else 0o666
    draft = target.with_name(f".pilotbeam-{secrets.token_hex(6)}.part")
    try:
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            with suppress(OSError):  # Some file systems have no locks, and keep their drafts.
                _lock(file, writing=True)
            if not draft.exists():  # Another save took it for abandoned before it was locked.
                return _store(data, target, like)
            if earlier:
                # Each is refused to some users or by some file systems, which is no reason to fail.
                for owner in [(-1, earlier.st_gid), (earlier.st_uid, -1)] * hasattr(os, "chown"):
                    with suppress(OSError):
                        os.chown(draft, *owner)
                with suppress(OSError):
                    shutil.copystat(like, draft)  # on Linux, with the access control list
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
            if sys.platform == "win32":  # It cannot rename an open file.
                file.close()
            draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def _remove_if_abandoned(draft: Path) -> None:
    if sys.platform == "win32":
        draft.unlink()  # fails while its writer has it open
    elif draft.is_file():
        with draft.open("rb") as file:
            _lock(file, writing=False)
            draft.unlink()


def _lock(file: BinaryIO, *, writing: bool) -> None:
    """Wait for a writer's lock, or else raise `OSError` if a writer holds it."""
    if sys.platform != "win32":
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX if writing else fcntl.LOCK_SH | fcntl.LOCK_NB)


@contextmanager
def _writing(path: PathLike) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        reason = error.strerror or error
        remedy = "Choose another name or place"
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            remedy = "Free some space or raise the limit. What was saved before is kept"
        raise InputError(f"Cannot write {path}: {reason}. {remedy}.") from error
