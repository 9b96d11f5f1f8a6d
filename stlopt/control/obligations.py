"""What a formula still asks of a closed loop, given its past."""

from collections.abc import Set

import numpy as np

from stlopt.model.replay import TOLERANCE
from stlopt.planning.task import Task
from stlopt.semantics.definitions import Boolean, Traditional
from stlopt.semantics.evaluator import evaluate
from stlopt.semantics.signal import Signal
from stlopt.spec.expr import Array
from stlopt.spec.formula import (
    Always,
    Eventually,
    Formula,
    Interval,
    Named,
    Not,
    all_of,
    requirements,
)


def lasting(spec: Formula) -> list[Formula]:
    """The requirements that hold for ever; none if another part needs the signal to end."""
    open_ended = [each for each in requirements(spec) if not each.bounded]
    invariants = [_as_always(each) for each in open_ended]
    return (
        open_ended if all(each is not None and each.operand.bounded for each in invariants) else []
    )


def reach_back(spec: Formula, late: Set[str]) -> tuple[int, int]:
    """The step at which the bounded requirements end, and how much past the lasting ones read."""
    parts = requirements(spec)
    mission = max((each.horizon(late) for each in parts if each.bounded), default=0)
    return mission, max(1, *(each.horizon(late) for each in parts if not each.bounded))


def outstanding(task: Task, signal: Signal) -> Formula:
    """The task's formula itself or, if the past has broken it, what can still be done of it.

    A past violation caps the robustness, so every future would tie for least violating. A broken
    requirement that is over is therefore dropped, and a broken G starts again after its last fault.
    """
    problem = task.problem

    def faults(formula: Formula, steps: range) -> Array:
        if not steps:
            return np.zeros(0, dtype=int)
        holds = evaluate(formula, signal, Boolean(), steps, lenient=True) > 0
        if task.margin:
            scores = evaluate(formula, signal, Traditional(), steps, lenient=True)
            holds &= scores >= task.margin - TOLERANCE
        return steps.start + np.flatnonzero(~holds)

    kept, broken = [], False
    for requirement in requirements(problem.spec):
        invariant = _as_always(requirement)
        if invariant is None:
            invariant = Always(requirement, Interval(0, 0))
        operand = invariant.operand
        end = signal.judged(operand) - 1
        first, last = invariant.interval.steps if invariant.interval else (0, end)
        settled = problem.now - operand.horizon(signal.late) if operand.bounded else -1
        if not (found := faults(operand, range(first, min(last, settled) + 1))).size:
            kept.append(requirement)
            continue
        broken = True
        if (again := int(found[-1]) + 1) > last:
            continue
        if invariant.interval:
            kept.append(invariant.over(Interval(again, last)))
        else:  # it stays without an interval, so as to see the last samples
            kept.append(Always(invariant, Interval(again, again)))
    return all_of(kept) if broken else problem.spec


def _as_always(formula: Formula) -> Always | None:
    match formula:
        case Always():
            return formula
        case Named(_, body):
            return _as_always(body)
        case Not(Eventually(operand, interval)):
            return Always(~operand, interval)
    return None
