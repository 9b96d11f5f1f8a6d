"""From a function of vectors to an expression for each of its results.

The function is run on variables. That trace is kept only if it agrees with the function at points
all over the ranges. Otherwise each expression is a call of the function itself.
"""

import contextlib
import inspect
import sys
import traceback
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from stlopt.errors import FormulaError, ProblemError
from stlopt.model.dynamics.discrete import Discrete
from stlopt.model.dynamics.functions.black_box import UNDEFINED, BlackBox
from stlopt.model.dynamics.functions.numpy_code import on_expressions
from stlopt.spec.arrays import vector
from stlopt.spec.expr import NUMPY, Array, Expr, Output, Var, as_expr, compile_all, simplified
from stlopt.spec.intervals import Range

PROBES = 24  # points at which a trace is checked
UNBOUNDED = 2.0  # how far from zero they lie in a range that has no end
AGREEMENT = 1e-8  # of a result's size: a trace may add in another order, but no more
OWN_CODE = (Path(__file__).parents[3], Path(np.__file__).parent)


def equations(
    function: Callable[..., Any], operands: Sequence[Mapping[str, Range | Discrete]], size: int
) -> list[Expr]:
    """The `size` results of `function`, which takes a vector for each mapping in `operands`."""
    box = BlackBox(function, [len(each) for each in operands], size)
    if hasattr(function, "updfcn"):
        raise ProblemError("this is a model of python-control; give it to System.from_control")
    if hasattr(function, "n_in"):  # CasADi's own complaint runs to a page
        takes = [function.numel_in(i) for i in range(function.n_in())]  # type: ignore[attr-defined]
        if takes != list(box.lengths):
            raise ProblemError(
                f"{box.name} takes vectors of lengths {takes}, but must take {box.lengths}: the "
                "states, the inputs and any disturbances; wrap it in a Function of just those"
            )
    ranges = {name: span for each in operands for name, span in each.items()}
    points = _probes(list(ranges.values()))
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        expected = _results(box, points)
        for trace in _tracers(function):
            try:
                found = _expressions(trace([[*map(Var, each)] for each in operands]))
                values = compile_all(found, NUMPY)(dict(zip(ranges, points, strict=True)))
            except Exception as error:  # a user's code can fail in any way
                box.reason = box.reason or _reason(error)
                continue
            if _agree([np.broadcast_to(each, PROBES) for each in values], expected):
                return found
            box.reason = box.reason or "its trace gives other numbers than it does"
        if not _agree(box.columns(points[:, :2]), expected[:, :2]):
            raise ProblemError(
                f"{box.name} gives different results for the same arguments, so no plan could be "
                "replayed; keep its memory in states, and state its noise as disturbances"
            )
        with contextlib.suppress(Exception):
            box.vectorized = _agree(box.at_once(points), expected)
    return [Output(box, row, tuple(map(Var, ranges))) for row in range(size)]


def takes_three(function: Callable[..., Any]) -> bool:
    """Whether it has a third argument, for the disturbances."""
    if hasattr(function, "n_in"):  # CasADi's
        return bool(function.n_in() == 3)
    try:
        inspect.signature(function).bind(0, 0, 0)
    except (TypeError, ValueError):
        return False
    return True


def _probes(ranges: Sequence[Range | Discrete]) -> Array:
    """Points in the ranges, as columns: the middle, and then some near it and some anywhere."""
    points = np.random.default_rng(0).uniform(-1, 1, (len(ranges), PROBES))
    points[:, 0], points[:, 1 : PROBES // 3] = 0, points[:, 1 : PROBES // 3] / 10
    for row, allowed in zip(points, ranges, strict=True):
        lower, upper = allowed.span if isinstance(allowed, Discrete) else allowed
        if not np.isfinite(upper - lower):
            near = min(max(0, lower), upper)
            lower, upper = max(lower, near - UNBOUNDED), min(upper, near + UNBOUNDED)
        row[:] = (lower + upper) / 2 + (upper - lower) / 2 * row
        row[:] = allowed.nearest(row) if isinstance(allowed, Discrete) else row
    return points


def _results(box: BlackBox, points: Array) -> Array:
    found = box.columns(points)
    if not np.isfinite(found).all(axis=0).any():
        try:
            values = np.array(box.once(*box.vectors(points[:, 0])))
        except UNDEFINED as error:
            raise box.failure(error) from error
        raise ProblemError(
            f"{box.name} returns NaN or inf at each of {PROBES} points within the ranges; "
            f"in their middle it returns {values.tolist()}"
        )
    return found


def _tracers(function: Callable[..., Any]) -> Iterator[Callable[[list[list[Var]]], Any]]:
    if not hasattr(function, "n_in"):
        yield lambda operands: on_expressions(function)(*map(vector, operands))
    if "casadi" in sys.modules:  # else the function cannot be using it
        from stlopt.model.dynamics.functions import casadi_code

        yield lambda operands: casadi_code.trace(function, operands)


def _expressions(result: Any) -> list[Expr]:
    parts = result if isinstance(result, list | tuple) else [result]
    entries = (each for part in parts for each in np.asarray(part, dtype=object).ravel())
    return [simplified(as_expr(each)) for each in entries]


def _agree(found: Any, expected: Array) -> bool:
    """Whether they are equal but for rounding, and undefined in the same places."""
    found, defined = np.array(found, dtype=float), np.isfinite(expected).all(axis=0)
    if found.shape != expected.shape or (np.isfinite(found).all(axis=0) != defined).any():
        return False
    found, expected = found[:, defined], expected[:, defined]
    usual = np.median(abs(expected), axis=1, keepdims=True) if defined.any() else 0
    return bool((abs(found - expected) <= AGREEMENT * (abs(expected) + usual)).all())


def _reason(error: Exception) -> str:
    """What stopped the trace, and where in the user's code."""
    frames = traceback.extract_tb(error.__traceback__)
    theirs = [f for f in frames if not any(map(Path(f.filename).is_relative_to, OWN_CODE))]
    place = f" in line {theirs[0].lineno} of {Path(theirs[0].filename).name}" if theirs else ""
    if frames[-1].name == "__bool__":
        return f"it branches on a value{place}"
    return f"{error}{place}" if isinstance(error, FormulaError) else f"it needs numbers{place}"
