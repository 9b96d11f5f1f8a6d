"""Monitoring: a formula's verdict and scores on a recorded signal."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from stlopt.errors import FormulaError, OptionError, SignalError, suggest
from stlopt.io.logs.signal_file import Reading, read_signal
from stlopt.model.problem import Problem
from stlopt.monitoring.explanation import Obligation, Reason, explain, open_obligations, unbounded
from stlopt.semantics.definitions import DEFAULT_BETA, SCORES, Boolean, Semantics, by_name
from stlopt.semantics.evaluator import TooCostlyError, evaluate
from stlopt.semantics.scoring import prepare, ranges_for
from stlopt.semantics.signal import Signal
from stlopt.spec.expr import Array
from stlopt.spec.formula import Formula, intervals
from stlopt.spec.intervals import Ranges
from stlopt.spec.parser import parse

SAME_PERIOD = 1e-6  # relative


@dataclass(frozen=True, eq=False)
class Verdict:
    """A formula judged at step 0. A score is None where it cannot be had; `notes` say why."""

    formula: Formula
    signal: Signal
    satisfied: bool
    robustness: Mapping[str, float | None]
    dt: float | None
    start: float
    notes: tuple[str, ...]
    semantics: Mapping[str, Semantics]

    @cached_property
    def explanation(self) -> Reason:
        """The tree of each node's verdict and scores, at the step that decides its parent."""
        return explain(self.formula, self.signal, self.semantics)

    @cached_property
    def open(self) -> tuple[Obligation, ...]:
        """What an operator without an interval still waits for when the signal ends."""
        return open_obligations(self.formula, self.signal)

    @cached_property
    def traces(self) -> dict[str, Array]:
        """The verdict and the scores at each step that can be judged."""
        found: dict[str, Array] = {"satisfied": evaluate(self.formula, self.signal, Boolean()) > 0}
        for name, semantics in self.semantics.items():
            try:
                found[name] = evaluate(self.formula, self.signal, semantics) + 0.0
            except TooCostlyError:
                found[name] = np.full(len(found["satisfied"]), np.nan)
        return found

    def __repr__(self) -> str:
        scores = ", ".join(f"{n} {v:.5g}" for n, v in self.robustness.items() if v is not None)
        return f"<Verdict: {'satisfied' if self.satisfied else 'violated'}, {scores}>"


def monitor(
    spec: Formula | Problem | str,
    source: Any,
    *,
    ranges: Ranges | None = None,
    beta: float = DEFAULT_BETA,
    **reading: Any,
) -> Verdict:
    """Judge a file, solution, mapping or data frame. A problem lends its formula and ranges.

    `reading` takes `time`, `dt`, `resample`, `delimiter`, `decimal` and `encoding`.
    """
    problem = spec if isinstance(spec, Problem) else None
    formula = spec.spec if isinstance(spec, Problem) else spec
    formula = formula if isinstance(formula, Formula) else parse(formula)
    recording = read_signal(source, formula.names, Reading(**reading))
    dt, notes = recording.dt, list(recording.notes)
    if problem and problem.system.dt:
        if dt and not math.isclose(dt, problem.system.dt, rel_tol=SAME_PERIOD):
            raise SignalError(
                f"the problem's steps take {problem.system.dt:g} s, but the signal's take "
                f"{dt:g} s; give --resample {problem.system.dt:g}"
            )
        dt = problem.system.dt
    elif dt not in (None, 1) and any(each.last and not each.seconds for each in intervals(formula)):
        notes.append(
            f"Bounds without a unit count samples, here {dt:g} s apart. "
            "For times, give a unit, as in F[0s,2s]."
        )
    formula, signal = prepare(formula, recording.signal, dt)
    satisfied = bool(evaluate(formula, signal, Boolean(), range(1))[0] > 0)
    notes += dict.fromkeys(
        f"{each!s:.80} has no interval, so it covered steps {steps[0]} to {signal.samples - 1}."
        for each, steps in unbounded(formula, range(1), signal)
    )

    owner = problem or recording.problem
    known = ranges_for(formula, owner.system.ranges if owner else {})
    known |= _given(formula, ranges or {})
    scores: dict[str, float | None] = dict.fromkeys(SCORES)
    usable = {}
    for name in SCORES:
        semantics = by_name(name, known, beta)
        try:
            scores[name] = float(evaluate(formula, signal, semantics, range(1))[0]) + 0.0
            usable[name] = semantics
        except (FormulaError, TooCostlyError) as error:
            notes.append(f"No {name} score: {error}.")
    for name, (lower, upper) in sorted(known.items()) if "agm" in usable else ():
        if signal[name].min() < lower or signal[name].max() > upper:
            notes.append(f"{name} leaves its range [{lower:g}, {upper:g}], so AGM may be clipped.")
    return Verdict(formula, signal, satisfied, scores, dt, recording.start, tuple(notes), usable)


def _given(formula: Formula, ranges: Ranges) -> Ranges:
    """The ranges that the caller gave. One that misses a signal by a slip is refused."""
    found = ranges_for(formula, ranges)
    read = {name.casefold() for name in formula.names}
    for name in ranges:
        if name.casefold() not in read and (missing := formula.names - found.keys()):
            hint = suggest(name, missing, "Without a range")
            raise OptionError(f"range: the formula does not read {name!r}. {hint}")
    return found
