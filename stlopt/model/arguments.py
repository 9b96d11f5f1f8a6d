"""A wrong argument to a public function, as an error that names it.

Nothing is checked while a call succeeds, so whatever acts like the right type keeps working. When a
call fails with one of Python's own errors, its arguments are compared with their annotations. If
all fit, the fault lies elsewhere, and the error passes as it is.
"""

import functools
import inspect
import os
import typing
from collections import abc
from numbers import Integral, Real
from types import UnionType
from typing import Any

import numpy as np

from stlopt.errors import ArgumentError, StloptError

ALIKE: dict[Any, Any] = {
    float: Real,
    int: Integral,
    tuple: tuple | list,
    abc.Sequence: abc.Collection,
}
WORDS: dict[Any, str] = {
    **{str: "text", float: "a number", int: "a whole number", bool: "true or false"},
    **{
        type(None): "None",
        os.PathLike: "a path",
        np.ndarray: "an array",
        abc.Callable: "a function",
    },
}


def explaining(function: Any, name: str) -> Any:
    """`function`, which users know by this `name`."""

    @functools.wraps(function)
    def call(*args: Any, **kwargs: Any) -> Any:
        try:
            return function(*args, **kwargs)
        except (TypeError, ValueError, AttributeError, LookupError, AssertionError) as error:
            if isinstance(error, StloptError) or not (fault := _fault(function, args, kwargs)):
                raise
            raise ArgumentError(f"{name}: {fault}") from None

    return call


def _fault(function: Any, args: Any, kwargs: Any) -> str | None:
    signature = inspect.signature(function)
    try:
        given = signature.bind(*args, **kwargs).arguments
    except TypeError as error:
        known = ", ".join(name for name in signature.parameters if name != "self")
        return f"{error}. It takes: {known}."
    try:
        hints = typing.get_type_hints(function)
    except NameError:  # a type that is imported only for checking
        return None
    for name, value in given.items():
        kind, hint = signature.parameters[name].kind, hints.get(name, Any)
        values = {name: value}
        if kind in (inspect.Parameter.VAR_KEYWORD, inspect.Parameter.VAR_POSITIONAL):
            values = (
                value
                if isinstance(value, dict)
                else {f"{name}[{n}]": v for n, v in enumerate(value)}
            )
        for label, each in values.items():
            if not _fits(each, hint):
                return f"{label} must be {_described(hint)}, not {each!r:.80}"
    return None


def _fits(value: Any, hint: Any) -> bool:
    origin, parts = typing.get_origin(hint) or hint, typing.get_args(hint)
    if origin in (UnionType, typing.Union):
        return any(_fits(value, part) for part in parts)
    if origin is Any or not isinstance(origin, type):
        return True
    if not isinstance(value, ALIKE.get(origin, origin)):
        return False
    if origin is abc.Mapping and parts:
        return all(_fits(key, parts[0]) and _fits(each, parts[1]) for key, each in value.items())
    if origin is tuple and parts and parts[-1] is not ...:
        return len(value) == len(parts) and all(map(_fits, value, parts))
    if origin in (abc.Sequence, abc.Collection, abc.Iterable) and isinstance(value, abc.Collection):
        return not isinstance(value, str | abc.Mapping) and all(
            _fits(each, parts[0]) for each in value
        )
    return True


def _described(hint: Any) -> str:
    origin, parts = typing.get_origin(hint) or hint, typing.get_args(hint)
    if origin in (UnionType, typing.Union):
        return " or ".join(dict.fromkeys(map(_described, parts)))
    if origin is tuple:
        return f"({', '.join(map(_described, parts))})"
    if origin is abc.Mapping:
        return "a mapping from names" + f" to {_described(parts[1])}" * (parts[1] is not Any)
    if origin in (abc.Sequence, abc.Collection, abc.Iterable):
        return "a list" + f" (each {_described(parts[0])})" * (parts[0] is not Any)
    name = {"Expr": "expression", "Named": "region"}.get(origin.__name__, origin.__name__)
    return WORDS.get(origin, f"{'an' if name[0].lower() in 'aeiou' else 'a'} {name}")
