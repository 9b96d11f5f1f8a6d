"""What the system can reach, as a box at each step, and what that says about the formula."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from stlopt.model.problem import Problem
from stlopt.model.replay import TOLERANCE
from stlopt.planning.task import Task
from stlopt.spec.expr import Array
from stlopt.spec.graph import Graph, Leaf
from stlopt.spec.intervals import Range, bounds
from stlopt.spec.polynomial import affine

ROUNDING = 1e-9  # intervals are not rounded outwards, so a smaller miss proves nothing


@dataclass(frozen=True)
class Reach:
    """For each step, a range for every variable that holds on all admissible plans."""

    boxes: list[dict[str, Range]]
    dead_end: str | None  # why no plan stays in range, if none does

    @classmethod
    def of(cls, problem: Problem) -> "Reach":
        boxes = problem.boxes
        for step in range(problem.now, problem.horizon):
            for name, (lower, upper) in problem.system.states.items():
                if boxes[step + 1][name] in ((lower, lower), (upper, upper)):
                    least, most = bounds(problem.system.next[name], boxes[step])
                    if max(least - upper, lower - most) > TOLERANCE * problem.units[name]:
                        return cls(boxes, f"{name} cannot stay in its range at step {step + 1}")
        return cls(boxes, None)

    def robustness(self, task: Task, graph: Graph) -> tuple[Array, Array]:
        """Lower and upper bounds on each node's traditional robustness.

        A predicate that has already been met counts as true, so that a closed loop keeps
        improving what it can still change. One that must fail at its boundary counts as just
        below zero.
        """
        lower, upper = np.zeros(len(graph.nodes)), np.zeros(len(graph.nodes))
        for index, leaf in graph.leaves.items():
            box = self.boxes[leaf.step]
            if not leaf.predicate.names <= box.keys():  # a guard that looks a step ahead
                lower[index], upper[index] = -math.inf, math.inf
                continue
            least, most = bounds(leaf.predicate.level, box)
            unit = task.problem.units.of(leaf.predicate)
            if leaf.predicate.strict and -TOLERANCE * unit < most <= 0:
                least, most = min(least, -2 * TOLERANCE * unit), -2 * TOLERANCE * unit
            elif -ROUNDING * unit < most < 0:
                most = 0.0
            if leaf.step <= task.problem.now > 0 and least == most >= task.margin:
                least = most = math.inf
            lower[index], upper[index] = least, most
        for index, gate in graph.gates.items():
            uppers = upper[list(gate.children)]
            if gate.conjunctive:
                leaves = (graph.leaves[c] for c in gate.children if c in graph.leaves)
                pending = (leaf for leaf in leaves if not leaf.step <= task.problem.now > 0)
                upper[index] = uppers.min(initial=_between_faces(pending))
            else:
                upper[index] = uppers.max(initial=-math.inf)
        return np.minimum(graph.propagate(lower), upper), upper


def rules_out(task: Task, upper: float) -> bool:
    """Whether robustness of at most `upper` proves that no plan satisfies the task."""
    return upper < max(task.least, -ROUNDING * task.problem.units.levels[0])


def _between_faces(leaves: Iterable[Leaf]) -> float:
    """The most that a conjunction can score between two opposite faces: half a box's width."""
    sides: dict[object, tuple[list[Range], list[Range]]] = defaultdict(lambda: ([], []))
    for leaf in leaves:
        if (form := affine(leaf.predicate.level)) and form.slopes:
            scale = form.slopes[min(form.slopes)]
            direction = frozenset((name, slope / scale) for name, slope in form.slopes.items())
            sides[leaf.step, direction][scale > 0].append((abs(scale), form.offset))
    meetings = (
        (offset * other_slope + other_offset * slope) / (slope + other_slope)
        for falling, rising in sides.values()
        for slope, offset in rising
        for other_slope, other_offset in falling
    )
    return min(meetings, default=math.inf)
