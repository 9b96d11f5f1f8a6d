"""What a semantics is: a predicate's value, and how *and* combines values."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from numbers import Real
from typing import ClassVar

import numpy as np

from stlopt.errors import FormulaError, OptionError
from stlopt.semantics.groups import Group, Prefixes
from stlopt.spec.expr import Array
from stlopt.spec.formula import Predicate


class Semantics(ABC):
    """By default *or* is the dual of *and*, and G and F are *and* and *or* over the window.

    One that overrides those defaults is applied in negation normal form. Methods are best written
    with NumPy's elementwise functions, `np.where` and the group alone, so that they can be traced.
    """

    name: ClassVar[str]
    top: ClassVar[float] = math.inf  # the value of `true`
    lattice: ClassVar[bool] = False  # whether *and* is the minimum, which allows a faster until
    associative: ClassVar[bool] = False  # whether regrouping operands keeps the score
    slides: ClassVar[bool] = True  # whether a window costs the same at any length

    sound: ClassVar[bool] = False  # a positive score proves that the formula holds
    complete: ClassVar[bool] = False  # the score is positive wherever the traditional one is
    smooth: ClassVar[bool] = False  # the score has a continuous gradient in the predicates
    monotone: ClassVar[bool] = False  # raising an operand never lowers an *and* or an *or*

    def predicate(self, predicate: Predicate, level: Array) -> Array:
        """The value of `predicate` where its two sides are `level` apart."""
        return level

    @abstractmethod
    def conjunction(self, scores: Array, group: Group) -> Array:
        """The *and* of each set of operands that `group` picks from `scores`."""

    def disjunction(self, scores: Array, group: Group) -> Array:
        return -self.conjunction(-scores, group)

    def always(self, scores: Array, group: Group) -> Array:
        """The *and* over time: G, H, and the left side of an until or since."""
        return self.conjunction(scores, group)

    def eventually(self, scores: Array, group: Group) -> Array:
        """The *or* over time: F, O, and the ways to meet an until or since."""
        return self.disjunction(scores, group)

    def weighted_conjunction(self, scores: Array, weights: Array, group: Group) -> Array:
        """The *and* with a weight for each score. An absent operand is `top`, with weight 0."""
        name = getattr(self, "name", type(self).__name__)
        raise FormulaError(
            f"the {name} semantics takes no weights; remove them, or use traditional or agm"
        )

    def weighted_disjunction(self, scores: Array, weights: Array, group: Group) -> Array:
        return -self.weighted_conjunction(-scores, weights, group)


@contextmanager
def explaining_shapes(semantics: Semantics) -> Iterator[None]:
    """If scoring fails because an *and* ignores its group, as `np.mean(scores)` does, say so."""
    try:
        yield
    except IndexError:
        scores = np.ones(3)
        if np.shape(semantics.conjunction(scores, Prefixes(len(scores)))) == scores.shape:
            raise
        raise OptionError(
            f"{type(semantics).__name__}.conjunction must give a value for each set of operands, "
            "and `scores` holds many sets; combine them with the group, as in "
            "group.fold(np.add, scores), and count them with group.size"
        ) from None


def below_negation(semantics: Semantics) -> Semantics:
    """The semantics in which p scores minus what the negation normal form of `!p` does."""
    if isinstance(semantics, _Mirror):
        return semantics.original
    kind, derived = type(semantics), ("disjunction", "always", "eventually")
    dual = semantics.lattice or all(getattr(kind, m) is getattr(Semantics, m) for m in derived)
    return semantics if dual else _Mirror(semantics)


@dataclass(frozen=True)
class _Mirror(Semantics):
    original: Semantics

    def __post_init__(self) -> None:
        vars(self).update(top=self.original.top, slides=self.original.slides)

    def predicate(self, predicate: Predicate, level: Array) -> Array:
        return -self.original.predicate(predicate.opposite, -level)

    def conjunction(self, scores: Array, group: Group) -> Array:
        return -self.original.disjunction(-scores, group)

    def disjunction(self, scores: Array, group: Group) -> Array:
        return -self.original.conjunction(-scores, group)

    def always(self, scores: Array, group: Group) -> Array:
        return -self.original.eventually(-scores, group)

    def eventually(self, scores: Array, group: Group) -> Array:
        return -self.original.always(-scores, group)

    def weighted_conjunction(self, scores: Array, weights: Array, group: Group) -> Array:
        return -self.original.weighted_disjunction(-scores, weights, group)

    def weighted_disjunction(self, scores: Array, weights: Array, group: Group) -> Array:
        return -self.original.weighted_conjunction(-scores, weights, group)


def check_positive(name: str, value: float) -> None:
    if not (isinstance(value, Real) and math.isfinite(value) and float(value) > 0):
        raise OptionError(f"{name} must be a positive number, not {value}")
