"""Benchmark rows as JSON Lines: appended one at a time, so that a kill loses no finished row."""

import json
import logging
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, TypeAlias

from stlopt.errors import FileError, ProblemError, located
from stlopt.files import PathLike, decode, read_bytes, to_json
from stlopt.io.document import check_format

Row: TypeAlias = dict[str, Any]

FORMAT = 1
MAX_ROW_BYTES = 2**31
OPENING = '{"format": '
UNLOCKED = (
    "{path}: cannot lock it ({cause}), so the sweep runs unlocked. "
    "Start no other sweep on this file meanwhile."
)
NUMBER = int | float
KINDS: dict[str, Any] = {
    **dict.fromkeys(("key", "problem", "hash", "label", "setup", "status"), str),
    **dict.fromkeys(("family", "solver", "stopped", "message"), str | None),
    **dict.fromkeys(("scale", "objective", "bound", "gap"), NUMBER | None),
    **dict.fromkeys(("seconds", "first_seconds"), NUMBER | None),
    **dict.fromkeys(("robustness", "size", "hardware"), dict),
    **{"seed": int, "time_limit": NUMBER, "satisfied": bool},
}


def read_rows(path: PathLike) -> list[Row]:
    """The rows of a benchmark file, without a last one that was only half written."""
    with located(path):
        return _parse(decode(read_bytes(path, MAX_ROW_BYTES)))[0]


@contextmanager
def appending(path: PathLike) -> Iterator[tuple[list[Row], Callable[[Row], None]]]:
    """The rows so far, and a function that adds one. The file is locked, if it can be."""

    def append(row: Row) -> None:
        with _writing(path):
            file.write(to_json(row).encode() + b"\n")
            file.flush()
            os.fsync(file.fileno())

    with _writing(path):
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        Path(path).touch()
    with _writing(path), open(path, "ab") as file:
        with located(path):
            if cause := _lock(file):
                logging.getLogger(__name__).warning(UNLOCKED.format(path=path, cause=cause))
            data = read_bytes(path, MAX_ROW_BYTES)
            if b"\0" in data.rstrip(b"\0"):
                raise FileError("rows can be added only to a UTF-8 file; save it as that")
            rows, torn = _parse(decode(data))
        if torn:
            file.truncate(data.rstrip().rfind(b"\n") + 1)
        else:
            file.truncate(len(data := data.rstrip(b"\0")))
            file.write(b"\n" if data and not data.endswith(b"\n") else b"")
        yield rows, append


def _parse(text: str) -> tuple[list[Row], bool]:
    """The rows, each key once, and whether the last line is a row that was cut short."""
    rows: dict[str, Row] = {}
    lines = text.rstrip().split("\n")
    for number, line in enumerate(lines, 1):
        if not line.strip():
            continue
        with located(f"line {number}"):
            try:
                row = json.loads(line)
            except (ValueError, RecursionError):
                unclosed = line.count("{") > line.count("}") or not text.endswith("\n")
                if number == len(lines) and unclosed and OPENING.startswith(line[: len(OPENING)]):
                    return list(rows.values()), True
                raise ProblemError("not a benchmark row; mend or delete the line") from None
            _check(row)
        rows.setdefault(row["key"], row)
    return list(rows.values()), False


def _check(row: Any) -> None:
    if not isinstance(row, dict):
        raise ProblemError("not a benchmark row, which is a JSON object")
    check_format(row, FORMAT)
    for key, kind in KINDS.items():
        if key not in row or not isinstance(row[key], kind):
            raise ProblemError(f"not a benchmark row: {key!r} is missing or of the wrong kind")
    if not isinstance(row.get("parameters", {}), dict):
        raise ProblemError("not a benchmark row: 'parameters' is of the wrong kind")
    for key in ("stages", "progress", "plans"):
        if not (
            isinstance(got := row.get(key, []), list) and all(isinstance(i, dict) for i in got)
        ):
            raise ProblemError(f"not a benchmark row: {key!r} is of the wrong kind")
    if not isinstance(row.get("options", {}), dict):
        raise ProblemError("not a benchmark row: 'options' is of the wrong kind")
    counts = [*row["robustness"].values(), *row["size"].values()]
    counts += [row.get("build_seconds")]
    counts += [value for plan in row.get("plans", []) for value in plan.values()]
    timed = row["seconds"] is not None or row["status"] in ("refused", "crash")
    timed = timed and all(plan.get("seconds") is not None for plan in row.get("plans", []))
    if not (timed and all(isinstance(count, NUMBER | None) for count in counts)):
        raise ProblemError("not a benchmark row: its scores, size and seconds must be numbers")


def _lock(file: BinaryIO) -> str | None:
    """Lock the file, or say why no sweep can: some network file systems have no locks."""
    if sys.platform == "win32":
        return "Windows has no flock"
    import fcntl

    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise FileError("another sweep is writing to it") from None
    except OSError as error:
        return error.strerror or str(error)
    return None


@contextmanager
def _writing(path: PathLike) -> Iterator[None]:
    try:
        yield
    except FileError:
        raise
    except OSError as error:
        raise FileError(f"{path}: cannot write it: {error.strerror or error}") from None


def own_score(row: Row) -> str | None:
    """The built-in score that the row's `objective` and `bound` are by. Older rows do not say."""
    if "score" in row:
        return row["score"]
    named = row.get("options", {}).get("score", row.get("method"))
    return named if named in row["robustness"] else "traditional"
