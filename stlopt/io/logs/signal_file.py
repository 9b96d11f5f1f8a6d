"""Recorded signals: CSV and TSV, .npz, a saved solution, or any mapping or data frame."""

import io
import os
import zipfile
import zlib
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from stlopt.errors import FileError, OptionError, SignalError, located
from stlopt.io import solution_file
from stlopt.io.files import decode, read_bytes
from stlopt.io.logs import timeline
from stlopt.io.logs.delimited import Delimited
from stlopt.io.logs.layout import Layout, tidy
from stlopt.io.logs.recording import NO_TIME, Reading, Recording, Track, timed, untimed
from stlopt.model.solution import Solution
from stlopt.semantics.signal import Signal, column_names, match_name, numbers
from stlopt.spec.expr import Array

MAX_SIGNAL_BYTES = 2**31


def read_signal(source: Any, names: Collection[str], how: Reading) -> Recording:
    """The signals called `names`, from a path or from data in memory."""
    return open_log(source, names, how)(names)


def open_log(
    source: Any, wanted: Collection[str], how: Reading
) -> Callable[[Collection[str]], Recording]:
    """Read `source` once, and return a function that takes any of the `wanted` signals from it."""
    if not isinstance(source, str | os.PathLike):
        return partial(
            _from_solution if isinstance(source, Solution) else _from_mapping, source, how
        )
    take: Callable[[Collection[str]], Recording]
    with located(place := "standard input" if source == "-" else source):
        data = read_bytes(source, MAX_SIGNAL_BYTES)
        if data.startswith(b"PK\x03\x04"):
            take = partial(_from_mapping, _arrays(data), how)
        else:
            text = decode(data, how.encoding, [tidy(name) for name in (*wanted, how.time or "")])
            del data
            if text[:100].lstrip().startswith("{"):
                take = partial(_from_solution, solution_file.from_text(text), how)
            else:
                take = partial(_from_text, Delimited(text, wanted, how.delimiter, how.decimal), how)

    def placed(names: Collection[str]) -> Recording:
        with located(place):
            return take(names)

    return placed


def find_columns(layout: Layout, names: Collection[str]) -> dict[str, str]:
    """The column of a text file that each name stands for."""
    known = dict.fromkeys(name for name in layout.names if name)
    sources = {n: match_name(layout.unmarked(tidy(n)), known, "Columns") for n in sorted(names)}
    for source in sources.values():
        if layout.names.count(source) > 1:
            raise SignalError(f"two columns are named {source!r}; rename one")
    return sources


def find_clock(layout: Layout, how: Reading) -> str | None:
    """A text file's time column: the one named so, or a first column of timestamps."""
    known = [name for name in dict.fromkeys(layout.names) if name]
    clock = _clock(known, replace(how, time=how.time and layout.unmarked(tidy(how.time))))
    stamped = layout.sample and timeline.is_worded(layout.sample[0][0].strip())
    return layout.names[0] if clock is None and how.reads_time and stamped else clock


def clock_label(layout: Layout, place: int) -> str:
    """A time column's name, followed by any unit that the file gives it."""
    if timeline.is_ros(layout.mark + layout.names[place], layout.names):
        return timeline.ROS_TIME
    return " ".join([layout.names[place], *layout.units[place : place + 1]])


def _from_text(file: Delimited, how: Reading, names: Collection[str]) -> Recording:
    sources, main = find_columns(file.layout, names), find_clock(file.layout, how)
    known = [name for name in file.names if name or name == main]
    clocks = timeline.clocks(known, main, sources.values()) if how.reads_time else {}
    worded = [name for name in clocks if timeline.is_worded(file.first_cell(name))]
    columns = file.read({*sources.values(), *clocks}, worded)
    labels = {name: clock_label(file.layout, file.names.index(name)) for name in clocks}

    def place(column: str, index: int) -> str:
        return f"{file.place(index)}, column {column!r}"

    if len(known) <= 2 or not clocks:  # so an empty cell cannot be another topic's row
        for name, values in columns.items():
            if name not in worded and (empty := np.isnan(values)).any():
                raise SignalError(
                    f"{place(name, int(empty.argmax()))}: a gap; fill it in, or delete the row"
                )
    if clocks:
        log = timed(_tracks(columns, sources, clocks, labels, how, place), how)
    else:
        count = len(next(iter(columns.values()))) if columns else file.count()
        log = untimed(Signal({n: columns[source] for n, source in sources.items()}, count), how)
    return replace(log, notes=file.notes + log.notes)


def _from_mapping(data: Any, how: Reading, names: Collection[str]) -> Recording:
    _refuse_text_options(how)
    known = column_names(data)
    sources = {name: match_name(name, known) for name in sorted(names)}
    used, main = list(sources.values()), _clock(known, how)
    clocks = timeline.clocks(known, main, used) if how.reads_time else {}
    read = _numbers_or_gaps if clocks and len(known) > 2 else numbers
    columns = {name: read(data[name], name) for name in used if name not in clocks}
    if how.reads_time and not clocks and {each.shape[1:] for each in columns.values()} == {(2,)}:
        return timed([_pairs(name, columns[source]) for name, source in sources.items()], how)
    for name in clocks:
        times = np.asarray(data[name])
        worded = times.ndim == 1 and times.size and times.dtype.kind in "mMOUS"
        columns[name] = times if worded else read(data[name], name)
    groups = [[clock, *dated] for clock, dated in clocks.items()] or [used or known[:1]]
    for group in groups:
        shapes = {name: np.shape(columns.get(name, data[name])) for name in group}
        if len(kinds := set(shapes.values())) != 1 or len(shape := kinds.pop()) != 1 or 0 in shape:
            listed = ", ".join(f"{n} is {each}" for n, each in shapes.items()) or "there are none"
            raise SignalError(f"the signals must be single series of one length, but {listed}")
    if not clocks:
        return untimed(Signal({n: columns[source] for n, source in sources.items()}, shape[0]), how)
    labels = {name: timeline.ROS_TIME if timeline.is_ros(name, known) else name for name in clocks}
    return timed(_tracks(columns, sources, clocks, labels, how, "{!r}, step {}".format), how)


def _numbers_or_gaps(values: Any, name: str) -> Array:
    """As `numbers`, but NaN stays: it is how a data frame holds an empty cell."""
    if not (gaps := _gaps(values)).any():
        return numbers(values, name)
    return np.where(gaps, np.nan, numbers(np.where(gaps, 0, values), name))


def _gaps(values: Any) -> Array:
    """Where `values` are NaN, None or masked. What is no array is for `numbers` to refuse."""
    try:
        cells = np.asarray(values)
        gaps = (cells != cells) | np.ma.getmask(values)
        return gaps | np.equal(cells, np.array(None)) if cells.dtype == object else gaps
    except (TypeError, ValueError):
        return np.array(False)


def _pairs(name: str, pairs: Array) -> Track:
    """A signal that is given as (time, value) pairs."""
    if not len(pairs):
        raise SignalError(f"{name!r} has no samples")
    place = partial("{!r}, pair {}".format, name)
    return Track(name, pairs[:, 0], None, {name: pairs[:, 1]}, place)


def _tracks(
    columns: dict[str, Array],
    sources: Mapping[str, str],
    clocks: Mapping[str, Sequence[str]],
    labels: Mapping[str, str],
    how: Reading,
    place: Callable[[str, int], str],
) -> list[Track]:
    tracks, origin = [], None
    for clock, dated in clocks.items():
        times, at = columns[clock], partial(place, clock)
        if times.dtype == float:
            unit = timeline.unit_of(labels[clock], np.fmin.reduce(times))
        elif how.time_unit:
            raise OptionError(f"{clock!r} holds times with their own unit; leave out --time-unit")
        else:
            origin, unit = times[0] if origin is None else origin, "s"
            if times.dtype.kind in "mM":
                times = (times - origin) / np.timedelta64(1, "s")
            else:
                cells = np.where(_gaps(times), "", times.astype(str))
                times = timeline.from_words(cells, str(origin).strip(), at)
        found = columns | {clock: times}
        signals = {name: found[source] for name, source in sources.items() if source in dated}
        if signals or not np.isnan(times).all():
            tracks.append(Track(clock, times, unit, signals, at))
    return tracks


def _from_solution(solution: Solution, how: Reading, names: Collection[str]) -> Recording:
    _refuse_text_options(how)
    if how.resample or how.time_unit or how.time not in (None, NO_TIME):
        raise OptionError("a solution is evenly sampled, and takes neither time nor resample")
    whole = solution.signal
    sources = {name: match_name(name, whole.keys()) for name in sorted(names)}
    late = frozenset(name for name, source in sources.items() if source in whole.late)
    columns = {name: numbers(whole[source], source) for name, source in sources.items()}
    dt = how.dt or solution.problem.system.dt
    return Recording(Signal(columns, whole.samples, late), dt, problem=solution.problem)


def _clock(known: Collection[str], how: Reading) -> str | None:
    if not how.reads_time:
        return None
    if how.time is None:
        return timeline.time_column(known)
    with located("time"):
        return match_name(how.time, known, "Columns")


def _refuse_text_options(how: Reading) -> None:
    for option in ("delimiter", "decimal", "encoding"):
        if getattr(how, option):
            raise OptionError(f"{option} applies only to CSV and TSV files")


def _arrays(data: bytes) -> Mapping[str, Array]:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = archive.infolist()
            if not all(member.filename.endswith(".npy") for member in members):
                raise FileError("this is a workbook or an archive; save the sheet as CSV")
            if sum(member.file_size for member in members) > MAX_SIGNAL_BYTES:
                raise FileError(f"unpacked, it is past the limit of {MAX_SIGNAL_BYTES >> 20:,} MiB")
            return {m.filename.removesuffix(".npy"): _array(archive.read(m)) for m in members}
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError) as error:
        raise FileError(f"not a readable .npz file: {error}") from None


def _array(data: bytes) -> Any:
    """An array that would need unpickling is never loaded. It is an error only if it is used."""
    try:
        return np.load(io.BytesIO(data), allow_pickle=False)
    except (ValueError, MemoryError):
        return "damaged, or Python objects"
