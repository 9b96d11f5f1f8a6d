"""The traditional score of a bounded formula, as a pipeline that each sample passes through once.

A stage is a generator that reads some slots of one shared list and writes another. A subformula's
slot runs a fixed `lag` behind the newest sample, and means nothing until that many have come.
Every stage takes a minimum: a maximum is the same with both signs turned.
"""

import math
import sys
from collections import deque
from collections.abc import Callable, Iterator
from itertools import count
from typing import Any, TypeAlias

from stlopt.monitoring.live.levels import Level, level
from stlopt.spec.formula import (
    Always,
    And,
    Eventually,
    Formula,
    Historically,
    Implies,
    Interval,
    Junction,
    Named,
    Not,
    Once,
    Predicate,
    Since,
    Truth,
    Until,
)

Slots: TypeAlias = list[float]
Stage: TypeAlias = Iterator[None]


class Pipeline:
    def __init__(self) -> None:
        self.slots: Slots = []
        self.levels: dict[int, Level] = {}  # the slots that a sample fills
        self.atoms: dict[int, Formula] = {}  # whose level each of those is
        self.stages: list[Stage] = []
        self._known: dict[tuple[Formula, int, int], int] = {}

    def slot(self, node: Formula, lag: int = 0, sign: int = 1) -> int:
        """Where `sign` times the score of `node` will stand, `lag` steps behind."""
        if (key := (node, lag, sign)) not in self._known:
            self._known[key] = self._build(node, lag, sign)
        return self._known[key]

    def _stage(self, stage: Callable[..., Stage], *arguments: Any) -> int:
        self.slots.append(0.0)
        self.stages.append(stage(self.slots, len(self.slots) - 1, *arguments))
        return len(self.slots) - 1

    def _build(self, node: Formula, lag: int, sign: int) -> int:
        slot, stage = self.slot, self._stage
        match node:
            case Predicate() | Truth() if lag:
                return stage(_delay, slot(node, 0, sign), lag)
            case Predicate() | Truth():
                self.levels[len(self.slots)] = level(node, sign)
                self.atoms[len(self.slots)] = node
                self.slots.append(0.0)
                return len(self.slots) - 1
            case Named(_, body):
                return slot(body, lag, sign)
            case Not(operand):
                return slot(operand, lag, -sign)
            case Junction(parts):
                turn = 1 if isinstance(node, And) else -1
                return self._least([slot(part, lag, turn) for part in parts], sign * turn)
            case Implies(premise, conclusion):
                return self._least([slot(premise, lag), slot(conclusion, lag, -1)], -sign)
            case Always(operand, interval) | Eventually(operand, interval) if interval:
                (first, last), turn = interval.steps, 1 if isinstance(node, Always) else -1
                if first == last:
                    return slot(operand, lag - last, sign)
                source = slot(operand, lag - last, turn)
                return stage(_window, source, sign * turn, last - first + 1, 0)
            case Historically(operand, interval) | Once(operand, interval):
                turn = 1 if isinstance(node, Historically) else -1
                if interval is None:
                    return stage(_so_far, slot(operand, lag, turn), sign * turn, lag)
                first, last = interval.steps
                source = slot(operand, lag + first, turn)
                return stage(_window, source, sign * turn, last - first + 1, lag + first)
            case Until(left, right, interval) if interval:
                first, last = interval.steps
                if last == 0:
                    return slot(right, lag, sign)
                # The ways k >= 1 pair the right side at k with the left side at k - 1.
                pair = slot(left, lag - last + 1), slot(right, lag - last)
                width = last - max(first, 1) + 1
                if first == 0:
                    return self._least(
                        [stage(_until, *pair, -1, width), slot(right, lag, -1)], -sign
                    )
                before = [slot(Always(left, Interval(0, first - 1)), lag)]
                return self._least([stage(_until, *pair, 1, width), *before], sign)
            case Since(left, right, None):
                return stage(_since, slot(left, lag), slot(right, lag), sign, lag)
            case Since(left, right, interval) if interval:
                # p S[a,b] q is O[a,b] q, and p S q at a, and p after a.
                first, last = interval.steps
                if last == 0:
                    return slot(right, lag, sign)
                parts = (Once(right, interval), Historically(left, Interval(0, max(first - 1, 0))))
                sources = [slot(part, lag) for part in parts[: 2 if first else 1]]
                return self._least([*sources, slot(Since(left, right), lag + first)], sign)
        raise TypeError(f"not a bounded formula: {node!r}")

    def _least(self, sources: list[int], sign: int) -> int:
        first, *middle, last = sources
        for source in middle:
            first = self._stage(_lesser, first, source, 1)
        return self._stage(_lesser, first, last, sign)


def _delay(slots: Slots, out: int, source: int, lag: int) -> Stage:
    line: deque[float] = deque(maxlen=min(lag + 1, sys.maxsize))
    while True:
        line.append(slots[source])
        slots[out] = line[0]
        yield


def _lesser(slots: Slots, out: int, one: int, other: int, sign: int) -> Stage:
    while True:
        first, second = slots[one], slots[other]
        least = first if first < second else second
        slots[out] = least if sign > 0 else -least
        yield


def _idle(slots: Slots, out: int, value: float, steps: int) -> Stage:
    """An empty window's value, while the source has yet to reach step 0."""
    slots[out] = value
    for _ in range(steps):
        yield


def _window(slots: Slots, out: int, source: int, sign: int, width: int, wait: int) -> Stage:
    """The minimum of the last `width` values. Only those that no later one undercuts are kept."""
    yield from _idle(slots, out, sign * math.inf, wait)
    values: deque[float] = deque()
    expiries: deque[int] = deque()
    for now in count():
        value = slots[source]
        while values and values[-1] >= value:
            values.pop()
            expiries.pop()
        values.append(value)
        expiries.append(now + width)
        if expiries[0] == now:
            values.popleft()
            expiries.popleft()
        slots[out] = values[0] if sign > 0 else -values[0]
        yield


def _so_far(slots: Slots, out: int, source: int, sign: int, wait: int) -> Stage:
    yield from _idle(slots, out, sign * (least := math.inf), wait)
    while True:
        if slots[source] < least:
            slots[out] = sign * (least := slots[source])
        yield


def _since(slots: Slots, out: int, held: int, goal: int, sign: int, wait: int) -> Stage:
    yield from _idle(slots, out, sign * (score := -math.inf), wait)
    while True:
        score = max(slots[goal], min(slots[held], score))
        slots[out] = sign * score
        yield


def _until(slots: Slots, out: int, held: int, goal: int, sign: int, width: int) -> Stage:
    """The best of the last `width` ways, from a queue made of two stacks.

    A run of steps is summed up by its lowest `held` and its best way. `older` has that for each
    suffix of the older steps, and the newer ones have one running sum.
    """
    older: list[tuple[float, float]] = []
    newer: list[tuple[float, float]] = []
    lowest, best = math.inf, -math.inf
    while True:
        newer.append((slots[held], slots[goal]))
        lowest = min(lowest, slots[held])
        best = max(best, min(lowest, slots[goal]))
        if len(older) + len(newer) > width:
            if not older:
                lowest, best = math.inf, -math.inf
                while newer:
                    kept, reached = newer.pop()
                    lowest, best = min(kept, lowest), min(kept, max(reached, best))
                    older.append((lowest, best))
                lowest, best = math.inf, -math.inf
            older.pop()
        slots[out] = sign * (max(older[-1][1], min(older[-1][0], best)) if older else best)
        yield
