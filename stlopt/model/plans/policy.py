"""Feedback about a nominal path, which runs without a solver."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self, TypeAlias

import numpy as np

from stlopt.errors import OptionError, ProblemError
from stlopt.model.dynamics.system import System
from stlopt.model.problem import Problem
from stlopt.model.start import state_vector
from stlopt.spec.expr import Array

Gains: TypeAlias = Mapping[tuple[int, int], Array]  # K[k, j] of shape (inputs, states), for j <= k


@dataclass(frozen=True, eq=False)
class Policy:
    """u[k] = clip(inputs[k] + sum over j of gains[k, j] (x[j] - states[j]), lower, upper).

    `states` (T+1, n) and `inputs` (T, m) are the nominal path, a row for each step. A gain that is
    not listed is zero, so without `gains` this is a fixed sequence of inputs.
    """

    system: System
    states: Array
    inputs: Array
    gains: Gains
    limits: tuple[Array, Array] | None = None  # at which it clips, if not at the system's own

    @property
    def input_limits(self) -> tuple[Array, Array]:
        return self.limits or self.system.input_limits

    def run(
        self,
        problem: Problem,
        acting: Mapping[str, Array],
        on_inputs: Array | None = None,
        on_states: Array | None = None,
    ) -> tuple[Array, Array]:
        """The states (T+1, n, runs) and inputs (T, m, runs) of the closed loop on `problem`.

        `acting` has each disturbance as (T, runs). More noise (T, m or n, runs) may be added.
        """
        runs = next(iter(acting.values())).shape[1]
        states = np.empty((*self.states.shape, runs))
        inputs = np.empty((*self.inputs.shape, runs))
        errors = np.empty_like(states)
        lower, upper = self.input_limits
        given = problem.initial({name: each[:1].T for name, each in acting.items()})
        chosen = [name in problem.free_start for name in problem.system.states]
        states[0] = np.broadcast_to(np.where(chosen, self.states[0], given), states.shape[:0:-1]).T

        def control(step: int) -> Array:
            inputs[step] = self.inputs[step, :, None]
            if self.gains:
                errors[step] = states[step] - self.states[step, :, None]
                inputs[step] += self.correction(step, errors)
            np.minimum(np.maximum(inputs[step], lower), upper, out=inputs[step])
            if on_inputs is not None:
                inputs[step] += on_inputs[step]
            return inputs[step]

        problem.system.roll_out(states, control, problem.known, acting, on_states)
        return states, inputs

    @cached_property
    def blocks(self) -> list[tuple[int, Array]]:
        """For each step k, the first step j that it reads, and the row [K[k, j] ... K[k, k]]."""
        steps, (m, n) = len(self.inputs), (len(self.system.inputs), len(self.system.states))
        first = list(range(1, steps + 1))
        for k, j in self.gains:
            first[k] = min(first[k], j)
        blocks = [(j, np.zeros((m, (k + 1 - j) * n))) for k, j in enumerate(first)]
        for (k, j), gain in self.gains.items():
            blocks[k][1][:, (j - first[k]) * n : (j - first[k] + 1) * n] = gain
        return blocks

    def correction(self, step: int, errors: Array) -> Array:
        """What feedback adds to the inputs (m, runs), given the states' errors (steps, n, runs)."""
        first, block = self.blocks[step]
        return block @ errors[first : step + 1].reshape(block.shape[1], errors.shape[-1])

    @property
    def document(self) -> dict[str, Any]:
        """As a solution's JSON holds it. An infinite limit is written as null."""
        lower, upper = self.input_limits
        return {
            "state_names": list(self.system.states),
            "input_names": list(self.system.inputs),
            "states": self.states,
            "inputs": self.inputs,
            "lower": lower[:, 0],
            "upper": upper[:, 0],
            "gains": [
                {"step": k, "reads": j, "matrix": self.gains[k, j]} for k, j in sorted(self.gains)
            ],
        }

    @classmethod
    def from_document(cls, document: Any, system: System, horizon: int) -> Self:
        n, m, gains = len(system.states), len(system.inputs), {}
        if not isinstance(document, dict) or not isinstance(document.get("gains"), list):
            raise ProblemError("expected a table with states, inputs and a list of gains")
        for key, names in (("state_names", system.states), ("input_names", system.inputs)):
            if document.get(key) != list(names):
                raise ProblemError(f"{key}: expected the problem's, {', '.join(names)}")
        for place, entry in enumerate(document["gains"]):
            k, j = (entry.get(key) if isinstance(entry, dict) else 0.5 for key in ("step", "reads"))
            if not (type(k) is int and type(j) is int and 0 <= j <= k < horizon) or (k, j) in gains:
                raise ProblemError(
                    f"gains[{place}]: expected whole numbers with 0 <= reads <= step < {horizon}, "
                    "and each pair once"
                )
            gains[k, j] = _matrix(entry.get("matrix"), f"gains[{place}].matrix", m, n)
        states = _matrix(document.get("states"), "states", horizon + 1, n)
        return cls(system, states, _matrix(document.get("inputs"), "inputs", horizon, m), gains)


class PolicyController:
    """`step(state)` returns the policy's input for a measured state. `reset()` starts again."""

    def __init__(self, policy: Policy) -> None:
        self.policy, self.now = policy, 0
        self._names = tuple(policy.system.states)
        self._lower, self._upper = (each[:, 0] for each in policy.input_limits)
        errors = np.zeros_like(policy.states)
        self._steps = [  # views, so that a step does nothing but arithmetic
            (policy.states[k], errors[k], block, errors[first : k + 1].ravel(), policy.inputs[k])
            for k, (first, block) in enumerate(policy.blocks)
        ]

    def __reduce__(self) -> tuple[Any, ...]:
        # A copy of the views would no longer share their memory.
        return type(self), (self.policy,), (self.now, [each[1] for each in self._steps])

    def __setstate__(self, state: tuple[int, list[Array]]) -> None:
        self.now = state[0]
        for each, error in zip(self._steps, state[1], strict=True):
            each[1][:] = error

    def reset(self) -> None:
        self.now = 0

    @property
    def done(self) -> bool:
        return self.now >= len(self._steps)

    def step(self, state: Mapping[str, float] | Sequence[float] | Array) -> Any:
        """The input for the measured `state`: by name for a mapping, and otherwise as an array."""
        if self.done:
            raise OptionError(f"the run ended after {self.now} steps; call reset() for another")
        named, system = isinstance(state, dict | Mapping), self.policy.system
        try:
            values: Any = [state[name] for name in self._names] if named else state  # type: ignore[call-overload]
            plain = len(state) == len(self._names) and math.isfinite(math.fsum(values))
        except (KeyError, OverflowError, TypeError, ValueError):
            plain = False
        if not plain:
            if isinstance(state, Mapping):  # a `Controller` takes signals here too
                state = {name: value for name, value in state.items() if name not in system.signals}
            values = state_vector(system, state, "state")
        nominal, error, block, errors, inputs = self._steps[self.now]
        error[:] = values
        error -= nominal
        chosen = np.minimum(np.maximum(inputs + block.dot(errors), self._lower), self._upper)
        self.now += 1
        return dict(zip(system.inputs, chosen.tolist(), strict=True)) if named else chosen


def _matrix(given: Any, place: str, rows: int, columns: int) -> Array:
    try:
        matrix = np.array(given, dtype=float)
    except (OverflowError, TypeError, ValueError):
        matrix = np.empty(0)
    if matrix.shape != (rows, columns) or not np.isfinite(matrix).all():
        raise ProblemError(f"{place}: expected {rows} rows of {columns} finite numbers")
    return matrix
