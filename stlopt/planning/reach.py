"""What the system can reach, as a box at each step, and what that says about the formula."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from stlopt.deadline import checkpoint
from stlopt.model.costs import written_in
from stlopt.model.plans.method import DeadEnd
from stlopt.model.plans.tolerance import TOLERANCE
from stlopt.model.problem import Problem
from stlopt.planning.task import CLEARANCE, Task
from stlopt.spec.expr import Array, Binary, Call, Const, Expr, Neg, Sum, Var
from stlopt.spec.formula import Predicate
from stlopt.spec.intervals import Range, bounds
from stlopt.spec.polynomial import affine, expand
from stlopt.spec.unrolling.graph import Graph
from stlopt.spec.unrolling.pieces import is_hard

ROUNDING = 1e-9  # intervals are not rounded outwards, so a smaller miss proves nothing


@dataclass(frozen=True)
class Reach:
    """For each step, a range for every variable that holds on all admissible plans."""

    boxes: list[dict[str, Range]]
    dead_end: DeadEnd | None  # why no plan stays in range, if none does

    @classmethod
    def of(cls, problem: Problem) -> "Reach":
        boxes = problem.boxes
        for step in range(problem.now, problem.horizon):
            for name, (lower, upper) in problem.system.states.items():
                if boxes[step + 1][name] in ((lower, lower), (upper, upper)):
                    least, most = bounds(problem.system.next[name], boxes[step])
                    if max(least - upper, lower - most) > TOLERANCE * problem.units[name]:
                        return cls(boxes, DeadEnd(name, step + 1))
        return cls(boxes, None)

    @cached_property
    def ends(self) -> dict[str, Array]:
        """Each variable's range at each step."""
        anything = (-math.inf, math.inf)
        return {n: np.array([box.get(n, anything) for box in self.boxes]) for n in self.boxes[0]}

    def levels(self, expr: Expr, steps: Array) -> tuple[Array, Array]:
        """The least and the most that `expr` can be at each of the `steps`."""
        checkpoint()
        if form := affine(expr):
            terms = (np.sort(slope * self.ends[name][steps]) for name, slope in form.slopes.items())
            ends = sum(terms, np.zeros((len(steps), 2))) + form.offset
            return ends[:, 0], ends[:, 1]
        return self._at_once(expr, steps)

    def _at_once(self, expr: Expr, steps: Array) -> tuple[Array, Array]:
        """Distances are bounded at all steps at once, since a team has one for each pair."""
        match expr:
            case Var(name):
                return self.ends[name][steps, 0], self.ends[name][steps, 1]
            case _ if not expr.names:
                return (constant := np.full(len(steps), expr.constant)), constant
            case Neg(operand):
                least, most = self._at_once(operand, steps)
                return -most, -least
            case Sum(terms) if sum(len(each.names) for each in terms) == len(expr.names):
                parts = [self._at_once(each, steps) for each in terms]
                return tuple(np.sum(parts, axis=0))
            case Call("abs", inner) | Binary("^", inner, Const(2)):
                least, most = self._at_once(inner, steps)
                power = 1 if isinstance(expr, Call) else 2
                nearest = np.maximum(np.maximum(least, -most), 0)
                return nearest**power, np.maximum(-least, most) ** power
            case Call("sqrt", inner) if (inside := self._at_once(inner, steps))[0].min() >= 0:
                return np.sqrt(inside[0]), np.sqrt(inside[1])
        ends = np.array([bounds(expr, self.boxes[step]) for step in steps])
        return ends[:, 0], ends[:, 1]

    def robustness(self, task: Task, graph: Graph) -> tuple[Array, Array]:
        """Lower and upper bounds on each node's traditional robustness.

        A predicate that has already been met counts as true, so that a closed loop keeps
        improving what it can still change. One that must fail at its boundary counts as just
        below zero.
        """
        lower, upper = np.zeros(len(graph.nodes)), np.zeros(len(graph.nodes))
        for predicate, (indices, steps) in graph.predicates.items():
            if (
                not predicate.names <= self.boxes[0].keys()
            ):  # an inter-sample constraint, which looks a step ahead
                lower[indices], upper[indices] = -math.inf, math.inf
                continue
            least, most = self.levels(predicate.level, steps)
            unit = task.problem.units.of(predicate)
            fails = predicate.strict & (-TOLERANCE * unit < most) & (most <= 0)
            most[(-ROUNDING * unit < most) & (most < 0)] = 0.0
            most[fails] = -2 * TOLERANCE * unit
            least = np.minimum(least, most)
            wanted = -2 * CLEARANCE * unit if is_hard(predicate) else task.margin
            met = (steps <= (task.problem.now or -1)) & (least == most) & (most >= wanted)
            lower[indices], upper[indices] = np.where(met, math.inf, [least, most])
        most_of, between = upper.tolist(), cache(_between_faces)
        for index, gate in graph.gates.items():
            checkpoint()
            uppers = [most_of[child] for child in gate.children]
            if gate.conjunctive:
                faces = defaultdict(list)
                for leaf in filter(None, map(graph.leaves.get, gate.children)):
                    if not leaf.step <= task.problem.now > 0:
                        faces[leaf.step].append(leaf.predicate)
                uppers += [
                    between(tuple(each), self._signals(task, each, step))
                    for step, each in faces.items()
                    if len(each) > 1
                ]
                most_of[index] = min(uppers, default=math.inf)
            else:
                most_of[index] = max(uppers, default=-math.inf)
        return np.minimum(graph.propagate(lower), most_of), np.array(most_of)

    @staticmethod
    def _signals(task: Task, faces: Iterable[Predicate], step: int) -> frozenset[tuple[str, float]]:
        """The value at `step` of each signal that the faces read."""
        known = task.problem.known
        read = {name for face in faces for name in face.names if name in known} if known else ()
        return frozenset((name, float(known[name][step])) for name in read)


def rules_out(task: Task, upper: float) -> bool:
    """Whether robustness of at most `upper` proves that no plan satisfies the task."""
    return upper < max(task.least, -ROUNDING * task.problem.units.levels[0])


def _between_faces(predicates: Iterable[Predicate], signals: Iterable[tuple[str, float]]) -> float:
    """The most that an *and* scores between two opposite faces: half a box's or a ring's width."""
    sides: dict[object, tuple[list[Range], list[Range]]] = defaultdict(lambda: ([], []))
    for predicate in predicates:
        slopes = dict(expand(written_in(predicate.level, dict(signals))))
        offset = slopes.pop((), 0.0)
        if slopes:
            scale = slopes[min(slopes)]
            direction = frozenset((term, slope / scale) for term, slope in slopes.items())
            sides[direction][scale > 0].append((abs(scale), offset))
    meetings = (
        (offset * other_slope + other_offset * slope) / (slope + other_slope)
        for falling, rising in sides.values()
        for slope, offset in rising
        for other_slope, other_offset in falling
    )
    return min(meetings, default=math.inf)
