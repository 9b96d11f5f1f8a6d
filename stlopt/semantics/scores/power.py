"""Power-mean robustness (Mehdipour, Vasile and Belta, IEEE TAC 2025)."""

import math
from dataclasses import dataclass
from numbers import Real

import numpy as np

from stlopt.errors import OptionError
from stlopt.semantics.base import Semantics, check_positive
from stlopt.semantics.groups import Group
from stlopt.semantics.numerics import log_geometric_mean, log_mean_power, of_finite_operands
from stlopt.spec.expr import Array


@dataclass(frozen=True)
class PowerMean(Semantics):
    """M_p(v) if all v > 0, and otherwise -M_q(-v-). M is the power mean, geometric for p = 0."""

    p: float = 0
    q: float = 1
    name = "power"
    sound = complete = monotone = True

    def __post_init__(self) -> None:
        check_positive("q", self.q)
        if not isinstance(self.p, Real) or not math.isfinite(self.p):
            raise OptionError(f"p must be a finite number, not {self.p}")

    @of_finite_operands(np.minimum)
    def conjunction(self, scores: Array, group: Group) -> Array:
        worst = group.fold(np.minimum, scores)
        if self.p:
            held = log_mean_power(scores, self.p, group) / self.p
        else:
            held = log_geometric_mean(scores, group)
        failed = log_mean_power(-scores, self.q, group) / self.q
        size = np.exp(np.where(worst > 0, held, failed))
        return np.where(worst > 0, size, -size)
