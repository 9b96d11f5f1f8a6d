"""The protocol between `solve` and a method, and the options that the built-in methods share."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any, Protocol, runtime_checkable

from stlopt.errors import OptionError, suggest
from stlopt.model.problem import Problem
from stlopt.semantics.signal import Signal
from stlopt.spec.expr import Array


@dataclass(frozen=True, kw_only=True, eq=False)
class Plan:
    """What a method hands back. Only `inputs` is needed: by name, or an (inputs, steps) array.

    `bound` is a proven upper bound on the objective, and `infeasible` a proof that nothing
    satisfies. Both are dropped if the replay refutes them.
    """

    inputs: Mapping[str, Array] | Array | None
    solver: str = ""
    bound: float | None = None
    infeasible: bool = False
    stopped: str | None = None
    seconds: Mapping[str, float] = field(default_factory=dict)
    size: Mapping[str, int] = field(default_factory=dict)
    history: Sequence[float] = ()
    details: Mapping[str, Any] = field(default_factory=dict)
    notes: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class Warm:
    """What one step of a closed loop hands to the next."""

    inputs: Array
    path: Signal  # the measured past, then the states that the last plan expected
    memory: dict[str, Any]  # for whatever a backend compiled


@runtime_checkable
class Method(Protocol):
    """Anything with a `name` and a `plan`.

    It may also have `score` (the semantics that it maximizes), `margin`, `between_steps`, `beta`
    and `gap`, which the replay then applies, and its `plan` may take a warm `start`.
    """

    @property
    def name(self) -> str: ...

    def plan(self, problem: Problem) -> Plan: ...


@dataclass(frozen=True, kw_only=True)
class Backend:
    """Options that every built-in method honours."""

    solver: str = "auto"
    margin: float = 0.0
    between_steps: bool = False
    seed: int = 0
    time_limit: float | None = None

    def __post_init__(self) -> None:
        check_number("margin", self.margin, 0)
        check_number("seed", self.seed, 0, whole=True)
        if self.time_limit is not None:
            check_number("time_limit", self.time_limit, 0, strictly=True)
        if not isinstance(self.between_steps, bool):
            raise OptionError(f"between_steps must be true or false, not {self.between_steps!r}")
        if not isinstance(self.solver, str):
            raise OptionError(f"solver must be a name, not {self.solver!r}")


def check_number(
    name: str, value: Any, least: float, *, whole: bool = False, strictly: bool = False
) -> None:
    right_kind = isinstance(value, Integral if whole else Real) and not isinstance(value, bool)
    if not (right_kind and least <= value < math.inf) or (strictly and value == least):
        wanted = f"above {least:g}" if strictly else f"of at least {least:g}"
        raise OptionError(f"{name} must be a {'whole ' * whole}number {wanted}, not {value!r}")


def check_choice(name: str, value: Any, choices: Sequence[object]) -> None:
    if value not in choices:
        hint = suggest(str(value), [*map(str, choices)], "Choices")
        raise OptionError(f"unknown {name} {value!r}. {hint}")
