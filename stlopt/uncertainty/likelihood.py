"""The search behind `Probability`: its starts, the descent, and the rate in fresh runs."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from stlopt.errors import OptionError
from stlopt.milp.backend import MILP
from stlopt.model.plans.method import INTERRUPT, Plan
from stlopt.model.plans.policy import Policy
from stlopt.model.problem import Problem
from stlopt.planning.budget import Budget
from stlopt.smooth.backend import Smooth
from stlopt.spec.expr import Array
from stlopt.uncertainty import memory
from stlopt.uncertainty.linear.certificate import Requirements, path_of
from stlopt.uncertainty.linear.lqr import first_tube
from stlopt.uncertainty.linear.tube import Linearization
from stlopt.uncertainty.probability import Probability
from stlopt.uncertainty.runs.descent import Descent
from stlopt.uncertainty.runs.plant import Plant
from stlopt.uncertainty.runs.sampling import CONFIDENCE, Sample
from stlopt.uncertainty.runs.scoring import Score
from stlopt.uncertainty.search import Outcome
from stlopt.uncertainty.tightening import Planner

START_GAP = 0.2  # a start needs no proof that it is optimal


class Likelihood:
    def __init__(
        self, problem: Problem, plant: Plant, method: Probability, planner: Planner
    ) -> None:
        self.problem, self.plant, self.method, self.planner = problem, plant, method, planner
        self.budget, self.rng = Budget(method.time_limit), np.random.default_rng(method.seed)
        self.feedback = method.feedback and bool(plant.steerable.any())

    def outcome(self, start: Array | None) -> Outcome:
        policies = list(self._starts(start))
        if not policies:
            note = "No method found a plan of the nominal problem to start from."
            return Outcome(Plan(inputs=None, stopped=self.budget.stopped, notes=[note]))
        method, plant = self.method, self.plant
        scores = [Score(plant, each) for each in plant.problem.formulas]
        with self.budget:
            descent = Descent(plant, scores, method.margin, self.feedback, self.budget, self.rng)
            best = descent.likeliest(policies, method.starts)
        sample = Sample.of(self.plant, best, self.rng, method.runs, margin=method.margin)
        (lower, upper), rate = sample.interval, sample.probability
        notes = [
            f"The guarantee is not proven. The formula holds in {rate:.2%} of {method.runs:,} "
            f"fresh random runs, and the {CONFIDENCE:.0%} interval is {lower:.2%} to {upper:.2%}."
        ]
        notes += ["The cost played no part."] * (self.problem.penalty is not None)
        plan = Plan(
            inputs=best.inputs.T,
            start=self.plant.free_start(best),
            solver="bfgs",
            stopped=self.budget.stopped,
            details={"probability": rate, "interval": [lower, upper], "runs": method.runs},
            notes=notes,
        )
        guarantee = {"robustness": float(method.margin), "probability": lower, "proven": False}
        violations = ["it satisfies in none of the random runs"] * (not sample.successes)
        return Outcome(plan, memory.lowered(self.problem, best), guarantee, violations)

    def _starts(self, start: Array | None) -> Iterator[Policy]:
        """The warm start, and plans of the nominal problem, each with an LQR along it."""
        plant, seed = self.plant, self.method.seed
        nominal = plant.problem.nominal.variant(cost=None, final=None, objective="score")
        plans = [] if start is None else [Plan(inputs=start)]
        for method in (MILP(seed=seed, gap=START_GAP), Smooth(seed=seed)):
            enough = sum(plan.inputs is not None for plan in plans) >= (self.method.starts or 3)
            if enough or (plans and self.budget.over):
                break
            limit = max(self.budget.remaining / 4, 0.01) if self.budget.limited else None
            with contextlib.suppress(OptionError):  # the MILP cannot state every problem
                plans.append(self.planner(nominal, None, replace(method, time_limit=limit)))
                self.budget.interrupted |= plans[-1].stopped == INTERRUPT
        for plan in plans:
            if plan.inputs is not None:
                first = nominal.starting(plan.start).past.states[:, 0]
                policy = plant.policy(nominal.input_array(plan.inputs), {}, first)
                if self.feedback:
                    linear = Linearization.along(plant, policy)
                    tube = first_tube(Requirements(plant, 0.5), linear, path_of(policy))
                    policy = replace(policy, gains=tube.gains)
                yield policy
