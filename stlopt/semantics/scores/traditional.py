"""Traditional robustness."""

from dataclasses import dataclass

import numpy as np

from stlopt.semantics.base import Semantics
from stlopt.semantics.groups import Group
from stlopt.spec.expr import Array


@dataclass(frozen=True)
class Traditional(Semantics):
    """Minimum and maximum (Mehdipour et al., Definition 1)."""

    name = "traditional"
    lattice = sound = complete = monotone = True

    def conjunction(self, scores: Array, group: Group) -> Array:
        return group.fold(np.minimum, scores)

    def disjunction(self, scores: Array, group: Group) -> Array:
        return group.fold(np.maximum, scores)

    def weighted_conjunction(self, scores: Array, weights: Array, group: Group) -> Array:
        return group.fold(np.minimum, np.where(weights > 0, weights, 1.0) * scores)
