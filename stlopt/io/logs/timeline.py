"""Time columns: recognizing them, reading timestamps, and finding or setting the period."""

import math
import re
import warnings
from collections.abc import Callable, Collection
from datetime import UTC, datetime
from typing import TypeAlias

import numpy as np

from stlopt.errors import SignalError
from stlopt.spec.expr import Array
from stlopt.spec.parser import SECONDS

Place: TypeAlias = Callable[[int], str]

UNITS = {
    **SECONDS,
    **dict.fromkeys(("sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("msec", "millis", "milliseconds"), 1e-3),
    **{"μs": 1e-6, "minutes": 60.0, "hr": 3600.0, "hours": 3600.0, "d": 86400.0, "days": 86400.0},
}
STEMS = ("timestamp", "datetime", "date time", "time", "zeit", "elapsed", "seconds", "date", "t")
NAME = re.compile(rf"({'|'.join(STEMS)})(?:[ _/]+|\s*(?=[(\[])|$)(.*)")
DATE = re.compile(r"(\d{1,4})([-/.])(\d\d?)[-/.](\d{1,4})")
NAMED_MONTH = re.compile(r"(?:(\d\d?)[ -](\w{3})\w*|(\w{3})\w* (\d\d?),?)[ -](\d{2,4})(?![\d:])")
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
CLOCK = re.compile(r"(?:(\d+):)?(\d+):(\d\d(?:[.,]\d+)?)\s*([ap]m)?", re.IGNORECASE)
JITTER = 0.01  # of a period: how far a sample may lie from an even grid
EPOCHS = {"ns": 1e17, "us": 1e14, "ms": 1e11}  # seconds since 1970 stay far below these
SERIAL_DAYS = (20_000, 80_000)  # how a spreadsheet stores the years 1954 to 2119
DAY = 86400.0
ROS_TIME = "%time (ns)"
MAX_RESAMPLED = 10**8  # samples


def time_column(names: Collection[str]) -> str | None:
    """The column that is called time, t, timestamp or the like, with or without a unit."""
    found = {}
    for name in names:
        match = NAME.fullmatch(name.casefold().lstrip("%# "))
        plain = match and (not match[2] or match[2].strip("()[] ") in (*UNITS, "utc"))
        if match and plain and not ("T" in name and match[1] == "t" and not match[2]):
            found[name] = STEMS.index(match[1])  # a bare T is more often a temperature
    return min(found, key=found.__getitem__, default=None)


def is_ros(clock: str, names: Collection[str]) -> bool:
    """Whether this is the time that `rostopic echo -p` writes: nanoseconds, even in simulation."""
    return clock == "%time" and any(re.match(r"field\d*(\.|$)", name) for name in names)


def unit_of(label: str, values: Array) -> str:
    """The unit that a column's `label` ends in; else seconds, or finer if it counts from 1970."""
    words = re.findall(r"[^\W\d_]+", label.casefold())
    if len(words) > 1 and words[-1] in UNITS:
        return words[-1]
    if words[:1] in (["date"], ["datetime"]) and SERIAL_DAYS[0] < values[0] < SERIAL_DAYS[1]:
        return "days"
    return next((unit for unit, least in EPOCHS.items() if least < values[0] < 100 * least), "s")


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


def period(times: Array, place: Place, noise: float) -> float | None:
    """The even spacing of `times`, as the simplest number that their rounding allows.

    `noise` is the error that floating point has left in them.
    """
    if len(times) < 2:
        return None
    steps = _increasing(times, place)
    mean = float(times[-1] - times[0]) / len(steps)
    off = float(abs(times - times[0] - mean * np.arange(len(times))).max())
    # Times that were printed with few digits, such as 0.033 and 0.067, are even all the same.
    digit = 10.0 ** math.floor(math.log10(mean / 10))
    rounded = off < 0.99 * digit and np.allclose(steps / digit, (steps / digit).round(), 0, 1e-3)
    if off > JITTER * mean + noise and not rounded:
        usual = float(np.median(steps))
        worst = int(abs(steps - usual).argmax())
        raise SignalError(
            f"{place(worst + 1)}: sampling is uneven: this step takes {steps[worst]:.6g} s, and "
            f"most take {usual:.6g} s; give a period, as in --resample {usual:.6g}"
        )
    doubt = 2 * (off + noise) / len(steps) + 1e-12 * mean
    for digits in range(1, 16):
        for simple in (float(f"{mean:.{digits}g}"), 1 / float(f"{1 / mean:.{digits}g}")):
            if abs(simple - mean) <= doubt:
                return simple
    return mean


def resample(times: Array, values: Array, dt: float, place: Place) -> Array:
    """`values` every `dt` seconds: interpolated, or held if they are all true or false."""
    _increasing(times, place)
    if not (steps := (times[-1] - times[0]) / dt) < MAX_RESAMPLED:
        raise SignalError(f"a period of {dt:g} s gives more than {MAX_RESAMPLED:,} samples")
    grid = times[0] + dt * np.arange(math.floor(steps + 1e-6) + 1)
    before = np.searchsorted(times, grid + 1e-6 * dt, side="right") - 1
    if np.isin(values, (0, 1)).all():
        return values[before]
    on_sample = abs(times[before] - grid) <= 1e-6 * dt
    return np.where(on_sample, values[before], np.interp(grid, times, values))


def _increasing(times: Array, place: Place) -> Array:
    steps = np.diff(times)
    if not (good := (steps > 0) & np.isfinite(steps.cumsum())).all():
        raise SignalError(
            f"{place(int(good.argmin()) + 1)}: time does not increase; sort the rows and remove "
            "repeats, or give --time none if this column is not time"
        )
    return steps


def _moment(text: str, day_first: bool) -> float:
    try:
        seconds = 0.0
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
