"""Monitoring: a formula's verdict and scores on a recorded signal."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from stlopt.errors import FormulaError, OptionError, SignalError, StloptError, suggest
from stlopt.io.logs.recording import Reading, Recording
from stlopt.io.logs.signal_file import open_log
from stlopt.model.problem import Problem
from stlopt.monitoring.bounds import check_outlook, check_windows, in_seconds, read_formula
from stlopt.monitoring.continuous import HeldLog
from stlopt.monitoring.explanation import Obligation, Reason, explain, open_obligations, unbounded
from stlopt.monitoring.lending import completed
from stlopt.monitoring.sampled import Log
from stlopt.monitoring.staircase import Staircase
from stlopt.monitoring.vacuity import idle_premises
from stlopt.semantics.definitions import (
    DEFAULT_BETA,
    SCORES,
    Boolean,
    Semantics,
    Traditional,
    by_name,
)
from stlopt.semantics.evaluator import TooCostlyError, evaluate
from stlopt.semantics.scoring import prepare, ranges_for
from stlopt.semantics.signal import Signal, as_signal
from stlopt.spec.expr import Array
from stlopt.spec.formula import Formula
from stlopt.spec.intervals import Ranges

SAME_PERIOD = 1e-6  # relative


@dataclass(frozen=True, eq=False)
class Verdict:
    """A formula judged at step 0. A score is None where it cannot be had; `notes` say why.

    `cautions` are the notes that bear on the verdict itself.
    """

    formula: Formula
    log: Log
    satisfied: bool
    robustness: Mapping[str, float | None]
    notes: tuple[str, ...]
    semantics: Mapping[str, Semantics]
    cautions: tuple[str, ...] = ()

    @property
    def signal(self) -> Signal:
        return self.log.signal

    @property
    def dt(self) -> float | None:
        return self.log.dt

    @property
    def start(self) -> float:
        """The time at which the formula is judged."""
        return self.log.start

    @property
    def end(self) -> float | None:
        """The time of the last sample, if the log has times."""
        time = self.log.time(self.log.samples - 1)
        return None if time is None else float(time)

    @property
    def continuous(self) -> bool:
        """Whether the log is uneven, and so judged in continuous time."""
        return isinstance(self.log, HeldLog)

    @cached_property
    def explanation(self) -> Reason:
        """The tree of each node's verdict and scores, at the step that decides its parent."""
        return explain(self.formula, self.log, self.semantics)

    @cached_property
    def open(self) -> tuple[Obligation, ...]:
        """What an operator without an interval still waits for when the signal ends."""
        return open_obligations(self.formula, self.log)

    @property
    def idle(self) -> tuple[Formula, ...]:
        """The premises that never hold where a satisfied formula reads them."""
        return self._vacuity[0]

    @property
    def vacuous(self) -> bool:
        """Whether those premises alone satisfy the formula, so that the log has tested nothing."""
        return self._vacuity[1]

    @cached_property
    def _vacuity(self) -> tuple[tuple[Formula, ...], bool]:
        return idle_premises(self.formula, self.log) if self.satisfied else ((), False)

    @cached_property
    def steps(self) -> Array:
        """The log's steps at which `traces` are taken."""
        judged = self.log.judged(self.formula)
        if not isinstance(self.log, HeldLog):
            return np.arange(judged)
        changes = [trace.edges for trace in self._held_traces]
        keys = np.unique(np.concatenate([self.log.instants.keys, *changes]))
        rows = self.log.instants.rows
        return np.union1d(keys[keys < judged], [judged - rows])

    @property
    def times(self) -> Array | None:
        """The time of each entry of `traces`, if the log has times."""
        return self.log.time(self.steps)

    @cached_property
    def traces(self) -> dict[str, Array]:
        """The verdict and the scores at each step that can be judged.

        In an uneven log they are taken at each sample and each change, and hold until the next.
        """
        if self.continuous:
            verdicts, scores = (trace.at(self.steps) for trace in self._held_traces)
            return {"satisfied": verdicts > 0, "traditional": scores + 0.0}
        found: dict[str, Array] = {"satisfied": evaluate(self.formula, self.signal, Boolean()) > 0}
        for name, semantics in self.semantics.items():
            try:
                found[name] = evaluate(self.formula, self.signal, semantics) + 0.0
            except (FormulaError, TooCostlyError):  # step 0 may have read less
                found[name] = np.full(len(found["satisfied"]), np.nan)
        return found

    @cached_property
    def _held_traces(self) -> list[Staircase]:
        steps = range(self.log.judged(self.formula))
        return [self.log.values(self.formula, steps, each) for each in (Boolean(), Traditional())]

    def __repr__(self) -> str:
        scores = ", ".join(f"{n} {v:.5g}" for n, v in self.robustness.items() if v is not None)
        return f"<Verdict: {'satisfied' if self.satisfied else 'violated'}, {scores}>"


def monitor(
    spec: Formula | Problem | str,
    source: Any,
    *,
    ranges: Ranges | None = None,
    beta: float = DEFAULT_BETA,
    bounds: str | None = None,
    **reading: Any,
) -> Verdict:
    """Judge a file, solution, mapping or data frame. A problem lends its formula and ranges.

    With `bounds="seconds"`, a bound without a unit is a time. `reading` takes `time`, `time_unit`,
    `dt`, `resample`, `delimiter`, `decimal` and `encoding`.
    """
    formula = read_formula(spec, bounds)
    problem = spec if isinstance(spec, Problem) else None
    take = open_log(source, formula.names, Reading(**reading))
    recording = completed(take, formula.names, problem)
    given = ranges_for(formula, given_ranges(formula.names, ranges or {}))
    return judge_log(formula, recording, given, beta, problem)


def judge_log(
    formula: Formula, recording: Recording, ranges: Ranges, beta: float, problem: Problem | None
) -> Verdict:
    """The `problem` that the formula comes from, if any, lends its period and ranges."""
    period = problem.system.dt if problem else None
    if problem:
        recording = _paced(recording, problem)
    known = ranges_for(formula, recording.problem.system.ranges if recording.problem else {})
    ranges = {**known, **ranges}
    if period and recording.instants:
        formula = in_seconds(formula, period)
    notes = [*recording.notes, *check_windows(formula, recording, paced=bool(period))]
    judged, log = _prepared(formula, recording)
    satisfied = log.value(judged, 0, Boolean()) > 0
    if recording.original:
        notes += _against_original(formula, recording, recording.original, satisfied)
    if recording.signal.samples > 1:
        notes += check_outlook(formula)
    cautions = tuple(notes)
    scores: dict[str, float | None] = dict.fromkeys(SCORES)
    semantics = {name: by_name(name, ranges, beta) for name in SCORES}
    if recording.instants:
        semantics = {"traditional": semantics["traditional"]}
        notes.append(
            "Sampling is uneven, so the log is judged in continuous time, with each value held "
            "until the next. Scores that count samples need --resample PERIOD."
        )
    else:
        notes += dict.fromkeys(
            f"{each!s:.80} has no interval, so it covered steps {steps[0]} to {log.samples - 1}."
            for each, steps in unbounded(judged, range(1), log)
        )
    for name, each in list(semantics.items()):
        try:
            scores[name] = log.value(judged, 0, each)
        except (FormulaError, TooCostlyError) as error:
            notes.append(f"No {name} score: {error}.")
            del semantics[name]
    for name, (lower, upper) in sorted(ranges.items()) if "agm" in semantics else ():
        if log.signal[name].min() < lower or log.signal[name].max() > upper:
            notes.append(f"{name} leaves its range [{lower:g}, {upper:g}], so AGM may be clipped.")
    return Verdict(judged, log, satisfied, scores, tuple(notes), semantics, cautions)


def _paced(recording: Recording, problem: Problem) -> Recording:
    """The recording with the problem's period, which an even log's own must match."""
    dt, own = problem.system.dt, recording.dt
    if dt and own and not math.isclose(own, dt, rel_tol=SAME_PERIOD):
        raise SignalError(
            f"the problem's steps take {dt:g} s, but the signal's take {own:g} s; "
            f"give --resample {dt:g}"
        )
    return replace(recording, dt=None if recording.instants else dt or own, problem=problem)


def _prepared(formula: Formula, recording: Recording) -> tuple[Formula, Log]:
    if not recording.instants:
        formula, signal = prepare(formula, recording.signal, recording.dt)
        return formula, Log.of(signal, recording.dt, recording.start)
    formula, signal = in_seconds(formula, None), as_signal(recording.signal, formula)
    log = HeldLog.over(signal, recording.instants, recording.start)
    log.check(formula)
    return formula, log


def _against_original(
    formula: Formula, resampled: Recording, original: Recording, satisfied: bool
) -> list[str]:
    """A warning if resampling has changed the verdict."""
    try:
        formula, log = _prepared(in_seconds(formula, resampled.dt), original)
        if (log.value(formula, 0, Boolean()) > 0) == satisfied:
            return []
    except StloptError as error:
        cause = str(error).partition(";")[0]
        return [f"The verdict could not be checked against the log before resampling: {cause}."]
    return [
        "Resampling changes the verdict: the log itself "
        f"{'violates' if satisfied else 'satisfies'} the formula, with a traditional score of "
        f"{log.value(formula, 0, Traditional()):.6g}. Leave out --resample to judge it as it is."
    ]


def given_ranges(names: Collection[str], ranges: Ranges) -> Ranges:
    """The ranges that the caller gave. One that misses a signal by a slip is refused."""
    read, given = ({name.casefold() for name in each} for each in (names, ranges))
    missing = [name for name in names if name.casefold() not in given]
    for name in ranges:
        if name.casefold() not in read and missing:
            hint = suggest(name, missing, "Without a range")
            raise OptionError(f"range: the formula does not read {name!r}. {hint}")
    return ranges
