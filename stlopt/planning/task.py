"""One solve, as a backend sees it."""

from dataclasses import dataclass
from functools import cached_property

from stlopt.model import segments
from stlopt.model.replay import Criteria
from stlopt.semantics.signal import Signal
from stlopt.spec.expr import Array
from stlopt.spec.formula import Formula
from stlopt.spec.graph import Graph
from stlopt.spec.unroll import Algebra, unroll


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
        return frozenset([*system.inputs, *map(segments.successor, system.states)])

    def graph(self, algebra: Algebra) -> Graph:
        """The unrolled formula, which is the first root, and the guards."""
        return unroll([self.problem.spec, *self.guards], self.problem.horizon, self.late, algebra)

    def simulate(self, inputs: Array) -> Signal:
        return self.with_successors(self.problem.simulate(inputs))

    def with_successors(self, signal: Signal) -> Signal:
        if not self.guards:
            return signal
        ahead = {segments.successor(n): signal[n][..., 1:] for n in self.problem.system.states}
        return Signal({**signal, **ahead}, signal.samples, self.late)
