"""Time, and the signals that are known in advance."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from stlopt.errors import ProblemError
from stlopt.semantics.signal import numbers
from stlopt.spec.expr import Array, Expr
from stlopt.spec.formula import ON_SAMPLE

TIME = "t"
CLOCK_DIGITS = 12  # so that step 3 of 0.1 s is at 0.3, and not at 0.30000000000000004


@dataclass(frozen=True, init=False)
class Schedule:
    """A signal given by its `values`: one for each step, or each from its entry in `times` on.

    With `times`, in seconds, the last value holds for ever.
    """

    values: tuple[float, ...]
    times: tuple[float, ...] | None

    def __init__(self, values: ArrayLike, *, times: ArrayLike | None = None) -> None:
        levels = series(values, "values")
        moments = None if times is None else series(times, "times")
        if moments is not None:
            if len(moments) != len(levels):
                raise ProblemError(f"there are {len(moments)} times, but {len(levels)} values")
            if (back := np.diff(moments) <= 0).any():
                before, after = moments[back.argmax() :][:2]
                raise ProblemError(f"times must increase, but {after:g} follows {before:g}")
            if moments[0] > 0:
                raise ProblemError(f"times begin at {moments[0]:g}; give a value from time 0")
        listed = None if moments is None else tuple(moments.tolist())
        vars(self).update(values=tuple(levels.tolist()), times=listed)

    @property
    def samples(self) -> float:
        """At how many steps it has a value."""
        return len(self.values) if self.times is None else math.inf

    def at(self, steps: range, dt: float) -> Array:
        """The values at `steps`. Past its samples the last one repeats, which no plan may read."""
        if self.times is None:
            inside = self.values[steps.start : steps.stop]
            return np.array([*inside, *self.values[-1:] * (len(steps) - len(inside))])
        return held(np.array(self.values), np.array(self.times), steps, dt)


Source: TypeAlias = Expr | Schedule


def held(values: Array, times: Array, steps: range, dt: float) -> Array:
    """At each of `steps`, the last of `values` whose time has come."""
    return values[np.searchsorted(times, (np.array(steps) + ON_SAMPLE) * dt, "right") - 1]


def series(values: ArrayLike, name: str) -> Array:
    """`values` as one or more finite numbers in a row."""
    if (column := numbers(values, name)).ndim != 1 or not column.size:
        raise ProblemError(f"{name!r} must be a list of one number or more")
    return column


def clock(steps: range, dt: float) -> Array:
    """The time at `steps`."""
    decimals = CLOCK_DIGITS - math.floor(math.log10(dt))
    return np.array([round(step * dt, decimals) for step in steps], dtype=float)


def sample(
    signals: Mapping[str, Source], steps: range, dt: float, fresh: Mapping[str, Array]
) -> dict[str, Array]:
    """Each signal at `steps`. A number in `fresh` counts instead, also where it is read."""
    found = {TIME: clock(steps, dt)}
    for name, source in signals.items():
        with np.errstate(all="ignore"):
            values = (
                source.at(steps, dt) if isinstance(source, Schedule) else source.function(found)
            )
        values = np.broadcast_to(values, len(steps)).astype(float)
        found[name] = (
            np.where(np.isnan(fresh[name]), values, fresh[name]) if name in fresh else values
        )
        if (undefined := ~np.isfinite(found[name])).any():
            step = steps[undefined.argmax()]
            raise ProblemError(f"signals.{name}: it is not a finite number at step {step}")
    return {name: found[name] for name in signals}
