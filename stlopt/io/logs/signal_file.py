"""Recorded signals: CSV and TSV, .npz, a saved solution, or any mapping or data frame."""

import io
import os
import zipfile
import zlib
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from stlopt.errors import FileError, OptionError, SignalError, located
from stlopt.io import solution_file
from stlopt.io.files import decode, read_bytes
from stlopt.io.logs import timeline
from stlopt.io.logs.cells import MOMENT
from stlopt.io.logs.delimited import Delimited
from stlopt.io.logs.layout import tidy
from stlopt.model.method import check_number
from stlopt.model.problem import Problem
from stlopt.model.solution import Solution
from stlopt.semantics.signal import Signal, column_names, match_name, numbers
from stlopt.spec.expr import Array

MAX_SIGNAL_BYTES = 2**31
NO_TIME = "none"


@dataclass(frozen=True, kw_only=True)
class Reading:
    """What settles an ambiguous file. Each is found from the file when left out."""

    time: str | None = None  # the time column, or "none"
    dt: float | None = None  # the period, in place of a time column
    resample: float | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        for name in ("dt", "resample"):
            if getattr(self, name) is not None:
                check_number(name, getattr(self, name), 0, strictly=True)
        if self.decimal not in (None, ".", ","):
            raise OptionError(f"decimal must be '.' or ',', not {self.decimal!r}")
        if self.delimiter is not None and (len(self.delimiter) != 1 or self.delimiter in '"\n\r'):
            raise OptionError(f"delimiter must be one character, not {self.delimiter!r}")
        if self.dt and self.time not in (None, NO_TIME):
            raise OptionError("give either dt or a time column, not both")


@dataclass(frozen=True, eq=False)
class Recording:
    signal: Signal
    dt: float | None = None
    start: float = 0.0  # the time of the first sample
    notes: list[str] = field(default_factory=list)
    problem: Problem | None = None  # the one that a solution carries


def read_signal(source: Any, names: Collection[str], how: Reading) -> Recording:
    """The signals called `names`, evenly sampled, from a path or from data in memory."""
    if isinstance(source, Solution):
        return _from_solution(source, names, how)
    if not isinstance(source, str | os.PathLike):
        return _from_mapping(source, names, how)
    with located("standard input" if source == "-" else source):
        data = read_bytes(source, MAX_SIGNAL_BYTES)
        if data.startswith(b"PK\x03\x04"):
            return _from_mapping(_arrays(data), names, how)
        text = decode(data, how.encoding, [tidy(name) for name in (*names, how.time or "")])
        del data
        if text[:100].lstrip().startswith("{"):
            return _from_solution(solution_file.from_text(text), names, how)
        return _from_text(Delimited(text, names, how.delimiter, how.decimal), names, how)


def _from_text(file: Delimited, names: Collection[str], how: Reading) -> Recording:
    known = [name for name in file.layout.names if name]
    unmarked = file.layout.unmarked
    sources = {name: match_name(unmarked(tidy(name)), known, "Columns") for name in sorted(names)}
    clock = _clock(known, replace(how, time=how.time and unmarked(tidy(how.time))))
    if not (clock or how.time or how.dt) and MOMENT.fullmatch(
        file.first_cell(file.layout.names[0])
    ):
        clock = file.layout.names[0]
    timed = [] if clock is None else [clock]
    stamped = [name for name in timed if MOMENT.fullmatch(file.first_cell(name))]
    columns = file.read({*sources.values(), *timed}, stamped)
    times, label = None, clock or ""

    def place(index: int) -> str:
        return f"{file.place(index)}, column {clock!r}"

    if clock is not None:
        if stamped:
            columns[clock], label = timeline.from_timestamps(columns[clock], place), ""
        elif units := file.layout.units[file.layout.names.index(clock) :]:
            label += f" {units[0]}"
        elif timeline.is_ros(file.layout.mark + clock, known):
            label = timeline.ROS_TIME
        times = columns[clock]
    count = len(next(iter(columns.values()))) if columns else file.count()
    signal = Signal({name: columns[source] for name, source in sources.items()}, count)
    return _timed(Recording(signal, notes=file.notes), times, label, how, place)


def _from_mapping(data: Any, names: Collection[str], how: Reading) -> Recording:
    _refuse_text_options(how)
    known = column_names(data)
    sources = {name: match_name(name, known) for name in sorted(names)}
    columns = {name: numbers(data[source], source) for name, source in sources.items()}
    times = None

    def place(index: int) -> str:
        return f"{clock!r}, step {index}"

    if (clock := _clock(known, how)) is not None:
        times = np.asarray(data[clock])
        if times.ndim == 1 and times.size and times.dtype.kind in "mM":
            times = (times - times[0]) / np.timedelta64(1, "s")
        elif times.ndim == 1 and times.size and times.dtype.kind in "OUS":
            times = timeline.from_timestamps(times.astype(str), place)
        times = numbers(times, clock)
    shapes = {name: np.shape(data[name]) for name in [*sources.values(), clock] if name}
    shapes = shapes or {name: np.shape(data[name]) for name in known[:1]}
    if (
        len(distinct := set(shapes.values())) != 1
        or len(shape := distinct.pop()) != 1
        or 0 in shape
    ):
        listed = ", ".join(f"{name} is {each}" for name, each in shapes.items()) or "there are none"
        raise SignalError(f"the signals must be single series of one length, but {listed}")
    label = timeline.ROS_TIME if clock and timeline.is_ros(clock, known) else clock or ""
    return _timed(Recording(Signal(columns, shape[0])), times, label, how, place)


def _from_solution(solution: Solution, names: Collection[str], how: Reading) -> Recording:
    _refuse_text_options(how)
    if how.resample or how.time not in (None, NO_TIME):
        raise OptionError("a solution is evenly sampled, and takes neither time nor resample")
    whole = solution.signal
    sources = {name: match_name(name, whole.keys()) for name in sorted(names)}
    late = frozenset(name for name, source in sources.items() if source in whole.late)
    columns = {name: numbers(whole[source], source) for name, source in sources.items()}
    dt = how.dt or solution.problem.system.dt
    return Recording(Signal(columns, whole.samples, late), dt, problem=solution.problem)


def _clock(known: Collection[str], how: Reading) -> str | None:
    if how.dt or how.time == NO_TIME:
        return None
    if how.time is None:
        return timeline.time_column(known)
    with located("time"):
        return match_name(how.time, known, "Columns")


def _timed(
    recording: Recording, times: Array | None, label: str, how: Reading, place: timeline.Place
) -> Recording:
    signal, noise = recording.signal, 0.0
    if times is None:
        if not how.resample:
            return replace(recording, dt=how.dt)
        if not how.dt:
            raise SignalError("resampling needs times: name their column with --time, or give --dt")
        times = how.dt * np.arange(signal.samples)
    else:
        unit = timeline.unit_of(label, times)
        if unit != "s":
            recording.notes.append(f"The column {label!r} is read as time in {unit}.")
        scale = timeline.UNITS[unit]
        noise = float(np.spacing(abs(times).max())) * scale
        recording = replace(recording, start=float(times[0]) * scale)
        with np.errstate(over="ignore"):
            times = (times - times[0]) * scale
    if not how.resample:
        return replace(recording, dt=timeline.period(times, place, noise))
    columns = {n: timeline.resample(times, v, how.resample, place) for n, v in signal.items()}
    count = len(timeline.resample(times, times, how.resample, place))
    return replace(recording, signal=Signal(columns, count), dt=how.resample)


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
