"""Ready-made systems."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stlopt.errors import ProblemError
from stlopt.model.dynamics import foreign
from stlopt.model.dynamics.system import System
from stlopt.spec.expr import Array, Expr, Var, cos, sin, total, variables
from stlopt.spec.intervals import ANYTHING, Range


class LinearSystem(System):
    """q[k+1] = A q[k] + B u[k] or, if `continuous`, dq/dt = A q + B u.

    `states` and `inputs` give names and ranges in row order. By default they are x0, x1, ...
    and u0, u1, ..., without limits.

    In place of the matrices, `A` may be a state-space system of python-control or SciPy. A
    continuous one needs `dt`. Its own names serve, in any order, and its `outputs` become named
    expressions, by default y0, y1, ...
    """

    def __init__(
        self,
        A: Any,
        B: ArrayLike | None = None,
        *,
        states: Mapping[str, Range] | None = None,
        inputs: Mapping[str, Any] | None = None,
        dt: float | None = None,
        continuous: bool = False,
        outputs: Sequence[str] = (),
    ) -> None:
        observed = model = None
        if B is None:
            model = _state_space(A)
            continuous, dt = foreign.timing(model, dt, continuous)
            A, B, observed = model.A, model.B, np.hstack([model.C, model.D])
        try:
            a, b = np.atleast_2d(np.asarray(A, dtype=float)), np.asarray(B, dtype=float)
        except (TypeError, ValueError) as error:
            raise ProblemError(f"A and B must be matrices of numbers: {error}") from None
        b = b.reshape(-1, 1) if b.ndim < 2 else b
        if b.ndim != 2 or a.shape != (len(b), len(b)):
            raise ProblemError(
                f"A must be n by n and B n by m, but they are {a.shape} and {b.shape}"
            )
        if model is not None:
            states = foreign.in_order(states, foreign.own_names(model, "state", len(b)), "state")
            own = foreign.own_names(model, "input", b.shape[1])
            inputs = foreign.in_order(inputs, own, "input")
        states = states or {f"x{row}": ANYTHING for row in range(len(b))}
        inputs = inputs or {f"u{column}": ANYTHING for column in range(b.shape[1])}
        if (len(states), len(inputs)) != b.shape:
            raise ProblemError(
                f"B is {b.shape}, but {len(states)} states and {len(inputs)} inputs are named"
            )
        names = [*states, *inputs]

        def combined(row: Array) -> Expr:
            return total(
                [_scaled(gain, Var(n)) for gain, n in zip(row, names, strict=True) if gain]
            )

        readings = [] if observed is None else list(map(combined, np.asarray(observed, float)))
        if outputs and len(outputs) != len(readings):
            raise ProblemError(f"there are {len(readings)} outputs, but {len(outputs)} are named")
        let = dict(zip(outputs, readings, strict=False))
        if model is not None:
            # Beside a model's own names, text may use x0, u0 and y0.
            spare: dict[str, Expr] = {f"x{n}": Var(name) for n, name in enumerate(states)}
            spare |= {f"u{n}": Var(name) for n, name in enumerate(inputs)}
            spare = spare if hasattr(model, "state_labels") else {}
            for source in () if outputs else (None, model):
                labels = foreign.own_names(source, "output", len(readings))
                spare |= dict(zip(labels, readings, strict=True))
            let |= {name: each for name, each in spare.items() if name not in (*names, *let)}
        equations = dict(zip(states, map(combined, np.hstack([a, b])), strict=True))
        next, rate = ({}, equations) if continuous else (equations, {})
        super().__init__(states, inputs, next, rate=rate, dt=dt, let=let)


def _state_space(model: Any) -> Any:
    model = model.to_ss() if hasattr(model, "to_ss") and not hasattr(model, "A") else model
    if not all(hasattr(model, name) for name in ("A", "B", "C", "D", "dt")):
        raise ProblemError(
            f"give the matrices A and B, or a state-space system, not one {type(model).__name__}"
        )
    return model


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
