"""What the searches for a guarantee share: candidates, the tightened solve, and the outcome."""

import dataclasses
import math
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from stlopt.model.plans.method import INTERRUPT, Method, Plan
from stlopt.model.plans.policy import Gains, Policy
from stlopt.model.plans.replay import LONGEST, TOLERANCE, Criteria
from stlopt.model.plans.solution import Solution
from stlopt.model.problem import Problem
from stlopt.planning.budget import Budget
from stlopt.spec.expr import Array
from stlopt.uncertainty import memory
from stlopt.uncertainty.linear.certificate import Certificate, Requirements
from stlopt.uncertainty.linear.tube import Tube
from stlopt.uncertainty.options import Options
from stlopt.uncertainty.runs.plant import Plant
from stlopt.uncertainty.tightening import Planner, Tightening

GAIN = 1e-4  # in units of robustness: a round that gains less is the last
SHARERS = 8  # before any plan shows where the risk is needed, each leaf gets one part in so many
LEAST_TIME = 0.01  # seconds that a method gets, even if none are left
MOST_NAMED = 3
OWN_SCORE = (
    "This method maximizes its own score, and not the guarantee. For a larger one, give a "
    "--margin, or use --method milp or traditional."
)


@dataclass(frozen=True, eq=False)
class Outcome:
    """A `plan` for the nominal path, and what a solution holds beside it."""

    plan: Plan
    policy: Policy | None = None
    guarantee: Mapping[str, Any] | None = None
    violations: Sequence[str] = ()

    def added_to(self, solution: Solution) -> Solution:
        """The replayed `solution` of the plan. It satisfies only if the guarantee does too."""
        solution = replace(solution, policy=self.policy, guarantee=self.guarantee)
        if not self.violations:
            return solution
        violations = (*solution.violations, *self.violations)
        notes = tuple(self.plan.notes)  # without those on the nominal path, which is not at issue
        return replace(
            solution, status="not_found", satisfied=False, violations=violations, notes=notes
        )


@dataclass(frozen=True, eq=False)
class Candidate:
    """A policy and its guaranteed `robustness`, which stands only if nothing is `broken`."""

    plan: Plan
    policy: Policy
    tube: Tube
    robustness: float
    broken: Mapping[str, float]
    cost: float
    margins: Mapping[str, float] = field(default_factory=dict)
    certificate: Certificate | None = None


class Search(ABC):
    """Plans one problem against its disturbances, with a `method` that knows only certain ones."""

    def __init__(
        self, problem: Problem, plant: Plant, method: Method, options: Options, planner: Planner
    ) -> None:
        self.problem, self.plant, self.method, self.planner = problem, plant, method, planner
        self.criteria = Criteria.of(plant.problem, method)
        self.feedback = bool(options.feedback and plant.steerable.any())
        self.asked = Requirements(plant, options.risk, between_steps=self.criteria.between_steps)
        self.budget, self.seed = (
            Budget(getattr(method, "time_limit", None)),
            getattr(method, "seed", 0),
        )
        self.least = self.criteria.least if self.criteria.margin else 0.0
        self.tolerance = GAIN * plant.problem.units.levels[0]
        # Only then is a higher guarantee what the method asks for.
        self.maximizing = self.criteria.score == "traditional" or not self.criteria.scored
        self.best: Candidate | None = None
        self.last = Plan(inputs=None)
        self.conflict: Sequence[str] = ()
        self.solves = 0

    @abstractmethod
    def run(self, start: Array | None) -> None:
        """Offer candidates."""

    @abstractmethod
    def conclude(self, best: Candidate) -> tuple[Candidate, bool, list[str]]:
        """The final word on the `best`: itself, whether its guarantee is proven, and notes."""

    def outcome(self, start: Array | None) -> Outcome:
        try:
            self.run(start)
        except KeyboardInterrupt:
            self.budget.interrupted = True
        if self.best is None:
            plan = Plan(inputs=None, solver=self.last.solver, stopped=self.budget.stopped)
            return Outcome(replace(plan, notes=[self._shortcoming(None)]))
        best, proven, notes = self.conclude(self.best)
        details: dict[str, Any] = {"certain_solves": self.solves}
        problem, guarantee = self.problem, None
        if not best.broken and best.robustness > -math.inf:
            chance = 1 - self.asked.risk if self.plant.noisy else 1.0
            guarantee = {
                "robustness": best.robustness + 0.0,
                "probability": chance,
                "proven": proven,
            }
        if best.certificate and guarantee and problem.penalty is not None and not self.plant.noisy:
            details["worst_cost"] = best.cost / problem.weight
        violations = []
        if not self.satisfies(best):
            violations = ["no guarantee against the disturbances was found"]
            notes = [self._shortcoming(best), *(notes if guarantee else ())]
        elif not self.maximizing:
            notes = [OWN_SCORE, *notes]
        plan = replace(
            best.plan,
            inputs=best.policy.inputs.T,
            start=self.plant.free_start(best.policy),
            bound=None,  # that of a tightened problem says nothing of this one
            infeasible=False,
            stopped=self.budget.stopped or best.plan.stopped,
            seconds={},
            details=details,
            notes=[*(() if violations or best.plan.infeasible else best.plan.notes), *notes],
        )
        return Outcome(plan, memory.lowered(problem, best.policy), guarantee, violations)

    def satisfies(self, candidate: Candidate | None) -> bool:
        return bool(candidate and not candidate.broken and candidate.robustness >= self.least)

    def rank(self, candidate: Candidate | None) -> tuple[int, float]:
        """Satisfying candidates rank by guarantee less cost, and the others by their shortfall."""
        if candidate is None:
            return -1, 0.0
        if self.satisfies(candidate):
            return 2, (candidate.robustness if self.criteria.scored else 0) - candidate.cost
        return (
            (0, min(candidate.broken.values())) if candidate.broken else (1, candidate.robustness)
        )

    def gains(self, new: Candidate | None, old: Candidate | None) -> bool:
        """Whether `new` is better by more than the tolerance."""
        kind, value = self.rank(old)
        return self.rank(new) > (kind, value + self.tolerance)

    def offer(self, candidate: Candidate) -> Candidate:
        if self.rank(candidate) > self.rank(self.best):
            self.best = candidate
        return candidate

    def policy(self, plan: Plan, gains: Gains) -> Policy:
        assert plan.inputs is not None
        problem = self.plant.problem.starting(plan.start)
        return self.plant.policy(problem.input_array(plan.inputs), gains, problem.past.states[:, 0])

    def faults(self, policy: Policy) -> dict[str, float]:
        """The ranges that the nominal path leaves, with minus the distance in natural units."""
        excess = self.criteria.excess(self.plant.nominal(policy).signal)
        return {
            f"the range of {n}": -float(e.max()) for n, e in excess.items() if e.max() > TOLERANCE
        }

    def ranges(self, widths: Array) -> Array:
        """The `widths` by which ranges give way. Under noise, the states' bind the nominal path."""
        return widths * np.r_[np.full(self.plant.n, not self.plant.noisy), np.ones(self.plant.m)]

    def nominal_plan(self, start: Array | None, share: float) -> Plan | None:
        nothing = np.zeros((self.plant.steps + 1, len(self.plant.variables)))
        return self.solve(
            Tightening(self.plant.problem, lambda _: nothing[:, 0], nothing), start, share
        )

    def next_method(self) -> Method:
        return self.method

    def solve(self, tightening: Tightening, start: Array | None, share: float) -> Plan | None:
        """The method's plan for the tightened problem, within a `share` of the time left."""
        if tightening.problem is None:
            return None
        method: Any = self.next_method()
        if self.budget.limited and dataclasses.is_dataclass(method):
            limit = max(share * self.budget.remaining, LEAST_TIME)
            method = replace(method, time_limit=limit)  # type: ignore[type-var]
        plan = self.planner(tightening.problem, start, method)
        if plan.solver == "start" and self.best:  # the method kept the plan that it was given
            plan = replace(plan, solver=self.best.plan.solver)
        self.last, self.solves = plan, self.solves + 1
        self.budget.interrupted |= plan.stopped == INTERRUPT
        self.conflict = [
            tightening.texts.get(text, "") for text in plan.details.get("conflict", ())
        ]
        return None if plan.inputs is None else plan

    def _shortcoming(self, best: Candidate | None) -> str:
        """Which requirements the tube does not fit."""
        margin, parts = self.criteria.margin, []
        if best is not None:
            short = {text: margin - rho for text, rho in best.margins.items() if rho < self.least}
            # A plan that cannot meet one requirement has no cause to meet the others.
            if self.conflict and short.keys() >= set(self.conflict):
                short = {text: short[text] for text in self.conflict}
            short |= {name: -level for name, level in best.broken.items()}
            for text, by in sorted(short.items(), key=lambda item: -item[1])[:MOST_NAMED]:
                amount = f", by {by:.3g}" if 0 < by < math.inf else ""
                parts.append(f"{textwrap.shorten(text, LONGEST)}{amount}")
        else:
            parts = [textwrap.shorten(text, LONGEST) for text in self.conflict if text][:MOST_NAMED]
        found = (
            f"The best tube found does not fit {'; nor '.join(parts)}."
            if parts
            else "No plan was found for the tightened problem."
        )
        hints = ["allow feedback"] * bool(self.plant.steerable.any() and not self.feedback)
        hints += ["allow more --risk", "use --method probability"] * self.plant.noisy
        remedy = f" You can {', or '.join(hints)}." if hints else ""
        return f"{found} That does not prove that no policy exists.{remedy}"
