"""The end of a signal: what an operator without an interval takes for the steps past it.

Such an operator runs to the last sample, where its operand may read further. Each predicate past
the end takes a constant, the *fill*: true under G, false under F and until, and the opposite below
each negation. Constants are simplified away, so a subformula has a score up to some step, and is
the fill itself from there on. A past operator may keep a score for some steps beyond the signal,
or for ever, since it still reads samples.
"""

import sys
from dataclasses import dataclass, field

from stlopt.spec.formula import (
    Always,
    And,
    Eventually,
    Formula,
    Historically,
    Implies,
    Junction,
    Named,
    Not,
    Once,
    Since,
    Temporal,
    Until,
    Weighted,
    runs_to_end,
)

NEVER = sys.maxsize // 2  # later than any step, whatever windows are taken from it


@dataclass(frozen=True)
class Ending:
    """A signal of so many `samples`, whose `late` variables have one fewer."""

    samples: int
    late: frozenset[str]
    _scored: dict[tuple[Formula, bool], int] = field(default_factory=dict, compare=False)

    def judged(self, formula: Formula) -> int:
        """The number of steps at which `formula` can be judged by itself."""
        return self.samples - formula.horizon(self.late)

    def scored(self, formula: Formula, steps: range, fill: bool | None) -> range:
        """Those of `steps` at which `formula` is not the constant `fill`.

        The fill is None outside every operator without an interval.
        """
        if fill is None or steps.stop <= self.judged(formula):
            return steps
        return range(steps.start, min(steps.stop, self._count(formula, fill)))

    def fills(self, formula: Temporal, steps: range, fill: bool | None) -> list[tuple[range, bool]]:
        """The fill below an operator without an interval, for each stretch of `steps`.

        It is the operator's own where that can be judged. Later the operator is itself a part that
        passes the end, and keeps the `fill` from above. Otherwise the last step would make
        `F G F[0,2] p` true on every signal.
        """
        own = isinstance(formula, Always)
        if fill is None or fill == own:
            return [(steps, own)]
        early = max(self.judged(formula) - steps.start, 0)
        return [each for each in [(steps[:early], own), (steps[early:], fill)] if each[0]]

    def operand_fills(self, formula: Formula, step: int, fill: bool | None) -> list[bool | None]:
        """The fill of each operand, when `formula` is read at `step`."""
        if runs_to_end(formula):
            [(_, fill)] = self.fills(formula, range(step, step + 1), fill)
        if isinstance(formula, Not | Implies):
            return [negated(fill), fill][: len(formula.operands)]
        return [fill] * len(formula.operands)

    def _count(self, formula: Formula, fill: bool) -> int:
        if (key := (formula, fill)) not in self._scored:
            self._scored[key] = max(self._first_constant(formula, fill), self.judged(formula))
        return self._scored[key]

    def _first_constant(self, formula: Formula, fill: bool) -> int:
        """An *and* is true once all its operands are, and false once one is; *or* is the dual."""
        match formula:
            case Named(_, body) | Weighted(body):
                return self._count(body, fill)
            case Not(operand):
                return self._count(operand, not fill)
            case Junction(parts):
                counts = [self._count(part, fill) for part in parts]
                return max(counts) if isinstance(formula, And) == fill else min(counts)
            case Implies(premise, conclusion):
                counts = [self._count(premise, not fill), self._count(conclusion, fill)]
                return min(counts) if fill else max(counts)
            case Always(operand, interval) | Eventually(operand, interval):
                count, neutral = self._count(operand, fill), isinstance(formula, Always) == fill
                if interval:
                    return count - interval.steps[0 if neutral else 1]
                return min(count, self.samples) if neutral or count >= self.samples else 0
            case Until(left, right, interval):
                held, goal = self._count(left, fill), self._count(right, fill)
                if interval is None:
                    if goal >= self.samples:
                        return self.samples
                    return min(held, goal) if fill else goal
                first, last = interval.steps
                if not fill:
                    return min(goal, held + 1) - first if first else goal
                latest_way = max(goal - last, held)
                return latest_way if first else min(latest_way, goal)
            case Historically(operand, interval) | Once(operand, interval):
                first, last = interval.steps if interval else (0, NEVER)
                count = self._count(operand, fill)
                neutral = isinstance(formula, Historically) == fill
                return count + last if neutral and count > 0 else max(count, 0) + first
            case Since(left, right, interval):
                first, last = interval.steps if interval else (0, NEVER)
                held, goal = max(self._count(left, fill), 0), max(self._count(right, fill), 0)
                if fill:
                    return max(goal, held - 1) + first if first else goal
                no_goal = goal + last if goal else 0
                return max(first, min(no_goal, held if first else max(held, goal)))
        return self.judged(formula)


def negated(fill: bool | None) -> bool | None:
    return None if fill is None else not fill
