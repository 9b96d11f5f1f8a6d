"""A robustness made for learning (Varnai and Dimarogonas, arXiv:2003.06041)."""

from dataclasses import dataclass

import numpy as np

from stlopt.semantics.base import Semantics, check_positive
from stlopt.semantics.groups import Group, stack_by_stack
from stlopt.semantics.numerics import TINY, of_finite_operands
from stlopt.spec.expr import Array


@dataclass(frozen=True)
class Varnai(Semantics):
    """A mean with weights exp(-nu |r|), where u = min v and r = (v - u) / u.

    It is the mean of v if u > 0, and otherwise of u exp(r). It has a kink where two operands tie
    for u, and is not monotone, since an operand loses weight as it rises.
    """

    nu: float = 5.0
    name = "varnai"
    sound = complete = True
    slides = False  # each window weighs its operands against its own minimum

    def __post_init__(self) -> None:
        check_positive("nu", self.nu)

    def conjunction(self, scores: Array, group: Group) -> Array:
        return stack_by_stack(self._of_stack, scores, group)

    @of_finite_operands(np.minimum)
    def _of_stack(self, scores: Array, group: Group) -> Array:
        worst = group.fold(np.minimum, scores)
        gaps = np.maximum((scores - worst) / np.maximum(np.abs(worst), TINY), -TINY)
        weights = np.exp(-self.nu * gaps)
        terms = np.where(worst > 0, scores, worst * np.exp(-gaps))
        # The worst operand has weight 1, so the floor only serves a stack of constants.
        return group.fold(np.add, weights * terms) / np.maximum(group.fold(np.add, weights), TINY)
