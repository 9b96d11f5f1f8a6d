"""The verdict."""

import numpy as np

from stlopt.semantics.groups import Group
from stlopt.semantics.scores.traditional import Traditional
from stlopt.spec.expr import Array
from stlopt.spec.formula import Predicate


class Boolean(Traditional):
    """1 for true and -1 for false. Only this semantics tells `>` from `>=`."""

    name = "boolean"
    top = 1

    def predicate(self, predicate: Predicate, level: Array) -> Array:
        holds = level > 0 if predicate.strict else level >= 0
        return holds.astype(np.int8) * np.int8(2) - np.int8(1)

    def weighted_conjunction(self, scores: Array, weights: Array, group: Group) -> Array:
        return self.conjunction(scores, group)
