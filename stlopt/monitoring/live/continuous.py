"""The live verdict in continuous time, from the offline one on the rows that still matter.

A formula is taken apart down to its outermost G and F. Each of those sweeps its operand over the
log, from where it last stopped. What lies past the newest row is filled in once for and once
against the operand, and a verdict that both agree on is final.
"""

import math
from bisect import bisect_left
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stlopt.errors import FormulaError
from stlopt.logs import timeline
from stlopt.monitoring.bounds import SHIFTS, in_seconds
from stlopt.monitoring.continuous import ZeroOrderHold, too_brief
from stlopt.semantics.definitions import Boolean
from stlopt.semantics.signal import Signal
from stlopt.spec.expr import Array
from stlopt.spec.formula import (
    Always,
    And,
    Backward,
    Derived,
    Eventually,
    Formula,
    Implies,
    Junction,
    Named,
    Not,
    Predicate,
    Temporal,
    Weighted,
)

FINEST = 1e-9  # seconds: closer times are one instant
LEAST_BATCH = 8192  # rows that are gathered before a sweep that no one waits for


@dataclass(frozen=True, eq=False)
class SlidingWindow:
    """`G[first,last] operand`, in seconds. An F is the negation of one."""

    operand: Formula
    first: float  # moves on as the samples settle it
    last: float
    bare: bool  # no window was written, so of the rows at time 0 it reads only the first
    satisfied: bool | None = None


class ContinuousMonitor:
    """Once there is a verdict, `decided_by` is the label of the first row that gave it."""

    def __init__(self, formula: Formula, noise: float) -> None:
        self._formula = in_seconds(formula, None)
        self._tick = timeline.resolution(0, max(noise, FINEST / 2))
        self._sweeps: dict[Formula, SlidingWindow] = {}
        self._names = sorted(formula.names)
        self._rows: list[list[float]] = []
        self._labels: list[Any] = []  # of the rows that have not been swept
        self.decided_by: Any = None
        self._found = _verdict(self._formula, self._sweeps)

    def update(self, time: float, sample: Mapping[str, float], label: Any) -> bool | None:
        """Take a row, at a `time` in seconds from the first. Only now and then is it judged."""
        if self._found is None:
            self._rows.append([time, *map(sample.__getitem__, self._names)])
            self._labels.append(label)
            if 2 * len(self._labels) >= len(self._rows) + LEAST_BATCH:
                self.verdict()
        return self._found

    def verdict(self) -> bool | None:
        """The verdict if the rows so far decide it."""
        if self._found is not None or not self._labels:
            return self._found
        table = np.array(self._rows)
        sweeps = self._swept(table, ended=False)
        if (found := _verdict(self._formula, sweeps)) is not None:

            def decides(count: int) -> bool:
                return _verdict(self._formula, self._swept(table[: count + 1], False)) is not None

            new = range(len(table) - len(self._labels), len(table))
            self.decided_by = self._labels[bisect_left(new, True, hi=len(new) - 1, key=decides)]
        waiting = (each for each in sweeps.values() if each.satisfied is None)
        needed = min(
            (each.first - _reach(each.operand, True) for each in waiting), default=math.inf
        )
        spent = max(int(np.searchsorted(table[:, 0], needed - 2 * self._tick)) - 1, 0)
        self._rows, self._labels, self._sweeps, self._found = self._rows[spent:], [], sweeps, found
        return found

    def conclude(self) -> bool | None:
        """The verdict if the log ends here."""
        if self.verdict() is not None:
            return self._found
        needs, lasts = _reach(self._formula, False), self._rows[-1][0]
        if lasts + self._tick / 2 < needs:
            raise too_brief(needs, lasts)
        return _verdict(self._formula, self._swept(np.array(self._rows), ended=True))

    def _swept(self, table: Array, ended: bool) -> dict[Formula, SlidingWindow]:
        times, *columns = table.T
        ticks = np.rint(times / self._tick)
        origin, tick = float(ticks[0]), self._tick
        [keys], rows = timeline.keys([ticks - origin], 1)
        if not ended:  # another row may yet come at the newest time, so leave room for it
            keys, rows = keys + keys // rows, rows + 1
        signal = Signal(dict(zip(self._names, columns, strict=True)), len(times))
        instants = timeline.Instants(keys, rows, tick)
        known = (int(keys[-1]) // rows + 1) * rows if ended else int(keys[-1]) + 1
        log = ZeroOrderHold(
            known, frozenset(), signal=signal, start=origin * tick, instants=instants
        )

        def key(seconds: float) -> int:
            return round(min(seconds / tick - origin, 2**60 // rows)) * rows

        def moved(sweep: SlidingWindow) -> SlidingWindow:
            stop = key(sweep.last) + (1 if sweep.bare else rows)
            steps = range(key(sweep.first), min(stop, known))
            at_best, at_worst = (
                (-log.values(sweep.operand, steps, Boolean(), fill)).stretches(steps)
                for fill in (True, False)
            )
            if at_best or (ended and sweep.last == math.inf) or (stop <= known and not at_worst):
                return replace(sweep, satisfied=not at_best)
            settled = at_worst[0].start if at_worst else known - 1
            return replace(sweep, first=max(sweep.first, (origin + settled // rows) * tick))

        return {n: moved(s) if s.satisfied is None else s for n, s in self._sweeps.items()}


def _verdict(node: Formula, sweeps: dict[Formula, SlidingWindow]) -> bool | None:
    """Kleene's three-valued logic over the `sweeps`, to which it adds any that is missing."""
    match node:
        case Named(_, body) | Weighted(Junction() as body) if not _is_shift(node):
            return _verdict(body, sweeps)
        case Not(operand):
            return None if (inner := _verdict(operand, sweeps)) is None else not inner
        case Implies(premise, conclusion):
            return _verdict(Not(premise) | conclusion, sweeps)
        case Junction(parts):
            found, absorbing = {_verdict(p, sweeps) for p in parts}, not isinstance(node, And)
            return absorbing if absorbing in found else None if None in found else not absorbing
    if node not in sweeps:
        sweeps[node] = _sweep_of(node)
    holds = sweeps[node].satisfied
    return None if holds is None else holds != isinstance(node, Eventually)


def _sweep_of(node: Formula) -> SlidingWindow:
    operand, first, last = node, 0.0, 0.0
    while isinstance(operand, Always | Eventually) and type(operand) is type(node):
        window, operand = operand.interval, operand.operand
        first, last = (first + window.first, last + window.last) if window else (first, math.inf)
    for inner in operand.walk():
        if _is_shift(inner) or (isinstance(inner, Weighted) and inner.operator.operands[1:] == ()):
            raise FormulaError(f"{inner!s:.80} counts samples, but sampling is uneven")
        if isinstance(inner, Temporal) and inner.interval is None:
            raise FormulaError(f"sampling is uneven, so give {inner!s:.80} an interval")
    swept = Not(operand) if isinstance(node, Eventually) else operand
    return SlidingWindow(swept, first, last, bare=operand is node)


def _is_shift(node: object) -> bool:
    return isinstance(node, Derived) and node.name in SHIFTS


def _reach(node: Formula, backward: bool) -> float:
    """At most how many seconds back, or ahead, `node` reads."""
    if isinstance(node, Predicate):
        return max([0, *(-read.offset if backward else read.offset for read in node.shifts)])
    window = node.interval if isinstance(node, Temporal) else None
    own = window.last if window and window.seconds and isinstance(node, Backward) == backward else 0
    return own + max((_reach(operand, backward) for operand in node.operands), default=0)
