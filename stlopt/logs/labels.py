"""How a column of labels moves with time and with a signal: the evidence for several series."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stlopt.logs.cells import is_text
from stlopt.logs.table import texts
from stlopt.spec.expr import Array

JUMP = 3  # times the upper quartile of the steps within a label: so large a step suggests series
LISTED = 3  # labels in a message


@dataclass(frozen=True, eq=False)
class Labelled:
    """For each row that has a label: its place among the `labels`, its time and its value."""

    labels: list[str]
    codes: Array
    times: Array
    values: Array

    @classmethod
    def of(cls, cells: Array, times: Array, values: Array) -> "Labelled":
        if cells.dtype == float:
            filled = ~np.isnan(cells)
        else:
            cells = texts(cells)
            filled = cells != ""
        distinct, codes = coded(cells[filled])
        return cls(texts(distinct).tolist(), codes, times[filled], values[filled])

    @property
    def listed(self) -> str:
        shown = ", ".join(f"{label:.20}" for label in self.labels[:LISTED])
        return f"{shown}, ..." if len(self.labels) > LISTED else shown

    @cached_property
    def worded(self) -> bool:
        return any(map(is_text, self.labels))

    @property
    def recurs(self) -> bool:
        """Whether each label stands in two rows on average."""
        return 2 * len(self.labels) <= len(self.codes)

    @cached_property
    def changes(self) -> Array:
        """From each row to the next, whether the label changes."""
        return np.diff(self.codes) != 0

    @cached_property
    def same_time(self) -> Array:
        """From each row to the next, whether time stands still."""
        return np.diff(self.times) == 0

    @property
    def time_restarts(self) -> bool:
        return bool((np.diff(self.times) < 0).any())

    @property
    def busy(self) -> bool:
        """Whether labels recur, and yet change in most rows."""
        return self.recurs and bool(2 * self.changes.sum() > len(self.changes) + 1)

    @cached_property
    def take_turns(self) -> bool:
        """Whether rows of one time have different labels, in a pattern that goes on.

        A value that jumps at an event also tells two rows apart, but it then stays.
        """
        if self.same_time.sum() < 2 or not self.changes[self.same_time].all():
            return False
        each_advances = (self.within_labels(self.times) > 0).all()
        return bool(each_advances and self.changes[~self.same_time].any())

    @property
    def jumps(self) -> bool:
        """Whether the time or the value moves far more where the label changes than within one."""
        with np.errstate(invalid="ignore"):  # between two infinite values
            for line in (self.times, self.values):
                at_changes = np.median(abs(np.diff(line)[self.changes]))
                if at_changes > JUMP * np.quantile(abs(self.within_labels(line)), 0.75):
                    return True
        return False

    def within_labels(self, line: Array) -> Array:
        """The steps of `line` from each row to the next row of the same label."""
        order = self._by_label
        return np.diff(line[order])[np.diff(self.codes[order]) == 0]

    @cached_property
    def _by_label(self) -> Array:
        return np.argsort(self.codes, kind="stable")


def coded(cells: Array) -> tuple[Array, Array]:
    """The distinct cells, and the place of each cell among them."""
    if cells.dtype == float:
        return np.unique(cells, return_inverse=True)
    listed = cells.tolist()
    places = {cell: place for place, cell in enumerate(dict.fromkeys(listed))}
    return np.array([*places], dtype=object), np.fromiter(map(places.__getitem__, listed), int)
