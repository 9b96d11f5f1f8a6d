"""The shadow that each region casts on a plane."""

import itertools
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stlopt.model.problem import Problem
from stlopt.report.scene.agents import copies
from stlopt.report.scene.polytopes import hull, stacked, vertices
from stlopt.spec.agents import stem
from stlopt.spec.expr import Array, Expr
from stlopt.spec.formula import Formula, Implies, Named, Not
from stlopt.spec.intervals import ANYTHING, Range
from stlopt.spec.regions import Ball, Box, Polygon, Polytope, Shape

OPEN_SIDE = 10  # widths of the view, past which a region is cut off


@dataclass(frozen=True)
class Patch:
    """A region's shadow on a plane. Agents' copies that coincide are one patch."""

    name: str
    regions: list[str]
    kind: str  # "box", "round" or "polygon"
    frames: list[list[Range]]  # corners, its own or two of its bounds: once, or at each step
    avoided: bool
    used: bool  # by the formula or the constraints
    agent: int | None  # whose alone it is, in a team
    label: Range  # from a polygon's first corner to a point inside it
    depth: str  # as in "z < 2.5", if a path can cross the shadow and miss the region


def patches(
    problem: Problem, robots: list[tuple[str, str]], limits: Mapping[str, Range]
) -> list[Patch]:
    """The regions that bound either axis of a robot."""
    avoided = {name for each in problem.formulas for name in _avoided(each, positive=True)}
    used = {name for each in problem.formulas for name in each.definitions}
    agents = problem.system.agents
    found: dict[object, Patch] = {}
    for name, region in problem.definitions.items():
        axes = set(region.shape.axes if region.shape else ())
        place = next((i for i, robot in enumerate(robots) if axes & set(robot)), None)
        if region.shape is None or place is None:
            continue
        kind, frames, depth = _shadow(problem, region.shape, robots[place], limits)
        agent, inside = place if robots[1:] else None, _inside(np.array(frames[0]))
        own = Patch(name, [name], kind, frames, name in avoided, name in used, agent, inside, depth)
        # A saved team has lost its agents, but their copies are still named a.Wall or Wall1.
        label = re.sub(r"^\w+\.|\d+$", "", name) if robots[1:] else name
        label = stem(agents[place], name) if len(agents) == len(robots) else label
        key = label, kind, str(frames), own.avoided, own.used
        if (first := found.setdefault(key, own)) is not own:
            found[key] = replace(first, name=label, regions=[*first.regions, name], agent=None)
    # Goals lie on top of obstacles, and what moves on top of both.
    return sorted(found.values(), key=lambda p: (p.used, len(p.frames) > 1, not p.avoided))


def sides_of(
    problem: Problem, shape: Shape, limits: Mapping[str, Range]
) -> tuple[str, dict[str, Array]]:
    """The kind of a shape and, along each axis, its bounds or corners: once, or at each step."""
    steps = problem.horizon + 1 if shape.names else 1

    def over_time(*measures: Any) -> Array:
        values = (m.function(problem.known) if isinstance(m, Expr) else m for m in measures)
        return np.array([np.broadcast_to(each, steps) for each in values])

    match shape:
        case Polygon(_, xs, ys):
            ends, kind = [over_time(*xs), over_time(*ys)], "polygon"
        case Ball(_, center, radius):
            ends, kind = [over_time(at - radius, at + radius) for at in center], "round"
        case Box(_, lower, upper):
            ends, kind = [over_time(*side) for side in zip(lower, upper, strict=True)], "box"
        case Polytope(axes, _, offsets):
            within = np.array([limits[axis] for axis in axes])
            found = [vertices(shape.matrix, b, within) for b in over_time(*offsets).T]
            ends, kind = [*stacked(found).T], "polygon"
    return kind, dict(zip(shape.axes, ends, strict=True))


def _shadow(
    problem: Problem, shape: Shape, robot: tuple[str, str], limits: Mapping[str, Range]
) -> tuple[str, list[list[Range]], str]:
    """The kind, frames and depth of a patch. An open side ends well outside the view."""
    kind, sides = sides_of(problem, shape, limits)
    depths = []
    for axis in (axis for axis in sides if axis not in robot):
        name, lower, upper = copies(problem, axis)[0], sides[axis].min(), sides[axis].max()
        match bool(lower > limits[axis][0]), bool(upper < limits[axis][1]):
            case True, False:
                depths.append(f"{name} > {_short(lower)}")
            case False, True:
                depths.append(f"{name} < {_short(upper)}")
            case ends if kind != "box" or all(ends):
                depths.append(f"{_short(lower)} < {name} < {_short(upper)}")
    if kind == "box" or not set(robot) <= sides.keys():
        kind, steps = "box", sides[shape.axes[0]].shape[1]
        for axis in robot:
            side, (least, most) = sides.get(axis, np.tile(ANYTHING, (steps, 1)).T), limits[axis]
            far = OPEN_SIDE * (most - least)
            lower, upper = side.min(0), side.max(0)
            reach = np.minimum(least, upper) - far, np.maximum(most, lower) + far
            sides[axis] = np.clip([lower, upper], *reach)
    frames = np.array([sides[axis] for axis in robot]).T
    if isinstance(shape, Polytope) and kind == "polygon":
        frames = stacked([*map(hull, frames)])
    return kind, frames.tolist(), ", ".join(depths)


def _short(value: float) -> str:
    return f"{value:.0f}" if 100 <= abs(value) < 1e7 else f"{value:.3g}"


def _inside(corners: Array) -> Range:
    """From the first corner to the middle of the largest slice between the corners' heights."""
    begin, end = corners - corners[0], np.roll(corners, -1, axis=0) - corners[0]
    slices = [(0.0, 0.0, 0.0)]
    for low, high in itertools.pairwise(np.unique(begin[:, 1]).tolist()):
        y = (low + high) / 2
        cut = (begin[:, 1] < y) != (end[:, 1] < y)
        (x0, y0), (x1, y1) = begin[cut].T, end[cut].T
        spans = np.sort(x0 + (x1 - x0) * (y - y0) / (y1 - y0)).reshape(-1, 2).tolist()
        slices += [((right - left) * (high - low), (left + right) / 2, y) for left, right in spans]
    return max(slices)[1:]


def _avoided(formula: Formula, positive: bool) -> Iterable[str]:
    if isinstance(formula, Named) and formula.shape and not positive:
        yield formula.name
    for place, operand in enumerate(formula.operands):
        if place or not isinstance(formula, Implies):  # a premise is a trigger, not a hazard
            yield from _avoided(operand, positive != isinstance(formula, Not))
