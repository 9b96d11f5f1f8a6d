"""An uneven log in continuous time, as a zero-order hold: a value lasts until the next sample.

It is the even log that an extremely fine grid would give, stored by its changes alone. A step is
a key of `Instants`. Rows with one time are consecutive steps, and a window that reaches that time
sees them all.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial, reduce

import numpy as np

from stlopt.errors import FormulaError, SignalError
from stlopt.logs.timeline import Instants
from stlopt.monitoring.bounds import SHIFTS
from stlopt.monitoring.sampled import Log, Spans, Stretches
from stlopt.monitoring.staircase import Staircase, combined, until
from stlopt.semantics.definitions import Semantics, Traditional
from stlopt.semantics.signal import Signal
from stlopt.spec.expr import Array
from stlopt.spec.formula import (
    Always,
    And,
    Backward,
    Derived,
    Formula,
    Historically,
    Implies,
    Interval,
    Junction,
    Named,
    Not,
    Predicate,
    Temporal,
    Truth,
    Weighted,
    runs_to_end,
)
from stlopt.spec.node import Read
from stlopt.spec.unrolling.ending import negated

ROUND = 1000  # ticks


@dataclass(frozen=True, eq=False, kw_only=True)
class ZeroOrderHold(Log):
    """It takes formulas from `in_seconds`, and the traditional or Boolean semantics."""

    instants: Instants
    _horizons: dict[Formula, int] = field(default_factory=dict)

    @staticmethod
    def over(signal: Signal, instants: Instants, start: float) -> "ZeroOrderHold":
        steps = (int(instants.keys[-1]) // instants.rows + 1) * instants.rows
        return ZeroOrderHold(steps, frozenset(), signal=signal, start=start, instants=instants)

    def check(self, formula: Formula) -> None:
        for node in formula.walk():
            if isinstance(node, Derived) and node.name in SHIFTS:
                raise FormulaError(
                    f"{node.name} means one sample, but time is continuous; use rise, fall or a "
                    "window in seconds, or give --resample PERIOD"
                )
            if isinstance(node, Weighted) and isinstance(node.operator, Temporal):
                raise FormulaError(
                    "a window's weights count samples, but time is continuous; remove them, or "
                    "give --resample PERIOD"
                )
        if self.judged(formula) < 1:
            needs, has = (
                self.instants.seconds(n) for n in (self.horizon(formula), self.samples - 1)
            )
            raise too_brief(float(needs), float(has))

    def ticks(self, interval: Interval) -> tuple[int, int]:
        """The bounds, cut where they are far longer than the log, so that they fit in a key."""
        longest = 2**60 // self.instants.rows // 4
        first, last = (
            min(b / self.instants.tick, longest) for b in (interval.first, interval.last)
        )
        return round(first), round(last)

    def offset(self, read: Read) -> int:
        _, ticks = self.ticks(Interval(0, abs(read.offset), True))
        return self.instants.rows * (ticks if read.offset > 0 else -ticks)

    def horizon(self, formula: Formula) -> int:
        if formula not in self._horizons:
            ahead = 0
            if isinstance(formula, Temporal) and not isinstance(formula, Backward):
                ahead = self.ticks(formula.interval)[1] if formula.interval else 0
            below = max(map(self.horizon, formula.operands), default=0)
            if isinstance(formula, Predicate):
                below = max([0, *map(self.offset, formula.shifts)])
            self._horizons[formula] = ahead * self.instants.rows + below
        return self._horizons[formula]

    def judged(self, formula: Formula) -> int:
        return self.samples - self.horizon(formula)

    def covered(self, interval: Interval, steps: range, backward: bool) -> range:
        rows = self.instants.rows
        if not interval.seconds:  # the row before, in rise and fall
            row = max(int(self.sampled[self.sample(steps.start)]), steps.start // rows * rows)
            return super().covered(interval, range(row, steps.stop), backward)
        first, last = (rows * bound for bound in self.ticks(interval))
        start, stop = steps.start // rows * rows, -(-steps.stop // rows) * rows
        if backward:
            return range(max(start - last, 0), stop - first if first else steps.stop)
        return range(start + first if first else steps.start, stop + last)

    def scored(self, formula: Formula, steps: range, fill: bool | None) -> range:
        if fill is None or steps.stop <= self.judged(formula):
            return steps
        trace = self.values(formula, steps, Traditional(), fill).within(steps)
        if trace.values[-1] != _constant(fill):
            return steps
        constant_from = int(trace.edges[-1]) if len(trace.edges) else steps.start
        return range(steps.start, max(constant_from, self.judged(formula)))

    @property
    def sampled(self) -> Array:
        return self.instants.keys

    def sample(self, steps: Array | int) -> Array:
        return np.searchsorted(self.instants.keys, steps, "right") - 1

    def time(self, steps: Array | int) -> Array:
        return self.start + self.instants.seconds(steps)

    def stretches(self, runs: list[range]) -> tuple[Stretches, Spans]:
        """A span ends at the time of the change that ends it."""
        rows, keys = self.instants.rows, self.instants.keys
        ends = [(run.start, max(min(run.stop, self.samples - 1), run.start)) for run in runs]
        ticks = np.array(ends, dtype=np.int64) // rows
        # What follows a closed window begins one tick after a round time, which reads better.
        ticks -= (ticks % ROUND == 1) & (
            keys[self.sample(ticks * rows + rows - 1)] // rows != ticks
        )
        spans = tuple(map(tuple, self.time(ticks * rows).round(12).tolist()))
        return super().stretches(runs)[0], spans

    def values(
        self,
        formula: Formula,
        steps: range,
        semantics: Semantics,
        fill: bool | None = None,
        lenient: bool = False,
    ) -> Staircase:
        def trace(node: Formula, steps: range, fill: bool | None) -> Staircase:
            if not steps:
                return Staircase.flat(-np.inf)
            match node:
                case Predicate() | Truth():
                    scores = self._atom(node, steps, semantics, lenient)
                    known = self.judged(node)
                    return scores.before(known, _constant(fill)) if steps.stop > known else scores
                case Named(_, body):
                    return trace(body, steps, fill)
                case Not(operand):
                    return -trace(operand, steps, negated(fill))
                case Junction():
                    return chain(node, [1.0] * len(node.parts), steps, fill)
                case Weighted(Junction() as weighed, weights):
                    return chain(weighed, weights, steps, fill)
                case Implies(premise, conclusion):
                    unmet = -trace(premise, steps, negated(fill))
                    return combined(np.maximum, unmet, trace(conclusion, steps, fill))
                case Temporal() if runs_to_end(node):
                    whole = Staircase.flat(_constant(fill))
                    inside = range(steps.start, min(steps.stop, self.samples))
                    for part, own in reversed(self.fills(node, inside, fill)):
                        whole = _joined(temporal(node, part, own), part.stop, whole)
                    return whole
                case Temporal():
                    return temporal(node, steps, fill)
            raise TypeError(f"not a formula: {node!r}")

        def chain(
            node: Junction, by: Sequence[float], steps: range, fill: bool | None
        ) -> Staircase:
            traces = (trace(p, steps, fill) * w for p, w in zip(node.parts, by, strict=True))
            pick = np.minimum if isinstance(node, And) else np.maximum
            return reduce(partial(combined, pick), traces)

        def temporal(node: Temporal, steps: range, fill: bool | None) -> Staircase:
            reads = zip(node.operands, self.reads(node, steps), strict=True)
            operands = [trace(operand, read, fill) for operand, read in reads]
            scores = self._temporal(node, operands)
            if node.interval and not node.interval.seconds:
                scores = self._by_rows(scores, fill)
            return scores.within(steps)

        with np.errstate(all="ignore"):
            return trace(formula, steps, fill)

    def _atom(
        self, atom: Predicate | Truth, steps: range, semantics: Semantics, lenient: bool
    ) -> Staircase:
        if isinstance(atom, Truth):
            return Staircase.flat(_constant(atom.value))
        first, last = self.sample(np.array([steps[0], steps[-1]]))
        keys = self.instants.keys[first : last + 1]
        values = {name: self.signal[name][first : last + 1] for name in atom.names}
        if atom.shifts:  # it changes wherever one of the signals does, as the shift sees it
            offsets = {read: self.offset(read) for read in atom.reads}
            changes = [np.array(steps[:1])]
            for offset in set(offsets.values()):
                first, last = self.sample(np.array([steps[0], steps[-1]]) + offset)
                changes.append(self.instants.keys[first + 1 : last + 1] - offset)
            keys = np.unique(np.concatenate(changes))
            values = {
                read.key: self.signal[read.name][self.sample(keys + offset).clip(0)]
                for read, offset in offsets.items()
            }
        level = np.broadcast_to(atom.level.function(values), len(keys))
        undefined = keys[np.isnan(level)]
        if not lenient and len(undefined) and undefined[0] < self.judged(atom):
            raise SignalError(f"{atom} is undefined at {self.time(undefined[0]):.14g} s")
        scores = Staircase.of(keys[1:], semantics.predicate(atom, level))
        return Staircase(scores.edges, scores.values.astype(float, copy=False))

    def _by_rows(self, scores: Staircase, fill: bool | None) -> Staircase:
        """An instant has keys to spare if another has more rows. Each repeats its last row."""
        rows, edges = self.instants.rows, scores.edges
        is_row = self.sampled[self.sample(edges)] == edges
        edges = np.unique(np.where(is_row, edges, -(-edges // rows) * rows))
        scores = Staircase.of(edges, np.append(scores.values[0], scores.at(edges)))
        may_get_rows = self.samples % rows  # the newest instant of a live log
        return scores.before(self.samples, _constant(fill)) if may_get_rows else scores

    def _temporal(self, node: Temporal, operands: list[Staircase]) -> Staircase:
        """Each operator is F or until, after negating G and H, and mirroring the past."""
        dual, backward = isinstance(node, Always | Historically), isinstance(node, Backward)
        *held, goal = (each.mirrored() if backward else each for each in operands)
        goal, rows = -goal if dual else goal, self.instants.rows
        if backward or node.interval is None:
            goal = goal.before(0 if backward else self.samples, -np.inf)
        if node.interval is None:
            scores = until(held[0], goal) if held else goal.highest_ahead()
        elif not node.interval.seconds:
            scores = goal.shifted(-1)
        else:
            first, last = self.ticks(node.interval)
            scores = goal.highest(first, last, rows)
            # p U[a,b] q is F[a,b] q, and p U q at a, and p before a.
            if held and last:
                reached = until(held[0], goal)
                if first:
                    before = -(-held[0]).highest(0, first - 1, rows)
                    reached = combined(np.minimum, reached.ahead(first, rows), before)
                scores = combined(np.minimum, scores, reached)
        scores = -scores if dual else scores
        return scores.mirrored() if backward else scores


def too_brief(needs: float, lasts: float) -> SignalError:
    return SignalError(
        f"the formula needs {needs:.10g} s, but the log lasts {lasts:.10g} s; "
        "nothing is padded, so shorten its windows or record longer"
    )


def _constant(truth: bool | None) -> float:
    """Under min and max, an infinite value does what simplifying a constant away does."""
    return np.inf if truth else -np.inf


def _joined(early: Staircase, key: int, late: Staircase) -> Staircase:
    head, count = early.before(key, 0), np.searchsorted(late.edges, key, "right")
    edges = np.concatenate([head.edges, late.edges[count:]])
    return Staircase.of(edges, np.concatenate([head.values[:-1], late.values[count:]]))
