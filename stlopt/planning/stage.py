"""A stage is one step of a method, and a method is a list of stages."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

if TYPE_CHECKING:
    from stlopt.planning.solve import Solve


@dataclass(frozen=True, kw_only=True)
class Stage(ABC):
    """Improves the plan or the bound of one solve. Its docstring's first line is its summary."""

    name: ClassVar[str]
    heuristic: ClassVar[bool] = True  # whether `heuristic=False` leaves it out
    overtime: ClassVar[bool] = False  # whether it is so quick that it runs after the time limit too

    share: float = 1.0  # of the time that remains when it starts

    @property
    def summary(self) -> str:
        return (self.__doc__ or self.name).partition("\n")[0]

    def applies(self, solve: Solve) -> bool:
        return solve.open

    @abstractmethod
    def run(self, solve: Solve) -> str:
        """Offer plans and bounds to `solve.incumbent`. Returns the name of the solver it ran."""
