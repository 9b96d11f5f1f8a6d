"""The search behind `Probability`: its starts, the descent, and the rate in fresh runs."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from stlopt.deadline import OutOfTime, deadline
from stlopt.errors import OptionError
from stlopt.milp.backend import MILP
from stlopt.model.plans.judge import Planned, PolicyVerdict
from stlopt.model.plans.method import Plan
from stlopt.model.plans.policy import Policy
from stlopt.planning.budget import Budget
from stlopt.planning.certain import plan_certain
from stlopt.planning.watching import current_watcher, watching
from stlopt.smooth.backend import Smooth
from stlopt.spec.expr import Array
from stlopt.uncertainty.examination import Examination
from stlopt.uncertainty.linear.certificate import path_of
from stlopt.uncertainty.linear.lqr import first_tube
from stlopt.uncertainty.linear.tube import Linearization
from stlopt.uncertainty.probability import Probability
from stlopt.uncertainty.requirements import RunRequirements
from stlopt.uncertainty.runs.descent import PolicyDescent
from stlopt.uncertainty.runs.sampling import CONFIDENCE

START_GAP = 0.2  # a start needs no proof that it is optimal
SHARE = 0.8  # of a time limit. The rest is for the final sample


class Likelihood:
    def __init__(self, asked: RunRequirements, method: Probability) -> None:
        self.asked, self.plant, self.method = asked, asked.plant, method
        self.rng = np.random.default_rng(method.seed)
        self.feedback = method.feedback and bool(self.plant.steerable.any())

    def planned(self, budget: Budget, start: Array | None) -> Planned:
        method, plant = self.method, self.plant
        with Budget(SHARE * budget.remaining, budget.cancelled) as search:
            policies = list(self._starts(start, search))
            if not policies:
                note = "No method found a plan of the nominal problem to start from."
                plan = Plan(inputs=None, stopped=search.stopped, notes=[note])
                return Planned(plant.stated, plan, PolicyVerdict())
            with deadline(search.overdue, raising=False):
                descent = PolicyDescent(
                    self.asked, plant.problem.formulas, self.feedback, search, self.rng
                )
                best = descent.likeliest(policies, method.starts)
            stopped = search.stopped
        policy = plant.lowered(best)
        with deadline(budget.overdue, raising=False):
            examination = Examination(
                asked=self.asked, policy=policy, rng=self.rng, runs=method.runs
            )
            evidence = examination.evidence()
        sample = evidence.sample
        assert sample
        (lower, upper), rate = sample.interval, sample.probability
        notes = [
            f"The guarantee is not proven. Every requirement holds in {rate:.2%} of "
            f"{sample.runs:,} fresh random runs, and the {CONFIDENCE:.0%} interval is "
            f"{lower:.2%} to {upper:.2%}."
        ]
        notes += evidence.notes
        if plant.stated.penalty is not None:
            notes.append("The cost played no part.")
        plan = Plan(
            inputs=best.inputs.T,
            start=plant.free_start(best),
            solver="bfgs",
            stopped=stopped or (budget.stopped if sample.runs < method.runs else None),
            details={"probability": rate, "interval": [lower, upper], "runs": sample.runs},
            notes=notes,
        )
        model = evidence.model_for_plans(plant.stated)
        violations = list(evidence.refuted)
        if not sample.successes:
            violations.append("it satisfies in none of the random runs")
        if violations:
            return Planned(model, plan, PolicyVerdict(policy, None, violations))
        guarantee = {"robustness": float(method.margin), "probability": lower, "proven": False}
        return Planned(model, plan, PolicyVerdict(policy, guarantee))

    def _starts(self, start: Array | None, budget: Budget) -> Iterator[Policy]:
        """The warm start, and plans of the nominal problem, each with an LQR along it."""
        plant, seed = self.plant, self.method.seed
        nominal = plant.problem.nominal.variant(cost=None, final=None, objective="score")
        watcher = current_watcher().behind(
            replace(plant.chain, simplest=nominal), self.asked.criteria
        )
        plans = [] if start is None else [Plan(inputs=start)]
        for method in (MILP(seed=seed, gap=START_GAP), Smooth(seed=seed)):
            found = sum(plan.inputs is not None for plan in plans)
            if found >= (self.method.starts or 3) or budget.over:
                break
            limit = max(budget.remaining / (4 if found else 2), 0.01) if budget.limited else None
            # The MILP cannot state every problem.
            with contextlib.suppress(OptionError), watching(watcher):
                plans.append(plan_certain(nominal, None, replace(method, time_limit=limit)))
        for plan in plans:
            if plan.inputs is None:
                continue
            first = nominal.starting(plan.start).past.states[:, 0]
            policy = plant.policy(nominal.input_array(plan.inputs), {}, first)
            if self.feedback:
                with contextlib.suppress(OutOfTime), deadline(budget.overdue):
                    linear = Linearization.along(plant, policy)
                    tube = first_tube(self.asked, linear, path_of(policy))
                    policy = replace(policy, gains=tube.gains)
            yield policy
