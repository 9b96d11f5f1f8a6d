"""Between the steps: whether the straight path from one sample to the next enters an obstacle."""

from dataclasses import dataclass

import numpy as np

from stlopt.model.problem import Problem
from stlopt.semantics.signal import Signal
from stlopt.spec.expr import Array, Var, total
from stlopt.spec.formula import (
    Always,
    And,
    Chain,
    Eventually,
    Formula,
    Historically,
    Implies,
    Named,
    Not,
    Once,
    Weighted,
    all_of,
    always,
    any_of,
    requirements,
)
from stlopt.spec.regions import Ball, Box

GRAZE = 1e-9  # a segment that goes no deeper than this only touches the obstacle


@dataclass(frozen=True)
class Obstacle:
    """A region that the formula avoids at every step from `first` to `last`."""

    region: Named
    shape: Box | Ball
    first: int
    last: int

    def entered(self, signal: Signal) -> list[int]:
        """The steps whose segment to the next step passes through the inside."""
        path = np.array([signal[axis][self.first : self.last + 1] for axis in self.shape.axes]).T
        begin, move = path[:-1], np.diff(path, axis=0)
        with np.errstate(all="ignore"):
            if isinstance(self.shape, Ball):
                inside = _enters_ball(self.shape, begin, move)
            else:
                inside = _enters_box(self.shape, begin, move)
        return (self.first + np.flatnonzero(inside)).tolist()

    @property
    def guard(self) -> Formula:
        """A formula that keeps every segment outside. It asks somewhat more than that."""
        if isinstance(self.shape, Box):
            faces = requirements(self.region.body)
            clear = any_of(always(~face, (0, 1)) for face in faces)  # both ends beyond one face
        else:
            # For a and b outside a ball about 0, a.b >= r^2 gives |ta + (1-t)b|^2 >= r^2.
            ends = zip(self.shape.axes, self.shape.center, strict=True)
            inner = total([(Var(axis) - c) * (Var(successor(axis)) - c) for axis, c in ends])
            clear = inner / self.shape.radius >= self.shape.radius
        return always(clear.named(f"past {self.region.name}"), (self.first, self.last - 1))


def successor(state: str) -> str:
    """The name under which a guard reads a state one step ahead."""
    return f"next({state})"


def obstacles(problem: Problem) -> list[Obstacle]:
    """The boxes and balls of states that the formula avoids over a stretch still to come."""

    def search(formula: Formula, positive: bool, first: int, last: int) -> list[Obstacle]:
        match formula:
            case Named(_, _, Box() | Ball() as shape):
                first, last = max(first, problem.now), min(last, problem.horizon)
                avoided = not positive and formula.names <= problem.system.states.keys()
                return [Obstacle(formula, shape, first, last)] if avoided and first < last else []
            case Named(_, body) | Weighted(body):
                return search(body, positive, first, last)
            case Not(operand):
                return search(operand, not positive, first, last)
            case Chain(parts) if isinstance(formula, And) == positive:
                return [found for part in parts for found in search(part, positive, first, last)]
            case Implies(premise, conclusion) if not positive:
                return search(premise, True, first, last) + search(conclusion, False, first, last)
            case Always(operand, interval) | Eventually(operand, interval):
                if isinstance(formula, Always) != positive:
                    return []
                if interval is None:
                    return search(operand, positive, first, problem.horizon)
                return search(
                    operand, positive, first + interval.steps[0], last + interval.steps[1]
                )
            case Historically(operand, interval) | Once(operand, interval):
                nearest, farthest = interval.steps if interval else (0, last)
                if isinstance(formula, Historically) == positive and last >= nearest:
                    return search(operand, positive, max(first - farthest, 0), last - nearest)
        return []

    return search(problem.spec, True, 0, 0)


def guard(problem: Problem) -> Formula:
    return all_of(obstacle.guard for obstacle in obstacles(problem))


def crossings(problem: Problem, signal: Signal) -> list[str]:
    """A phrase for each obstacle that a segment enters."""
    return [
        f"{obstacle.region.name} after step {', '.join(map(str, steps))}"
        for obstacle in obstacles(problem)
        if (steps := obstacle.entered(signal))
    ]


def _enters_ball(ball: Ball, begin: Array, move: Array) -> Array:
    offset = np.array(ball.center) - begin
    along = np.nan_to_num((offset * move).sum(1) / (move * move).sum(1)).clip(0, 1)
    return np.linalg.norm(offset - along[:, None] * move, axis=1) < ball.radius - GRAZE


def _enters_box(box: Box, begin: Array, move: Array) -> Array:
    """Intersect, over the axes, the times at which the segment lies between two faces."""
    to_lower = (np.array(box.lower) + GRAZE - begin) / move
    to_upper = (np.array(box.upper) - GRAZE - begin) / move
    enters = np.minimum(to_lower, to_upper).max(1).clip(min=0)
    leaves = np.maximum(to_lower, to_upper).min(1).clip(max=1)
    return (enters < leaves) & (np.subtract(box.upper, box.lower) > 2 * GRAZE).all()
