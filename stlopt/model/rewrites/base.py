"""What a rewrite is, and how a chain of them is applied around a method."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

from stlopt.model.method import Plan
from stlopt.model.problem import Problem
from stlopt.spec.expr import Array

Planner: TypeAlias = Callable[[Problem, Array | None], Plan]  # of a problem and a warm start


@dataclass(frozen=True, eq=False)
class Rewrite(ABC):
    """States the `original` as a simpler problem, as a reduction of CVXPY does.

    `method` is what will plan: a rewrite may read its options. The inverted plan keeps a `bound` or
    `infeasible` only if that holds for the original.
    """

    original: Problem
    method: object = None

    @abstractmethod
    def accepts(self) -> bool:
        """Whether the original has anything that this rewrite removes."""

    @abstractmethod
    def apply(self) -> Problem:
        """The simpler problem."""

    @cached_property
    def simpler(self) -> Problem:
        return self.apply()

    def forward(self, inputs: Array) -> Array:
        """Inputs of the original, as those of the simpler problem."""
        return inputs

    def invert(self, plan: Plan) -> Plan:
        """A plan of the simpler problem, as one of the original."""
        return plan


@dataclass(frozen=True)
class Chain:
    """The rewrites that a problem needs, in order, and the `simplest` problem that they leave."""

    rewrites: tuple[Rewrite, ...]
    simplest: Problem

    @classmethod
    def of(cls, problem: Problem, kinds: Sequence[type[Rewrite]], method: object = None) -> "Chain":
        rewrites = []
        for kind in kinds:
            if (rewrite := kind(problem, method)).accepts():
                rewrites.append(rewrite)
                problem = rewrite.simpler
        return cls(tuple(rewrites), problem)

    def plan(self, planner: Planner, start: Array | None = None) -> Plan:
        """What `planner` finds for the simplest problem, as a plan of the first."""
        for rewrite in self.rewrites if start is not None else ():
            start = rewrite.forward(start)  # type: ignore[arg-type]
        plan = planner(self.simplest, start)
        for rewrite in reversed(self.rewrites):
            plan = rewrite.invert(plan)
        return plan


def unused(name: str, taken: Collection[str]) -> str:
    """`name`, with as many primes as it takes to be new."""
    return unused(f"{name}'", taken) if name in taken else name
