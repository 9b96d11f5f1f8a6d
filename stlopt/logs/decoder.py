"""From cells to times and values. A whole file is one batch of rows, and a stream is many."""

import math
import weakref
from collections.abc import Collection, Mapping
from functools import partial

import numpy as np

from stlopt.errors import MissingSignalError, SignalError, located, suggest
from stlopt.logs import hexadecimal, timeline
from stlopt.logs.cells import (
    MISSING,
    TRUTHS,
    UNCALCULATED,
    decimal_mark,
    hexadecimal_number,
    is_gap,
    is_text,
    is_value,
    number,
)
from stlopt.logs.clocks import split_seconds
from stlopt.logs.clocks.clock import Clock
from stlopt.logs.recording import NONE, Reading, Track
from stlopt.logs.series import SeriesCheck
from stlopt.logs.table import LogTable, Long, respelled, source_of, texts
from stlopt.spec.expr import Array

EQUALS = " == "  # in the name of a true/false signal that compares text, as in mode == 'RUN'
COMPARE = '; text can be compared, as in mode == "RUN"'
NEVER_CALCULATED = (
    "its formula was never calculated, so the file holds no value for it; recalculate the workbook "
    "in a spreadsheet program, and save it"
)


class Decoder:
    """The signals `names` of a table. NaN stands for a gap.

    After each `read`, `faults` has the rows that could not be decoded, and `fault` says why.
    """

    def __init__(self, table: LogTable, names: Collection[str], how: Reading) -> None:
        self.notes: list[str] = []
        self.faults: dict[int, tuple[str, str]] = {}
        self._table, self._how, self._rows = table, how, 0
        self._marks: dict[str, str | None] = {}
        self._gapped: set[str] = set()
        self._sources: dict[str, list[str]] = {}
        self._literals: dict[str, str] = {}
        self._seen: dict[str, set[str]] = {}  # in place of each literal that is yet to be seen
        for name in sorted(names):
            sides = [name] if name in table.names else name.split(EQUALS, 1)
            if sides[1:] and sides[1].startswith("'"):
                self._literals[name], self._seen[name] = sides.pop()[1:-1], set()
            self._sources[name] = [source_of(table, side) for side in sides]
        used = {source for sources in self._sources.values() for source in sources}
        main = find_clock(table, how)
        known = [name for name in table.names if name or name == main]
        dated = timeline.clocks(known, main, used) if how.reads_time else {}
        if how.time_unit and not dated:
            raise SignalError(
                "--time-unit is given, but no column is the time; name it with --time"
            )
        origins = {name: "".join(table.head(name)[:1]) for name in dated}
        first = next(filter(timeline.is_worded, origins.values()), "")  # all count from one moment
        self.clocks = {}
        for name, origin in origins.items():
            origin = first if timeline.is_worded(origin) else origin
            # A cycle would keep the whole file in memory until the next garbage collection.
            clock = Clock(table, name, origin, how.time_unit, used, weakref.proxy(self))
            self.clocks[clock] = [n for n, own in self._sources.items() if own[0] in dated[name]]
        timing = [name for clock in self.clocks for name in clock.columns]
        self._as_text = [name for clock in self.clocks for name in clock.as_text]
        self._as_text += [s for n, own in self._sources.items() if self._compares(n) for s in own]
        with located("hex"):
            self._hexadecimal = {source_of(table, n) for n in how.hexadecimal if n != NONE}
        decimal = used - {*self._hexadecimal, *self._as_text, *timing}
        self._as_text += self._hexadecimal
        if NONE not in how.hexadecimal:
            self.notes += hexadecimal.doubt(table, decimal, [n for n in known if n not in timing])
        self._columns = {*used, *timing} or set(known[:1])
        sorted_out = {name.casefold() for name in (*timing, *how.series)}
        others = [name for name in known if name.casefold() not in sorted_out]
        checked = how.checks_series and len(dated) < 2
        self._series = SeriesCheck(others, used, not dated, self.notes) if checked else None

    def read(self, table: LogTable) -> list[Track]:
        """A track for each clock. Without one there is a single track, whose times count rows."""
        # One pass over the file serves the check for several series too.
        suspects = self._series.suspects(table) if self._series else []
        cells = table.read({*self._columns, *suspects}, self._as_text)
        cells = {name: cells[name] for name in self._columns}
        self._table, self._cells = table, cells
        self.faults = {index: ("", fault) for index, fault in table.faults.items()}
        for name, column in cells.items():
            if column.dtype == object:
                self.reject(name, column == UNCALCULATED, NEVER_CALCULATED)
        tracks = []
        for clock, names in self.clocks.items():
            _length({n: cells[n] for n in (*clock.columns, *(self._sources[n][0] for n in names))})
            times, name = clock.read(cells), clock.time.name
            signals = {n: times if self._sources[n] == [name] else self._signal(n) for n in names}
            if (undated := np.isnan(times)).any():
                empty = np.logical_and.reduce([np.isnan(each) for each in signals.values()])
                self.reject(
                    name, undated & ~empty, "the time is missing; fill it in, or delete the row"
                )
            place, long = partial(table.place, name), isinstance(table, Long)
            if signals or not undated.all() or len(self.clocks) == 1:
                tracks.append(Track(name, times, clock.time.unit, signals, place, long))
        if not self.clocks:
            steps = self._rows + np.arange(_length(cells), dtype=float)
            self._rows += len(steps)
            signals = {name: self._signal(name) for name in self._sources}
            tracks.append(Track(None, steps, None, signals, str))
        self._inspect(tracks)
        return tracks

    def with_gaps(self, table: LogTable) -> dict[str, Array]:
        """The signals of a table without a clock, whose cells may be empty, as a plan's are."""
        self._cells = table.read(self._columns)
        self.faults = {index: ("", fault) for index, fault in table.faults.items()}
        found = {name: self._signal(name) for name in self._sources}
        if self.faults:
            raise SignalError(self.fault(min(self.faults)).removesuffix(COMPARE))
        return found

    def fault(self, index: int) -> str:
        name, fault = self.faults[index]
        if name not in self._cells:
            return fault
        cell = texts(self._cells[name][index : index + 1])[0]
        return f"{self._table.place(name, index)}: {fault.replace('{}', f'{cell!r:.60}', 1)}"

    def reject(self, name: str, rows: Array, fault: str) -> None:
        """Mark some `rows` as bad in a column. In `fault`, {} stands for the cell."""
        for index in np.flatnonzero(rows).tolist():
            self.faults.setdefault(index, (name, fault))

    def numbers(self, name: str, cells: Array) -> Array:
        if name in self._hexadecimal:
            return self._from_hexadecimal(name, texts(cells).tolist())
        if cells.dtype == float:
            return cells
        listed = (cells if cells.dtype == object else texts(cells)).tolist()
        values = dict.fromkeys(listed, math.nan)
        layout = self._table.layout
        self._marks[name] = self._how.decimal or self._marks.get(name) or decimal_mark(values)
        mark = self._marks[name] or layout.decimal
        if mark is None and layout.separator == ";" and layout.names[1:]:
            mark = "," * any("," in cell for cell in values) or None  # hence the semicolons
        faults: dict[str, set[str]] = {}
        for cell in values:
            value = number(cell, mark or ".")
            in_doubt = mark is None and "," in cell and number(cell, ",") is not None
            if value is not None and not in_doubt:
                values[cell] = value
            elif not is_gap(cell):
                faults.setdefault(_why_not(name, cell, mark), set()).add(cell)
        for fault, bad in faults.items():
            self.reject(name, np.array([cell in bad for cell in listed]), fault)
        return np.fromiter(map(values.__getitem__, listed), float, len(listed))

    def unseen(self) -> list[str]:
        """A note for each text that is compared with, but that no row has held."""
        return [
            f"{self._sources[name][0]} is never {self._literals[name]!r}. "
            + suggest(self._literals[name], seen, "Its values")
            for name, seen in self._seen.items()
        ]

    def _from_hexadecimal(self, name: str, cells: list[str]) -> Array:
        values = {cell: hexadecimal_number(cell) for cell in set(cells)}
        bad = [values[cell] is None and not is_gap(cell) for cell in cells]
        self.reject(name, np.array(bad), "{} is not a hexadecimal number")
        return np.array([values[cell] for cell in cells], dtype=float)

    def _compares(self, name: str) -> bool:
        return name in self._literals or len(self._sources[name]) > 1

    def _signal(self, name: str) -> Array:
        source, *other = self._sources[name]
        if not self._compares(name):
            return self.numbers(source, self._cells[source])
        literal = self._literals.get(name, "")
        left = respelled(self._cells[source], [literal], self.notes)
        right = respelled(self._cells[other[0]], set(left), self.notes) if other else literal
        if np.shape(right) not in ((), left.shape):
            raise SignalError(f"{source!r} and {other[0]!r} must share their rows to be compared")
        if name in self._seen and (left == right).any():
            del self._seen[name]
        elif name in self._seen and len(self._seen[name]) < 100:
            self._seen[name] |= set(left.tolist()) - {""}
        gaps = (
            (left == "") | (right == "") | (((left == "NaN") | (left == "nan")) & (left != right))
        )
        return np.where(gaps, np.nan, left == right)

    def _inspect(self, tracks: list[Track]) -> None:
        """Note or reject the gaps, and look for several series."""
        gapped = []
        for track in tracks:
            good = ~np.isnan(track.times)
            filled = [good & ~np.isnan(values) for values in track.columns.values()]
            for name, line in zip(track.columns, filled, strict=True):
                if line.all():
                    continue
                source = self._sources[name][0]
                if not self.clocks:
                    fault = (
                        "a gap, which only a log with times may have; fill it in, or delete the row"
                    )
                    self.reject(source, ~line, fault)
                gaps = good & ~line & self._table.own(source)
                gaps[[index for index in self.faults if index < len(gaps)]] = False
                if gaps.any() and source not in self._gapped:
                    gapped.append(source)
                    self._gapped.add(source)
            if self._series:
                self._series.check(self._table, track.times, [*track.columns.values()])
        if gapped:
            listed = ", ".join(gapped)
            self.notes.append(
                f"Empty cells and NaN in {listed} are gaps: they hold the value before them."
            )


def _why_not(name: str, cell: str, mark: str | None) -> str:
    if hexadecimal_number(cell) is not None:
        return f"{{}} is not a number, unless it is hexadecimal: then give --hex {name}{COMPARE}"
    if number(cell, "." if mark == "," else ",") is None:
        remedy = "; fill it in" if MISSING.fullmatch(cell.strip()) else COMPARE
        return f"{{}} is not a number{remedy}"
    if mark:
        return f"{{}} is not a number with the decimal mark {mark!r}, which --decimal sets"
    return (
        "the comma in {} may mark decimals or thousands; settle it with --decimal , or --decimal ."
    )


def _length(columns: Mapping[str, Array]) -> int:
    shapes = {name: cells.shape for name, cells in columns.items()}
    if len(kinds := set(shapes.values())) != 1 or len(shape := kinds.pop()) != 1 or 0 in shape:
        listed = (
            ", ".join(f"{n} is {each}" for n, each in sorted(shapes.items())) or "there are none"
        )
        raise SignalError(f"the signals must be single series of one length, but {listed}")
    return shape[0]


def find_clock(table: LogTable, how: Reading) -> str | None:
    """The time column: the one named so, or else a first column of timestamps."""
    if not how.reads_time or not table.names:
        return None
    if how.time is not None:
        with located("time"):
            return source_of(table, how.time, first=True)
    split = split_seconds.pairs(table)
    fractions = {fraction.name for fraction in split.values()}
    named = timeline.time_column([name for name in table.names if name and name not in fractions])
    if named is not None:
        return named
    if split:
        return next(iter(split))
    first, units = table.names[0], "".join(table.layout.units[:1])
    stamped = any(map(timeline.is_worded, table.head(first)[:1]))
    return (
        first if stamped or (timeline.is_axis(first) and timeline.unit_of(f"x {units}")) else None
    )


def compared(table: LogTable, left: str, right: str) -> str | None:
    """The true/false signal that `left == right` stands for, if `left` is a column of text.

    `right` is another such column, or else the text itself.
    """

    def cells(name: str) -> set[str] | None:
        try:
            source = source_of(table, name)
        except MissingSignalError:
            return None
        column = table.read([source])[source]
        return (
            set()
            if column.dtype != object
            else {c for c in column.ravel().tolist() if not is_gap(c)}
        )

    def all_text(found: set[str] | None) -> bool:
        return bool(found and all(map(is_text, found)))

    own, other = cells(left), cells(right)
    if all_text(own) and all_text(other):
        return f"{left}{EQUALS}{right}"
    worded = any(is_text(cell) or cell.strip().casefold() in TRUTHS for cell in own or ())
    worded |= own is not None and is_value(right)  # as in code == "007"
    return f"{left}{EQUALS}'{right}'" if all_text(own) or (worded and other is None) else None


def widened(table: LogTable, wanted: Collection[str], how: Reading) -> LogTable:
    """`table` with a column for each signal, if it has a row for each signal and time instead."""
    missing = {name.casefold() for name in wanted} - {name.casefold() for name in table.names}
    if not missing or (clock := find_clock(table, how)) is None:
        return table
    taken = {name.casefold() for name in (*wanted, clock, *how.series)}
    heads = {n: head for n in table.names if n.casefold() not in taken and (head := table.head(n))}
    values = [name for name in heads if Long.VALUE.fullmatch(name)]
    values = values or [name for name, head in heads.items() if not any(map(is_text, head))]
    keys = [name for name, head in heads.items() if name not in values and is_text(head[0])]
    for key in (
        sorted(keys, key=lambda name: not Long.KEY.fullmatch(name)) if len(values) == 1 else ()
    ):
        long = Long(table, key, values[0], (), sorted(wanted))
        by_name = Long.KEY.fullmatch(key) and Long.VALUE.fullmatch(values[0])
        if missing & {name.casefold() for name in long.signals} or (by_name and len(keys) == 1):
            return long
    return table
