"""The choices that turn a formula into an *and* of predicates.

A *visit* is the operand by which an *or* over several steps is met, such as the step of an
*eventually*. Any other *or*, such as that of an obstacle's faces, takes its best operand on a path.
"""

import numpy as np

from stlopt.mip.encoding import Encoder
from stlopt.model.plans.replay import TOLERANCE
from stlopt.planning.influence import instants
from stlopt.semantics.signal import Signal
from stlopt.spec.expr import Array

Visits = dict[int, int]  # an operand for each of some *or* gates


class Choices:
    """The choices that are open while rho lies between the margin and `top`."""

    def __init__(self, encoder: Encoder, top: float, rng: np.random.Generator) -> None:
        self.graph, self.rng = (graph := encoder.graph), rng
        (lower, upper), tolerance = encoder.bounds, TOLERANCE * encoder.unit
        least = graph.propagate(encoder.task.margins(graph), np.minimum, np.minimum)
        self.granted, self.lost = lower > top + 2 * tolerance, upper < least - tolerance
        self.roomy = upper >= top - tolerance
        self.timed = instants(encoder.task, graph) < 0
        steps, kinds = np.zeros((2, len(graph.nodes)))
        for indices, at in graph.predicates.values():
            steps[indices], kinds[indices] = at, rng.random()
        self.first = graph.propagate(steps, np.minimum, np.minimum)
        # Operands over the same predicates are one visit at different times.
        self.kinds = np.add(*(graph.propagate(kinds, f, f) for f in (np.minimum, np.maximum)))
        self._options: dict[int, list[int]] = {}

    def scores(self, path: Signal) -> Array:
        """Each node's robustness on `path`, or an infinity if it is the same on every plan."""
        levels = np.where(self.lost, -np.inf, self.graph.levels(path))
        return self.graph.propagate(np.where(self.granted, np.inf, levels))

    def certain(self) -> list[int]:
        """The leaves that are needed whatever the choices."""
        needed = set(self.graph.roots)
        for index, gate in reversed(self.graph.gates.items()):
            if index in needed and gate.conjunctive:
                needed.update(gate.children)
        return [index for index in needed if index in self.graph.leaves]

    def drawn(self) -> Visits:
        """Random visits, among those that allow the most rho."""
        return self.required(self.rng.random(len(self.roomy)) + self.roomy, {})[1]

    def options(self, gate: int) -> list[int]:
        """The operands of an *or* and of those nested in it, as far as any plan can meet them."""
        if gate not in self._options:
            found, pending, ors = dict[int, None](), [gate], 0
            while pending:
                inner = self.graph.gates.get(index := pending.pop())
                if inner and not inner.conjunctive:
                    pending += reversed(inner.children)
                    ors += 1
                elif not self.lost[index]:
                    found[index] = None
            self._options[gate] = sorted(found, key=self.first.item) if ors > 1 else [*found]
        return self._options[gate]

    def moved(self, gate: int, operand: int, steps: int) -> int:
        """The same visit so many steps later, or as near to that as the window allows."""
        alike = [each for each in self.options(gate) if self.kinds[each] == self.kinds[operand]]
        return alike[min(max(alike.index(operand) + steps, 0), len(alike) - 1)]

    def required(self, scores: Array, visits: Visits) -> tuple[dict[int, int], Visits]:
        """The leaves that are needed, each with its visit's gate or -1; and the visits in use.

        An *or* that `visits` leaves open takes the operand with the best of the `scores`.
        """
        pending = [(root, -1) for root in self.graph.roots]
        leaves, used, taken, done = {}, {}, set(visits.values()), self.granted.tolist()
        while pending:
            index, owner = pending.pop()
            if done[index]:
                continue
            done[index] = True
            if (gate := self.graph.gates.get(index)) is None:
                leaves[index] = owner
            elif gate.conjunctive:
                pending += [(child, owner) for child in reversed(gate.children) if not done[child]]
            elif not self.timed[index]:
                pending.append((max(gate.children, key=scores.item), owner))
            elif index not in visits and (shared := taken.intersection(self.options(index))):
                pending.insert(0, (min(shared), -1))  # one visit serves each window that it lies in
            elif options := self.options(index):
                used[index] = visits[index] if index in visits else max(options, key=scores.item)
                taken.add(used[index])
                pending.append((used[index], index))
        return leaves, used
