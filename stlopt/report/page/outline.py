"""A formula as the page lists it: requirements first, and negations pushed down to the regions."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from stlopt.model.problem import Problem
from stlopt.monitoring.explanation import windows
from stlopt.semantics.signal import Signal
from stlopt.spec.expr import Array
from stlopt.spec.formula import (
    Formula,
    Implies,
    Named,
    Not,
    Temporal,
    Weighted,
    requirements,
)

MOST_ROWS = 300  # a larger formula is shown down to fewer levels


@dataclass(frozen=True)
class OutlineRow:
    """A subformula with the sign in which it should hold: an avoided obstacle is `!Obs`."""

    formula: Formula
    depth: int
    steps: range  # at which the whole formula reads it
    window: range  # the steps that it looks at from there
    hard: bool = False  # it is a constraint, which must hold and is not scored
    operand_of: tuple[Formula, int] | None = None  # the operator above it, and its place there


def outline(problem: Problem) -> list[OutlineRow]:
    """The whole formula, and then each requirement and constraint with its parts."""
    frame = _frame(problem)
    rows = [OutlineRow(problem.spec, 0, range(1), range(problem.horizon + 1))]
    rows += [row for each in requirements(problem.spec) for row in _rows(each, range(1), frame, 1)]
    for each in requirements(problem.constraints) if problem.constraints is not None else ():
        first, *parts = _rows(each, range(1), frame, 1)
        rows += [replace(first, hard=True), *parts]
    depths = sorted(row.depth for row in rows)
    deepest = max(depths[MOST_ROWS] - 1, 1) if len(rows) > MOST_ROWS else depths[-1]
    return [row for row in rows if row.depth <= deepest]


def faults(
    problem: Problem, rows: Sequence[OutlineRow], verdicts: Sequence[Array]
) -> list[list[int]]:
    """For each row, the steps at which it makes its requirement fail.

    There it is false, and the row above reads it from a step at which that is at fault too.
    `verdicts` has each row's Boolean score over its steps.
    """
    frame = _frame(problem)
    latest: dict[int, list[int]] = {}  # by depth, so that a row finds those of the row above
    by_row = []
    for row, verdict in zip(rows, verdicts, strict=True):
        steps = [step for step, value in zip(row.steps, verdict, strict=True) if not value > 0]
        if steps and row.operand_of:
            operator, place = row.operand_of
            read: set[int] = set()
            for above in latest[row.depth - 1]:
                read.update(windows(operator, range(above, above + 1), frame)[place])
            steps = [step for step in steps if step in read]
        latest[row.depth] = steps
        by_row.append(steps)
    return by_row


def _frame(problem: Problem) -> Signal:
    """A signal with no values, which tells only how far a window can reach."""
    return Signal({}, problem.horizon + 1, frozenset(problem.system.inputs))


def _rows(formula: Formula, steps: range, frame: Signal, depth: int) -> list[OutlineRow]:
    inner, negated = formula, False
    while isinstance(inner, Not | Weighted) or (type(inner) is Named and not inner.shape):
        inner, negated = inner.operands[0], negated != isinstance(inner, Not)
    reads = [] if isinstance(inner, Named) and inner.shape else windows(inner, steps, frame)
    seen = [each for each in reads if each] if isinstance(inner, Temporal) else []
    parts: list[OutlineRow] = []
    for place, (operand, read) in enumerate(zip(inner.operands, reads, strict=False)):
        if negated and not (isinstance(inner, Implies) and place == 0):  # a premise keeps its sign
            operand = operand.operand if isinstance(operand, Not) else Not(operand)
        if read:
            first, *below = _rows(operand, read, frame, depth + 1)
            parts += [replace(first, operand_of=(inner, place)), *below]
    if not seen:  # F A | F B looks at what its operands do
        seen = [row.window for row in parts if row.depth == depth + 1] or [steps]
    window = range(min(each.start for each in seen), max(each.stop for each in seen))
    return [OutlineRow(formula, depth, steps, window), *parts]
