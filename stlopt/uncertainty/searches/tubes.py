"""The state of the search for a proven guarantee on a linear system, and the moves of its stages.

Whatever proposes a policy, the certificate decides what it guarantees.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from stlopt.milp.backend import MILP
from stlopt.model.plans.method import Method, Plan
from stlopt.model.plans.replay import Criteria
from stlopt.planning.reach import Reach
from stlopt.planning.task import Task
from stlopt.spec.expr import Array
from stlopt.spec.formula import Predicate
from stlopt.spec.unrolling.unroll import Algebra
from stlopt.uncertainty.examination import Evidence, Examination
from stlopt.uncertainty.linear.certificate import ActiveConstraint, certify, path_of
from stlopt.uncertainty.linear.tube import Linearization, Tube
from stlopt.uncertainty.memory import on_measured
from stlopt.uncertainty.requirements import predicates
from stlopt.uncertainty.searches.base import RobustSearch
from stlopt.uncertainty.searches.candidates import Candidate

NEAR = 0.05  # with a cost, the share of rho and cost by which a plan may fall short of the bound
CHECKED_RUNS = 1000  # under Gaussian noise, against which the certificate is checked
PROGRAMS = 12  # the most cone programs that improve one plan


class TubeSearch(RobustSearch):
    share = 0.95

    path: Array  # about which the levels are bounded
    tube: Tube  # the LQR's
    first: Candidate | None = None  # the method's plan in that tube
    upper_bound = math.inf  # the objective that unavoidable errors leave, once it is known

    def __init__(self, linear: Linearization, *given: Any) -> None:
        super().__init__(*given)
        self.linear = linear
        self.waiting: list[Candidate] = []  # for the cone programs, the last one first

    @property
    def cost_first(self) -> bool:
        """With a cost, the LQR is seldom worth its price, so the cone programs come first."""
        return self.asked.cost is not None and self.feedback and self.maximizing

    @property
    def at_bound(self) -> bool:
        """Whether the best policy, but for what its feedback costs, reaches the `upper_bound`."""
        best, problem = self.incumbent.best, self.plant.problem
        if not (best and self.maximizing and self.incumbent.satisfies(best)):
            return False
        rho = best.robustness if self.criteria.scored else 0.0
        cost = problem.weight * float(problem.spent(self.plant.nominal(best.policy).signal)[0])
        allowance = NEAR * (rho + abs(cost)) if cost else 0.0
        return rho - cost + allowance >= self.upper_bound - self.incumbent.tolerance

    def next_method(self) -> Method:
        """The method, less any long branching around balls, whose bound would be dropped anyway."""
        method, problem = self.method, self.plant.problem
        if not isinstance(method, MILP) or method.solver != "auto" or not method.heuristic:
            return method
        curved = any(self.asked.level(each).avoids_ball for each in predicates(*problem.formulas))
        failed = self.solves and not self.incumbent.satisfied
        if not curved or failed or Task(problem).small:
            return method
        return replace(method, skip=(*method.skip, "branch"))

    def examined(self, best: Candidate) -> tuple[Evidence, float, str | None]:
        evidence = Examination(
            asked=self.asked,
            policy=self.plant.lowered(best.policy),
            rng=np.random.default_rng([self.seed, 1]),
            runs=CHECKED_RUNS,
            certificate=best.certificate,
        ).evidence()
        if evidence.bound is not None and evidence.conditions_proven:
            return evidence, evidence.bound, None
        rho = evidence.sample.least(self.asked.risk) if evidence.sample else evidence.worst
        note = "The guarantee is not proven: simulated runs did not bear out the tube's bound."
        return evidence, min(rho, best.robustness), note

    def reference_path(self) -> Array:
        """A path about which to bound levels. It matters only to those that have a rest."""
        plant = self.plant
        levels = map(self.asked.level, predicates(*plant.problem.formulas))
        if any(each.has_rest for each in levels) and (
            nominal := self.nominal_plan(self.start, 0.25)
        ):
            return path_of(self.policy(nominal, {}))
        rest = np.r_[plant.problem.past.states[:, 0], np.zeros(plant.m)]
        return np.tile(rest, (plant.steps + 1, 1))

    def planned_in(
        self,
        tube: Tube,
        path: Array,
        risk: float,
        witness: Sequence[ActiveConstraint],
        start: Array | None,
        share: float,
    ) -> Candidate | None:
        """The method's plan in a tube. A leaf gets this `risk`, or its share in the `witness`."""

        def backoff(predicate: Predicate) -> Array:
            risks = np.full(len(path), risk)
            for active in witness:
                if active.leaf.predicate == predicate:
                    risks[active.leaf.step] = active.risk
            return self.asked.level(predicate).backoff(tube, path, anywhere=True).at(risks)

        widths = tube.widths(0)
        if self.plant.noisy:
            inputs = self.asked.input_ranges
            for column, name in enumerate(self.plant.variables):
                if (limits := inputs.get(f"the range of {name}")) is not None:
                    sides = [backoff(p) for p in predicates(limits)]
                    widths[:, column] = np.min(sides, axis=0)
        plan = self.solve(self.tightening(backoff, widths), start, share)
        return self.certified(plan, tube) if plan else None

    def relaxed(self, start: Array | None) -> Candidate | None:
        """The method's plan for the unavoidable errors alone, as a candidate in the LQR's tube."""
        tube, path = self.tube, self.path
        narrowest = self.linear.unavoidable() if self.feedback else tube

        def backoff(predicate: Predicate) -> Array:
            level = self.asked.level(predicate)
            return level.backoff(narrowest, path, anywhere=True).at(self.asked.risk)

        tightening = self.tightening(backoff, np.zeros_like(path))
        problem = tightening.simpler
        if self.incumbent.satisfied:  # often the width of a region settles it, without a solve
            graph = (task := Task(problem)).graph(Algebra.LATTICE)
            self.upper_bound = float(Reach.of(problem).robustness(task, graph)[1][graph.roots[0]])
        if self.at_bound or not (plan := self.solve(tightening, start, 0.5)):
            return None
        assert plan.inputs is not None
        criteria = Criteria(problem.starting(plan.start), margin=self.criteria.margin)
        replay = criteria.replay(problem.input_array(plan.inputs))
        self.upper_bound = replay.objective if replay.satisfied else math.inf
        return self.certified(plan, tube)

    def certified(self, plan: Plan, tube: Tube) -> Candidate:
        policy = self.policy(plan, tube.gains)
        proof = certify(self.asked, policy, tube)
        broken = {**self.faults(policy), **proof.broken}
        return self.incumbent.offer(
            Candidate(
                plan, policy, tube, proof.robustness, broken, proof.cost, proof.margins, proof
            )
        )

    def improve(self, current: Candidate) -> None:
        """Solve cone programs, each about the last one's policy, for as long as they gain."""
        from stlopt.uncertainty.linear.responses import Responses
        from stlopt.uncertainty.linear.synthesis import Synthesis

        plant, criteria = self.plant, self.criteria
        for _ in range(PROGRAMS):
            assert current.certificate
            witness = current.certificate.witness
            if self.budget.over or not (witness and np.isfinite(current.policy.states).all()):
                return
            responses = Responses(self.linear) if self.feedback else None
            program = Synthesis(
                self.asked, self.linear, current.policy, current.tube, witness, responses
            )
            found = program.solve(
                criteria.margin, self.tube.gains, self.budget, for_cost=not criteria.scored
            )
            if found is None:
                return
            path, gains = found
            # The program meets the dynamics only to its tolerance, so its path is tracked.
            target = replace(
                current.policy,
                states=path[:, : plant.n],
                inputs=path[:-1, plant.n :],
                gains=self.tube.gains,
            )
            inputs = plant.run(target, np.zeros((plant.size, 1))).inputs[..., 0].T
            plan = replace(current.plan, inputs=inputs, solver="clarabel", notes=())
            better = self.certified(plan, self.linear.tube(on_measured(self.linear, gains)))
            assert better.certificate
            leaves = {active.leaf for active in better.certificate.witness}
            same_program = program.exact and leaves == {active.leaf for active in witness}
            if same_program or not self.incumbent.gains(better, current):
                return
            current = better
