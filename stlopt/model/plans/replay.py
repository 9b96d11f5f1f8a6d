"""What is asked of a plan, as one list of requirements, and the replay that checks it."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from stlopt.errors import FormulaError
from stlopt.model.plans import segments
from stlopt.model.plans.requirements import (
    AmongValues,
    ClearBetweenSteps,
    Constraint,
    InRange,
    Requirement,
    Specification,
    StartInRange,
    reported,
    score,
    signed_robustness,
)
from stlopt.model.plans.tolerance import TOLERANCE, objective_unit, relative_gap
from stlopt.model.problem import Problem
from stlopt.model.units import FAR_APART
from stlopt.semantics.definitions import (
    DEFAULT_BETA,
    SCORES,
    Semantics,
    Traditional,
    by_name,
    name_of,
)
from stlopt.semantics.signal import Signal
from stlopt.spec.expr import Array
from stlopt.spec.formula import Formula, requirements


@dataclass(frozen=True, eq=False)
class Replay:
    """A plan run through the problem's own dynamics. It satisfies if it has no violations."""

    problem: Problem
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
    def start(self) -> dict[str, float]:
        """Its values for the problem's free start."""
        return {name: self.problem.start[name] for name in self.problem.free_start}

    @property
    def rank(self) -> tuple[int, float]:
        """Satisfying plans rank by objective. Below them come the least violating ones."""
        if self.satisfied:
            return 2, self.objective
        return (1, self.traditional) if self.excess <= TOLERANCE else (0, -self.excess)

    def gains_on(self, other: "Replay", least: float) -> bool:
        """Whether it ranks higher, and among plans of one kind by more than the share `least`."""
        (kind, value), (other_kind, other_value) = self.rank, other.rank
        if kind != other_kind:
            return kind > other_kind
        return value - other_value > least * abs(other_value)

    @cached_property
    def unit(self) -> float:
        """The unit of the objective near this plan."""
        return objective_unit(self.problem, self.signal, self.objective, self.traditional)

    def within(self, gap: float, of: float) -> bool:
        """Whether it satisfies, with an objective that is at most the relative `gap` below `of`."""
        if not self.satisfied or self.objective < of == math.inf:
            return False
        return relative_gap(self.objective, of, self.unit) <= gap


@dataclass(frozen=True)
class Criteria:
    """Maximize the `score` less the cost, subject to the `requirements`."""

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

    def on(self, problem: Problem) -> Self:
        """The same criteria, for a variant of the problem."""
        return self if problem is self.problem else replace(self, problem=problem)

    @property
    def requirements(self) -> list[Requirement]:
        """All that a plan must meet. Every verdict goes through this list."""
        return [self.specification, *self.conditions]

    @cached_property
    def specification(self) -> Specification:
        return Specification(self.problem, self.margin)

    @cached_property
    def conditions(self) -> list[Requirement]:
        """The requirements that are not scored."""
        problem = self.problem
        listed: list[Requirement] = [*self.ranges]
        if problem.constraints is not None:
            listed += [Constraint(problem, each) for each in requirements(problem.constraints)]
        listed += [AmongValues(problem, name) for name in problem.system.discrete]
        listed += [StartInRange(problem, name) for name in problem.free_start]
        if self.between_steps:
            listed += [ClearBetweenSteps(problem, each) for each in segments.obstacles(problem)]
        return listed

    @cached_property
    def ranges(self) -> list[InRange]:
        system = self.problem.system
        return [InRange(self.problem, name) for name in (*system.states, *system.inputs)]

    @property
    def under_noise(self) -> list[Requirement]:
        """The requirements on each run under Gaussian noise.

        That has no bounds, so the states' ranges bind only the path without it.
        """
        state_ranges = [each for each in self.ranges if each.is_state]
        return [each for each in self.requirements if each not in state_ranges]

    @property
    def of_a_trial(self) -> list[Requirement]:
        """The requirements by which a failure rate is counted: the formula and the constraints.

        A margin is room for the noise to use, and noise that is added to an input is not clipped.
        """
        constraints = [each for each in self.conditions if isinstance(each, Constraint)]
        return [Specification(self.problem), *constraints]

    def succeeds(self, signal: Signal) -> Array:
        """For each disturbed run, whether it meets the requirements `of_a_trial`."""
        return np.logical_and.reduce([each.holds(signal) for each in self.of_a_trial])

    @cached_property
    def semantics(self) -> Semantics:
        if isinstance(self.score, Semantics):
            return self.score
        return by_name(self.score, self.problem.system.ranges, self.beta)

    @property
    def scored(self) -> bool:
        """Whether the score is part of the objective. If not, it need only reach the margin."""
        return self.problem.objective == "score" or self.problem.cost is None

    @property
    def least(self) -> float:
        """The least robustness that meets the margin."""
        return self.specification.least

    @cached_property
    def unit(self) -> float:
        """The unit of the objective over the scene, for a solver that has no plan to go by."""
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
        return score(self.problem.spec if formula is None else formula, signal, semantics)

    def holds(self, signal: Signal, formula: Formula | None = None) -> Array:
        """The formula's verdict. It is false where the plan makes a predicate undefined."""
        return signed_robustness(self.problem.spec if formula is None else formula, signal) >= 0

    def scores(self, signal: Signal, traditional: float | None = None) -> dict[str, float | None]:
        """One run under the paper's three scores and the method's own. None is undefined."""
        kinds = {name: by_name(name, self.problem.system.ranges, self.beta) for name in SCORES}
        own = name_of(self.score)
        if own not in kinds or type(self.semantics) is type(kinds[own]):
            kinds[own] = self.semantics
        scores: dict[str, float | None] = dict.fromkeys(kinds)
        for name, semantics in kinds.items():
            if traditional is not None and type(semantics) is Traditional:
                scores[name] = traditional
                continue
            with suppress(FormulaError):  # AGM is undefined where a predicate has no finite range
                scores[name] = float(self.value(signal, semantics)) + 0.0
        return scores

    def objective(self, signal: Signal, traditional: float | None = None) -> Array:
        """The score less the cost. The `traditional` robustness may be given, if it is known."""
        known = (traditional if self.score == "traditional" else None) if self.scored else 0.0
        score = self.value(signal, self.semantics) if known is None else known
        problem = self.problem
        cost = problem.weight * problem.spent(signal) if problem.weight else 0.0
        return np.where(np.isfinite(cost), score - cost, -np.inf)

    def replay(self, inputs: Array) -> Replay:
        """Simulate, check and score one plan."""
        problem = self.problem
        clipped = problem.system.rounded(inputs)
        room = TOLERANCE * problem.units.column(problem.system.inputs)
        inputs = np.where(abs(clipped - inputs) <= room, clipped, inputs) + 0.0
        inputs[:, : problem.now] = problem.past.inputs
        return self.checked(inputs, self.simulate(inputs))

    def checked(self, inputs: Array, signal: Signal) -> Replay:
        """One run under these `inputs`, taken through each requirement and scored."""
        robustness = float(self.specification.robustness(signal))
        violations = []
        if not self.specification.met_by(robustness):
            violations.append(self.specification.missed_by(robustness))
        broken = [each for each in self.conditions if not each.holds(signal)]
        violations += [each.violation(signal) for each in broken]
        traditional = reported(robustness)
        objective = float(self.objective(signal, traditional))
        if objective == -math.inf and not violations:
            violations.append("the cost is undefined")
        excess = max((each.shortfall(signal) for each in broken), default=0.0)
        return Replay(
            self.problem, inputs, signal, traditional, objective, excess, tuple(violations)
        )
