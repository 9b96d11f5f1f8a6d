"""The live verdict in continuous time, from the offline one on the rows that still matter.

A formula is taken apart down to its outermost G and F. Each of those sweeps its operand over the
log, from where it last stopped. What lies past the newest row is filled in once for and once
against the operand, and a verdict that both agree on is final.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from stlopt.errors import FormulaError
from stlopt.io.logs import timeline
from stlopt.monitoring.bounds import SHIFTS, in_seconds
from stlopt.monitoring.continuous import HeldLog, too_brief
from stlopt.semantics.definitions import Boolean
from stlopt.semantics.signal import Signal
from stlopt.spec.formula import (
    Always,
    And,
    Backward,
    Chain,
    Derived,
    Eventually,
    Formula,
    Implies,
    Named,
    Not,
    Temporal,
    Weighted,
)

FINEST = 1e-9  # seconds: closer times are one instant
LEAST_BATCH = 4096  # rows that are gathered before a sweep that no one waits for


@dataclass(eq=False)
class Sweep:
    """`G[first,last] operand`, in seconds. An F is the negation of one."""

    operand: Formula
    first: float  # moves on as the samples settle it
    last: float
    bare: bool  # no window was written, so of the rows at time 0 it reads only the first
    satisfied: bool | None = None


class HeldMonitor:
    def __init__(self, formula: Formula, noise: float) -> None:
        self._formula = in_seconds(formula, None)
        self._tick = timeline.resolution(0, max(noise, FINEST / 2))
        self._sweeps: dict[Formula, Sweep] = {}
        self._names = sorted(formula.names)
        self._rows: list[list[float]] = []
        self._swept = 0  # of those rows
        self._verdict(self._formula)

    def update(self, time: float, sample: Mapping[str, float]) -> None:
        """Take a row, at a `time` in seconds from the first."""
        self._rows.append([time, *map(sample.__getitem__, self._names)])
        if len(self._rows) >= 2 * self._swept + LEAST_BATCH:
            self._sweep(ended=False)

    def verdict(self, ended: bool = False) -> bool | None:
        """The verdict if the rows so far decide it, or if the log has `ended`."""
        if len(self._rows) > self._swept:
            self._sweep(ended=False)
        if ended and self._verdict(self._formula) is None:
            needs, lasts = _reach(self._formula, False), self._rows[-1][0]
            if lasts + self._tick / 2 < needs:
                raise too_brief(needs, lasts)
            self._sweep(ended=True)
        return self._verdict(self._formula)

    def _verdict(self, node: Formula) -> bool | None:
        """Kleene's three-valued logic over the sweeps."""
        match node:
            case Named(_, body) | Weighted(Chain() as body) if not _is_shift(node):
                return self._verdict(body)
            case Not(operand):
                return None if (inner := self._verdict(operand)) is None else not inner
            case Implies(premise, conclusion):
                return self._verdict(Not(premise) | conclusion)
            case Chain(parts):
                found, absorbing = {self._verdict(p) for p in parts}, not isinstance(node, And)
                return absorbing if absorbing in found else None if None in found else not absorbing
        if node not in self._sweeps:
            self._sweeps[node] = _sweep_of(node)
        holds = self._sweeps[node].satisfied
        return None if holds is None else holds != isinstance(node, Eventually)

    def _sweep(self, ended: bool) -> None:
        times, *columns = np.array(self._rows).T
        ticks = np.rint(times / self._tick)
        origin, tick = float(ticks[0]), self._tick
        [keys], rows = timeline.keys([ticks - origin], 1)
        if not ended:  # another row may yet come at the newest time, so leave room for it
            keys, rows = keys + keys // rows, rows + 1
        signal = Signal(dict(zip(self._names, columns, strict=True)), len(times))
        instants = timeline.Instants(keys, rows, tick)
        known = (int(keys[-1]) // rows + 1) * rows if ended else int(keys[-1]) + 1
        log = HeldLog(known, frozenset(), signal=signal, start=origin * tick, instants=instants)

        def key(seconds: float) -> int:
            return round(min(seconds / tick - origin, 2**60 // rows)) * rows

        needed = math.inf
        for sweep in (each for each in self._sweeps.values() if each.satisfied is None):
            stop = key(sweep.last) + (1 if sweep.bare else rows)
            steps = range(key(sweep.first), min(stop, known))
            at_best, at_worst = (
                (-log.values(sweep.operand, steps, Boolean(), fill)).stretches(steps)
                for fill in (True, False)
            )
            if at_best:
                sweep.satisfied = False
            elif (ended and sweep.last == math.inf) or (stop <= known and not at_worst):
                sweep.satisfied = True
            else:
                settled = at_worst[0].start if at_worst else known - 1
                sweep.first = max(sweep.first, (origin + settled // rows) * tick)
                needed = min(needed, sweep.first - _reach(sweep.operand, True))
        self._rows = self._rows[max(int(np.searchsorted(times, needed - 2 * tick)) - 1, 0) :]
        self._swept = len(self._rows)


def _sweep_of(node: Formula) -> Sweep:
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
    return Sweep(swept, first, last, bare=operand is node)


def _is_shift(node: object) -> bool:
    return isinstance(node, Derived) and node.name in SHIFTS


def _reach(node: Formula, backward: bool) -> float:
    """At most how many seconds back, or ahead, `node` reads."""
    window = node.interval if isinstance(node, Temporal) else None
    own = window.last if window and window.seconds and isinstance(node, Backward) == backward else 0
    return own + max((_reach(operand, backward) for operand in node.operands), default=0)
