"""A task as a model: maximize rho less the cost, where the formula scores at least rho."""

import math
from dataclasses import dataclass
from functools import cached_property

from stlopt.milp.bigm import standard, tight
from stlopt.milp.model import ONE, Linear, Model
from stlopt.milp.motion import Motion
from stlopt.milp.presolve import simplify
from stlopt.model.replay import TOLERANCE
from stlopt.planning.reach import Reach
from stlopt.planning.task import Task
from stlopt.spec.expr import Array
from stlopt.spec.graph import Graph
from stlopt.spec.intervals import Range
from stlopt.spec.unroll import Algebra

ENCODINGS = ("tight", "standard")
ROOM = 1e-3  # enough to show that a strict predicate can hold


@dataclass(frozen=True)
class Encoded:
    motion: Motion
    rho: Linear

    @property
    def model(self) -> Model:
        return self.motion.model


@dataclass(frozen=True)
class Encoder:
    """Builds the models of one task, which differ in the range allowed for rho."""

    task: Task
    encoding: str = "tight"

    @cached_property
    def reach(self) -> Reach:
        return Reach.of(self.task.problem)

    @cached_property
    def graph(self) -> Graph:
        return self.task.graph(Algebra.LATTICE if self.encoding == "tight" else Algebra.ASSOCIATIVE)

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        return self.reach.robustness(self.task, self.graph)

    @property
    def span(self) -> Range:
        """What the geometry alone says of the robustness."""
        lower, upper = self.bounds
        return float(lower[self.graph.roots[0]]), float(upper[self.graph.roots[0]])

    @cached_property
    def ceiling(self) -> float:
        """The top of rho's range. A formula that can be `true` outright has no finite top."""
        lower, upper = self.bounds
        if self.span[1] < math.inf:
            return self.span[1]
        finite = [upper[index] for index in self.graph.leaves if lower[index] < math.inf]
        return max([self.task.margin, *finite]) + 1

    def build(self, least: float, *, priced: bool = True) -> Encoded:
        """The model in which rho is at least `least`."""
        motion, rho, span = self.frame(least)
        self.require(motion, rho, span)
        motion.model.objective = rho
        if priced:
            motion.charge()
        return Encoded(motion, rho)

    def build_strict(self) -> Encoded:
        """The model in which only strict predicates must clear rho. It tells > from >=."""
        motion = Motion(self.task.problem, self.reach)
        rho = motion.allowance = motion.model.objective = motion.model.variable("rho", 0, ROOM)
        self.require(motion, rho, (0, ROOM))
        return Encoded(motion, rho)

    def frame(self, least: float) -> tuple[Motion, Linear, Range]:
        """The dynamics, and rho with its range, before any logic."""
        motion = Motion(self.task.problem, self.reach)
        most = motion.big_m(self.ceiling, "the robustness")
        least = min(max(least, self.span[0]), most)
        rho = ONE * most if least == most else motion.model.variable("rho", least, most)
        return motion, rho, (least, most)

    def require(self, motion: Motion, rho: Linear, span: Range) -> None:
        """Add the logic: the formula scores at least `rho`, and the guards hold."""
        graph = self.graph
        if self.encoding == "standard":
            score, *guards = standard.encode(motion, graph, *self.bounds)
            motion.model.require("formula", score - rho)
            for guard in guards:
                motion.model.require("between steps", guard - TOLERANCE)
        else:
            demands = [(rho, span), (ONE * TOLERANCE, (TOLERANCE, TOLERANCE))]
            for root, (floor, within) in zip(graph.roots, demands, strict=False):
                tight.encode(motion, simplify(graph, root, *self.bounds, within), floor, within)
