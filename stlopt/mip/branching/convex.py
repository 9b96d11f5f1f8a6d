"""A model's convex part as a least-distance problem, whose dual gives the bounds.

With the dynamics eliminated and the cost's square root as the basis, each point of the model is
`origin + basis @ y`, and the objective falls by |y|^2 / 2 from its free maximum. That needs a
strictly concave objective, and rho has no curvature. So for each such flat column z we subtract a
proximal term e (z - centre)^2. A bound is the dual objective, plus the most that those terms can
have taken, plus the most that rounding can have.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stlopt.deadline import checkpoint
from stlopt.mip.branching.elimination import eliminate
from stlopt.mip.branching.nearest import nearest
from stlopt.mip.model import Linear, Model
from stlopt.spec.expr import Array

PROXIMAL = 1e-5  # the most that a flat column's proximal term takes off the objective
GUIDING = 1e-3  # without a quadratic cost, a stronger one steers the search to short paths
WIDEST = 64  # a wider range counts as if it had this width, which keeps the basis well scaled
FAR = 1e6  # a column without a range stays within this times the model's largest number
STEEP = 1e-5  # a steep column's term grows to this share of what it can add to the objective
ROUNDING = 16 * np.finfo(float).eps  # of a sum's largest terms: what rounding may change in it
NOISE = 1e-13  # in a squared sine between rows
TINY = 1e-100  # in place of zero, so that a quotient is huge but finite


@dataclass(frozen=True)
class Point:
    """The solution of one node, with the objective there and what it proves."""

    y: Array
    value: float
    bound: float  # on the objective of every point that meets the rows
    regularized: float  # the objective less the proximal terms, which is what was maximized
    slack: float  # the most that those terms, and rounding, take anywhere
    active: Array  # the rows that bind, each signed so that it must not fall
    multipliers: Array


@dataclass(frozen=True)
class Proximal:
    """The centre of the proximal terms, which moves the free maximum to `shift`."""

    centre: Array
    shift: Array
    slack: float


class Convex:
    """The objective and the equalities of a model. Each solve is given its own inequalities."""

    def __init__(self, model: Model) -> None:
        self.model = model
        solved = eliminate(model)
        free, self.others, self.origin, self.basis = (
            solved.free,
            solved.others,
            solved.origin,
            solved.basis,
        )
        squares, offsets = self.rows(model.squares)
        [slope], [constant] = self.rows([model.objective])
        ends = np.array([(c.lower, c.upper) for c in model.columns]).reshape(-1, 2)[free]
        widths = np.diff(ends).ravel().clip(1 / WIDEST, WIDEST)
        stakes = (abs(slope) * widths)[slope != 0]
        guiding = min(GUIDING, np.median(stakes) / 10) if stakes.size else GUIDING
        # A weak term beside a steep slope would put the free maximum too far for the digits.
        usual = PROXIMAL if model.squares else max(guiding, PROXIMAL)
        weights = np.maximum(usual, STEEP * abs(slope) * widths) / widths**2
        checkpoint()
        flat = _flat(squares, weights)
        checkpoint()
        far = FAR * _largest(model)
        self.ends, self.weights = np.nan_to_num(ends[flat], neginf=-far, posinf=far), weights[flat]
        self.centre = np.zeros(len(flat)).clip(*self.ends.T)
        self.proximal = Proximal(self.centre, np.zeros(len(free)), self._slack(self.centre))

        roots = np.vstack([squares, np.eye(len(free))[flat] * np.sqrt(self.weights)[:, None]])
        offsets = np.concatenate([offsets, -self.centre * np.sqrt(self.weights)])
        self.free, self.root = free, np.linalg.qr(roots * math.sqrt(2), mode="r")
        checkpoint()
        inverse = np.linalg.inv(self.root)
        best = inverse @ (inverse.T @ (slope - 2 * roots.T @ offsets))
        self.peak = constant + slope @ best - np.square(roots @ best + offsets).sum()
        self.magnitude = (
            abs(constant)
            + abs(slope) @ abs(best)
            + np.square(abs(roots) @ abs(best) + abs(offsets)).sum()
        )
        self.origin, self.basis = self.origin + self.basis @ best, self.basis @ inverse
        self.flat_origin, self.flat_basis = best[flat], inverse[flat]

        spans = np.nan_to_num(
            [model.span(e) for e in (model.objective, *model.squares)], neginf=-far, posinf=far
        )
        self.worst = spans[0, 0] - np.square(spans[1:]).max(1, initial=0).sum()

    def rows(self, exprs: Sequence[Linear]) -> tuple[Array, Array]:
        """The expressions as `matrix @ y + offsets`, without their norms."""
        width = max((len(each.terms) for each in exprs), default=0)
        columns, slopes = np.zeros((width, len(exprs)), int), np.zeros((width, len(exprs)))
        for index, each in enumerate(exprs):
            columns[: len(each.terms), index] = list(each.terms)
            slopes[: len(each.terms), index] = list(each.terms.values())
        matrix = np.zeros((len(exprs), self.basis.shape[1]))
        for column, slope in zip(columns, slopes, strict=True):
            used = slope.nonzero()[0]
            matrix[used] += slope[used, None] * self.basis[column[used]]
        offsets = (slopes * self.origin[columns]).sum(0) + [each.constant for each in exprs]
        return matrix, offsets

    def columns(self, y: Array) -> Array:
        return self.origin + self.basis @ y

    def coordinates(self, columns: Array) -> Array:
        return self.root @ (columns - self.origin)[self.free]

    def centred_at(self, y: Array) -> Proximal:
        """With its last solution as the centre each time, a node converges to its true optimum."""
        centre = self.flat_origin + self.flat_basis @ y
        shift = (2 * self.weights * (centre - self.centre)) @ self.flat_basis
        return Proximal(centre, shift, self._slack(centre))

    def solve(
        self,
        rows: Array,
        lower: Array,
        upper: Array,
        marks: Array,
        proximal: Proximal,
        cutoff: float,
    ) -> tuple[Array, Array] | None:
        """The best y within the rows and its multipliers, or None if none can beat `cutoff`."""
        fall = self.peak + self.proximal.slack + ROUNDING * self.magnitude - max(self.worst, cutoff)
        radius = math.sqrt(2 * max(fall, 0))  # no point beyond it is so good
        if proximal is not self.proximal:
            lower, upper = lower - rows @ proximal.shift, upper - rows @ proximal.shift
            radius += math.sqrt(proximal.shift @ proximal.shift)
        solved = nearest(rows, lower, upper, marks, radius)
        return solved and (solved[0] + proximal.shift, solved[1])

    def point(
        self, y: Array, active: Array, floors: Array, weights: Array, proximal: Proximal
    ) -> Point:
        """Any positive `weights` give a bound, so this one holds however well DAQP converged."""
        dual = weights @ active + proximal.shift
        unmet = weights @ (floors - active @ dual)
        flats = self.flat_origin + self.flat_basis @ dual
        away, first = flats - proximal.centre, flats - self.centre
        value = self.peak - dual @ dual / 2 + self.weights @ (first * first)
        slopes = self.weights * away
        rise = 2 * slopes @ (np.where(away > 0, self.ends[:, 1], self.ends[:, 0]) - flats)
        left = value - unmet
        error = ROUNDING * (
            self.magnitude + dual @ dual + weights @ (abs(floors) + abs(active) @ abs(dual))
        )
        bound, slack = left + rise + error, proximal.slack + error
        return Point(y, value, bound, left - slopes @ away, slack, active, weights)

    def _slack(self, centre: Array) -> float:
        return self.weights @ np.square(self.ends - centre[:, None]).max(1)


def losses(point: Point, rows: Array, misses: Array, owners: Array | slice) -> Array:
    """The least that `point.regularized` falls if a row must rise by its miss, for each row.

    It is one step of the dual method for each miss, which belongs to the row that `owners` names.
    The step goes along the active rows until one of them comes loose, and then straight on.
    """
    active, lengths = point.active, np.einsum("ij,ij->i", rows, rows) + TINY
    if not len(active):
        return misses**2 / (2 * lengths[owners])
    gram, overlap = active @ active.T, active @ rows.T
    gram.flat[:: len(gram) + 1] *= 1 + NOISE  # an error here must overstate the curvature
    shares = np.linalg.inv(gram) @ overlap
    aside = rows - shares.T @ active
    curvature = (np.einsum("ij,ij->i", aside, aside) + TINY)[owners]
    reach = 1 / (shares / point.multipliers[:, None]).max(0, initial=TINY)
    steps = np.minimum(misses / curvature, reach[owners])
    left = misses - steps * curvature
    return steps * (misses + left) / 2 + left**2 / (2 * lengths[owners])


def _largest(model: Model) -> float:
    numbers = [
        *(row.bound for row in model.rows),
        *(e for c in model.columns for e in (c.lower, c.upper)),
    ]
    numbers += [each.constant for logic in model.logic for each in logic.slacks.values()]
    return max([1.0, *(abs(each) for each in numbers if math.isfinite(each))])


def _flat(squares: Array, weights: Array) -> Array:
    """The columns that need a proximal term: all but those that the cost curves far more."""
    scaled = squares / np.sqrt(weights)
    root = np.linalg.qr(np.vstack([scaled, np.eye(len(weights))]), mode="r")
    shares = np.square(np.linalg.inv(root)).sum(1)
    order = np.argsort(shares)
    return np.sort(order[np.cumsum(shares[order]) > 0.5])
