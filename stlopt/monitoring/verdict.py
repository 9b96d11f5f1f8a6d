"""Monitoring: a formula's verdict and scores on a recorded signal."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from stlopt.errors import FormulaError, OptionError, SignalError, StloptError, suggest
from stlopt.io import solution_file
from stlopt.io.requirements.stl_file import BREACH
from stlopt.logs.recording import LATE_START, Reading, Recording
from stlopt.logs.signal_file import Source, open_log
from stlopt.model.problem import Problem
from stlopt.monitoring import dialects
from stlopt.monitoring.bounds import (
    check_outlook,
    check_windows,
    counts_samples,
    in_seconds,
    read_formula,
)
from stlopt.monitoring.continuous import ZeroOrderHold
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
from stlopt.semantics.scoring import ranges_for
from stlopt.semantics.signal import Signal, as_signal
from stlopt.spec.expr import Array
from stlopt.spec.formula import Flag, Formula, all_of, in_steps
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
        """Whether the log is judged in continuous time, as an uneven one always is."""
        return isinstance(self.log, ZeroOrderHold)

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
        if not isinstance(self.log, ZeroOrderHold):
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
    `dt`, `resample`, `delimiter`, `decimal`, `hex`, `encoding`, `columns`, `by` and `continuous`.
    """
    formula = read_formula(spec, bounds)
    problem = spec if isinstance(spec, Problem) else None
    log = open_log(source, formula.names, reading_of(reading), solution_file.from_text)
    return judge_log(formula, log, given_ranges(formula.names, ranges or {}), beta, problem)


def reading_of(options: Mapping[str, Any]) -> Reading:
    known = [field.name for field in fields(Reading)]
    if unknown := [name for name in options if name not in known]:
        raise OptionError(f"unknown option {unknown[0]!r}. {suggest(unknown[0], known, 'Options')}")
    return Reading(**options)


def judge_log(
    formula: Formula,
    source: Source,
    ranges: Ranges,
    beta: float,
    problem: Problem | None = None,
    tool: str | None = None,
) -> Verdict:
    """The `problem` that the formula comes from, if any, lends its period, signals and ranges.

    `tool` is the one whose file the formula comes from.
    """
    formula = dialects.with_text(formula, source.compared)
    recording = completed(source.take, formula.names, problem)
    if recording.grid and counts_samples(formula):
        recording = replace(recording, dt=recording.grid, instants=None)
    period = problem.system.dt if problem else None
    if problem:
        recording = _paced(recording, problem)
    ranges = ranges_for(formula, ranges)
    if recording.problem:
        ranges = ranges_for(formula, recording.problem.system.ranges) | ranges
    if period and recording.instants:
        formula = in_seconds(formula, period)
    dense = replace(recording, dense=recording.dense or tool == BREACH)
    notes = [*recording.notes, *check_windows(formula, dense, paced=bool(period))]
    reason = "Sampling is uneven" if recording.instants else None
    if not reason and (reason := dialects.why_continuous(formula, recording, tool)):
        if not recording.dt:
            raise SignalError("continuous time needs a time column with two times, or --dt")
        formula, recording = in_seconds(formula, recording.dt), recording.zero_order_hold()
    if tool == BREACH and formula.shifts and reason:
        notes.append("A shifted signal is held between samples, where Breach interpolates it.")
    try:
        judged, log = _prepared(formula, recording, tool)
    except SignalError as error:  # such as a log that is too short, since a signal starts late
        error.args = (". ".join([str(error), *(n for n in notes if n.startswith(LATE_START))]),)
        raise
    satisfied = log.value(judged, 0, Boolean()) > 0
    if recording.dt:
        notes += _other_reading(formula, recording, tool, satisfied)
    if recording.signal.samples > 1:
        notes += check_outlook(formula)
    cautions = tuple(notes)
    scores: dict[str, float | None] = dict.fromkeys(SCORES)
    semantics = {name: by_name(name, ranges, beta) for name in SCORES}
    if reason:
        semantics = {"traditional": semantics["traditional"]}
        notes.append(
            f"{dialects.continuous_note(reason)} Scores that count samples need "
            "--resample PERIOD (resample= in Python)."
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


def _prepared(formula: Formula, recording: Recording, tool: str | None) -> tuple[Formula, Log]:
    signal = recording.signal
    # Only the true/false signals are left to check, since any other may be infinite in a log.
    as_signal(signal, all_of(node for node in formula.walk() if isinstance(node, Flag)))
    if not recording.instants:
        formula = in_steps(formula, recording.dt) if recording.dt else formula
        return formula, Log.of(signal, recording.dt, recording.start)
    formula = in_seconds(dialects.in_dense_time(formula, tool), None)
    log = ZeroOrderHold.over(signal, recording.instants, recording.start)
    log.check(formula)
    return formula, log


def _other_reading(
    formula: Formula, even: Recording, tool: str | None, satisfied: bool
) -> list[str]:
    """A warning if the samples give another verdict than the log does in continuous time."""
    assert even.dt
    same = dialects.in_dense_time(formula, tool) == formula
    if not even.original and same and not dialects.between_samples(formula, even.dt):
        return []
    try:
        formula, log = _prepared(
            in_seconds(formula, even.dt), even.original or even.zero_order_hold(), tool
        )
        if (log.value(formula, 0, Boolean()) > 0) == satisfied:
            return []
    except StloptError as error:
        other = "against the log before resampling" if even.original else "in continuous time"
        return [f"The verdict could not be checked {other}: {str(error).partition(';')[0]}."]
    found = (
        f"{'violates' if satisfied else 'satisfies'} the formula, with a traditional score of "
        f"{log.value(formula, 0, Traditional()):.6g}"
    )
    if even.original:
        return [
            f"Resampling changes the verdict: the log itself {found}. "
            "Leave out the option resample to judge it as it is."
        ]
    return [
        "The verdict is that of the samples. In continuous time, with each value held until the "
        f"next, the log {found}. Give --continuous to judge it so (continuous= in Python)."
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
