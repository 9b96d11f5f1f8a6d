"""What the built-in methods share: their options, and what a closed loop hands them."""

from dataclasses import dataclass
from typing import Any

from stlopt.errors import OptionError
from stlopt.model.method import check_number
from stlopt.semantics.signal import Signal
from stlopt.spec.expr import Array


@dataclass(frozen=True, eq=False)
class Warm:
    """What one step of a closed loop hands to the next."""

    inputs: Array
    path: Signal  # the measured past, then the states that the last plan expected
    memory: dict[str, Any]  # for whatever a backend compiled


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
