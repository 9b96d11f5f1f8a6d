"""Where the states of a problem start."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from stlopt.errors import ProblemError, located, suggest
from stlopt.model.dynamics.disturbances import checked_range
from stlopt.model.dynamics.system import System
from stlopt.model.dynamics.team import own_names, shares
from stlopt.spec.agents import copy_for, qualified
from stlopt.spec.expr import Array, Expr
from stlopt.spec.intervals import Range


@dataclass(frozen=True)
class Start:
    """A number for each state; the expressions of those that read disturbances; and the ranges
    within which the planner chooses those that are free.
    """

    nominal: dict[str, float]
    disturbed: dict[str, Expr]
    free: dict[str, Range]

    @classmethod
    def of(cls, system: System, given: Any, constants: Mapping[str, float]) -> "Start":
        if isinstance(given, list | tuple) and len(given) == len(system.states):
            given = dict(zip(system.states, given, strict=True))
        disturbed: dict[str, Expr] = {}
        free: dict[str, Range] = {}
        if isinstance(given, Mapping):
            given = _for_each_agent(system, given, constants)
            for name, value in given.items():
                if isinstance(value, str | Expr):
                    with located(f"states.{name}.start"):
                        expr = _of_disturbances(system, system.expression(value, constants))
                        given[name] = system.at_middle(expr).constant
                    disturbed |= {name: expr} if expr.names else {}
                elif name in system.states and _is_range(value):
                    lower, upper = _within(system.states[name], value, f"states.{name}.start")
                    bounded = np.isfinite(upper - lower)
                    given[name] = lower / 2 + upper / 2 if bounded else min(max(0, lower), upper)
                    free |= {name: (lower, upper)} if lower < upper else {}
        nominal = dict(
            zip(system.states, state_vector(system, given, "start").tolist(), strict=True)
        )
        for name, (lower, upper) in system.states.items():
            if not lower <= nominal[name] <= upper:
                raise ProblemError(
                    f"states.{name}.start: {nominal[name]:g} is outside the range "
                    f"[{lower:g}, {upper:g}]"
                )
        return cls(
            nominal,
            {name: disturbed[name] for name in nominal if name in disturbed},
            {name: free[name] for name in nominal if name in free},
        )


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


def _for_each_agent(
    system: System, start: Mapping[str, Any], constants: Mapping[str, float]
) -> dict[str, Any]:
    """`start`, with a name of which each agent has a copy written out."""
    own, found = own_names(system), {}
    for name in start.keys() & own:
        for agent, value in shares(start[name], system.agents, f"start.{name}", always=True):
            with located(f"start.{name}"):
                if isinstance(value, str):
                    value = system.expression(value, constants, agent)
                elif isinstance(value, Expr):
                    value = copy_for(str(agent), value, own)
            found[qualified(agent, name)] = value
    return found | {name: value for name, value in start.items() if name not in own}


def _is_range(start: Any) -> bool:
    return isinstance(start, Mapping) or (isinstance(start, tuple | list) and len(start) == 2)


def _within(limits: Range, start: Any, place: str) -> Range:
    if isinstance(start, Mapping) and start.keys() != {"range"}:
        raise ProblemError(f"{place}: expected a number, or {{ range = [low, high] }}")
    lower, upper = checked_range(start["range"] if isinstance(start, Mapping) else start, place)
    if lower < limits[0] or upper > limits[1]:
        raise ProblemError(
            f"{place}: [{lower:g}, {upper:g}] reaches outside the range "
            f"[{limits[0]:g}, {limits[1]:g}]"
        )
    return lower, upper


def _of_disturbances(system: System, start: Expr) -> Expr:
    system.looking_back(start)
    for name in sorted(start.names):
        if name not in system.disturbances:
            raise ProblemError(f"expected a number, but {name!r} varies")
        if not system.disturbances[name].constant:
            raise ProblemError(
                f"{name!r} takes a new value at each step; a start may read only a disturbance "
                "with constant = true"
            )
    return start
