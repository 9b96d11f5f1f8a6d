"""Generalized-mean smooth robustness (Uzun et al., arXiv:2405.10996)."""

import math
from dataclasses import dataclass

import numpy as np

from stlopt.errors import OptionError
from stlopt.semantics.base import Semantics, check_positive
from stlopt.semantics.groups import Group
from stlopt.semantics.numerics import TINY, log_geometric_mean, log_mean_power, of_finite_operands
from stlopt.spec.expr import Array


@dataclass(frozen=True)
class GMSR(Semantics):
    """(eps^m + prod (v+)^2)^(1/2m) - (eps^p + mean (v-)^(2p))^(1/2p), for m operands.

    One of the two terms is always sqrt(eps). So the other is found as its excess over that, in
    logarithms, and nothing cancels.
    """

    eps: float = 1e-8
    p: float = 1
    name = "gmsr"
    sound = complete = smooth = monotone = True

    def __post_init__(self) -> None:
        check_positive("eps", self.eps)
        check_positive("p", self.p)
        if self.p < 1:
            raise OptionError(f"p must be at least 1 for gmsr to be smooth, not {self.p}")

    @of_finite_operands(np.minimum)
    def conjunction(self, scores: Array, group: Group) -> Array:
        root = math.sqrt(self.eps)

        def excess(log_term: Array, degree: Array | float) -> Array:
            return np.maximum(root * np.expm1(np.logaddexp(0.0, log_term) / degree), TINY)

        degree = 2.0 * group.size
        held = excess(degree * log_geometric_mean(scores / root, group), degree)
        failed = excess(log_mean_power(-scores / root, 2 * self.p, group), 2 * self.p)
        worst = group.fold(np.minimum, scores)
        return np.where(worst > 0, held, np.where(worst < 0, -failed, 0.0))
