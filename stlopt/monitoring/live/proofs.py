"""The verdict at step 0, as soon as the samples decide it.

Each requirement and its negation get a circuit of gates. Whichever proves step 0 first decides.
"""

from functools import partial

from stlopt.monitoring.live import gates
from stlopt.monitoring.live.closing import Closing
from stlopt.monitoring.live.gates import NEVER, Carry, Endless, LiveGate, both, either, every, some
from stlopt.monitoring.live.scores import Pipeline
from stlopt.spec.formula import (
    Always,
    And,
    Backward,
    Formula,
    Historically,
    Implies,
    Junction,
    Named,
    Not,
    Predicate,
    Temporal,
    Truth,
    requirements,
    runs_to_end,
)

LEAST_ROUND = 256  # samples between two sweeps of the gates' memories


class Proofs:
    def __init__(self, formula: Formula, pipeline: Pipeline) -> None:
        self.satisfied: bool | None = None
        self._open = set(requirements(formula))
        self._pipeline, self._known = pipeline, dict[tuple[Formula, bool, int], LiveGate]()
        self._lead = formula.horizon() + formula.depth
        # A window's gate looks at most two windows past the steps that still matter.
        self._margin = 3 * _reach(formula)
        self._round = max(self._margin, LEAST_ROUND)
        self._circuit = gates.Circuit()
        self._closings = {
            part: Closing(part, pipeline)
            for part in self._open
            if len(_leanings(part, True)) > 1 and Closing.takes(part)
        }
        for part in requirements(formula):
            for holds in (True, False):
                self._gate(part, holds, 0).connect(self._circuit, partial(self._hear, part, holds))

    def update(self, now: int) -> bool | None:
        circuit, slots = self._circuit, self._pipeline.slots
        if circuit.due:
            circuit.advance(now + self._lead)
        circuit.frontier = now + self._lead
        for atom in circuit.atoms:
            if slots[atom.slot] >= atom.least:
                for listener in atom.listeners:
                    listener(now)
        if self._closings:
            for closing in self._closings.values():
                closing.update()
        if not now % self._round:
            circuit.forget(self._margin, now - self._margin)
        return self.satisfied

    def at_end(self) -> bool | None:
        """The verdict if no sample follows: what only G keeps open holds; only F, fails."""
        leanings = [
            {self._closings[part].satisfied} if part in self._closings else _leanings(part, True)
            for part in self._open
        ]
        if {False} in leanings:
            return False
        return True if all(each == {True} for each in leanings) else None

    def _hear(self, part: Formula, holds: bool, step: int) -> None:
        if step == 0 and self.satisfied is None:
            self._open.discard(part)
            if not (holds and self._open):
                self.satisfied = holds

    def _gate(self, node: Formula, holds: bool, latest: int) -> LiveGate:
        """It proves that `node` holds, or that it fails. No step after `latest` is asked for."""
        if (key := (node, holds, 0 if node.bounded else latest)) not in self._known:
            self._known[key] = self._build(node, holds, latest)
        return self._known[key]

    def _build(self, node: Formula, holds: bool, latest: int) -> LiveGate:
        match node:
            case Truth(value) if value != holds:
                return NEVER
            case Predicate() | Truth():
                strict = isinstance(node, Predicate) and node.strict == holds
                return gates.Atom(self._pipeline.slot(node, 0, 1 if holds else -1), strict)
            case Named(_, body):
                return self._gate(body, holds, latest)
            case Not(operand):
                return self._gate(operand, not holds, latest)
            case Junction(parts):
                join = both if isinstance(node, And) == holds else either
                return join(*(self._gate(part, holds, latest) for part in parts))
            case Implies(premise, conclusion):
                sides = (
                    self._gate(premise, not holds, latest),
                    self._gate(conclusion, holds, latest),
                )
                return either(*sides) if holds else both(*sides)
            case Temporal():
                return self._temporal(node, holds, latest)
        raise TypeError(f"not a formula: {node!r}")

    def _temporal(self, node: Temporal, holds: bool, latest: int) -> LiveGate:
        backward, now = isinstance(node, Backward), self._gate(Truth(True), True, 0)
        first, last = node.interval.steps if node.interval else (0, 0)
        ahead = latest if backward else latest + last
        *left, right = (self._gate(operand, holds, ahead) for operand in node.operands)

        def window(universal: bool, operand: LiveGate, first: int, last: int) -> LiveGate:
            offsets = (-last, -first) if backward else (first, last)
            return (every if universal else some)(operand, *offsets)

        def carry(held: LiveGate, goal: LiveGate, weak: bool) -> LiveGate:
            if goal is NEVER and not (weak and backward):
                return NEVER
            if not runs_to_end(node):
                return Carry(held, goal, forward=backward, primed=weak and backward)
            # The past can prove a step whose sample may never come.
            return Endless(held, both(goal, now) if node.memory else goal, latest, now)

        if not left:
            universal = isinstance(node, Always | Historically) == holds
            if node.interval:
                return window(universal, right, first, last)
            if universal:
                return carry(right, NEVER, True)
            return carry(gates.Span(0) if backward else now, right, False)
        if node.interval and not last:
            return right
        # An until fails if its right side fails up to and including a step where its left does.
        whole = carry(left[0], right, False) if holds else carry(right, both(right, *left), True)
        if not node.interval:
            return whole
        parts = [window(not holds, right, first, last), window(False, whole, first, first)]
        parts += [window(holds, left[0], 0, first - 1)] if first else []
        return both(*parts) if holds else either(*parts)


def _reach(node: Formula) -> int:
    """At least the sum of the windows along any path down from `node`."""
    own = node.interval.steps[1] if isinstance(node, Temporal) and node.interval else 0
    return 1 + own + max(map(_reach, node.operands), default=0)


def _leanings(node: Formula, positive: bool) -> set[bool]:
    """For each operator without an interval, whether the end of the signal favours the whole."""
    found = {isinstance(node, Always) == positive} if runs_to_end(node) else set()
    for place, operand in enumerate(node.operands):
        flips = isinstance(node, Not) or (isinstance(node, Implies) and place == 0)
        found |= _leanings(operand, positive != flips)
    return found
