"""A smooth robustness that never exceeds the traditional (Gilpin et al., arXiv:2006.05239)."""

from dataclasses import dataclass

import numpy as np

from stlopt.semantics.base import Semantics, check_positive
from stlopt.semantics.groups import Group
from stlopt.semantics.numerics import of_finite_operands
from stlopt.semantics.scores.smooth import LogSumExp
from stlopt.spec.expr import Array


@dataclass(frozen=True)
class Gilpin(Semantics):
    """*And* is log-sum-exp with beta = k, and *or* is sum(v exp(kv)) / sum(exp(kv)).

    It is not monotone: an operand far below the best drags *or* down as it gains weight.
    """

    k: float = 2.0
    name = "gilpin"
    sound = smooth = True

    def __post_init__(self) -> None:
        check_positive("k", self.k)

    def conjunction(self, scores: Array, group: Group) -> Array:
        return LogSumExp(self.k).conjunction(scores, group)

    @of_finite_operands(np.maximum)
    def disjunction(self, scores: Array, group: Group) -> Array:
        # v = (exp(s) - exp(-s)) / 2 for s = asinh(v), so every sum has a logarithm.
        exponents, s = self.k * scores, np.arcsinh(scores)
        total = group.fold(np.logaddexp, exponents)
        above = np.exp(group.fold(np.logaddexp, exponents + s) - total)
        below = np.exp(group.fold(np.logaddexp, exponents - s) - total)
        # The mean lies within log(m) / k of the best. Rounding must not take it outside.
        best = group.fold(np.maximum, scores)
        return np.minimum(np.maximum((above - below) / 2, best - np.log(group.size) / self.k), best)
