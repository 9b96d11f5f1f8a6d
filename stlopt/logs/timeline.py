"""Time columns: recognizing them and their unit, and finding the period or the ticks."""

import math
import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TypeAlias

import numpy as np

from stlopt.errors import SignalError
from stlopt.logs.cells import MOMENT
from stlopt.logs.clocks.calendar_numbers import PACKED, SEXAGESIMAL
from stlopt.spec.expr import Array
from stlopt.spec.syntax.parser import SECONDS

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
FORMS = (*PACKED, *SEXAGESIMAL)
STEMS = (
    *("timestamp", "time stamp", "time_stamp", "datetime", "date time", "date/time", "time"),
    *("zeit", "elapsed", "seconds", "date", "t", "x_value"),  # the last is LabVIEW's
)
NAME = re.compile(rf"({'|'.join(STEMS)})(?:[ _/]+|\s*(?=[(\[])|$)(.*)")
GLUED = re.compile(r"(time(?:stamp)?)([mun]s)")  # ArduPilot's TimeUS
COPY = re.compile(r"(?<=[^\W\d_]{2})[._ ]?\d+$|(?<=[t)\]])[._]\d+$")  # time2, and pandas' t.1
OWN_CLOCK = r"(t|time|timestamp)[\W_]+{0}|{0}[\W_]+(t|time|timestamp)"
DURATION = re.compile(rf"(.*\d)\s*({'|'.join(UNITS)})")
JITTER = 0.01  # of a period: how far a sample may lie from an even grid
EPOCHS = {"ns": 1e17, "us": 1e14, "ms": 1e11}  # seconds since 1970 stay far below these
ROS_TIME = "%time (ns)"
FINEST = 1e-12  # of a log's length: closer times differ only by a solver's rounding
MOST_ROWS = 10**6  # at one instant, which keeps every key within 64 bits
NOT_INCREASING = (
    "time does not increase; sort the rows if they are one series, or give --time none if this "
    "column is not time"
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
    def quartiles(self) -> tuple[float, float]:
        """The seconds between rows that a quarter of the steps stay within, and that half do."""
        if not (steps := np.diff(self.keys // self.rows)).any():
            return 0.0, 0.0
        short, usual = np.quantile(steps[steps > 0], [0.25, 0.5], method="lower") * self.tick
        return float(short), float(usual)


def time_column(names: Collection[str]) -> str | None:
    """The column that is called time, t, timestamp or the like, with or without a unit."""
    found = {name: STEMS.index(stem) for name in names if (stem := _stem(name))}
    return min(found, key=found.__getitem__, default=None)


def _stem(name: str) -> str | None:
    folded = name.casefold().lstrip("%#_ ")
    match = NAME.fullmatch(folded) or GLUED.fullmatch(folded)
    if not match or (match[2] and match[2].strip("()[] ") not in (*UNITS, *FORMS, "utc")):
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


def is_axis(name: str) -> bool:
    """Whether this is how an oscilloscope heads the column that may be time."""
    return name.casefold() in ("x", "x-axis", "source", "")


def unit_of(label: str) -> str | None:
    """The unit that a column's `label` ends in."""
    words = re.findall(r"[^\W\d_]+", GLUED.sub(r"\1 \2", label.casefold()))
    return words[-1] if len(words) > 1 and words[-1] in (*UNITS, *FORMS) else None


def is_worded(cell: str) -> bool:
    """Whether a time is a date, a time of day or a number with its unit, such as 0.5 sec."""
    return bool(MOMENT.fullmatch(cell) or DURATION.fullmatch(cell))


def period(times: Array, noise: float) -> float | None:
    """The even spacing of `times`, as the simplest number that their rounding allows, or None.

    `noise` is the error that floating point has left in them.
    """
    if len(times) < 2 or not ((steps := np.diff(times)) > 0).all():
        return None
    mean = float(times[-1] - times[0]) / len(steps)
    errors = np.linspace(times[0], times[-1], len(times))
    errors -= times  # in place, since a million fresh floats take longer than the arithmetic
    off = float(max(errors.max(), -errors.min()))
    if off > JITTER * mean + noise:
        # Times that were printed with few digits, such as 0.033 and 0.067, are even all the same.
        digit = 10.0 ** math.floor(math.log10(mean / 10))
        if off >= 0.99 * digit or not np.allclose(steps / digit, (steps / digit).round(), 0, 1e-3):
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
    if (rows := 1 + max(int(each.max(initial=0)) for each in places)) > MOST_ROWS:
        raise SignalError(f"more than {MOST_ROWS:,} rows have the same time; give --time none")
    return [each * rows + place for each, place in zip(ticks, places, strict=True)], rows
