"""A proven guarantee on a linear system.

1. An LQR gives a first tube, and the method plans the problem that this tube leaves.
2. The method plans once more, for only the errors that no feedback can prevent. If that gains
   nothing, no better feedback is worth seeking.
3. Otherwise a cone program improves path, feedback and risk for the witness of each plan.
4. The method plans again for the improved tube, in which it may find a better witness.

Whatever proposes a policy, the certificate decides what it guarantees.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from stlopt.model.method import Method, Plan
from stlopt.model.policy import Gains
from stlopt.model.problem import Problem
from stlopt.model.replay import Criteria
from stlopt.planning.reach import Reach
from stlopt.planning.task import Task
from stlopt.spec.expr import Array
from stlopt.spec.formula import Predicate
from stlopt.spec.unroll import Algebra
from stlopt.uncertainty.certificate import Duty, certify, path_of, predicates
from stlopt.uncertainty.lqr import first_tube
from stlopt.uncertainty.memory import on_measured
from stlopt.uncertainty.options import Options
from stlopt.uncertainty.search import SHARERS, Candidate, Search
from stlopt.uncertainty.tightening import Planner, Tightening
from stlopt.uncertainty.tube import Linearization, Tube

PROGRAMS = 12  # the most cone programs that improve one plan


class TubeSearch(Search):
    def __init__(
        self,
        problem: Problem,
        linear: Linearization,
        method: Method,
        options: Options,
        planner: Planner,
    ) -> None:
        super().__init__(problem, linear.plant, method, options, planner)
        self.linear = linear
        self.base: Gains = {}

    def run(self, start: Array | None) -> None:
        plant, share = self.plant, self.asked.risk / SHARERS
        path = self._reference(start)
        tube = first_tube(self.asked, self.linear, path) if self.feedback else self.linear.tube({})
        self.base = tube.gains
        first = self._planned(tube, path, share, (), start, 0.5 if self.maximizing else 0.8)
        if self.satisfies(first) and not self.maximizing:
            return
        seeds, ceiling = [first] if first else [], math.inf
        priced = self.asked.cost is not None or plant.noisy
        if first and self.satisfies(first) and priced:
            self._improve(first)
        elif not self.budget.over:
            ceiling, seed = self._hoped(tube, path, first.policy.inputs.T if first else start)
            for each in [seed, *seeds] if seed else seeds:
                if self.rank(self.best) < (2, ceiling - self.tolerance) or priced:
                    self._improve(each)
        best = self.best
        closed = self.rank(best) >= (2, ceiling - self.tolerance) and not priced
        if best is None or best.certificate is None or self.budget.over:
            return
        if (closed and self.maximizing) or not self.gains(best, first):
            return
        inputs, witness = best.policy.inputs.T, best.certificate.witness
        again = self._planned(best.tube, path_of(best.policy), share, witness, inputs, 0.7)
        if not self.maximizing and self.satisfies(again):
            self.best = again  # it has the method's own score, which the cone program ignores
        elif again and self.gains(again, best):
            self._improve(again)

    def conclude(self, best: Candidate) -> tuple[Candidate, bool, list[str]]:
        return best, True, []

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
        plan = self.solve(
            Tightening(self.plant.problem, backoff, self.ranges(widths)), start, share
        )
        return self._certified(plan, tube) if plan else None

    def _hoped(
        self, tube: Tube, path: Array, start: Array | None
    ) -> tuple[float, Candidate | None]:
        """The objective that unavoidable errors leave, and that plan in the real `tube`."""
        narrowest = self.linear.unavoidable() if self.feedback else tube

        def backoff(predicate: Predicate) -> Array:
            level = self.asked.level(predicate)
            return level.backoff(narrowest, path, anywhere=True).at(self.asked.risk)

        tightening = Tightening(self.plant.problem, backoff, np.zeros_like(path))
        problem = tightening.problem
        assert problem is not None
        if self.satisfies(self.best):  # often the width of a region settles it, without a solve
            graph = (task := Task(problem)).graph(Algebra.LATTICE)
            ceiling = float(Reach.of(problem).robustness(task, graph)[1][graph.roots[0]])
            if self.rank(self.best) >= (2, ceiling - self.tolerance):
                return ceiling, None
        if not (plan := self.solve(tightening, start, 0.5)):
            return math.inf, None
        assert plan.inputs is not None
        replay = Criteria(problem.starting(plan.start)).replay(problem.input_array(plan.inputs))
        return replay.objective if replay.satisfied else math.inf, self._certified(plan, tube)

    def _certified(self, plan: Plan, tube: Tube) -> Candidate:
        policy = self.policy(plan, tube.gains)
        proof = certify(self.asked, policy, tube)
        broken = {**self.faults(policy), **proof.broken}
        return self.offer(
            Candidate(
                plan, policy, tube, proof.robustness, broken, proof.cost, proof.margins, proof
            )
        )

    def _improve(self, current: Candidate) -> None:
        """Solve cone programs, each about the last one's policy, for as long as they gain."""
        from stlopt.uncertainty.responses import Responses
        from stlopt.uncertainty.synthesis import Synthesis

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
                criteria.margin, self.base, self.budget.remaining, for_cost=not criteria.scored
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
            plan = replace(current.plan, inputs=inputs, solver="clarabel")
            better = self._certified(plan, self.linear.tube(on_measured(self.linear, gains)))
            same = better.certificate and {d.leaf for d in better.certificate.witness} == {
                d.leaf for d in witness
            }
            if not self.gains(better, current) or (same and program.exact):
                return
            current = better
