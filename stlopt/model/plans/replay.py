"""What is asked of a plan, and the replay that checks it."""

import math
import textwrap
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from stlopt.model.plans import segments
from stlopt.model.problem import Problem
from stlopt.model.units import FAR_APART, Levelled, Units
from stlopt.semantics.definitions import DEFAULT_BETA, Boolean, Semantics, Traditional, by_name
from stlopt.semantics.evaluator import evaluate
from stlopt.semantics.signal import Signal
from stlopt.spec.expr import Array, Const, simplified
from stlopt.spec.formula import Formula, Implies, Not, Predicate, rebuild, requirements
from stlopt.spec.unrolling.pieces import Piece, Whole

# Solvers meet constraints only to about 1e-7, so ranges, `constraints` and the margin are checked
# this loosely, in the problem's natural units. The formula's own verdict has none.
TOLERANCE = 1e-6
LONGEST = 100  # characters of a requirement in a message


def within_gap(objective: float, bound: float, gap: float, unit: float) -> bool:
    """Whether `objective` is within the relative `gap` of `bound`, to the solvers' tolerance."""
    return objective >= bound or bound - objective <= gap * abs(objective) + 2 * TOLERANCE * unit


@dataclass(frozen=True, eq=False)
class Replay:
    """A plan run through the problem's own dynamics. It satisfies if it has no violations."""

    inputs: Array
    signal: Signal
    traditional: float
    objective: float
    excess: float  # how far the plan leaves its ranges and constraints, in natural units
    violations: tuple[str, ...]

    @property
    def satisfied(self) -> bool:
        return not self.violations

    @property
    def rank(self) -> tuple[int, float]:
        """Satisfying plans rank by objective. Below them come the least violating ones."""
        if self.satisfied:
            return 2, self.objective
        return (1, self.traditional) if self.excess <= TOLERANCE else (0, -self.excess)


@dataclass(frozen=True)
class Criteria:
    """Maximize the `score` less the cost, subject to the formulas, the ranges and the `margin`."""

    problem: Problem
    score: str | Semantics = "traditional"
    margin: float = 0.0
    between_steps: bool = False
    beta: float = DEFAULT_BETA

    @classmethod
    def of(cls, problem: Problem, method: object) -> Self:
        """The criteria that a method's options set. It need not have any of them."""
        names = ("score", "margin", "between_steps", "beta")
        given = {name: getattr(method, name) for name in names if hasattr(method, name)}
        # Where nothing is scored, all that matters of the formula is that it reaches the margin.
        given.update({"score": "traditional"} if problem.objective == "cost" else {})
        return cls(problem, **given)

    @cached_property
    def semantics(self) -> Semantics:
        if isinstance(self.score, Semantics):
            return self.score
        return by_name(self.score, self.problem.system.ranges, self.beta)

    @property
    def scored(self) -> bool:
        """Whether the score is part of the objective. If not, it need only reach the margin."""
        return self.problem.objective == "score" or self.problem.cost is None

    @cached_property
    def constraints(self) -> Formula | None:
        """The problem's constraints, with the tolerance written in."""
        stated = self.problem.constraints
        return None if stated is None else loosened(stated, self.problem.units)

    @property
    def least(self) -> float:
        """The least robustness that meets the margin."""
        return self.margin - TOLERANCE * max(self.problem.units.levels[0], self.margin / FAR_APART)

    @cached_property
    def unit(self) -> float:
        """The unit of the objective."""
        units, semantics = self.problem.units, self.semantics
        if semantics.top == math.inf:
            return self.unit_beside(units.levels[0])
        scores = (semantics.predicate(p, np.array([0, units.of(p)])) for p in units.predicates)
        shares = [share for each in scores if (share := float(np.ptp(each)))]
        return self.unit_beside(min(1.0, FAR_APART * min(shares, default=1.0)))

    def unit_beside(self, score: float) -> float:
        """The unit of a score less the cost. It is the score's, unless the cost dwarfs that."""
        penalty = self.problem.penalty
        if penalty is not None and not self.scored:
            return self.problem.units.of(penalty)
        return score if penalty is None else max(score, self.problem.units.of(penalty) / FAR_APART)

    def simulate(self, inputs: Array) -> Signal:
        return self.problem.simulate(inputs)

    def value(self, signal: Signal, semantics: Semantics, formula: Formula | None = None) -> Array:
        """The score at step 0, or -inf where the plan makes a predicate undefined."""
        formula = self.problem.spec if formula is None else formula
        scores = evaluate(formula, signal, semantics, range(1), lenient=True)[..., 0]
        return np.where(np.isnan(scores), -np.inf, scores)

    def holds(self, signal: Signal, formula: Formula | None = None) -> Array:
        """The formula's verdict. It is false where the plan makes a predicate undefined."""
        score = self.value(signal, Traditional(), formula)
        if (score == 0).any():
            return (score >= 0) & (self.value(signal, Boolean(), formula) > 0)
        return score > 0

    def objective(self, signal: Signal, traditional: float | None = None) -> Array:
        """The score less the cost. The `traditional` robustness may be given, if it is known."""
        known = (traditional if self.score == "traditional" else None) if self.scored else 0.0
        score = self.value(signal, self.semantics) if known is None else known
        problem = self.problem
        cost = problem.weight * problem.spent(signal) if problem.weight else 0.0
        return np.where(np.isfinite(cost), score - cost, -np.inf)

    def excess(self, signal: Signal) -> dict[str, Array]:
        """How far each variable lies outside its range, in its unit, at each step to come."""
        found, system = {}, self.problem.system
        for name, (lower, upper) in {**system.states, **system.inputs}.items():
            values = signal[name][..., self.problem.now + (name not in signal.late) :]
            with np.errstate(invalid="ignore"):
                outside = np.maximum(np.maximum(lower - values, values - upper), 0)
            found[name] = np.where(np.isfinite(values), outside / self.problem.units[name], np.inf)
        return found

    def off_values(self, signal: Signal) -> dict[str, float]:
        """For each discrete input that takes another value: a phrase, and how far off it is."""
        found, now = {}, self.problem.now
        for name, allowed in self.problem.system.discrete.items():
            taken = signal[name][now:]
            if (off := abs(allowed.nearest(taken) - taken.clip(*allowed.span))).any():
                step = int((off > 0).argmax())
                phrase = f"{name} is {taken[step]:g} at step {now + step}, not {allowed}"
                found[phrase] = float(off.max()) / self.problem.units[name]
        return found

    def broken(self, signal: Signal) -> dict[str, float]:
        """For each constraint that does not hold: its text, and its shortfall in natural units."""
        if self.constraints is None or self.holds(signal, self.constraints):
            return {}
        assert self.problem.constraints is not None
        pairs = zip(*map(requirements, (self.problem.constraints, self.constraints)), strict=True)
        return {
            textwrap.shorten(str(stated), LONGEST): -float(
                self.value(signal, Levelled(self.problem.units), stated)
            )
            for stated, loose in pairs
            if not self.holds(signal, loose)
        }

    def replay(self, inputs: Array) -> Replay:
        """Simulate, check and score one plan."""
        problem = self.problem
        clipped = problem.system.rounded(inputs)
        room = TOLERANCE * problem.units.column(problem.system.inputs)
        inputs = np.where(abs(clipped - inputs) <= room, clipped, inputs) + 0.0
        inputs[:, : problem.now] = problem.past.inputs
        signal = self.simulate(inputs)
        traditional = float(self.value(signal, Traditional()))
        violations = []
        if not (traditional > 0 or self.holds(signal)):
            violations.append("the formula does not hold")
        elif traditional < self.least:
            violations.append(f"robustness {traditional:.4g} is below the margin {self.margin:g}")
        excess = self.excess(signal)
        for name, outside in excess.items():
            if outside.max() > TOLERANCE:
                step = signal[name].size - outside.size + int((outside > TOLERANCE).argmax())
                violations.append(f"{name} leaves its range at step {step}")
        faults = {f"the constraint {c} does not hold": by for c, by in self.broken(signal).items()}
        faults |= self.off_values(signal)
        violations += faults
        if self.between_steps:
            violations += [f"the path enters {at}" for at in segments.crossings(problem, signal)]
        objective = float(self.objective(signal, traditional))
        if objective == -math.inf and not violations:
            violations.append("the cost is undefined")
        worst = max([*(float(outside.max()) for outside in excess.values()), *faults.values()])
        return Replay(inputs, signal, traditional, objective, worst, tuple(violations))


def loosened(formula: Formula, units: Units) -> Formula:
    """`formula`, where each comparison that allows equality may miss by the tolerance."""
    return with_room(formula, units, TOLERANCE, None)


def with_room(
    formula: Formula, units: Units, closed: float, strict: float | None, positive: bool = True
) -> Formula:
    """`formula` as hard constraints, with so many units added to each level that may be zero.

    One that may not is left as it is, unless `strict` says what to add to it before it may.
    Both are meant after negations are pushed down.
    """
    match formula:
        case Predicate():
            room = closed if formula.strict != positive else strict
            if room is None:
                return formula
            level = simplified(formula.level + room * units.of(formula) * (1 if positive else -1))
            return Piece(level, ">=" if positive else ">", Const(0), Whole(formula, hard=True))
        case Not(operand):
            return Not(with_room(operand, units, closed, strict, not positive))
        case Implies(premise, conclusion):
            return Implies(
                with_room(premise, units, closed, strict, not positive),
                with_room(conclusion, units, closed, strict, positive),
            )
    return rebuild(formula, lambda operand: with_room(operand, units, closed, strict, positive))
