"""Gradient descent on a policy, over a fixed set of disturbed runs.

With each run's shortfall s = (margin - rho) / tau, the loss under Gaussian noise is the log of the
sum of sigmoid(s), a smoothed failure rate. With bounded disturbances every run must succeed, so it
is the log of the sum of exp(s), a smoothed worst case.

The failure rate has many local minima: where a region may be visited at several steps, each order
of those tries is one. So several descents start, each on draws of its own, and only the better ones
go on to more draws and a smaller tau (successive halving).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import cycle, islice

import numpy as np
from scipy import special

from stlopt.model.plans.policy import Policy
from stlopt.planning.budget import Budget
from stlopt.spec.expr import Array
from stlopt.spec.formula import Formula
from stlopt.uncertainty.plant import Plant, Runs
from stlopt.uncertainty.requirements import RunRequirements
from stlopt.uncertainty.runs.quasi_newton import minimize
from stlopt.uncertainty.runs.sampling import threats
from stlopt.uncertainty.runs.scoring import Score

# Each stage: the share of the descents that take part, their draws, tau as a share of the
# robustness's standard deviation, their iterations, and the fresh draws that then rank them.
STAGES = (
    (1, 512, 0.4, 12, 8192),
    (1, 2048, 0.2, 15, 8192),
    (1 / 2, 8192, 0.15, 15, 32768),
    (1 / 8, 16384, 0.12, 20, 65536),
)
MOST_DESCENTS = 16
ALL_VARIABLES = 320  # of the descents together, so that a large problem has fewer
MOST_BATCHES = 4  # that rank the policies, so that a large problem has fewer draws
BEHIND = 1.5  # a descent ends once it fails this many times as often as the best
RARE = 1e-12  # a smoothed failure rate that leaves nothing to gain
NEGLIGIBLE = 1e-4  # a run with less than this share of the largest weight adds no gradient
INSIDE = 1e-3  # of a state's unit: the nominal path is drawn this far into its range
STIFFNESS = 300.0  # of the penalty on leaving a range, per unit squared


@dataclass(frozen=True, eq=False)
class PolicyDescent:
    """The first of the `formulas` must reach the margin, and the others zero."""

    asked: RunRequirements
    formulas: Sequence[Formula]
    feedback: bool
    budget: Budget
    rng: np.random.Generator

    @property
    def plant(self) -> Plant:
        return self.asked.plant

    @property
    def margin(self) -> float:
        return self.asked.criteria.margin

    @cached_property
    def scores(self) -> list[Score]:
        return [Score(self.plant, each) for each in self.formulas]

    def likeliest(self, starts: list[Policy], descents: int | None = None) -> Policy:
        """The best that so many `descents` from the `starts` lead to under Gaussian noise."""
        variables = starts[0].inputs.size * (1 + self.plant.measured * self.feedback)
        descents = descents or max(min(ALL_VARIABLES // variables, MOST_DESCENTS), len(starts))
        policies, best = list(islice(cycle(starts), descents)), starts
        for share, count, sharpness, iterations, judging in STAGES:
            policies = [
                self.improve(each, self._draws(each, count), sharpness, iterations)
                for each in policies[: math.ceil(share * descents)]
                if not self.budget.over
            ]
            if len(best) == 1 and not policies:  # the time is up, and there is no choice
                break
            policies, failure = self._ranked([*policies, *best], judging)
            best = policies[:1]
            if failure < RARE or self.budget.over:
                break
        return best[0]

    def _draws(self, policy: Policy, count: int) -> Array:
        """Gaussian draws that are evenly spread, and bounded ones that are bad for `policy`."""
        plant = self.plant
        draws = plant.sobol(self.rng, next(plant.batches(count)))
        if not plant.gaussian.all():
            worst = threats(self.asked, policy, self.rng)
            # Half keep to those, and the rest go to random corners, where the worst may move.
            draws[~plant.gaussian] = np.sign(draws[~plant.gaussian])
            for place, sequence in enumerate(worst):
                draws[~plant.gaussian, 2 * place :: 2 * len(worst)] = sequence[~plant.gaussian]
        return draws

    def _levels(self, runs: Runs) -> Array:
        """By how much each run meets the margin, and the constraints: a row for each."""
        levels = np.array([score.values(runs) for score in self.scores])
        levels[0] -= self.margin
        return levels

    def _ranked(self, policies: list[Policy], count: int) -> tuple[list[Policy], float]:
        """The likeliest first, without those far behind; and the first's failure rate.

        A nominal path that does not satisfy adds 1 to the rate.
        """
        plant = self.plant
        size = 2 ** (next(plant.batches(count)).bit_length() - 1)
        batches = [self._draws(policies[0], size)]
        while len(batches) < min(count // size, MOST_BATCHES) and not self.budget.over:
            batches.append(self._draws(policies[0], size))

        def failure(policy: Policy) -> float:
            problem = plant.stated.starting(plant.free_start(policy))
            nominal = self.asked.criteria.on(problem).replay(policy.inputs.T)
            levels = np.hstack([self._levels(plant.run(policy, each)) for each in batches]).min(0)
            smoothed = special.expit(-levels / (_deviation(levels) / 16)).mean()
            return float(smoothed) + (not nominal.satisfied)

        ranked = sorted(((failure(each), each) for each in policies), key=lambda pair: pair[0])
        least = ranked[0][0]
        return [each for rate, each in ranked if rate <= BEHIND * least], least

    def improve(self, policy: Policy, draws: Array, sharpness: float, iterations: int) -> Policy:
        """One descent, over the inputs and the gains on the present error."""
        plant, n = self.plant, self.plant.n
        if self.budget.over or not plant.steerable.any():
            return policy
        draws = np.hstack([np.zeros((plant.size, 1)), draws])  # nominal first
        runs = plant.run(policy, draws)
        levels = self._levels(runs).min(axis=0)
        # Far from success, a tau as large as the shortfall keeps a slope toward it.
        tau = sharpness * max(_deviation(levels), -np.nan_to_num(np.median(levels), neginf=0))

        # The variables are the changes of the inputs, and then of the gains. A unit step in a gain
        # moves the input of a typical run by a unit.
        units = plant.units[n:] * plant.steerable
        spread = np.nan_to_num(runs.states[:-1].std(axis=-1))
        seen = (spread > 1e-9 * plant.units[:n]) & (np.arange(n) < plant.measured) & self.feedback
        per_gain = units[:, None] * (seen / np.where(seen, spread, 1))[:, None]
        scales = np.r_[np.tile(units, plant.steps), per_gain.ravel()]
        free, split = scales > 0, policy.inputs.size
        lower, upper = (
            np.r_[(limit.T - policy.inputs).ravel(), np.full(per_gain.size, end)][free]
            / scales[free]
            for limit, end in zip(plant.system.input_limits, (-np.inf, np.inf), strict=True)
        )

        def policy_at(point: Array) -> Policy:
            changes = np.zeros_like(scales)
            changes[free] = point * scales[free]
            inputs = policy.inputs + changes[:split].reshape(policy.inputs.shape)
            if not self.feedback:
                return replace(policy, inputs=inputs)
            added = enumerate(changes[split:].reshape(per_gain.shape))
            gains = {(k, k): policy.gains.get((k, k), 0) + each for k, each in added}
            return plant.policy(inputs.T, {**policy.gains, **gains}, policy.states[0])

        def loss(point: Array) -> tuple[float, Array]:
            value, by_input, by_gain = self._loss(policy_at(point), draws, tau)
            return value, (np.r_[by_input.ravel(), by_gain.ravel()] * scales)[free]

        def curvature() -> Array:
            rows = (self._sensitivities(policy, runs, tau) * scales[:, None])[free]
            return rows @ rows.T

        found = policy_at(minimize(loss, curvature, lower, upper, iterations, self.budget))
        return plant.policy(found.inputs.T, found.gains, policy.states[0])

    def _weighed(self, runs: Runs, tau: float) -> tuple[float, Runs, Array, Array]:
        """The loss, the runs that bear on it, its derivative in each one's level, and the
        derivatives (T+1, n+m, runs) of those levels. The first run is always among them."""
        plant, levels = self.plant, self._levels(runs)
        deciding, shortfalls = levels.argmin(axis=0), np.clip(-levels.min(axis=0) / tau, -1e6, 1e6)
        logs = special.log_expit(shortfalls) if plant.noisy else shortfalls
        value = special.logsumexp(logs)
        weights = -np.exp(logs - value) * (special.expit(-shortfalls) if plant.noisy else 1) / tau
        used = abs(weights) > NEGLIGIBLE * abs(weights).max()
        used[0] = True
        runs, deciding, levels = runs[used], deciding[used], levels[:, used]
        levels[0] += self.margin
        slopes = np.zeros((plant.steps + 1, len(plant.variables), len(deciding)))
        for row, score in enumerate(self.scores):
            slopes += score.slopes(runs, levels[row]) * (deciding == row)
        return value, runs, weights[used], slopes

    def _sensitivities(self, policy: Policy, runs: Runs, tau: float) -> Array:
        """J, with a row for each input and gain, so that J J' is the loss's Gauss-Newton matrix."""
        _, runs, weights, slopes = self._weighed(runs, tau)
        slopes *= np.sqrt(-weights / tau)
        # A nominal input moves the whole tube, so feedback does not answer it.
        by_input = self.plant.adjoint(replace(policy, gains={}), runs, slopes)[1]
        answered = self.plant.adjoint(policy, runs, slopes)[1] if policy.gains else by_input
        errors = np.nan_to_num(runs.states[:-1] - policy.states[:-1, :, None])
        by_gain = answered[:, :, None] * errors[:, None]
        return np.vstack([each.reshape(-1, len(weights)) for each in (by_input, by_gain)])

    def _loss(self, policy: Policy, draws: Array, tau: float) -> tuple[float, Array, Array]:
        """The loss, and its derivatives in the inputs (T, m) and in the gains (T, m, n)."""
        plant, n = self.plant, self.plant.n
        value, runs, weights, slopes = self._weighed(plant.run(policy, draws), tau)
        slopes *= weights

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
