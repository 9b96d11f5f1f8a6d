"""What a rewrite is, what it keeps, and how a chain of them is applied around a method."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property
from typing import ClassVar

from stlopt.model.plans.method import ConflictingRequirements, DeadEnd, Plan
from stlopt.model.problem import Problem
from stlopt.spec.expr import Array
from stlopt.spec.formula import Formula, requirements


class Relation(Enum):
    """How the satisfying plans of the simpler problem stand to those of the original."""

    EQUIVALENT = "they are the same"
    RESTRICTION = "they are among them"
    RELAXATION = "they include them"


@dataclass(frozen=True, eq=False)
class Rewrite(ABC):
    """States the `original` as a simpler problem, as a reduction of CVXPY does.

    `method` is what will plan: a rewrite may read its options. Which claims come back is decided
    by `invert`, from the `relation` and `same_objective` alone.
    """

    original: Problem
    method: object = None

    relation: ClassVar[Relation]
    score: ClassVar[str | None] = None  # of the simpler problem, if it is not the method's own

    @property
    def same_objective(self) -> bool:
        """Whether no plan has a lower objective in the simpler problem than in the original."""
        return True

    def accepts(self) -> bool:
        """Whether the original has anything that this rewrite removes."""
        return True

    @abstractmethod
    def apply(self) -> Problem:
        """The simpler problem."""

    @cached_property
    def simpler(self) -> Problem:
        return self.apply()

    def forward(self, inputs: Array) -> Array:
        """Inputs of the original, as those of the simpler problem."""
        return inputs

    def backward(self, plan: Plan) -> Plan:
        """`plan`, with its inputs and its start as those of the original."""
        return plan

    def original_step(self, step: int) -> int:
        return step

    def conjuncts(self) -> Iterable[tuple[Formula, Formula]]:
        """Each conjunct of the simpler formula, with the original's that it comes from."""
        restated, stated = requirements(self.simpler.spec), requirements(self.original.spec)
        return zip(restated, stated, strict=True)

    def invert(self, plan: Plan) -> Plan:
        """A plan of the simpler problem, as one of the original, with the claims that still hold.

        A proof about all plans carries over unless the simpler problem has fewer of them.
        """
        if plan.inputs is not None:
            plan = self.backward(plan)
        covers_all_plans = self.relation is not Relation.RESTRICTION
        return replace(
            plan,
            bound=plan.bound if covers_all_plans and self.same_objective else None,
            infeasible=plan.infeasible and covers_all_plans,
            cause=self.original_cause(plan.cause) if covers_all_plans else None,
        )

    def original_cause(
        self, cause: ConflictingRequirements | DeadEnd | None
    ) -> ConflictingRequirements | DeadEnd | None:
        match cause:
            case DeadEnd(state, step):
                return DeadEnd(state, self.original_step(step))
            case ConflictingRequirements(conjuncts):
                sources = dict(self.conjuncts())
                stated = dict.fromkeys(sources[each] for each in conjuncts)
                return replace(cause, conjuncts=tuple(stated))
        return None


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

    def forward(self, inputs: Array) -> Array:
        for rewrite in self.rewrites:
            inputs = rewrite.forward(inputs)
        return inputs

    def invert(self, plan: Plan) -> Plan:
        for rewrite in reversed(self.rewrites):
            plan = rewrite.invert(plan)
        return plan


def unused(name: str, taken: Collection[str]) -> str:
    """`name`, with as many primes as it takes to be new."""
    return unused(f"{name}'", taken) if name in taken else name
