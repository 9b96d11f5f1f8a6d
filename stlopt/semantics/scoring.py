"""The public scoring functions."""

import math
from typing import Any

import numpy as np

from stlopt.errors import OptionError
from stlopt.semantics.definitions import DEFAULT_BETA, Semantics, by_name
from stlopt.semantics.evaluator import evaluate
from stlopt.semantics.signal import Signal, as_signal, flags
from stlopt.spec.expr import Array
from stlopt.spec.formula import Formula, in_steps
from stlopt.spec.intervals import Range, Ranges
from stlopt.spec.syntax.parser import parse


def robustness(
    formula: Formula | str,
    signal: Any,
    semantics: str | Semantics = "traditional",
    *,
    ranges: Ranges | None = None,
    beta: float = DEFAULT_BETA,
    dt: float | None = None,
) -> Any:
    """The score at step 0: a float, or an array if the signals have leading batch axes.

    `signal` is any mapping or data frame. `semantics` is a `Semantics` or the name of a built-in
    one, such as "smooth" (with `beta`) or "agm" (with `ranges`). `dt` is the sampling period, for
    bounds with units.
    """
    return _at_start(_score(formula, signal, semantics, ranges, beta, dt, range(1)))


def robustness_trace(
    formula: Formula | str,
    signal: Any,
    semantics: str | Semantics = "traditional",
    *,
    ranges: Ranges | None = None,
    beta: float = DEFAULT_BETA,
    dt: float | None = None,
) -> Array:
    """The score at each step that can be judged, with time on the last axis."""
    return _score(formula, signal, semantics, ranges, beta, dt, None)


def satisfies(formula: Formula | str, signal: Any, *, dt: float | None = None) -> Any:
    """The Boolean verdict at step 0: a bool, or an array for a batch."""
    return robustness(formula, signal, "boolean", dt=dt)


def prepare(formula: Formula | str, data: Any, dt: float | None) -> tuple[Formula, Signal]:
    """The formula with its bounds in steps, and the checked signal that it reads."""
    if not isinstance(formula, Formula):
        formula = parse(formula)
    if dt is not None:
        formula = in_steps(formula, dt)
    return formula, as_signal(data, formula)


def ranges_for(formula: Formula, ranges: Ranges | None) -> dict[str, Range]:
    """The checked ranges of the formula's signals. A true/false signal runs from 0 to 1."""
    found = dict.fromkeys(flags(formula), (0.0, 1.0))
    given = ranges or {}
    folded = {name.casefold(): name for name in given}
    for name in formula.names:
        if (key := name if name in given else folded.get(name.casefold())) is None:
            continue
        try:
            lower, upper = map(float, given[key])
        except (TypeError, ValueError):
            lower = upper = math.nan
        if not lower <= upper:
            raise OptionError(f"the range of {key!r} must be (low, high), not {given[key]!r}")
        found[name] = lower, upper
    return found


def _score(
    formula: Formula | str,
    data: Any,
    semantics: str | Semantics,
    ranges: Ranges | None,
    beta: float,
    dt: float | None,
    steps: range | None,
) -> Array:
    formula, signal = prepare(formula, data, dt)
    if isinstance(semantics, Semantics):
        return evaluate(formula, signal, semantics, steps)
    scores = evaluate(formula, signal, by_name(semantics, ranges_for(formula, ranges), beta), steps)
    return scores > 0 if semantics == "boolean" else scores + 0.0  # adding 0 turns -0 into 0


def _at_start(scores: Array) -> Any:
    return scores[..., 0].item() if np.ndim(scores) == 1 else scores[..., 0]
