"""The search behind `Probability`: gradient descent on a smoothed failure rate."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import optimize, special

from stlopt.errors import OptionError
from stlopt.milp.backend import MILP
from stlopt.model.method import INTERRUPT, Plan
from stlopt.model.policy import Policy
from stlopt.model.problem import Problem
from stlopt.model.replay import Criteria
from stlopt.planning.budget import Budget
from stlopt.smooth.backend import Smooth
from stlopt.spec.expr import Array
from stlopt.uncertainty import adversary, memory
from stlopt.uncertainty.certificate import Requirements, path_of
from stlopt.uncertainty.lqr import first_tube
from stlopt.uncertainty.plant import Plant, Runs
from stlopt.uncertainty.probability import Probability
from stlopt.uncertainty.sampling import CONFIDENCE, Sample
from stlopt.uncertainty.scoring import Score
from stlopt.uncertainty.search import Outcome
from stlopt.uncertainty.tightening import Planner
from stlopt.uncertainty.tube import Linearization

# Each stage: draws, tau as a share of the robustness's standard deviation, iterations, and how many
# of the best policies go on to it.
STAGES = ((256, 0.5, 60, 3), (1024, 0.3, 60, 2), (4096, 0.25, 80, 1))
START_GAP = 0.2  # a start needs no proof that it is optimal
JUDGING = 8192  # draws that rank the policies after a stage
RARE = 1e-12  # a smoothed failure rate that leaves nothing to gain
NEGLIGIBLE = 1e-4  # a run with less than this share of the largest weight adds no gradient
INSIDE = 1e-3  # of a state's unit: the nominal path is drawn this far into its range
STIFFNESS = 300.0  # of the penalty on leaving a range, per unit squared


class Likelihood:
    def __init__(
        self, problem: Problem, plant: Plant, method: Probability, planner: Planner
    ) -> None:
        self.problem, self.plant, self.method, self.planner = problem, plant, method, planner
        self.budget, self.rng = Budget(method.time_limit), np.random.default_rng(method.seed)
        self.scores = [Score(plant, each) for each in plant.problem.formulas]
        self.feedback = method.feedback and bool(plant.steerable.any())

    def outcome(self, start: Array | None) -> Outcome:
        policies = list(self._starts(start))
        if not policies:
            note = "No method found a plan of the nominal problem to start from."
            return Outcome(Plan(inputs=None, stopped=self.budget.stopped, notes=[note]))
        with self.budget:
            for count, tau, iterations, kept in STAGES:
                improved = [self._descend(each, count, tau, iterations) for each in policies[:kept]]
                policies, failure = self._ranked([*improved, policies[0]])
                if failure < RARE:
                    break
        method, best = self.method, policies[0]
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
            solver="l-bfgs",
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
            if plans and self.budget.over:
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

    def _draws(self, policy: Policy, count: int) -> Array:
        """Gaussian draws in opposite pairs, and bounded ones that are bad for `policy`."""
        plant = self.plant
        half = plant.draw(self.rng, max(next(plant.batches(count)) // 2, 1))
        draws = np.hstack([half, -half])
        if not plant.gaussian.all():
            worst = adversary.search(self.scores[0], policy, self.rng).draws[~plant.gaussian, :1]
            # Half keep to it, and the rest go to random corners, where the worst may move.
            draws[~plant.gaussian] = np.sign(draws[~plant.gaussian])
            draws[~plant.gaussian, ::2] = worst
        return draws

    def _levels(self, runs: Runs) -> Array:
        """By how much each run meets the margin, and the constraints: a row for each."""
        levels = np.array([score.values(runs) for score in self.scores])
        levels[0] -= self.method.margin
        return levels

    def _ranked(self, policies: list[Policy]) -> tuple[list[Policy], float]:
        """Those whose nominal path satisfies first, then the likeliest; and the first's failure."""
        plant, draws = self.plant, self._draws(policies[0], JUDGING)

        def failure(policy: Policy) -> tuple[bool, float]:
            criteria = Criteria(
                plant.problem.starting(plant.free_start(policy)), margin=self.method.margin
            )
            levels = self._levels(plant.run(policy, draws)).min(axis=0)
            smoothed = special.expit(-levels / (_deviation(levels) / 16)).mean()
            return not criteria.replay(policy.inputs.T).satisfied, float(smoothed)

        ranked = sorted(((failure(each), each) for each in policies), key=lambda pair: pair[0])
        return [each for _, each in ranked], sum(ranked[0][0])

    def _descend(self, policy: Policy, count: int, sharpness: float, iterations: int) -> Policy:
        """One run of L-BFGS, over the inputs and the gains on the present error."""
        plant, n = self.plant, self.plant.n
        if self.budget.over or not plant.steerable.any():
            return policy
        draws = np.hstack([np.zeros((plant.size, 1)), self._draws(policy, count)])  # nominal first
        runs = plant.run(policy, draws)
        levels = self._levels(runs).min(axis=0)
        # Far from success, a tau as large as the shortfall keeps a slope toward it.
        tau = sharpness * max(_deviation(levels), -np.nan_to_num(np.median(levels), neginf=0))
        lower, upper = (
            np.broadcast_to(each.T, policy.inputs.shape) for each in plant.system.input_limits
        )
        lower, upper = (np.where(plant.steerable, each, policy.inputs) for each in (lower, upper))
        units = plant.units[n:]
        spread = np.nan_to_num(runs.states[:-1].std(axis=-1))
        seen = (spread > 1e-9 * plant.units[:n]) & (np.arange(n) < plant.measured) & self.feedback
        # A unit step in a gain moves the input of a typical run by a unit.
        per_gain = (units * plant.steerable)[:, None] * (seen / np.where(seen, spread, 1))[:, None]

        def policy_at(point: Array) -> Policy:
            inputs = point[: policy.inputs.size].reshape(policy.inputs.shape) * units
            if not self.feedback:
                return replace(policy, inputs=inputs)
            changes = point[inputs.size :].reshape(per_gain.shape) * per_gain
            gains = {(k, k): policy.gains.get((k, k), 0) + each for k, each in enumerate(changes)}
            return replace(
                plant.policy(inputs.T, {}, policy.states[0]), gains={**policy.gains, **gains}
            )

        def loss(point: Array) -> tuple[float, Array]:
            if self.budget.over:
                return math.inf, 0 * point
            value, by_input, by_gain = self._loss(policy_at(point), draws, tau)
            parts = [by_input * units, *[by_gain * per_gain][: self.feedback]]
            return value, np.concatenate([each.ravel() for each in parts])

        free = np.full(per_gain.size * self.feedback, np.inf)
        limits = optimize.Bounds(
            np.r_[(lower / units).ravel(), -free], np.r_[(upper / units).ravel(), free]
        )
        point = np.r_[(policy.inputs / units).ravel(), np.zeros_like(free)]
        options = {"maxiter": iterations, "maxfun": 3 * iterations // 2, "maxcor": 30, "ftol": 1e-6}
        found = policy_at(
            optimize.minimize(
                loss, point, jac=True, method="L-BFGS-B", bounds=limits, options=options
            ).x
        )
        return plant.policy(found.inputs.T, found.gains, policy.states[0])

    def _loss(self, policy: Policy, draws: Array, tau: float) -> tuple[float, Array, Array]:
        """The loss, and its derivatives in the inputs (T, m) and in the gains (T, m, n)."""
        plant, n = self.plant, self.plant.n
        runs = plant.run(policy, draws)
        levels = self._levels(runs)
        deciding, shortfalls = levels.argmin(axis=0), np.clip(-levels.min(axis=0) / tau, -1e6, 1e6)
        logs = special.log_expit(shortfalls)
        value = special.logsumexp(logs)
        weights = -np.exp(logs - value) * special.expit(-shortfalls) / tau
        used = abs(weights) > NEGLIGIBLE * abs(weights).max()
        used[0] = True
        runs, deciding, levels = runs[used], deciding[used], levels[:, used]
        levels[0] += self.method.margin
        slopes = np.zeros((plant.steps + 1, n + plant.m, len(deciding)))
        for row, score in enumerate(self.scores):
            slopes += score.slopes(runs, levels[row]) * (weights[used] * (deciding == row))

        units, path = plant.units[:n], runs.states[1:, :, 0]
        lower, upper = (each.T for each in plant.system.state_limits)
        inside = np.minimum(INSIDE * units, (upper - lower) / 4)
        outside = np.nan_to_num(path - path.clip(lower + inside, upper - inside)) / units
        value += STIFFNESS * (outside**2).sum()
        slopes[1:, :n, 0] += 2 * STIFFNESS * outside / units

        by_input = plant.adjoint(policy, runs, slopes)[1]
        total = by_input.sum(axis=-1)
        if not policy.gains:
            return value, total, np.zeros((plant.steps, plant.m, n))
        # The inputs also move the nominal path, from which every run's error is measured.
        pull = np.zeros((plant.steps + 1, n + plant.m, 1))
        for (k, j), gain in policy.gains.items():
            pull[j, :n, 0] -= total[k] @ gain
        through = plant.adjoint(replace(policy, gains={}), plant.nominal(policy), pull)[1][..., 0]
        errors = np.nan_to_num(runs.states[:-1] - policy.states[:-1, :, None])
        return value, total + through, by_input @ errors.swapaxes(1, 2)


def _deviation(levels: Array) -> float:
    finite = levels[np.isfinite(levels)]
    return float(finite.std()) if finite.size and finite.std() > 0 else 1.0
