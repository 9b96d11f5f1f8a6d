"""Between the steps: whether the straight path from one sample to the next enters an obstacle."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from stlopt.model.costs import successor as successor
from stlopt.model.problem import Problem
from stlopt.model.units import Units
from stlopt.semantics.signal import Signal
from stlopt.spec.expr import Array, Expr, Var, as_expr, substitute, total
from stlopt.spec.formula import (
    Always,
    And,
    Eventually,
    Formula,
    Historically,
    Implies,
    Initially,
    Junction,
    Named,
    Not,
    Once,
    Predicate,
    Weighted,
    all_of,
    always,
    any_of,
)
from stlopt.spec.regions import Ball, Shape

GRAZE = 1e-9  # of a face's unit: a segment that goes no deeper only touches the obstacle


@dataclass(frozen=True)
class Obstacle:
    """A region that the formula avoids at every step from `first` to `last`."""

    region: Named
    shape: Shape
    first: int
    last: int

    def entered(self, signal: Signal, units: Units) -> Array:
        """For each segment from step `first` on, whether it passes through the inside.

        A region that moves is taken to move evenly from one step to the next.
        """
        window = slice(self.first, self.last + 1)
        path = {name: signal[name][..., window] for name in self.region.names}
        path = dict(zip(path, np.broadcast_arrays(*path.values()), strict=True))
        faces = (node for node in self.region.body.walk() if isinstance(node, Predicate))
        touches = {face: GRAZE * units.of(face) for face in faces}
        with np.errstate(all="ignore"):
            if isinstance(self.shape, Ball):
                return _enters_ball(self.shape, path, *touches.values())
            return _enters_faces(self.region.body, path, touches)

    def crossing(self, signal: Signal, units: Units) -> str:
        """Where one run enters, as a phrase. It is empty if the run does not."""
        steps = self.first + np.flatnonzero(self.entered(signal, units))
        return f"{self.region.name} after step {', '.join(map(str, steps))}" if steps.size else ""

    @property
    def constraint(self) -> Formula:
        """A formula that keeps every segment outside. It asks somewhat more than that."""
        if isinstance(self.shape, Ball):
            # For a and b outside balls about 0 of radii r and s, a.b >= rs keeps all between out.
            ahead = {name: Var(successor(name)) for name in self.region.names}
            radius = as_expr(self.shape.radius)
            inner = total([each * substitute(each, ahead) for each in _offsets(self.shape)])
            clear: Formula = inner / radius >= substitute(radius, ahead)
        else:
            clear = _beyond(self.region.body)
        return always(clear.named(f"past {self.region.name}"), (self.first, self.last - 1))


def obstacles(problem: Problem) -> list[Obstacle]:
    """The regions of states that the formula avoids over a stretch still to come."""

    def search(formula: Formula, positive: bool, first: int, last: int) -> list[Obstacle]:
        match formula:
            case Named(_, _, Shape() as shape):
                first, last = max(first, problem.now), min(last, problem.horizon)
                avoided = not positive and formula.names.isdisjoint(problem.system.inputs)
                return [Obstacle(formula, shape, first, last)] if avoided and first < last else []
            case Initially(_, body):
                return search(body, positive, max(first, formula.onset + 1), last)
            case Named(_, body) | Weighted(body):
                return search(body, positive, first, last)
            case Not(operand):
                return search(operand, not positive, first, last)
            case Junction(parts) if isinstance(formula, And) == positive:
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

    return [found for formula in problem.formulas for found in search(formula, True, 0, 0)]


def constraints(problem: Problem) -> Formula:
    """The inter-sample constraints of all obstacles."""
    return all_of(obstacle.constraint for obstacle in obstacles(problem))


def crossings(problem: Problem, signal: Signal) -> list[str]:
    """A phrase for each obstacle that a segment enters."""
    phrases = (obstacle.crossing(signal, problem.units) for obstacle in obstacles(problem))
    return [phrase for phrase in phrases if phrase]


def _beyond(body: Formula) -> Formula:
    """The outside of a box or polygon, with both ends of a step beyond each face that it takes."""
    if isinstance(body, Junction):
        return (any_of if isinstance(body, And) else all_of)(map(_beyond, body.parts))
    return always(~body, (0, 1))


def _offsets(ball: Ball) -> list[Expr]:
    return [Var(axis) - at for axis, at in zip(ball.axes, ball.center, strict=True)]


def _enters_ball(ball: Ball, path: Mapping[str, Array], touch: float) -> Array:
    """Find where on each segment the squared distance exceeds the squared radius least."""
    offset = np.array([each.function(path) for each in _offsets(ball)])
    radius = np.broadcast_to(as_expr(ball.radius).function(path), offset.shape[1:])
    begin, move = offset[..., :-1], np.diff(offset)
    radius, growth = radius[..., :-1], np.diff(radius)
    turning = (radius * growth - (begin * move).sum(0)) / ((move * move).sum(0) - growth**2)
    along = np.array([np.nan_to_num(turning).clip(0, 1), 0 * growth, 0 * growth + 1])
    distance = np.linalg.norm(begin[:, None] + along * move[:, None], axis=0)
    return (distance < radius + along * growth - touch).any(axis=0)


def _enters_faces(
    body: Formula, path: Mapping[str, Array], touches: Mapping[Predicate, float]
) -> Array:
    """Cut each segment where it crosses the line of a face, and test the middle of each piece."""
    levels = {face: face.level.function(path) - touch for face, touch in touches.items()}
    cuts = np.nan_to_num([-level[..., :-1] / np.diff(level) for level in levels.values()])
    cuts = np.sort(np.vstack([cuts.clip(0, 1), 0 * cuts[:1], 0 * cuts[:1] + 1]), axis=0)
    along = (cuts[:-1] + cuts[1:]) / 2

    def holds(part: Any) -> Array:
        if isinstance(part, Junction):
            join = np.logical_and if isinstance(part, And) else np.logical_or
            return reduce(join, map(holds, part.parts))
        return levels[part][..., :-1] + along * np.diff(levels[part]) > 0

    return np.asarray(holds(body).any(axis=0))
