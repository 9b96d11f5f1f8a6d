"""How a problem is best seen: robots and regions in a plane, and the other signals over time."""

import colorsys
import itertools
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stlopt.mip.unicycle import unicycles
from stlopt.model.problem import Problem
from stlopt.model.schedule import TIME
from stlopt.report.polytopes import hull, stacked, vertices
from stlopt.spec.agents import qualified, stem
from stlopt.spec.expr import Array, Expr
from stlopt.spec.formula import Formula, Implies, Named, Not, Predicate
from stlopt.spec.intervals import ANYTHING, Range
from stlopt.spec.polynomial import affine
from stlopt.spec.regions import Ball, Box, Polygon, Polytope, Shape

MOST_PANELS = 5
OPEN_SIDE = 10  # widths of the view, past which a region is cut off
UNLIKE = 50  # two axes whose contents differ this much in size do not share a scale
SPARSE = 3  # a range this many times as wide as all that lies in it is not shown whole
# Okabe and Ito's colours, which colour-blind readers can tell apart. Markers back them up.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")


@dataclass(frozen=True)
class Patch:
    """A region's shadow on a plane. Agents' copies that coincide are one patch."""

    name: str
    regions: list[str]
    kind: str  # "box", "round" or "polygon"
    frames: list[list[Range]]  # corners, its own or two of its bounds: once, or at each step
    avoided: bool
    agent: int | None  # whose alone it is, in a team
    label: Range  # from a polygon's first corner to a point inside it
    depth: str  # as in "z < 2.5", if a path can cross the shadow and miss the region


@dataclass(frozen=True)
class View:
    """A plane, seen along the other axes."""

    robots: list[tuple[str, str]]  # the axes of each
    axes: list[str]  # their labels
    patches: list[Patch]


@dataclass(frozen=True)
class Scene:
    views: list[View]  # none without a plane; with a third axis, from above and from two sides
    limits: dict[str, Range]  # of every variable
    series: list[list[str]]  # for each panel over time, its variable or every agent's copy
    agents: list[str]  # the label of each robot or copy
    titles: list[str]  # of the panels

    @property
    def robots(self) -> list[tuple[str, str]]:
        return self.views[0].robots if self.views else []

    @classmethod
    def of(cls, problem: Problem, signals: Iterable[Mapping[str, Array]] = ()) -> "Scene":
        system, signals, robots = problem.system, list(signals), _robots(problem)
        agents = [re.sub(r"\.?[xX]\.?", "", x) or x for x, _ in robots]
        axes = robots[0] if robots else ()
        if system.agents and all(copies(problem, axis)[0] != axis for axis in axes):
            robots = list(zip(*(copies(problem, axis)[1] for axis in axes), strict=True))
            agents = list(system.agents)
        planes = [robots] if robots else []
        if robots and all(heights := [_height(problem, robot) for robot in robots]):
            planes += [[(r[i], z) for r, z in zip(robots, heights, strict=True)] for i in (0, 1)]
        limits = {name: _limits(problem, [name], signals)[name] for name in system.ranges}
        for robot in (robot for plane in reversed(planes) for robot in plane):
            limits |= _limits(problem, robot, signals)
        for names in (names for plane in planes for names in zip(*plane, strict=True)):
            ends = [end for name in names for end in limits[name]]
            limits |= dict.fromkeys(names, (min(ends), max(ends)))
        views = [
            View(plane, [copies(problem, n)[0] for n in plane[0]], patches(problem, plane, limits))
            for plane in planes
        ]
        planar = {axis for robot in robots for axis in robot} | {TIME} & system.signals.keys()
        shapes = [each.shape for each in problem.definitions.values() if each.shape]
        hidden = planar.union(*(shape.names for shape in shapes)) if robots else planar
        hidden |= {z for plane in planes[1:] for _, z in plane}
        shown = [name for name in system.ranges if name in problem.spec.names - hidden]
        if not robots:
            shown += [name for name in (*system.inputs, *system.ranges) if name not in hidden]
        panels = list(dict(copies(problem, name) for name in shown).items())[:MOST_PANELS]
        return cls(views, limits, [n for _, n in panels], agents, [title for title, _ in panels])


def colour(index: int) -> str:
    """One of `COLOURS`. After those, hues a golden angle apart, so that none repeats."""
    if index < len(COLOURS):
        return COLOURS[index]
    parts = colorsys.hsv_to_rgb(index * 0.381966 % 1, 0.75, (0.85, 0.6, 0.72)[index % 3])
    return "#" + "".join(f"{round(255 * part):02x}" for part in parts)


def copies(problem: Problem, name: str) -> tuple[str, list[str]]:
    """A variable's name without its agent, and every agent's copy of it."""
    agents, known = problem.system.agents, problem.system.ranges.keys()
    for own in sorted({stem(agent, name) for agent in agents} - {name}):
        if own not in known and known >= set(names := [qualified(each, own) for each in agents]):
            return own, names
    return name, [name]


def step_label(dt: float | None) -> str:
    """The label of an axis that counts steps."""
    size, unit = next(
        (each for each in ((3600, "h"), (60, "min")) if dt and dt % each[0] == 0), (1, "s")
    )
    return f"step ({dt / size:g} {unit} each)" if dt else "step"


def thresholds(formula: Formula, name: str) -> list[float]:
    """The values at which a predicate on `name` alone changes its verdict."""
    found = set()
    for node in formula.walk():
        if isinstance(node, Predicate) and node.names == {name}:
            form = affine(node.left - node.right)
            if form and len(form.slopes) == 1:  # x[t+1] - x has no threshold on x
                found.add(-form.offset / sum(form.slopes.values()))
    return sorted(found)


def moving_thresholds(problem: Problem, names: Iterable[str]) -> list[tuple[str, Array]]:
    """The same over time, for predicates that compare one of `names` with the signals named."""
    found: dict[object, tuple[str, Array]] = {}
    own = set(names) - problem.known.keys()
    for node in problem.spec.walk() if problem.known else ():
        if isinstance(node, Predicate) and len(node.names) > 1 and not node.shifts:
            free = node.names - problem.known.keys()
            if len(free) == 1 and free <= own:
                forms = [affine(problem.at(node.level, k)) for k in range(problem.horizon + 1)]
                levels = [-f.offset / sum(f.slopes.values()) for f in forms if f and f.slopes]
                if len(levels) == len(forms):
                    found[tuple(levels)] = ", ".join(sorted(node.names - free)), np.array(levels)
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
        # Velocities, such as vx and vy, may have the positions' ranges, but are no robot.
        driving = {name for robot in robots for name in problem.system.next[robot[0]].names}
        if alike and not set(pair) & driving.union(*robots):
            robots.append(pair)
    return robots


def _height(problem: Problem, robot: tuple[str, str]) -> str:
    """The third axis of the regions that the robot moves among, if they have one."""
    shapes = [each.shape for each in problem.definitions.values() if each.shape]
    around = {axis for shape in shapes if set(robot) & set(shape.axes) for axis in shape.axes}
    return next((name for name in problem.system.states if name in around - set(robot)), "")


def _used(problem: Problem, name: str, signals: list[Mapping[str, Array]]) -> Range | None:
    """The span of the start, the regions and the paths, if those tell where things happen."""
    shapes = [each.shape for each in problem.definitions.values() if each.shape]
    shapes = [shape for shape in shapes if name in shape.axes]
    if any(isinstance(shape, Polytope) for shape in shapes):  # it may be unbounded
        shapes = []
    if not shapes and math.isfinite(np.ptp(problem.system.ranges[name])):
        return None
    regions = [_sides(problem, shape, {})[1][name].ravel() for shape in shapes]
    values = np.concatenate([[problem.start.get(name, 0)], *regions, *(s[name] for s in signals)])
    return _span(values)


def _span(values: Array) -> Range:
    finite = values[np.isfinite(values)]
    return (float(finite.min()), float(finite.max())) if finite.size else (0.0, 0.0)


def _limits(
    problem: Problem, names: Iterable[str], signals: list[Mapping[str, Array]]
) -> dict[str, Range]:
    """The ranges of a plot's axes or, if those are open or mostly empty, the part that is used."""
    used = {name: _used(problem, name, signals) for name in names}
    widest = max((span[1] - span[0] for span in used.values() if span), default=0)
    found = {}
    for name, span in used.items():
        lower, upper = problem.system.ranges[name]
        if span and upper - lower > SPARSE * widest:
            own = span[1] - span[0]  # if far narrower than the widest, it has other units
            half = 0.75 * (own if 0 < own < widest / UNLIKE else widest) or 1
            lower, upper = max(sum(span) / 2 - half, lower), min(sum(span) / 2 + half, upper)
        lower, upper = _span(np.concatenate([[lower, upper], *(each[name] for each in signals)]))
        found[name] = (lower, upper) if lower < upper else (lower - 1, upper + 1)
    return found


def patches(
    problem: Problem, robots: list[tuple[str, str]], limits: Mapping[str, Range]
) -> list[Patch]:
    """The regions that bound either axis of a robot."""
    avoided, agents = set(_avoided(problem.spec, positive=True)), problem.system.agents
    found: dict[object, Patch] = {}
    for name, region in problem.definitions.items():
        axes = set(region.shape.axes if region.shape else ())
        place = next((i for i, robot in enumerate(robots) if axes & set(robot)), None)
        if region.shape is None or place is None:
            continue
        kind, frames, depth = _shadow(problem, region.shape, robots[place], limits)
        agent, inside = place if robots[1:] else None, _inside(np.array(frames[0]))
        own = Patch(name, [name], kind, frames, name in avoided, agent, inside, depth)
        # A saved team has lost its agents, but their copies are still named a.Wall or Wall1.
        label = re.sub(r"^\w+\.|\d+$", "", name) if robots[1:] else name
        label = stem(agents[place], name) if len(agents) == len(robots) else label
        key = label, kind, str(frames), own.avoided
        if (first := found.setdefault(key, own)) is not own:
            found[key] = replace(first, name=label, regions=[*first.regions, name], agent=None)
    return sorted(found.values(), key=lambda patch: not patch.avoided)  # goals lie on top


def _sides(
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
    kind, sides = _sides(problem, shape, limits)
    depths = []
    for axis in (axis for axis in sides if axis not in robot):
        name, lower, upper = copies(problem, axis)[0], sides[axis].min(), sides[axis].max()
        match bool(lower > limits[axis][0]), bool(upper < limits[axis][1]):
            case True, False:
                depths.append(f"{name} > {lower:.3g}")
            case False, True:
                depths.append(f"{name} < {upper:.3g}")
            case ends if kind != "box" or all(ends):
                depths.append(f"{lower:.3g} < {name} < {upper:.3g}")
    if kind == "box" or not set(robot) <= sides.keys():
        kind, steps = "box", sides[shape.axes[0]].shape[1]
        for axis in robot:
            side, (least, most) = sides.get(axis, np.tile(ANYTHING, (steps, 1)).T), limits[axis]
            far = OPEN_SIDE * (most - least)
            sides[axis] = np.clip([side.min(0), side.max(0)], least - far, most + far)
    frames = np.array([sides[axis] for axis in robot]).T
    if isinstance(shape, Polytope) and kind == "polygon":
        frames = stacked([*map(hull, frames)])
    return kind, frames.tolist(), ", ".join(depths)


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
