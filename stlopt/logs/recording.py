"""From a log's columns to what is judged: even samples, or a zero-order hold of uneven ones."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from stlopt.errors import OptionError, SignalError, suggest
from stlopt.logs import timeline
from stlopt.logs.timeline import UNITS, Instants, Place
from stlopt.model.plans.method import check_number
from stlopt.model.problem import Problem
from stlopt.semantics.signal import Signal
from stlopt.spec.expr import Array
from stlopt.spec.syntax.parser import SECONDS

NONE = "none"
LATE_START = "Judging starts at"
MAX_RESAMPLED = 10**8  # samples
DROPOUT = 5  # times the step that nine in ten of a signal's steps stay within


@dataclass(frozen=True, kw_only=True)
class Reading:
    """What settles an ambiguous file. Each is found from the file when left out."""

    time: str | None = None  # the time column, or "none"
    time_unit: str | None = None
    dt: float | None = None  # the period, in place of a time column
    resample: float | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    by: str | Sequence[str] | None = None  # the columns that tell series apart, or "none"
    columns: str | Sequence[str] | None = None  # the names, in place of a header
    continuous: bool = False  # even if the samples are even
    hex: str | Sequence[str] | None = None  # the columns that are hexadecimal, or "none"

    def __post_init__(self) -> None:
        for name in ("dt", "resample"):
            if getattr(self, name) is not None:
                check_number(name, getattr(self, name), 0, strictly=True)
        if self.decimal not in (None, ".", ","):
            raise OptionError(f"decimal must be '.' or ',', not {self.decimal!r}")
        if self.delimiter is not None and (len(self.delimiter) != 1 or self.delimiter in '"\n\r'):
            raise OptionError(f"delimiter must be one character, not {self.delimiter!r}")
        if self.dt and self.time not in (None, NONE):
            raise OptionError("give either dt or a time column, not both")
        if self.time_unit is not None and self.time_unit not in (*UNITS, *timeline.FORMS):
            hint = suggest(str(self.time_unit), [*SECONDS, "days", *timeline.FORMS], "Units")
            raise OptionError(f"unknown time unit {self.time_unit!r}. {hint}")
        if self.time_unit and not self.reads_time:
            raise OptionError("a time unit needs a time column; leave out dt, or time none")
        if len(set(self.names)) < len(self.names) or not all([*self.names, *self.series]):
            raise OptionError("columns and by take distinct names, as in t,x,y")
        if self.continuous and self.resample:
            raise OptionError("give either continuous or resample, not both")

    @property
    def names(self) -> list[str]:
        return _listed("columns", self.columns)

    @property
    def series(self) -> dict[str, str | None]:
        """Each column in `by`, with the value that picks one series, as in car=a."""
        parts = (each.partition("=") for each in _listed("by", self.by) if self.checks_series)
        return {name.strip(): value.strip() if sign else None for name, sign, value in parts}

    @property
    def checks_series(self) -> bool:
        return _listed("by", self.by) != [NONE]

    @property
    def hexadecimal(self) -> list[str]:
        return _listed("hex", self.hex)

    @property
    def reads_time(self) -> bool:
        return not self.dt and self.time != NONE


def _listed(option: str, names: object) -> list[str]:
    names = names.split(",") if isinstance(names, str) else () if names is None else names
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise OptionError(f"{option} must be names, as in 'a,b' or ['a', 'b'], not {names!r:.60}")
    return [name.strip() for name in names]


@dataclass(frozen=True, eq=False)
class Recording:
    """Samples `dt` apart, if that is known, or else each held from one of the `instants`."""

    signal: Signal
    dt: float | None = None
    start: float = 0.0  # the time of the first sample
    notes: list[str] = field(default_factory=list)
    problem: Problem | None = None  # the one that a solution carries
    instants: Instants | None = None
    unit_assumed: bool = False  # nothing said that the times are seconds
    original: "Recording | None" = None  # the log as it was before resampling
    grid: float | None = None  # the period of rows that are even, but for their gaps
    dense: bool = False  # it was given as a function of time, even if its samples are even
    continuous: bool = False  # the user asks for continuous time

    def zero_order_hold(self) -> "Recording":
        """Even samples as values that are each held until the next."""
        assert self.dt
        times = self.dt * np.arange(count := self.signal.samples)
        tick = timeline.resolution(max(times[-1], self.dt), 0)
        [keys], rows = timeline.keys([times], tick)
        # An input has no last sample, and keeps the one before.
        columns = {n: np.append(v, v[-1:])[:count] for n, v in self.signal.items()}
        return replace(
            self, signal=Signal(columns, count), dt=None, instants=Instants(keys, rows, tick)
        )


@dataclass(frozen=True, eq=False)
class Track:
    """A time column and the signals that it dates. NaN stands for a gap."""

    name: str | None  # None in a log without times
    times: Array
    unit: str | None  # if the log or the user states it
    columns: Mapping[str, Array]
    place: Place
    long: bool = False  # each row has one signal, and rows with one time are one sample


def untimed(signal: Signal, how: Reading) -> Recording:
    """A log that is read without a time column."""
    if not how.resample:
        return Recording(signal, how.dt)
    if not how.dt:
        raise SignalError("resampling needs times: name their column with --time, or give --dt")
    return timed([Track("", how.dt * np.arange(signal.samples), "s", signal, str)], how)


def timed(tracks: Sequence[Track], how: Reading) -> Recording:
    """The tracks' signals on one time axis."""
    scales = [UNITS[track.unit or "s"] for track in tracks]
    tracks = [_merged(_in_order(t)) if t.long else _in_order(t) for t in tracks]
    noise = max(
        float(np.spacing(abs(track.times[[0, -1]]).max())) * scale
        for track, scale in zip(tracks, scales, strict=True)
    )
    # The start is taken off in the clock's own unit, which keeps the digits of a large count.
    first, unit = min(
        ((float(track.times[0]), scale) for track, scale in zip(tracks, scales, strict=True)),
        key=math.prod,
    )
    with np.errstate(over="ignore"):
        tracks = [
            replace(track, times=(track.times - first * (unit / scale)) * scale)
            for track, scale in zip(tracks, scales, strict=True)
        ]
    times, longest = tracks[0].times, max(tracks, key=lambda track: track.times[-1])
    if not math.isfinite(span := longest.times[-1]) or (span == 0 and len(times) > 1):
        raise SignalError(f"{longest.place(1)}: {timeline.NOT_INCREASING}")

    columns = {name: values for track in tracks for name, values in track.columns.items()}
    assumed = not all(track.unit for track in tracks)
    log = Recording(Signal(columns, len(times)), start=first * unit, unit_assumed=assumed)
    shared = all(np.array_equal(track.times, times) for track in tracks[1:])
    dt = timeline.period(times, noise) if shared else None
    whole = shared and not any(np.isnan(values).any() for values in columns.values())
    if whole and (dt or len(times) == 1) and not how.resample:
        return replace(log, dt=dt)
    uneven = _zero_order_hold(log, tracks, timeline.resolution(span, noise))
    if how.resample:
        return _resampled(uneven, tracks, uneven.start - log.start, how.resample)
    return replace(uneven, grid=dt)


def _in_order(track: Track) -> Track:
    """The rows that have a time, sorted. Topics may interleave, but no signal may go back."""
    if (track.times[1:] >= track.times[:-1]).all() and not np.isnan(track.times[0]):
        return track
    dated = ~np.isnan(track.times)
    if not dated.any():
        raise SignalError(f"{track.place(0)}: the time is missing")
    for filled in [~np.isnan(values) for values in track.columns.values()] or [dated]:
        own = np.flatnonzero(filled)
        if (back := np.diff(track.times[own]) < 0).any():
            raise SignalError(f"{track.place(own[back.argmax() + 1])}: {timeline.NOT_INCREASING}")
    rows = np.argsort(track.times, kind="stable")[: dated.sum()]
    columns = {name: values[rows] for name, values in track.columns.items()}
    return Track(track.name, track.times[rows], track.unit, columns, lambda i: track.place(rows[i]))


def _merged(track: Track) -> Track:
    """One row for the rows that share a time, or more where one signal has several."""
    instants, ticks = np.unique(track.times, return_inverse=True)
    own = {name: ~np.isnan(values) for name, values in track.columns.items()}
    (every, *keys), rows = timeline.keys(
        [np.arange(len(instants)), *(ticks[o] for o in own.values())], 1
    )
    merged = np.unique(np.concatenate([every, *keys]))
    columns = {name: np.full(len(merged), np.nan) for name in own}
    for (name, filled), at in zip(own.items(), keys, strict=True):
        columns[name][np.searchsorted(merged, at)] = track.columns[name][filled]
    return replace(track, times=instants[merged // rows], columns=columns)


def _zero_order_hold(log: Recording, tracks: Sequence[Track], tick: float) -> Recording:
    """A row for each change, from the first at which every signal has a value."""
    keys, rows = timeline.keys([track.times for track in tracks], tick)
    merged = keys[0] if len(keys) == 1 else np.unique(np.concatenate(keys))
    end = float(merged[-1] // rows * tick)
    series, notes = {}, []
    for track, own in zip(tracks, keys, strict=True):
        for name, values in track.columns.items():
            filled = ~np.isnan(values)
            if not filled.any():
                raise SignalError(f"the column {name!r} has no values")
            series[name] = (own, values) if filled.all() else (own[filled], values[filled])
            notes += _dropouts(name, np.append(track.times[filled], end), log.start)
    first = max((own[0] for own, _ in series.values()), default=merged[0])
    start = log.start + float(first // rows * tick)
    if first > merged[0]:
        late = " and ".join(name for name, (own, _) in series.items() if own[0] == first)
        notes.insert(0, f"{LATE_START} {start:.14g} s, with the first value of {late}.")
        merged = merged[merged >= first]
    columns = {
        name: values if own is merged else values[np.searchsorted(own, merged, "right") - 1]
        for name, (own, values) in series.items()
    }
    # Rows of the first instant that come too early are taken to repeat the first that is kept.
    merged = merged - first // rows * rows
    merged[0] = 0
    signal, instants = Signal(columns, len(merged)), Instants(merged, rows, tick)
    return replace(log, signal=signal, start=start, notes=notes, instants=instants)


def _dropouts(name: str, times: Array, start: float) -> list[str]:
    """A warning if a signal is held much longer than is usual for it. `times` end with the log."""
    steps = np.diff(times)
    own = steps[:-1][steps[:-1] > 0]
    if len(own) < 2:
        return []
    usual = float(np.quantile(own, 0.9, method="lower"))
    if not (count := int((steps > DROPOUT * usual).sum())):
        return []
    more = f" It has {count - 1} more such gap{'s' * (count > 2)}." if count > 1 else ""
    return [
        f"Dropout: {name} has no sample for {steps.max():.6g} s after "
        f"{start + times[steps.argmax()]:.14g} s, though most of its steps take at most "
        f"{usual:.6g} s. Its last value is held.{more}"
    ]


def _resampled(uneven: Recording, tracks: Sequence[Track], first: float, dt: float) -> Recording:
    """A sample every `dt` from `first`. Whole numbers, which may be modes, are not interpolated."""
    if not (steps := (max(track.times[-1] for track in tracks) - first) / dt) < MAX_RESAMPLED:
        raise SignalError(f"a period of {dt:g} s gives more than {MAX_RESAMPLED:,} samples")
    grid, columns = first + dt * np.arange(math.floor(steps + 1e-6) + 1), {}
    for track in tracks:
        for name, column in track.columns.items():
            times, values = (each[~np.isnan(column)] for each in (track.times, column))
            before = (np.searchsorted(times, grid + 1e-6 * dt, side="right") - 1).clip(0)
            kept = (abs(times[before] - grid) <= 1e-6 * dt) | (values == values.round()).all()
            between = np.interp(grid, times, values)
            columns[name] = np.where(kept | ~np.isfinite(between), values[before], between)
    return replace(uneven, signal=Signal(columns, len(grid)), dt=dt, instants=None, original=uneven)
