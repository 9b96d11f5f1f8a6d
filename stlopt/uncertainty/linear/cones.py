"""A second-order cone program, built from whole blocks of sparse rows.

A tube has tens of thousands of entries, too many for the row-by-row `mip.model.Model`.
"""

from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from stlopt.mip.solvers.conic import SOLVED, solve_conic
from stlopt.planning.budget import Budget
from stlopt.spec.expr import Array

Rows: TypeAlias = Any  # affine expressions, one in each row. Column 0 holds their constants.

USABLE = (*SOLVED, "MaxTime", "CallbackTerminated", "MaxIterations", "InsufficientProgress")


class ConeProgram:
    """At most `most` variables, and constraints on `Rows` of them."""

    def __init__(self, most: int) -> None:
        self._width, self._count = most + 1, 1
        self.zero: list[Rows] = []
        self.positive: list[Rows] = []
        self._cones: list[Rows] = []
        self._sizes: list[int] = []

    def variables(self, count: int) -> Rows:
        first, self._count = self._count, self._count + count
        return sparse.eye_array(count, self._width, k=first, format="csr")

    def constants(self, values: Array | float) -> Rows:
        column = np.atleast_1d(values)
        return self._entries(
            column, np.arange(len(column)), np.zeros(len(column), int), len(column)
        )

    def magnitudes(self, rows: Rows) -> Rows:
        """Variables that are at least the absolute values of the `rows`."""
        above = self.variables(rows.shape[0])
        self.positive += [above - rows, above + rows]
        return above

    def lengths(self, rows: Rows, groups: Array, count: int) -> Rows:
        """For each of `count` groups, a variable that is at least the length of its `rows`."""
        above = self.variables(count)
        order = np.argsort(np.r_[np.arange(count), groups], kind="stable")
        self._cones.append(sparse.vstack([above, rows], format="csr")[order])
        self._sizes += (np.bincount(groups, minlength=count) + 1).tolist()
        return above

    def minimize(self, terms: Rows, squares: Rows, budget: Budget, also: Rows) -> Array | None:
        """The point that minimizes the `terms` plus the `squares`, with `also` not negative.

        It need not be accurate, so the caller checks what it makes of it.
        """
        zero, positive = (self._scaled(each) for each in (self.zero, [*self.positive, also]))
        rows = sparse.vstack([zero, positive, *self._cones], format="csc")[:, : self._count]
        squares = squares.tocsc()[:, : self._count]
        gram = 2 * (squares.T @ squares)
        slopes = terms.tocsc()[:, : self._count].sum(axis=0) + gram[:, [0]].toarray()[:, 0]
        if not all(np.isfinite(each).all() for each in (rows.data, gram.data, slopes)):
            return None
        found = solve_conic(
            sparse.triu(gram[1:, 1:], format="csc"),
            slopes[1:],
            rows[:, 1:],
            rows[:, [0]].toarray()[:, 0],
            [zero.shape[0], positive.shape[0], *self._sizes],
            budget,
            direct_solve_method="qdldl",
        )
        point = np.r_[1.0, found.x, np.zeros(self._width - self._count)]
        return point if str(found.status) in USABLE and np.isfinite(point).all() else None

    def _entries(self, values: Array, rows: Array, columns: Array, count: int) -> Rows:
        return sparse.csr_array((values, (rows, columns)), shape=(count, self._width))

    def _scaled(self, parts: list[Rows]) -> Rows:
        """The rows that are not empty, each divided by its largest coefficient."""
        rows = sparse.vstack(parts, format="csr")
        largest = abs(rows[:, 1:]).max(axis=1).toarray().ravel()
        return times(1 / largest[largest > 0], rows[largest > 0])


def times(factors: Array, rows: Rows) -> Rows:
    """Each row multiplied by its factor."""
    return sparse.diags_array(factors, format="csr") @ rows


def summed(rows: Rows, groups: Array, count: int) -> Rows:
    """For each of `count` groups, the sum of its `rows`."""
    entries = np.ones(len(groups)), (groups, np.arange(len(groups)))
    return sparse.csr_array(entries, shape=(count, len(groups))) @ rows
