"""What a controller has been told about the signals, on top of what its problem states."""

import math
from collections import defaultdict
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from stlopt.errors import ProblemError, located, suggest
from stlopt.model.dynamics.system import is_clock
from stlopt.model.problem import Problem
from stlopt.model.schedule import series
from stlopt.spec.expr import Array


class Forecasts:
    """For each signal and step, the newest value given."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._listed: dict[str, dict[int, float]] = defaultdict(dict)
        self._held: dict[str, tuple[int, float]] = {}  # a value, and the step from which it holds

    def take(self, now: int, forecast: Mapping[str, ArrayLike]) -> None:
        """A list gives the values from step `now` on, and a number holds from there."""
        with located("forecast"):
            if not isinstance(forecast, Mapping) and not hasattr(forecast, "columns"):
                raise ProblemError(f"expected values by the signal's name, not {forecast!r:.60}")
            given = {name: self._checked(name, forecast[name]) for name in forecast}
        for name, values in given.items():
            listed = self._listed[name]
            if np.isscalar(forecast[name]):
                listed = self._listed[name] = {k: v for k, v in listed.items() if k < now}
                self._held[name] = now, values[0]
            listed.update(enumerate(values, now))
        for name, (_, value) in self._held.items():
            self._listed[name].setdefault(now, value)

    def cover(self) -> tuple[float, str]:
        """The last step that a plan may reach, and the signal that ends there."""
        samples = {name: max(listed) + 1.0 for name, listed in self._listed.items()}
        return self._problem.cover(samples | dict.fromkeys(self._held, math.inf))

    def over(self, steps: range) -> dict[str, Array]:
        """Each signal at `steps`. Earlier steps are forgotten."""
        fresh = {}
        for name, listed in self._listed.items():
            first = min(steps[0], max(listed))
            self._listed[name] = {k: v for k, v in listed.items() if k >= first}
            since, held = self._held.get(name, (math.inf, math.nan))
            fresh[name] = np.array([listed.get(k, held if k >= since else math.nan) for k in steps])
        return self._problem.system.sample(steps, fresh)

    def _checked(self, name: str, values: ArrayLike) -> list[float]:
        system = self._problem.system
        signals = [key for key, source in system.signals.items() if not is_clock(key, source)]
        if name not in signals:
            raise ProblemError(
                f"{name!r} is not a signal. {suggest(str(name), signals, 'Signals')}"
            )
        column = series(np.atleast_1d(values) if np.isscalar(values) else values, name)
        system.check_signal(name, column)
        return list(column.tolist())
