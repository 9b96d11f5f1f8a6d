"""NumPy's functions on expressions, and on arrays of them."""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from stlopt.errors import FormulaError
from stlopt.spec import expr as ex
from stlopt.spec.expr import Array, Expr

ELEMENTWISE: dict[str, Callable[..., Any]] = {
    **{name: getattr(ex, name) for name in (*ex.FUNCTIONS[1:], "minimum", "maximum", "clip")},
    **{"add": operator.add, "subtract": operator.sub, "multiply": operator.mul},
    **{"divide": operator.truediv, "power": operator.pow, "float_power": operator.pow},
    **{"negative": operator.neg, "absolute": abs, "fabs": abs, "hypot": ex.norm},
    **{"fmin": ex.minimum, "fmax": ex.maximum, "arctan2": ex.atan2},
    **{"less": operator.lt, "less_equal": operator.le, "equal": operator.eq},
    **{"greater": operator.gt, "greater_equal": operator.ge, "not_equal": operator.ne},
    **dict.fromkeys(("positive", "conjugate"), lambda x: x),
    **dict.fromkeys(("deg2rad", "radians"), lambda x: math.pi / 180 * x),
    **dict.fromkeys(("rad2deg", "degrees"), lambda x: 180 / math.pi * x),
    "square": lambda x: x**2,
    "reciprocal": lambda x: 1 / x,
    "arctan": lambda x: ex.atan2(x, 1),
    "arcsin": lambda x: ex.atan2(x, ex.sqrt(1 - x**2)),
    "arccos": lambda x: ex.atan2(ex.sqrt(1 - x**2), x),
    "sinh": lambda x: (ex.exp(x) - ex.exp(-x)) / 2,
    "cosh": lambda x: (ex.exp(x) + ex.exp(-x)) / 2,
    "expm1": lambda x: ex.exp(x) - 1,
    "exp2": lambda x: 2**x,
    "log1p": lambda x: ex.log(1 + x),
    "log2": lambda x: ex.log(x) / math.log(2),
    "log10": lambda x: ex.log(x) / math.log(10),
    "logaddexp": lambda x, y: ex.log(ex.exp(x) + ex.exp(y)),
    "expit": lambda x: 1 / (1 + ex.exp(-x)),  # SciPy's
}


class NoExpressionError(FormulaError, TypeError):
    """A NumPy function that expressions cannot state."""


def ufunc(_: object, function: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
    """NumPy's `__array_ufunc__`."""
    name, given = function.__name__, [_plain(each) for each in operands]
    targets = options.pop("out", None)
    if name == "matmul":
        result = np.frompyfunc(_folded, 1, 1)(np.matmul(*(np.asarray(e, object) for e in given)))
    elif name in ELEMENTWISE:

        def one(*entries: Any) -> Any:
            entries = tuple(
                each.item() if isinstance(each, np.generic) else each for each in entries
            )
            symbolic = any(isinstance(each, Expr) for each in entries)
            return (ELEMENTWISE[name] if symbolic else function)(*entries)

        options.pop("dtype", None)
        result = getattr(np.frompyfunc(one, function.nin, 1), method)(*given, **options)
    else:
        raise NoExpressionError(f"numpy.{name} has no counterpart among expressions")
    if targets and isinstance(targets[0], ExprArray):  # as in x += u
        targets[0][...] = result
        return targets[0]
    return _kept(result)


def array_function(_: object, function: Any, types: Any, operands: Any, options: Any) -> Any:
    """NumPy's `__array_function__`."""
    given = [_plain(each) for each in operands]
    if function is np.linalg.norm and len(given) == 1 and not options:
        return ex.norm(*np.ravel(given[0]))
    if function is np.linalg.solve:
        return _kept(_solved(*given))
    if function is np.linalg.inv:
        return _kept(_solved(given[0], np.eye(len(given[0]))))
    # NumPy's own code then calls the ufuncs above.
    given = [_kept(np.array(each)) if isinstance(each, Expr) else each for each in operands]
    return _kept(function._implementation(*given, **options))


class ExprArray(np.ndarray[Any, Any]):
    """An array of expressions. In a plain array of objects, `np.maximum` would compare them."""

    __array_ufunc__: Any = ufunc
    __array_function__: Any = array_function

    def astype(self, dtype: Any, *operands: Any, **options: Any) -> Any:
        """Expressions stand for floats already."""
        return super().astype(object if np.dtype(dtype) == float else dtype, *operands, **options)


class Variables(tuple[ex.Var, ...]):
    """A tuple that NumPy takes for a vector, as in `A @ x`."""

    __array_ufunc__ = ufunc
    __array_function__ = array_function


# On a plain array of objects, NumPy looks for a method of the ufunc's name.
for _name in ELEMENTWISE:
    if _name not in ("clip", "expit") and getattr(np, _name).nin == 1:
        setattr(Expr, _name, lambda self, name=_name: ELEMENTWISE[name](self))


def vector(entries: Any) -> Array:
    return np.array(entries, dtype=object).view(ExprArray)


def _plain(operand: Any) -> Any:
    if isinstance(operand, Expr | ExprArray | Variables):
        return np.asarray(operand, dtype=object)
    return operand


def _kept(result: Any) -> Any:
    if isinstance(result, np.ndarray) and result.dtype == object:
        return result.view(ExprArray)
    return type(result)(map(_kept, result)) if type(result) in (list, tuple) else result


def _folded(entry: Any) -> Any:
    """A row times a vector, without the terms that the zeros of the row leave."""
    if isinstance(entry, ex.Sum):
        entry = entry.with_children(ex.folded)
    return ex.folded(entry) if isinstance(entry, Expr) else entry


def _solved(matrix: Any, right: Any) -> Array:
    """By Gauss-Jordan elimination. A matrix of expressions is not pivoted, which suits inertia."""
    matrix, right = np.array(matrix, dtype=object), np.array(right, dtype=object)
    if not any(isinstance(each, Expr) for each in matrix.flat):
        return np.linalg.inv(matrix.astype(float)) @ vector(right)
    rows = vector(np.column_stack([matrix, right]))
    for pivot in range(size := len(rows)):
        rows[pivot] = rows[pivot] / rows[pivot, pivot]
        for other in (row for row in range(size) if row != pivot):
            rows[other] = rows[other] - rows[other, pivot] * rows[pivot]
    return rows[:, size:].reshape(right.shape)
