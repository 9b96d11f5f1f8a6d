"""Named suites of shipped problems, and seeded families of problems that grow with a size."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from stlopt.model.dynamics.catalog import double_integrator, single_integrator
from stlopt.model.problem import Problem
from stlopt.spec.expr import Var
from stlopt.spec.formula import Formula, Named, all_of, always, eventually
from stlopt.spec.regions import box

SUITES = {
    "paper": ("paper1", "paper2", "paper3"),
    "stlpy": (
        *("reach_avoid", "either_or_20", "either_or_40", "narrow_passage_25"),
        *("narrow_passage_50", "multitarget", "stepping_stones", "door_puzzle"),
    ),
    "nonlinear": ("discs", "pendulum", "parking", "heating", "drone", "swap2", "swap4"),
    "field": (
        *("stlpy_nonlinear", "stlcg_phi1", "gmsr_quad", "hvac", "grid"),
        *("fbl8", "wall2", "rover2", "doorpuzzle1", "satellite2"),
        *("panda", "traffic", "rocket", "meet10", "three_angles"),
        *("reactor", "near_collision", "navigation", "battery", "ship", "farm", "quarantine"),
    ),
}
SUITES["cost"] = tuple(f"{name}_cost" for name in SUITES["stlpy"])
SIDE = 10.0  # of the square field
FIELD = {"x": (0.0, SIDE), "y": (0.0, SIDE)}
AT_REST = {"x": 0.5, "y": 0.5, "vx": 0.0, "vy": 0.0}


def horizon(steps: int, rng: np.random.Generator) -> Problem:
    """Two targets and three obstacles. The mission takes 20 s, cut into ever finer steps."""
    first, second, *obstacles = _scatter(["A", "B", "Obs1", "Obs2", "Obs3"], 0.6, rng)
    robot = double_integrator(FIELD, speed=1.5, acceleration=1, dt=20 / steps)
    return Problem(robot, _tour([first, second], obstacles), AT_REST, horizon=steps)


def obstacles(count: int, rng: np.random.Generator) -> Problem:
    """Cross the field in 25 steps, among ever more and smaller obstacles."""
    goal = box("Goal", x=(SIDE - 1, SIDE), y=(SIDE - 1, SIDE))
    clutter = _scatter([f"Obs{i + 1}" for i in range(count)], 0.7, rng)
    robot = double_integrator(FIELD, speed=1, acceleration=0.5)
    return Problem(robot, _tour([goal], clutter), AT_REST, horizon=25)


def targets(count: int, rng: np.random.Generator) -> Problem:
    """Visit every target, in any order, around one obstacle. Each adds three steps."""
    obstacle, *goals = _scatter(["Obs", *(f"Goal{i + 1}" for i in range(count))], 0.5, rng)
    robot = double_integrator(FIELD, speed=1.5, acceleration=1)
    return Problem(robot, _tour(goals, [obstacle]), AT_REST, horizon=10 + 3 * count)


def effort(count: int, rng: np.random.Generator) -> Problem:
    """The targets again, with a price on acceleration. No bound follows from the geometry now."""
    problem = targets(count, rng)
    return problem.variant(cost=problem.system.expression("ax^2 + ay^2"), weight=0.05)


def agents(count: int, rng: np.random.Generator) -> Problem:
    """Agents on a circle cross to its far side in 12 steps, 0.6 apart on at least one axis."""
    angles = math.tau * (np.arange(count) + rng.uniform(0, 0.3, count)) / count
    offsets = (4 * np.array([np.cos(angles), np.sin(angles)]).T).round(2)
    start, parts = dict[str, float](), list[Formula]()
    for agent, offset in enumerate(offsets, 1):
        axes = f"x{agent}", f"y{agent}"
        start |= dict(zip(axes, SIDE / 2 + offset, strict=True))
        sides = {a: (at - 0.6, at + 0.6) for a, at in zip(axes, SIDE / 2 - offset, strict=True)}
        parts.append(eventually(box(f"Goal{agent}", **sides), (10, 12)))
    for i, j in itertools.combinations(range(1, count + 1), 2):
        east, north = (Var(f"{axis}{i}") - Var(f"{axis}{j}") for axis in "xy")
        parts.append(always((east >= 0.6) | (east <= -0.6) | (north >= 0.6) | (north <= -0.6)))
    system = single_integrator(dict.fromkeys(start, (0.0, SIDE)), speed=1)
    return Problem(system, all_of(parts), start)


@dataclass(frozen=True)
class Family:
    make: Callable[[int, np.random.Generator], Problem]
    sizes: tuple[int, ...]  # by default
    largest: int
    counts: str  # what a size is

    def problem(self, size: int, seed: int) -> Problem:
        name = f"{self.make.__name__}-{size}"
        return self.make(size, np.random.default_rng(seed)).variant(name=name)


FAMILIES = {
    "horizon": Family(horizon, (20, 60, 180, 540), 10_000, "number of steps"),
    "obstacles": Family(obstacles, (2, 8, 32, 128), 1000, "number of obstacles"),
    "targets": Family(targets, (2, 4, 8, 16), 100, "number of targets"),
    "effort": Family(effort, (1, 2, 4, 8), 100, "number of targets, with a quadratic cost"),
    "agents": Family(agents, (2, 4, 8, 12), 20, "number of agents"),
}


def _tour(goals: list[Named], avoided: list[Named]) -> Formula:
    return all_of([*map(eventually, goals), *(always(~each) for each in avoided)])


def _scatter(names: list[str], fill: float, rng: np.random.Generator) -> list[Named]:
    """Squares in distinct cells of a grid, each as wide as the share `fill` of its cell."""
    across = max(4, math.ceil(math.sqrt(1.5 * len(names))))
    pitch = (SIDE - 2) / across
    cells = np.array(np.divmod(rng.permutation(across**2)[: len(names)], across)).T
    corners = 1 + pitch * (cells + rng.uniform(0, 1 - fill, cells.shape))
    sides = np.stack([corners, corners + fill * pitch], axis=-1).round(2).tolist()
    return [box(name, x=x, y=y) for name, (x, y) in zip(names, sides, strict=True)]
