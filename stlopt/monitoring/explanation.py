"""Why a formula has its verdict: each node at the step that decides its parent."""

from __future__ import annotations

import html
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from stlopt.monitoring.sampled import Log, Spans, Stretches
from stlopt.monitoring.staircase import Staircase, combined
from stlopt.semantics.definitions import Boolean, Semantics, Traditional
from stlopt.semantics.signal import Signal
from stlopt.spec.expr import reading
from stlopt.spec.formula import (
    Always,
    And,
    Backward,
    Formula,
    Historically,
    Implies,
    Not,
    Or,
    Predicate,
    Since,
    Temporal,
    Until,
    Weighted,
    runs_to_end,
)
from stlopt.spec.syntax.printer import operator_text
from stlopt.table import Cell, Table

# Ranks a predicate that holds at exactly zero above one that fails there.
NUDGE = np.finfo(float).tiny
OPERATORS = {And: "and", Or: "or", Not: "not", Implies: "implies"}


@dataclass(frozen=True, repr=False)
class Reason:
    """A subformula's verdict and scores at one `step`.

    It is `decisive` if it sets the traditional robustness of the whole. `fails` lists the first and
    last step of each stretch in which it works against a violated formula. `time` and `spans` say
    the same in seconds, if the log has times. In an uneven log, a step is the sample then held.
    A predicate has the `values` that it reads.
    """

    formula: Formula
    step: int
    satisfied: bool
    robustness: Mapping[str, float]
    decisive: bool
    fails: Stretches
    operands: tuple[Reason, ...]
    time: float | None = None
    spans: Spans = ()
    values: Mapping[str, float] = field(default_factory=dict)

    def walk(self, depth: int = 0) -> Iterator[tuple[int, Reason]]:
        yield depth, self
        for operand in self.operands:
            yield from operand.walk(depth + 1)

    @property
    def cause(self) -> Reason:
        """The predicate, at its step, that decides the result."""
        return next((each.cause for each in self.operands if each.decisive), self)

    def table(self, by_time: bool = False) -> Table:
        """The tree, with a row for each node. A star marks the deciding path."""
        rows: list[list[Cell]] = []

        def add(node: Reason, lead: str, below: str) -> None:
            holds = ("true" if node.satisfied else "false") + " *" * node.decisive
            when = f"{node.time:.14g}" if by_time else node.step
            rows.append([lead + label(node.formula), when, holds, *node.robustness.values()])
            for operand in node.operands:
                last = operand is node.operands[-1]
                add(operand, below + ("`- " if last else "|- "), below + ("   " if last else "|  "))

        add(self, "", "")
        header = ["formula", "time" if by_time else "step", "verdict", *self.robustness]
        return Table("", header, rows)

    def __repr__(self) -> str:
        return str(self.table(by_time=self.time is not None))

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


@dataclass(frozen=True)
class Obligation:
    """A subformula that the signal ends too soon to decide, in each stretch of `steps`."""

    formula: Formula
    steps: Stretches
    spans: Spans = ()


def label(formula: Formula) -> str:
    """A node without its operands."""
    if isinstance(formula, Weighted):
        weights = ",".join(f"{weight:g}" for weight in formula.weights)
        return f"{label(formula.operator)} {{{weights:.40}}}"
    if isinstance(formula, Temporal):
        return operator_text(formula)
    return OPERATORS.get(type(formula)) or str(formula)


def windows(formula: Formula, steps: range, signal: Signal) -> list[range]:
    """For each operand, the samples at which `formula` reads it when judged at `steps`."""
    return Log.of(signal).windows(formula, steps)


def explain(formula: Formula, log: Log, semantics: Mapping[str, Semantics]) -> Reason:
    def reason(
        node: Formula, step: int, fill: bool | None, wanted: bool | None, decisive: bool
    ) -> Reason:
        """`wanted` is the verdict that would help a violated formula, or None off the causes."""
        holds = log.value(node, step, Boolean(), fill) > 0
        scores = {name: log.value(node, step, each, fill) for name, each in semantics.items()}
        wanted = None if wanted == holds else wanted
        operands = []
        operator, weights = (
            (node.operator, node.weights) if isinstance(node, Weighted) else (node, ())
        )
        witnesses = _witnesses(operator, weights, step, log, fill)
        for place, (operand, inner, at, read, decides) in enumerate(witnesses):
            if at not in (read := log.scored(operand, read, inner)):
                continue  # a constant, which is simplified away
            flips = isinstance(node, Not) or (isinstance(node, Implies) and place == 0)
            helps = None if wanted is None else wanted != flips
            found = reason(operand, at, inner, helps, decisive and decides)
            if helps is not None and isinstance(operator, Temporal):
                verdicts = log.values(operand, read, Boolean(), inner)
                fails, spans = log.stretches((-verdicts if helps else verdicts).stretches(read))
                found = replace(found, fails=fails, spans=spans)
            operands.append(found)
        [(sample, _)], spans = log.stretches([range(step, step + 1)])
        time = spans[0][0] if spans else None
        values = {}
        for each in sorted(node.reads) if isinstance(node, Predicate) else []:
            row, column = log.sample(max(step + log.offset(each), 0)), log.signal[each.name]
            if row < len(column):
                values[str(reading(each)) if each.offset else each.name] = float(column[row])
        return Reason(node, sample, holds, scores, decisive, (), tuple(operands), time, (), values)

    root = reason(formula, 0, None, True, True)
    if root.satisfied or any(each.fails for _, each in root.walk()):
        return root
    return replace(root, fails=((0, 0),), spans=() if root.time is None else ((root.time,) * 2,))


def unbounded(formula: Formula, steps: range, log: Log) -> Iterator[tuple[Temporal, range]]:
    """Each operator that runs to the end, and the steps at which it is read."""
    if formula.bounded or not steps:
        return
    if runs_to_end(formula):
        yield formula, steps
    for operand, read in zip(formula.operands, log.windows(formula, steps), strict=True):
        yield from unbounded(operand, read, log)


def open_obligations(formula: Formula, log: Log) -> tuple[Obligation, ...]:
    """The windows that pass the end of the log while their outcome still matters."""
    found: dict[Formula, Staircase] = {}
    tail = range(max(log.judged(formula), 0), log.samples)

    def verdicts(node: Formula, at: range, fill: bool | None) -> Staircase:
        return log.values(node, at, Boolean(), fill, lenient=True)

    def gather(node: Formula, matters: Staircase) -> None:
        # An input's missing last sample is not asked for.
        if not log.horizon(node) or not matters.stretches(tail):
            return
        at_best, at_worst = (verdicts(node, tail, fill) for fill in (True, False))
        depends = combined(lambda one, other: (one > 0) != (other > 0), at_best, at_worst)
        matters = combined(np.logical_and, matters, depends)
        if not isinstance(node, Temporal) and (node.operands or not node.shifts):
            for operand in node.operands:
                gather(operand, matters)
        elif matters.stretches(tail):
            found[node] = combined(np.logical_or, found.get(node, matters), matters)

    for operator, read in unbounded(formula, range(1), log):
        judged = range(read.start, min(read.stop, log.judged(operator)))
        if isinstance(operator, Always) or (
            judged and (-verdicts(operator, judged, None)).stretches(judged)
        ):
            for operand in operator.operands:
                gather(operand, Staircase.flat(False).before(read.start, True))
    return tuple(Obligation(n, *log.stretches(at.stretches(tail))) for n, at in found.items())


def _witnesses(
    node: Formula, weights: tuple[float, ...], step: int, log: Log, outer: bool | None
) -> list[tuple[Formula, bool | None, int, range, bool]]:
    """Each operand, its fill, its telling step, the steps read, and whether it sets the score."""
    fills = log.operand_fills(node, step, outer)
    reads = zip(node.operands, fills, log.reads(node, range(step, step + 1)), strict=True)
    used = [(operand, fill, read) for operand, fill, read in reads if read]
    traces = [_ranks(operand, log, read, fill) for operand, fill, read in used]
    if not used:
        return []
    if isinstance(node, Until | Since) and len(used) == 2:
        (left, fill, before), (right, _, after), (held, goal) = *used, traces
        if isinstance(node, Since):
            turned = held.mirrored(), goal.mirrored(), -1 - step, range(-after.stop, -after.start)
            weakest, best, by_goal = _best_way(*turned)
            weakest, best = -1 - weakest, -1 - best
        else:
            weakest, best, by_goal = _best_way(held, goal, step, after)
        return [(left, fill, weakest, before, not by_goal), (right, fill, best, after, by_goal)]
    if weights and isinstance(node, Temporal):  # the past's are listed from the latest step
        [(_, _, read)] = used
        factors = np.array(weights[: len(read)])[:: -1 if isinstance(node, Backward) else 1]
        traces = [Staircase(np.array(read[1:]), traces[0].at(np.array(read)) * factors)]
    elif weights:
        traces = [trace * weight for trace, weight in zip(traces, weights, strict=True)]
    if isinstance(node, Implies):
        traces[0] = -traces[0]
    if isinstance(node, Always | And | Historically):
        traces = [-trace for trace in traces]
    peaks = [trace.peak(read) for trace, (_, _, read) in zip(traces, used, strict=True)]
    winner = int(np.argmax([value for _, value in peaks]))
    return [
        (operand, fill, peaks[place][0], read, place == winner)
        for place, (operand, fill, read) in enumerate(used)
    ]


def _best_way(held: Staircase, goal: Staircase, step: int, after: range) -> tuple[int, int, bool]:
    """An until's weakest step on the way, its step of arrival, and whether the goal decides."""
    way = held.within(range(step, after.stop))
    lowest = np.append(np.inf, np.minimum.accumulate(way.values))
    so_far = Staircase(np.append(step, way.edges) + 1, lowest)
    best, _ = combined(np.minimum, goal, so_far).peak(after)
    weakest, _ = (-held).peak(range(step, max(best, step + 1)))
    return weakest, best, bool(goal.at(best) <= so_far.at(best))


def _ranks(formula: Formula, log: Log, steps: range, fill: bool | None) -> Staircase:
    scores, verdicts = (log.values(formula, steps, s, fill) for s in (Traditional(), Boolean()))
    return combined(lambda score, sign: np.where(score == 0, NUDGE * sign, score), scores, verdicts)
