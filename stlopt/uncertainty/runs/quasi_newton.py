"""BFGS in a box, from a given estimate of the curvature.

An early input moves every later state, so a loss on the path is badly conditioned in the inputs.
In the variables z of x = P z, with P' H P = I for the Gauss-Newton matrix H, a third of the
iterations suffice. The box then becomes linear constraints, which SLSQP takes.
Its work is cubic in the variables, so a large problem goes to L-BFGS-B as it is.
"""

import contextlib
import math
from collections.abc import Callable

import numpy as np
from scipy import optimize

from stlopt.planning.budget import Budget
from stlopt.spec.expr import Array

MOST_DENSE = 200  # variables
DAMPING = 1e-3  # of H's mean eigenvalue is added to each, since H may be singular
UNSCALED = 3  # times the iterations, for L-BFGS-B


def minimize(
    loss: Callable[[Array], tuple[float, Array]],
    curvature: Callable[[], Array],
    lower: Array,
    upper: Array,
    iterations: int,
    budget: Budget,
) -> Array:
    """The best point met on the way down from zero. `loss` gives a value and its gradient."""
    best = start = np.zeros(len(lower))
    least = math.inf

    def recorded(point: Array) -> tuple[float, Array]:
        nonlocal best, least
        if budget.over:
            raise TimeoutError
        value, gradient = loss(point := point.clip(lower, upper))
        if value < least:
            best, least = point, value
        return value, gradient

    with contextlib.suppress(TimeoutError):
        if len(start) > MOST_DENSE or (basis := _whitening(curvature())) is None:
            steps, box = UNSCALED * iterations, optimize.Bounds(lower, upper)
            options = {"maxiter": steps, "maxfun": 3 * steps // 2, "maxcor": 30, "ftol": 1e-6}
            optimize.minimize(recorded, start, (), "L-BFGS-B", True, bounds=box, options=options)
            return best

        def whitened(z: Array) -> tuple[float, Array]:
            value, gradient = recorded(basis @ z)
            return value, gradient @ basis

        limited = np.isfinite(lower) | np.isfinite(upper)
        sides = optimize.LinearConstraint(basis[limited], lower[limited], upper[limited])
        optimize.minimize(
            whitened,
            start,
            method="SLSQP",
            jac=True,
            constraints=sides if limited.any() else (),
            options={"maxiter": iterations, "ftol": 1e-5},
        )
    return best


def _whitening(curvature: Array) -> Array | None:
    if not 0 < curvature.trace() < math.inf:
        return None
    values, vectors = np.linalg.eigh(curvature)
    basis: Array = vectors / np.sqrt(values + DAMPING * values.mean())
    return basis
