"""Why a formula has its verdict: each node at the step that decides its parent."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from stlopt.semantics.definitions import Boolean, Semantics, Traditional
from stlopt.semantics.evaluator import evaluate
from stlopt.semantics.signal import Signal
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


def windows(formula: Formula, steps: range, signal: Signal) -> list[range]:
    """For each operand, the steps that `formula` reads when it is judged at `steps`."""
    if not isinstance(formula, Temporal) or not steps:
        return [steps] * len(formula.operands)
    if formula.interval:
        first, last = formula.interval.steps
        read = range(steps.start + first, steps.stop + last)
    else:
        read = range(steps.start, signal.judged(formula))
    if not isinstance(formula, Until):
        return [read]
    at_once = formula.interval is not None and formula.interval.last == 0
    return [range(0) if at_once else range(steps.start, read.stop - 1), read]


def explain(formula: Formula, signal: Signal, semantics: Mapping[str, Semantics]) -> Reason:
    def reason(node: Formula, step: int, wanted: bool | None, decisive: bool) -> Reason:
        """`wanted` is the verdict that would help a violated formula, or None off the causes."""
        here = range(step, step + 1)
        holds = bool(evaluate(node, signal, Boolean(), here)[0] > 0)
        scores = {
            name: float(evaluate(node, signal, each, here)[0]) for name, each in semantics.items()
        }
        wanted = None if wanted == holds else wanted
        operands = []
        for place, (operand, at, read, decides) in enumerate(_witnesses(node, step, signal)):
            flips = isinstance(node, Not) or (isinstance(node, Implies) and place == 0)
            helps = None if wanted is None else wanted != flips
            found = reason(operand, at, helps, decisive and decides)
            if helps is not None and isinstance(node, Temporal):
                against = (evaluate(operand, signal, Boolean(), read) > 0) != helps
                found = replace(found, fails=_stretches(against, read.start))
            operands.append(found)
        return Reason(node, step, holds, scores, decisive, (), tuple(operands))

    root = reason(formula, 0, True, True)
    if root.satisfied or any(each.fails for _, each in root.walk()):
        return root
    return replace(root, fails=((0, 0),))


def _witnesses(node: Formula, step: int, signal: Signal) -> list[tuple[Formula, int, range, bool]]:
    """Each operand, its telling step, the steps read, and whether it sets the node's score."""
    pairs = zip(node.operands, windows(node, range(step, step + 1), signal), strict=True)
    used = [(operand, read) for operand, read in pairs if read]
    traces = [_ranks(operand, signal, read) for operand, read in used]
    if not used:
        return []
    if isinstance(node, Until) and len(used) == 2:
        (left, before), (right, after), (held, goal) = *used, traces
        so_far = np.r_[np.inf, np.minimum.accumulate(held)][after.start - step :]
        best = int(np.minimum(goal, so_far).argmax())
        weakest = before[int(held[: max(after[best] - step, 1)].argmin())]
        by_goal = bool(goal[best] <= so_far[best])
        return [(left, weakest, before, not by_goal), (right, after[best], after, by_goal)]
    if isinstance(node, Implies):
        traces[0] = -traces[0]
    signed = [-trace if isinstance(node, Always | And) else trace for trace in traces]
    winner = int(np.argmax([trace.max() for trace in signed]))
    return [
        (operand, read[int(trace.argmax())], read, place == winner)
        for place, ((operand, read), trace) in enumerate(zip(used, signed, strict=True))
    ]


def _ranks(formula: Formula, signal: Signal, steps: range) -> Array:
    scores = evaluate(formula, signal, Traditional(), steps)
    return np.where(scores == 0, NUDGE * evaluate(formula, signal, Boolean(), steps), scores)


def _stretches(marked: Array, start: int) -> tuple[tuple[int, int], ...]:
    edges = np.flatnonzero(np.diff(marked, prepend=False, append=False)) + start
    return tuple(zip(edges[::2].tolist(), (edges[1::2] - 1).tolist(), strict=True))
