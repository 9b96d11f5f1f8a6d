"""A log of CSV, TSV or JSON Lines that is still being written: a pipe, or a file that grows."""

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

from stlopt.errors import FileError, OptionError, SignalError
from stlopt.files import PathLike, stream_encoding
from stlopt.logs import containers, series
from stlopt.logs.cells import is_value
from stlopt.logs.decoder import Decoder, widened
from stlopt.logs.delimited import LONGEST_LINE, Delimited
from stlopt.logs.layout import COMMENT, HEAD_LINES, RULE, tidy
from stlopt.logs.recording import Reading
from stlopt.logs.signal_file import json_table
from stlopt.logs.table import LogTable, Long
from stlopt.logs.timeline import UNITS, is_worded

CHUNK = 2**20  # bytes that are read at once, if so many have come
POLL = 0.02  # seconds between two looks at a file that has not grown
CONVINCING = 3  # rows of values under a header, after which no other header is awaited


class LogRow(NamedTuple):
    line: int
    time: float | None  # in seconds from the first row
    values: dict[str, float]  # without the gaps


def batches(
    source: PathLike, how: Reading, names: Collection[str]
) -> Iterator[tuple[list[str], bool]]:
    """The whole lines that have come since the last batch, and whether the log ends with them.

    A file on disk never ends.
    """
    decoder, rest = None, ""
    for data in _chunks(source):
        if decoder is None:
            if data.startswith(containers.BINARY):
                raise FileError("only plain text can be followed; unpack it, or leave out --follow")
            encoding = stream_encoding(data, how.encoding, [tidy(name) for name in names])
            decoder = io.IncrementalNewlineDecoder(
                codecs.getincrementaldecoder(encoding)("replace"), translate=True
            )
        *lines, rest = (rest + decoder.decode(data)).split("\n")
        if len(rest) > LONGEST_LINE:
            raise SignalError(f"a row is longer than the limit of {LONGEST_LINE:,} characters")
        if lines:
            yield lines, False
    yield [rest.rstrip("\x1a\0")], True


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
    """Turns each batch of lines into a table for each series in it."""

    def __init__(self, names: Collection[str], how: Reading) -> None:
        if how.resample:
            raise OptionError("a log that is followed is judged as it is; leave out --resample")
        self.names, self.how = names, how
        self.notes: list[str] = []
        self._head: list[str] = []
        self._latest: LogTable | None = None
        self._long: Long | None = None
        self._labels: set[str] = set()
        self._line = 0

    def read(
        self, lines: list[str], ended: bool, begin: Callable[[LogTable], object]
    ) -> dict[str, LogTable]:
        """Lines are kept until `begin` accepts the table that they make."""
        before, text = self._line, "\n".join(lines)
        self._line += len(lines)
        if self._latest is None:
            self._head += [line.lstrip("\ufeff") for line in lines]
            if (table := self._first(ended, begin)) is None:
                return {}
        elif all(COMMENT.match(line) or RULE.fullmatch(line) for line in lines):
            return {}
        elif isinstance(self._latest, Delimited):
            table = Delimited(self._latest.layout, text, before, ended)
        else:
            table = containers.json_lines(text, before, self._latest.names)
        self._latest, parts = table, {}
        if not isinstance(table, Delimited) or not table.empty:
            parts = series.split(table, self.how.series, self._labels)
        if long := self._long:
            parts = {
                k: Long(t, long.key, long.value, long.signals, self.names) for k, t in parts.items()
            }
        self.notes += table.notes
        return parts

    def _first(self, ended: bool, begin: Callable[[LogTable], object]) -> LogTable | None:
        table, wide, text = None, None, "\n".join(self._head)
        try:
            if containers.is_json_lines(text):
                table = json_table(text, self.how)
            else:
                table = Delimited.of(text, self.names, self.how, ended)
                cells = [cell for name in table.names for cell in table.head(name)]
                if not ended and not any(is_value(cell) or is_worded(cell) for cell in cells):
                    raise SignalError(f"there are no samples under row {table.layout.first}")
            begin(wide := widened(table, self.names, self.how))
        except SignalError:
            # In JSON and in rows for each signal, a name may come at any time.
            fixed = isinstance(wide, Delimited) and any(
                sum(map(is_value, wide.head(name))) >= CONVINCING for name in wide.names
            )
            if ended or fixed or len(self._head) >= HEAD_LINES:
                raise
            return None
        self._long, self._head = wide if isinstance(wide, Long) else None, []
        return table


class Series:
    """Turns the tables of one series into rows. A bad one goes to `complain`, and is left out."""

    def __init__(self, decoder: Decoder, complain: Callable[[str], None]) -> None:
        if len(decoder.clocks) > 1:
            raise OptionError("a log that is followed needs one time column, but this has several")
        self.decoder, self.notes, self.complain = decoder, decoder.notes, complain
        self.start, self.noise, self.unit_assumed = 0.0, 0.0, False
        self._latest = 0.0
        self._open: LogRow | None = None  # with a row for each signal: the unfinished sample

    def rows(self, table: LogTable | None, ended: bool) -> Iterator[LogRow]:
        for row in self._decoded(table) if table else ():
            if not isinstance(table, Long):
                yield row
                continue
            if (
                (last := self._open)
                and last.time == row.time
                and not last.values.keys() & row.values
            ):
                row = row._replace(values=last.values | row.values)
                if last.values.keys() >= self._names:
                    continue
            elif last and not last.values.keys() >= self._names:
                yield last
            self._open = row
            if row.values.keys() >= self._names:
                yield row
        if ended and self._open and not self._open.values.keys() >= self._names:
            yield self._open

    def _decoded(self, table: LogTable) -> Iterator[LogRow]:
        [track], faults = self.decoder.read(table), self.decoder.faults
        times, self._names = track.times, track.columns.keys()
        for clock in self.decoder.clocks:
            first, scale = clock.time.first, UNITS[track.unit or "s"]
            times = (times - first) * scale
            self.start, self.noise = first * scale, math.ulp(first) * scale
            self.unit_assumed = not track.unit
        columns = (values.tolist() for values in track.columns.values())
        for index, (now, *values) in enumerate(zip(times.tolist(), *columns, strict=True)):
            if index in faults:
                self.complain(self.decoder.fault(index))
            elif now < self._latest:
                self.complain(f"{track.place(index)}: time goes back")
            elif now == now:
                self._latest = now
                filled = {n: v for n, v in zip(self._names, values, strict=True) if v == v}
                yield LogRow(table.line(index), None if track.name is None else now, filled)
