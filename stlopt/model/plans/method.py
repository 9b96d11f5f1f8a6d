"""The protocol between `solve` and a method, and checks on options."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any, Protocol, runtime_checkable

from stlopt.errors import OptionError, suggest
from stlopt.model.problem import Problem
from stlopt.spec.expr import Array
from stlopt.spec.formula import Formula

INTERRUPT = "interrupt"  # why a solve stopped, after Ctrl-C
SIZES = ("continuous", "binary", "constraints")


def model_size(continuous: int, binary: int, constraints: int) -> dict[str, int]:
    return dict(zip(SIZES, (continuous, binary, constraints), strict=True))


@dataclass(frozen=True)
class ConflictingRequirements:
    """Conjuncts of the formula that cannot hold together. It is `minimal` if none can be spared."""

    conjuncts: tuple[Formula, ...]
    minimal: bool = True


@dataclass(frozen=True)
class DeadEnd:
    """A `state` that no inputs keep within its range at a `step`."""

    state: str
    step: int


@dataclass(frozen=True, kw_only=True, eq=False)
class Plan:
    """What a method hands back. Only `inputs` is needed: by name, or an (inputs, steps) array.

    `bound` is a proven upper bound on the objective, and `infeasible` a proof that nothing
    satisfies. Both are dropped if the replay refutes them. `start` holds the values chosen for a
    free start. The `cause` of infeasibility is data, so that a rewrite can map it back.
    """

    inputs: Mapping[str, Array] | Array | None
    solver: str = ""
    start: Mapping[str, float] = field(default_factory=dict)
    bound: float | None = None
    infeasible: bool = False
    cause: ConflictingRequirements | DeadEnd | None = None
    stopped: str | None = None
    seconds: Mapping[str, float] = field(default_factory=dict)
    size: Mapping[str, int] = field(default_factory=dict)
    history: Sequence[float] = ()
    stages: Sequence[Mapping[str, Any]] = ()
    progress: Sequence[Mapping[str, Any]] = ()
    details: Mapping[str, Any] = field(default_factory=dict)
    notes: Sequence[str] = ()


@runtime_checkable
class Method(Protocol):
    """Anything with a `name` and a `plan`.

    It may also have `score` (the semantics that it maximizes), `margin`, `between_steps`, `beta`
    and `gap`, which the replay then applies, and its `plan` may take a warm `start`.
    """

    @property
    def name(self) -> str: ...

    def plan(self, problem: Problem) -> Plan: ...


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
