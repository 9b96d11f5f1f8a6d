"""The disturbed system under a policy: many runs at once, and their derivatives."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from stlopt.model.dynamics.rates import SUBSTEPS
from stlopt.model.plans.policy import Gains, Policy
from stlopt.model.problem import Problem
from stlopt.model.rewrites.base import Chain
from stlopt.model.rewrites.delays import Delays
from stlopt.planning.budget import current_budget
from stlopt.semantics.signal import Signal
from stlopt.spec.expr import NUMPY, Array, Expr, Function, compile_all
from stlopt.spec.formula import Formula

STEP = 1e-7  # of a variable's unit, for a forward difference
BATCH_VALUES = 2**20  # states in one batch of runs
# A time limit cannot cut into a batch. So with a slow simulator it takes this share of the rest.
BATCH_SHARE = 0.05
LEAST_BATCH_SECONDS = 0.02


@dataclass(frozen=True, eq=False)
class Runs:
    """The `draws` (p, runs), and their `states` (T+1, n, runs) and `inputs` (T, m, runs)."""

    problem: Problem
    draws: Array
    states: Array
    inputs: Array

    @cached_property
    def signal(self) -> Signal:
        return self.problem.signal(self.states.T, self.inputs.T)

    def __getitem__(self, runs: Any) -> "Runs":
        return Runs(self.problem, *(a[..., runs] for a in (self.draws, self.states, self.inputs)))


class Plant:
    """A problem's dynamics, driven by a vector of p independent draws.

    A disturbance is middle + scale * draw. A bounded draw lies in [-1, 1], and a `gaussian` one is
    standard normal. A constant disturbance has one draw, and any other has one for each step.

    The derivatives and the tube need a state that holds all that matters of the past. So `problem`
    is the `stated` one with a delay line for each shifted signal, after its `measured` states.
    The judge simulates the stated one, by `stated_runs`.
    """

    def __init__(self, stated: Problem) -> None:
        self.stated, self.measured = stated, len(stated.system.states)
        self.chain = Chain.of(stated, [Delays])
        self._delays = next(
            (each for each in self.chain.rewrites if isinstance(each, Delays)), None
        )
        self.problem = problem = self.chain.simplest
        self.system, self.steps = problem.system, problem.horizon
        declared = list(self.system.disturbances.values())
        self.middle = np.array([each.middle for each in declared])
        self.scale = np.array([d.range[1] - d.middle if d.range else d.sigma for d in declared])
        counts = np.array([1 if each.constant else self.steps for each in declared], dtype=int)
        first = np.cumsum(counts) - counts
        self.places = first + np.minimum(np.arange(self.steps)[:, None], counts - 1)  # (T, q)
        self.gaussian = np.repeat(np.array([bool(d.sigma) for d in declared], dtype=bool), counts)
        self.size, self.noisy = len(self.gaussian), bool(self.gaussian.any())
        self.variables = [*self.system.states, *self.system.inputs]
        self.n, self.m = len(self.system.states), len(self.system.inputs)
        self._advance = compile_all(self.system.disturbed.values(), NUMPY)

    @cached_property
    def units(self) -> Array:
        """The natural unit of each state and input."""
        return np.array([self.problem.units[name] for name in self.variables])

    @cached_property
    def steerable(self) -> Array:
        """Which inputs feedback may move: not those with a set of values, or with one value."""
        discrete, inputs = self.system.discrete, self.system.inputs.items()
        return np.array([lo < hi and name not in discrete for name, (lo, hi) in inputs], dtype=bool)

    def formula(self, stated: Formula) -> Formula:
        """A formula of the stated problem, with its shifts read from the delay lines."""
        return self._delays.formula(stated) if self._delays else stated

    def lifted(self, stated: Policy) -> Policy:
        """A policy of the stated problem, as one of this plant."""
        return self._delays.forward_policy(stated) if self._delays else stated

    def lowered(self, policy: Policy) -> Policy:
        """The inverse of `lifted`."""
        return self._delays.backward_policy(policy) if self._delays else policy

    def draw(self, rng: np.random.Generator, runs: int) -> Array:
        """Random draws (p, runs), the bounded ones uniform. A run's do not depend on later runs."""
        draws = np.ascontiguousarray(rng.standard_normal((runs, self.size)).T)
        if not self.gaussian.all():
            from scipy.special import erf

            draws[~self.gaussian] = erf(draws[~self.gaussian] / 2**0.5)
        return draws

    def sobol(self, rng: np.random.Generator, most: int) -> Array:
        """Standard normal draws from a scrambled Sobol sequence, which covers more evenly than
        chance does. Their number is the largest power of two up to `most`."""
        from scipy.stats import norm, qmc

        if self.size > qmc.Sobol.MAXDIM:
            return rng.standard_normal((self.size, most))
        points = qmc.Sobol(self.size, seed=rng).random_base2(most.bit_length() - 1)
        return np.ascontiguousarray(norm.ppf(points.T + 2.0**-31))  # a point may be 0

    def batches(self, runs: int) -> Iterator[int]:
        """Numbers of runs that add up to `runs`, each small enough to simulate at once."""
        substeps = self.system.substeps if self.system.integrated else 0
        effort = max(substeps // SUBSTEPS, 1)
        size = BATCH_VALUES // (self.steps * len(self.variables) * effort)
        budget = current_budget()
        calls_per_run = self.steps * max(4 * substeps, 1)
        seconds = sum(box.seconds for box in self.system.black_boxes if not box.vectorized)
        if seconds and budget.limited:
            allowed = max(BATCH_SHARE * budget.remaining, LEAST_BATCH_SECONDS)
            size = min(size, int(allowed / (seconds * calls_per_run)))
        size = max(size, 1)
        return (min(size, runs - done) for done in range(0, runs, size))

    def disturbances(self, draws: Array) -> dict[str, Array]:
        """Each disturbance as an array (T, runs)."""
        found = {}
        for column, (name, each) in enumerate(self.system.disturbances.items()):
            values = self.middle[column] + self.scale[column] * draws[self.places[:, column]]
            found[name] = values.clip(*each.range) if each.range else values  # against rounding
        return found

    def start(self, acting: Mapping[str, Array], runs: int) -> Array:
        """The states (n, runs) at step 0."""
        first = self.problem.initial({name: each[:1].T for name, each in acting.items()})
        return np.broadcast_to(first, (runs, self.n)).T

    def policy(self, inputs: Array, gains: Gains, start: Array | None = None) -> Policy:
        """The policy with these `gains` about the nominal path of `inputs` (m, T)."""
        inputs = self.system.rounded(inputs)
        start = self.problem.past.states[:, 0] if start is None else start
        states = self.system.simulate(start, inputs, None, self.problem.known)
        return Policy(self.system, np.ascontiguousarray(states.T), inputs.T.copy(), gains)

    def free_start(self, policy: Policy) -> dict[str, float]:
        """The values that the policy's path gives to the states whose start is free."""
        first = zip(self.system.states, policy.states[0].tolist(), strict=True)
        return {name: value for name, value in first if name in self.problem.free_start}

    def run(self, policy: Policy, draws: Array) -> Runs:
        """The closed loop under `draws`."""
        return Runs(self.problem, draws, *policy.run(self.problem, self.disturbances(draws)))

    def stated_runs(self, stated: Policy, draws: Array, **noise: Array) -> Signal:
        """The same on the problem as it is stated, with any `noise` that `Policy.run` takes."""
        states, inputs = stated.run(self.stated, self.disturbances(draws), **noise)
        return self.stated.signal(states.T, inputs.T)

    def nominal(self, policy: Policy) -> Runs:
        """The policy's own path, as one run."""
        path = policy.states[..., None], policy.inputs[..., None]
        return Runs(self.problem, np.zeros((self.size, 1)), *path)

    def jacobian(self, runs: Runs) -> Iterator[tuple[int, int, Array]]:
        """The entries (row, column, values (T, runs)) of d x[k+1] / d (x[k], u[k], draws)."""
        rows = *runs.states[:-1].swapaxes(0, 1), *runs.inputs.swapaxes(0, 1)
        values = dict(zip(self.variables, rows, strict=True)) | self.disturbances(runs.draws)
        values |= {name: each[:-1, None] for name, each in self.problem.known.items()}
        with np.errstate(all="ignore"):
            base = self._advance(values)
            for column, (name, step, per, readers, advance) in enumerate(self._differences):
                moved = advance(values | {name: values[name] + step}) if readers else ()
                for row, value in zip(readers, moved, strict=True):
                    yield row, column, _finite((value - base[row]) / per)

    def start_jacobian(self, draws: Array) -> Array:
        """d x[0] / d draws, (n, q, runs), for the draws of step 0."""
        acting, runs = self.disturbances(draws), draws.shape[1]
        found = np.zeros((self.n, len(acting), runs))
        for column, name in enumerate(acting if self.problem.disturbed_start else ()):
            moved = self.start(acting | {name: acting[name] + STEP * self.scale[column]}, runs)
            found[:, column] = _finite((moved - self.start(acting, runs)) / STEP)
        return found

    @np.errstate(all="ignore")  # a run may have diverged
    def adjoint(self, policy: Policy, runs: Runs, slopes: Array) -> tuple[Array, Array]:
        """The gradient of each run's score, by the chain rule from the last step back.

        `slopes` (T+1, n+m, runs) are its partial derivatives in the states and inputs. The results
        are its derivatives in the draws (p, runs) and in the inputs before the clip (T, m, runs).
        """
        n, m, entries = self.n, self.m, list(self.jacobian(runs))
        errors = runs.states - policy.states[..., None]
        by_state, by_input = slopes[:, :n].copy(), np.empty_like(runs.inputs)
        by_draw = np.zeros_like(runs.draws)
        for k in reversed(range(self.steps)):
            pulled = np.zeros((len(self._differences), by_draw.shape[1]))
            for row, column, entry in entries:
                pulled[column] += entry[k] * by_state[k + 1, row]
            by_state[k] += pulled[:n]
            by_input[k] = slopes[k, n:] + pulled[n : n + m]
            by_draw[self.places[k]] += pulled[n + m :]
            if policy.gains:
                wanted = policy.inputs[k, :, None] + policy.correction(k, errors)
                by_input[k] *= abs(wanted - runs.inputs[k]) <= STEP * self.units[n:, None]
                first, block = policy.blocks[k]
                read = by_state[first : k + 1]
                read += (block.T @ by_input[k]).reshape(read.shape)
        if self.problem.disturbed_start:
            by_draw[self.places[0]] += (self.start_jacobian(runs.draws) * by_state[0, :, None]).sum(
                0
            )
        return _finite(by_draw), _finite(by_input)

    def slopes(self, expr: Expr, values: Mapping[str, Array]) -> Iterator[tuple[int, Array]]:
        """The derivative of `expr` at `values` in each state and input that it reads, by place."""
        with np.errstate(all="ignore"):
            base = expr.function(values)
            for place, name in enumerate(self.variables):
                if name in expr.names:
                    step = STEP * self.units[place]
                    moved = expr.function({**values, name: values[name] + step})
                    yield place, _finite((moved - base) / step)

    @cached_property
    def _differences(self) -> Sequence[tuple[str, float, float, list[int], Function]]:
        """For each argument of the dynamics: a step, its divisor, and the equations with it."""
        equations, found = list(self.system.disturbed.values()), []
        steps = STEP * np.r_[self.units, self.scale]
        divisors = STEP * np.r_[self.units, np.ones_like(self.scale)]
        names = [*self.variables, *self.system.disturbances]
        for name, step, divisor in zip(names, steps, divisors, strict=True):
            rows = [row for row, each in enumerate(equations) if name in each.names]
            found.append(
                (name, step, divisor, rows, compile_all([equations[r] for r in rows], NUMPY))
            )
        return found


def _finite(values: Array) -> Array:
    return np.where(np.isfinite(values), values, 0.0)
