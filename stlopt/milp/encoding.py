"""A task as a model: maximize rho less the cost, where the formula scores at least rho."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from stlopt.milp.bigm import standard, tight
from stlopt.milp.model import ONE, Linear, Logic, Model
from stlopt.milp.motion import Motion
from stlopt.milp.presolve import simplify
from stlopt.model.problem import Problem
from stlopt.model.replay import TOLERANCE
from stlopt.planning.reach import Reach
from stlopt.planning.task import Task
from stlopt.spec.expr import Array
from stlopt.spec.graph import Graph
from stlopt.spec.intervals import Range
from stlopt.spec.unroll import Algebra

ENCODINGS = ("tight", "standard")
BRANCH = "branch"  # the engine of that name takes the logic as it is, in place of an encoding
ROOM = 1e-3  # enough to show that a strict predicate can hold
CAUTION = 10 * TOLERANCE  # of its unit, by which a coarse predicate is cleared
MOST_DENSE = 600  # inputs over the horizon, past which sparse LPs beat the engine's dense QPs


def fits_dense(problem: Problem, most: int = MOST_DENSE) -> bool:
    return len(problem.system.inputs) * (problem.horizon - problem.now) <= most


@dataclass(frozen=True)
class Encoded:
    motion: Motion
    rho: Linear
    sparing: bool = False

    @property
    def model(self) -> Model:
        return self.motion.model

    def promise(self, point: Array) -> float:
        """The task's objective at a point, as the model sees it."""
        return self.rho.at(point) if self.sparing else self.model.value(point)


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

    @property
    def unit(self) -> float:
        return self.task.problem.units.levels[self.band]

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
        """Another band, caution or engine, with the work that they share."""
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
    def ceiling(self) -> float:
        """The top of rho's range. A formula that can be `true` outright has no finite top."""
        lower, upper = self.bounds
        if min(self.span[1], self.top) < math.inf:
            return min(self.span[1], self.top)
        finite = [upper[index] for index in self.graph.leaves if lower[index] < math.inf]
        return max([self.task.margin, *finite]) + self.unit

    def build(self, least: float, *, priced: bool = True) -> Encoded:
        """The model in which rho is at least `least`."""
        motion, rho, span = self.frame(least)
        self.require(motion, rho, span)
        motion.model.objective = rho
        if priced:
            motion.charge()
            motion.model.unit = self.task.unit_beside(self.unit)
        return Encoded(motion, rho)

    def build_sparing(self, rho: float) -> Encoded:
        """The model of least effort among the plans that score at least `rho`."""
        branching = self.variant(encoding=BRANCH)
        motion = branching.frame(self.ceiling)[0]
        branching.require(motion, ONE * rho, (rho, rho))
        motion.spare()
        return Encoded(motion, ONE * rho, sparing=True)

    def build_strict(self) -> Encoded:
        """The model in which only strict predicates must clear zero. It tells > from >=.

        The objective is the share of its own unit by which each of them does.
        """
        motion = Motion(self.task.problem, self.reach, curved=self.encoding == BRANCH)
        room = motion.model.objective = motion.model.variable("room", 0, ROOM)
        motion.lift = lambda each: room * (-motion.units.of(each) * each.strict)
        lower, upper = self.bounds
        # Only what is surely above zero may be taken for granted.
        self.require(motion, Linear(), (0, 0), (np.where(lower > 0, lower, -np.inf), upper))
        return Encoded(motion, Linear())

    def frame(self, least: float) -> tuple[Motion, Linear, Range]:
        """The dynamics, and rho with its range, before any logic."""
        motion = Motion(self.task.problem, self.reach, curved=self.encoding == BRANCH)
        motion.model.unit, units = self.unit, motion.units
        if self.cautious:
            coarse = units.levels[self.band + 1]
            motion.lift = lambda each: -CAUTION * units.of(each) * (units.of(each) >= coarse)
        most = motion.big_m(self.ceiling, "the robustness")
        floor = self.variant(band=self.band - 1).top if self.band else -math.inf
        least = min(max(least, self.span[0], floor), most)
        rho = ONE * most if least == most else motion.model.variable("rho", least, most, self.unit)
        return motion, rho, (least, most)

    def simplified(self, span: Range) -> Graph:
        """The formula's graph, for a rho within `span`."""
        finest = self.task.problem.units.levels[0]
        return simplify(self.graph, self.graph.roots[0], *self.bounds, span, finest)

    def require(
        self, motion: Motion, rho: Linear, span: Range, bounds: tuple[Array, Array] | None = None
    ) -> None:
        """Add the logic: the formula scores at least `rho`, and the guards hold."""
        graph, finest = self.graph, self.task.problem.units.levels[0]
        clear = TOLERANCE * self.unit
        if self.encoding == "standard":
            score, *guards = standard.encode(motion, graph, *self.bounds, self.unit)
            motion.model.require("formula", score - rho, self.unit)
            for guard in guards:
                motion.model.require("between steps", guard - clear, self.unit)
        else:
            demands = [(rho, span), (ONE * clear, (clear, clear))]
            for root, (floor, within) in zip(graph.roots, demands, strict=False):
                simple = simplify(graph, root, *(bounds or self.bounds), within, finest)
                if self.encoding == BRANCH:
                    slacks = {i: motion.slack(leaf, floor) for i, leaf in simple.leaves.items()}
                    motion.model.logic.append(Logic(simple, slacks))
                else:
                    tight.encode(motion, simple, floor, within)
