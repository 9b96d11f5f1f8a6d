"""Arithmetic for scores made of sums and products: means in logarithms, and infinite operands."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from typing import Any, TypeAlias

import numpy as np

from stlopt.semantics.groups import Group
from stlopt.spec.expr import Array

Rule: TypeAlias = Callable[[Any, Array, Group], Array]

HUGE = 1e300  # stands in for inf where inf - inf would put NaN in a value or a derivative
TINY = 1e-100  # keeps the sign of a score that is too small to hold; its square is still a double
NEUTRAL: dict[np.ufunc, float] = {
    np.add: 0.0,
    np.minimum: HUGE,
    np.maximum: -HUGE,
    np.logaddexp: -HUGE,
}


def log_geometric_mean(values: Array, group: Group) -> Array:
    """The logarithm of the geometric mean. It means nothing unless all `values` are positive."""
    return group.fold(np.add, np.log(np.where(values > 0, values, 1.0))) / group.size


def log_mean_power(values: Array, power: float, group: Group) -> Array:
    """log(mean(v^power)), to which a value that is not positive adds 0."""
    logs = np.where(values > 0, power * np.log(np.where(values > 0, values, 1.0)), -HUGE)
    return group.fold(np.logaddexp, logs) - np.log(group.size)


def of_finite_operands(extreme: np.ufunc) -> Callable[[Rule], Rule]:
    """Spare an *and* (`np.minimum`) or an *or* (`np.maximum`) the operands `true` and `false`.

    They are infinite, and would swamp any mean. One decides the result, and the other is left
    out. An operand that stands alone is the result, as it is in the unrolled formula.
    """

    def decorate(rule: Rule) -> Rule:
        @wraps(rule)
        def combine(self: Any, scores: Array, group: Group) -> Array:
            finite = np.abs(scores) < np.inf
            count = group.fold(np.add, np.where(finite, 1.0, 0.0))
            kept = _Subset(group, finite, np.maximum(count, 1.0))
            value, limit = (
                rule(self, np.where(finite, scores, 1.0), kept),
                group.fold(extreme, scores),
            )
            return np.where(np.abs(limit) < np.inf, np.where(count > 1, value, limit), limit)

        return combine

    return decorate


@dataclass(frozen=True)
class _Subset:
    group: Group
    kept: Array
    size: Array

    def fold(self, operation: np.ufunc, values: Array) -> Array:
        return self.group.fold(operation, np.where(self.kept, values, NEUTRAL[operation]))
