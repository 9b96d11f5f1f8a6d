"""Gates that announce each step at which a subformula is proved, as soon as the samples prove it.

Steps are proved out of order: a window fails at its first bad sample, but holds only at its last.
A gate hears and announces a step once, at a constant cost. All that it remembers is in dictionaries
keyed by step, from which the circuit drops the steps that can no longer matter.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

from stlopt.errors import FormulaError

Listener: TypeAlias = Callable[[int], None]


class Circuit:
    """What the gates share. No step past the `frontier` matters yet."""

    def __init__(self) -> None:
        self.frontier = -1
        self.atoms: list[Atom] = []
        self.memories: list[dict[int, Any]] = []
        self.due: dict[int, list[tuple[LiveGate, int]]] = {}  # runs that wait for the frontier

    def memory(self) -> dict[int, Any]:
        self.memories.append({})
        return self.memories[-1]

    def advance(self, frontier: int) -> None:
        passed, self.frontier = self.frontier, frontier
        for step in sorted(self.due) if frontier > passed + 1 else [frontier]:
            for gate, last in self.due.pop(step, ()) if step <= frontier else ():
                gate.prove(step, last)

    def forget(self, after: int, before: int) -> None:
        for memory in self.memories:
            for step in [step for step in memory if after < step < before]:
                del memory[step]


class LiveGate:
    """It is `endless` if it looks ahead without a bound. The base class proves nothing."""

    def __init__(self, *operands: LiveGate) -> None:
        self.operands = operands
        self.endless: bool = any(operand.endless for operand in operands)
        self.listeners: list[Listener] = []

    def connect(self, circuit: Circuit, listener: Listener) -> None:
        """A gate that nothing is connected to costs nothing."""
        self.listeners.append(listener)
        if len(self.listeners) == 1:
            self.circuit = circuit
            self.wire(circuit)

    def wire(self, circuit: Circuit) -> None:
        pass

    def prove(self, first: int, last: int) -> None:
        if last > (frontier := self.circuit.frontier):
            self.circuit.due.setdefault(max(first, frontier + 1), []).append((self, last))
            last = frontier
        for step in range(first if first > 0 else 0, last + 1):
            for listener in self.listeners:
                listener(step)


class Atom(LiveGate):
    """The level in a `slot` is positive, or zero if it is not `strict`."""

    def __init__(self, slot: int, strict: bool) -> None:
        super().__init__()
        self.slot, self.least = slot, math.ulp(0) if strict else 0.0

    def wire(self, circuit: Circuit) -> None:
        circuit.atoms.append(self)


class Span(LiveGate):
    """The steps `first` to `last`, whatever the samples."""

    def __init__(self, first: int, last: int = sys.maxsize) -> None:
        super().__init__()
        self.first, self.last = first, last

    def wire(self, circuit: Circuit) -> None:
        circuit.due.setdefault(self.first, []).append((self, self.last))


class Both(LiveGate):
    def wire(self, circuit: Circuit) -> None:
        heard, everyone = circuit.memory(), 2 ** len(self.operands) - 1

        def hear(bit: int, step: int) -> None:
            heard[step] = bits = heard.get(step, 0) | bit
            if bits == everyone:
                self.prove(step, step)

        for place, operand in enumerate(self.operands):
            operand.connect(circuit, partial(hear, 2**place))


class Either(LiveGate):
    def wire(self, circuit: Circuit) -> None:
        proved = circuit.memory()

        def hear(step: int) -> None:
            if step not in proved:
                proved[step] = True
                self.prove(step, step)

        for operand in self.operands:
            operand.connect(circuit, hear)


class Window(LiveGate):
    """It reads the operand from `first` to `last` steps ahead. The past has negative offsets."""

    def __init__(self, operand: LiveGate, first: int, last: int) -> None:
        super().__init__(operand)
        self.first, self.last = first, last


class Every(Window):
    """It keeps the two ends of each run of proved steps. Steps before 0 count as proved."""

    def wire(self, circuit: Circuit) -> None:
        starts, ends, first, last = circuit.memory(), circuit.memory(), self.first, self.last
        starts[-1] = min(first, 0)

        def hear(step: int) -> None:
            start, end = starts.pop(step - 1, step), ends.pop(step + 1, step)
            starts[end], ends[start] = start, end
            if end - start >= last - first:
                self.prove(max(start - first, step - last), min(step - first, end - last))

        self.operands[0].connect(circuit, hear)


class Some(Window):
    """It keeps the extreme proved steps in each block as long as the window.

    A window is one block's suffix and the next one's prefix, so they show which windows are new.
    """

    def wire(self, circuit: Circuit) -> None:
        lows, highs = circuit.memory(), circuit.memory()
        first, width = self.first, self.last - self.first + 1

        def hear(step: int) -> None:
            block = step - step % width
            low, high = lows.get(block, block + width), highs.get(block, block - 1)
            if step < low:
                lows[block] = step
                start = max(step - width, highs.get(block - width, -width)) + 1
                self.prove(start - first, min(low - width, block - 1) - first)
            if step > high:
                highs[block] = step
                end = min(step, lows.get(block + width, step + width) - width)
                self.prove(high + 1 - first, end - first)

        self.operands[0].connect(circuit, hear)


class Carry(LiveGate):
    """The goal, carried through the steps where `held` is: forward for since, back for until.

    A since that is `primed` holds before step 0.
    """

    def __init__(self, held: LiveGate, goal: LiveGate, forward: bool, primed: bool = False) -> None:
        super().__init__(held, goal)
        self.stride, self.primed = 1 if forward else -1, primed

    def wire(self, circuit: Circuit) -> None:
        self.kept, self.proved = circuit.memory(), circuit.memory()
        if self.primed:
            self.proved[-1] = True
        for operand, listener in self.sources():
            operand.connect(circuit, listener)

    def sources(self) -> list[tuple[LiveGate, Listener]]:
        return list(zip(self.operands, (self.keep, self.reach), strict=True))

    def keep(self, step: int) -> None:
        self.kept[step] = True
        if step - self.stride in self.proved:
            self.reach(step)

    def reach(self, step: int) -> None:
        while step not in self.proved:
            self.proved[step] = True
            self.prove(step, step)
            if (step := step + self.stride) not in self.kept:
                return


class Endless(Carry):
    """An until without a bound, at the steps up to `latest`. `now` is proved at every sample.

    Carrying a goal back from any distance would take memory without a bound. Instead, the wait that
    begins at `latest` is carried forward, until it meets the goal.
    """

    def __init__(self, held: LiveGate, goal: LiveGate, latest: int, now: LiveGate) -> None:
        super().__init__(held, goal, forward=False)
        self.endless, self.latest, self.eventually = True, latest, held is now

    def sources(self) -> list[tuple[LiveGate, Listener]]:
        def early(listener: Listener, step: int) -> None:
            if step <= self.latest:
                listener(step)

        start = None if self.eventually and not self.latest else Span(self.latest, self.latest)
        before = super().sources() if self.latest else []
        return [
            (_somewhere(self, start), lambda _: self.reach(self.latest)),
            *((operand, partial(early, listener)) for operand, listener in before),
        ]


NEVER = LiveGate()


def both(*operands: LiveGate) -> LiveGate:
    if NEVER in operands:
        return NEVER
    return Both(*operands) if len(operands) > 1 else operands[0]


def either(*operands: LiveGate) -> LiveGate:
    rest = [operand for operand in operands if operand is not NEVER] or [NEVER]
    return Either(*rest) if len(rest) > 1 else rest[0]


def some(operand: LiveGate, first: int, last: int) -> LiveGate:
    return operand if operand is NEVER or first == last == 0 else Some(operand, first, last)


def every(operand: LiveGate, first: int, last: int) -> LiveGate:
    if first >= 0 and isinstance(operand, Endless) and operand.eventually:
        return some(operand, last, last)  # what lies ahead of the last step lies ahead of all
    inside = operand if operand is NEVER or first == last == 0 else Every(operand, first, last)
    return either(inside, Span(0, -last - 1)) if last < 0 else inside


def _somewhere(gate: LiveGate, guard: LiveGate | None) -> LiveGate:
    """A gate with bounds that proves some step exactly if `gate` and `guard` share one."""
    guards = [guard] if guard else []
    if not gate.endless:
        return both(gate, *guards)
    endless = [operand for operand in gate.operands if operand.endless]
    match gate:
        case Either():
            return either(*(_somewhere(operand, guard) for operand in gate.operands))
        case Both() if len(endless) == 1:
            rest = (operand for operand in gate.operands if not operand.endless)
            return _somewhere(endless[0], both(*rest, *guards))
        case Some() if gate.first >= 0:
            everywhere = guard or Span(0)
            return _somewhere(endless[0], some(everywhere, -gate.last, -gate.first))
        case Endless(operands=(held, goal)) if not held.endless:
            waiting = guard and either(guard, some(Carry(held, both(guard, held), True), -1, -1))
            return _somewhere(goal, waiting)
    raise FormulaError(
        "its operators without an interval are nested in a way that needs memory without a bound; "
        "give the inner ones an interval"
    )
