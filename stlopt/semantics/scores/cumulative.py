"""Cumulative robustness, after Haghighi et al., arXiv:1904.11611."""

from dataclasses import dataclass

import numpy as np

from stlopt.semantics.base import Semantics
from stlopt.semantics.groups import Group
from stlopt.semantics.numerics import of_finite_operands
from stlopt.spec.expr import Array


@dataclass(frozen=True)
class Cumulative(Semantics):
    """Minimum and maximum, but F and until add up over time, which rewards staying longer.

    They are the sum of v+ if that is positive, and otherwise the sum of v.
    """

    name = "cumulative"
    sound = complete = monotone = True

    def conjunction(self, scores: Array, group: Group) -> Array:
        return group.fold(np.minimum, scores)

    def disjunction(self, scores: Array, group: Group) -> Array:
        return group.fold(np.maximum, scores)

    @of_finite_operands(np.maximum)
    def eventually(self, scores: Array, group: Group) -> Array:
        gained = group.fold(np.add, np.maximum(scores, 0.0))
        return np.where(gained > 0, gained, group.fold(np.add, scores))
