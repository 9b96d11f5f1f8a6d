"""A time column and any date column beside it, read as one clock, a batch of rows at a time."""

import math
import re
from collections.abc import Collection, Mapping

import numpy as np

from stlopt.errors import SignalError
from stlopt.logs import timeline
from stlopt.logs.cells import MOMENT
from stlopt.logs.clocks import calendar_numbers as calendar
from stlopt.logs.clocks import split_seconds
from stlopt.logs.clocks.column import DATE_NAME, Reporter, TimeColumn
from stlopt.logs.clocks.timestamps import DAY, TIME_OF_DAY, ZONE, Timestamps
from stlopt.logs.table import LogTable, texts
from stlopt.logs.timeline import UNITS
from stlopt.spec.expr import Array

DAY_NAME = re.compile(r"(?i)date|datum|day|doy|yyyymmdd")  # the names under which a number is one
HOUR_NAME = re.compile(r"(?i)hours?|hr|hhmm(ss)?")
TIME_NAME = re.compile(r"(?i).*(time|zeit|heure|h?ora|tij?d|clock|utc|hour).*")
TIME_IN_DATE = re.compile(r"[T ,]+\d\d?:\d\d.*")
MIDNIGHT = re.compile(r"[T ]00:00(:00(\.0*)?)?$")
SOON = 60.0  # seconds: a clock that starts later than this after 0 may count from midnight


class Clock:
    """`time` gives the times, counted from the midnight that any `date` gives."""

    def __init__(
        self,
        table: LogTable,
        name: str,
        origin: str,
        unit: str | None,
        used: Collection[str],
        report: Reporter,
    ) -> None:
        spare = [each for each in table.names if each not in (name, *used)]
        self._date: str | None = None
        self._always = False  # the time is known to count from midnight
        if _is_date(table, name) and (partner := _time_beside(table, name, spare)):
            self._date, name, origin = name, partner, table.head(partner)[0]
            self._always = True
        elif not timeline.is_worded(origin) or _is_time_of_day(origin) or origin.endswith(" s"):
            dates = [each for each in spare if _is_date(table, each)]
            near = [d for d in dates if abs(table.names.index(d) - table.names.index(name)) == 1]
            others = dates if _is_time_of_day(origin) else []
            named = filter(DATE_NAME.fullmatch, near + dates)
            self._date = next(iter([*named, *near, *others]), None)
            if self._date is None and _is_time_of_day(origin):
                report.notes += [
                    f"{each!r} holds no dates, so {name!r} is taken never to skip a day."
                    for each in filter(DATE_NAME.fullmatch, spare)
                ]
        self._fraction = split_seconds.pairs(table).get(name)
        label = "time s" if self._fraction else _label(table, name)
        self.time = TimeColumn(name, label, origin, unit, report)
        self.time.beside_date = self._date is not None
        self._always |= _is_time_of_day(origin)
        self.columns = [name] if self._date is None else [name, self._date]
        self.as_text = [name] * self.time.worded
        if self._date is not None and not table.head(self._date)[0].isdecimal():
            self.as_text.append(self._date)
        elif self._always and self._date is not None:
            report.notes.append(f"The clock is the day in {self._date!r} and the time in {name!r}.")
        if self._fraction:
            self.columns.append(self._fraction.name)
            report.notes.append(f"The clock is {name!r} plus {self._fraction.name!r}.")
        self._calendar: list[str] = []
        folded = {each.casefold(): each for each in table.names}
        if (self._date or "").casefold() == "day" and "month" in folded:
            self._calendar = [folded[each] for each in ("month", "year") if each in folded]
            self.columns += self._calendar
        self._report = report
        self._stamps: Timestamps | None = None
        self._first_day = self._day = self._latest = math.nan
        self._midnights = 0

    def read(self, columns: Mapping[str, Array]) -> Array:
        """In the unit of `time`."""
        times = self.time.read(columns[self.time.name])
        if self._fraction:
            times = times + self._fraction.seconds(columns[self._fraction.name], self._report)
        if self._date is None:
            return times
        days = np.append(self._day, self._days(self._date, columns))
        days = days[np.maximum.accumulate(np.where(np.isnan(days), 0, np.arange(len(days))))]
        if math.isnan(self._first_day):
            self._first_day = days[np.isnan(days).argmin()]
        days, self._day = days[1:] - self._first_day, days[-1]
        if not self._always and (changed := abs(days) > 0).any():
            row = int(changed.argmax())
            before = np.fmax.reduce(times[:row], initial=self._latest)
            if not self._from_midnight(before, times[row], days[row]):
                self._date = None
                return times
            self._always = True
        if not self._always:
            self._latest = np.fmax.reduce(times, initial=self._latest)
            return times
        if self.time.worded:  # a date that has never changed may be that of the start alone
            passed = np.cumsum((np.diff(times, prepend=self._latest) < -DAY / 2) & (days == 0))
            days = np.where(days == 0, self._midnights + passed, days)
            self._latest, self._midnights = times[-1], self._midnights + int(passed[-1])
        return times + days * (DAY / UNITS[self.time.unit or "s"])

    def _from_midnight(self, before: float, after: float, days: float) -> bool:
        """Whether numbers, seen `before` and `after` the date first moves on, are times of day."""
        name, scale = self.time.name, UNITS[self.time.unit or "s"]
        if days < 0 or (self.time.unit and self.time.first * scale > DAY):
            return False
        ran_on = after >= before and (after - before) * scale > (days - 1) * DAY
        if ran_on and (self.time.first * scale <= SOON or self.time.first > 240_000):
            self._report.notes.append(
                f"{name!r} runs on when {self._date!r} changes, so it is the clock by itself."
            )
            return False
        if not self.time.unit:
            raise SignalError(
                f"{self._date!r} changes, so {name!r} is the time of day, but nothing says what it "
                "counts; give --time-unit s, min, h, days, hhmm or hhmmss"
            )
        self._report.notes.append(f"{name!r} is read as the time since midnight on {self._date!r}.")
        return True

    def _days(self, name: str, columns: Mapping[str, Array]) -> Array:
        """Each row's day, counted from any. NaN where the cell is empty."""
        cells = columns[name]
        if name not in self.as_text:
            days = np.floor(self._report.numbers(name, cells))
            if self._calendar:
                month, *year = (self._report.numbers(n, columns[n]) for n in self._calendar)
                days = (2000 + year[0] % 100 if year else 2001) * 10_000 + month * 100 + days
            if not (days > 1e7).any():
                return days
            seconds = calendar.unpacked(days, "yyyymmdd")
            filled = ~np.isnan(days)
        else:
            cells = texts(cells.astype("datetime64[D]") if cells.dtype.kind == "M" else cells)
            filled, seconds = cells != "", np.full(len(cells), np.nan)
            # A date without a year is known as one by the time that follows it.
            dates = {cell: TIME_IN_DATE.sub("", cell) + " 00:00" for cell in set(cells.tolist())}
            cells = np.array([*map(dates.__getitem__, cells[filled].tolist())], dtype=object)
            if len(cells):
                self._stamps = self._stamps or Timestamps(cells[0], self._report.notes)
                seconds[filled] = self._stamps.seconds(cells)
        self._report.reject(name, filled & np.isnan(seconds), "{} is not a date")
        return seconds / DAY


def _is_date(table: LogTable, name: str) -> bool:
    """Whether a column tells the day. Unless it is called so, it must tell nothing else."""
    head, named = table.head(name), DATE_NAME.fullmatch(name)
    if not head or ":" in head[0][:3] or _is_time_of_day(head[0]) or " day" in head[0]:
        return False
    if MOMENT.fullmatch(head[0]):
        return bool(named) or all(":" not in MIDNIGHT.sub("", cell) for cell in head)
    yearless = re.fullmatch(r"\d\d?[-/]\d\d?|\d\d?\.\d\d?\.", head[0])
    return bool(head[0].isdecimal() and DAY_NAME.fullmatch(name)) or bool(named and yearless)


def _time_beside(table: LogTable, date: str, spare: list[str]) -> str | None:
    """The column that tells the time of day on a `date`."""
    following = table.names[table.names.index(date) + 1 :][:1]
    for name in spare:
        in_hours = HOUR_NAME.fullmatch(name)
        for cell in (
            table.head(name)[:1]
            if in_hours or TIME_NAME.fullmatch(name) or name in following
            else ()
        ):
            if _is_time_of_day(cell) or (in_hours and cell.isdecimal()):
                return name
    return None


def _is_time_of_day(cell: str) -> bool:
    return bool(TIME_OF_DAY.fullmatch(ZONE.sub("", cell)))


def _label(table: LogTable, name: str) -> str:
    """A time column's name, followed by any unit that the file gives it."""
    if timeline.is_ros(table.layout.mark + name, table.names):
        return timeline.ROS_TIME
    if HOUR_NAME.fullmatch(name):
        return f"time {name if 'mm' in name.casefold() else 'h'}"
    place = table.layout.columns.index(name) if name in table.layout.columns else len(table.names)
    return " ".join([name or "time", *table.layout.units[place : place + 1]])
