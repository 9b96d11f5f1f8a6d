"""A sparse mixed-integer model that belongs to no solver."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from stlopt.deadline import checkpoint
from stlopt.model.plans.method import model_size
from stlopt.spec.expr import Array
from stlopt.spec.intervals import Range
from stlopt.spec.unrolling.graph import Graph

FEASIBILITY = 1e-9  # what a row of constants may miss by, from rounding alone
# Solvers drop smaller coefficients than the first, and their tolerances leak through larger ones
# than the second.
COEFFICIENTS = (1e-9, 2e6)
HARMLESS = 1e-7  # what dropped coefficients may change, over all rows together
MAGNIFY = 1024  # a row is multiplied by this if that saves a coefficient from being dropped


@dataclass(frozen=True, slots=True)
class Linear:
    """A constant plus a coefficient for each of some columns."""

    terms: Mapping[int, float] = field(default_factory=dict)
    constant: float = 0.0

    def __add__(self, other: Linear | float) -> Linear:
        if isinstance(other, Linear):
            return combine([(1, self), (1, other)])
        return Linear(self.terms, self.constant + other)

    def __sub__(self, other: Linear | float) -> Linear:
        if isinstance(other, Linear):
            return combine([(1, self), (-1, other)])
        return Linear(self.terms, self.constant - other)

    def __mul__(self, factor: float) -> Linear:
        terms = {column: c * factor for column, c in self.terms.items()} if factor else {}
        return Linear(terms, self.constant * factor)

    def at(self, values: Array | list[float]) -> float:
        return self.constant + sum(values[column] * c for column, c in self.terms.items())


ONE = Linear({}, 1.0)


def combine(parts: Iterable[tuple[float, Linear]]) -> Linear:
    """The sum of each factor times its expression."""
    terms: dict[int, float] = {}
    constant = 0.0
    for factor, part in parts:
        constant += factor * part.constant
        for column, coefficient in part.terms.items():
            terms[column] = terms.get(column, 0.0) + factor * coefficient
    if 0 in terms.values():
        terms = {column: c for column, c in terms.items() if c}
    return Linear(terms, constant)


def add_up(parts: Iterable[Linear]) -> Linear:
    return combine((1, part) for part in parts)


@dataclass(frozen=True, slots=True)
class Column:
    """It stands for the quantity `centre + unit * column`."""

    name: str
    lower: float
    upper: float
    binary: bool
    unit: float = 1.0
    centre: float = 0.0

    @property
    def scaled(self) -> bool:
        return (self.unit, self.centre) != (1, 0)


@dataclass(frozen=True, slots=True)
class Row:
    """The sum of `terms` is at least `bound`, or `equal` to it."""

    name: str
    terms: Mapping[int, float]
    bound: float
    equal: bool


@dataclass(frozen=True, slots=True)
class Norm:
    """The Euclidean length of the `parts`, to the `power` 1 or 2."""

    parts: tuple[Linear, ...]
    power: int


@dataclass(frozen=True)
class Logic:
    """The root of `graph` must hold, and a leaf holds where its slack is not negative."""

    graph: Graph
    slacks: Mapping[int, Linear]


@dataclass(frozen=True)
class Outcome:
    """What a solver returns: its best point, if any, and its upper bound on the objective."""

    status: Literal["optimal", "infeasible", "stopped", "unsettled"]
    values: Array | None = None
    bound: float = math.inf
    nodes: int = 0


@dataclass
class Model:
    """Maximize `objective` less the sum of the `squares` of some expressions.

    Expressions have the problem's own units. Columns and rows are stored in natural ones, and a
    solver is given the objective in `unit`s. Only the branching engine takes `logic` in place of
    binaries, and columns that stand for `norms`.
    """

    columns: list[Column] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)
    objective: Linear = field(default_factory=Linear)
    squares: list[Linear] = field(default_factory=list)
    contradictory: bool = False  # a row without columns fails
    unit: float = 1.0
    logic: list[Logic] = field(default_factory=list)
    norms: dict[int, Norm] = field(default_factory=dict)

    @property
    def size(self) -> dict[str, int]:
        binaries = sum(column.binary for column in self.columns)
        rows = len(self.rows) + sum(len(each.slacks) for each in self.logic)
        return model_size(len(self.columns) - binaries - len(self.norms), binaries, rows)

    @property
    def doubt(self) -> str | None:
        """Why a solver's proof about this model cannot be trusted, if it cannot."""
        lost = 0.0
        for row in self.rows:
            for index, coefficient in row.terms.items():
                if (size := abs(coefficient)) > COEFFICIENTS[1]:
                    return f"the row '{row.name}' needs a coefficient of {size:.0e}, even scaled"
                if 0 < size <= COEFFICIENTS[0]:
                    column = self.columns[index]
                    if (lost := lost + size * max(-column.lower, column.upper)) > HARMLESS:
                        return f"the row '{row.name}' rests on a coefficient of {size:.0e}"
        return None

    def variable(
        self,
        name: str,
        lower: float,
        upper: float,
        unit: float = 1.0,
        centre: float = 0.0,
        *,
        binary: bool = False,
    ) -> Linear:
        ends = float(lower - centre) / unit, float(upper - centre) / unit
        self.columns.append(Column(name, *ends, binary, unit, centre))
        return Linear({len(self.columns) - 1: unit}, centre)

    def binary(self, name: str) -> Linear:
        return self.variable(name, 0, 1, binary=True)

    def norm(self, name: str, parts: Iterable[Linear], power: int, unit: float) -> Linear:
        """The length of the `parts`, to the `power`, which comes in the given `unit`."""
        parts = tuple(part * unit ** (-1 / power) for part in parts)
        spans = np.array([self.span(part) for part in parts])
        nearest, farthest = abs(np.clip(0, *spans.T)), abs(spans).max(1)
        least, most = (unit * math.hypot(*ends) ** power for ends in (nearest, farthest))
        if not any(part.terms for part in parts):
            return ONE * most
        self.norms[len(self.columns)] = Norm(parts, power)
        return self.variable(name, least, most, unit)

    def require(self, name: str, expr: Linear, unit: float = 1.0, *, equal: bool = False) -> None:
        """Add `expr >= 0`, or `expr == 0`, where `expr` comes in the given `unit`."""
        checkpoint()
        expr = expr if unit == 1 else expr * (1 / unit)
        sizes, (least, most) = [abs(c) for c in expr.terms.values()], COEFFICIENTS
        if any(size <= least < size * MAGNIFY for size in sizes) and max(sizes) * MAGNIFY < most:
            expr *= MAGNIFY
        if expr.terms:
            self.rows.append(Row(name, expr.terms, -float(expr.constant), equal))
        elif expr.constant < -FEASIBILITY or (equal and expr.constant > FEASIBILITY):
            self.contradictory = True

    def span(self, expr: Linear) -> Range:
        """The least and the most that `expr` can be within its columns' bounds."""
        least = most = expr.constant
        for index, coefficient in expr.terms.items():
            column = self.columns[index]
            ends = coefficient * column.lower, coefficient * column.upper
            least, most = least + min(ends), most + max(ends)
        return least, most

    def value(self, values: Array) -> float:
        return self.objective.at(values) - sum(square.at(values) ** 2 for square in self.squares)

    def rescaled(self) -> Model:
        """This model with an objective whose unit is 1."""
        squares = [square * self.unit**-0.5 for square in self.squares]
        return replace(self, objective=self.objective * (1 / self.unit), squares=squares, unit=1.0)

    def copy(self) -> Model:
        other = copy.copy(self)
        other.columns, other.rows = list(self.columns), list(self.rows)
        return other

    def fixed(self, values: Array, free: Iterable[int] = ()) -> Model:
        """This model with each binary held at its rounded value, except the `free` ones."""
        other, kept = self.copy(), set(free)
        for index, column in enumerate(self.columns):
            if column.binary and index not in kept:
                value = float(np.round(values[index]))
                other.columns[index] = Column(column.name, value, value, False)
        return other

    def relaxed(self) -> Model:
        return replace(self, columns=[replace(c, binary=False) for c in self.columns])
