"""The columns of a CSV or TSV file, or of some of its lines. Arrow splits the regular ones."""

import itertools
import re
from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from stlopt.errors import SignalError
from stlopt.logs.cells import decimal_mark, is_gap, is_plain
from stlopt.logs.layout import (
    COMMENT,
    HEAD_LINES,
    RULE,
    SAMPLED_ROWS,
    SPACES,
    Layout,
    find_layout,
    fits,
    is_footer,
    lines_of,
    named_layout,
    rows,
    split,
    tidy,
)
from stlopt.logs.recording import Reading
from stlopt.logs.regular import read_regular
from stlopt.logs.table import LogTable, spread_over
from stlopt.spec.expr import Array

LONGEST_LINE = 2**22  # characters
PIECE = 2**16  # characters that go to Arrow at once, which saves two copies of the whole text


class Delimited(LogTable):
    def __init__(self, layout: Layout, text: str, first: int, ended: bool, begin: int = 0) -> None:
        """`text[begin:]` follows line `first` of the file. More may come unless `ended`."""
        super().__init__(layout)
        self._first, self._ended = first, ended
        self._text, self._begin, self._stop = text, begin, self._end(text, begin)  # not copied
        self._sample = [cells for _, cells in itertools.islice(self._rows(), SAMPLED_ROWS)]
        if not layout.decimal:
            self.layout = replace(layout, decimal=decimal_mark(itertools.chain(*self._sample)))
        self._read: dict[tuple[str, bool], Array] = {}

    @staticmethod
    def of(text: str, wanted: Collection[str], how: Reading, ended: bool = True) -> "Delimited":
        """The table in a file's whole `text`."""
        head = list(itertools.islice(lines_of(text), HEAD_LINES))
        if max(map(len, head), default=0) > LONGEST_LINE:
            raise SignalError(f"a row is longer than the limit of {LONGEST_LINE:,} characters")
        if how.names:
            layout = named_layout(head, how.names, how.delimiter)
        else:
            layout = find_layout(head, wanted, how.delimiter)
        layout = replace(layout, decimal=how.decimal)
        table = Delimited(layout, text, layout.first, ended, sum(map(len, head[: layout.first])))
        if table.empty:
            raise SignalError(f"there are no samples under the header in row {layout.first}")
        table.notes[:0] = layout.notes
        return table

    @property
    def empty(self) -> bool:
        return not self._sample

    @cached_property
    def _numbers(self) -> list[int]:
        return [line for line, _ in self._rows()]

    def read(self, names: Collection[str], as_text: Collection[str] = ()) -> dict[str, Array]:
        keys = [(n, n in as_text or not all(map(is_plain, self.head(n)[:1]))) for n in names]
        if new := {self.names.index(key[0]): key for key in keys if key not in self._read}:
            text = [place for place, (_, is_kept) in new.items() if is_kept]
            columns = self._regular(new, text) or self._row_by_row(new)
            self._read |= {key: columns[place] for place, key in new.items()}
        return {key[0]: self._read[key] for key in keys}

    def head(self, name: str) -> list[str]:
        at = self.names.index(name)
        cells = (row[at].strip() for row in self._sample if row[at:])
        return [cell for cell in cells if not is_gap(cell)]

    def spread(self, name: str) -> list[str]:
        at = self.names.index(name)
        return [row[at].strip() for row in self._spread if row[at:]]

    @cached_property
    def _spread(self) -> list[list[str]]:
        text, layout = self._text, self.layout
        places = (self._begin + spread_over(self._stop - self._begin)).tolist()
        starts = {text.rfind("\n", 0, at) + 1 for at in places}
        lines = (next(lines_of(text, at)) for at in starts)
        found = (split(line, layout.separator) for line in lines if not COMMENT.match(line))
        return [row for row in found if row[:1] != layout.names[:1]]

    def line(self, index: int) -> int:
        return self._numbers[index]

    def _rows(self) -> Iterator[tuple[int, list[str]]]:
        names = self.layout.names
        lines = lines_of(self._text, self._begin, self._stop)
        for line, cells in rows(lines, self.layout.separator, self._first):
            # Logs that were joined repeat their header.
            if cells[0].strip() != names[0] or [*map(tidy, cells)] != names:
                yield line, cells

    def _end(self, text: str, begin: int) -> int:
        """Where the samples end: before any empty rows, totals and remarks."""
        end = len(text)
        while end > begin:
            start = max(text.rfind("\n", begin, end) + 1, begin)
            if not RULE.fullmatch(last := text[start:end]):
                if not is_footer(last, self.layout):
                    break
                line = self._first + text.count("\n", begin, end) + 1
                self.notes.append(f"Row {line} is a total or a remark, so it is left out.")
            end = max(start - 1, begin)
        return end

    def _regular(self, places: Collection[int], text: Collection[int]) -> dict[int, Array] | None:
        whole, begin, stop, layout = self._text, self._begin, self._stop, self.layout

        def has(mark: str) -> bool:
            return whole.find(mark, begin, stop) >= 0

        if len(self._sample) < 2 or (layout.separator == SPACES and has("  ")):
            return None
        commented = any(
            has(m[0]) and re.compile(rf"(?m)^\s*{m}").search(whole, begin, stop)
            for m in ("#", "//", "%")
        )
        width = len(self._sample[0])
        if commented or not max(places) < width <= len(self.names):
            return None
        body = (whole[at : min(at + PIECE, stop)] for at in range(begin, stop, PIECE))
        found = read_regular(body, layout.separator, width, places, text, layout.decimal or ".")
        if found and has('"') and len(found[min(places)]) != whole.count("\n", begin, stop) + 1:
            return None  # a stray quote may have taken rows
        if found and len(text) == len(places):  # so no number would show that a row is no sample
            cells = set(found[place := min(places)].tolist())
            if any(tidy(cell) == layout.names[place] or RULE.fullmatch(cell) for cell in cells):
                return None
        return found if fits(self._sample[0], layout.names) else None

    def _row_by_row(self, places: Collection[int]) -> dict[int, Array]:
        names = self.layout.names
        columns: dict[int, list[str]] = {place: [] for place in places}
        short = []
        for index, (line, cells) in enumerate(self._rows()):
            if len(cells) != len(names) and not fits(cells, names):
                # Between spaces, a short row does not show which cell is missing.
                if len(cells) > len(names) or self.layout.separator == SPACES:
                    self.faults[index] = (
                        f"row {line} has {len(cells)} cells, but the header has {len(names)}; "
                        "quote any cell that holds the separator, or name it with --delimiter"
                    )
                else:
                    short += [(index, place) for place in places if place >= len(cells)][:1]
            for place, column in columns.items():
                column.append(cells[place] if place < len(cells) else "")
        # Among full rows, a short last one was cut off, perhaps in the middle of a number.
        cut = self._ended and short and short[0][0] == index
        if cut and all(all(column[:-1]) for column in columns.values()):
            self.faults[index] = (
                f"{self.place(self.names[short[0][1]], index)}: a gap, as the row stops short; "
                "complete it, or delete it"
            )
        return {place: np.array(cells, dtype=object) for place, cells in columns.items()}
