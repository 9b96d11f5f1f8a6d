"""Inputs that take only some values: those of a set, or whole numbers."""

import math
from collections.abc import Mapping, Set
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from stlopt.errors import ProblemError, suggest
from stlopt.model.dynamics.disturbances import checked_range
from stlopt.spec.expr import Array
from stlopt.spec.intervals import Range

KEYS = ("range", "values", "integer")
LARGEST = 2**53  # past it, floats skip whole numbers


@dataclass(frozen=True)
class Discrete:
    """The values of an input in ascending order. A `range` stands for whole numbers."""

    values: tuple[float, ...] | range

    @property
    def span(self) -> Range:
        return float(self.values[0]), float(self.values[-1])

    @property
    def entry(self) -> dict[str, Any]:
        """As a problem file states it."""
        if isinstance(self.values, range):
            return {"range": [self.values[0], self.values[-1]], "integer": True}
        return {"values": list(self.values)}

    def index(self, wanted: Array) -> Array:
        """The place among `values` of the nearest to each of `wanted`."""
        if isinstance(self.values, range):
            return np.rint(np.nan_to_num(wanted).clip(*self.span)).astype(int) - self.values[0]
        values = np.array(self.values)
        return np.searchsorted(values[:-1] / 2 + values[1:] / 2, wanted)

    def at(self, index: Array) -> Array:
        """The values at these places, or at the nearest that exist."""
        index = np.clip(index, 0, len(self.values) - 1)
        if isinstance(self.values, range):
            return index + float(self.values[0])
        return np.array(self.values)[index]

    def nearest(self, wanted: Array) -> Array:
        return self.at(self.index(wanted))

    def __str__(self) -> str:
        if isinstance(self.values, range):
            return "a whole number"
        return (
            "one of "
            + ", ".join(f"{value:g}" for value in self.values[:12])
            + (", ..." * (len(self.values) > 12))
        )


def admissible(given: Any, place: str) -> Range | Discrete:
    """What an input may be, from (low, high), a set, a `range`, or the keys of a problem file."""
    if isinstance(given, Discrete):
        return given
    if isinstance(given, range) and given.step == 1 and given:
        given = {"range": (given[0], given[-1]), "integer": True}
    elif not isinstance(given, Mapping):
        given = {"values" if isinstance(given, Set | range) else "range": given}
    if unknown := [str(key) for key in given if key not in KEYS]:
        hint = suggest(unknown[0], KEYS, "Keys")
        raise ProblemError(f"{place}: unknown key {unknown[0]!r}. {hint}")
    if "values" in given:
        if len(given) > 1:
            raise ProblemError(f"{place}: values says it all; leave out range and integer")
        return _listed(given["values"], f"{place}.values")
    if "range" not in given:
        raise ProblemError(f"{place}: the key 'range' is missing; give it, or values")
    lower, upper = checked_range(given["range"], f"{place}.range")
    if not isinstance(integer := given.get("integer", False), bool):
        raise ProblemError(f"{place}.integer: expected true or false, not {integer!r:.60}")
    if not integer:
        return lower, upper
    if max(-lower, upper) > LARGEST:
        raise ProblemError(f"{place}.range: an integer input needs finite bounds")
    if not (whole := range(math.ceil(lower), math.floor(upper) + 1)):
        raise ProblemError(f"{place}.range: [{lower:g}, {upper:g}] holds no whole number")
    return Discrete(whole)


def _listed(values: Any, place: str) -> Discrete:
    if not isinstance(values, Set | list | tuple | range | np.ndarray):
        raise ProblemError(f"{place}: expected a list such as [0, 1], not {values!r:.60}")
    if not len(values):
        raise ProblemError(f"{place}: there are none; give at least one value")
    for value in values:
        if not (isinstance(value, Real) and math.isfinite(value)):
            raise ProblemError(f"{place}: expected finite numbers, not {value!r:.60}")
    return Discrete(tuple(sorted({float(value) + 0.0 for value in values})))
