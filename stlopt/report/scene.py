"""How a problem is best seen: robots and regions in a plane, and the other signals over time."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from stlopt.milp.unicycle import unicycles
from stlopt.model.problem import Problem
from stlopt.spec.expr import Array
from stlopt.spec.formula import Formula, Implies, Named, Not, Predicate
from stlopt.spec.intervals import ANYTHING, Range
from stlopt.spec.polynomial import affine
from stlopt.spec.regions import Ball, Box

MOST_PANELS = 5


@dataclass(frozen=True)
class Patch:
    """A region's shadow on the plane, cut to the view."""

    name: str
    x: Range
    y: Range
    round: bool
    avoided: bool


@dataclass(frozen=True)
class Scene:
    robots: list[tuple[str, str]]  # the axes of each; none if the problem has no plane
    limits: dict[str, Range]  # of every variable
    patches: list[Patch]
    series: list[str]  # the variables to draw over time

    @classmethod
    def of(cls, problem: Problem, signals: Iterable[Mapping[str, Array]] = ()) -> "Scene":
        system, signals = problem.system, list(signals)
        limits = {n: _view(r, [each[n] for each in signals]) for n, r in system.ranges.items()}
        robots = _robots(problem)
        avoided = set(_avoided(problem.spec, positive=True))
        patches = [
            _patch(region.name, region.shape, robot, limits, region.name in avoided)
            for region in problem.definitions.values()
            if region.shape
            for robot in [r for r in robots if set(r) & set(region.shape.axes)][:1]
        ]
        planar = {axis for robot in robots for axis in robot}
        series = [name for name in system.ranges if name in problem.spec.names - planar]
        if not robots:
            series += [name for name in (*system.inputs, *system.states) if name not in series]
        return cls(robots, limits, patches, series[:MOST_PANELS])


def thresholds(formula: Formula, name: str) -> list[float]:
    """The values at which a predicate on `name` alone changes its verdict."""
    found = set()
    for node in formula.walk():
        if isinstance(node, Predicate) and node.names == {name}:
            form = affine(node.left - node.right)
            found |= {-form.offset / form.slopes[name]} if form and form.slopes else set()
    return sorted(found)


def _robots(problem: Problem) -> list[tuple[str, str]]:
    """Pairs of states that regions use, that a unicycle moves, or that are called x and y."""
    states = problem.system.states
    pairs = [(each.x, each.y) for each in unicycles(problem.system)]
    for name in states:
        other = re.sub(r"^[xX]|[xX](?=\d*$)", lambda x: chr(ord(x[0]) + 1), name, count=1)
        if other != name and other in states and {name, other} <= problem.spec.names:
            pairs.append((name, other))
    for region in problem.definitions.values():
        if region.shape and len(axes := [n for n in states if n in region.shape.axes]) > 1:
            pairs.append((axes[0], axes[1]))
    robots: list[tuple[str, str]] = []
    for pair in pairs:
        alike = not robots or all(
            states[a] == states[b] for a, b in zip(pair, robots[0], strict=True)
        )
        if alike and not any(set(pair) & set(robot) for robot in robots):
            robots.append(pair)
    return robots


def _view(declared: Range, series: list[Array]) -> Range:
    values = np.concatenate([declared, *series])
    finite = values[np.isfinite(values)]
    lower, upper = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 0.0)
    pad = 0.0 if math.isfinite(declared[1] - declared[0]) else (upper - lower) / 4
    return (lower - pad, upper + pad) if lower < upper else (lower - 1, upper + 1)


def _patch(
    name: str, shape: Box | Ball, robot: tuple[str, str], limits: dict[str, Range], avoided: bool
) -> Patch:
    if isinstance(shape, Ball):
        ends = [(at - shape.radius, at + shape.radius) for at in shape.center]
    else:
        ends = list(zip(shape.lower, shape.upper, strict=True))
    sides = dict(zip(shape.axes, ends, strict=True))
    if isinstance(shape, Ball) and set(robot) <= sides.keys():
        return Patch(name, sides[robot[0]], sides[robot[1]], True, avoided)
    x, y = (tuple(np.clip(sides.get(axis, ANYTHING), *limits[axis]).tolist()) for axis in robot)
    return Patch(name, x, y, False, avoided)


def _avoided(formula: Formula, positive: bool) -> Iterable[str]:
    if isinstance(formula, Named) and formula.shape and not positive:
        yield formula.name
    for place, operand in enumerate(formula.operands):
        if not (
            isinstance(formula, Implies) and place == 0
        ):  # a premise is a trigger, not a hazard
            yield from _avoided(operand, positive != isinstance(formula, Not))
