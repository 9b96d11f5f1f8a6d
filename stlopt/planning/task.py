"""One solve, as a backend sees it."""

from dataclasses import dataclass
from functools import cached_property

from stlopt.model import segments
from stlopt.model.replay import Criteria, within_gap
from stlopt.model.units import ORDINARY
from stlopt.semantics.signal import Signal
from stlopt.spec.expr import Array
from stlopt.spec.formula import Formula, Predicate
from stlopt.spec.graph import Graph
from stlopt.spec.intervals import bounds
from stlopt.spec.unroll import Algebra, unroll

# "Positive" is strict, so a positive predicate must clear zero by this share of its width.
# It lies well above the solvers' tolerances, which could otherwise pass off 0 as positive.
CLEARANCE = 1e-5


@dataclass(frozen=True)
class Task(Criteria):
    """The criteria of one solve, with the guards and the graph that a backend works on."""

    @cached_property
    def guards(self) -> list[Formula]:
        """What a solver must satisfy, besides the formula, to stay clear between the steps."""
        wanted = self.between_steps and segments.obstacles(self.problem)
        return [segments.guard(self.problem)] if wanted else []

    @cached_property
    def late(self) -> frozenset[str]:
        system = self.problem.system
        return frozenset(
            [*system.inputs, *map(segments.successor, [*system.states, *system.signals])]
        )

    def near(self, objective: float, bound: float, gap: float) -> bool:
        return within_gap(objective, bound, gap, self.unit)

    def clearance(self, predicate: Predicate) -> float:
        """How far a predicate must clear zero to count as positive. An equality need not."""
        ranges, unit = self.problem.system.ranges, self.problem.units.of(predicate)
        if not predicate.names <= ranges.keys():
            return CLEARANCE * unit
        lower, upper = bounds(predicate.level, ranges)
        # Where the ranges are far wider than the scene, the scene sets the width.
        return CLEARANCE * (min(upper - lower, ORDINARY[1] * unit) or upper) if upper > 0 else 0.0

    def graph(self, algebra: Algebra) -> Graph:
        """The unrolled formula, which is the first root, and the guards."""
        return unroll([self.problem.spec, *self.guards], self.problem.horizon, self.late, algebra)

    def simulate(self, inputs: Array) -> Signal:
        return self.with_successors(self.problem.simulate(inputs))

    def with_successors(self, signal: Signal) -> Signal:
        if not self.guards:
            return signal
        whole = [*self.problem.system.states, *self.problem.known]
        ahead = {segments.successor(name): signal[name][..., 1:] for name in whole}
        return Signal({**signal, **ahead}, signal.samples, self.late)
