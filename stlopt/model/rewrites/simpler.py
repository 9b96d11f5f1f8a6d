"""The rewrites by which a stage poses an easier problem than its own."""

from dataclasses import dataclass

from stlopt.model.problem import Problem
from stlopt.model.rewrites.base import Relation, Rewrite


class ContinuousInputs(Rewrite):
    """A discrete input may take any value between its own."""

    relation = Relation.RELAXATION

    def apply(self) -> Problem:
        return self.original.variant(system=self.original.system.relaxed())


@dataclass(frozen=True, eq=False, kw_only=True)
class ForRobustness(Rewrite):
    """The same plans, ranked by traditional robustness less the cost, if that is kept.

    `already` says whether the original's score is that robustness too.
    """

    relation = Relation.EQUIVALENT
    score = "traditional"

    already: bool
    with_cost: bool = True

    @property
    def same_objective(self) -> bool:
        return self.already and (self.with_cost or self.original.penalty is None)

    def apply(self) -> Problem:
        return self.original if self.with_cost else self.original.variant(cost=None)
