"""What fresh random runs say about a policy, at 99% confidence."""

import math
from dataclasses import dataclass

import numpy as np

from stlopt.deadline import overdue
from stlopt.model.plans.policy import Policy
from stlopt.model.plans.tolerance import loosened
from stlopt.spec.expr import Array
from stlopt.uncertainty.requirements import RunRequirements
from stlopt.uncertainty.runs import adversary
from stlopt.uncertainty.runs.scoring import Score

CONFIDENCE = 0.99
IMPOSSIBLE = 1e-9  # a sample that a proof makes this unlikely refutes the proof
RUNS = 100_000
KEPT = 32  # runs whose draws a sample keeps
MOST_ATTACKED = 3  # conditions, for each of which the bounded disturbances seek their worst


@dataclass(frozen=True, eq=False)
class Sample:
    """Each run's `robustness` in rising order, where a run that breaks a condition has -inf.

    In `successes` of them every requirement holds. `kept` has the draws of a few bad runs.
    """

    robustness: Array
    successes: int
    kept: Array

    @classmethod
    def of(
        cls,
        asked: RunRequirements,
        policy: Policy,
        rng: np.random.Generator,
        runs: int = RUNS,
        risk: float = 0.0,
    ) -> "Sample":
        """So many `runs` of the stated problem, or fewer if a deadline passes.

        The same noise meets each of the `threats`, and the worst of their outcomes counts.
        The runs that are kept are the worst, but for a share `risk` / 2 of still worse ones.
        """
        plant, specification = asked.plant, asked.criteria.specification
        stated = plant.lowered(policy)
        sequences = threats(asked, policy, rng, risk)
        scores: list[list[Array]] = [[] for _ in sequences]
        kept_draws, kept_scores = [], []
        for count in plant.batches(runs):
            draws = plant.draw(rng, count)
            for sequence, own in zip(sequences, scores, strict=True):
                draws[~plant.gaussian] = sequence[~plant.gaussian]
                signal = plant.stated_runs(stated, draws)
                rho = specification.robustness(signal)
                for condition in asked.listed[1:]:
                    rho = np.where(condition.holds(signal), rho, -np.inf)
                own.append(rho)
                bad = np.argsort(rho)[int(risk / 2 * count) :][:KEPT]
                kept_draws.append(draws[:, bad])
                kept_scores.append(rho[bad])
            if overdue():
                break
        lowest = np.sort([np.concatenate(own) for own in scores], axis=1).min(axis=0)
        worst = np.argsort(np.concatenate(kept_scores))[:KEPT]
        return cls(lowest, int(specification.met_by(lowest).sum()), np.hstack(kept_draws)[:, worst])

    @property
    def runs(self) -> int:
        return len(self.robustness)

    @property
    def probability(self) -> float:
        return self.successes / self.runs

    @property
    def interval(self) -> tuple[float, float]:
        """Clopper and Pearson's interval for the probability, which never covers too little."""
        from scipy.special import betaincinv

        good, bad = self.successes, self.runs - self.successes
        side = (1 - CONFIDENCE) / 2
        lower = float(betaincinv(good, bad + 1, side)) if good else 0.0
        return lower, float(betaincinv(good + 1, bad, 1 - side)) if bad else 1.0

    def may_be(self, probability: float) -> bool:
        """Whether so few successes can be chance, if the true `probability` is at least this."""
        from scipy.special import bdtr

        return bool(bdtr(self.successes, self.runs, probability) > IMPOSSIBLE)

    def least(self, risk: float) -> float:
        """A robustness that is missed with at most this `risk`.

        The r-th lowest of N runs lies above the true quantile only if fewer than r runs fall below
        that quantile, and their number is binomial.
        """
        from scipy.special import bdtr

        below = np.arange(math.ceil(risk * self.runs))
        rank = int((bdtr(below, self.runs, risk) <= 1 - CONFIDENCE).sum())
        return float(self.robustness[rank - 1]) if rank else -math.inf


def threats(
    asked: RunRequirements, policy: Policy, rng: np.random.Generator, risk: float = 0.0
) -> list[Array]:
    """Draws (p, 1) of the bounded disturbances that do the most harm together with the noise.

    The first is against the formula. The others are against the conditions that are nearest to
    failing in a pilot sample, counted in their own standard deviations.
    """
    plant = asked.plant
    if plant.gaussian.all():
        return [np.zeros((plant.size, 1))]
    formula = Score(plant, plant.problem.spec)
    sequences = [adversary.against_noise(formula, policy, rng, risk, asked.criteria.margin)]
    formulas = [*asked.conditions(policy).values(), *asked.on_inputs(policy).values()]
    conditions = [Score(plant, loosened(each, plant.problem.units)) for each in formulas]
    if len(conditions) > MOST_ATTACKED:
        pilot = plant.run(policy, plant.draw(rng, next(plant.batches(adversary.PILOT))))
        conditions.sort(key=lambda each: _room(each.values(pilot)))
    for condition in conditions[:MOST_ATTACKED]:
        sequences.append(adversary.against_noise(condition, policy, rng, 0, 0))
    return list({each.tobytes(): each for each in sequences}.values())


def _room(levels: Array) -> float:
    """How many standard deviations the mean of `levels` lies above zero."""
    with np.errstate(all="ignore"):
        return float(np.nan_to_num(levels.mean() / levels.std(), nan=levels.min()))
