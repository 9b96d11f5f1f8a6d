"""The choices that turn a formula into an *and* of predicates.

A *visit* is the operand by which an *or* over several steps is met, such as the step of an
*eventually*. Any other *or*, such as that of an obstacle's faces, takes its best operand on a path.
"""

from collections import defaultdict, deque
from collections.abc import Iterable, Sequence

import numpy as np

from stlopt.deadline import checkpoint
from stlopt.mip.encoding import Encoder
from stlopt.model.plans.tolerance import TOLERANCE
from stlopt.planning.influence import instants
from stlopt.semantics.signal import Signal
from stlopt.spec.expr import Array

Visits = dict[int, int]  # an operand for each of some *or* gates
RADIUS = 0.05  # of the horizon. Within it, times count as nearly the same


class Choices:
    """The choices that are open while rho lies between the margin and `top`."""

    def __init__(self, encoder: Encoder, top: float, rng: np.random.Generator) -> None:
        self.graph, self.rng = (graph := encoder.graph), rng
        (lower, upper), tolerance = encoder.bounds, TOLERANCE * encoder.unit
        least = graph.propagate(encoder.task.margins(graph), np.minimum, np.minimum)
        self.granted, self.lost = lower > top + 2 * tolerance, upper < least - tolerance
        self.roomy = upper >= top - tolerance
        self.radius = RADIUS * encoder.task.problem.horizon
        steps, kinds = np.zeros((2, len(graph.nodes)))
        for indices, at in graph.predicates.values():
            steps[indices], kinds[indices] = at, rng.random()
        self.first = graph.propagate(steps, np.minimum, np.minimum)
        # An input and a state of one step are settled a step apart, but choosing one is no visit.
        last = graph.propagate(steps, np.maximum, np.maximum)
        self.timed = (instants(encoder.task, graph) < 0) & (last > self.first)
        # Operands over the same predicates are one visit at different times.
        self.kinds = np.add(*(graph.propagate(kinds, f, f) for f in (np.minimum, np.maximum)))
        self._ors = defaultdict[int, list[int]](list)  # that a node is an operand of
        for index, gate in graph.gates.items():
            for child in () if gate.conjunctive else gate.children:
                self._ors[child].append(index)
        self._options: dict[int, list[int]] = {}

    def scores(self, path: Signal) -> Array:
        """Each node's robustness on `path`, or an infinity if it is the same on every plan."""
        levels = np.where(self.lost, -np.inf, self.graph.levels(path))
        return self.graph.propagate(np.where(self.granted, np.inf, levels))

    def certain(self) -> list[int]:
        """The leaves and the *or* gates that are needed whatever the choices."""
        needed = set(self.graph.roots)
        for index, gate in reversed(self.graph.gates.items()):
            if index in needed and gate.conjunctive:
                needed.remove(index)
                needed.update(gate.children)
        return sorted(needed)

    def drawn(self) -> Visits:
        """Random visits, among those that allow the most rho."""
        return self.required(self.rng.random(len(self.roomy)) + self.roomy, {})[1]

    def near(self, visits: Visits, others: Iterable[Visits]) -> bool:
        """Whether one of the `others` makes the same visits at nearly the same times."""
        these = [*visits.values()]
        for those in ([each[g] for g in visits] for each in others if each.keys() == visits.keys()):
            apart = abs(self.first[these] - self.first[those]).max(initial=0)
            if apart <= self.radius and (self.kinds[these] == self.kinds[those]).all():
                return True
        return False

    def options(self, gate: int) -> list[int]:
        """The operands of an *or* and of those nested in it, as far as any plan can meet them."""
        if gate not in self._options:
            checkpoint()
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

    def required(
        self, scores: Array, visits: Visits, waived: Sequence[int] = ()
    ) -> tuple[dict[int, int], Visits]:
        """The leaves that are needed, each with its visit's gate or -1; and the visits in use.

        An *or* that `visits` leaves open takes the operand with the best of the `scores`.
        """
        pending = deque((root, -1) for root in self.graph.roots)
        leaves, used, served, done = {}, {}, dict[int, int](), self.granted.tolist()
        for operand in sorted(visits.values()):
            self._serve(operand, served)
        for index in waived:
            done[index] = True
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
            elif index not in visits and index in served:
                pending.appendleft((served[index], -1))
            elif options := self.options(index):
                used[index] = (
                    visits[index] if index in visits else max(options[::-1], key=scores.item)
                )
                self._serve(used[index], served)
                pending.append((used[index], index))
        return leaves, used

    def _serve(self, operand: int, served: Visits) -> None:
        """One visit serves each window that it lies in."""
        pending = [operand]
        while pending:
            for gate in self._ors.get(pending.pop(), ()):
                if gate not in served:
                    served[gate] = operand
                    pending.append(gate)
