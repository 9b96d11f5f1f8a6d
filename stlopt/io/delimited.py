"""The columns of a CSV or TSV file. NumPy reads a regular body; any other is read row by row."""

import io
import itertools
import re
import warnings
from collections.abc import Collection, Iterator

import numpy as np

from stlopt.errors import SignalError
from stlopt.io.cells import MISSING, TRUTHS, decimal_mark, number
from stlopt.io.layout import (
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
from stlopt.spec.expr import Array

LONGEST_LINE = 2**22  # characters
LONGEST_WORD = 40  # in a column that is read as text: a timestamp, or true and false


class Delimited:
    def __init__(
        self, text: str, wanted: Collection[str], separator: str | None, decimal: str | None
    ) -> None:
        head = [line[0] for line in itertools.islice(re.finditer(r".*\n|.+", text), HEAD_LINES)]
        if max(map(len, head), default=0) > LONGEST_LINE:
            raise SignalError(f"a row is longer than the limit of {LONGEST_LINE:,} characters")
        self.layout: Layout = find_layout(head, wanted, separator)
        self.decimal = decimal
        self.usual = decimal or decimal_mark(cell for row in self.layout.sample for cell in row)
        self.notes: list[str] = []
        if self.layout.units:
            self.notes.append(f"Row {self.layout.first} holds no number, so it is read as units.")
        self.body = self._without_footer(text[sum(map(len, head[: self.layout.first])) :])
        if next(self._rows(), None) is None:
            raise SignalError(f"there are no samples under the header in row {self.layout.first}")

    def read(self, names: Collection[str], as_text: Collection[str] = ()) -> dict[str, Array]:
        """The named columns as numbers, or for some as text."""
        for name in names:
            if self.layout.names.count(name) > 1:
                raise SignalError(f"two columns are named {name!r}; rename one")
        places = {name: self.layout.names.index(name) for name in names}
        columns = self._regular(places, as_text) or self._row_by_row(places)
        return {
            name: cells if name in as_text or cells.dtype == float else self._numbers(name, cells)
            for name, cells in columns.items()
        }

    def first_cell(self, name: str) -> str:
        cells = next(self._rows())[1][self.layout.names.index(name) :]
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

    def _without_footer(self, body: str) -> str:
        while True:
            start = (body := body.rstrip()).rfind("\n") + 1
            last = body[start:]
            if not start or not (RULE.fullmatch(last) or is_footer(last, self.layout)):
                return body
            if not RULE.fullmatch(last):
                line = self.layout.first + body.count("\n") + 1
                self.notes.append(f"Row {line} is a total or a remark, so it is left out.")
            body = body[:start]

    def _regular(self, places: dict[str, int], as_text: Collection[str]) -> dict[str, Array] | None:
        """All rows in one pass, if each is complete and holds plain finite numbers."""
        body, separator, width = self.body, self.layout.separator, len(self.layout.names)
        if any(mark in body and re.search(rf"(?m)^\s*{mark}", body) for mark in ("#", "//", "%")):
            return None
        if self.usual == ",":
            if separator == "," or "." in body:
                return None
            body = body.replace(",", ".")
        kinds = ["U1"] * width  # an unused column is read too, so that each row's width is checked
        for name, place in places.items():
            worded = name in as_text or self.first_cell(name).casefold() in TRUTHS
            kinds[place] = f"S{LONGEST_WORD}" if worded else "f8"
        try:
            with warnings.catch_warnings(action="ignore"):
                table = np.loadtxt(
                    io.TextIOWrapper(io.BytesIO(body.encode()), encoding="utf-8"),
                    dtype=[(str(place), kind) for place, kind in enumerate(kinds)],
                    delimiter=None if separator == SPACES else separator,
                    comments=None,
                    quotechar='"',
                    ndmin=1,
                )
            columns = {name: np.ascontiguousarray(table[str(at)]) for name, at in places.items()}
            for name, column in columns.items():
                if column.dtype != float:
                    columns[name] = column.astype(f"U{np.strings.str_len(column).max() or 1}")
                elif not np.isfinite(column).all():
                    return None
        except ValueError:
            return None
        swallowed = '"' in body and len(table) != body.count("\n") + 1  # by a stray quote, perhaps
        return None if swallowed else columns

    def _row_by_row(self, places: dict[str, int]) -> dict[str, Array]:
        names = self.layout.names
        columns: dict[str, list[str]] = {name: [] for name in places}
        for line, cells in self._rows():
            if len(cells) != len(names) and not fits(cells, names):
                # Between spaces, a short row does not show which cell is missing.
                if len(cells) > len(names) or self.layout.separator == SPACES:
                    raise SignalError(
                        f"row {line} has {len(cells)} cells, but the header has {len(names)}; "
                        "quote any cell that holds the separator, or name it with --delimiter"
                    )
                cells += [""] * len(names)
            for name, place in places.items():
                columns[name].append(cells[place])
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
            if (value := number(cell, mark or ".")) is None:
                fault = f"{cell.strip()!r:.60} is not a finite number" if cell.strip() else "a gap"
                if number(cell, "." if mark == "," else ",") is not None:
                    fault += f" with the decimal mark {mark!r}, which --decimal sets"
                elif MISSING.fullmatch(cell.strip()):
                    fault += "; fill it in, or delete the row and give --resample"
                raise SignalError(f"{self.place(cells.index(cell))}, column {name!r}: {fault}")
            distinct[cell] = value
        return np.fromiter(map(distinct.__getitem__, cells), float, len(cells))
