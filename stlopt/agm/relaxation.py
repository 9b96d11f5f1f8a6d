"""A MILP whose optimum is an upper bound on AGM robustness.

Where the formula holds, only the positive part p = max(score, 0) of each node matters:

    leaf   p <= level / width if the leaf is on, else 0
    or     p  = the mean of its operands' p
    and    p <= geomean(1 + operands' p) - 1 if all are on, else 0

The geometric mean is concave, so each of its tangent planes lies above it. Scaled by the *and*'s
indicator, a tangent also holds when that is off. A leaf that is on must have its clearance.

AGM rewards going as far as the ranges allow. Where those dwarf the scene, no solver resolves both,
so the model is stated in the ranges' units, and every leaf is granted what those cannot resolve.
"""

from collections import Counter
from dataclasses import replace

import numpy as np

from stlopt.milp.encoding import Encoder
from stlopt.milp.model import ONE, Linear, add_up, combine
from stlopt.milp.motion import Motion
from stlopt.model.units import ORDINARY
from stlopt.planning.task import CLEARANCE, Task
from stlopt.spec.expr import Array
from stlopt.spec.graph import Gate, Graph, Leaf
from stlopt.spec.intervals import bounds, width
from stlopt.spec.polynomial import affine

SIDES = 40  # of the polygon around a unicycle's step: it overstates the speed by 0.3% at most
OFF = Linear()
LOOSE = 1e-6  # an *and* that is overestimated by less gets no new tangent
DWARFED = 1e4  # a predicate's width, in its units, past which the scene is out of sight
GRANTED = 3e-6  # of its width, to each leaf of such a model


class Relaxation:
    def __init__(self, task: Task, graph: Graph) -> None:
        self.task, self.graph = task, graph
        problem, ranges = task.problem, task.problem.system.ranges
        self.widths = {p: width(p, ranges) for p in graph.predicates if p.names <= ranges.keys()}
        self.clearances = {p: task.clearance(p) / self.widths[p] for p in self.widths}
        widest = problem.units.widest()
        self.blurred = any(widest.of(p) > DWARFED * problem.units.of(p) for p in self.widths)
        if self.blurred:
            problem = problem.variant(units=widest)
        encoder = Encoder(Task(problem, margin=task.margin))
        self.motion = Motion(problem, encoder.reach, SIDES)
        self.model = self.motion.model
        if self.blurred:
            self.motion.lift = lambda predicate: GRANTED * self.widths[predicate]
        self.lowest, self.highest = self._extremes()
        self.on = self._indicators()
        self.parts: dict[int, Linear] = {}
        for index in sorted(self.on):
            self.parts[index] = self._part(index)
        self.model.contradictory |= graph.roots[0] not in self.on
        self.model.objective = self.parts.get(graph.roots[0], OFF)
        if task.margin:
            encoder.require(self.motion, ONE * task.margin, (task.margin, task.margin))
        self.motion.charge()
        self.model.unit = replace(task, problem=problem).unit
        self.model.objective += GRANTED * self.model.unit * self.blurred

    def touch(self, scores: Array, point: Array | None = None) -> None:
        """Add tangents at these node `scores`: all, or those that cut off a model's `point`."""
        for index in self.parts:
            if (gate := self.graph.gates.get(index)) and gate.conjunctive and gate.children:
                at = scores[list(gate.children)].clip(0, 1)
                mean = _geometric(at)
                claimed = at.mean() if point is None else self.parts[index].at(point)
                if scores[index] > 0 and claimed > mean + LOOSE:
                    self._tangent(index, self.parts[index], at)

    def claimed(self, point: Array) -> Array:
        """Each node's positive part at a point of the model, or -1 where it is off."""
        scores = np.full(len(self.graph.nodes), -1.0)
        for index, part in self.parts.items():
            if self.on[index].at(point) > 1e-3:
                scores[index] = max(part.at(point), CLEARANCE)
        return scores

    def scores(self, levels: Array) -> Array:
        """Each node's positive part, given the leaves' levels."""
        scores = np.zeros(len(levels))
        for index, node in enumerate(self.graph.nodes[: self.graph.roots[0] + 1]):
            if isinstance(node, Leaf):
                scores[index] = np.clip(levels[index] / self.widths.get(node.predicate, 1), 0, 1)
            else:
                scores[index] = _combined(node, scores[list(node.children)])
        return scores

    def _extremes(self) -> tuple[Array, Array]:
        """The least and the most that each node's positive part can be."""
        graph, boxes = self.graph, self.motion.reach.boxes
        least, most = np.zeros(len(graph.nodes)), np.zeros(len(graph.nodes))
        for index, leaf in graph.leaves.items():
            if leaf.predicate in self.widths:
                least[index], most[index] = bounds(leaf.predicate.level, boxes[leaf.step])
                most[index] *= most[index] >= self.task.clearance(leaf.predicate)
        lowest, highest = self.scores(least), self.scores(most)
        for index, gate in graph.gates.items():
            operands = highest[list(gate.children)]
            if gate.conjunctive and operands.all():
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

    def _indicators(self) -> dict[int, Linear]:
        """For each node that can be positive, an expression that is 1 where it counts as such."""
        graph, root = self.graph, self.graph.roots[0]
        parents = Counter(child for gate in graph.gates.values() for child in gate.children)
        needed_by: dict[int, list[Linear]] = {root: [ONE]}
        optional, on = set[int](), {}
        for index in reversed(range(root + 1)):
            demands = needed_by.get(index, [])
            if self.highest[index] <= 0 or not (demands or index in optional):
                continue
            gate, label = graph.gates.get(index), graph.labels[index]
            if self.lowest[index] >= CLEARANCE or any(each is ONE for each in demands):
                on[index] = ONE
            elif demands and parents[index] == 1:
                on[index] = demands[0]
            else:  # an *or* is tied to its operands' binaries, and needs none itself
                binary = gate is None or gate.conjunctive
                on[index] = self.model.variable(f"on {label}", 0, 1, binary=binary)
                for demand in demands:
                    self.model.require(f"on {label}", on[index] - demand)
            for child in gate.children if gate else ():
                if gate and gate.conjunctive:
                    needed_by.setdefault(child, []).append(on[index])
                else:
                    optional.add(child)
        return on

    def _part(self, index: int) -> Linear:
        model, node, on = self.model, self.graph.nodes[index], self.on[index]
        label = self.graph.labels[index]
        if isinstance(node, Gate) and not node.conjunctive:
            live = [child for child in node.children if child in self.on]
            if all(self.on[child] is not ONE for child in live):
                model.require(f"any {label}", add_up(self.on[child] for child in live) - on)
            return combine((1 / len(node.children), self.parts[child]) for child in live)
        if isinstance(node, Gate) and not node.children:
            return ONE
        if isinstance(node, Leaf):
            level = self.motion.leaf(node) * (1 / self.widths[node.predicate])
            clearance = self.clearances[node.predicate] * (not self.blurred)
            unit = min(
                1.0,
                ORDINARY[1] * self.motion.units.of(node.predicate) / self.widths[node.predicate],
            )
            if on is ONE and self.highest[index] < 1:
                model.require(label, level - clearance, unit)
                return level
        part = model.variable(f"part {label}", 0, self.highest[index])
        if on is not ONE:
            model.require(f"off {label}", on * self.highest[index] - part)
        if isinstance(node, Leaf):
            lowest = self.motion.big_m(model.span(level)[0], node.predicate)
            model.require(label, level - (ONE - on) * lowest - part, unit)
            model.require(f"clear {label}", part - on * clearance, unit)
        else:
            self._tangent(index, part, np.zeros(len(node.children)))
        return part

    def _tangent(self, index: int, part: Linear, at: Array) -> None:
        mean, children = _geometric(at), self.graph.gates[index].children
        slopes = (1 + mean) / (len(at) * (1 + at))
        plane = combine(zip(slopes.tolist(), (self.parts[c] for c in children), strict=True))
        offset = max(float(mean - slopes @ at), 0.0)
        self.model.require("tangent", plane + self.on[index] * offset - part)


def _geometric(scores: Array) -> float:
    return float(np.expm1(np.log1p(scores).mean()))


def _combined(gate: Gate, operands: Array) -> float:
    if not gate.children:
        return float(gate.conjunctive)
    if gate.conjunctive:
        return _geometric(operands) if operands.all() else 0.0
    return float(operands.mean())
