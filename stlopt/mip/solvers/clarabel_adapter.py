"""A model without binaries or logic as a second-order cone program, solved by Clarabel.

A norm that an expression gains from, as outside a ball, is not concave. It is replaced by a tangent
plane, which lies below it. So every solution also meets the true requirement, and solving again
with tangents at that solution never does worse: the convex-concave procedure.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from stlopt.mip.model import ONE, Linear, Model, combine
from stlopt.mip.solvers.conic import SOLVED, solve_conic
from stlopt.planning.budget import Budget
from stlopt.spec.expr import Array

WIDEST = 1e7  # a bound beyond this is left to the replay: it would cost the solver its digits
# The tolerance is well below the replay's. Refinement takes half the time, and rarely matters.
SETTINGS = {"tol_feas": 1e-9, "iterative_refinement_enable": False}
ASIDE = 1.5  # the most that tangents inside a ball turn, all to one random side, for each radius


@dataclass(frozen=True, eq=False)
class ConeSolution:
    values: Array
    objective: float  # the model's, in its unit
    shortfall: float  # of all the soft requirements
    multipliers: Array  # what the objective gains if each of them is eased by one
    gradients: Any  # a sparse row for each of them: its multiplier times its gradient
    work: int  # iterations times nonzeros, which unlike seconds repeats exactly


@dataclass(frozen=True, eq=False)
class Fixed:
    """What every solve has: rows, and x' curvature x / 2 + slope x + constant to minimize."""

    size: tuple[int, int]  # the model's rows and plain columns when this was made
    plain: Array  # the columns that stand for no norm. The rest is stated in those
    rows: Any  # the equalities, and then the inequalities and bounds
    offsets: Array
    equalities: int
    curved: list[Linear]  # the rows with norms
    curvature: Any
    slope: Array
    constant: float


class ClarabelModel:
    """Solves one `model` many times, each time with other soft requirements."""

    def __init__(self, model: Model, rng: np.random.Generator) -> None:
        self.model, self.rng = model, rng
        self._fixed: Fixed | None = None

    def solve(
        self, soft: Sequence[Linear], near: Array, penalty: float, budget: Budget
    ) -> ConeSolution | None:
        """Maximize the objective, less `penalty` times the sum of max(0, -each) over `soft`.

        Tangents touch at the point `near`.
        """
        from scipy import sparse

        model, width = self.model, len(self.model.columns)
        if self._fixed is None or self._fixed.size != (len(model.rows), width - len(model.norms)):
            self._fixed = self._compile(width)
        fixed, near = self._fixed, np.pad(near, (0, width - len(near)))
        spread = ASIDE * self.rng.random() ** 3  # mostly small, which takes the nearest way out

        @cache
        def aside(size: int) -> Array:
            return spread * self.rng.standard_normal(size)

        required = [self._concave(each, near, aside) for each in (*soft, *fixed.curved)]
        readers = {c: i for i, each in enumerate(required) for c in each.terms if c in model.norms}
        cones = [self._cone(column) for column in readers]
        # The variables are the plain columns, the norms in use, and the shortfalls.
        kept, count = np.append(fixed.plain, [*readers]).astype(int), len(soft)
        rows, offsets = _matrix([*required, *(row for cone in cones for row in cone)], width)
        # Each row is `matrix @ x + offset`, which must lie in its block's cone. The blocks are the
        # fixed rows, the shortfalls' bounds, and `rows`, of which the first have a shortfall.
        top, lower, size = fixed.rows, rows[:, kept].tocoo(), len(kept) + count
        own, each = top.shape[0] + np.arange(2 * count), len(kept) + np.arange(count)
        entries = (
            np.concatenate([top.data, np.ones(2 * count), lower.data]),
            (
                np.concatenate([top.row, own, top.shape[0] + count + lower.row]),
                np.concatenate([top.col, each, each, lower.col]),
            ),
        )
        matrix = sparse.csc_matrix(entries, (top.shape[0] + count + len(offsets), size))
        curvature = fixed.curvature.copy()
        curvature.resize(size, size)
        slope = np.concatenate([fixed.slope, np.zeros(len(readers)), np.full(count, penalty)])
        offsets = np.concatenate([fixed.offsets, np.zeros(count), offsets])
        inequalities = len(fixed.offsets) - fixed.equalities + count + len(required)
        blocks = [fixed.equalities, inequalities, *map(len, cones)]
        found = solve_conic(curvature, slope, matrix, offsets, blocks, budget, **SETTINGS)
        if str(found.status) not in SOLVED:
            return None
        x, values = np.array(found.x), np.zeros(width)
        values[kept], shortfall = x[: len(kept)], x[len(kept) :].sum()
        objective = penalty * shortfall - found.obj_val - fixed.constant
        # A norm has no gradient at 0, but its cone's multipliers say which way it pulls.
        duals = np.array(found.z)[len(fixed.offsets) + count :]
        owners = [
            *range(len(required)),
            *(i for i, cone in zip(readers.values(), cones, strict=True) for _ in cone),
        ]
        sums = sparse.csr_matrix((duals, (owners, range(len(duals)))), (len(required), len(duals)))
        work = found.iterations * matrix.nnz
        return ConeSolution(
            values, objective, shortfall, duals[:count], (sums @ rows)[:count], work
        )

    def _compile(self, width: int) -> Fixed:
        from scipy import sparse

        model, rows = self.model, defaultdict[str, list[Linear]](list)
        for row in model.rows:
            kind = "linear" if model.norms.keys().isdisjoint(row.terms) else "curved"
            rows["equal" if row.equal else kind].append(Linear(row.terms, -row.bound))
        ends = np.array([(-column.lower, column.upper) for column in model.columns]).T.ravel()
        bounded = np.flatnonzero(
            (abs(ends) < WIDEST) & ~np.isin(np.arange(2 * width) % width, [*model.norms])
        )
        sides = sparse.vstack([sparse.eye(width), -sparse.eye(width)], format="csr")[bounded]
        (equal, first), (linear, second) = (
            _matrix(rows[kind], width) for kind in ("equal", "linear")
        )
        (roots, offsets), (gains, _) = (
            _matrix(e, width) for e in (model.squares, [model.objective])
        )
        plain = np.setdiff1d(np.arange(width), [*model.norms])
        return Fixed(
            (len(model.rows), width - len(model.norms)),
            plain,
            sparse.vstack([equal, linear, sides], format="csc")[:, plain].tocoo(),
            np.concatenate([first, second, ends[bounded]]),
            len(first),
            rows["curved"],
            sparse.triu(2 / model.unit * roots[:, plain].T @ roots[:, plain], format="csc"),
            (2 * offsets @ roots - gains.toarray()[0])[plain] / model.unit,
            (offsets @ offsets - model.objective.constant) / model.unit,
        )

    def _concave(self, expr: Linear, near: Array, aside: Callable[[int], Array]) -> Linear:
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
            w = w + (radius - np.linalg.norm(w) + 1e-9) * aside(len(w))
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
