"""Running NumPy code on expressions.

Arithmetic and ufuncs need no help. But `np.zeros`, `math.sin` and `max` insist on numbers, so a
copy of the function runs in which those names stand for versions that take expressions. The
function itself and its module are left as they are.
"""

import builtins
import contextlib
import copy
import functools
import inspect
import math
import os
import sysconfig
from collections.abc import Callable
from pathlib import Path
from types import CellType, CodeType, FunctionType, MethodType, SimpleNamespace
from typing import Any

import numpy as np

from stlopt.spec.arrays import ELEMENTWISE, vector
from stlopt.spec.expr import Expr, maximum, minimum

LIBRARIES = (
    *map(sysconfig.get_path, ("stdlib", "purelib")),
    str(Path(__file__).parents[3]) + os.sep,
)
IN_NUMPY = {
    "atan": "arctan",
    "asin": "arcsin",
    "acos": "arccos",
    "atan2": "arctan2",
    "pow": "power",
}


def on_expressions(function: Any, copies: dict[int, Any] | None = None) -> Any:
    """A copy of `function`, and of the user's functions and methods that it calls."""
    copies = {} if copies is None else copies
    match function:
        case MethodType():
            owner = _owner(function.__self__, copies)
            return MethodType(on_expressions(function.__func__, copies), owner)
        case functools.partial():
            inner = on_expressions(function.func, copies)
            return functools.partial(inner, *function.args, **function.keywords)
        case FunctionType():
            return copies.get(id(function)) or _copied(function, copies)
    return (
        on_expressions(call, copies)
        if isinstance(call := function.__call__, MethodType)
        else function
    )


def _owner(original: Any, copies: dict[int, Any]) -> Any:
    """A shallow copy of an object, whose methods take expressions."""
    kind = type(original)
    if isinstance(original, type) or hasattr(kind, "__del__") or not hasattr(original, "__dict__"):
        return original  # a copy might free what the original still needs
    if id(original) in copies:
        return copies[id(original)]
    try:
        copies[id(original)] = twin = copy.copy(original)
    except TypeError:  # as pickle refuses it
        return original
    for name in set(dir(kind)) - vars(original).keys() if twin is not original else ():
        method = inspect.getattr_static(original, name)
        if isinstance(method, staticmethod) and _is_users(method.__func__):
            vars(twin)[name] = on_expressions(method.__func__, copies)
        elif _is_users(method):
            vars(twin)[name] = MethodType(on_expressions(method, copies), twin)
    return twin


def _is_users(value: Any) -> bool:
    """Whether it is a function that no installed library defines."""
    return isinstance(value, FunctionType) and not value.__code__.co_filename.startswith(LIBRARIES)


def _copied(function: FunctionType, copies: dict[int, Any]) -> FunctionType:
    def standing_for(value: Any, *, enclosed: bool = False) -> Any:
        plain = value.__func__ if isinstance(value, MethodType) else value
        if _is_users(plain) or (
            isinstance(plain, FunctionType)
            and (enclosed or plain.__globals__ is function.__globals__)
        ):
            return on_expressions(value, copies)
        return _stand_ins().get(id(value), value)

    names, originals = dict(function.__globals__), function.__closure__ or ()
    cells = tuple(CellType() for _ in originals)
    twin = FunctionType(function.__code__, names, None, function.__defaults__, cells)
    twin.__kwdefaults__, copies[id(function)] = function.__kwdefaults__, twin
    for name in _names(function.__code__):
        if name in names or name in ("min", "max", "float"):
            names[name] = standing_for(names.get(name, getattr(builtins, name, None)))
    for cell, original in zip(cells, originals, strict=True):
        with contextlib.suppress(ValueError):  # the cell is empty
            cell.cell_contents = standing_for(original.cell_contents, enclosed=True)
    return twin


def _names(code: CodeType) -> set[str]:
    inner = (each for each in code.co_consts if isinstance(each, CodeType))
    return set(code.co_names).union(*map(_names, inner))


class _Module(SimpleNamespace):
    """A module with some of its functions replaced."""

    def __getattr__(self, name: str) -> Any:
        return getattr(self.original, name)


class _Float(float):
    def __new__(cls, value: Any = 0.0) -> Any:
        return np.ravel(value)[0] if _holds_expression(value) else float(value)

    dtype = np.dtype(float)  # so that it still serves as a dtype


def _holds_expression(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.dtype == object and any(map(_holds_expression, value.flat))
    return (
        any(map(_holds_expression, value))
        if isinstance(value, list | tuple)
        else isinstance(value, Expr)
    )


def _either(numeric: Callable[..., Any], symbolic: Callable[..., Any]) -> Callable[..., Any]:
    def call(*operands: Any, **options: Any) -> Any:
        return symbolic(*operands) if _holds_expression(operands) else numeric(*operands, **options)

    return call


def _blank(numeric: Callable[..., Any]) -> Callable[..., Any]:
    """A maker of arrays into which expressions can be written."""

    def call(*operands: Any, **options: Any) -> Any:
        made = numeric(*operands, **options)
        return vector(made) if made.dtype == float else made

    return call


@functools.cache
def _stand_ins() -> dict[int, Any]:
    """What stands for each function or module, by its `id`."""
    in_numpy = {
        **{name: _blank(getattr(np, name)) for name in ("zeros", "ones", "full", "eye")},
        **{
            name: _either(getattr(np, name), lambda a, *_: vector(a))
            for name in ("array", "asarray")
        },
        "empty": _blank(np.zeros),
    }
    in_math = {
        name: _either(function, ELEMENTWISE[IN_NUMPY.get(name, name)])
        for name, function in vars(math).items()
        if IN_NUMPY.get(name, name) in ELEMENTWISE
    }
    return {
        id(np): _Module(original=np, **in_numpy),
        id(math): _Module(original=math, **in_math),
        **{id(getattr(np, name)): each for name, each in in_numpy.items()},
        **{id(getattr(math, name)): each for name, each in in_math.items()},
        id(min): _either(min, lambda *each: minimum(*np.ravel(vector(each)))),
        id(max): _either(max, lambda *each: maximum(*np.ravel(vector(each)))),
        id(float): _Float,
    }
