"""Time columns: recognizing them, reading timestamps, and finding the period or the ticks."""

import math
import re
import warnings
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import pairwise
from typing import TypeAlias

import numpy as np

from stlopt.errors import SignalError
from stlopt.io.logs.cells import MOMENT, number
from stlopt.spec.expr import Array
from stlopt.spec.parser import SECONDS

Place: TypeAlias = Callable[[int], str]

UNITS = {
    **SECONDS,
    **dict.fromkeys(("sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("msec", "millis", "milliseconds"), 1e-3),
    **dict.fromkeys(("μs", "usec", "micros", "microseconds"), 1e-6),
    **dict.fromkeys(("nsec", "nanos", "nanoseconds"), 1e-9),
    **dict.fromkeys(("d", "day", "days"), 86400.0),
    **{"minutes": 60.0, "hr": 3600.0, "hours": 3600.0},
}
STEMS = ("timestamp", "datetime", "date time", "time", "zeit", "elapsed", "seconds", "date", "t")
NAME = re.compile(rf"({'|'.join(STEMS)})(?:[ _/]+|\s*(?=[(\[])|$)(.*)")
GLUED = re.compile(r"(time(?:stamp)?)([mun]s)")  # ArduPilot's TimeUS
COPY = re.compile(r"(?<=[^\W\d_]{2})[._ ]?\d+$|(?<=[t)\]])[._]\d+$")  # time2, and pandas' t.1
OWN_CLOCK = r"(t|time|timestamp)[\W_]+{0}|{0}[\W_]+(t|time|timestamp)"
DURATION = re.compile(rf"(.*\d)\s*({'|'.join(UNITS)})")
DATE = re.compile(r"(\d{1,4})([-/.])(\d\d?)[-/.](\d{1,4})")
NAMED_MONTH = re.compile(r"(?:(\d\d?)[ -](\w{3})\w*|(\w{3})\w* (\d\d?),?)[ -](\d{2,4})(?![\d:])")
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
CLOCK = re.compile(r"(?:(\d+):)?(\d+):(\d\d(?:[.,]\d+)?)\s*([ap]m)?", re.IGNORECASE)
JITTER = 0.01  # of a period: how far a sample may lie from an even grid
EPOCHS = {"ns": 1e17, "us": 1e14, "ms": 1e11}  # seconds since 1970 stay far below these
SERIAL_DAYS = (20_000, 80_000)  # how a spreadsheet stores the years 1954 to 2119
DAY = 86400.0
ROS_TIME = "%time (ns)"
FINEST = 1e-12  # of a log's length: closer times differ only by a solver's rounding
MOST_ROWS = 10**6  # at one instant, which keeps every key within 64 bits
NOT_INCREASING = (
    "time does not increase; sort the rows, or give --time none if this column is not time"
)


@dataclass(frozen=True, eq=False)
class Instants:
    """The times of an uneven log's rows, as whole numbers so that windows end exactly.

    A row's key is `rows` times its count of ticks, plus its place among the rows with that time.
    """

    keys: Array
    rows: int
    tick: float  # seconds

    def seconds(self, keys: Array | int) -> Array:
        """The time from the start. Dividing by a whole number gives 0.3, where 3 * 0.1 does not."""
        ticks = np.asarray(keys) // self.rows
        return ticks / round(1 / self.tick) if self.tick < 1 else ticks * self.tick

    @property
    def usual_step(self) -> float:
        steps = np.diff(self.keys // self.rows)
        return float(np.median(steps[steps > 0])) * self.tick if steps.any() else 0.0


def time_column(names: Collection[str]) -> str | None:
    """The column that is called time, t, timestamp or the like, with or without a unit."""
    found = {name: STEMS.index(stem) for name in names if (stem := _stem(name))}
    return min(found, key=found.__getitem__, default=None)


def _stem(name: str) -> str | None:
    folded = name.casefold().lstrip("%#_ ")
    match = NAME.fullmatch(folded) or GLUED.fullmatch(folded)
    if not match or (match[2] and match[2].strip("()[] ") not in (*UNITS, "utc")):
        return None
    is_temperature = "T" in name and match[1] == "t" and not match[2]  # more often than not
    return None if is_temperature else match[1]


def clocks(known: Sequence[str], main: str | None, used: Collection[str]) -> dict[str, list[str]]:
    """Each time column, with the `used` columns that it dates.

    There are several where `main` is repeated before or after each signal, or where there is no
    `main` and signals have columns such as t_x or x.time.
    """

    def kind(name: str) -> str:
        return _stem(COPY.sub("", name)) or re.sub(r"\.\d+$", "", name)

    if main is not None or (known and _stem(COPY.sub("", known[0]))):
        first = kind(main or known[0])
        places = [place for place, name in enumerate(known) if kind(name) == first]
        cuts = []
        if len(places) > 1 and min(np.diff([*places, len(known)])) > 1:
            cuts = [0, *places[1:], len(known)]
        elif len(places) > 1 and min(np.diff([-1, *places])) > 1:
            cuts = [0, *(place + 1 for place in places)]
        if cuts:
            groups = zip(places, pairwise(cuts), strict=True)
            return {known[at]: [n for n in known[a:b] if n in used] for at, (a, b) in groups}
    if main is not None:
        return {main: list(used)}
    timelike = [name for name in known if re.search(r"(?i)(^|[\W_])t([\W_]|ime|$)", name)]
    found = {
        clock: [name for name in (clock, signal) if name in used]
        for clock in timelike
        for signal in known
        if _bare(signal) in clock
        and re.fullmatch(OWN_CLOCK.format(re.escape(_bare(signal))), _bare(clock), re.IGNORECASE)
    }
    dated = {name for names in found.values() for name in names}
    return found if len(found) > 1 and dated == set(used) else {}


def _bare(name: str) -> str:
    """`name` without a unit in brackets."""
    return re.sub(r"\s*[(\[][^\d()\[\]]*[)\]]$", "", name)


def is_ros(clock: str, names: Collection[str]) -> bool:
    """Whether this is the time that `rostopic echo -p` writes: nanoseconds, even in simulation."""
    return clock == "%time" and any(re.match(r"field\d*(\.|$)", name) for name in names)


def unit_of(label: str, first: float) -> str | None:
    """The unit that a column's `label` ends in, or that shows in a `first` time since 1970."""
    words = re.findall(r"[^\W\d_]+", GLUED.sub(r"\1 \2", label.casefold()))
    if len(words) > 1 and words[-1] in UNITS:
        return words[-1]
    if words[:1] in (["date"], ["datetime"]) and SERIAL_DAYS[0] < first < SERIAL_DAYS[1]:
        return "days"
    return next((unit for unit, least in EPOCHS.items() if least < first < 100 * least), None)


def is_worded(cell: str) -> bool:
    """Whether a time is a date, a time of day or a number with its unit, such as 0.5 sec."""
    return bool(MOMENT.fullmatch(cell) or DURATION.fullmatch(cell))


def from_words(cells: Array, origin: str, place: Place) -> Array:
    """Seconds, counted for timestamps from the one called `origin`. An empty cell is NaN."""
    cells = np.char.strip(cells)
    rows, seconds = np.flatnonzero(cells != ""), np.full(len(cells), np.nan)
    if MOMENT.fullmatch(origin) or not DURATION.fullmatch(origin):
        stamps = np.concatenate([[origin], cells[rows]])
        seconds[rows] = from_timestamps(stamps, lambda index: place(rows[max(index - 1, 0)]))[1:]
        return seconds
    for row, cell in zip(rows.tolist(), cells[rows].tolist(), strict=True):
        found = DURATION.fullmatch(cell)
        value = number(found[1], "," if "," in cell and "." not in cell else ".") if found else None
        if found is None or value is None:
            raise SignalError(f"{place(row)}: {cell!r:.60} is not a time such as {origin!r}")
        seconds[row] = value * UNITS[found[2]]
    return seconds


def from_timestamps(cells: Array, place: Place) -> Array:
    """Seconds since the first of some dates, times of day, or both."""
    if re.match(r"\d{4}-\d\d-\d\d", cells[0]):
        try:
            with warnings.catch_warnings(action="ignore"):  # that it applies each UTC offset
                moments = cells.astype(str).astype("datetime64[ns]")
            if not np.isnat(moments).any():
                return (moments - moments[0]) / np.timedelta64(1, "s")
        except ValueError:
            pass
    readings, faults = [], []
    for day_first in (True, False):
        seconds = np.array([_moment(cell.strip(), day_first) for cell in cells])
        if np.isnan(seconds).any():
            faults.append(int(np.isnan(seconds).argmax()))
        else:
            if CLOCK.fullmatch(cells[0].strip()):  # a time of day starts again at midnight
                seconds[1:] += DAY * np.cumsum(np.diff(seconds) < -DAY / 2)
            readings.append((seconds - seconds[0]).round(6))
    if not readings:
        cell = str(cells[max(faults)])
        raise SignalError(f"{place(max(faults))}: {cell!r:.60} is not a time; or give --time none")
    return min(readings, key=lambda seconds: abs(np.diff(seconds)).sum())  # days, not months, apart


def period(times: Array, noise: float) -> float | None:
    """The even spacing of `times`, as the simplest number that their rounding allows, or None.

    `noise` is the error that floating point has left in them.
    """
    if len(times) < 2 or not ((steps := np.diff(times)) > 0).all():
        return None
    mean = float(times[-1] - times[0]) / len(steps)
    off = float(abs(times - times[0] - mean * np.arange(len(times))).max())
    # Times that were printed with few digits, such as 0.033 and 0.067, are even all the same.
    digit = 10.0 ** math.floor(math.log10(mean / 10))
    rounded = off < 0.99 * digit and np.allclose(steps / digit, (steps / digit).round(), 0, 1e-3)
    if off > JITTER * mean + noise and not rounded:
        return None
    doubt = 2 * (off + noise) / len(steps) + 1e-12 * mean
    for digits in range(1, 16):
        for simple in (float(f"{mean:.{digits}g}"), 1 / float(f"{1 / mean:.{digits}g}")):
            if abs(simple - mean) <= doubt:
                return simple
    return mean


def resolution(span: float, noise: float) -> float:
    """The finest power of ten of a second to which times can be rounded safely."""
    return 10.0 ** math.ceil(math.log10(max(FINEST * span, 2 * noise, 1e-24)))


def keys(columns: Sequence[Array], tick: float) -> tuple[list[Array], int]:
    """The keys of `Instants` for each column of sorted times, and the most rows at one instant."""
    ticks = [np.rint(times / tick).astype(np.int64) for times in columns]
    if all(np.diff(each).all() for each in ticks):
        return ticks, 1
    places = [np.arange(len(each)) - np.searchsorted(each, each) for each in ticks]
    if (rows := 1 + max(int(each.max()) for each in places)) > MOST_ROWS:
        raise SignalError(f"more than {MOST_ROWS:,} rows have the same time; give --time none")
    return [each * rows + place for each, place in zip(ticks, places, strict=True)], rows


def _moment(text: str, day_first: bool) -> float:
    try:
        seconds = 0.0
        if days := re.match(r"(\d+) days?,? ", text):  # how pandas writes a duration
            seconds, text = DAY * int(days[1]), text[days.end() :]
        if named := NAMED_MONTH.match(text):
            day, month = int(named[1] or named[4]), MONTHS.index((named[2] or named[3]).lower()) + 1
            text = f"{day}.{month}.{named[5]}{text[named.end() :]}"
        if date := DATE.match(text):
            first, second, third = int(date[1]), int(date[3]), int(date[4])
            if len(date[1]) == 4:
                year, month, day = first, second, third
            else:
                year = third + 2000 * (third < 100)
                day, month = (first, second) if day_first or date[2] == "." else (second, first)
            seconds = datetime(year, month, day, tzinfo=UTC).timestamp()
            text = text[date.end() :].lstrip("T ,") or "0:00"
        if zone := re.search(r"\s*(?:Z|UTC|([+-])(\d\d):?(\d\d)?)$", text):
            offset = 3600 * int(zone[2] or 0) + 60 * int(zone[3] or 0)
            seconds, text = seconds + (offset if zone[1] == "-" else -offset), text[: zone.start()]
        if not (clock := CLOCK.fullmatch(text)):
            return math.nan
        parts = [float(part.replace(",", ".")) for part in clock.groups()[:3] if part]
        # Spreadsheets write 12:30 for hours and minutes, and 12:30.5 for minutes and seconds.
        hours, minutes, rest = [0, *parts][-3:] if len(clock[3]) > 2 else [*parts, 0][:3]
        if clock[4]:
            hours = hours % 12 + 12 * (clock[4].lower() == "pm")
        return seconds + 3600 * hours + 60 * minutes + rest
    except (ValueError, OverflowError):
        return math.nan
