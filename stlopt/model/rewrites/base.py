"""What a rewrite is, and how a chain of them is applied around a method."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

from stlopt.model.plans.method import Plan
from stlopt.model.problem import Problem
from stlopt.spec.expr import Array
from stlopt.spec.formula import requirements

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

    def reworded(self, plan: Plan) -> Plan:
        """`plan`, with a conflict named by the original's requirements, if they pair up."""
        stated, restated = (requirements(each.spec) for each in (self.original, self.simpler))
        if "conflict" not in plan.details or len(stated) != len(restated):
            return plan
        texts = {str(new): str(old) for old, new in zip(stated, restated, strict=True)}
        notes = [re.sub(r"(?<=\n    ).*", lambda m: texts.get(m[0], m[0]), n) for n in plan.notes]
        conflict = [texts.get(text, text) for text in plan.details["conflict"]]
        return replace(plan, notes=notes, details={**plan.details, "conflict": conflict})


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
            plan = rewrite.invert(rewrite.reworded(plan))
        return plan


def unused(name: str, taken: Collection[str]) -> str:
    """`name`, with as many primes as it takes to be new."""
    return unused(f"{name}'", taken) if name in taken else name
