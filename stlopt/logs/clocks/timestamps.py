"""Times that are written out: dates, times of day, or both."""

import math
import re
import warnings
from datetime import date
from functools import lru_cache

import numpy as np

from stlopt.spec.expr import Array

DAY = 86400.0
ISO = re.compile(r"(1[7-9]|2[01])\d\d-\d\d-\d\d")  # in years that fit a count of nanoseconds
COMPACT = re.compile(r"^(\d{4})(\d\d)(\d\d)[T_-](\d\d)(\d\d)(\d\d)")
DATE = re.compile(r"(\d{1,4})([-/.])(\d\d?)(?:[-/.](\d{1,4})|\.?(?=\s+\d\d?:))")
NAMED_MONTH = re.compile(
    r"(?:(\d\d?)[ -]([^\W\d]{3})\w*|([^\W\d]{3})\w* +(\d\d?),?)(?:[ -](\d{2,4})(?![\d:])|(?= ))"
)
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
TIME_OF_DAY = re.compile(r"(?:(\d+):)?(\d+):(\d\d(?:[.,]\d+)?)\s*([ap]m)?", re.IGNORECASE)
ZONE = re.compile(r"\s*(?:Z|UTC|([+-])(\d\d):?(\d\d)?)$")
ORDERS = {"dmy": "day", "mdy": "month", "ymd": "year"}  # with what comes first
NO_YEAR = 4  # stands in for a year that is not written. It has a 29 February.
LEAP_DAY = date(NO_YEAR, 2, 29).toordinal()


class Timestamps:
    """Seconds since `origin`, for one batch of cells after another.

    Each order of day, month and year is followed until the cells rule it out. Of those that
    still fit but give other times, the one with the shortest steps is kept, and a note says so.
    """

    def __init__(self, origin: str, notes: list[str], wraps: bool = True) -> None:
        """A time of day starts again at midnight if it `wraps`, and else counts from midnight."""
        self._notes = notes
        if wraps and re.fullmatch(r"00?:\d\d", origin):
            notes.append(
                f"{origin} is read as hours and minutes. Minutes and seconds are 0:{origin}."
            )
        written = DATE.match(origin)
        in_doubt = written and len(written[1]) <= 2 and written[2] != "."
        self._calendars = [_Calendar(origin, order, wraps) for order in ORDERS][
            : 3 if in_doubt else 1
        ]
        self._origin = _iso(np.array([origin], dtype=object))

    def seconds(self, cells: Array) -> Array:
        """NaN where a cell is no such time."""
        if self._origin is not None and (moments := _iso(cells)) is not None:
            return (moments - self._origin[0]) / np.timedelta64(1, "s")
        found = {each: np.array([*map(each.seconds, cells.tolist())]) for each in self._calendars}
        fewest = min(np.isnan(times).sum() for times in found.values())
        fitting = [each for each, times in found.items() if np.isnan(times).sum() == fewest]
        best = min(fitting, key=lambda each: np.nansum(abs(np.diff(found[each], prepend=0))))
        self._calendars = [c for c in fitting if np.array_equal(found[c], found[best], True)]
        if len(self._calendars) < len(fitting):
            self._notes.append(
                f"The dates fit more than one order, and are read with the {ORDERS[best.order]} "
                "first, which gives the shortest steps. If that is wrong, write them as 2025-12-31."
            )
        if best.skipped_leap_day:
            self._notes.append("The dates have no year, so February is taken to have 28 days.")
        return found[best]


class _Calendar:
    """Reads cells in turn, since a clock without a date or a year starts again now and then."""

    def __init__(self, origin: str, order: str, wraps: bool) -> None:
        self.order, self.skipped_leap_day = order, False
        self._day, self._zero = _moment(origin, order)
        self._cycle = _cycle(self._day)
        self._wraps, self._zero = wraps, self._zero if wraps else 0.0
        self._last_day, self._last, self._passed = self._day, 0.0, 0.0

    def seconds(self, cell: str) -> float:
        day, seconds = _moment(cell, self.order)
        now = (day - self._day) * DAY + seconds - self._zero
        if _cycle(day) != self._cycle or math.isnan(now):
            return math.nan
        if self._wraps and now - self._last < -self._cycle / 2:
            self._passed += self._cycle
        elif self._last_day < LEAP_DAY < day:
            self._passed, self.skipped_leap_day = self._passed - DAY, True
        self._last_day, self._last = day, now
        return round(now + self._passed, 9)


def _cycle(day: int) -> float:
    """The seconds after which a clock that shows such a `day` starts again."""
    return DAY if not day else 366 * DAY if date.fromordinal(day).year == NO_YEAR else math.inf


def _iso(cells: Array) -> Array | None:
    """NumPy's reading of cells that are all in ISO 8601, which is a hundred times as fast."""
    if cells.dtype.kind == "M":
        return cells
    listed = cells.tolist() or [""]
    # NumPy also takes a bare year, or a word such as "now".
    if not all(ISO.match(cell) for cell in (min(listed), max(listed), min(listed, key=len))):
        return None
    try:
        with warnings.catch_warnings(action="ignore"):  # that it applies each UTC offset
            return cells.astype("datetime64[ns]")
    except ValueError:
        return None


@lru_cache(maxsize=64)  # a column of dates repeats each many times
def _moment(text: str, order: str) -> tuple[int, float]:
    """The day's number, or 0 without a date, and the seconds since its midnight in UTC, or NaN."""
    try:
        day, seconds, text = 0, 0.0, COMPACT.sub(r"\1-\2-\3 \4:\5:\6", text)
        if days := re.match(r"(\d+) days?,? ", text):  # how pandas writes a duration
            seconds, text = DAY * int(days[1]), text[days.end() :]
        if named := NAMED_MONTH.match(text):
            month, year = MONTHS.index((named[2] or named[3]).lower()) + 1, named[5] or ""
            text, order = f"{named[1] or named[4]}.{month}.{year}{text[named.end() :]}", "dmy"
        if written := DATE.match(text):
            order = "ymd" if len(written[1]) == 4 else order
            parts = dict(zip(order, written.group(1, 3, 4), strict=True))
            year = NO_YEAR if parts["y"] is None else int(parts["y"]) + 2000 * (len(parts["y"]) < 3)
            day = date(year, int(parts["m"]), int(parts["d"])).toordinal()
            text = text[written.end() :].lstrip("T ,") or "0:00"
        if zone := ZONE.search(text):
            offset = 3600 * int(zone[2] or 0) + 60 * int(zone[3] or 0)
            seconds, text = seconds + (offset if zone[1] == "-" else -offset), text[: zone.start()]
        if not (clock := TIME_OF_DAY.fullmatch(text)):
            return 0, math.nan
        amounts = [float(part.replace(",", ".")) for part in clock.groups()[:3] if part]
        # Spreadsheets write 12:30 for hours and minutes, and 12:30.5 for minutes and seconds.
        hours, minutes, rest = [0, *amounts][-3:] if len(clock[3]) > 2 else [*amounts, 0][:3]
        if clock[4]:
            hours = hours % 12 + 12 * (clock[4].lower() == "pm")
        return day, seconds + 3600 * hours + 60 * minutes + rest
    except (ValueError, OverflowError, TypeError):
        return 0, math.nan
