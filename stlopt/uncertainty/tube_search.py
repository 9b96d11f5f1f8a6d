"""A proven guarantee on a linear system.

1. An LQR gives a first tube, and the method plans the problem that this tube leaves.
2. The method plans a relaxation, with only the errors that no feedback can prevent. If that gains
   nothing, no better feedback is worth seeking.
3. Otherwise a cone program improves path, feedback and risk for the witness of each plan.
4. The method plans again for the improved tube, in which it may find a better witness.

With a cost, the LQR is seldom worth its price. So steps 2 and 3 then come first, and may suffice.

Whatever proposes a policy, the certificate decides what it guarantees.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from stlopt.milp.backend import MILP
from stlopt.model.plans.method import Method, Plan
from stlopt.model.plans.policy import Gains
from stlopt.model.plans.replay import Criteria
from stlopt.planning.reach import Reach
from stlopt.planning.task import Task
from stlopt.spec.expr import Array
from stlopt.spec.formula import Predicate
from stlopt.spec.unrolling.unroll import Algebra
from stlopt.uncertainty.examination import Evidence, Examination
from stlopt.uncertainty.linear.certificate import Duty, certify, path_of
from stlopt.uncertainty.linear.lqr import first_tube
from stlopt.uncertainty.linear.tube import Linearization, Tube
from stlopt.uncertainty.memory import on_measured
from stlopt.uncertainty.options import Options
from stlopt.uncertainty.requirements import RunRequirements, predicates
from stlopt.uncertainty.search import SHARERS, Candidate, RobustSearch

NEAR = 0.05  # with a cost, the share of rho and cost by which a plan may fall short of the bound
CHECKED_RUNS = 1000  # under Gaussian noise, against which the certificate is checked
PROGRAMS = 12  # the most cone programs that improve one plan


class TubeSearch(RobustSearch):
    share = 0.95

    def __init__(
        self, asked: RunRequirements, linear: Linearization, method: Method, options: Options
    ) -> None:
        super().__init__(asked, method, options)
        self.linear = linear
        self.base: Gains = {}
        self.upper_bound = math.inf  # the objective that unavoidable errors leave, once it is known

    def run(self, start: Array | None) -> None:
        path, risk = self._reference(start), self.asked.risk / SHARERS
        tube = first_tube(self.asked, self.linear, path) if self.feedback else self.linear.tube({})
        self.base, has_cost = tube.gains, self.asked.cost is not None
        if relaxed_first := has_cost and self.feedback and self.maximizing:
            self._improve(self._relaxed(tube, path, start))  # steps 2 and 3
        if self._at_bound or (self.best and self.budget.over):
            return

        first = self._planned(tube, path, risk, (), start, 0.5 if self.maximizing else 0.8)  # 1
        if self.satisfies(first) and not self.maximizing:
            return
        # Under a cost or noise the bound is out of reach, so step 2 only serves to find a witness.
        if not (relaxed_first or (self.satisfies(first) and (has_cost or self.plant.noisy))):
            relaxed = self._relaxed(tube, path, first.policy.inputs.T if first else start)  # 2
            self._improve(None if self._at_bound else relaxed)
        self._improve(None if self._at_bound else first)  # 3
        if self.best is None and not self.budget.over and (plan := self.nominal_plan(start, 0.5)):
            self._improve(self._certified(plan, tube))  # if only to say what does not fit
        if self.best and self.gains(self.best, first) and not (self._at_bound or self.budget.over):
            self._replan(self.best, risk)  # 4

    def _replan(self, best: Candidate, risk: float) -> None:
        """Plan again in the tube of the `best` policy, and improve that plan if it gains."""
        assert best.certificate is not None
        inputs, witness = best.policy.inputs.T, best.certificate.witness
        again = self._planned(best.tube, path_of(best.policy), risk, witness, inputs, 0.7)
        if not self.maximizing and self.satisfies(again):
            self.best = again  # it has the method's own score, which the cone program ignores
        elif self.gains(again, best):
            self._improve(again)

    @property
    def _at_bound(self) -> bool:
        """Whether the best policy, but for what its feedback costs, reaches the `upper_bound`."""
        best, problem = self.best, self.plant.problem
        if not (best and self.maximizing and self.satisfies(best)):
            return False
        rho = best.robustness if self.criteria.scored else 0.0
        cost = problem.weight * float(problem.spent(self.plant.nominal(best.policy).signal)[0])
        return (
            rho - cost + NEAR * (rho + abs(cost)) * bool(cost) >= self.upper_bound - self.tolerance
        )

    def next_method(self) -> Method:
        """The method, less any long branching around balls, whose bound would be dropped anyway."""
        method, problem = self.method, self.plant.problem
        if not isinstance(method, MILP) or method.solver != "auto" or not method.heuristic:
            return method
        curved = any(self.asked.level(each).avoids_ball for each in predicates(*problem.formulas))
        failed = self.solves and not self.satisfies(self.best)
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

    def _reference(self, start: Array | None) -> Array:
        """A path about which to bound levels. It matters only to those that have a rest."""
        plant = self.plant
        levels = map(self.asked.level, predicates(*plant.problem.formulas))
        if any(each.has_rest for each in levels) and (nominal := self.nominal_plan(start, 0.25)):
            return path_of(self.policy(nominal, {}))
        rest = np.r_[plant.problem.past.states[:, 0], np.zeros(plant.m)]
        return np.tile(rest, (plant.steps + 1, 1))

    def _planned(
        self,
        tube: Tube,
        path: Array,
        risk: float,
        witness: Sequence[Duty],
        start: Array | None,
        share: float,
    ) -> Candidate | None:
        """The method's plan in a tube. A leaf gets this `risk`, or its share in the `witness`."""

        def backoff(predicate: Predicate) -> Array:
            risks = np.full(len(path), risk)
            for duty in witness:
                if duty.leaf.predicate == predicate:
                    risks[duty.leaf.step] = duty.risk
            return self.asked.level(predicate).backoff(tube, path, anywhere=True).at(risks)

        widths = tube.widths(0)
        if self.plant.noisy:
            inputs = self.asked.input_ranges
            for column, name in enumerate(self.plant.variables):
                if (limits := inputs.get(f"the range of {name}")) is not None:
                    sides = [backoff(p) for p in predicates(limits)]
                    widths[:, column] = np.min(sides, axis=0)
        plan = self.solve(self.tightening(backoff, widths), start, share)
        return self._certified(plan, tube) if plan else None

    def _relaxed(self, tube: Tube, path: Array, start: Array | None) -> Candidate | None:
        """The method's plan for the unavoidable errors alone, as a candidate in the real `tube`."""
        if self.best and self.budget.over:
            return None
        narrowest = self.linear.unavoidable() if self.feedback else tube

        def backoff(predicate: Predicate) -> Array:
            level = self.asked.level(predicate)
            return level.backoff(narrowest, path, anywhere=True).at(self.asked.risk)

        tightening = self.tightening(backoff, np.zeros_like(path))
        problem = tightening.simpler
        if self.satisfies(self.best):  # often the width of a region settles it, without a solve
            graph = (task := Task(problem)).graph(Algebra.LATTICE)
            self.upper_bound = float(Reach.of(problem).robustness(task, graph)[1][graph.roots[0]])
        if self._at_bound or not (plan := self.solve(tightening, start, 0.5)):
            return None
        assert plan.inputs is not None
        criteria = Criteria(problem.starting(plan.start), margin=self.criteria.margin)
        replay = criteria.replay(problem.input_array(plan.inputs))
        self.upper_bound = replay.objective if replay.satisfied else math.inf
        return self._certified(plan, tube)

    def _certified(self, plan: Plan, tube: Tube) -> Candidate:
        policy = self.policy(plan, tube.gains)
        proof = certify(self.asked, policy, tube)
        broken = {**self.faults(policy), **proof.broken}
        return self.offer(
            Candidate(
                plan, policy, tube, proof.robustness, broken, proof.cost, proof.margins, proof
            )
        )

    def _improve(self, current: Candidate | None) -> None:
        """Solve cone programs, each about the last one's policy, for as long as they gain."""
        if current is None:
            return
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
                criteria.margin, self.base, self.budget, for_cost=not criteria.scored
            )
            if found is None:
                return
            path, gains = found
            # The program meets the dynamics only to its tolerance, so its path is tracked.
            target = replace(
                current.policy,
                states=path[:, : plant.n],
                inputs=path[:-1, plant.n :],
                gains=self.base,
            )
            inputs = plant.run(target, np.zeros((plant.size, 1))).inputs[..., 0].T
            plan = replace(current.plan, inputs=inputs, solver="clarabel", notes=())
            better = self._certified(plan, self.linear.tube(on_measured(self.linear, gains)))
            same = better.certificate and {d.leaf for d in better.certificate.witness} == {
                d.leaf for d in witness
            }
            if not self.gains(better, current) or (same and program.exact):
                return
            current = better
