"""Running a semantics' NumPy code on CasADi symbols."""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import casadi as ca
import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from stlopt.nlp.symbolic import Symbol

LEAST = 1e-150  # log and roots see no less, so a branch that `where` discards leaks no NaN
MOST_EXPONENT = 700.0  # and exp sees no more


def _power(base: Symbol, power: Symbol) -> Symbol:
    whole = isinstance(power, float) and power.is_integer()
    return base**power if whole else ca.if_else(base > 0, ca.fmax(base, LEAST) ** power, 0)


def logsumexp(rows: Symbol) -> Symbol:
    peak = ca.floor(_folded(ca.fmax, rows))  # any shift will do, and this one has no derivative
    return peak + ca.log(ca.sum1(ca.exp(rows - ca.repmat(peak, rows.size1(), 1))))


def _folded(combine: Callable[..., Symbol], rows: Symbol) -> Symbol:
    return reduce(combine, ca.vertsplit(rows))


ARITHMETIC: dict[str, Callable[..., Symbol]] = {
    **{"add": operator.add, "subtract": operator.sub, "multiply": operator.mul},
    **{"divide": operator.truediv, "negative": operator.neg, "positive": lambda x: x},
    **{"minimum": ca.fmin, "maximum": ca.fmax, "absolute": ca.fabs, "arctan2": ca.atan2},
    **{"power": _power, "float_power": _power, "square": lambda x: x**2},
    "reciprocal": lambda x: 1 / x,
    "cbrt": lambda x: ca.sign(x) * _power(ca.fabs(x), 1 / 3),
    "sqrt": lambda x: _power(x, 0.5),
    "hypot": lambda x, y: _power(x**2 + y**2, 0.5),
    "log": lambda x: ca.log(ca.fmax(x, LEAST)),
    "log2": lambda x: ca.log(ca.fmax(x, LEAST)) / np.log(2),
    "log10": lambda x: ca.log10(ca.fmax(x, LEAST)),
    "log1p": lambda x: ca.log1p(ca.fmax(x, np.nextafter(-1, 0))),
    "exp": lambda x: ca.exp(ca.fmin(x, MOST_EXPONENT)),
    "exp2": lambda x: 2 ** ca.fmin(x, MOST_EXPONENT),
    "expm1": lambda x: ca.expm1(ca.fmin(x, MOST_EXPONENT)),
    "logaddexp": lambda x, y: ca.if_else(
        x > y, x + ca.log1p(ca.exp(ca.fmin(y - x, 0))), y + ca.log1p(ca.exp(ca.fmin(x - y, 0)))
    ),
    **{name: getattr(ca, name) for name in ("fmin", "fmax", "fabs", "copysign", "sin", "cos")},
    **{name: getattr(ca, name) for name in ("tan", "sinh", "cosh", "tanh", "arctan", "arcsinh")},
}
TESTS: dict[str, Callable[..., Symbol]] = {
    **{"less": operator.lt, "less_equal": operator.le, "equal": operator.eq},
    **{"greater": operator.gt, "greater_equal": operator.ge, "not_equal": operator.ne},
    **dict.fromkeys(("logical_and", "bitwise_and"), ca.logic_and),
    **dict.fromkeys(("logical_or", "bitwise_or"), ca.logic_or),
    **dict.fromkeys(("logical_not", "invert"), ca.logic_not),
    "sign": ca.sign,
    "isfinite": lambda x: ca.fabs(x) < ca.inf,
    "isinf": lambda x: ca.fabs(x) == ca.inf,
}
EXTREMES = {"minimum": -1, "fmin": -1, "maximum": 1, "fmax": 1}


class Traced(NDArrayOperatorsMixin):
    """A matrix of symbols that acts as an array, with a row for each operand.

    It is computed twice. In `soft`, a fold by minimum or maximum is rounded off, so that a solver
    does not stall where operands tie. Comparisons read `exact`, so no sign changes by that.
    """

    def __init__(self, exact: Symbol, soft: Symbol = None, *, finite: bool = True) -> None:
        self.exact, self.soft, self.finite = exact, exact if soft is None else soft, finite

    @property
    def shape(self) -> tuple[int, int]:
        return self.exact.shape

    def astype(self, _: object) -> "Traced":
        return self

    def clip(self, lower: Any, upper: Any) -> Any:
        raised = self if lower is None else np.maximum(self, lower)
        return raised if upper is None else np.minimum(raised, upper)

    def __bool__(self) -> bool:
        raise TypeError("it branches on a score in Python; np.where can be traced")

    def __array__(self, *_: object, **__: object) -> Any:
        raise TypeError("it turns scores into a plain array")

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        name = ufunc.__name__
        if method != "__call__" or options.keys() - {"out"} or name not in ARITHMETIC | TESTS:
            raise TypeError(f"np.{name} has no symbolic form here")
        if name == "less" and self.finite and isinstance(inputs[1], float) and inputs[1] == np.inf:
            return np.ones(self.shape, dtype=bool)
        if name in TESTS:
            return Traced(TESTS[name](*_aligned(inputs, "exact")))
        return _applied(ARITHMETIC[name], inputs)

    def __array_function__(self, function: Any, _: object, args: Any, options: Any) -> Any:
        if function is np.where and not options:
            condition, chosen, _ = args
            if not isinstance(condition, Traced) and np.all(condition):
                return _applied(lambda value, _: value, [chosen, np.zeros(np.shape(condition))])
            return _applied(ca.if_else, args)
        if function is np.clip and not options:
            return args[0].clip(*args[1:])
        if function in (np.ones_like, np.zeros_like, np.full_like, np.shape):
            return function(np.empty(self.shape), *args[1:], **options)
        raise TypeError(f"np.{function.__name__} has no symbolic form here")


@dataclass(frozen=True)
class Columns:
    """The group whose operands are each column's rows.

    `smoothing` is how far a rounded minimum or maximum blends its operands. `gather` applies a sum
    or a log-sum-exp to rows.
    """

    size: int
    smoothing: Symbol = None
    gather: Callable[[Symbol, Callable[[Symbol], Symbol]], Symbol] = lambda rows, fold: fold(rows)

    def fold(self, operation: np.ufunc, values: Any) -> Any:
        if not isinstance(values, Traced):
            return operation.reduce(values, axis=0, keepdims=True)
        name = operation.__name__
        if name in ("add", "logaddexp"):
            whole = ca.sum1 if name == "add" else logsumexp
            return _applied(lambda rows: self.gather(rows, whole), [values])
        if name not in ARITHMETIC | TESTS:
            raise TypeError(f"np.{name} has no symbolic form here")
        folded = _applied(lambda rows: _folded((ARITHMETIC | TESTS)[name], rows), [values])
        if name not in EXTREMES or self.smoothing is None or not values.finite:
            return folded
        scale = (
            self.smoothing * EXTREMES[name]
        )  # this mean lies between the extreme and the average
        return Traced(folded.exact, scale * (logsumexp(values.soft / scale) - np.log(self.size)))


def _applied(function: Callable[..., Symbol], inputs: Any) -> Traced:
    traced = [each for each in inputs if isinstance(each, Traced)]
    finite = all(
        each.finite if isinstance(each, Traced) else np.isfinite(each).all() for each in inputs
    )
    exact = ca.SX(function(*_aligned(inputs, "exact")))
    rounded = any(each.soft is not each.exact for each in traced)
    soft = ca.SX(function(*_aligned(inputs, "soft"))) if rounded else None
    return Traced(exact, soft, finite=finite)


def _aligned(inputs: Any, part: str) -> list[Symbol]:
    """The inputs as CasADi matrices of one shape. A lone number stays one, beside a matrix."""
    matrices = [
        getattr(each, part) if isinstance(each, Traced) else ca.DM(np.atleast_2d(each) * 1.0)
        for each in inputs
    ]
    rows, columns = np.broadcast_shapes(*(each.shape for each in matrices))
    return [
        float(matrix)
        if place and isinstance(matrix, ca.DM) and matrix.is_scalar()
        else matrix
        if matrix.shape == (rows, columns)
        else ca.repmat(matrix, rows // matrix.size1(), columns // matrix.size2())
        for place, matrix in enumerate(matrices)
    ]
