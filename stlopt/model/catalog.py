"""Ready-made systems."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from stlopt.errors import ProblemError
from stlopt.model.system import System
from stlopt.spec.expr import Expr, Var, cos, sin, total, variables
from stlopt.spec.intervals import ANYTHING, Range


class LinearSystem(System):
    """q[k+1] = A q[k] + B u[k].

    `states` and `inputs` give names and ranges in row order. By default they are x0, x1, ...
    and u0, u1, ..., without limits.
    """

    def __init__(
        self,
        A: ArrayLike,
        B: ArrayLike,
        *,
        states: Mapping[str, Range] | None = None,
        inputs: Mapping[str, Range] | None = None,
        dt: float | None = None,
    ) -> None:
        a, b = np.atleast_2d(np.asarray(A, dtype=float)), np.asarray(B, dtype=float)
        b = b.reshape(-1, 1) if b.ndim < 2 else b
        if b.ndim != 2 or a.shape != (len(b), len(b)):
            raise ProblemError(
                f"A must be n by n and B n by m, but they are {a.shape} and {b.shape}"
            )
        states = states or {f"x{row}": ANYTHING for row in range(len(b))}
        inputs = inputs or {f"u{column}": ANYTHING for column in range(b.shape[1])}
        if (len(states), len(inputs)) != b.shape:
            raise ProblemError(
                f"B is {b.shape}, but {len(states)} states and {len(inputs)} inputs are named"
            )
        names = [*states, *inputs]
        equations = {
            state: total(
                [_scaled(gain, Var(n)) for gain, n in zip(row, names, strict=True) if gain]
            )
            for state, row in zip(states, np.hstack([a, b]), strict=True)
        }
        super().__init__(states, inputs, equations, dt=dt)


def single_integrator(
    positions: Mapping[str, Range], *, speed: float, dt: float | None = None
) -> System:
    """For each position `x`, an input `ux` of at most `speed` that moves it."""
    inputs = {f"u{axis}": (-speed, speed) for axis in positions}
    equations = {axis: Var(axis) + _scaled(dt, Var(f"u{axis}")) for axis in positions}
    return System(positions, inputs, equations, dt=dt)


def double_integrator(
    positions: Mapping[str, Range], *, speed: float, acceleration: float, dt: float | None = None
) -> System:
    """For each position `x`, a velocity `vx` and an input `ax`, stepped by Euler's method."""
    velocities = {f"v{axis}": (-speed, speed) for axis in positions}
    inputs = {f"a{axis}": (-acceleration, acceleration) for axis in positions}
    states = {**positions, **velocities}
    rates = zip(states, [*velocities, *inputs], strict=True)
    equations = {state: Var(state) + _scaled(dt, Var(rate)) for state, rate in rates}
    return System(states, inputs, equations, dt=dt)


def unicycle(
    *,
    x: Range,
    y: Range,
    v: Range,
    w: Range,
    theta: Range = (-math.tau, math.tau),
    curvature: bool = False,
    dt: float | None = None,
) -> System:
    """The paper's unicycles: `w` is the turn rate (Problem 1) or the `curvature` (Problem 2)."""
    east, north, heading, speed, turn = variables("x y theta v w")
    equations = {
        "x": east + _scaled(dt, cos(heading) * speed),
        "y": north + _scaled(dt, sin(heading) * speed),
        "theta": heading + _scaled(dt, speed * turn if curvature else turn),
    }
    return System({"x": x, "y": y, "theta": theta}, {"v": v, "w": w}, equations, dt=dt)


def _scaled(gain: float | None, expr: Expr) -> Expr:
    return expr if gain is None or gain == 1 else gain * expr
