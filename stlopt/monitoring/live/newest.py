"""The score of a formula that runs to the end, at the newest step that can be judged.

The end is then the newest sample, a fixed number of steps ahead. The usual shapes are equal there
to a bounded formula, which streams. The rest keep their last samples, and are scored on request.
"""

from array import array
from collections.abc import Callable

import numpy as np

from stlopt.errors import FormulaError
from stlopt.monitoring.live.scores import Pipeline
from stlopt.semantics.definitions import Traditional
from stlopt.semantics.evaluator import evaluate
from stlopt.semantics.signal import Signal
from stlopt.spec.expr import Array, Var
from stlopt.spec.formula import (
    Always,
    And,
    Backward,
    Eventually,
    Formula,
    Interval,
    Named,
    Not,
    Or,
    Predicate,
    Temporal,
    rebuild,
)
from stlopt.spec.unrolling.ending import Ending

LONG = 2**60  # samples: a signal whose start plays no part in how it ends


def as_bounded(node: Formula, lag: int) -> Formula:
    """The same score `lag` steps before the end. It is `bounded` where that can be done."""
    match node:
        case Always(operand, None) | Eventually(operand, None) if operand.bounded:
            return _to_the_end(operand, isinstance(node, Always), lag)
    if node.bounded or isinstance(node, Temporal):
        return node
    return rebuild(node, lambda operand: as_bounded(operand, lag))


def _to_the_end(node: Formula, always: bool, lag: int) -> Formula:
    ending, operator = Ending(LONG, frozenset()), Always if always else Eventually
    if ending.scored(node, range(LONG), always).stop == ending.judged(node):
        return operator(node, Interval(0, lag - node.horizon()))  # later steps are all the fill
    match node:
        case Named(_, body):
            return _to_the_end(body, always, lag)
        case Not(operand):
            return Not(_to_the_end(operand, not always, lag))
        case Temporal(operands=[inner], interval=Interval() as window) if (
            type(node) is operator and not inner.memory  # the past keeps a score beyond the end
        ):
            first = window.steps[0]
            return operator(_to_the_end(inner, always, lag - first), Interval(first, first))
        case And() | Or() if isinstance(node, And) == always:
            return rebuild(node, lambda part: _to_the_end(part, always, lag))
    return operator(node)


class Tail:
    """The last values of the formula's predicates, and of what remembers back to step 0."""

    def __init__(self, formula: Formula, pipeline: Pipeline) -> None:
        self._pipeline = pipeline
        self._read: dict[str, int] = {}
        self._lag = formula.horizon()
        self._length = self._lag + 1
        self._formula = self._over_slots(formula, 0)
        self._cells = array("d")  # row after row

    def update(self) -> Callable[[], float]:
        """Take in the newest sample. The result gives the score, even after later samples."""
        slots = self._pipeline.slots
        row = [slots[slot] for slot in self._read.values()] or [0.0]
        if len(self._cells) >= 2 * (kept := self._length * len(row)):
            self._cells = self._cells[-kept:]
        cells = self._cells
        cells.extend(row)
        stop = len(cells)
        return lambda: self._score(
            np.array(cells[max(stop - kept, 0) : stop]).reshape(-1, len(row))
        )

    def _score(self, rows: Array) -> float:
        signal = Signal(dict(zip(self._read, rows.T, strict=False)), len(rows))
        judged = signal.judged(self._formula)
        scores = evaluate(self._formula, signal, Traditional(), range(judged - 1, judged))
        return float(scores[0]) + 0.0

    def _over_slots(self, node: Formula, behind: int) -> Formula:
        if isinstance(node, Predicate):
            return self._column(node)
        if isinstance(node, Backward) and node.interval:
            behind += node.interval.steps[1]
            self._length = max(self._length, self._lag + behind + 1)
        elif isinstance(node, Backward):
            if node.horizon() or not node.bounded:
                raise FormulaError(
                    f"{node!s:.80} needs memory without a bound; give it an interval"
                )
            # The operator changes nothing on its own scores, but carries them past the end.
            *left, _ = node.operands
            return type(node)(*map(self._column, [*left, node]))
        return rebuild(node, lambda operand: self._over_slots(operand, behind))

    def _column(self, node: Formula) -> Formula:
        slot = self._pipeline.slot(node)
        self._read[str(slot)] = slot
        return Var(str(slot)) >= 0
