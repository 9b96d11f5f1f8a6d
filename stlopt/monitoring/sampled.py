"""A log as verdicts and explanations see it: what a formula reads, and its values there."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from stlopt.monitoring.staircase import Staircase
from stlopt.semantics.definitions import Semantics
from stlopt.semantics.evaluator import evaluate
from stlopt.semantics.signal import Signal
from stlopt.spec.expr import Array
from stlopt.spec.formula import Backward, Formula, Interval, Since, Temporal, Until
from stlopt.spec.node import Read
from stlopt.spec.unrolling.ending import Ending

Stretches: TypeAlias = tuple[tuple[int, int], ...]
Spans: TypeAlias = tuple[tuple[float, float], ...]


@dataclass(frozen=True, eq=False, kw_only=True)
class Log(Ending):
    """Evenly sampled signals, whose steps are the samples. `ZeroOrderHold` has far finer steps."""

    signal: Signal
    dt: float | None = None
    start: float = 0.0

    @staticmethod
    def of(signal: Signal, dt: float | None = None, start: float = 0.0) -> "Log":
        return Log(signal.samples, signal.late, signal=signal, dt=dt, start=start)

    def values(
        self,
        formula: Formula,
        steps: range,
        semantics: Semantics,
        fill: bool | None = None,
        lenient: bool = False,
    ) -> Staircase:
        """Right on `steps`, and arbitrary elsewhere."""
        scores = evaluate(formula, self.signal, semantics, steps, lenient=lenient, fill=fill)
        return Staircase(np.arange(steps.start + 1, steps.stop), scores)

    def value(
        self, formula: Formula, step: int, semantics: Semantics, fill: bool | None = None
    ) -> float:
        return float(self.values(formula, range(step, step + 1), semantics, fill).at(step)) + 0.0

    def horizon(self, formula: Formula) -> int:
        return formula.horizon()

    def offset(self, read: Read) -> int:
        """How many steps after the present a variable is read."""
        return read.steps

    def reads(self, formula: Formula, steps: range) -> list[range]:
        """For each operand, where `formula` reads it when judged at `steps`, even past the end."""
        if not isinstance(formula, Temporal) or not steps:
            return [steps] * len(formula.operands)
        backward = isinstance(formula, Backward)
        if formula.interval:
            read = self.covered(formula.interval, steps, backward)
        else:
            read = range(steps.stop) if backward else range(steps.start, self.samples)
        if not isinstance(formula, Until | Since):
            return [read]
        if not read or (formula.interval and formula.interval.last == 0):
            return [range(0), read]
        # The left side is not needed at the step where the right side holds.
        ends = (read.start + 1, steps.stop) if backward else (steps.start, read.stop - 1)
        return [range(*ends), read]

    def covered(self, interval: Interval, steps: range, backward: bool) -> range:
        first, last = interval.steps
        if backward:
            return range(max(steps.start - last, 0), steps.stop - first)
        return range(steps.start + first, steps.stop + last)

    def windows(self, formula: Formula, steps: range) -> list[range]:
        """As `reads`, up to the end."""
        return [range(r.start, min(r.stop, self.samples)) for r in self.reads(formula, steps)]

    @property
    def sampled(self) -> Array:
        """The step of each sample."""
        return np.arange(self.samples)

    def sample(self, steps: Array | int) -> Array:
        """The sample that is in force at each step."""
        return np.asarray(steps)

    def time(self, steps: Array | int) -> Array | None:
        """In seconds, on the log's own clock."""
        return self.start + np.asarray(steps) * self.dt if self.dt else None

    def stretches(self, runs: list[range]) -> tuple[Stretches, Spans]:
        """The first and last sample of each run of steps, and its times if they are known."""
        ends = np.array([(run[0], run[-1]) for run in runs], dtype=np.int64)
        times = self.time(ends)
        spans = () if times is None else tuple(map(tuple, times.round(12).tolist()))
        return tuple(map(tuple, self.sample(ends).tolist())), spans
