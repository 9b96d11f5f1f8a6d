"""A control problem: a system, a formula, a start and, optionally, a cost."""

import copy
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import Self

import numpy as np

from stlopt.errors import ProblemError, located, suggest
from stlopt.model.system import System
from stlopt.model.units import Units
from stlopt.semantics.signal import Signal, flags
from stlopt.spec.expr import Array, Expr
from stlopt.spec.formula import Formula, Named, in_steps
from stlopt.spec.intervals import Range, bounds
from stlopt.spec.limits import MAX_HORIZON
from stlopt.spec.parser import parse


@dataclass(frozen=True, eq=False)
class Past:
    """What has happened: states (n, k+1) as measured, and the inputs (m, k) that were applied."""

    states: Array
    inputs: Array


@dataclass(frozen=True, init=False, eq=False)
class Problem:
    """Find `horizon` inputs that satisfy `spec` and maximize score - weight * sum of cost.

    The stage `cost` reads u[k] and q[k+1]. `spec` and `cost` may be text; `definitions` then
    supplies the regions and named formulas. The horizon defaults to what the formula needs.
    """

    system: System
    spec: Formula
    start: Mapping[str, float]
    horizon: int
    cost: Expr | None
    weight: float
    definitions: Mapping[str, Named]
    name: str
    description: str
    past: Past

    def __init__(
        self,
        system: System,
        spec: Formula | str,
        start: Mapping[str, float] | Sequence[float] | Array,
        *,
        horizon: int | None = None,
        cost: Expr | str | None = None,
        weight: float = 1.0,
        definitions: Sequence[Named] = (),
        name: str = "problem",
        description: str = "",
    ) -> None:
        known = {definition.name: definition for definition in definitions}
        with located("spec"):
            if isinstance(spec, str):
                spec = parse(spec, known, dt=system.dt, variables=system.ranges)
            spec = in_steps(spec, system.dt) if system.dt else spec
            for formula in (spec, *definitions):
                system.require(formula.names)
                for key, definition in formula.definitions.items():
                    if known.setdefault(key, definition) != definition:
                        raise ProblemError(f"two different regions or formulas are named {key!r}")
            if bare := flags(spec):
                raise ProblemError(f"{min(bare)!r} is a number; compare it, as in {min(bare)} > 0")
            needed = spec.horizon(system.inputs.keys())
        if clash := known.keys() & system.ranges.keys():
            raise ProblemError(f"{min(clash)!r} names both a variable and a region; rename one")
        with located("cost.stage"):
            stage = None if cost is None else system.expression(cost)
        if not 0 <= weight < math.inf:
            raise ProblemError(f"cost.weight must be zero or more, not {weight}")
        first = _start(system, start)
        vars(self).update(
            system=system,
            spec=spec,
            start=first,
            horizon=_horizon(horizon, needed, spec),
            cost=stage,
            weight=float(weight),
            definitions=known,
            name=name,
            description=description,
            past=Past(np.array([list(first.values())]).T, np.empty((len(system.inputs), 0))),
        )

    @property
    def now(self) -> int:
        """The first step whose input is still to be chosen."""
        return self.past.inputs.shape[1]

    @property
    def penalty(self) -> Expr | None:
        """The weighted stage cost, if there is one."""
        return self.weight * self.cost if self.cost is not None and self.weight else None

    @cached_property
    def units(self) -> Units:
        """The units in which solvers and tolerances measure this problem."""
        return Units.measure(self.system, self.spec, self.start, self.boxes)

    @cached_property
    def boxes(self) -> list[dict[str, Range]]:
        """For each step, a range for every variable that holds on all admissible plans."""
        system, past = self.system, self.past
        boxes = [_point(system.states, state) for state in past.states.T]
        for box, applied in zip(boxes, past.inputs.T, strict=False):
            box |= _point(system.inputs, applied)
        boxes[-1] |= system.inputs
        for _ in range(self.now, self.horizon):
            box = dict(system.inputs)
            for name, (lower, upper) in system.states.items():
                least, most = bounds(system.next[name], boxes[-1])
                box[name] = min(max(least, lower), upper), max(min(most, upper), lower)
            boxes.append(box)
        return boxes

    def variant(self, **changes: object) -> Self:
        """A copy with some fields replaced, unchecked, that keeps the units: for subproblems."""
        other = copy.copy(self)
        vars(other).update({"units": self.units, **changes})
        if changes.keys() - {"spec", "cost", "units"}:
            vars(other).pop("boxes", None)
        return other

    def simulate(self, inputs: Array, disturbance: Array | None = None) -> Signal:
        """The states and inputs that follow from `inputs` (..., m, horizon), after the past."""
        states = self.system.simulate(self.past.states[:, -1], inputs[..., self.now :], disturbance)
        if self.now:
            states = _after(self.past.states[:, :-1], states)
            inputs = _after(self.past.inputs, inputs[..., self.now :])
        return self.signal(states, inputs)

    def signal(self, states: Array, inputs: Array) -> Signal:
        rows = (*np.moveaxis(states, -2, 0), *np.moveaxis(inputs, -2, 0))
        columns = dict(zip(self.system.ranges, rows, strict=True))
        return Signal(columns, states.shape[-1], frozenset(self.system.inputs))

    def total(self, stage: Expr | None, signal: Signal) -> Array:
        """The sum over k of stage(u[k], q[k+1])."""
        if stage is None:
            return np.zeros(signal.batch)
        values = {n: signal[n] if n in signal.late else signal[n][..., 1:] for n in stage.names}
        with np.errstate(all="ignore"):
            return np.broadcast_to(stage.function(values), (*signal.batch, self.horizon)).sum(-1)

    def input_array(self, inputs: Mapping[str, Array] | Array) -> Array:
        """`inputs`, by name or by row, as an (m, horizon) array."""
        names = self.system.inputs
        if isinstance(inputs, Mapping) and inputs.keys() != names.keys():
            raise ProblemError(
                f"the plan has inputs {', '.join(inputs) or 'none'}, "
                f"but the problem has {', '.join(names)}"
            )
        rows = [inputs[name] for name in names] if isinstance(inputs, Mapping) else inputs
        try:
            array = np.array(rows, dtype=float)
        except (OverflowError, TypeError, ValueError) as error:
            raise ProblemError(f"the plan's inputs are not an array of numbers: {error}") from None
        if array.shape != (shape := (len(names), self.horizon)):
            raise ProblemError(f"the plan has shape {array.shape}, but (inputs, steps) is {shape}")
        if not np.isfinite(array).all():
            raise ProblemError("the plan's inputs are not all finite")
        return array

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Problem) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __repr__(self) -> str:
        return f"<Problem {self.name}: {self.spec}, {self.horizon} steps>"

    @property
    def _key(self) -> tuple[object, ...]:
        past = self.past.states.tobytes(), self.past.inputs.tobytes()
        return self.system, self.spec, self.horizon, str(self.penalty), past


def _point(names: Iterable[str], values: Array) -> dict[str, Range]:
    return {name: (value, value) for name, value in zip(names, values.tolist(), strict=True)}


def _after(past: Array, future: Array) -> Array:
    return np.concatenate([np.broadcast_to(past, (*future.shape[:-2], *past.shape)), future], -1)


def _start(
    system: System, start: Mapping[str, float] | Sequence[float] | Array
) -> dict[str, float]:
    values = state_vector(system, start, "start")
    for (name, (lower, upper)), value in zip(system.states.items(), values, strict=True):
        if not lower <= value <= upper:
            raise ProblemError(
                f"states.{name}.start: {value:g} is outside the range [{lower:g}, {upper:g}]"
            )
    return dict(zip(system.states, values.tolist(), strict=True))


def state_vector(
    system: System, state: Mapping[str, float] | Sequence[float] | Array, what: str
) -> Array:
    """`state`, by name or in order, as a checked vector."""
    if isinstance(state, Mapping):
        if unknown := state.keys() - system.states.keys():
            hint = suggest(min(unknown), system.states, "States")
            raise ProblemError(f"{what}: {min(unknown)!r} is not a state. {hint}")
        if missing := system.states.keys() - state.keys():
            raise ProblemError(f"{what}: no value for {', '.join(sorted(missing))}")
        state = [state[name] for name in system.states]
    try:
        values = np.array(state, dtype=float).reshape(len(system.states))
    except (TypeError, ValueError):
        raise ProblemError(
            f"{what}: expected a number each for {', '.join(system.states)}"
        ) from None
    if not np.isfinite(values).all():
        raise ProblemError(f"{what}: {values.tolist()} is not finite")
    return values


def _horizon(given: int | None, needed: int, spec: Formula) -> int:
    if given is None and needed == 0 and not spec.bounded:
        raise ProblemError("spec: no interval says how long the plan is; set horizon")
    if given is not None and (
        isinstance(given, bool) or not isinstance(given, Integral) or given < 1
    ):
        raise ProblemError(f"horizon must be a whole number of steps, 1 or more, not {given!r}")
    horizon = max(needed, 1) if given is None else int(given)
    if max(horizon, needed) > MAX_HORIZON:
        raise ProblemError(
            f"the horizon of {max(horizon, needed):,} steps is past the limit of {MAX_HORIZON:,}; "
            "use longer steps or shorter windows"
        )
    if horizon < needed:
        raise ProblemError(f"horizon is {horizon}, but the formula needs {needed} steps")
    return horizon
