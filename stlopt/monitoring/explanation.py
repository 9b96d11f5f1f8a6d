"""Why a formula has its verdict: each node at the step that decides its parent."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from stlopt.semantics.definitions import Boolean, Semantics, Traditional
from stlopt.semantics.evaluator import evaluate
from stlopt.semantics.signal import Signal
from stlopt.spec.ending import Ending
from stlopt.spec.expr import Array
from stlopt.spec.formula import Always, And, Formula, Implies, Not, Temporal, Until

# Ranks a predicate that holds at exactly zero above one that fails there.
NUDGE = np.finfo(float).tiny


@dataclass(frozen=True)
class Reason:
    """A subformula's verdict and scores at one `step`.

    It is `decisive` if it sets the traditional robustness of the whole. `fails` lists the first and
    last step of each stretch in which it works against a violated formula.
    """

    formula: Formula
    step: int
    satisfied: bool
    robustness: Mapping[str, float]
    decisive: bool
    fails: tuple[tuple[int, int], ...]
    operands: tuple[Reason, ...]

    def walk(self, depth: int = 0) -> Iterator[tuple[int, Reason]]:
        yield depth, self
        for operand in self.operands:
            yield from operand.walk(depth + 1)

    @property
    def cause(self) -> Reason:
        """The predicate, at its step, that decides the result."""
        return next((each.cause for each in self.operands if each.decisive), self)


@dataclass(frozen=True)
class Obligation:
    """A subformula that the signal ends too soon to decide, in each stretch of `steps`."""

    formula: Formula
    steps: tuple[tuple[int, int], ...]


def windows(formula: Formula, steps: range, signal: Signal) -> list[range]:
    """For each operand, the samples at which `formula` reads it when judged at `steps`."""
    reads = _reads(formula, steps, signal)
    return [range(read.start, min(read.stop, signal.samples)) for read in reads]


def _reads(formula: Formula, steps: range, signal: Signal) -> list[range]:
    """As `windows`, with the steps past the end."""
    if not isinstance(formula, Temporal) or not steps:
        return [steps] * len(formula.operands)
    if formula.interval:
        first, last = formula.interval.steps
        read = range(steps.start + first, steps.stop + last)
    else:
        read = range(steps.start, signal.samples)
    if not isinstance(formula, Until):
        return [read]
    at_once = formula.interval is not None and formula.interval.last == 0
    return [range(0) if at_once else range(steps.start, read.stop - 1), read]


def explain(formula: Formula, signal: Signal, semantics: Mapping[str, Semantics]) -> Reason:
    ending = Ending(signal.samples, signal.late)

    def reason(
        node: Formula, step: int, fill: bool | None, wanted: bool | None, decisive: bool
    ) -> Reason:
        """`wanted` is the verdict that would help a violated formula, or None off the causes."""
        here = range(step, step + 1)
        holds = bool(evaluate(node, signal, Boolean(), here, fill=fill)[0] > 0)
        scores = {
            name: float(evaluate(node, signal, each, here, fill=fill)[0])
            for name, each in semantics.items()
        }
        wanted = None if wanted == holds else wanted
        operands = []
        witnesses = _witnesses(node, step, signal, ending.operand_fills(node, step, fill))
        for place, (operand, inner, at, read, decides) in enumerate(witnesses):
            if at not in (read := ending.scored(operand, read, inner)):
                continue  # a constant, which is simplified away
            flips = isinstance(node, Not) or (isinstance(node, Implies) and place == 0)
            helps = None if wanted is None else wanted != flips
            found = reason(operand, at, inner, helps, decisive and decides)
            if helps is not None and isinstance(node, Temporal):
                against = (evaluate(operand, signal, Boolean(), read, fill=inner) > 0) != helps
                found = replace(found, fails=_stretches(against, read.start))
            operands.append(found)
        return Reason(node, step, holds, scores, decisive, (), tuple(operands))

    root = reason(formula, 0, None, True, True)
    if root.satisfied or any(each.fails for _, each in root.walk()):
        return root
    return replace(root, fails=((0, 0),))


def unbounded(formula: Formula, steps: range, signal: Signal) -> Iterator[tuple[Temporal, range]]:
    """Each operator without an interval, and the steps at which it is read."""
    if formula.bounded or not steps:
        return
    if isinstance(formula, Temporal) and formula.interval is None:
        yield formula, steps
    for operand, read in zip(formula.operands, windows(formula, steps, signal), strict=True):
        yield from unbounded(operand, read, signal)


def open_obligations(formula: Formula, signal: Signal) -> tuple[Obligation, ...]:
    """The windows that pass the end of the signal while their outcome still matters."""
    found: dict[Formula, Array] = {}
    tail = range(max(signal.judged(formula), 0), signal.samples)
    steps = np.arange(tail.start, tail.stop)

    def holds(node: Formula, at: range, fill: bool | None) -> Array:
        return evaluate(node, signal, Boolean(), at, lenient=True, fill=fill) > 0

    def gather(node: Formula, matters: Array) -> None:
        if not matters.any() or not node.horizon():  # an input's missing last sample is no debt
            return
        matters = matters & (holds(node, tail, True) != holds(node, tail, False))
        if not isinstance(node, Temporal):
            for operand in node.operands:
                gather(operand, matters)
        elif matters.any():
            found[node] = found.get(node, False) | matters

    for operator, read in unbounded(formula, range(1), signal):
        judged = range(read.start, min(read.stop, signal.judged(operator)))
        if isinstance(operator, Always) or not holds(operator, judged, None).all():
            for operand in operator.operands:
                gather(operand, steps >= read.start)
    return tuple(Obligation(node, _stretches(at, tail.start)) for node, at in found.items())


def _witnesses(
    node: Formula, step: int, signal: Signal, fills: list[bool | None]
) -> list[tuple[Formula, bool | None, int, range, bool]]:
    """Each operand, its fill, its telling step, the steps read, and whether it sets the score."""
    reads = zip(node.operands, fills, _reads(node, range(step, step + 1), signal), strict=True)
    used = [(operand, fill, read) for operand, fill, read in reads if read]
    traces = [_ranks(operand, signal, read, fill) for operand, fill, read in used]
    if not used:
        return []
    if isinstance(node, Until) and len(used) == 2:
        (left, fill, before), (right, _, after), (held, goal) = *used, traces
        so_far = np.r_[np.inf, np.minimum.accumulate(held)][after.start - step :]
        best = int(np.minimum(goal, so_far).argmax())
        weakest = before[int(held[: max(after[best] - step, 1)].argmin())]
        by_goal = bool(goal[best] <= so_far[best])
        return [
            (left, fill, weakest, before, not by_goal),
            (right, fill, after[best], after, by_goal),
        ]
    if isinstance(node, Implies):
        traces[0] = -traces[0]
    signed = [-trace if isinstance(node, Always | And) else trace for trace in traces]
    winner = int(np.argmax([trace.max() for trace in signed]))
    return [
        (operand, fill, read[int(trace.argmax())], read, place == winner)
        for place, ((operand, fill, read), trace) in enumerate(zip(used, signed, strict=True))
    ]


def _ranks(formula: Formula, signal: Signal, steps: range, fill: bool | None) -> Array:
    scores = evaluate(formula, signal, Traditional(), steps, fill=fill)
    verdicts = evaluate(formula, signal, Boolean(), steps, fill=fill)
    return np.where(scores == 0, NUDGE * verdicts, scores)


def _stretches(marked: Array, start: int) -> tuple[tuple[int, int], ...]:
    edges = np.flatnonzero(np.diff(marked, prepend=False, append=False)) + start
    return tuple(zip(edges[::2].tolist(), (edges[1::2] - 1).tolist(), strict=True))
