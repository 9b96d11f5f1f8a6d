"""A CSV or TSV log that is still being written: a pipe, or a file that grows."""

import codecs
import io
import math
import os
import stat
import sys
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import nullcontext
from typing import Any, NamedTuple

import numpy as np

from stlopt.errors import FileError, OptionError, SignalError
from stlopt.io.files import PathLike, stream_encoding
from stlopt.io.logs import timeline
from stlopt.io.logs.cells import decimal_mark, is_value, number
from stlopt.io.logs.delimited import LONGEST_LINE
from stlopt.io.logs.layout import HEAD_LINES, Layout, find_layout, fits, is_footer, rows, tidy
from stlopt.io.logs.recording import Reading
from stlopt.io.logs.signal_file import clock_label, find_clock, find_columns

CHUNK = 2**20  # bytes that are read at once, if so many have come
POLL = 0.02  # seconds between two looks at a file that has not grown
CONVINCING = 3  # rows of values under a header, after which no other header is awaited


class Row(NamedTuple):
    line: int
    time: float | None  # in seconds from the first row
    values: dict[str, float]  # without the empty cells


def batches(source: PathLike, how: Reading, names: Collection[str]) -> Iterator[list[str]]:
    """The complete lines that have come since the last batch. A file on disk never ends."""
    decoder, rest = None, ""
    for data in _chunks(source):
        if decoder is None:
            encoding = stream_encoding(data, how.encoding, [tidy(name) for name in names])
            decoder = io.IncrementalNewlineDecoder(
                codecs.getincrementaldecoder(encoding)("replace"), translate=True
            )
        *lines, rest = (rest + decoder.decode(data)).split("\n")
        if len(rest) > LONGEST_LINE:
            raise SignalError(f"a row is longer than the limit of {LONGEST_LINE:,} characters")
        if lines:
            yield lines
    if rest := rest.rstrip("\x1a\0"):
        yield [rest]


def _chunks(source: PathLike) -> Iterator[bytes]:
    piped = str(source) == "-"
    try:
        opened: Any = nullcontext(sys.stdin.buffer) if piped else open(source, "rb")  # noqa: SIM115
        with opened as file:
            grows = not piped and stat.S_ISREG(os.fstat(file.fileno()).st_mode)
            while (data := file.read1(CHUNK)) or grows:
                if data:
                    yield data
                    continue
                now, own = os.stat(source), os.fstat(file.fileno())
                if own.st_size <= (at := file.tell()):
                    if own.st_size < at or not os.path.samestat(now, own):
                        raise SignalError("the file was cut short or replaced while it was read")
                    time.sleep(POLL)
    except OSError as error:
        raise FileError(f"cannot read it: {error.strerror or error}") from None


class Stream:
    """Turns lines into rows. A bad one is reported to `complain`, and left out."""

    def __init__(
        self, names: Collection[str], how: Reading, complain: Callable[[str], None]
    ) -> None:
        if how.resample:
            raise OptionError("a log that is followed is judged as it is; leave out --resample")
        self.names, self.how, self.complain = names, how, complain
        self.notes: list[str] = []
        self.start, self.noise, self.unit_assumed = 0.0, 0.0, False
        self._head: list[str] = []
        self._layout: Layout | None = None
        self._line, self._mark = 0, how.decimal
        self._first: float | None = None  # the first time, in the clock's own unit
        self._latest, self._stamp, self._unit = 0.0, "", 1.0

    def read(self, lines: list[str], last: bool = False) -> Iterator[Row]:
        if self._layout is None:
            self._head += [line.lstrip("\ufeff") + "\n" for line in lines]
            if not (found := self._find_header(last)):
                return
            self._line, lines, self._head = found.first, self._head[found.first :], []
        assert self._layout is not None
        layout = self._layout
        for line in lines:
            self._line += 1
            try:
                for _, cells in rows(iter([line.rstrip("\n")]), layout.separator, self._line - 1):
                    # Logs that were joined repeat their header.
                    if cells[0].strip() != layout.names[0] or [*map(tidy, cells)] != layout.names:
                        yield self._row(cells, layout)
            except SignalError as error:
                if is_footer(line, layout):
                    self.notes.append(
                        f"Row {self._line} is a total or a remark, so it is left out."
                    )
                else:
                    self.complain(str(error))

    def _find_header(self, last: bool) -> Layout | None:
        """The layout, once the names are found above a first sample."""
        layout, final = None, last or len(self._head) >= HEAD_LINES
        try:
            layout = find_layout(self._head[:HEAD_LINES], self.names, self.how.delimiter)
            sources = find_columns(layout, self.names)
            if not any(is_value(c) or timeline.is_worded(c) for row in layout.sample for c in row):
                raise SignalError(f"there are no samples under the header in row {layout.first}")
        except SignalError:
            valued = sum(any(map(is_value, row)) for row in layout.sample) if layout else 0
            if final or valued >= CONVINCING:
                raise
            return None
        self._layout, clock = layout, find_clock(layout, self.how)
        if self.how.reads_time and len(timeline.clocks(layout.names, clock, sources.values())) > 1:
            raise SignalError("a log that is followed needs one time column, but this has several")
        if clock is None and self.how.time_unit:
            raise SignalError(
                "--time-unit is given, but no column is the time; name it with --time"
            )
        self._places = {name: layout.names.index(source) for name, source in sources.items()}
        self._clock = None if clock is None else layout.names.index(clock)
        self._sparse = clock is not None and len(layout.names) > 2
        self._mark = self._mark or decimal_mark(cell for row in layout.sample for cell in row)
        return layout

    def _row(self, cells: list[str], layout: Layout) -> Row:
        if len(cells) != len(layout.names):
            if not fits(cells, layout.names):
                raise SignalError(
                    f"row {self._line} has {len(cells)} cells, but the header has "
                    f"{len(layout.names)}"
                )
            cells += [""] * len(layout.names)
        values = {
            name: self._number(cells[place], place)
            for name, place in self._places.items()
            if not self._sparse or cells[place].strip()
        }
        if self._clock is None:
            return Row(self._line, None, values)
        if (now := self._time(cells[self._clock].strip(), self._clock, layout)) < self._latest:
            raise SignalError(f"{self._place(self._clock)}: time goes back")
        self._latest, self._stamp = now, cells[self._clock].strip()
        return Row(self._line, now, values)

    def _time(self, cell: str, place: int, layout: Layout) -> float:
        """Seconds from the first row."""
        if timeline.is_worded(self._stamp or cell):
            if self.how.time_unit:
                raise OptionError("the times have their own unit; leave out --time-unit")
            pair = np.array([before := self._stamp or cell, cell or "?"])
            seconds = timeline.from_words(pair, before, lambda _: self._place(place))
            if not self._stamp:
                self.start = float(seconds[0])
            return round(self._latest + float(seconds[1] - seconds[0]), 9)
        value = self._number(cell, place)
        if self._first is None:
            unit = self.how.time_unit or timeline.unit_of(clock_label(layout, place), value)
            self._first, self._unit = value, timeline.UNITS[unit or "s"]
            self.start, self.unit_assumed = value * self._unit, not unit
            self.noise = math.ulp(value) * self._unit
            if self._unit != 1 and not self.how.time_unit:
                self.notes.append(f"The column {layout.names[place]!r} is read as time in {unit}.")
        return (value - self._first) * self._unit

    def _number(self, cell: str, place: int) -> float:
        if self._mark == ".":
            try:
                if math.isfinite(plain := float(cell)) and "_" not in cell:
                    return plain
            except ValueError:
                pass
        self._mark = self._mark or decimal_mark([cell])
        if self._mark is None and "," in cell and number(cell, ",") is not None:
            raise SignalError(
                f"{self._place(place)}: the comma in {cell!r} may mark decimals or thousands; "
                "settle it with --decimal , or --decimal ."
            )
        if (value := number(cell, self._mark or ".")) is None:
            fault = f"{cell.strip()!r:.60} is not a finite number" if cell.strip() else "a gap"
            raise SignalError(f"{self._place(place)}: {fault}")
        return value

    def _place(self, place: int) -> str:
        assert self._layout is not None
        return f"row {self._line}, column {self._layout.names[place]!r}"
