"""What fresh random runs say about a policy, at 99% confidence."""

import math
from dataclasses import dataclass

import numpy as np

from stlopt.model.plans.policy import Policy
from stlopt.model.plans.replay import Criteria
from stlopt.spec.expr import Array
from stlopt.uncertainty.runs import adversary
from stlopt.uncertainty.runs.plant import Plant, Runs
from stlopt.uncertainty.runs.scoring import Score

CONFIDENCE = 0.99
RUNS = 100_000
KEPT = 32  # runs that a sample keeps whole


@dataclass(frozen=True, eq=False)
class Sample:
    """Each run's `robustness` in rising order, where a run that breaks a constraint has -inf.

    In `successes` of them the formula and the constraints hold. `kept` has a few whole runs.
    """

    robustness: Array
    successes: int
    kept: Runs

    @classmethod
    def of(
        cls,
        plant: Plant,
        policy: Policy,
        rng: np.random.Generator,
        runs: int = RUNS,
        *,
        margin: float = 0.0,
        risk: float = 0.0,
    ) -> "Sample":
        """Bounded disturbances stay at one sequence, the worst that is found for a pilot sample.

        The runs that are kept are the worst, but for a share `risk` / 2 of still worse ones.
        """
        score, criteria = Score(plant, plant.problem.spec), Criteria(plant.problem)
        held = adversary.against_noise(score, policy, rng, risk, margin)[~plant.gaussian]
        values, successes, kept = [], 0, []
        for count in plant.batches(runs):
            draws = plant.draw(rng, count)
            draws[~plant.gaussian] = held
            batch = plant.run(policy, draws)
            rho = score.values(batch)
            kept.append(draws[:, np.argsort(rho)[int(risk / 2 * count) :][:KEPT]])
            holds = rho >= margin if margin or rho.all() else score.holds(batch)
            if criteria.constraints is not None:
                allowed = criteria.holds(batch.signal, criteria.constraints)
                rho, holds = np.where(allowed, rho, -np.inf), holds & allowed
            values.append(rho)
            successes += int(holds.sum())
        whole = plant.run(policy, np.hstack(kept))
        return cls(
            np.sort(np.concatenate(values)),
            successes,
            whole[np.argsort(score.values(whole))[:KEPT]],
        )

    @property
    def probability(self) -> float:
        return self.successes / len(self.robustness)

    @property
    def interval(self) -> tuple[float, float]:
        """Clopper and Pearson's interval for the probability, which never covers too little."""
        from scipy.special import betaincinv

        good, bad, side = (
            self.successes,
            len(self.robustness) - self.successes,
            (1 - CONFIDENCE) / 2,
        )
        lower = float(betaincinv(good, bad + 1, side)) if good else 0.0
        return lower, float(betaincinv(good + 1, bad, 1 - side)) if bad else 1.0

    def least(self, risk: float) -> float:
        """A robustness that is missed with at most this `risk`.

        The r-th lowest of N runs lies above the true quantile only if fewer than r runs fall below
        that quantile, and their number is binomial.
        """
        from scipy.special import bdtr

        runs = len(self.robustness)
        rank = int((bdtr(np.arange(math.ceil(risk * runs)), runs, risk) <= 1 - CONFIDENCE).sum())
        return float(self.robustness[rank - 1]) if rank else -math.inf
