"""Smooth robustness, by log-sum-exp."""

from dataclasses import dataclass

import numpy as np

from stlopt.semantics.base import Semantics, check_positive
from stlopt.semantics.groups import Group
from stlopt.spec.expr import Array

DEFAULT_BETA = 10.0

# exp(-600) is still a normal double, so sums of terms this far apart keep full precision.
EXP_SPAN = 600.0


@dataclass(frozen=True)
class LogSumExp(Semantics):
    """The smooth minimum -log(sum(exp(-beta v))) / beta (Mehdipour et al., equation 3)."""

    beta: float = DEFAULT_BETA
    name = "smooth"
    associative = smooth = monotone = True

    def __post_init__(self) -> None:
        check_positive("beta", self.beta)

    def conjunction(self, scores: Array, group: Group) -> Array:
        exponents = -self.beta * scores
        # On numbers, as opposed to symbols, one shift may serve all, and is several times faster.
        if type(exponents) is np.ndarray and exponents.dtype.kind == "f":
            peak = exponents.max()
            if peak - exponents.min() < EXP_SPAN:
                return (np.log(group.fold(np.add, np.exp(exponents - peak))) + peak) / -self.beta
        return group.fold(np.logaddexp, exponents) / -self.beta
