"""The four semantics. Each says what a predicate is worth and how *and* combines values."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from stlopt.errors import OptionError, suggest
from stlopt.semantics.groups import Group
from stlopt.spec.expr import Array
from stlopt.spec.formula import Predicate
from stlopt.spec.intervals import Ranges, width

DEFAULT_BETA = 10.0
SCORES = ("traditional", "smooth", "agm")

# exp(-600) is still a normal double, so sums of terms this far apart keep full precision.
EXP_SPAN = 600.0


class Semantics(ABC):
    """*Not* is negation, *or* is the dual of *and*, and G, F and U are built from those."""

    top: ClassVar[float] = math.inf  # the value of `true`
    lattice: ClassVar[bool] = False  # whether *and* is the minimum, which allows a faster until

    def predicate(self, predicate: Predicate, level: Array) -> Array:
        """The value of `predicate` where its two sides are `level` apart."""
        return level

    @abstractmethod
    def conjunction(self, scores: Array, group: Group) -> Array:
        """The *and* of each set of operands that `group` picks from `scores`."""

    def disjunction(self, scores: Array, group: Group) -> Array:
        return -self.conjunction(-scores, group)


@dataclass(frozen=True)
class Traditional(Semantics):
    """Minimum and maximum (Mehdipour et al., Definition 1)."""

    lattice = True

    def conjunction(self, scores: Array, group: Group) -> Array:
        return group.fold(np.minimum, scores)

    def disjunction(self, scores: Array, group: Group) -> Array:
        return group.fold(np.maximum, scores)


class Boolean(Traditional):
    """1 for true and -1 for false. Only this semantics tells `>` from `>=`."""

    top = 1

    def predicate(self, predicate: Predicate, level: Array) -> Array:
        holds = level > 0 if predicate.strict else level >= 0
        return holds.astype(np.int8) * np.int8(2) - np.int8(1)


@dataclass(frozen=True)
class LogSumExp(Semantics):
    """The smooth minimum -log(sum(exp(-beta v))) / beta (Mehdipour et al., equation 3)."""

    beta: float = DEFAULT_BETA

    def __post_init__(self) -> None:
        if not 0 < self.beta < math.inf:
            raise OptionError(f"beta must be a positive number, not {self.beta}")

    def conjunction(self, scores: Array, group: Group) -> Array:
        exponents = -self.beta * scores
        peak = exponents.max()
        if peak - exponents.min() < EXP_SPAN:  # one shift serves all, and is several times faster
            return (np.log(group.fold(np.add, np.exp(exponents - peak))) + peak) / -self.beta
        return group.fold(np.logaddexp, exponents) / -self.beta


@dataclass(frozen=True)
class Means(Semantics):
    """Arithmetic-geometric mean robustness (Mehdipour et al., Definition 2)."""

    ranges: Ranges
    _widths: dict[Predicate, float] = field(default_factory=dict, init=False, compare=False)
    top = 1.0

    def predicate(self, predicate: Predicate, level: Array) -> Array:
        if predicate not in self._widths:
            self._widths[predicate] = width(predicate, self.ranges)
        return np.clip(level / self._widths[predicate], -1, 1)

    def conjunction(self, scores: Array, group: Group) -> Array:
        all_hold = group.fold(np.logical_and, scores > 0)
        geometric = np.expm1(group.fold(np.add, np.log1p(np.maximum(scores, 0))) / group.size)
        arithmetic = group.fold(np.add, np.minimum(scores, 0)) / group.size
        return np.where(all_hold, geometric, arithmetic)


def by_name(name: str, ranges: Ranges | None = None, beta: float = DEFAULT_BETA) -> Semantics:
    match name:
        case "boolean":
            return Boolean()
        case "traditional":
            return Traditional()
        case "smooth":
            return LogSumExp(beta)
        case "agm":
            return Means(ranges or {})
    hint = suggest(str(name), ("boolean", *SCORES), "Semantics")
    raise OptionError(f"unknown semantics {name!r}. {hint}")
