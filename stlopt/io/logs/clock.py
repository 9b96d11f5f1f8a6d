"""A time column and any date column beside it, read as one clock, a batch of rows at a time."""

import math
import re
from collections.abc import Collection, Mapping
from typing import Protocol

import numpy as np

from stlopt.errors import OptionError, SignalError
from stlopt.io.logs import calendar_numbers as calendar
from stlopt.io.logs import timeline
from stlopt.io.logs.cells import MOMENT, is_gap, number
from stlopt.io.logs.table import Table, texts
from stlopt.io.logs.timeline import DURATION, UNITS
from stlopt.io.logs.timestamps import DAY, TIME_OF_DAY, ZONE, Timestamps
from stlopt.spec.expr import Array

DATE_NAME = re.compile(r"(?i)(.*[\W_])?(date|datum|fecha|day|doy|yyyymmdd)([\W_].*)?")
DAY_NAME = re.compile(r"(?i)date|datum|day|doy|yyyymmdd")  # the names under which a number is one
HOUR_NAME = re.compile(r"(?i)hours?|hr|hhmm(ss)?")
TIME_NAME = re.compile(r"(?i).*(time|zeit|heure|h?ora|tij?d|clock|utc|hour).*")
TIME_IN_DATE = re.compile(r"[T ,]+\d\d?:\d\d.*")
MIDNIGHT = re.compile(r"[T ]00:00(:00(\.0*)?)?$")
RECENT = 100  # times that are kept to see their pattern
SOON = 60.0  # seconds: a clock that starts later than this after 0 may count from midnight


class Report(Protocol):
    """What a clock needs of the decoder."""

    notes: list[str]

    def numbers(self, name: str, cells: Array) -> Array: ...
    def reject(self, name: str, rows: Array, fault: str) -> None: ...


class Column:
    """The times in one column. What they count is settled by the first two that differ."""

    def __init__(
        self, name: str, label: str, origin: str, unit: str | None, report: Report
    ) -> None:
        """`origin` is the first cell, and `unit` is the user's."""
        self.name, self.worded = name, timeline.is_worded(origin)
        self.beside_date = False
        self.unit = unit  # of what `read` returns, if anything says it
        self._label, self._origin, self._given, self._report = label, origin, unit, report
        self._form: str | None = None
        self._stamps: Timestamps | None = None
        self._recent = np.zeros(0)
        self._first = self._second = math.nan
        if self.worded and unit:
            raise OptionError(f"{name!r} holds times with their own unit; leave out --time-unit")

    @property
    def first(self) -> float:
        """The first time, in the form that is known by now."""
        return float(self._converted(np.array([self._first]))[0])

    def read(self, cells: Array) -> Array:
        """NaN where a cell is empty or rejected."""
        values = self._from_words(cells) if self.worded else self._report.numbers(self.name, cells)
        if not (finite := np.isfinite(values)).all():
            self._report.reject(self.name, np.isinf(values), "{} is not a time")
            values = np.where(finite, values, np.nan)
        if math.isnan(self._second) and finite.any():
            self._first = values[finite.argmax()] if math.isnan(self._first) else self._first
            if (other := finite & (values != self._first)).any():
                self._second = values[other.argmax()]
            self._settle()
        if self.unit is None:
            seen = np.append(self._recent, values[:RECENT])
            if form := calendar.sexagesimal_form(seen[~np.isnan(seen)]):
                raise SignalError(
                    f"the times in {self.name!r} look like {form}; give --time-unit {form}, or "
                    "--time-unit s if they count seconds"
                )
            self._recent = seen[-RECENT:]
        times = self._converted(values)
        if self._form:
            fault = f"{{}} is no {self._form}, as the first times are; if need be, give --time-unit"
            self._report.reject(self.name, finite & np.isnan(times), fault)
        return times

    def _settle(self) -> None:
        pair = np.array([self._first, self._second])
        said = "s" if self.worded else self._given or timeline.unit_of(self._label)
        unit = said or self._guess(pair)
        counts_days = UNITS.get(unit or "") == DAY and (
            self.beside_date or calendar.is_serial(pair[0])
        )
        self._form = "days" if counts_days else None if unit in UNITS else unit
        self.unit = "s" if self._form else unit
        if self._given or (math.isnan(self._second) and not said):
            return
        if unit and UNITS.get(unit) != 1:
            self._report.notes.append(
                f"The column {self.name!r} is read as time in {unit}."
                + " If it is not, give --time-unit." * bool(self._form and not said)
            )
        elif not unit and (calendar.is_serial(pair[0]) or DATE_NAME.fullmatch(self.name)):
            self._report.notes.append(
                f"The column {self.name!r} is read as seconds. If it counts days, as a "
                "spreadsheet's dates do, give --time-unit days."
            )

    def _guess(self, pair: Array) -> str | None:
        if form := calendar.packed_form(pair[~np.isnan(pair)]):
            return form
        if calendar.is_serial(pair[0]) and self._label.casefold().startswith("date"):
            return "days"
        fraction = self.beside_date and pair[0] < 1 and (pair.round(4) != pair).any()
        if (calendar.is_serial(pair[0]) or fraction) and calendar.steps_in_days(pair):
            return "days"
        if re.fullmatch(r"0\d{5}", self._origin) and self.beside_date:
            return "hhmmss"
        return next((u for u, least in timeline.EPOCHS.items() if 1 < pair[0] / least < 100), None)

    def _converted(self, values: Array) -> Array:
        if self._form == "days":
            return calendar.from_days(values)
        return calendar.unpacked(values, self._form) if self._form else values

    def _from_words(self, cells: Array) -> Array:
        if cells.dtype.kind == "m":
            return cells / np.timedelta64(1, "s")
        cells = cells if cells.dtype.kind == "M" else texts(cells)
        filled = ~np.isnat(cells) if cells.dtype.kind == "M" else cells != ""
        seconds = np.full(len(cells), np.nan)
        if MOMENT.fullmatch(self._origin):
            if not self._stamps:
                self._stamps = Timestamps(self._origin, self._report.notes, not self.beside_date)
            seconds[filled] = self._stamps.seconds(cells[filled])
        else:
            seconds[filled] = [*map(_duration, cells[filled].tolist())]
        bad = filled & np.isnan(seconds)
        bad[bad] = [not is_gap(str(cell)) for cell in cells[bad]]
        example = self._origin.replace("{", "").replace("}", "")
        fault = f"{{}} is not a time such as {example!r:.60}; or give --time none"
        self._report.reject(self.name, bad, fault)
        return seconds


class Clock:
    """`time` gives the times, counted from the midnight that any `date` gives."""

    def __init__(
        self,
        table: Table,
        name: str,
        origin: str,
        unit: str | None,
        used: Collection[str],
        report: Report,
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
            self._date = next(iter([*filter(DATE_NAME.fullmatch, near + dates), *near]), None)
        self.time = Column(name, _label(table, name), origin, unit, report)
        self.time.beside_date = self._date is not None
        self._always |= _is_time_of_day(origin)
        self.columns = [name] if self._date is None else [name, self._date]
        self.as_text = [name] * self.time.worded
        if self._date is not None and not table.head(self._date)[0].isdecimal():
            self.as_text.append(self._date)
        elif self._always and self._date is not None:
            report.notes.append(f"The clock is the day in {self._date!r} and the time in {name!r}.")
        self._calendar: list[str] = []
        folded = {each.casefold(): each for each in table.names}
        if (self._date or "").casefold() == "day" and "month" in folded:
            self._calendar = [folded[each] for each in ("month", "year") if each in folded]
            self.columns += self._calendar
        self._report = report
        self._stamps: Timestamps | None = None
        self._first_day = self._day = self._latest = math.nan

    def read(self, columns: Mapping[str, Array]) -> Array:
        """In the unit of `time`."""
        times = self.time.read(columns[self.time.name])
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
        self._latest = np.fmax.reduce(times, initial=self._latest)
        if not self._always:
            return times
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


def _is_date(table: Table, name: str) -> bool:
    """Whether a column tells the day. Unless it is called so, it must tell nothing else."""
    head, named = table.head(name), DATE_NAME.fullmatch(name)
    if not head or ":" in head[0][:3] or _is_time_of_day(head[0]) or " day" in head[0]:
        return False
    if MOMENT.fullmatch(head[0]):
        return bool(named) or all(":" not in MIDNIGHT.sub("", cell) for cell in head)
    yearless = re.fullmatch(r"\d\d?[-/]\d\d?|\d\d?\.\d\d?\.", head[0])
    return bool(head[0].isdecimal() and DAY_NAME.fullmatch(name)) or bool(named and yearless)


def _time_beside(table: Table, date: str, spare: list[str]) -> str | None:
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


def _label(table: Table, name: str) -> str:
    """A time column's name, followed by any unit that the file gives it."""
    if timeline.is_ros(table.layout.mark + name, table.names):
        return timeline.ROS_TIME
    if HOUR_NAME.fullmatch(name):
        return f"time {name if 'mm' in name.casefold() else 'h'}"
    place = table.layout.columns.index(name) if name in table.layout.columns else len(table.names)
    return " ".join([name or "time", *table.layout.units[place : place + 1]])


def _duration(cell: str) -> float:
    found = DURATION.fullmatch(cell)
    value = number(found[1], "," if "," in cell and "." not in cell else ".") if found else None
    return math.nan if found is None or value is None else value * UNITS[found[2]]
