"""Arithmetic-geometric mean robustness."""

from dataclasses import dataclass, field

import numpy as np

from stlopt.semantics.base import Semantics
from stlopt.semantics.groups import Group
from stlopt.spec.expr import Array
from stlopt.spec.formula import Predicate
from stlopt.spec.intervals import Ranges, width


@dataclass(frozen=True)
class Means(Semantics):
    """AGM (Mehdipour et al., Definition 2). A predicate is scaled by its width over `ranges`."""

    ranges: Ranges
    _widths: dict[Predicate, float] = field(default_factory=dict, init=False, compare=False)
    name = "agm"
    top = 1.0
    sound = complete = monotone = True

    def predicate(self, predicate: Predicate, level: Array) -> Array:
        if predicate not in self._widths:
            self._widths[predicate] = width(predicate, self.ranges)
        return np.clip(level / self._widths[predicate], -1, 1)

    def conjunction(self, scores: Array, group: Group) -> Array:
        all_hold = group.fold(np.logical_and, scores > 0)
        geometric = np.expm1(group.fold(np.add, np.log1p(np.maximum(scores, 0))) / group.size)
        arithmetic = group.fold(np.add, np.minimum(scores, 0)) / group.size
        return np.where(all_hold, geometric, arithmetic)

    def weighted_conjunction(self, scores: Array, weights: Array, group: Group) -> Array:
        all_hold, total = group.fold(np.logical_and, scores > 0), group.fold(np.add, weights)
        geometric = np.expm1(group.fold(np.add, weights * np.log1p(np.maximum(scores, 0))) / total)
        arithmetic = group.fold(np.add, weights * np.minimum(scores, 0)) / total
        return np.where(all_hold, geometric, arithmetic)
