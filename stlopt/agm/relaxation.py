"""A MILP whose optimum is an upper bound on AGM robustness.

Where the formula holds, only the positive part p = max(score, 0) of each node matters:

    leaf   p <= level / width if the leaf is on, else 0
    or     p  = the mean of its operands' p
    and    p <= geomean(1 + operands' p) - 1 if all are on, else 0

The geometric mean is concave, so each of its tangent planes lies above it. Scaled by the *and*'s
indicator, a tangent also holds when that is off. A leaf that is on must have its clearance.
Each leaf gets a big M or, in the larger and tighter `incremental` model, a breakpoint.

AGM rewards going as far as the ranges allow. Where those dwarf the scene, no solver resolves both,
so the model is stated in the ranges' units, and every leaf is granted what those cannot resolve.
"""

from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np

from stlopt.agm.extremes import Extremes, geometric, shares
from stlopt.agm.incremental import Face, along_each, extent
from stlopt.mip.dynamics import Dynamics
from stlopt.mip.encoding import Encoder
from stlopt.mip.model import ONE, Linear, add_up, combine
from stlopt.model.units import ORDINARY
from stlopt.planning.task import CLEARANCE, Task
from stlopt.spec.expr import Array
from stlopt.spec.unrolling.graph import Gate, Leaf

SIDES = 40  # of the polygon around a unicycle's step: it overstates the speed by 0.3% at most
OFF = Linear()
LOOSE = 1e-6  # an *and* that is overestimated by less gets no new tangent
DWARFED = 1e4  # a predicate's width, in its units, past which the scene is out of sight
GRANTED = 3e-6  # of its width, to each leaf of such a model


class Relaxation:
    def __init__(self, extremes: Extremes, incremental: bool = False) -> None:
        self.task, self.graph = task, graph = extremes.task, extremes.graph
        self.widths, self.clearances = extremes.widths, extremes.clearances
        self.lowest, self.highest, problem = extremes.lowest, extremes.highest, task.problem
        widest = problem.units.widest()
        self.coarse = any(widest.of(p) > DWARFED * problem.units.of(p) for p in self.widths)
        if self.coarse:
            problem = problem.variant(units=widest)
        encoder = Encoder(Task(problem, margin=task.margin))
        self.dynamics = Dynamics(problem, encoder.reach, SIDES)
        self.model = self.dynamics.model
        if self.coarse:
            self.dynamics.lift = lambda predicate: GRANTED * self.widths[predicate]
        self.faces = self._faces() if incremental and not self.coarse else {}
        self.axes = along_each(self.dynamics, self.faces.values())
        self.on = self._indicators()
        self.parts: dict[int, Linear] = {}
        for index in sorted(self.on):
            self.parts[index] = self._part(index)
        if self.faces:
            self._visits()
            self._cells()
        self.model.contradictory |= graph.roots[0] not in self.on
        self.model.objective = self.parts.get(graph.roots[0], OFF)
        if task.margin:
            encoder.require(self.dynamics, ONE * task.margin, (task.margin, task.margin))
        self.dynamics.add_cost()
        self.model.unit = replace(task, problem=problem).unit
        self.model.objective += GRANTED * self.model.unit * self.coarse

    def touch(self, scores: Array, point: Array | None = None) -> None:
        """Add tangents at these node `scores`: all, or those that cut off a model's `point`."""
        for index in self.parts:
            if (gate := self.graph.gates.get(index)) and gate.conjunctive and gate.children:
                at = scores[list(gate.children)].clip(0, 1)
                mean = geometric(gate, at)
                claimed = shares(gate) @ at if point is None else self.parts[index].at(point)
                if scores[index] > 0 and claimed > mean + LOOSE:
                    self._tangent(index, self.parts[index], at)

    def claimed(self, point: Array) -> Array:
        """Each node's positive part at a point of the model, or -1 where it is off."""
        scores = np.full(len(self.graph.nodes), -1.0)
        for index, part in self.parts.items():
            if self.on[index].at(point) > 1e-3:
                scores[index] = max(part.at(point), CLEARANCE)
        return scores

    def _under_ands(self, index: int) -> list[int]:
        """The leaves and *or* gates that a node requires."""
        nodes, gates = {index: None}, self.graph.gates
        pending = [index]
        while pending:
            if (gate := gates.get(pending.pop())) and gate.conjunctive:
                pending += [child for child in gate.children if child not in nodes]
                nodes |= dict.fromkeys(gate.children)
        return [each for each in nodes if not (each in gates and gates[each].conjunctive)]

    def _faces(self) -> dict[int, Face]:
        """The leaves that get breakpoints: the affine ones that a plan may meet or not."""
        certain = set(self._under_ands(self.graph.roots[0]))
        return {
            index: face
            for index, leaf in self.graph.leaves.items()
            if index not in certain and 0 < self.highest[index] < 1
            if (face := Face.of(leaf, self.dynamics))
        }

    def _visits(self) -> None:
        """Give each required *or* over time one pick, which says where the path is around then."""
        for index in self._under_ands(self.graph.roots[0]):
            operands, pending = [], [index]
            while pending:
                gate = self.graph.gates.get(each := pending.pop())
                if gate and not gate.conjunctive:
                    pending += gate.children
                elif each in self.on and each not in operands:
                    operands.append(each)
            held = [
                [self.faces[i] for i in self._under_ands(each) if i in self.faces]
                for each in operands
            ]
            steps = {frozenset(face.step for face in faces) for faces in held}
            if len(steps) < 2 or not all(held):
                continue
            picks = [self.model.binary(f"visit {self.graph.labels[each]}") for each in operands]
            self.model.require("one visit", add_up(picks) - 1, equal=True)
            for pick, operand in zip(picks, operands, strict=True):
                self.model.require("visited", self.on[operand] - pick)
            for direction in {face.direction: None for faces in held for face in faces}:
                self.axes[direction].visit(picks, held)

    def _cells(self) -> None:
        """Tell the incremental models of each *and* over faces at one step: a box, or a polygon."""
        cells = defaultdict(list)
        for index, gate in self.graph.gates.items():
            faces = [self.faces[child] for child in gate.children if child in self.faces]
            if gate.conjunctive and index in self.on and len({f.step for f in faces}) == 1:
                cells[faces[0].step].append((self.on[index], extent(faces)))
        for step, each in cells.items():
            for axis in self.axes.values():
                axis.share(step, each)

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
            if face := self.faces.get(index):
                on[index] = self._on_axis(index, face, demands)
            elif self.lowest[index] >= CLEARANCE or any(each is ONE for each in demands):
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

    def _on_axis(self, index: int, face: Face, demands: list[Linear]) -> Linear:
        axis, predicate = self.axes[face.direction], self.graph.leaves[index].predicate
        for demand in demands:
            self.model.require("on", axis.on(face) - demand)
            room = axis.positive_part(face) - demand * self.task.clearance(predicate)
            self.model.require("clear", room, self.dynamics.units.of(predicate))
        return axis.on(face)

    def _part(self, index: int) -> Linear:
        model, node, on = self.model, self.graph.nodes[index], self.on[index]
        label = self.graph.labels[index]
        if isinstance(node, Gate) and not node.conjunctive:
            live = [child for child in node.children if child in self.on]
            if all(self.on[child] is not ONE for child in live):
                model.require(f"any {label}", add_up(self.on[child] for child in live) - on)
            weighted = zip(shares(node).tolist(), node.children, strict=True)
            return combine((share, self.parts[c]) for share, c in weighted if c in self.on)
        if isinstance(node, Gate) and not node.children:
            return ONE
        if isinstance(node, Leaf) and (face := self.faces.get(index)):
            part = self.axes[face.direction].positive_part(face)
            return part * (1 / self.widths[node.predicate])
        if isinstance(node, Leaf):
            level = self.dynamics.leaf(node) * (1 / self.widths[node.predicate])
            clearance = self.clearances[node.predicate] * (not self.coarse)
            unit = min(
                1.0,
                ORDINARY[1] * self.dynamics.units.of(node.predicate) / self.widths[node.predicate],
            )
            if on is ONE and self.highest[index] < 1:
                model.require(label, level - clearance, unit)
                return level
        part = model.variable(f"part {label}", 0, self.highest[index])
        if on is not ONE:
            model.require(f"off {label}", on * self.highest[index] - part)
        if isinstance(node, Leaf):
            lowest = self.dynamics.big_m(model.span(level)[0], node.predicate)
            model.require(label, level - (ONE - on) * lowest - part, unit)
            model.require(f"clear {label}", part - on * clearance, unit)
        else:
            self._tangent(index, part, np.zeros(len(node.children)))
        return part

    def _tangent(self, index: int, part: Linear, at: Array) -> None:
        gate = self.graph.gates[index]
        mean, children = geometric(gate, at), gate.children
        slopes = (1 + mean) * shares(gate) / (1 + at)
        plane = combine(zip(slopes.tolist(), (self.parts[c] for c in children), strict=True))
        offset = max(float(mean - slopes @ at), 0.0)
        self.model.require("tangent", plane + self.on[index] * offset - part)
