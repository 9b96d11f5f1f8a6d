"""How a problem is best seen: robots and regions in a plane, and the other signals over time."""

import itertools
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stlopt.milp.unicycle import unicycles
from stlopt.model.problem import Problem
from stlopt.model.schedule import TIME
from stlopt.model.team import own_names
from stlopt.spec.agents import qualified, stem
from stlopt.spec.expr import Array, Expr
from stlopt.spec.formula import Formula, Implies, Named, Not, Predicate
from stlopt.spec.intervals import ANYTHING, Range
from stlopt.spec.polynomial import affine
from stlopt.spec.regions import Ball, Box, Polygon, Shape

MOST_PANELS = 5


@dataclass(frozen=True)
class Patch:
    """A region's shadow on the plane. Agents' copies that coincide are one patch."""

    name: str
    regions: list[str]
    kind: str  # "box", "round" or "polygon"
    frames: list[list[Range]]  # corners, its own or two of its bounds: once, or at each step
    avoided: bool
    agent: int | None  # whose alone it is, in a team
    label: Range  # from a polygon's first corner to a point inside it


@dataclass(frozen=True)
class Scene:
    robots: list[tuple[str, str]]  # the axes of each; none if the problem has no plane
    limits: dict[str, Range]  # of every variable
    patches: list[Patch]
    series: list[list[str]]  # for each panel over time, its variable or every agent's copy
    agents: list[str]  # the label of each robot or copy
    axes: list[str]  # the labels of the plane
    titles: list[str]  # of the panels

    @classmethod
    def of(cls, problem: Problem, signals: Iterable[Mapping[str, Array]] = ()) -> "Scene":
        system, signals, own = problem.system, list(signals), own_names(problem.system)
        limits = {n: _view(r, [each[n] for each in signals]) for n, r in system.ranges.items()}
        stems = {qualified(agent, name): name for agent in system.agents for name in own}

        def copies(name: str) -> list[str]:
            return [qualified(a, stems[name]) for a in system.agents] if name in stems else [name]

        robots = _robots(problem)
        agents, axes = [f"{x}, {y}" for x, y in robots], [*robots[0]] if robots else []
        if system.agents and stems.keys() >= set(axes):
            robots = list(zip(*map(copies, axes), strict=True))
            agents, axes = list(system.agents), [stems[axis] for axis in axes]
        for names in zip(*robots, strict=True):
            ends = [end for name in names for end in limits[name]]
            limits |= dict.fromkeys(names, (min(ends), max(ends)))
        planar = {axis for robot in robots for axis in robot} | {TIME} & system.signals.keys()
        shapes = [each.shape for each in problem.definitions.values() if each.shape]
        hidden = planar.union(*(shape.names for shape in shapes)) if robots else planar
        shown = [name for name in system.ranges if name in problem.spec.names - hidden]
        if not robots:
            shown += [name for name in (*system.inputs, *system.ranges) if name not in hidden]
        panels = list({stems.get(name, name): copies(name) for name in shown}.items())[:MOST_PANELS]
        series, titles = [names for _, names in panels], [title for title, _ in panels]
        return cls(robots, limits, _patches(problem, robots, limits), series, agents, axes, titles)


def thresholds(formula: Formula, name: str) -> list[float]:
    """The values at which a predicate on `name` alone changes its verdict."""
    found = set()
    for node in formula.walk():
        if isinstance(node, Predicate) and node.names == {name}:
            form = affine(node.left - node.right)
            found |= {-form.offset / form.slopes[name]} if form and form.slopes else set()
    return sorted(found)


def moving_thresholds(problem: Problem, names: Iterable[str]) -> list[Array]:
    """The same over time, for predicates that compare one of `names` with signals."""
    found: dict[object, Array] = {}
    own = set(names) - problem.known.keys()
    for node in problem.spec.walk() if problem.known else ():
        if isinstance(node, Predicate) and len(node.names) > 1:
            free = node.names - problem.known.keys()
            if len(free) == 1 and free <= own:
                forms = [affine(problem.at(node.level, k)) for k in range(problem.horizon + 1)]
                levels = [-f.offset / sum(f.slopes.values()) for f in forms if f and f.slopes]
                found |= {tuple(levels): np.array(levels)} if len(levels) == len(forms) else {}
    return list(found.values())


def _robots(problem: Problem) -> list[tuple[str, str]]:
    """Pairs of states that regions use, that a unicycle moves, or that are called x and y."""
    states = problem.system.states
    pairs = [(each.x, each.y) for each in unicycles(problem.system)]
    for name in states:
        other = re.sub(r"^[xX](?!.*\.)|[xX](?=\d*$)", lambda x: chr(ord(x[0]) + 1), name, count=1)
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


def _patches(
    problem: Problem, robots: list[tuple[str, str]], limits: dict[str, Range]
) -> list[Patch]:
    avoided, agents = set(_avoided(problem.spec, positive=True)), problem.system.agents
    found: dict[object, Patch] = {}
    for name, region in problem.definitions.items():
        axes = set(region.shape.axes if region.shape else ())
        place = next((i for i, robot in enumerate(robots) if axes & set(robot)), None)
        if region.shape is None or place is None:
            continue
        kind, frames = _shadow(problem, region.shape, robots[place], limits)
        agent, inside = place if robots[1:] else None, _inside(np.array(frames[0]))
        own = Patch(name, [name], kind, frames, name in avoided, agent, inside)
        label = stem(agents[place], name) if len(agents) == len(robots) else name
        key = label, kind, str(frames), own.avoided
        if (first := found.setdefault(key, own)) is not own:
            found[key] = replace(first, name=label, regions=[*first.regions, name], agent=None)
    return list(found.values())


def _shadow(
    problem: Problem, shape: Shape, robot: tuple[str, str], limits: dict[str, Range]
) -> tuple[str, list[list[Range]]]:
    """The kind and the frames of a patch. A box is cut to the view."""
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
    sides = dict(zip(shape.axes, ends, strict=True))
    if kind == "box" or not set(robot) <= sides.keys():
        spans = {axis: sides.get(axis, over_time(*ANYTHING)) for axis in robot}
        sides = {a: np.clip([s.min(0), s.max(0)], *limits[a]) for a, s in spans.items()}
        kind = "box"
    return kind, np.array([sides[axis] for axis in robot]).T.tolist()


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
