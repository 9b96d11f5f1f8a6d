"""The error about a nominal path: its linear dynamics, and the tube that feedback leaves.

With e = x - nominal state, v = u - nominal input, and the plant's vector of draws d,

    e[0] = D[0] d,    e[k+1] = A[k] e[k] + B[k] v[k] + D[k+1] d,    v[k] = sum of K[k, j] e[j].

So the error of every state and input at every step is a known matrix times d.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stlopt.errors import OptionError
from stlopt.model.plans.policy import Gains, Policy
from stlopt.spec.expr import Array
from stlopt.spec.polynomial import affine
from stlopt.uncertainty.plant import Plant

MOST_ENTRIES = 3 * 10**7  # of one tube, 240 MB. They grow with the square of the horizon.


@dataclass(frozen=True, eq=False)
class Tube:
    """The error of (x[k], u[k]) is `errors[k] @ d`. Step T has no input, so those rows are zero."""

    errors: Array  # (T+1, n+m, p)
    gaussian: Array
    gains: Gains

    @cached_property
    def bounded(self) -> Array:
        return self.errors[..., ~self.gaussian] if self.gaussian.any() else self.errors

    @cached_property
    def noise(self) -> Array:
        return self.errors[..., self.gaussian]

    def widths(self, sigmas: float) -> Array:
        """Each variable's error (T+1, n+m): the largest bounded one, plus so many `sigmas`."""
        return abs(self.bounded).sum(-1) + sigmas * np.linalg.norm(self.noise, axis=-1)


@dataclass(frozen=True, eq=False)
class Linearization:
    """A (T, n, n), B (T, n, m) and D (T+1, n, p). They are `exact` for a linear system."""

    plant: Plant
    a: Array
    b: Array
    d: Array
    exact: bool

    @classmethod
    def of_linear(cls, plant: Plant) -> "Linearization | None":
        """From the coefficients of the equations and starts, if all of those are affine."""
        problem, system = plant.problem, plant.system
        columns = {name: i for i, name in enumerate([*plant.variables, *system.disturbances])}
        slopes = np.zeros((plant.steps + 1, plant.n, len(columns)))
        for row, (name, equation) in enumerate(system.disturbed.items()):
            parts = [(slice(1, None), equation)]
            if not equation.names.isdisjoint(problem.known) and not affine(equation):
                parts = [(slice(k + 1, k + 2), problem.at(equation, k)) for k in range(plant.steps)]
            if name in problem.disturbed_start:
                parts.append((slice(0, 1), problem.disturbed_start[name]))
            for steps, expr in parts:
                if (form := affine(expr)) is None:
                    return None
                for read in form.slopes.keys() & columns.keys():
                    slopes[steps, row, columns[read]] = form.slopes[read]
        slopes[..., plant.n + plant.m :] *= plant.scale
        return cls._of(plant, slopes, exact=True)

    @classmethod
    def along(cls, plant: Plant, policy: Policy) -> "Linearization":
        """From the derivatives on the policy's nominal path."""
        runs, free = plant.nominal(policy), plant.n + plant.m
        slopes = np.zeros((plant.steps + 1, plant.n, free + len(plant.scale)))
        for row, column, values in plant.jacobian(runs):
            slopes[1:, row, column] = values[:, 0]
        slopes[0, :, free:] = plant.start_jacobian(runs.draws)[..., 0]
        return cls._of(plant, slopes, exact=False)

    @classmethod
    def _of(cls, plant: Plant, slopes: Array, *, exact: bool) -> "Linearization":
        n, free = plant.n, plant.n + plant.m
        if (entries := (plant.steps + 1) * free * plant.size) > MOST_ENTRIES:
            raise OptionError(
                f"the tube of {plant.size:,} independent disturbance values over {plant.steps:,} "
                f"steps needs {entries:,} numbers, and the limit is {MOST_ENTRIES:,}; use fewer "
                "steps, or plan with the option nominal"
            )
        d = np.zeros((plant.steps + 1, n, plant.size))
        for k, places in enumerate([plant.places[0], *plant.places]):
            d[k][:, places] = slopes[k, :, free:]
        return cls(plant, slopes[1:, :, :n], slopes[1:, :, n:free], d, exact)

    def tube(self, gains: Gains) -> Tube:
        """The errors under these gains, as long as no input is clipped."""
        plant = self.plant
        law = Policy(plant.system, np.empty(0), np.empty((plant.steps, plant.m)), gains)
        e, v = self.d.copy(), np.zeros((plant.steps + 1, plant.m, plant.size))
        with np.errstate(all="ignore"):
            for k in range(plant.steps):
                v[k] = law.correction(k, e)
                e[k + 1] += self.a[k] @ e[k] + self.b[k] @ v[k]
        return Tube(np.concatenate([e, v], axis=1), plant.gaussian, gains)

    def unavoidable(self) -> Tube:
        """What disturbances do to each state before any input can answer. No tube is narrower."""
        plant = self.plant
        errors = np.zeros((plant.steps + 1, plant.n + plant.m, plant.size))
        coupled = (self.a != 0).any(0)
        driven = (self.b[..., plant.steerable] != 0).any((0, 2))
        answered, effect = np.zeros(plant.n, dtype=bool), self.d
        # A draw that has acted once can be known, and so be answered in advance.
        acted = np.cumsum((self.d != 0).any(1), axis=0)
        fresh = np.where(acted[:, None] <= 1, effect, 0)
        with np.errstate(all="ignore"):
            for delay in range(plant.steps + 1):
                errors[delay:, : plant.n] += fresh * ~answered[:, None]
                if (answered := driven | (coupled @ answered)).all():
                    break
                fresh = self.a[delay:] @ fresh[:-1]
        return Tube(errors, plant.gaussian, {})
