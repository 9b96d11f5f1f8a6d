"""What acts on a system beside its inputs, and is not known in advance."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from stlopt.errors import ProblemError, suggest
from stlopt.spec.expr import Array
from stlopt.spec.intervals import Range

KEYS = ("range", "sigma", "constant")


@dataclass(frozen=True, kw_only=True)
class DisturbanceModel:
    """Any value in `range`, or Gaussian with mean 0 and standard deviation `sigma`.

    It takes a new value at each step, unless it is `constant` over the run.
    """

    range: Range | None = None
    sigma: float | None = None
    constant: bool = False

    @classmethod
    def of(cls, given: Any, place: str) -> "DisturbanceModel":
        """From a range (low, high), or from a mapping with the keys of a problem file."""
        if isinstance(given, DisturbanceModel):
            given = given.entry
        entry = dict(given) if isinstance(given, Mapping) else {"range": given}
        if unknown := [str(key) for key in entry if key not in KEYS]:
            hint = suggest(unknown[0], KEYS, "Keys")
            raise ProblemError(f"{place}: unknown key {unknown[0]!r}. {hint}")
        if ("range" in entry) == ("sigma" in entry):
            raise ProblemError(f"{place}: give either range, for bounds, or sigma, for a Gaussian")
        if not isinstance(constant := entry.get("constant", False), bool):
            raise ProblemError(f"{place}.constant: expected true or false, not {constant!r:.60}")
        if "sigma" in entry:
            sigma = entry["sigma"]
            if isinstance(sigma, bool) or not (isinstance(sigma, Real) and 0 <= sigma < math.inf):  # type: ignore[operator]
                raise ProblemError(
                    f"{place}.sigma: expected a finite number, zero or more, not {sigma!r:.60}"
                )
            return cls(sigma=float(sigma), constant=constant)
        lower, upper = checked_range(entry["range"], f"{place}.range")
        if not math.isfinite(upper - lower):
            raise ProblemError(
                f"{place}.range: [{lower:g}, {upper:g}] is unbounded, and no plan survives that; "
                "give finite bounds, or sigma"
            )
        return cls(range=(lower, upper), constant=constant)

    @property
    def middle(self) -> float:
        """Its nominal value."""
        return 0.0 if self.range is None else self.range[0] / 2 + self.range[1] / 2

    @property
    def spread(self) -> Range:
        """Its range, or three standard deviations to either side."""
        return self.range or (-3 * (self.sigma or 0), 3 * (self.sigma or 0))

    @property
    def entry(self) -> dict[str, Any]:
        """As a problem file states it."""
        size = {"sigma": self.sigma} if self.range is None else {"range": list(self.range)}
        return {**size, **({"constant": True} if self.constant else {})}


def checked_range(given: Any, place: str) -> Range:
    try:
        if isinstance(given, str | Mapping | set | frozenset):  # these iterate, but are no pair
            raise TypeError
        lower, upper = map(float, given)
    except (TypeError, ValueError):
        raise ProblemError(f"{place}: expected two numbers: {given!r:.60}") from None
    if not lower <= upper or lower == math.inf or upper == -math.inf:
        raise ProblemError(f"{place}: [{lower:g}, {upper:g}] is empty; put the lower bound first")
    return lower, upper


def sequences(
    declared: Mapping[str, DisturbanceModel], given: Mapping[str, Any], steps: int
) -> dict[str, Array]:
    """Each disturbance as an array (..., steps): as `given`, or else at its middle.

    A number, or an array (..., 1), holds for all steps.
    """
    if unknown := given.keys() - declared.keys():
        hint = suggest(min(unknown), declared, "Disturbances")
        raise ProblemError(f"{min(unknown)!r} is not a disturbance. {hint}")
    found = {}
    for name, each in declared.items():
        try:
            values = np.asarray(given.get(name, each.middle), dtype=float)
            found[name] = np.broadcast_to(values, (*values.shape[:-1], steps))
        except (TypeError, ValueError):
            raise ProblemError(
                f"disturbances.{name}: expected one number, or {steps}, one for each step"
            ) from None
    return found
