"""How often a plan fails under its problem's disturbances, and under added Gaussian noise.

The second is the study of Mehdipour et al., Section V-C.
"""

import contextlib
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass

import numpy as np

from stlopt.control.closed_loop import Run
from stlopt.control.noise import batches, check_noise, disturbed, noise_shape, own_generator
from stlopt.errors import OptionError
from stlopt.model.plans.fidelity import true_to_plan
from stlopt.model.plans.replay import Criteria
from stlopt.model.plans.solution import Solution
from stlopt.progress import progress
from stlopt.semantics.signal import Signal
from stlopt.spec.expr import Array
from stlopt.table import Cell, Table
from stlopt.uncertainty.linear.tube import Linearization
from stlopt.uncertainty.plant import Plant
from stlopt.uncertainty.verification import policy_of

SIGMAS = (0.0, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3)
RUNS = 20_000
SHOWN_SIGMAS = 3.0

Z = 1.959964  # a standard normal lies within this of zero 95% of the time


@dataclass(frozen=True)
class Rate:
    """The runs of one plan that fail, at one standard deviation."""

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
    own: bool = False  # whether the problem's own disturbances acted too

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
        sources = ["the problem's disturbances"] * self.own
        sources += [f"Gaussian {self.noise} noise"] * (
            not self.own or any(r.sigma for r in self.rates)
        )
        return Table(f"Failures under {' and '.join(sources)}", header, rows)

    def __repr__(self) -> str:
        return str(self.table())

    def _repr_html_(self) -> str:
        return self.table().html()


def disturb(
    plans: Solution | Mapping[str, Solution],
    sigmas: Iterable[float] | None = None,
    *,
    runs: int = RUNS,
    noise: str = "input",
    seed: int = 0,
) -> Disturbance:
    """Run each plan under its problem's disturbances, and with its policy if it has one.

    Noise of each of the `sigmas` is added to each input or to each next state: by default 0 to 0.3,
    or none if the problem has disturbances. Bounded ones are drawn uniformly.

    All plans and all sigmas share one set of draws. A run fails if the formula or a constraint
    does not hold.
    """
    plans = {plans.method: plans} if isinstance(plans, Solution) else plans
    own = any(plan.problem.system.disturbances for plan in plans.values())
    sigmas = list(dict.fromkeys(SIGMAS[: 1 if own else None] if sigmas is None else sigmas))
    check_noise(sigmas, runs, noise, seed)
    if len({noise_shape(plan.problem, noise) for plan in plans.values()}) != 1:
        raise OptionError("to share their noise, the plans need one system size and one horizon")
    rates = []
    for label, plan in progress(plans.items(), "plans"):
        if not plan.inputs:
            raise OptionError(f"{label} holds no plan to disturb: its status is {plan.status}")
        criteria, failures = Criteria(plan.problem), np.zeros(len(sigmas), dtype=int)
        for index, signal in _noisy_runs(plan, sigmas, runs, noise, seed):
            failures[index] += np.count_nonzero(~criteria.succeeds(signal))
        rates += [Rate(label, s, int(n), runs) for s, n in zip(sigmas, failures, strict=True)]
    return Disturbance(noise, rates, own)


def _noisy_runs(
    plan: Solution, sigmas: Sequence[float], runs: int, noise: str, seed: int
) -> Iterator[tuple[int, Signal]]:
    """Batches of runs, each with the number of its sigma."""
    inputs = plan.problem.input_array(plan.inputs)
    problem = true_to_plan(plan.problem, inputs)
    if not problem.system.disturbances:
        for draws in batches(problem, noise, runs, seed):
            for index, sigma in enumerate(sigmas):
                yield index, disturbed(problem, inputs, sigma * draws, noise)
        return
    plant, rng, policy = Plant(problem), own_generator(seed), policy_of(problem, plan)
    for draws in batches(problem, noise, runs, seed):
        own = plant.draw(rng, len(draws))
        for index, sigma in enumerate(sigmas):
            yield index, plant.stated_runs(policy, own, **{f"on_{noise}s": sigma * draws.T})


@dataclass(frozen=True, eq=False)
class Spread:
    """How disturbances spread a plan: random `runs` (runs, steps), and whether each `holds`.

    On a linear system, `tube` has each state's least and greatest value at each step. With Gaussian
    noise those lie at `sigmas` standard deviations, and otherwise `sigmas` is None.
    """

    runs: Signal
    holds: Array
    tube: Mapping[str, tuple[Array, Array]] | None
    sigmas: float | None


def spread(solution: Solution, runs: int = 30, seed: int = 0) -> Spread | None:
    """What figures show of a plan under its problem's disturbances, if there are both."""
    problem = solution.problem
    if not (problem.system.disturbances and solution.states):
        return None
    try:
        policy = policy_of(problem, solution)
    except OptionError:  # it records a closed loop, or a plan whose inputs leave their ranges
        return None
    planned = problem.simulate(policy.inputs.T)
    if not all(np.allclose(planned[n], v, equal_nan=True) for n, v in solution.states.items()):
        return None  # it records a disturbed run, and is no plan
    plant = Plant(problem)
    signal = plant.stated_runs(policy, plant.draw(own_generator(seed), runs))
    tube = None
    with contextlib.suppress(OptionError):  # it is too large
        if linear := Linearization.of_linear(plant):
            widths = linear.tube(plant.lifted(policy).gains).widths(SHOWN_SIGMAS).T
            pairs = zip(solution.states.items(), widths, strict=False)
            tube = {name: (path - width, path + width) for (name, path), width in pairs}
    return Spread(
        signal, Criteria(problem).succeeds(signal), tube, SHOWN_SIGMAS if plant.noisy else None
    )


def failure_rate(runs: Iterable[Run], sigma: float) -> Rate:
    outcomes = [(run.outcome.method, run.outcome.satisfied) for run in runs]
    failures = sum(not satisfied for _, satisfied in outcomes)
    return Rate(f"{outcomes[0][0]} closed loop", sigma, failures, len(outcomes))
