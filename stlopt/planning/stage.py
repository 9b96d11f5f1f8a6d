"""A stage is one step of a method, and a method is a list of stages."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, TypeAlias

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


@dataclass(frozen=True)
class Group:
    """Stages that divide one `share` of the time among them. A subclass may repeat or omit them."""

    stages: Stages
    share: float = 1.0

    def run(self, solve: Solve) -> None:
        solve.run(self.stages)


Stages: TypeAlias = Sequence[Stage | Group]


def summaries(stages: Stages) -> dict[str, str]:
    """Each stage's summary by its name, in the order in which they first come."""
    found: dict[str, str] = {}
    for each in stages:
        found |= summaries(each.stages) if isinstance(each, Group) else {each.name: each.summary}
    return found
