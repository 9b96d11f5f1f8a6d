"""The times in one column, read a batch of rows at a time."""

import math
import re
from typing import Protocol

import numpy as np

from stlopt.errors import OptionError, SignalError
from stlopt.logs import timeline
from stlopt.logs.cells import MOMENT, is_gap, number
from stlopt.logs.clocks import calendar_numbers as calendar
from stlopt.logs.clocks.timestamps import DAY, Timestamps
from stlopt.logs.table import texts
from stlopt.logs.timeline import DURATION, UNITS
from stlopt.spec.expr import Array

DATE_NAME = re.compile(r"(?i)(.*[\W_])?(date|datum|fecha|day|doy|yyyymmdd)([\W_].*)?")
RECENT = 100  # times that are kept to see their pattern


class Reporter(Protocol):
    """What a clock needs of the decoder."""

    notes: list[str]

    def numbers(self, name: str, cells: Array) -> Array: ...
    def reject(self, name: str, rows: Array, fault: str) -> None: ...


class TimeColumn:
    """The times in one column. What they count is settled by the first two that differ."""

    def __init__(
        self, name: str, label: str, origin: str, unit: str | None, report: Reporter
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
            seen = np.append(self._recent, values) if len(self._recent) else values
            if form := calendar.sexagesimal_form(seen):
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
            note = f"The column {self.name!r} is read as time in {unit}."
            if self._form and not said:
                note += " If it is not, give --time-unit (time_unit= in Python)."
            self._report.notes.append(note)
        elif not unit and (calendar.is_serial(pair[0]) or DATE_NAME.fullmatch(self.name)):
            self._report.notes.append(
                f"The column {self.name!r} is read as seconds. If it counts days, as a "
                "spreadsheet's dates do, give --time-unit days (time_unit= in Python)."
            )

    def _guess(self, pair: Array) -> str | None:
        if form := calendar.packed_form(pair[~np.isnan(pair)]):
            return form
        if calendar.is_serial(pair[0]) and self._label.casefold().startswith("date"):
            return "days"
        fraction = self.beside_date and pair[0] < 1 and (pair.round(4) != pair).any()
        if (calendar.is_serial(pair[0]) or fraction) and calendar.steps_in_days(pair):
            return "days"
        past_a_day = pair[0] > DAY and not np.isnan(calendar.unpacked(pair, "hhmmss")).any()
        if self.beside_date and (past_a_day or re.fullmatch(r"0\d{5}", self._origin)):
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


def _duration(cell: str) -> float:
    found = DURATION.fullmatch(cell)
    value = number(found[1], "," if "," in cell and "." not in cell else ".") if found else None
    return math.nan if found is None or value is None else value * UNITS[found[2]]
