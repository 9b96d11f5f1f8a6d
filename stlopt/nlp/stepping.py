"""One step of the dynamics in CasADi, for its speed and its derivatives."""

import operator
from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np

from stlopt.model.dynamics.system import System
from stlopt.semantics.signal import Signal
from stlopt.spec.expr import Array, Operations, compile_all

TINY = 1e-12  # stands in for an argument of log that is not positive


def _power(base: Any, power: Any) -> Any:
    whole = isinstance(power, float) and power.is_integer()
    return base**power if whole else ca.fmax(base, TINY) ** power


EXACT: Operations = {
    "*": operator.mul,
    "/": operator.truediv,
    "^": _power,
    "abs": ca.fabs,
    "sqrt": lambda x: ca.sqrt(ca.fmax(x, TINY**2)),
    "log": lambda x: ca.log(ca.fmax(x, TINY)),
    **{name: getattr(ca, name) for name in ("exp", "sin", "cos", "tan", "tanh")},
    **{"min": ca.fmin, "max": ca.fmax, "atan2": lambda y, x: ca.atan2(y, x + TINY)},
}


def advanced(
    system: System,
    states: Sequence[str],
    names: Sequence[str],
    point: Any,
    operations: Operations = EXACT,
) -> Any:
    """The next values of `states`, from a `point` that holds the values of `names`."""
    named = dict(zip(names, ca.vertsplit(point), strict=True))
    after = compile_all([system.next[name] for name in states], operations)(named)
    return ca.cse(ca.vertcat(ca.SX(0, 1), *after))


class Steps:
    """Every step of a path at once.

    A row holds the `states` and then the inputs, over their `sizes`. All else is `known`.
    """

    def __init__(self, system: System, states: Sequence[str], sizes: Array, known: Signal) -> None:
        names, count = [*states, *system.inputs], known.samples - 1
        others = sorted(set[str]().union(*(system.next[n].names for n in states)) - set(names))
        self._known = np.array([known[n][:count] for n in others]).reshape(-1, count).T
        row, rest = ca.SX.sym("row", len(names)), ca.SX.sym("rest", len(others))
        after = advanced(system, states, [*names, *others], ca.vertcat(row * sizes, rest))
        after = ca.densify(after / sizes[: len(states)])
        jacobian = ca.jacobian(after, row)
        self._shape, self._places = (count, *jacobian.shape), jacobian.sparsity().get_triplet()
        self._after, self._slopes = (
            ca.Function("steps", [ca.vertcat(row, rest)], [each]).map(count)
            for each in (after, jacobian)
        )

    def after(self, rows: Array) -> Array:
        """The next states of rows (..., step, variable)."""
        if rows.ndim > 2:
            return np.array([self.after(each) for each in rows])
        return self._nonzeros(self._after, rows)

    def slopes(self, rows: Array) -> Array:
        """The derivatives of `after`, by step, state and variable."""
        slopes, found = np.zeros(self._shape), self._nonzeros(self._slopes, rows)
        slopes[:, *self._places] = np.where(np.isfinite(found), found, 0)
        return slopes

    def _nonzeros(self, function: ca.Function, rows: Array) -> Array:
        """In place, since CasADi's conversion of an array takes longer than the call."""
        given, found = np.hstack([rows, self._known]).ravel(), np.empty(function.nnz_out(0))
        buffer, call = function.buffer()
        buffer.set_arg(0, given.data)
        buffer.set_res(0, found.data)
        call()
        return found.reshape(len(rows), -1)
