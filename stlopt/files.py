"""Reading text as people save it, and writing files whole or not at all."""

import codecs
import hashlib
import json
import math
import os
import re
import secrets
import shutil
import sys
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from stlopt import code_pages
from stlopt.errors import FileError

PathLike: TypeAlias = str | os.PathLike[str]

MARKS = (  # longest first, since UTF-32's mark begins with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
SHOWN = 24  # bytes of a line that are quoted in each code page


def read_bytes(path: PathLike, limit: int) -> bytes:
    """The contents of a file, or of standard input for "-", up to `limit` bytes."""
    try:
        if str(path) == "-":
            data = sys.stdin.buffer.read(limit + 1)
        elif Path(path).is_file() and Path(path).stat().st_size > limit:
            data = None
        else:
            with open(path, "rb") as file:
                data = file.read() if Path(path).is_file() else file.read(limit + 1)
    except (OSError, ValueError) as error:
        raise FileError(f"cannot read it: {getattr(error, 'strerror', None) or error}") from None
    if data is None or len(data) > limit:
        raise FileError(f"the file is larger than the limit of {limit // 2**20:,} MiB")
    return data


def decode(data: bytes, encoding: str | None = None, names: Collection[str] = ()) -> str:
    """Text with "\\n" line ends.

    Bytes that are not Unicode are read in the code page that spells `names`, or that the file
    declares, and otherwise as Windows-1252.
    """
    encoding = encoding or _unicode_encoding(data) or code_pages.spelling(data, names)
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise _unknown_encoding(encoding) from None
    except UnicodeError as error:
        if encoding:
            raise FileError(f"the file is not valid {encoding}: {error}") from None
        page = code_pages.declared(data) or ("utf-8" if _mostly_utf8(data) else code_pages.WESTERN)
        text = data.decode(page, errors="replace")
    if "\0" in text.rstrip("\0"):
        raise FileError("this is not a text file; save it as plain text")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").rstrip("\x1a\0")


def stream_encoding(start: bytes, encoding: str | None, names: Collection[str]) -> str:
    """As `decode` would choose, from the `start` of a stream."""
    try:
        "".encode(encoding or "utf-8")
    except LookupError:
        raise _unknown_encoding(encoding) from None
    return encoding or _unicode_encoding(start) or code_pages.spelling(start, names) or "utf-8"


def _unknown_encoding(name: str | None) -> FileError:
    return FileError(f"unknown encoding {name!r}; try utf-8, cp1250 or cp1251")


def check_code_page(data: bytes) -> None:
    """Refuse bytes that `decode`, with no names to go by, would turn into the wrong letters."""
    if _unicode_encoding(data) or code_pages.declared(data):
        return
    try:
        data.decode()
    except UnicodeDecodeError as error:
        number = len(data[: error.start + 1].splitlines())
    else:
        return
    pages = code_pages.rivals(data)
    if _mostly_utf8(data):
        in_comments = not re.search("(?m)^[^#\n]*\ufffd", data.decode(errors="replace"))
        if in_comments and code_pages.DOUBLE_BYTE.keys().isdisjoint(pages):
            return
    elif not pages and not code_pages.is_garbled(data):
        return
    word = max(re.findall(rb"[A-Za-z]*[\x80-\xff][@-\xff]*", data), key=len)[:SHOWN]
    readings = ", ".join(f"{word.decode(page, 'ignore')!r} in {page}" for page in pages)
    raise FileError(
        f"line {number} is not UTF-8, and the file does not name its encoding"
        + (f" (it holds {readings})" if pages else "")
        + "; save it as UTF-8, or name the code page in a first line such as "
        f"'# coding: {pages[0] if pages else code_pages.WESTERN}'"
    )


def _mostly_utf8(data: bytes) -> bool:
    """Whether only a few bytes stray. Code-page text is seldom valid UTF-8 by chance."""
    text = data.decode(errors="replace")
    return len(text) - len(text.encode("ascii", errors="ignore")) >= 2 * text.count("\ufffd")


def _unicode_encoding(data: bytes) -> str | None:
    for mark, encoding in MARKS:
        if data.startswith(mark):
            return encoding
    # Unmarked UTF-16 shows itself by the zero half of each Latin character.
    even, odd = data[:400:2], data[1:400:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0):
        return "utf-16-be"
    return None


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """A temporary path that takes the place of `path` only if the block succeeds."""
    target = Path(os.path.realpath(path))
    temporary = target.with_name(f".{target.stem[:80]}.{secrets.token_hex(4)}{target.suffix}")
    try:
        if Path(path).exists() and not Path(path).is_file():  # a device or pipe is never replaced
            yield Path(path)
            return
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield temporary
            with open(temporary, "rb+") as file:
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, temporary)
            os.replace(temporary, target)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise FileError(f"{path}: cannot write it: {error.strerror or error}") from None


def check_writable(path: PathLike, *, folder: bool = False) -> None:
    """Refuse, before any long work, a path that cannot be written."""
    target = Path(path).absolute()
    try:
        existing = next(place for place in (target, *target.parents) if place.exists())
    except OSError as error:
        raise FileError(f"{path}: cannot write it: {error.strerror}") from None
    if existing.is_dir() != (folder or existing != target):
        kind = "folder" if existing.is_dir() else "file"
        raise FileError(f"{path}: cannot write it: {existing} is a {kind}")
    if not os.access(existing, os.W_OK):
        raise FileError(f"{path}: cannot write it: permission denied")


def write_text(path: PathLike, text: str) -> None:
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="\n")


def to_json(value: Any, indent: int | None = None) -> str:
    """Strict JSON. A number that is not finite becomes null."""
    return json.dumps(_plain(value), indent=indent, allow_nan=False)


def digest(value: Any) -> str:
    """A short hash of anything that JSON can hold."""
    return hashlib.sha256(to_json(value).encode()).hexdigest()[:16]


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, str | int) else repr(value)
