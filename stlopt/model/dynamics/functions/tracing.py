"""From a function of vectors to an expression for each of its results.

The function is run on variables. That trace is kept only if the function never asked for a
variable's value, and if it agrees with the function at points all over the ranges. Otherwise each
expression is a call of the function itself.
"""

import contextlib
import inspect
import sys
import time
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
from stlopt.model.dynamics.functions.values import ValueNeededError, without_values
from stlopt.spec.arrays import vector
from stlopt.spec.expr import NUMPY, Array, Expr, Output, Var, as_expr, compile_all, simplified
from stlopt.spec.intervals import Range

PROBES = 24  # random points at which a trace is checked
MOST_VALUES = 64  # of a discrete input, at each of which it is checked too
UNBOUNDED = 2.0  # how far from zero they lie in a range that has no end
AGREEMENT = 1e-8  # of a result's size: a trace may add in another order, but no more
OTHER_NUMBERS = "its trace gives other numbers than it does"
OWN_CODE = (Path(__file__).parents[3], Path(np.__file__).parent)


def equations(
    function: Callable[..., Any], operands: Sequence[Mapping[str, Range | Discrete]], size: int
) -> tuple[list[Expr], list[Expr]]:
    """The `size` results of `function`, which takes a vector for each mapping in `operands`.

    If they are a trace, the second list has the same results as calls. Otherwise it is empty.
    """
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
    calls: list[Expr] = [Output(box, row, tuple(map(Var, ranges))) for row in range(size)]
    points = _probes(list(ranges.values()))
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        began = time.perf_counter()
        expected = _results(box, points)
        box.seconds = (time.perf_counter() - began) / points.shape[1]
        box.probed = points, expected
        for trace in _tracers(function):
            try:
                with without_values():
                    result = trace([[*map(Var, each)] for each in operands])
                found = _expressions(result)
                values = compile_all(found, NUMPY)(dict(zip(ranges, points, strict=True)))
            except Exception as error:  # a user's code can fail in any way
                box.reason = box.reason or _reason(error)
                continue
            agrees = _agree([np.broadcast_to(each, points.shape[1]) for each in values], expected)
            if agrees and not _differs_at_the_ends(box, found, ranges):
                box.traced = True
                return found, calls
            box.reason = box.reason or OTHER_NUMBERS
        if not _agree(box.columns(points[:, :2]), expected[:, :2]):
            raise ProblemError(
                f"{box.name} gives different results for the same arguments, so no plan could be "
                "replayed; keep its memory in states, and state its noise as disturbances"
            )
        with contextlib.suppress(Exception):
            box.vectorized = _agree(box.at_once(points), expected)
    return calls, []


def misleads(trace: Expr, call: Expr, values: Mapping[str, Array]) -> bool:
    """Whether the function that `call` calls gives other numbers than its `trace`, at `values`.

    A function that has itself changed since it was traced, as when it reads a variable of a loop,
    says nothing about the trace: the system keeps the equations that it was built with.
    """
    assert isinstance(call, Output)
    box = call.black_box
    if box.function is None:
        return False
    points, expected = box.probed
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        called, traced = np.broadcast_arrays(call.function(values), trace.function(values))
        usual = _usual(expected)[call.row]
        if _agree(traced.reshape(1, -1), called.reshape(1, -1), usual):
            return False
        if not _agree(box.columns(points), expected):
            return False
    box.reason = OTHER_NUMBERS
    return True


def _differs_at_the_ends(
    box: BlackBox, traces: Sequence[Expr], ranges: Mapping[str, Range | Discrete]
) -> bool:
    """With one variable at an end of its range, where plans like to be and no random point is."""
    assert box.probed
    points, expected = box.probed
    columns = []
    for row, allowed in enumerate(ranges.values()):
        for end in allowed.span if isinstance(allowed, Discrete) else allowed:
            columns.append(points[:, 1].copy())
            columns[-1][row] = end
    ends = np.array(columns).T
    try:
        called = box.columns(ends)
    except ProblemError:  # it need not be defined there
        return False
    values = compile_all(traces, NUMPY)(dict(zip(ranges, ends, strict=True)))
    traced = np.array([np.broadcast_to(each, len(columns)) for each in values])
    defined = np.isfinite(called + traced).all(axis=0)
    return not _agree(traced[:, defined], called[:, defined], _usual(expected))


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
    """Points in the ranges, as columns: the middle, some near it, and some anywhere.

    There are enough of them for each value of a discrete input to come up.
    """
    counts = [len(each.values) for each in ranges if isinstance(each, Discrete)]
    listed = min(max(counts, default=0), MOST_VALUES)
    points = np.random.default_rng(0).uniform(-1, 1, (len(ranges), PROBES + listed))
    points[:, 0], points[:, 1 : PROBES // 3] = 0, points[:, 1 : PROBES // 3] / 10
    for row, allowed in zip(points, ranges, strict=True):
        lower, upper = allowed.span if isinstance(allowed, Discrete) else allowed
        if not np.isfinite(upper - lower):
            near = min(max(0, lower), upper)
            lower, upper = max(lower, near - UNBOUNDED), min(upper, near + UNBOUNDED)
        row[:] = (lower + upper) / 2 + (upper - lower) / 2 * row
        if isinstance(allowed, Discrete):
            row[:] = allowed.nearest(row)
            row[PROBES:] = allowed.at(np.linspace(0, len(allowed.values) - 1, listed).astype(int))
    return points


def _results(box: BlackBox, points: Array) -> Array:
    found = box.columns(points)
    if not np.isfinite(found).all(axis=0).any():
        try:
            values = np.array(box.once(*box.vectors(points[:, 0])))
        except UNDEFINED as error:
            raise box.failure(error) from error
        raise ProblemError(
            f"{box.name} returns NaN or inf at each of {points.shape[1]} points within the ranges; "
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


def _agree(found: Any, expected: Array, usual: Array | None = None) -> bool:
    """Whether they are equal but for rounding, and undefined in the same places."""
    found, defined = np.array(found, dtype=float), np.isfinite(expected).all(axis=0)
    if found.shape != expected.shape or (np.isfinite(found).all(axis=0) != defined).any():
        return False
    sizes = abs(expected[:, defined]) + (_usual(expected) if usual is None else usual)
    return bool((abs(found - expected)[:, defined] <= AGREEMENT * sizes).all())


def _usual(results: Array) -> Array:
    """The usual size of each row of `results`, as a column."""
    defined = np.isfinite(results).all(axis=0)
    if not defined.any():
        return np.zeros((len(results), 1))
    return np.median(abs(results[:, defined]), axis=1, keepdims=True)


def _reason(error: Exception) -> str:
    """What stopped the trace, and where in the user's code."""
    if isinstance(error, ValueNeededError):
        return str(error)
    frames = traceback.extract_tb(error.__traceback__)
    theirs = [f for f in frames if not any(map(Path(f.filename).is_relative_to, OWN_CODE))]
    place = f" in line {theirs[0].lineno} of {Path(theirs[0].filename).name}" if theirs else ""
    if frames[-1].name == "__bool__":
        return f"it branches on a value{place}"
    return f"{error}{place}" if isinstance(error, FormulaError) else f"it needs numbers{place}"
