"""The one evaluator: a formula's values over a range of steps, in any semantics."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from stlopt.errors import SignalError
from stlopt.semantics.definitions import Semantics
from stlopt.semantics.groups import Prefixes, Stack, Suffixes, Windows
from stlopt.semantics.signal import Signal
from stlopt.spec.expr import Array
from stlopt.spec.formula import (
    Always,
    And,
    Chain,
    Eventually,
    Formula,
    Implies,
    Named,
    Not,
    Predicate,
    Truth,
    Until,
)

CHUNK = 2**15  # values worked on at once: it keeps memory flat and the arrays in cache
MAX_UNTIL_WORK = 2 * 10**9  # steps times window of one smooth or AGM until: a few minutes


class TooCostlyError(SignalError):
    """A smooth or AGM until would take too long on this signal."""


def evaluate(
    formula: Formula,
    signal: Signal,
    semantics: Semantics,
    steps: range | None = None,
    *,
    lenient: bool = False,
) -> Array:
    """Values at `steps`, by default all that can be judged, with time on the last axis.

    Where a predicate is undefined, that is an error, or NaN if `lenient`.
    """
    if (judged := signal.judged(formula)) < 1:
        raise SignalError(
            f"the formula needs {signal.samples - judged + 1} samples, but the signal has "
            f"{signal.samples}; nothing is padded, so shorten its windows or record longer"
        )
    with np.errstate(all="ignore"):
        evaluator = _Evaluator(signal, semantics, signal.batch, lenient)
        return evaluator.trace(formula, range(judged) if steps is None else steps)


@dataclass(frozen=True)
class _Evaluator:
    signal: Signal
    semantics: Semantics
    batch: tuple[int, ...]
    lenient: bool

    def trace(self, formula: Formula, steps: range) -> Array:
        if len(steps) > 2 * CHUNK and formula.bounded:
            # Neighbouring pieces overlap by the horizon, so a piece is many horizons long.
            piece = max(CHUNK, 16 * formula.horizon())
            if len(steps) > 2 * piece:
                starts = range(0, len(steps), piece)
                pieces = [self.trace(formula, steps[i : i + piece]) for i in starts]
                return np.concatenate(pieces, axis=-1)
        both, either = self.semantics.conjunction, self.semantics.disjunction
        match formula:
            case Predicate():
                return self.semantics.predicate(formula, self.level(formula, steps))
            case Named(_, body):
                return self.trace(body, steps)
            case Not(operand):
                return -self.trace(operand, steps)
            case Chain(parts):
                scores = np.array([self.trace(part, steps) for part in parts])
                return (both if isinstance(formula, And) else either)(scores, Stack(len(parts)))
            case Implies(premise, conclusion):
                scores = np.array([-self.trace(premise, steps), self.trace(conclusion, steps)])
                return either(scores, Stack(2))
            case Always(operand, interval) | Eventually(operand, interval):
                combine = both if isinstance(formula, Always) else either
                if interval is None:
                    rest = range(steps.start, self.signal.judged(operand))
                    return combine(self.trace(operand, rest), Suffixes(len(rest), len(steps)))
                first, last = interval.steps
                scores = self.trace(operand, range(steps.start + first, steps.stop + last))
                return combine(scores, Windows(last - first + 1))
            case Until():
                return self.until(formula, steps)
            case Truth(value):
                top = self.semantics.top
                return np.full((*self.batch, len(steps)), top if value else -top)
        raise TypeError(f"not a formula: {formula!r}")

    def level(self, predicate: Predicate, steps: range) -> Array:
        window = slice(steps.start, steps.stop)
        level = predicate.level.function({n: self.signal[n][..., window] for n in predicate.names})
        if np.shape(level) != (shape := (*self.batch, len(steps))):
            level = np.broadcast_to(level, shape)
        if not self.lenient and (undefined := np.isnan(level)).any():
            step = steps[np.unravel_index(undefined.argmax(), shape)[-1]]
            raise SignalError(f"{predicate} is undefined at step {step}")
        return level

    def until(self, formula: Until, steps: range) -> Array:
        if formula.interval:
            first, last = formula.interval.steps
            stop = steps.stop + last
        else:
            stop = self.signal.judged(formula)
            first, last = 0, stop - 1 - steps.start
        if last == 0:
            return self.trace(formula.right, steps)
        if not self.semantics.lattice and len(steps) * last > MAX_UNTIL_WORK:
            raise TooCostlyError(
                f"a smooth or AGM until costs steps times window, here {len(steps):,} x {last:,}; "
                "give it a shorter interval, or use the traditional semantics"
            )
        held = self.trace(formula.left, range(steps.start, stop - 1))
        goal = self.trace(formula.right, range(steps.start + first, stop))
        if self.semantics.lattice:
            scores = _doubling_until(held[..., first:], goal, last - first + 1)[..., : len(steps)]
            if first:
                before = Windows(first).fold(np.minimum, held[..., : len(steps) + first - 1])
                return np.minimum(scores, before)
            return scores
        pieces = []
        rows = max(1, CHUNK // (last * int(np.prod(self.batch)) + 1)) if formula.interval else 1
        for now in range(0, len(steps), rows):
            count = min(rows, len(steps) - now)
            end = min(last, held.shape[-1] - now)  # without an interval, windows shrink
            these_held = held[..., now : now + count + end - 1]
            these_goals = goal[..., now : now + count + end - first]
            pieces.append(self.literal_until(these_held, these_goals, first, end))
        return np.concatenate(pieces, axis=-1)

    def literal_until(self, held: Array, goal: Array, first: int, last: int) -> Array:
        """The *or* over k of and(goal at k, G[0,k-1] held), with a row for each step."""
        if last == 0:
            return goal
        goals = sliding_window_view(goal, last - first + 1, axis=-1)
        so_far = self.semantics.conjunction(
            sliding_window_view(held, last, axis=-1), Prefixes(last)
        )
        at_once = int(first == 0)  # for k = 0, the goal stands alone
        pairs = np.array([goals[..., at_once:], so_far[..., first + at_once - 1 :]])
        ways = np.concatenate(
            [goals[..., :at_once], self.semantics.conjunction(pairs, Stack(2))], -1
        )
        return self.semantics.disjunction(ways, Stack(last - first + 1, axis=-1))


def _doubling_until(held: Array, goal: Array, length: int) -> Array:
    """`held U[0,length-1] goal` under min and max, in log(length) passes.

    A window of m steps, joined to itself shifted by s <= m, is a window of m + s steps.
    Windows that pass the end of `goal` are cut short there.
    """
    scores = goal.astype(np.result_type(held, goal))
    kept, covered = held, 1  # kept is the minimum of `held` over `covered` steps
    while covered < length:
        shift = min(covered, length - covered)
        if shift < covered:
            kept = Windows(shift).fold(np.minimum, held)
        later = np.minimum(kept, scores[..., shift:])
        np.maximum(scores[..., :-shift], later, out=scores[..., :-shift])
        covered += shift
        if covered < length:
            kept = np.minimum(kept[..., :-shift], kept[..., shift:])
    return scores
