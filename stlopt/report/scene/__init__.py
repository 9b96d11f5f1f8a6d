"""How a problem is best seen: robots and regions in a plane, and the other signals over time."""

import colorsys
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from stlopt.mip.unicycle import unicycles
from stlopt.model.problem import Problem
from stlopt.model.schedule import TIME
from stlopt.report.scene.agents import copies, shared_name
from stlopt.report.scene.patches import Patch, patches, sides_of
from stlopt.report.scene.thresholds import moving_thresholds, thresholds
from stlopt.spec.expr import Array
from stlopt.spec.intervals import Range
from stlopt.spec.regions import Polytope

MOST_PANELS = 5
MOST_LEVELS = 6  # lines across one axis of a map
UNLIKE = 50  # two axes whose contents differ this much in size do not share a scale
SPARSE = 3  # a range this many times as wide as all that lies in it is not shown whole
# Okabe and Ito's colours, which colour-blind readers can tell apart. Markers back them up.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")


@dataclass(frozen=True)
class View:
    """A plane, seen along the other axes."""

    robots: list[tuple[str, str]]  # the axes of each
    axes: list[str]  # the first robot's, or in a team their names without the agent
    patches: list[Patch]
    levels: list[list[float]]  # along each axis, as of y < 6 in the formula

    @property
    def labels(self) -> list[str]:
        every = zip(self.axes, zip(*self.robots, strict=True), strict=True)
        return [shared_name(names) if axis in names else axis for axis, names in every]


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
        views = [_view(problem, plane, limits) for plane in planes]
        planar = {axis for robot in robots for axis in robot} | {TIME} & system.signals.keys()
        shapes = [each.shape for each in problem.definitions.values() if each.shape]
        hidden = planar.union(*(shape.names for shape in shapes)) if robots else planar
        hidden |= {z for plane in planes[1:] for _, z in plane}
        read = {name for formula in problem.formulas for name in formula.names}
        shown = [name for name in system.ranges if name in read - hidden]
        hidden |= {name for name, _ in moving_thresholds(problem, shown)}  # on another's chart
        if not robots:
            shown += system.inputs
            if len({*shown, *system.states} - hidden) <= MOST_PANELS:  # all the others, or none
                shown += system.states
        named = dict(copies(problem, name) for name in shown if name not in hidden)
        panels = list(named.items())[:MOST_PANELS]
        return cls(views, limits, [n for _, n in panels], agents, [title for title, _ in panels])


def colour(index: int) -> str:
    """One of `COLOURS`. After those, hues a golden angle apart, so that none repeats."""
    if index < len(COLOURS):
        return COLOURS[index]
    parts = colorsys.hsv_to_rgb(index * 0.381966 % 1, 0.75, (0.85, 0.6, 0.72)[index % 3])
    return "#" + "".join(f"{round(255 * part):02x}" for part in parts)


def step_label(dt: float | None) -> str:
    """The label of an axis that counts steps."""
    return f"step ({duration(dt)} each)" if dt else "step"


def duration(seconds: float) -> str:
    """In hours or minutes, if that gives a round number."""
    for size, unit in ((3600, "h"), (60, "min")):
        if seconds >= size and 2 * seconds % size == 0:
            return f"{seconds / size:g} {unit}"
    return f"{seconds:g} s"


def _view(problem: Problem, robots: list[tuple[str, str]], limits: Mapping[str, Range]) -> View:
    """A team gets no levels, since a line could not show which agent it binds."""
    found = [
        [] if robots[1:] else thresholds(problem.formulas, axis, limits[axis], regions=False)
        for axis in robots[0]
    ]
    levels = [each if len(each) <= MOST_LEVELS else [] for each in found]
    axes = [copies(problem, axis)[0] for axis in robots[0]]
    return View(robots, axes, patches(problem, robots, limits), levels)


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
    regions = [sides_of(problem, shape, {})[1][name].ravel() for shape in shapes]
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
