"""The least and the most that each node's AGM score can be, from reachable ranges alone."""

import numpy as np

from stlopt.deadline import checked
from stlopt.planning.reach import Reach
from stlopt.planning.task import Task
from stlopt.spec.expr import Array
from stlopt.spec.intervals import bounds, width
from stlopt.spec.polynomial import affine
from stlopt.spec.unrolling.graph import Gate, Graph, Leaf


class Extremes:
    """Only positive parts count, as they do wherever the formula holds."""

    def __init__(self, task: Task, graph: Graph) -> None:
        self.task, self.graph, ranges = task, graph, task.problem.system.ranges
        self.widths = {
            p: width(p, ranges) for p in checked(graph.predicates) if p.names <= ranges.keys()
        }
        self.clearances = {p: task.clearance(p) / self.widths[p] for p in checked(self.widths)}
        self.lowest, self.highest = self._extremes()

    @property
    def bound(self) -> float:
        """On the objective: the highest score, less the lowest cost."""
        problem = self.task.problem
        cheapest = sum(bounds(each, problem.system.ranges)[0] for each in problem.penalties)
        return float(self.highest[self.graph.roots[0]]) - cheapest

    def scores(self, levels: Array) -> Array:
        """Each node's positive part, given the leaves' levels."""
        scores = np.zeros(len(levels))
        for index, node in checked(enumerate(self.graph.nodes[: self.graph.roots[0] + 1])):
            if isinstance(node, Leaf):
                scores[index] = np.clip(levels[index] / self.widths.get(node.predicate, 1), 0, 1)
            else:
                scores[index] = _combined(node, scores[list(node.children)])
        return scores

    def _extremes(self) -> tuple[Array, Array]:
        """The least and the most that each node's positive part can be."""
        graph, reach = self.graph, Reach.of(self.task.problem)
        least, most = np.zeros((2, len(graph.nodes)))
        for predicate, scale in self.widths.items():
            indices, steps = graph.predicates[predicate]
            least[indices], upper = reach.levels(predicate.level, steps)
            most[indices] = upper * (upper >= self.clearances[predicate] * scale)
        lowest, highest = self.scores(least), self.scores(most)
        for index, gate in checked(graph.gates.items()):
            operands = highest[list(gate.children)]
            if gate.conjunctive and operands.all() and not gate.weights:
                self._share_between_faces(gate, operands)
            highest[index] = _combined(gate, operands)
        return lowest, highest

    def _share_between_faces(self, gate: Gate, highest: Array) -> None:
        """Two opposite faces' scores have a fixed sum, so their product peaks near equality."""
        waiting: dict[object, tuple[int, float]] = {}
        for place, child in enumerate(gate.children):
            if (leaf := self.graph.leaves.get(child)) and (form := affine(leaf.predicate.level)):
                scale = self.widths.get(leaf.predicate, 1)
                own, opposite = (
                    (
                        leaf.step,
                        frozenset((name, sign * s / scale) for name, s in form.slopes.items()),
                    )
                    for sign in (1, -1)
                )
                if form.slopes and opposite in waiting:
                    other, offset = waiting.pop(opposite)
                    total = max(offset + form.offset / scale, 0)
                    lesser = min(highest[place], highest[other], total / 2)
                    highest[[place, other]] = lesser, min(total - lesser, 1)
                else:
                    waiting[own] = place, form.offset / scale


def shares(gate: Gate) -> Array:
    """Each operand's part in a gate's mean."""
    weights = np.array(gate.weights or np.ones(len(gate.children)))
    return weights / weights.sum()


def geometric(gate: Gate, scores: Array) -> float:
    return float(np.expm1(shares(gate) @ np.log1p(scores)))


def _combined(gate: Gate, operands: Array) -> float:
    if not gate.children:
        return float(gate.conjunctive)
    if gate.conjunctive:
        return geometric(gate, operands) if operands.all() else 0.0
    return float(shares(gate) @ operands)
