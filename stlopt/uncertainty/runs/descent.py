"""Gradient descent on a policy, over a fixed set of disturbed runs.

With each run's shortfall s = (margin - rho) / tau, the loss under Gaussian noise is the log of the
sum of sigmoid(s), a smoothed failure rate. With bounded disturbances every run must succeed, so it
is the log of the sum of exp(s), a smoothed worst case.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, special

from stlopt.model.plans.policy import Policy
from stlopt.model.plans.replay import Criteria
from stlopt.planning.budget import Budget
from stlopt.spec.expr import Array
from stlopt.uncertainty.runs import adversary
from stlopt.uncertainty.runs.plant import Plant, Runs
from stlopt.uncertainty.runs.scoring import Score

# Each stage: draws, tau as a share of the robustness's standard deviation, iterations, and how many
# of the best policies go on to it.
STAGES = ((256, 0.5, 60, 3), (1024, 0.3, 60, 2), (4096, 0.25, 80, 1))
JUDGING = 8192  # draws that rank the policies after a stage
RARE = 1e-12  # a smoothed failure rate that leaves nothing to gain
NEGLIGIBLE = 1e-4  # a run with less than this share of the largest weight adds no gradient
INSIDE = 1e-3  # of a state's unit: the nominal path is drawn this far into its range
STIFFNESS = 300.0  # of the penalty on leaving a range, per unit squared


@dataclass(frozen=True, eq=False)
class Descent:
    """The first of the `scores` must reach the `margin`, and the others zero."""

    plant: Plant
    scores: Sequence[Score]
    margin: float
    feedback: bool
    budget: Budget
    rng: np.random.Generator

    def likeliest(self, policies: list[Policy]) -> Policy:
        """The best that these starts lead to under Gaussian noise."""
        for count, sharpness, iterations, kept in STAGES:
            improved = [
                self.improve(each, self._draws(each, count), sharpness, iterations)
                for each in policies[:kept]
            ]
            policies, failure = self._ranked([*improved, policies[0]])
            if failure < RARE or self.budget.over:
                break
        return policies[0]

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
        levels[0] -= self.margin
        return levels

    def _ranked(self, policies: list[Policy]) -> tuple[list[Policy], float]:
        """Those whose nominal path satisfies first, then the likeliest; and the first's failure."""
        plant, draws = self.plant, self._draws(policies[0], JUDGING)

        def failure(policy: Policy) -> tuple[bool, float]:
            criteria = Criteria(
                plant.problem.starting(plant.free_start(policy)), margin=self.margin
            )
            levels = self._levels(plant.run(policy, draws)).min(axis=0)
            smoothed = special.expit(-levels / (_deviation(levels) / 16)).mean()
            return not criteria.replay(policy.inputs.T).satisfied, float(smoothed)

        ranked = sorted(((failure(each), each) for each in policies), key=lambda pair: pair[0])
        return [each for _, each in ranked], sum(ranked[0][0])

    def improve(self, policy: Policy, draws: Array, sharpness: float, iterations: int) -> Policy:
        """One run of L-BFGS, over the inputs and the gains on the present error."""
        plant, n = self.plant, self.plant.n
        if self.budget.over or not plant.steerable.any():
            return policy
        draws = np.hstack([np.zeros((plant.size, 1)), draws])  # nominal first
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
        best = optimize.minimize(loss, point, (), "L-BFGS-B", True, bounds=limits, options=options)
        found = policy_at(best.x)
        return plant.policy(found.inputs.T, found.gains, policy.states[0])

    def _loss(self, policy: Policy, draws: Array, tau: float) -> tuple[float, Array, Array]:
        """The loss, and its derivatives in the inputs (T, m) and in the gains (T, m, n)."""
        plant, n = self.plant, self.plant.n
        runs = plant.run(policy, draws)
        levels = self._levels(runs)
        deciding, shortfalls = levels.argmin(axis=0), np.clip(-levels.min(axis=0) / tau, -1e6, 1e6)
        logs = special.log_expit(shortfalls) if plant.noisy else shortfalls
        value = special.logsumexp(logs)
        weights = -np.exp(logs - value) * (special.expit(-shortfalls) if plant.noisy else 1) / tau
        used = abs(weights) > NEGLIGIBLE * abs(weights).max()
        used[0] = True
        runs, deciding, levels = runs[used], deciding[used], levels[:, used]
        levels[0] += self.margin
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
