"""The kinds of requirement that a run must meet. `Criteria` lists those of one problem.

Each judges a batch of runs at once. Where it can, it also states itself as a formula, which the
adversary attacks and the certificate proves.
"""

import math
import textwrap
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stlopt.model.plans.segments import Obstacle
from stlopt.model.plans.tolerance import TOLERANCE, loosened
from stlopt.model.problem import Problem
from stlopt.model.units import FAR_APART, Levelled
from stlopt.semantics.definitions import Boolean, Semantics, Traditional
from stlopt.semantics.evaluator import evaluate
from stlopt.semantics.signal import Signal
from stlopt.spec.expr import Array, Const, Var
from stlopt.spec.formula import Formula, Predicate, all_of, always, any_of
from stlopt.spec.intervals import Range

LONGEST = 100  # characters of a requirement in a message
MOST_LISTED = 32  # values of a discrete input, in a formula
# Stands for a robustness of zero at which the verdict is false, as that of x > 0 at x = 0.
JUST_BELOW_ZERO = -float(np.finfo(float).tiny)


def score(formula: Formula, signal: Signal, semantics: Semantics) -> Array:
    """The score at step 0, or -inf where the run makes a predicate undefined."""
    scores = evaluate(formula, signal, semantics, range(1), lenient=True)[..., 0]
    return np.where(np.isnan(scores), -np.inf, scores)


def signed_robustness(formula: Formula, signal: Signal) -> Array:
    """The traditional robustness, such that it is negative exactly where the verdict is false."""
    robustness = score(formula, signal, Traditional())
    if (robustness == 0).any():
        false = score(formula, signal, Boolean()) <= 0
        return np.where((robustness == 0) & false, JUST_BELOW_ZERO, robustness)
    return robustness


def reported(robustness: float) -> float:
    """A `signed_robustness` as users see it."""
    return 0.0 if robustness == JUST_BELOW_ZERO else float(robustness) + 0.0


@dataclass(frozen=True, eq=False)
class Requirement(ABC):
    problem: Problem

    @property
    @abstractmethod
    def name(self) -> str:
        """What messages call it, as in "the range of x"."""

    @property
    def formula(self) -> Formula | None:
        """A formula such that each run that satisfies it meets this requirement."""
        return None

    @abstractmethod
    def holds(self, signal: Signal) -> Array:
        """For each run, whether it meets this requirement."""

    def shortfall(self, signal: Signal) -> float:
        """By how many natural units one run that fails is from the ranges and constraints."""
        return 0.0

    def violation(self, signal: Signal) -> str:
        """How one run fails, as a clause."""
        return f"{self.name} does not hold"


@dataclass(frozen=True, eq=False)
class Specification(Requirement):
    """The formula's Boolean verdict is true, and its robustness reaches the `margin`."""

    margin: float = 0.0

    @property
    def name(self) -> str:
        return "the formula"

    @property
    def formula(self) -> Formula:
        return self.problem.spec

    @property
    def least(self) -> float:
        """The least robustness that meets the margin."""
        return self.margin - TOLERANCE * max(self.problem.units.levels[0], self.margin / FAR_APART)

    def robustness(self, signal: Signal) -> Array:
        return signed_robustness(self.formula, signal)

    def met_by(self, robustness: Array | float) -> Array:
        """Whether such a `signed_robustness` is enough."""
        return np.greater_equal(robustness, max(self.least, 0.0))

    def holds(self, signal: Signal) -> Array:
        return self.met_by(self.robustness(signal))

    def violation(self, signal: Signal) -> str:
        return self.missed_by(float(self.robustness(signal)))

    def missed_by(self, robustness: float) -> str:
        if robustness < 0:
            return "the formula does not hold"
        return f"robustness {robustness:.4g} is below the margin {self.margin:g}"


@dataclass(frozen=True, eq=False)
class Constraint(Requirement):
    """One conjunct of the problem's `constraints` holds, to the tolerance."""

    stated: Formula

    @property
    def text(self) -> str:
        return textwrap.shorten(str(self.stated), LONGEST)

    @property
    def name(self) -> str:
        return f"the constraint {self.text}"

    @property
    def formula(self) -> Formula:
        return self.stated

    @cached_property
    def loose(self) -> Formula:
        return loosened(self.stated, self.problem.units)

    def holds(self, signal: Signal) -> Array:
        return signed_robustness(self.loose, signal) >= 0

    def shortfall(self, signal: Signal) -> float:
        return -float(score(self.stated, signal, Levelled(self.problem.units)))


@dataclass(frozen=True, eq=False)
class InRange(Requirement):
    """A state or an input stays within its range, to the tolerance, at each step to come."""

    variable: str

    @property
    def name(self) -> str:
        return f"the range of {self.variable}"

    @property
    def is_state(self) -> bool:
        return self.variable in self.problem.system.states

    @cached_property
    def limits(self) -> Range:
        return self.problem.system.ranges[self.variable]

    @cached_property
    def steps(self) -> range:
        """A state's present value is given, and an input has no value at the last step."""
        return range(self.problem.now + self.is_state, self.problem.horizon + self.is_state)

    @cached_property
    def formula(self) -> Formula | None:
        lower, upper = self.limits
        sides = []
        if lower > -math.inf:
            sides.append(Var(self.variable) >= lower)
        if upper < math.inf:
            sides.append(Var(self.variable) <= upper)
        return always(all_of(sides), (self.steps[0], self.steps[-1])) if sides else None

    def outside(self, signal: Signal) -> Array:
        """How far the variable lies outside, in its unit, at each of the `steps`."""
        lower, upper = self.limits
        values = signal[self.variable][..., self.steps.start :]
        with np.errstate(invalid="ignore"):
            outside = np.maximum(np.maximum(lower - values, values - upper), 0)
        return np.where(np.isfinite(values), outside / self.problem.units[self.variable], np.inf)

    def holds(self, signal: Signal) -> Array:
        return self.outside(signal).max(axis=-1) <= TOLERANCE

    def shortfall(self, signal: Signal) -> float:
        return float(self.outside(signal).max())

    def violation(self, signal: Signal) -> str:
        first = int((self.outside(signal) > TOLERANCE).argmax())
        return f"{self.variable} leaves its range at step {self.steps[first]}"


@dataclass(frozen=True, eq=False)
class AmongValues(Requirement):
    """A discrete input takes only its values."""

    variable: str

    @property
    def name(self) -> str:
        return f"the set of values of {self.variable}"

    @cached_property
    def formula(self) -> Formula:
        allowed = self.problem.system.discrete[self.variable]
        # Of many values it lists the ends alone, where a clipped input rests.
        values = allowed.values if len(allowed.values) <= MOST_LISTED else allowed.span
        choices = (Predicate(Var(self.variable), "==", Const(value)) for value in values)
        return always(any_of(choices), (self.problem.now, self.problem.horizon - 1))

    def off(self, signal: Signal) -> Array:
        """At each step to come, the distance to the nearest value. Its range is judged apart."""
        allowed = self.problem.system.discrete[self.variable]
        taken = signal[self.variable][..., self.problem.now :]
        return abs(allowed.nearest(taken) - taken.clip(*allowed.span))

    def holds(self, signal: Signal) -> Array:
        return np.asarray(~self.off(signal).any(axis=-1))

    def shortfall(self, signal: Signal) -> float:
        return float(self.off(signal).max()) / self.problem.units[self.variable]

    def violation(self, signal: Signal) -> str:
        step = self.problem.now + int((self.off(signal) > 0).argmax())
        allowed = self.problem.system.discrete[self.variable]
        return f"{self.variable} is {signal[self.variable][step]:g} at step {step}, not {allowed}"


@dataclass(frozen=True, eq=False)
class StartInRange(Requirement):
    """A state whose start is free starts within the range given for that."""

    variable: str

    @property
    def name(self) -> str:
        return f"the range of the start of {self.variable}"

    def holds(self, signal: Signal) -> Array:
        lower, upper = self.problem.free_start[self.variable]
        room = TOLERANCE * self.problem.units[self.variable]
        start = signal[self.variable][..., 0]
        return (lower - room <= start) & (start <= upper + room)

    def violation(self, signal: Signal) -> str:
        lower, upper = self.problem.free_start[self.variable]
        start = signal[self.variable][0]
        return f"{self.variable} starts at {start:g}, outside [{lower:g}, {upper:g}]"


@dataclass(frozen=True, eq=False)
class ClearBetweenSteps(Requirement):
    """The straight path from each sample to the next stays out of an obstacle."""

    obstacle: Obstacle

    @property
    def name(self) -> str:
        return f"the room past {self.obstacle.region.name} between the steps"

    @property
    def formula(self) -> Formula:
        return self.obstacle.constraint

    def holds(self, signal: Signal) -> Array:
        return np.asarray(~self.obstacle.entered(signal, self.problem.units).any(axis=-1))

    def violation(self, signal: Signal) -> str:
        return f"the path enters {self.obstacle.crossing(signal, self.problem.units)}"
