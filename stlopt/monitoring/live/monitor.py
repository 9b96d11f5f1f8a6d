"""The live monitor."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from stlopt.errors import SignalError, located
from stlopt.logs.recording import Reading
from stlopt.model.problem import Problem
from stlopt.monitoring.bounds import read_formula
from stlopt.monitoring.live.delays import DelayLines
from stlopt.monitoring.live.levels import Level, checked_point
from stlopt.monitoring.live.newest import Tail, as_bounded
from stlopt.monitoring.live.proofs import Proofs
from stlopt.monitoring.live.scores import Pipeline
from stlopt.spec.derived import unweighted
from stlopt.spec.formula import Formula, in_steps


@dataclass(slots=True)
class Status:
    """The newest `step` that can be judged and its traditional `robustness`, or None before that.

    `satisfied` is the verdict at step 0 once the samples decide it, and None until then.
    """

    step: int | None
    robustness: float | None
    satisfied: bool | None


class _Deferred(Status):
    """A status whose score is found when it is first asked for."""

    def __init__(self, step: int, score: Callable[[], float], satisfied: bool | None) -> None:
        self.step, self._score, self.satisfied = step, score, satisfied

    def __getattr__(self, name: str) -> Any:
        if name != "robustness":
            raise AttributeError(name)
        self.robustness = self._score()
        return self.robustness


class Monitor:
    """Judges a signal one sample at a time, in memory that the formula's windows bound.

    `dt` is the sampling period, for bounds in seconds. A problem lends its formula and period.
    """

    def __init__(
        self, spec: Formula | Problem | str, *, dt: float | None = None, bounds: str | None = None
    ) -> None:
        formula = read_formula(spec, bounds)
        self.dt = Reading(dt=dt).dt or (spec.system.dt if isinstance(spec, Problem) else None)
        self.formula = in_steps(formula, self.dt) if self.dt else formula
        self._names, self._lag = tuple(sorted(formula.names)), self.formula.horizon()
        self.reset()

    def reset(self) -> None:
        """Forget every sample."""
        self.samples = 0
        self.satisfied: bool | None = None
        delays = DelayLines(unweighted(self.formula))
        formula, self._delays = delays.formula, delays if self.formula.shifts else None
        pipeline, streamed = Pipeline(), as_bounded(formula, self._lag)
        with located(f"cannot follow {self.formula!s:.80}"):
            self._proofs = Proofs(formula, pipeline)
            self._tail = None if streamed.bounded else Tail(formula, pipeline)
        self._out = pipeline.slot(streamed, self._lag) if streamed.bounded else 0
        self._slots, self._stages = pipeline.slots, pipeline.stages
        self._levels = [
            (slot, self._unless_unread(level, delays.unread.get(pipeline.atoms[slot], 0)))
            for slot, level in pipeline.levels.items()
        ]

    def _unless_unread(self, level: Level, steps: int) -> Level:
        """A level may be undefined in its first `steps`, which nothing reads."""
        return (lambda point: level(point) if self.samples >= steps else 0.0) if steps else level

    def update(self, sample: Mapping[str, Any]) -> Status:
        """Take the next sample. A bad one raises an error, and counts for nothing."""
        slots, now = self._slots, self.samples
        try:
            try:
                point = {}
                for name in self._names:
                    point[name] = value = float(sample[name])
                    if value != value:
                        raise ValueError
            except (LookupError, TypeError, ValueError, OverflowError):
                point = checked_point(sample, self._names)
            if delays := self._delays:
                delays.fill(point)
            for slot, level in self._levels:  # no stage has moved yet, so an error does no harm
                slots[slot] = level(point)
        except SignalError as error:
            raise SignalError(f"step {now}: {error}") from None
        if delays:
            delays.push(point)
        for stage in self._stages:
            next(stage)
        if self.satisfied is None:
            self.satisfied = self._proofs.update(now)
        self.samples, step = now + 1, now - self._lag
        if self._tail is not None:
            score = self._tail.update()
            if step >= 0:
                return _Deferred(step, score, self.satisfied)
        if step < 0:
            return Status(None, None, self.satisfied)
        return Status(step, slots[self._out] + 0.0, self.satisfied)

    def conclude(self) -> bool | None:
        """The verdict if the signal ends here, as `monitor` would give it.

        It is None if an open conjunct has a G and an F without an interval, and also a window.
        """
        if self.satisfied is not None:
            return self.satisfied
        if self.samples <= self._lag:
            raise SignalError(
                f"the formula needs {self._lag + 1} samples, but the signal has {self.samples}; "
                "nothing is padded, so shorten its windows or record longer"
            )
        return self._proofs.at_end()

    def __repr__(self) -> str:
        return f"<Monitor: {self.formula!s:.80}, {self.samples} samples>"
