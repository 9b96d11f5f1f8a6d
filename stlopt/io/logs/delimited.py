"""The columns of a CSV or TSV file. A body that is not regular is read row by row."""

import itertools
import math
import re
from collections import Counter
from collections.abc import Collection, Iterator

import numpy as np

from stlopt.errors import SignalError
from stlopt.io.logs.cells import MISSING, TRUTHS, decimal_mark, number
from stlopt.io.logs.layout import (
    HEAD_LINES,
    RULE,
    SPACES,
    Layout,
    find_layout,
    fits,
    is_footer,
    rows,
    tidy,
)
from stlopt.io.logs.regular import read_regular
from stlopt.spec.expr import Array

LONGEST_LINE = 2**22  # characters


class Delimited:
    def __init__(
        self, text: str, wanted: Collection[str], separator: str | None, decimal: str | None
    ) -> None:
        head = [line[0] for line in itertools.islice(re.finditer(r".*\n|.+", text), HEAD_LINES)]
        if max(map(len, head), default=0) > LONGEST_LINE:
            raise SignalError(f"a row is longer than the limit of {LONGEST_LINE:,} characters")
        self.layout: Layout = find_layout(head, wanted, separator)
        self.names = _numbered(self.layout.names)
        self.decimal = decimal
        self.usual = decimal or decimal_mark(cell for row in self.layout.sample for cell in row)
        self.notes: list[str] = []
        if self.layout.units:
            self.notes.append(f"Row {self.layout.first} holds no number, so it is read as units.")
        begin = sum(map(len, head[: self.layout.first]))
        self.body = text[begin : self._end(text, begin)]
        if next(self._rows(), None) is None:
            raise SignalError(f"there are no samples under the header in row {self.layout.first}")

    def read(self, names: Collection[str], as_text: Collection[str] = ()) -> dict[str, Array]:
        """The named columns as numbers, with NaN for an empty cell, or for some as text."""
        places = {name: self.names.index(name) for name in names}
        columns = self._regular(places, as_text) or self._row_by_row(places)
        return {
            name: cells if name in as_text or cells.dtype == float else self._numbers(name, cells)
            for name, cells in columns.items()
        }

    def first_cell(self, name: str) -> str:
        cells = next(self._rows())[1][self.names.index(name) :]
        return cells[0].strip() if cells else ""

    def place(self, index: int) -> str:
        """Where sample `index` stands in the file."""
        return f"row {next(itertools.islice(self._rows(), index, None))[0]}"

    def count(self) -> int:
        return sum(1 for _ in self._rows())

    def _rows(self) -> Iterator[tuple[int, list[str]]]:
        names = self.layout.names
        lines = (line[0] for line in re.finditer(r".*\n|.+", self.body))
        for line, cells in rows(lines, self.layout.separator, self.layout.first):
            # Logs that were joined repeat their header.
            if cells[0].strip() != names[0] or [*map(tidy, cells)] != names:
                yield line, cells

    def _end(self, text: str, begin: int) -> int:
        """Where the samples end: before any empty rows, totals and remarks."""
        end = len(text)
        while (start := text.rfind("\n", begin, end) + 1) > 0:
            if not RULE.fullmatch(last := text[start:end]):
                if not is_footer(last, self.layout):
                    break
                line = text.count("\n", 0, end) + 1
                self.notes.append(f"Row {line} is a total or a remark, so it is left out.")
            end = start - 1
        return end

    def _regular(self, places: dict[str, int], as_text: Collection[str]) -> dict[str, Array] | None:
        body, layout = self.body, self.layout
        worded = (n for n in places if n in as_text or self.first_cell(n).casefold() in TRUTHS)
        text = [places[name] for name in worded]
        commented = any(m[0] in body and re.search(rf"(?m)^\s*{m}", body) for m in ("#", "//", "%"))
        # With no column of numbers, nothing would show that a row is no sample.
        if commented or len(text) == len(places) or (layout.separator == SPACES and "  " in body):
            return None
        width, mark = len(layout.names), self.usual or "."
        found = read_regular(body, layout.separator, width, places.values(), text, mark)
        return None if found is None else {name: found[place] for name, place in places.items()}

    def _row_by_row(self, places: dict[str, int]) -> dict[str, Array]:
        names = self.layout.names
        columns: dict[str, list[str]] = {name: [] for name in places}
        short = []
        for line, cells in self._rows():
            if len(cells) != len(names) and not fits(cells, names):
                # Between spaces, a short row does not show which cell is missing.
                if len(cells) > len(names) or self.layout.separator == SPACES:
                    raise SignalError(
                        f"row {line} has {len(cells)} cells, but the header has {len(names)}; "
                        "quote any cell that holds the separator, or name it with --delimiter"
                    )
                short += [(line, name) for name, place in places.items() if place >= len(cells)][:1]
                cells += [""] * len(names)
            for name, place in places.items():
                columns[name].append(cells[place])
        # Among full rows, a short last one was cut off, perhaps in the middle of a number.
        if short and short[0][0] == line and all(all(c[:-1]) for c in columns.values()):
            raise SignalError(
                f"row {line}, column {short[0][1]!r}: a gap, as the row stops short; "
                "complete it, or delete it"
            )
        return {name: np.array(cells, dtype=object) for name, cells in columns.items()}

    def _numbers(self, name: str, column: Array) -> Array:
        cells = column.tolist()
        distinct = dict.fromkeys(cells)
        mark = self.decimal or decimal_mark(distinct) or self.usual
        doubtful = (cell for cell in distinct if "," in cell and number(cell, ",") is not None)
        if mark is None and (cell := next(doubtful, None)):
            if self.layout.separator != ";" or len(self.layout.names) == 1:
                raise SignalError(
                    f"{self.place(cells.index(cell))}, column {name!r}: the comma in {cell!r} may "
                    "mark decimals or thousands; settle it with --decimal , or --decimal ."
                )
            mark = ","  # which is why the file has semicolons
        for cell in distinct:
            if (value := number(cell, mark or ".") if cell.strip() else math.nan) is None:
                fault = f"{cell.strip()!r:.60} is not a finite number"
                if number(cell, "." if mark == "," else ",") is not None:
                    fault += f" with the decimal mark {mark!r}, which --decimal sets"
                elif MISSING.fullmatch(cell.strip()):
                    fault += "; fill it in, or empty the cell to hold the value before it"
                raise SignalError(f"{self.place(cells.index(cell))}, column {name!r}: {fault}")
            distinct[cell] = value
        return np.fromiter(map(distinct.__getitem__, cells), float, len(cells))


def _numbered(names: list[str]) -> list[str]:
    """Repeats of a name get .1, .2 and so on, as in pandas."""
    seen: Counter[str] = Counter()
    numbered = []
    for name in names:
        numbered.append(f"{name}.{seen[name]}" if name and seen[name] else name)
        seen[name] += 1
    return numbered
