"""How often a plan fails under Gaussian noise (Mehdipour et al., Section V-C)."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass

import numpy as np

from stlopt.control.closed_loop import Run
from stlopt.control.noise import batches, check_noise, disturbed, noise_shape
from stlopt.errors import OptionError
from stlopt.model.solution import Solution
from stlopt.planning.task import Task
from stlopt.progress import progress
from stlopt.table import Cell, Table

SIGMAS = (0.0, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3)
RUNS = 20_000

Z = 1.959964  # a standard normal lies within this of zero 95% of the time


@dataclass(frozen=True)
class Rate:
    """The runs of one plan in which the formula fails, at one standard deviation."""

    plan: str
    sigma: float
    failures: int
    runs: int

    @property
    def rate(self) -> float:
        return self.failures / self.runs

    @property
    def interval(self) -> tuple[float, float]:
        """Wilson's 95% confidence interval, which holds up near 0 and 1."""
        weight = Z**2 / self.runs
        middle = self.rate + weight / 2
        spread = math.sqrt(weight * self.rate * (1 - self.rate) + weight**2 / 4)
        lower, upper = ((middle + sign * spread) / (1 + weight) for sign in (-1, 1))
        return lower if self.failures else 0.0, upper if self.failures < self.runs else 1.0

    def record(self) -> dict[str, object]:
        return {**asdict(self), "rate": self.rate, "interval": self.interval}


@dataclass(frozen=True)
class Disturbance:
    noise: str
    rates: Sequence[Rate]

    def table(self) -> Table:
        header = ["plan", "sigma", "runs", "failures", "failure %", "95% from", "95% to"]
        rows: list[tuple[Cell, ...]] = [
            (
                r.plan,
                r.sigma,
                r.runs,
                r.failures,
                *(round(100 * v, 2) for v in (r.rate, *r.interval)),
            )
            for r in self.rates
        ]
        return Table(f"Failures under Gaussian {self.noise} noise", header, rows)

    def __repr__(self) -> str:
        return str(self.table())

    def _repr_html_(self) -> str:
        return self.table().html()


def disturb(
    plans: Solution | Mapping[str, Solution],
    sigmas: Iterable[float] = SIGMAS,
    *,
    runs: int = RUNS,
    noise: str = "input",
    seed: int = 0,
) -> Disturbance:
    """Run each plan open loop, with noise added to each input or to each next state.

    All plans and all sigmas share one set of draws. A run fails if the formula does not hold.
    """
    plans = {plans.method: plans} if isinstance(plans, Solution) else plans
    sigmas = list(dict.fromkeys(sigmas))
    check_noise(sigmas, runs, noise, seed)
    if len({noise_shape(plan.problem, noise) for plan in plans.values()}) != 1:
        raise OptionError("to share their noise, the plans need one system size and one horizon")
    rates = []
    for label, plan in progress(plans.items(), "plans"):
        if not plan.inputs:
            raise OptionError(f"{label} holds no plan to disturb: its status is {plan.status}")
        task, inputs = Task(plan.problem), plan.problem.input_array(plan.inputs)
        failures = np.zeros(len(sigmas), dtype=int)
        for draws in batches(plan.problem, noise, runs, seed):
            for index, sigma in enumerate(sigmas):
                signal = disturbed(plan.problem, inputs, sigma * draws, noise)
                failures[index] += len(draws) - np.count_nonzero(task.holds(signal))
        rates += [Rate(label, s, int(n), runs) for s, n in zip(sigmas, failures, strict=True)]
    return Disturbance(noise, rates)


def failure_rate(runs: Iterable[Run], sigma: float) -> Rate:
    outcomes = [(run.outcome.method, run.outcome.satisfied) for run in runs]
    failures = sum(not satisfied for _, satisfied in outcomes)
    return Rate(f"{outcomes[0][0]} closed loop", sigma, failures, len(outcomes))
