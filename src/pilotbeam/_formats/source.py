"""Find files by their names, open them within the size limits, tell their kind, and decode text."""

import codecs
import glob
import os
import re
import zipfile
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Literal

from pilotbeam._errors import InputError
from pilotbeam._formats import foreign
from pilotbeam._formats.account import FileError
from pilotbeam._limits import MAX_ELEMENTS, MAX_FILE_BYTES, MAX_FILE_VALUES
from pilotbeam._types import PathLike

Kind = Literal[
    "text", "json", "xlsx", "npy", "npz", "mat", "hdf5", "raw",
    "ffd", "hfss elements", "ffs", "cst", "ffe", "qd",
]  # fmt: skip

SPECIAL_TEXTS: dict[Kind, tuple[str, str]] = {
    "ffd": (
        "an HFSS far field",
        r"(\s*([-+.\de]+[ \t,;]+){2}\d+[ \t]*\n){2}\s*"
        r"(Frequenc|([-+.\de]+[ \t,;]+){3}[-+.\de]+[ \t]*\n)",
    ),
    "hfss elements": (
        "an HFSS list of elements",
        r'\s*Source\s*Name\s+File\s*Name|\s*[{<](?s:.*)("element_pattern"\s*:|<ElementPatterns)',
    ),
    "ffs": ("a CST far field", r"\s*//\s*CST Farfield Source"),
    "cst": ("a CST far field", r"\s*[\w.]+\s*\[deg\.\]\s+[\w.]+\s*\[deg\.\]\s+Abs\("),
    "ffe": ("a FEKO far field", r"(\s*(##|\*\*).*\n)*?\s*##\s*File Type:\s*Far\s*field"),
    "qd": (
        "a Q-D trace",
        r"(\s*0[ \t]*\n)*+\s*(?:[1-9]\d*[ \t]*\n"
        r"\s*([\d.]+e-\d+|0\.0{4}\d+)([ \t]*,|[ \t]*\n\s*-\d))",
    ),
}
"""Text that is not a table: what it is, and how it starts."""

MAX_SLOW_VALUES = MAX_FILE_VALUES // 5
"""The limit for JSON and workbooks, where each value costs several times the time and memory."""

_START_BYTES = 1 << 14
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")
Files = PathLike | Sequence[PathLike]


@contextmanager
def naming(name: PathLike) -> Iterator[None]:
    """Name a file, or a set of them, in any error from the block."""
    try:
        yield
    except FileError as error:
        what = foreign.described(foreign.SUFFIXES, Path(name).suffix.lower()[1:])
        reason = f"by its name it is {what}" if what and Path(name).is_file() else error
        raise InputError(f"Cannot read {name}: {reason}.") from None
    except OSError as error:
        raise InputError(f"Cannot read {name}: {error.strerror or error}.") from error


@contextmanager
def reading(path: PathLike) -> Iterator[Path]:
    """Check that `path` is a file of readable size, and name it in any error from the block."""
    file = Path(path)
    with naming(file):
        if file.is_dir():
            raise FileError("it is a folder. Name a file")
        if not file.exists():
            raise FileError("there is no such file. Check its name and folder")
        if not file.is_file():
            raise FileError("it is a pipe or a device. Save the data to a file first")
        check_size(size=file.stat().st_size)
        yield file


@contextmanager
def unpacking(what: str) -> Iterator[None]:
    """Report a failure of another library's parser, whatever it raises, as a damaged file."""
    try:
        yield
    except (FileError, PermissionError):
        raise
    except Exception as error:
        raise damaged(what) from error


def damaged(what: str) -> FileError:
    return FileError(f"it is truncated, damaged or not {what}. Save or copy it again")


def check_size(*, size: int = 0, values: int = 0, limit: int = MAX_FILE_VALUES) -> None:
    """Refuse contents of `size` bytes, or with so many `values`, before they are loaded."""
    if values > limit:
        raise FileError(
            f"it holds {values:,} values, and the limit is {limit:,}. Keep only the part you need"
        )
    if size > MAX_FILE_BYTES:
        raise FileError(
            f"its contents take {size / 2**20:,.0f} MiB, and the limit is "
            f"{MAX_FILE_BYTES / 2**20:,.0f} MiB. Keep only the part you need"
        )


def kind_of(file: Path) -> Kind:
    """The file's format, by its contents where they show it and otherwise by its name."""
    with file.open("rb") as stream:
        start = stream.read(_START_BYTES)
    if not start:
        raise FileError("it is empty. Save or copy it again")
    suffix, text = file.suffix.lower(), _start_of_text(start)
    is_hfss_list = "<ElementPatterns" in (text or "")
    if (what := foreign.described(foreign.SIGNATURES, start)) and not is_hfss_list:
        raise FileError(f"it is {what}")
    if start.startswith(b"\x93NUMPY"):
        return "npy"
    if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _kind_of_archive(file)
    if start.startswith((b"MATLAB 7.3", b"\x89HDF")) or start[512:516] == b"\x89HDF":
        return "hdf5"
    misnamed = text is not None and "\n" in text
    if start[124:128] in (b"\x00\x01IM", b"\x01\x00MI") or (suffix == ".mat" and not misnamed):
        return "mat"
    if suffix in (".npy", ".npz", ".xlsx") and not misnamed:
        raise damaged(f"an {suffix} file")
    if text is None:
        raw = (".bin", ".c64", ".cf32", ".cfile", ".fc32", ".iq", ".raw", ".sigmf-data", ".dat")
        return "raw" if suffix in raw else "text"
    for kind, (_, pattern) in SPECIAL_TEXTS.items():
        if re.match(pattern, text, re.IGNORECASE) or (kind, suffix) == ("ffs", ".ffs"):
            return kind
    opens_object = re.match(r'\W*\{\s*"', text) and "#" not in text[:4]
    return "json" if suffix in (".json", ".jsonl") or opens_object else "text"


def _start_of_text(start: bytes) -> str | None:
    """The first bytes of a file as text, or None if they are binary."""
    text = start.decode(_wide_encoding(start) or "latin-1", errors="replace")
    # Latin letters and digits fill a table, and chance gives few of them.
    if _CONTROL.search(text) or 2 * sum(map(str.isascii, text)) < len(text):
        return None
    text = re.sub("Â?\xa0", " ", text.removeprefix("ï»¿").lstrip("\ufeff"))
    return re.sub(r"\r\n?", "\n", text)


def _kind_of_archive(file: Path) -> Kind:
    with unpacking("a complete .npz or .xlsx file"), zipfile.ZipFile(file) as archive:
        members = archive.infolist()
    names = [member.filename for member in members]
    if what := foreign.described(foreign.MEMBERS, *names):
        raise FileError(f"it is {what}")
    check_size(size=sum(member.file_size for member in members))
    if any(name.startswith("xl/") for name in names):
        return "xlsx"
    if all(name.endswith(".npy") for name in names):
        return "npz"
    raise FileError("it is a ZIP archive, but neither .npz nor .xlsx. Unpack it first")


def read_text(path: PathLike) -> str:
    """The text of a UTF-8, UTF-16, UTF-32 or Windows-1252 file, with lines ending in `\\n`."""
    with reading(path) as file:
        return text_of(file)


def text_of(file: Path) -> str:
    wide = _wide_encoding(data := file.read_bytes())
    try:
        text = data.decode(wide or "utf-8")
    except UnicodeDecodeError:
        if wide:
            raise damaged("a text file") from None
        # Digits, signs and separators are the same in every code page; only titles can differ.
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    text = text.lstrip("\ufeff").rstrip("\x1a")
    if "\0" in text or _CONTROL.search(text[:4096]):
        raise FileError("it is not a text file. Check that it is the file you meant")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def _wide_encoding(data: bytes) -> str | None:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # Without a mark, UTF-16 shows in the zero byte beside each Latin character.
    even, odd = data[0:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) > 4 * min(even, odd) + min(len(data), 400) // 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def files_of(names: Files) -> list[Path]:
    """The files of a list in its order, and those of a pattern in natural order: 2 before 10."""
    files = [file for name in _listed(names) for file in _matches(name)]
    if len(files) > MAX_ELEMENTS:
        raise InputError(
            f"Cannot read {title_of(names)}: these are {len(files):,} files, and the limit is "
            f"{MAX_ELEMENTS:,}. Name only those of one array."
        )
    if twice := [file for file, count in Counter(files).items() if count > 1]:
        raise InputError(f"{twice[0]} is named twice. Name each file once.")
    return files


def title_of(names: Files) -> str:
    """What messages call the files: a short path, or the first and last of a list."""
    listed = _listed(names)
    first = listed[0]
    first = first.relative_to(Path.cwd()) if first.is_relative_to(Path.cwd()) else first
    return str(first) if len(listed) == 1 else f"{first} to {listed[-1].name}"


def _listed(names: Files) -> list[Path]:
    return [Path(names)] if isinstance(names, str | os.PathLike) else list(map(Path, names))


def _matches(name: Path) -> list[Path]:
    if not re.search(r"[*?\[]", str(name)) or name.exists():
        return [name]
    # CST puts brackets in its names, so they are taken literally first.
    for pattern in (str(name).replace("[", "[[]"), str(name)):
        found = map(Path, glob.glob(pattern, recursive=True))  # noqa: PTH207
        if files := [file for file in found if file.is_file() and not file.name.startswith("~$")]:
            return sorted(files, key=_natural)
    raise InputError(f"Cannot read {name}: no file has such a name. Check its name and folder.")


def _natural(file: Path) -> list[tuple[str, int]]:
    parts = re.findall(r"(\D*)(\d{0,18})", str(file).lower())
    return [(text, int(digits or -1)) for text, digits in parts]
