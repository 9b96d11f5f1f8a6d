"""A stage is one step of a method, and a method is a list of stages."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Generic, TypeVar

if TYPE_CHECKING:
    from stlopt.planning.solve import Solve


State = TypeVar("State")


@dataclass(frozen=True, kw_only=True)
class BaseStage(ABC, Generic[State]):
    """One step of a search, whose `State` is a `Runner`. The docstring's first line sums it up."""

    name: ClassVar[str]
    heuristic: ClassVar[bool] = True  # whether `heuristic=False` leaves it out
    overtime: ClassVar[bool] = False  # whether it runs after the time limit too

    share: float = 1.0  # of the time that remains when it starts

    @property
    def summary(self) -> str:
        return (self.__doc__ or self.name).partition("\n")[0]

    def applies(self, state: State, /) -> bool:
        return True

    @abstractmethod
    def run(self, state: State, /) -> str:
        """Offer what it finds to the incumbent. Returns the name of the solver that it ran."""


@dataclass(frozen=True, kw_only=True)
class Stage(BaseStage["Solve"]):
    """Improves the plan or the bound of one solve, by way of `solve.incumbent`."""

    def applies(self, solve: Solve) -> bool:
        return solve.open
