"""A log's cells by column, whatever held them: a text file, a data frame, or a part of either."""

import re
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from stlopt.errors import SignalError
from stlopt.logs.layout import SAMPLED_ROWS, Layout, tidy
from stlopt.semantics.signal import column_names, match_name
from stlopt.spec.expr import Array

SPREAD = 400  # rows that stand for a long column, so that it need not be read


class LogTable(ABC):
    """A column is an array of floats, of NumPy's times, or of text that is yet to be decoded."""

    def __init__(self, layout: Layout) -> None:
        self.layout, self.names = layout, layout.columns
        self.notes: list[str] = []
        self.faults: dict[int, str] = {}  # of rows that are malformed, by their index

    @abstractmethod
    def read(self, names: Collection[str], as_text: Collection[str] = ()) -> dict[str, Array]:
        """The named columns. Those in `as_text` keep their spelling, if the source has one."""

    @abstractmethod
    def line(self, index: int) -> int:
        """The number of a row in its file."""

    def place(self, column: str, index: int) -> str:
        """Where a cell stands in the source."""
        return f"row {self.line(index)}, column {column!r}"

    @abstractmethod
    def head(self, name: str) -> list[str]:
        """The first few cells of a column that are not empty, as text."""

    def spread(self, name: str) -> list[str]:
        """Some cells from all over a column, as text."""
        cells = self.read([name])[name].ravel()
        return list(texts(cells[spread_over(len(cells))]))

    def own(self, name: str) -> Array | bool:
        """The rows that should have a value in this column."""
        return True


class Arrays(LogTable):
    """A mapping, a record array or a data frame. Its columns may differ in length."""

    def __init__(self, data: Any, lines: Sequence[int] | None = None, owner: str = "") -> None:
        """The `owner` is the signal whose (time, value) pairs these are."""
        data = data.to_frame() if hasattr(type(data), "to_frame") else data
        self._data, self.lines, self._owner, names = data, lines or (), owner, column_names(data)
        self._index = {name: level for name, level in _levels(data).items() if name not in names}
        self._read: dict[str, Array] = {}
        super().__init__(Layout("", [*self._index, *names], [], 0, []))

    def read(self, names: Collection[str], as_text: Collection[str] = ()) -> dict[str, Array]:
        for name in names:
            if name not in self._read:
                values = self._index[name] if name in self._index else self._data[name]
                self._read[name] = _column(values, name)
        return {name: self._read[name] for name in names}

    def head(self, name: str) -> list[str]:
        try:
            cells = self.read([name])[name]
        except (SignalError, LookupError):  # anything may stand in a column that is not used
            return []
        return _first(cells.ravel())

    def line(self, index: int) -> int:
        return self.lines[index]

    def place(self, column: str, index: int) -> str:
        if self.lines:
            return super().place(column, index)
        return f"{self._owner!r}, pair {index}" if self._owner else f"{column!r}, step {index}"


class Part(LogTable):
    """Some rows of a table."""

    def __init__(self, whole: LogTable, rows: Array, length: int) -> None:
        super().__init__(whole.layout)
        self._length = length
        self.whole, self.rows, self.notes = whole, rows, whole.notes

    def read(self, names: Collection[str], as_text: Collection[str] = ()) -> dict[str, Array]:
        columns = self.whole.read(names, as_text)
        if faults := self.whole.faults:
            self.faults.update(
                {i: faults[r] for i, r in enumerate(self.rows.tolist()) if r in faults}
            )
        if odd := [name for name, cells in columns.items() if cells.shape != (self._length,)]:
            raise SignalError(f"{odd[0]!r} must have one value for each of the {self._length} rows")
        return {name: cells[self.rows] for name, cells in columns.items()}

    def head(self, name: str) -> list[str]:
        return self.whole.head(name)

    def line(self, index: int) -> int:
        return self.whole.line(int(self.rows[index]))

    def place(self, column: str, index: int) -> str:
        return self.whole.place(column, int(self.rows[index]))


class Long(LogTable):
    """A row for each signal and time, seen as a column for each signal with the rest left empty."""

    KEY = re.compile(
        r"(?i)_?(signal|variable|name|tag|channel|sensor|parameter|metric|field|key)\w*"
    )
    VALUE = re.compile(r"(?i)_?(values?|val|reading|wert)( *[(\[].*)?")

    def __init__(
        self,
        whole: LogTable,
        key: str,
        value: str,
        signals: Sequence[str],
        wanted: Iterable[str] = (),
    ) -> None:
        """It has at least the `signals`, and spells any that are `wanted` as they are there."""
        self.whole, self.key, self.value = whole, key, value
        self._keys = respelled(whole.read([key], [key])[key], [*wanted, *signals], whole.notes)
        found = dict.fromkeys([*signals, *self._keys.tolist()])
        self.signals = [name for name in found if name and name not in whole.names]
        super().__init__(whole.layout)
        self.names = [name for name in whole.names if name not in (key, value)] + self.signals
        self.notes, self.faults = whole.notes, whole.faults

    def read(self, names: Collection[str], as_text: Collection[str] = ()) -> dict[str, Array]:
        signals = [name for name in names if name in self.signals]
        columns = self.whole.read({*names, self.value} - {*signals}, as_text)
        values = columns[self.value]
        empty = np.nan if values.dtype == float else ""
        columns |= {name: np.where(self.own(name), values, empty) for name in signals}
        return {name: columns[name] for name in names}

    def head(self, name: str) -> list[str]:
        if name not in self.signals:
            return self.whole.head(name)
        return _first(self.read([name])[name][self.own(name)])

    def spread(self, name: str) -> list[str]:
        return [] if name in self.signals else self.whole.spread(name)

    def line(self, index: int) -> int:
        return self.whole.line(index)

    def own(self, name: str) -> Array | bool:
        return self._keys == name if name in self.signals else True

    def place(self, column: str, index: int) -> str:
        return self.whole.place(self.value if column in self.signals else column, index)


def source_of(table: LogTable, name: str, first: bool = False) -> str:
    """The column that a user's name stands for. It may be the `first` of several so named."""
    kind = "Columns" if table.layout.separator else "Signals"
    known = [each for each in table.names if each]
    if isinstance(table, Long) and name not in known and len(name) == 1:  # V may yet follow v
        known = [each for each in known if each != name.swapcase() or each not in table.signals]
    source = match_name(name if name in known else table.layout.unmarked(tidy(name)), known, kind)
    if table.layout.names.count(source) > 1 and not first:
        raise SignalError(f"two columns are named {source!r}; rename one")
    return source


def texts(cells: Array) -> Array:
    """Any column as text without outer spaces. A whole number has no decimals, and NaN is empty."""
    if cells.dtype == float:
        distinct, places = np.unique(cells, return_inverse=True)
        spelled = ["" if v != v else repr(v).removesuffix(".0") for v in distinct.tolist()]
        return np.array(spelled, dtype=object)[places]
    if cells.dtype.kind == "m":
        spelled = [f"{each!r} s" for each in (cells / np.timedelta64(1, "s")).tolist()]
        return np.where(np.isnat(cells), "", np.array(spelled, dtype=object))
    if cells.dtype.kind == "M":
        return np.where(np.isnat(cells), "", cells.astype(str).astype(object))
    return np.fromiter(map(str.strip, cells.tolist()), object, len(cells))


def respelled(cells: Array, known: Iterable[str], notes: list[str]) -> Array:
    """Labels as text, each spelled as it is in `known` or where it first stands.

    RUN, run and "Run." are one label, and a note says so. A lone letter keeps its case: v is not V.
    """

    def plain(label: str) -> str:
        label = unicodedata.normalize("NFKC", label).rstrip(".")
        return label.casefold() if label[1:] else label

    listed, first = texts(cells).tolist(), {plain(label): label for label in known}
    spelling = {label: first.setdefault(plain(label), label) for label in dict.fromkeys(listed)}
    notes += [f"{a!r:.60} is read as {b!r:.60}." for a, b in spelling.items() if a != b][:3]
    return np.array([*map(spelling.__getitem__, listed)], dtype=object)


def spread_over(count: int) -> Array:
    """Up to `SPREAD` places below `count`. The golden ratio keeps them out of step with a cycle."""
    if count <= SPREAD:
        return np.arange(count)
    return (np.arange(SPREAD) * (5**0.5 - 1) / 2 % 1 * count).astype(int)


def _first(cells: Array) -> list[str]:
    if not all(head := texts(cells[:SAMPLED_ROWS]).tolist()):
        head = texts(cells[(cells == cells) & (cells.astype(object) != "")][:SAMPLED_ROWS]).tolist()
    return [cell for cell in head if cell]


def _levels(data: Any) -> Mapping[str, Any]:
    """A data frame's index as columns. A level without a name counts if it can only be time."""
    index, levels = getattr(data, "index", None), {}
    for number in range(getattr(index, "nlevels", 0)):
        level = data.index.get_level_values(number)
        level = level.to_timestamp() if hasattr(level, "to_timestamp") else level
        if isinstance(level.name, str):
            levels[level.name] = level
        elif level.dtype.kind in "mM" or (level.dtype == float and level.is_monotonic_increasing):
            levels["date" if "time" in data else "time"] = level
    return levels


def _column(values: Any, name: str) -> Array:
    if getattr(getattr(values, "dtype", None), "tz", None):
        values = getattr(values, "dt", values).tz_convert(None)  # to UTC
    try:
        cells = np.asarray(values)
        if cells.dtype.kind in "cV":
            raise ValueError("it is complex" if cells.dtype.kind == "c" else "it has fields")
    except (TypeError, ValueError) as error:
        raise SignalError(f"{name!r} is not an array of real numbers: {error}") from None
    if cells.ndim == 0:
        raise SignalError(
            f"{name!r} is a single value, {cells.item()!r:.60}; give one for each step"
        )
    if cells.dtype.kind in "mM":
        return cells
    if cells.dtype.kind in "biuf":
        cells = cells.astype(float, copy=False)
        return np.where(values.mask, np.nan, cells) if np.ma.is_masked(values) else cells
    listed = cells.ravel().tolist()
    if not any(isinstance(cell, str | bytes) for cell in listed):
        try:
            return cells.astype(float)
        except (TypeError, ValueError, OverflowError):
            pass
    return np.array([*map(_spelled, listed)], dtype=object).reshape(cells.shape)


def _spelled(cell: Any) -> str:
    if isinstance(cell, str | bytes):
        return cell if isinstance(cell, str) else cell.decode(errors="replace")
    return "" if (text := str(cell)) in ("None", "nan", "NaT", "<NA>") else text
