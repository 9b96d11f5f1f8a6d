"""What a formula still asks of a closed loop, given its past."""

import math
from dataclasses import dataclass

import numpy as np

from stlopt.model.problem import Problem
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


@dataclass(frozen=True)
class Invariant:
    """A requirement that `operand` holds from step `first` to `last`, or else to the end."""

    operand: Formula
    first: int
    last: int | None

    def resumed(self, first: int) -> Formula:
        """The same from another first step."""
        if self.last is not None:
            return Always(self.operand, Interval(first, self.last))
        endless = Always(
            self.operand
        )  # it stays without an interval, so as to see the last samples
        return Always(endless, Interval(first, first)) if first else endless


def lasting(spec: Formula) -> list[Formula]:
    """The requirements that hold for ever; none if another part needs the signal to end."""
    open_ended = [each for each in requirements(spec) if not each.bounded]
    return open_ended if all(_invariant(each).operand.bounded for each in open_ended) else []


def runs_on(problem: Problem) -> bool:
    """Whether the formula holds for ever, and no constraint needs the signal to end."""
    return bool(lasting(problem.spec) and lasting(all_of(problem.formulas)))


def recent(problem: Problem, now: int) -> tuple[list[Formula], int]:
    """What is left of the `formulas` of a problem that runs on, at step `now`.

    They speak of a signal that starts at the step returned. Steps whose verdict is still open are
    kept, and before them as many as a past operator or a shift reads. Those are only looked back
    on: judged themselves, they would take the cut for step 0.
    """
    late, whole = problem.system.inputs.keys(), all_of(problem.formulas)
    endless = [_invariant(each) for each in lasting(whole)]
    undecided = max(1, *(each.operand.horizon(late) for each in endless))
    delays = (-read.steps for tree in problem.trees for read in tree.shifts)
    memory = max([*(each.operand.memory for each in endless), *delays])
    mission = max((each.horizon(late) for each in requirements(whole) if each.bounded), default=0)
    begun = max(memory, *(each.first for each in endless))
    if math.isinf(memory) or now <= max(mission, begun + undecided):
        return problem.formulas, 0
    left = [
        all_of(_invariant(each).resumed(int(memory)) for each in lasting(formula))
        for formula in problem.formulas
    ]
    return left, now - undecided - int(memory)


def outstanding(task: Task, signal: Signal) -> Formula:
    """The task's formula itself or, if the past has broken it, what can still be done of it.

    A past violation caps the robustness, so every future would tie for least violating. A broken
    requirement that is over is therefore dropped, and a broken G starts again after its last fault.
    """
    problem = task.problem

    def faults(formula: Formula, steps: range) -> Array:
        if not steps:
            return np.zeros(0, dtype=int)
        scores = evaluate(formula, signal, Traditional(), steps, lenient=True)
        holds = scores >= (task.least if task.margin else 0)
        if (scores[holds] <= 0).any():
            holds &= evaluate(formula, signal, Boolean(), steps, lenient=True) > 0
        return steps.start + np.flatnonzero(~holds)

    kept, broken = [], False
    for requirement in requirements(problem.spec):
        invariant = _invariant(requirement)
        operand, first = invariant.operand, invariant.first
        last = signal.judged(operand) - 1 if invariant.last is None else invariant.last
        settled = problem.now - operand.horizon(signal.late) if operand.bounded else -1
        if not (found := faults(operand, range(first, min(last, settled) + 1))).size:
            kept.append(requirement)
            continue
        broken = True
        if (again := int(found[-1]) + 1) <= last:
            kept.append(invariant.resumed(again))
    return all_of(kept) if broken else problem.spec


def _invariant(formula: Formula) -> Invariant:
    """`formula` as a G, if only over step 0."""
    match formula:
        case Always(Always(operand, None), Interval() as delay) if delay.first == delay.last:
            return Invariant(operand, delay.steps[0], None)
        case Always(operand, interval):
            return Invariant(operand, *(interval.steps if interval else (0, None)))
        case Named(_, body) if (inner := _invariant(body)).operand is not body:
            return inner
        case Not(Eventually(operand, interval)):
            return _invariant(Always(~operand, interval))
    return Invariant(formula, 0, 0)
