"""The one evaluator: a formula's values over a range of steps, in any semantics."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from stlopt.errors import SignalError
from stlopt.semantics.base import Semantics, below_negation, explaining_shapes
from stlopt.semantics.groups import Group, Prefixes, Stack, Suffixes, Windows, window_batches
from stlopt.semantics.signal import Signal
from stlopt.spec.expr import Array
from stlopt.spec.formula import (
    Always,
    And,
    Backward,
    Derived,
    Formula,
    Historically,
    Implies,
    Junction,
    Named,
    Not,
    Predicate,
    Since,
    Temporal,
    Truth,
    Until,
    Weighted,
)
from stlopt.spec.unrolling.ending import Ending, negated

CHUNK = 2**15  # values worked on at once: it keeps memory flat and the arrays in cache
MAX_UNTIL_WORK = 2 * 10**9  # steps times window of one operator that cannot slide: a few minutes


class TooCostlyError(SignalError):
    """An operator whose cost grows with its window would take too long on this signal."""


def evaluate(
    formula: Formula,
    signal: Signal,
    semantics: Semantics,
    steps: range | None = None,
    *,
    lenient: bool = False,
    fill: bool | None = None,
) -> Array:
    """Values at `steps`, by default all that can be judged, with time on the last axis.

    Where a predicate is undefined, that is an error, or NaN if `lenient`. Steps too late
    to be judged are NaN, unless `fill` gives the constant for predicates past the end.
    """
    if (judged := signal.judged(formula)) < 1:
        raise SignalError(
            f"the formula needs {signal.samples - judged + 1} samples, but the signal has "
            f"{signal.samples}; nothing is padded, so shorten its windows or record longer"
        )
    steps = range(judged) if steps is None else steps
    ending = Ending(signal.samples, signal.late)
    evaluator = _Evaluator(signal, semantics, signal.batch, lenient, ending)
    with np.errstate(all="ignore"), explaining_shapes(semantics):
        if fill is None:
            known = range(steps.start, min(steps.stop, judged))
            return _padded(evaluator.trace(formula, known, None), len(steps), np.nan)
        constant = semantics.top if fill else -semantics.top
        return _padded(evaluator.trace(formula, steps, fill), len(steps), constant)


@dataclass(frozen=True)
class _Evaluator:
    signal: Signal
    semantics: Semantics
    batch: tuple[int, ...]
    lenient: bool
    ending: Ending

    def trace(self, formula: Formula, steps: range, fill: bool | None) -> Array:
        """Values at `steps`. They stop short where the formula becomes the constant `fill`."""
        if not (steps := self.ending.scored(formula, steps, fill)):
            return np.zeros((*self.batch, 0), dtype=np.int8)  # a type that widens no other
        if len(steps) > 2 * CHUNK and formula.bounded:
            # Neighbouring pieces overlap by the windows, so a piece is many windows long.
            piece = max(CHUNK, 16 * int(min(formula.horizon() + formula.memory, len(steps))))
            if len(steps) > 2 * piece:
                starts = range(0, len(steps), piece)
                return _joined([self.trace(formula, steps[i : i + piece], fill) for i in starts])
        both, either = self.semantics.conjunction, self.semantics.disjunction
        match formula:
            case Predicate():
                return self.semantics.predicate(formula, self.level(formula, steps))
            case Derived(initially=Formula() as initially) if formula.onset in steps:
                early = steps[: steps.index(formula.onset)]
                start = self.trace(initially, steps[len(early) :][:1], fill)
                later = self.trace(formula.body, steps[len(early) + start.shape[-1] :], fill)
                return _joined([self.trace(formula.body, early, fill), start, later])
            case Named(_, body):
                return self.trace(body, steps, fill)
            case Not(operand):
                return self.negation(operand, steps, fill)
            case Junction(parts):
                traces = [self.trace(part, steps, fill) for part in parts]
                return _stacked(both if isinstance(formula, And) else either, traces)
            case Implies(premise, conclusion):
                unmet = self.negation(premise, steps, fill)
                return _stacked(either, [unmet, self.trace(conclusion, steps, fill)])
            case Weighted(weighed, weights):
                return self.weighted(weighed, np.array(weights), steps, fill)
            case Backward():
                return self.backward(formula, steps, fill)
            case Temporal():
                operator = self.until if isinstance(formula, Until) else self.window
                if formula.interval:
                    return operator(formula, steps, fill)
                stretches = self.ending.fills(formula, steps, fill)
                return _joined([operator(formula, *stretch) for stretch in stretches])
            case Truth(value):
                top = self.semantics.top
                return np.full((*self.batch, len(steps)), top if value else -top)
        raise TypeError(f"not a formula: {formula!r}")

    def negation(self, formula: Formula, steps: range, fill: bool | None) -> Array:
        semantics = below_negation(self.semantics)
        below = self if semantics is self.semantics else replace(self, semantics=semantics)
        return -below.trace(formula, steps, negated(fill))

    def weighted(self, formula: Formula, weights: Array, steps: range, fill: bool | None) -> Array:
        """A weighted chain or window. An operand beyond either end of the signal has weight 0."""
        semantics, is_and = self.semantics, isinstance(formula, And | Always | Historically)
        combine = semantics.weighted_conjunction if is_and else semantics.weighted_disjunction
        absent, size = semantics.top if is_and else -semantics.top, len(weights)
        if isinstance(formula, Junction):
            traces = [self.trace(part, steps, fill) for part in formula.parts]
            scores = np.stack([_padded(trace, len(steps), absent) for trace in traces], axis=-1)
            present = np.arange(len(steps))[:, None] < [trace.shape[-1] for trace in traces]
            return combine(scores, weights * present, Stack(size, axis=-1))
        assert isinstance(formula, Temporal)
        assert formula.interval
        first, last = formula.interval.steps
        if isinstance(formula, Backward):
            first, last, weights = -last, -first, weights[::-1]
        self.afford(len(steps), size)
        reach = range(steps.start + first, steps.stop + last)
        early = min(max(-reach.start, 0), len(reach))
        known = self.trace(formula.operands[0], reach[early:], fill)
        scores = _joined([_padded(known[..., :0], early, absent), known])
        scores, places = _padded(scores, len(reach), absent), np.arange(len(reach)) - early
        present = np.broadcast_to((places >= 0) & (places < known.shape[-1]), scores.shape)
        batches = zip(window_batches(scores, size), window_batches(present, size), strict=True)
        values = _joined([combine(v, weights * used, Stack(size, axis=-1)) for v, used in batches])
        values[..., : max(-last - steps.start, 0)] = absent  # windows that end before step 0
        return values

    def level(self, predicate: Predicate, steps: range) -> Array:
        level = predicate.level.function(self.signal.values_for(predicate.level, steps))
        if np.shape(level) != (shape := (*self.batch, len(steps))):
            level = np.broadcast_to(level, shape)
        if not self.lenient and (undefined := np.isnan(level)).any():
            step = steps[np.unravel_index(undefined.argmax(), shape)[-1]]
            raise SignalError(f"{predicate} is undefined at step {step}")
        return level

    def window(self, formula: Temporal, steps: range, fill: bool | None) -> Array:
        """G or F. A window that reaches the constants keeps only the values before them."""
        semantics, [operand] = self.semantics, formula.operands
        combine = semantics.always if isinstance(formula, Always) else semantics.eventually
        if not semantics.slides:
            first, last = formula.interval.steps if formula.interval else (0, self.signal.samples)
            self.afford(len(steps), last - first)
        if formula.interval is None:
            scores = self.trace(operand, range(steps.start, self.signal.samples), fill)
            return combine(scores, Suffixes(scores.shape[-1], len(steps)))
        first, last = formula.interval.steps
        scores = self.trace(operand, range(steps.start + first, steps.stop + last), fill)
        return _sliding(combine, scores, last - first + 1, len(steps))

    def until(self, formula: Temporal, steps: range, fill: bool | None) -> Array:
        left, right = formula.operands
        if formula.interval:
            first, last = formula.interval.steps
            stop = steps.stop + last
        else:
            stop = self.signal.samples
            first, last = 0, stop - 1 - steps.start
        if last == 0:
            return self.trace(right, steps, fill)
        self.afford_until(len(steps), last)
        span = stop - steps.start
        held = self.trace(left, range(steps.start, stop - 1), fill)
        goal = self.trace(right, range(steps.start + first, stop), fill)
        if self.semantics.lattice:
            held, goal = _completed(held, goal, span, first, fill)
            return _lattice_until(held, goal, first, last, len(steps))
        pieces, ways = [], last - first + 1
        whole = max(min(held.shape[-1] - last, goal.shape[-1] - ways) + 1, 0)
        rows = max(1, CHUNK // (last * int(np.prod(self.batch)) + 1))
        for now in range(0, whole, rows):
            helds = sliding_window_view(held, last, axis=-1)[..., now:whole, :][..., :rows, :]
            goals = sliding_window_view(goal, ways, axis=-1)[..., now:whole, :][..., :rows, :]
            pieces.append(self.literal_until(helds, goals, first, last))
        for now in range(whole, len(steps)):
            helds, goals = held[..., None, now : now + last], goal[..., None, now : now + ways]
            end = min(last, span - 1 - now)  # without an interval, windows shrink
            if not fill:  # a way that needs a false constant is no way
                end = min(end, helds.shape[-1], first + goals.shape[-1] - 1)
            helds, goals = helds[..., :end], goals[..., : end - first + 1]
            pieces.append(self.literal_until(helds, goals, first, end))
        return _joined(pieces)

    def backward(self, formula: Backward, steps: range, fill: bool | None) -> Array:
        first, last = formula.interval.steps if formula.interval else (0, steps.stop)
        pieces = []
        if empty := range(steps.start, min(first, steps.stop)):
            top = self.semantics.top if isinstance(formula, Historically) else -self.semantics.top
            pieces.append(_padded(self.trace(formula, range(0), fill), len(empty), top))
        if rest := steps[len(empty) :]:
            operator = self.since if isinstance(formula, Since) else self.past_window
            pieces.append(operator(formula, rest, fill, first, min(last, steps.stop - 1)))
        return _joined(pieces)

    def past_window(
        self, formula: Backward, steps: range, fill: bool | None, first: int, last: int
    ) -> Array:
        """H or O. Windows grow from step 0, then slide, then shrink as they reach the constants."""
        semantics, [operand] = self.semantics, formula.operands
        combine = semantics.always if isinstance(formula, Historically) else semantics.eventually
        if not semantics.slides:
            self.afford(len(steps), last - first)
        scores = self.trace(operand, range(max(steps.start - last, 0), steps.stop - first), fill)
        length, pieces = scores.shape[-1], []
        if growing := range(steps.start, min(steps.stop, last)):
            ends = np.minimum(np.arange(growing.start, growing.stop) - first, length - 1)
            size = int(ends[-1]) + 1
            pieces.append(combine(scores[..., :size], Prefixes(size))[..., ends])
        if count := len(steps) - len(growing):
            pieces.append(_sliding(combine, scores, last - first + 1, count))
        return _joined(pieces)

    def since(
        self, formula: Backward, steps: range, fill: bool | None, first: int, last: int
    ) -> Array:
        left, right = formula.operands
        if last == 0:
            return self.trace(right, steps, fill)
        self.afford_until(len(steps), last)
        start = max(steps.start - last, 0)
        span = steps.stop - start
        held = self.trace(left, range(start + 1, steps.stop), fill)
        goal = self.trace(right, range(start, steps.stop - first), fill)
        if self.semantics.lattice:  # with time reversed, it is an until
            held, goal = _completed(held, goal, span, first, fill)
            scores = _lattice_until(held[..., ::-1], goal[..., ::-1], first, last, len(steps))
            return scores[..., ::-1]
        pieces, ways, now = [], last - first + 1, steps.start - start
        whole = min(held.shape[-1] + 1, goal.shape[-1] + first)  # no constant is read before it
        rows = max(1, CHUNK // (last * int(np.prod(self.batch)) + 1))
        while now < span:
            oldest, count = max(now - last, 0), 1
            if last <= now < whole:
                count = min(rows, whole - now)
                helds = sliding_window_view(held[..., oldest : now + count - 1], last, axis=-1)
                goals = sliding_window_view(goal[..., oldest : now + count - first], ways, axis=-1)
            else:
                helds, goals = (
                    held[..., None, oldest:now],
                    goal[..., None, oldest : now - first + 1],
                )
            if not fill and now > held.shape[-1]:  # only the goal at this very step needs no false
                pieces.append(goal[..., now : now + 1])
            else:
                reached = now - first + 1 - oldest if fill else goals.shape[-1]
                pieces.append(self.literal_since(helds, goals, reached))
            now += count
        return _joined(pieces)

    def literal_since(self, held: Array, goals: Array, ways: int) -> Array:
        """The *or* over j of and(goal at j, held ever after), with a row for each step."""
        semantics = self.semantics
        if length := held.shape[-1]:
            ever_after = semantics.always(held, Suffixes(length, min(ways, length)))
            goals = _stacked(semantics.conjunction, [goals, ever_after])
        return semantics.eventually(goals, Stack(ways, axis=-1))

    def afford_until(self, steps: int, window: int) -> None:
        if not self.semantics.lattice:
            self.afford(steps, window if self.semantics.slides else window**2)

    def afford(self, steps: int, operands: int) -> None:
        if steps * operands > MAX_UNTIL_WORK:
            raise TooCostlyError(
                f"here an operator costs steps times window, {steps:,} x {operands:,} operands; "
                "give it a shorter interval, or use the traditional semantics without weights"
            )

    def literal_until(self, held: Array, goals: Array, first: int, last: int) -> Array:
        """The *or* over k of and(goal at k, G[0,k-1] held), with a row for each step.

        Where rows stop short, the values that they lack are true, and are left out.
        """
        if length := held.shape[-1]:
            at_once = int(first == 0)  # for k = 0, the goal stands alone
            so_far = self.semantics.always(held, Prefixes(length))
            if length < last:
                so_far = so_far[..., np.minimum(np.arange(last), length - 1)]
            so_far = so_far[..., first + at_once - 1 :]
            later = _stacked(self.semantics.conjunction, [goals[..., at_once:], so_far])
            goals = _joined([goals[..., :at_once], later])
        return self.semantics.eventually(goals, Stack(last - first + 1, axis=-1))


def _sliding(
    combine: Callable[[Array, Group], Array], scores: Array, size: int, count: int
) -> Array:
    """The first `count` windows of `size`, cut short at the end of `scores`."""
    whole = max(scores.shape[-1] - size + 1, 0)
    pieces = [combine(scores, Windows(size))] if whole else []
    if whole < count:
        rest = scores[..., whole:]
        pieces.append(combine(rest, Suffixes(rest.shape[-1], count - whole)))
    return _joined(pieces)


def _stacked(combine: Callable[[Array, Group], Array], traces: list[Array]) -> Array:
    """At each step, the *and* or *or* of those `traces` that reach it."""
    pieces, start = [], 0
    for stop in sorted({trace.shape[-1] for trace in traces} - {0}):
        rest = [trace[..., start:stop] for trace in traces if trace.shape[-1] >= stop]
        pieces.append(combine(np.array(rest), Stack(len(rest))) if len(rest) > 1 else rest[0])
        start = stop
    return _joined(pieces)


def _joined(pieces: list[Array]) -> Array:
    return pieces[0] if len(pieces) == 1 else np.concatenate(pieces, axis=-1)


def _padded(values: Array, length: int, constant: float) -> Array:
    if not (missing := length - values.shape[-1]):
        return values
    kind = np.result_type(values, constant)
    return _joined([values, np.full((*values.shape[:-1], missing), constant, dtype=kind)])


def _completed(
    held: Array, goal: Array, span: int, first: int, fill: bool | None
) -> tuple[Array, Array]:
    """Under min and max, an extreme value does what simplifying a constant away does."""
    kind = np.result_type(held, goal)
    extreme = (np.iinfo(kind).max if kind.kind == "i" else np.inf) * (1 if fill else -1)
    held, goal = held.astype(kind, copy=False), goal.astype(kind, copy=False)
    return _padded(held, span - 1, extreme), _padded(goal, span - first, extreme)


def _lattice_until(held: Array, goal: Array, first: int, last: int, count: int) -> Array:
    """`held U[first,last] goal` at `count` steps, where `goal` starts `first` steps on."""
    scores = _doubling_until(held[..., first:], goal, last - first + 1)[..., :count]
    if first:
        return np.minimum(scores, Windows(first).fold(np.minimum, held[..., : count + first - 1]))
    return scores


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
