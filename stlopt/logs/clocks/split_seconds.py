"""A clock in two columns, as ROS and C's timeval keep it: whole seconds, and their fraction."""

import re
from dataclasses import dataclass

import numpy as np

from stlopt.logs.clocks.column import Reporter
from stlopt.logs.table import LogTable
from stlopt.spec.expr import Array

FRACTION = re.compile(r"(?i)(.*?)(nano|n|micro|u)_?sec(?:ond)?s?")
WHOLE = ("sec", "secs", "second", "seconds")
PER_SECOND = {"nano": 10**9, "n": 10**9, "micro": 10**6, "u": 10**6}


@dataclass(frozen=True)
class Fraction:
    """The column `name` counts parts of a second, of which there are `per_second`."""

    name: str
    per_second: int

    def seconds(self, cells: Array, report: Reporter) -> Array:
        parts = report.numbers(self.name, cells)
        fault = "{} is not a fraction of a second; rename the column if it is no part of the clock"
        report.reject(self.name, (parts < 0) | (parts >= self.per_second), fault)
        return np.asarray(parts / self.per_second)


def pairs(table: LogTable) -> dict[str, Fraction]:
    """Each column of whole seconds that has its fraction in another, under the same prefix."""
    spelled = {name.casefold(): name for name in table.names}
    found = {}
    for match in filter(None, map(FRACTION.fullmatch, spelled)):
        fraction = Fraction(spelled[match[0]], PER_SECOND[match[2]])
        for whole in filter(None, (spelled.get(match[1] + word) for word in WHOLE)):
            if _belong_together(table, whole, fraction):
                found[whole] = fraction
    return found


def _belong_together(table: LogTable, whole: str, fraction: Fraction) -> bool:
    """Columns such as time_sec and time_usec may instead each hold all of the time."""
    has_decimals = any(re.search(r"^\d*[.,]\d*[1-9]\d*$", cell) for cell in table.head(whole))
    counts = [float(cell) for cell in table.head(fraction.name) if cell.isdecimal()]
    return not has_decimals and max(counts, default=0) < fraction.per_second
