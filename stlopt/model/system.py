"""Discrete-time dynamics, and their simulation."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stlopt.errors import ProblemError, located, suggest
from stlopt.spec.expr import Array, Expr, as_expr
from stlopt.spec.intervals import Range
from stlopt.spec.parser import parse_expr


@dataclass(frozen=True, init=False, eq=False)
class System:
    """q[k+1] = next(q[k], u[k]), with a range for each state and input.

    Equations are expressions or text. `dt`, the seconds per step, may be used in text.
    Arrays of states or inputs have a row for each name, and time on the last axis.
    """

    states: Mapping[str, Range]
    inputs: Mapping[str, Range]
    next: Mapping[str, Expr]
    dt: float | None

    def __init__(
        self,
        states: Mapping[str, Range],
        inputs: Mapping[str, Range],
        next: Mapping[str, Expr | str | float],
        *,
        dt: float | None = None,
    ) -> None:
        if not states or not inputs:
            raise ProblemError("a system needs at least one state and one input")
        if shared := states.keys() & inputs.keys():
            raise ProblemError(f"{min(shared)!r} is both a state and an input; rename one")
        if dt is not None and not 0 < dt < math.inf:
            raise ProblemError(f"dt must be a positive number of seconds, not {dt}")
        if extra := next.keys() - states.keys():
            hint = suggest(min(extra), states, "States")
            raise ProblemError(f"next: {min(extra)!r} is not a state. {hint}")
        vars(self).update(states=_ranges("states", states), inputs=_ranges("inputs", inputs), dt=dt)
        equations = {}
        for name in states:
            with located(f"states.{name}.next"):
                if name not in next:
                    raise ProblemError("the state has no equation")
                equations[name] = self.expression(next[name])
        vars(self).update(next=equations)

    @cached_property
    def ranges(self) -> dict[str, Range]:
        """The ranges of the states and inputs together."""
        return {**self.states, **self.inputs}

    @cached_property
    def state_limits(self) -> tuple[Array, Array]:
        """Lower and upper limits, as columns that broadcast over time."""
        return _columns(self.states)

    @cached_property
    def input_limits(self) -> tuple[Array, Array]:
        return _columns(self.inputs)

    def expression(self, source: Expr | str | float) -> Expr:
        """`source` as an expression that reads only this system's variables."""
        if isinstance(source, str):
            return parse_expr(source, dt=self.dt, variables=self.ranges)
        expr = as_expr(source)
        self.require(expr.names)
        return expr

    def require(self, names: frozenset[str]) -> None:
        if unknown := names - self.ranges.keys():
            hint = suggest(min(unknown), self.ranges, "Variables")
            raise ProblemError(f"unknown name {min(unknown)!r}. {hint}")

    def simulate(self, start: Array, inputs: Array, disturbance: Array | None = None) -> Array:
        """States (..., n, T+1) from `start` under `inputs` (..., m, T).

        A `disturbance` (..., n, T) is added to each next state.
        """
        *batch, _, steps = inputs.shape
        if disturbance is not None:
            batch = list(np.broadcast_shapes(tuple(batch), disturbance.shape[:-2]))
        # Time and variables go first here, so that each step works on contiguous batches.
        by_step = np.ascontiguousarray(np.moveaxis(inputs, (-1, -2), (0, 1)))
        states = np.empty((steps + 1, len(self.states), *batch))
        np.moveaxis(states[0], 0, -1)[...] = start
        functions = [expr.function for expr in self.next.values()]
        with np.errstate(all="ignore"):
            for step in range(steps):
                values = dict(zip(self.ranges, (*states[step], *by_step[step]), strict=True))
                for row, function in enumerate(functions):
                    states[step + 1, row] = function(values)
                    if disturbance is not None:
                        states[step + 1, row] += disturbance[..., row, step]
        return np.moveaxis(states, (0, 1), (-1, -2))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, System) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    @cached_property
    def _key(self) -> tuple[object, ...]:
        return tuple(self.ranges.items()), tuple(map(str, self.next.values())), self.dt


def _ranges(section: str, ranges: Mapping[str, Range]) -> dict[str, Range]:
    checked = {}
    for name, given in ranges.items():
        if not isinstance(name, str) or not name:
            raise ProblemError(f"{section}: a name must be non-empty text, not {name!r}")
        try:
            lower, upper = map(float, given)
        except (TypeError, ValueError):
            raise ProblemError(f"{section}.{name}.range: expected two numbers: {given!r}") from None
        if not lower <= upper or lower == math.inf or upper == -math.inf:
            raise ProblemError(
                f"{section}.{name}.range: [{lower:g}, {upper:g}] is empty; "
                "put the lower bound first"
            )
        checked[name] = lower, upper
    return checked


def _columns(ranges: Mapping[str, Range]) -> tuple[Array, Array]:
    limits = np.array(list(ranges.values()))
    return limits[:, :1], limits[:, 1:]
