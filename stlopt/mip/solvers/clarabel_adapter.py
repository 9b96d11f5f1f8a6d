"""A model without binaries or logic as a second-order cone program, solved by Clarabel.

A norm that an expression gains from, as outside a ball, is not concave. It is replaced by a tangent
plane, which lies below it. So every solution also meets the true requirement, and solving again
with tangents at that solution never does worse: the convex-concave procedure.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from stlopt.mip.model import ONE, Linear, Model, combine
from stlopt.planning.budget import Budget
from stlopt.spec.expr import Array

WIDEST = 1e7  # a bound beyond this is left to the replay: it would cost the solver its digits
TOLERANCE = 1e-9  # well below the replay's
ASIDE = 0.1  # how far a tangent turns at random inside a ball, so that a head-on path picks a side


@dataclass(frozen=True, eq=False)
class ConeSolution:
    values: Array
    shortfalls: Array  # of each soft requirement
    multipliers: Array  # what the objective gains if that requirement is eased by one
    work: int  # iterations times nonzeros, which unlike seconds repeats exactly


class ConeProgram:
    """Solves one `model` many times, each time with other soft requirements."""

    def __init__(self, model: Model, rng: np.random.Generator) -> None:
        self.model, self.rng = model, rng
        self._compiled: tuple[tuple[int, int], Any, list[Linear]] | None = None

    def solve(
        self, soft: Sequence[Linear], near: Array, penalty: float, budget: Budget
    ) -> ConeSolution | None:
        """Maximize the objective, less `penalty` times the sum of max(0, -each) over `soft`.

        Tangents touch at the point `near`.
        """
        import clarabel
        from scipy import sparse

        model, count = self.model, len(self.model.columns)
        near = np.pad(near, (0, count - len(near)))
        (equal, linear, squares, slope), curved = self._fixed()
        required = [self._concave(each, near) for each in (*soft, *curved)]
        norms = sorted({c for each in required for c in each.terms if c in model.norms})
        cones = [self._cone(column) for column in norms]
        # Each row is `matrix @ x + offset`, which must lie in its block's cone.
        rows = _matrix([*required, *(row for cone in cones for row in cone)], count)
        offsets = np.concatenate([equal[1], linear[1], np.zeros(len(soft)), rows[1]])
        kept = np.setdiff1d(np.arange(count), list(model.norms.keys() - set(norms)))
        shortfalls = sparse.eye(len(soft))
        blocks = [
            [sparse.vstack([equal[0], linear[0]]).tocsc()[:, kept], None],
            [None, shortfalls],
            [rows[0].tocsc()[:, kept], sparse.eye(len(rows[1]), len(soft))],
        ]
        matrix = sparse.bmat(blocks, format="csc")
        curvature = sparse.block_diag([squares[kept][:, kept], 0 * shortfalls], format="csc")
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.time_limit, settings.max_threads = False, budget.remaining, 1
        settings.tol_feas = TOLERANCE
        settings.iterative_refinement_enable = False  # it takes half the time, and rarely matters
        solver = clarabel.DefaultSolver(
            sparse.triu(curvature, format="csc"),
            np.concatenate([slope[kept], np.full(len(soft), penalty)]),
            -matrix,
            offsets,
            [
                clarabel.ZeroConeT(len(equal[1])),
                clarabel.NonnegativeConeT(len(linear[1]) + len(soft) + len(required)),
                *(clarabel.SecondOrderConeT(len(cone)) for cone in cones),
            ],
            settings,
        )
        solver.set_termination_callback(lambda _: budget.over)
        with budget.polled():
            found = solver.solve()
        if str(found.status) not in ("Solved", "AlmostSolved"):
            return None
        x, values = np.array(found.x), np.zeros(count)
        values[kept], first = x[: len(kept)], len(equal[1]) + len(linear[1]) + len(soft)
        multipliers = np.array(found.z)[first : first + len(soft)]
        return ConeSolution(values, x[len(kept) :], multipliers, found.iterations * matrix.nnz)

    def _fixed(self) -> tuple[Any, list[Linear]]:
        """The model's linear rows, bounds and objective as matrices, and its rows with norms."""
        model, count = self.model.rescaled(), len(self.model.columns)
        key = len(model.rows), count - len(model.norms)
        if self._compiled is None or self._compiled[0] != key:
            equal, linear, curved = list[Linear](), list[Linear](), list[Linear]()
            for row in model.rows:
                plain = model.norms.keys().isdisjoint(row.terms)
                (equal if row.equal else linear if plain else curved).append(
                    Linear(row.terms, -row.bound)
                )
            for index, column in enumerate(model.columns):
                for sign, end in ((1, column.lower), (-1, column.upper)):
                    if abs(end) < WIDEST and index not in model.norms:
                        linear.append(Linear({index: sign}, -sign * end))
            (roots, offsets), (gains, _) = (
                _matrix(e, count) for e in (model.squares, [model.objective])
            )
            slope = 2 * offsets @ roots - gains.toarray()[0]
            parts = (
                _matrix(equal, count),
                _matrix(linear, count),
                (2 * roots.T @ roots).tocsr(),
                slope,
            )
            self._compiled = key, parts, curved
        _, (equal_rows, linear_rows, squares, slope), curved = self._compiled
        for matrix in (equal_rows[0], linear_rows[0]):  # norms may have been added since
            matrix.resize(matrix.shape[0], count)
        squares.resize(count, count)
        return (equal_rows, linear_rows, squares, np.pad(slope, (0, count - len(slope)))), curved

    def _concave(self, expr: Linear, near: Array) -> Linear:
        """`expr` with a tangent in place of each norm that raises it."""
        norms = self.model.norms
        if not (raising := [c for c, weight in expr.terms.items() if weight > 0 and c in norms]):
            return expr
        vectors = {
            c: np.array([p.at(near) for p in norms[c].parts]) for c in expr.terms if c in norms
        }
        sizes = {c: np.linalg.norm(w) ** norms[c].power for c, w in vectors.items()}
        miss = max(
            -expr.constant - sum(a * sizes.get(c, near[c]) for c, a in expr.terms.items()), 0
        )
        parts = [
            (1.0, Linear({c: a for c, a in expr.terms.items() if c not in raising}, expr.constant))
        ]
        for column in raising:
            weight, w, (vector, power) = (
                expr.terms[column],
                vectors[column],
                (norms[column].parts, norms[column].power),
            )
            radius = (sizes[column] + miss / weight) ** (1 / power)  # at which it would be met
            w = w + ASIDE * (radius - np.linalg.norm(w) + 1e-9) * self.rng.normal(size=len(w))
            slopes = weight * w / np.linalg.norm(w) * (2 * radius if power == 2 else 1)
            parts += [
                *zip(slopes.tolist(), vector, strict=True),
                (-weight * radius**2 * (power == 2), ONE),
            ]
        return combine(parts)

    def _cone(self, column: int) -> list[Linear]:
        """Rows (t, w) with t >= |w|. For t >= |w|^2, they are (t + 1, t - 1, 2 w)."""
        norm, size = self.model.norms[column], Linear({column: 1.0})
        if norm.power == 1:
            return [size, *norm.parts]
        return [size + 1, size - 1, *(part * 2 for part in norm.parts)]


def _matrix(exprs: Sequence[Linear], width: int) -> tuple[Any, Array]:
    from scipy import sparse

    starts = np.cumsum([0, *(len(each.terms) for each in exprs)])
    columns = np.array([column for each in exprs for column in each.terms], int)
    slopes = np.array([slope for each in exprs for slope in each.terms.values()], float)
    matrix = sparse.csr_matrix((slopes, columns, starts), shape=(len(exprs), width))
    return matrix, np.array([each.constant for each in exprs], float)
