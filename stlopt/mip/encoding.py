"""A task as a model: maximize rho less the cost, where the formula scores at least rho."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from stlopt.mip.bigm import standard, tight
from stlopt.mip.dynamics import Dynamics
from stlopt.mip.model import ONE, Linear, Logic, Model
from stlopt.mip.presolve import simplify
from stlopt.model.plans.tolerance import TOLERANCE
from stlopt.model.problem import Problem
from stlopt.planning.reach import Reach
from stlopt.planning.task import Task
from stlopt.spec.expr import Array
from stlopt.spec.intervals import Range
from stlopt.spec.unrolling.graph import Graph
from stlopt.spec.unrolling.unroll import Algebra

ENCODINGS = ("tight", "standard")
BRANCH = "branch"  # the engine of that name takes the logic as it is, in place of an encoding
ROOM = 1e-3  # enough to show that a strict predicate can hold
NO_ROOM = 1e-12  # a bound on that room which counts as none
CAUTION = 10 * TOLERANCE  # of its unit, by which a coarse predicate is cleared
MOST_DENSE = 600  # inputs over the horizon, past which sparse LPs beat the engine's dense QPs


def fits_dense(problem: Problem, most: int = MOST_DENSE) -> bool:
    return len(problem.system.inputs) * (problem.horizon - problem.now) <= most


@dataclass(frozen=True)
class Encoded:
    dynamics: Dynamics
    rho: Linear
    secondary: bool = False

    @property
    def model(self) -> Model:
        return self.dynamics.model

    def promise(self, point: Array) -> float:
        """The task's objective at a point, as the model sees it."""
        return self.rho.at(point) if self.secondary else self.model.value(point)


@dataclass(frozen=True)
class Encoder:
    """Builds the models of one task, which differ in the range allowed for rho.

    No solver can weigh microns against megawatts in one model. So where the predicates' units lie
    far apart, rho's range is cut into a `band` for each unit. In a fine band, a solver cannot tell
    that a coarse predicate scores rho. A `cautious` model, which proves nothing, asks more of it.
    """

    task: Task
    encoding: str = "tight"
    band: int = 0
    cautious: bool = False
    finest: float = math.inf  # the most that the objective's unit may be

    @property
    def unit(self) -> float:
        return self.task.problem.units.levels[self.band]

    @property
    def objective_unit(self) -> float:
        return min(self.task.unit_beside(self.unit), self.finest)

    @property
    def bands(self) -> list["Encoder"]:
        """An encoder for each band that rho can reach, highest first."""
        found = [self]
        while found[-1].top < self.span[1]:
            found.append(self.variant(band=len(found)))
        return found[::-1]

    @property
    def mixed(self) -> bool:
        """Whether some predicates are too coarse for this band."""
        return self.band + 1 < len(self.task.problem.units.levels)

    def variant(self, **changes: Any) -> "Encoder":
        """Another band, caution, unit or engine, with the work that they share."""
        other = replace(self, **changes)
        vars(other).update(reach=self.reach, graph=self.graph, bounds=self.bounds)
        return other

    @cached_property
    def reach(self) -> Reach:
        return Reach.of(self.task.problem)

    @cached_property
    def graph(self) -> Graph:
        return self.task.graph(
            Algebra.ASSOCIATIVE if self.encoding == "standard" else Algebra.LATTICE
        )

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        return self.reach.robustness(self.task, self.graph)

    @property
    def span(self) -> Range:
        """What the geometry alone says of the robustness."""
        lower, upper = self.bounds
        return float(lower[self.graph.roots[0]]), float(upper[self.graph.roots[0]])

    @cached_property
    def top(self) -> float:
        """Where this band ends: above it, only coarser predicates can hold."""
        if not self.mixed:
            return math.inf
        (lower, upper), units = self.bounds, self.task.problem.units
        own = [
            upper[index]
            for index, leaf in self.graph.leaves.items()
            if units.of(leaf.predicate) < units.levels[self.band + 1] and lower[index] < math.inf
        ]
        return float(max([0, *own])) + self.unit

    @cached_property
    def upper_bound(self) -> float:
        """The top of rho's range. A formula that can be `true` outright has no finite top."""
        lower, upper = self.bounds
        if min(self.span[1], self.top) < math.inf:
            return min(self.span[1], self.top)
        finite = [upper[index] for index in self.graph.leaves if lower[index] < math.inf]
        return max([self.task.margin, *finite]) + self.unit

    def build(self, least: float, *, has_cost: bool = True, logic: bool = True) -> Encoded:
        """The model in which rho is at least `least`. Without `logic`, it lacks the formula."""
        scored = self.task.scored or not has_cost
        dynamics, rho, span = self.frame(least, fixed=not scored)
        if logic:
            self.require(dynamics, rho, span)
        dynamics.model.objective = rho if scored else Linear()
        if has_cost:
            dynamics.add_cost()
            dynamics.model.unit = self.objective_unit
        return Encoded(dynamics, rho)

    def build_least_effort(self, rho: float) -> Encoded:
        """The model of least effort among the plans that score at least `rho`."""
        branching = self.variant(encoding=BRANCH)
        dynamics = branching.frame(self.upper_bound)[0]
        branching.require(dynamics, ONE * rho, (rho, rho))
        dynamics.minimize_effort()
        return Encoded(dynamics, ONE * rho, secondary=True)

    def build_strict(self) -> Encoded:
        """The model in which only strict predicates must clear zero. It tells > from >=.

        The objective is the share of its own unit by which each of them does.
        """
        dynamics = Dynamics(self.task.problem, self.reach, curved=self.encoding == BRANCH)
        room = dynamics.model.objective = dynamics.model.variable("room", 0, ROOM)
        dynamics.lift = lambda each: room * (-dynamics.units.of(each) * each.strict)
        lower, upper = self.bounds
        # Only what is surely above zero may be taken for granted.
        self.require(dynamics, Linear(), (0, 0), (np.where(lower > 0, lower, -np.inf), upper))
        return Encoded(dynamics, Linear())

    def frame(self, least: float, *, fixed: bool = False) -> tuple[Dynamics, Linear, Range]:
        """The dynamics, and rho with its range, before any logic. It may be `fixed` at `least`."""
        dynamics = Dynamics(self.task.problem, self.reach, curved=self.encoding == BRANCH)
        dynamics.model.unit, units = self.unit, dynamics.units
        if self.cautious:
            coarse = units.levels[self.band + 1]
            dynamics.lift = lambda each: -CAUTION * units.of(each) * (units.of(each) >= coarse)
        most = (
            min(least, self.upper_bound)
            if fixed or self.upper_bound == -math.inf
            else dynamics.big_m(self.upper_bound, "the robustness")
        )
        floor = self.variant(band=self.band - 1).top if self.band else -math.inf
        least = min(max(least, self.span[0], floor), most)
        rho = (
            ONE * most if least == most else dynamics.model.variable("rho", least, most, self.unit)
        )
        return dynamics, rho, (least, most)

    def simplified(self, span: Range) -> Graph:
        """The formula's graph, for a rho within `span`."""
        finest = self.task.problem.units.levels[0]
        return simplify(self.graph, self.graph.roots[0], *self.bounds, span, finest)

    def require(
        self,
        dynamics: Dynamics,
        rho: Linear,
        span: Range,
        bounds: tuple[Array, Array] | None = None,
    ) -> None:
        """Add the logic: the formula scores at least `rho`, and the hard constraints hold."""
        if self.encoding == "standard":
            score, *hard = standard.encode(dynamics, self.graph, *self.bounds, self.unit, span[1])
            dynamics.model.require("formula", score - rho, self.unit)
            for each, floor in zip(hard, self.task.floors(TOLERANCE * self.unit), strict=True):
                dynamics.model.require(
                    "between steps" if floor else "constraints", each - floor, self.unit
                )
        else:
            self._demand(dynamics, self.graph.roots[0], rho, span, bounds or self.bounds)
            self.require_hard(dynamics)

    def require_hard(self, dynamics: Dynamics) -> None:
        floors = self.task.floors(TOLERANCE * self.unit)
        for root, floor in zip(self.graph.roots[1:], floors, strict=True):
            self._demand(dynamics, root, ONE * floor, (floor, floor), self.bounds)

    def _demand(
        self, dynamics: Dynamics, root: int, floor: Linear, span: Range, bounds: tuple[Array, Array]
    ) -> None:
        simple = simplify(self.graph, root, *bounds, span, self.task.problem.units.levels[0])
        if self.encoding == BRANCH:
            slacks = {i: dynamics.slack(leaf, floor) for i, leaf in simple.leaves.items()}
            dynamics.model.logic.append(Logic(simple, slacks))
        else:
            tight.encode(dynamics, simple, floor, span)
