"""A guarantee without a proof, on a nonlinear system.

The dynamics are linearized along a plan, which gives feedback and a tube. The adversary, or under
Gaussian noise a sample, then tries that policy on the true dynamics. Each run that it finds is kept
as a counterexample: a predicate backs off by the tube, or by as much as it falls in any of those
runs. The method plans again, until nothing is refuted and the guarantee stops rising. If no
tightened problem gives such a plan, gradient descent improves the policy on the runs themselves.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from stlopt.model.plans.method import Plan
from stlopt.model.plans.policy import Policy
from stlopt.model.plans.requirements import signed_robustness
from stlopt.model.plans.tolerance import loosened
from stlopt.spec.expr import Array
from stlopt.spec.formula import Predicate
from stlopt.uncertainty.examination import Evidence, Examination
from stlopt.uncertainty.linear.certificate import path_of, values_of
from stlopt.uncertainty.linear.levels import quantile
from stlopt.uncertainty.linear.lqr import first_tube
from stlopt.uncertainty.linear.tube import Linearization, Tube
from stlopt.uncertainty.runs import adversary
from stlopt.uncertainty.runs.sampling import CONFIDENCE, RUNS, Sample
from stlopt.uncertainty.runs.scoring import Score
from stlopt.uncertainty.searches.base import SHARERS, RobustSearch
from stlopt.uncertainty.searches.candidates import Candidate

ROUNDS = 8
RANDOM = 64  # points of the box, and as many corners, that join the counterexamples in a descent
DESCENT = 0.1, 60  # its tau, as a share of the robustness's standard deviation, and its iterations
SHARES = (0.5, 0.15)  # of the ranges, that the feedback may take: both are tried on each plan
ADDED = 8  # counterexamples in each round, for the formula and for each condition
FAILURES = 200  # runs that may be expected to fail at the risk, in the sample that judges a plan
MOST_RUNS = 2_000_000
PROOF_SECONDS = 10.0  # for the exact adversary on the last policy, where the MILP can state it


class CounterexampleSearch(RobustSearch):
    share = 0.8

    def __init__(self, *given: Any) -> None:
        super().__init__(*given)
        self._rng = np.random.default_rng(self.seed)
        self._score = Score(self.plant, self.plant.problem.spec)
        self._known = np.zeros((self.plant.size, 1))  # the draws of the counterexamples
        self.untried: Plan | None = None  # the method's last plan
        self.tried: list[Candidate] = []  # the best policy for each of its plans

    def descend(self, current: Candidate) -> None:
        """Meet the runs themselves, in which a visit may come at different steps."""
        from stlopt.uncertainty.runs.descent import PolicyDescent

        plant, plan = self.plant, replace(current.plan, solver="bfgs", notes=())
        for _ in range(1 if plant.noisy else ROUNDS):
            if self.budget.over or self.incumbent.satisfies(current):
                return
            formulas = [plant.problem.spec, *self.asked.conditions(current.policy).values()]
            descent = PolicyDescent(self.asked, formulas, self.feedback, self.budget, self._rng)
            if plant.noisy:
                policy = descent.likeliest([current.policy], 1)
            else:
                inside = plant.draw(self._rng, RANDOM)
                draws = np.hstack([self._known, inside, np.sign(inside)])
                policy = descent.improve(current.policy, draws, *DESCENT)
            current = self._tried(plan, policy, current.tube)

    def examined(self, best: Candidate) -> tuple[Evidence, float, str | None]:
        """A fresh sample or search has the last word, so that choosing the best biases nothing."""
        risk = self.asked.risk
        evidence = Examination(
            asked=self.asked,
            policy=self.plant.lowered(best.policy),
            rng=np.random.default_rng([self.seed, 3]),
            runs=min(max(RUNS, math.ceil(FAILURES / risk)), MOST_RUNS),
            proof_seconds=PROOF_SECONDS if self.incumbent.satisfies(best) else 0.0,
            known=self._known,
        ).evidence()
        note = "The guarantee is not proven, since the system is nonlinear. It is "
        if sample := evidence.sample:
            note += f"what {sample.runs:,} fresh random runs show, at {CONFIDENCE:.0%} confidence."
            return evidence, sample.least(risk), note
        bound = evidence.bound
        if evidence.conditions_proven and bound is not None and self.incumbent.enough(bound):
            return evidence, bound, None
        note += "the lowest robustness that the adversary's search found, and a worse disturbance "
        return evidence, evidence.worst, note + "may exist."

    def with_lqr(self, plan: Plan, share: float) -> Candidate:
        policy = self.policy(plan, {})
        linear, path = Linearization.along(self.plant, policy), path_of(policy)
        tube = first_tube(self.asked, linear, path, share) if self.feedback else linear.tube({})
        return self._tried(plan, replace(policy, gains=tube.gains), tube)

    def _tried(self, plan: Plan, policy: Policy, tube: Tube) -> Candidate:
        """What the adversary, or a sample, makes of a policy. Its worst runs are kept."""
        plant, asked, broken = self.plant, self.asked, self.faults(policy)
        if plant.noisy:
            runs = min(math.ceil(FAILURES / asked.risk), MOST_RUNS)
            sample = Sample.of(asked, policy, np.random.default_rng(self.seed), runs, asked.risk)
            worst, rho = plant.run(policy, sample.kept), sample.least(asked.risk)
        else:
            worst = adversary.search(self._score, policy, self._rng, self._known)
            rho = float(signed_robustness(plant.problem.spec, worst.signal).min())
        found = [worst.draws[:, :ADDED]] if not (self.incumbent.enough(rho) and plant.noisy) else []
        # A sample has counted the constraints, and only -inf says that they fail too often.
        refutable = not plant.noisy or rho == -math.inf
        conditions = asked.conditions(policy, tube.widths(2)) if refutable else {}
        for name, condition in conditions.items():
            score = Score(plant, loosened(condition, plant.problem.units))
            tries = worst
            if not plant.noisy:
                tries = adversary.search(score, policy, self._rng, self._known)
            if not score.holds(tries).all():
                broken[name] = float(score.values(tries).min())
                found.append(tries.draws[:, :ADDED])
        self._known = np.hstack([self._known, *found])
        margins = {
            text: float(signed_robustness(part, worst.signal).min())
            for text, part in zip(asked.texts, asked.parts, strict=True)
        }
        nominal = plant.problem.weight * plant.problem.spent(plant.nominal(policy).signal)[0]
        return self.incumbent.offer(
            Candidate(plan, policy, tube, rho, broken, float(nominal), margins)
        )

    def replanned(self, current: Candidate) -> Plan | None:
        plant, policy, path = self.plant, current.policy, path_of(current.policy)
        runs, risk = plant.run(policy, self._known), self.asked.risk / SHARERS
        paths = np.concatenate([runs.states, np.vstack([runs.inputs, 0 * runs.inputs[:1]])], axis=1)

        def backoff(predicate: Predicate) -> Array:
            levels = [values_of(plant, predicate.level, each) for each in np.moveaxis(paths, 2, 0)]
            with np.errstate(all="ignore"):
                fall = np.nan_to_num(values_of(plant, predicate.level, path) - np.min(levels, 0))
            tube = self.asked.level(predicate).backoff(current.tube, path, anywhere=True)
            return np.maximum(fall, tube.at(risk))

        # A policy may clip its inputs here, since the true dynamics judge it. So feedback gets
        # room, but never all of it.
        widths = current.tube.widths(
            float(quantile(self.asked.risk, np.array(0))) if plant.noisy else 0
        )
        halves = np.array([np.ptp(plant.system.ranges[name]) / 2 for name in plant.variables])
        widths[:, : plant.n] = np.fmax(widths, abs(paths - path[..., None]).max(-1))[:, : plant.n]
        widths = np.fmin(widths, max(SHARES) * halves)
        return self.solve(self.tightening(backoff, widths), policy.inputs.T, 0.3)
