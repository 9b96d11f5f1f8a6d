"""One solve, as a backend sees it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stlopt.model.plans import segments
from stlopt.model.plans.replay import Criteria, Replay
from stlopt.model.plans.tolerance import TOLERANCE, with_room
from stlopt.model.units import ORDINARY
from stlopt.semantics.base import Semantics
from stlopt.semantics.signal import Signal
from stlopt.spec.expr import Array
from stlopt.spec.formula import Formula, Predicate
from stlopt.spec.intervals import bounds
from stlopt.spec.unrolling.graph import Graph
from stlopt.spec.unrolling.pieces import is_hard
from stlopt.spec.unrolling.unroll import Algebra, unroll

# "Positive" is strict, so a positive predicate must clear zero by this share of its width.
# It lies well above the solvers' tolerances, which could otherwise pass off 0 as positive.
CLEARANCE = 1e-5
FINEST = 1e-10  # of the objective's unit over the scene: below it, solvers have no digits left
MOST_DENSE_INPUTS = 72  # over the horizon


@dataclass(frozen=True)
class Task(Criteria):
    """The criteria of one solve, with its hard constraints and the graph that stages work on."""

    @cached_property
    def hard_constraints(self) -> list[Formula]:
        """What must hold besides the formula, and is not scored. Each must reach its `floors`."""
        stated, units = self.problem.constraints, self.problem.units
        own = [] if stated is None else [with_room(stated, units, 0, -CLEARANCE)]
        return own + ([segments.constraints(self.problem)] if self.inter_sample else [])

    def floors(self, positive: float) -> list[float]:
        """The least robustness of each hard constraint, if so much counts as `positive`.

        The problem's own may hold with equality: the room for a strict one is written in.
        """
        return [0.0] * (self.problem.constraints is not None) + [positive] * self.inter_sample

    def margin_of(self, predicate: Predicate) -> float:
        return 0.0 if is_hard(predicate) else self.margin

    def margins(self, graph: Graph) -> Array:
        """The margin of each node."""
        found = np.full(len(graph.nodes), float(self.margin))
        for predicate, (indices, _) in graph.predicates.items():
            found[indices] = self.margin_of(predicate)
        return found

    @cached_property
    def inter_sample(self) -> bool:
        """Whether there are inter-sample constraints. They ask for more than is needed."""
        return bool(self.between_steps and segments.obstacles(self.problem))

    @property
    def maximizes_rho(self) -> bool:
        """Whether the score is the minimum and maximum of the predicates' own levels."""
        semantics = self.semantics
        return semantics.lattice and type(semantics).predicate is Semantics.predicate

    @property
    def small(self) -> bool:
        """Whether dense SQP steps are cheaper than IPOPT's, and a failed start costs little."""
        return len(self.problem.system.inputs) * self.problem.horizon <= MOST_DENSE_INPUTS

    @cached_property
    def late(self) -> frozenset[str]:
        system = self.problem.system
        return frozenset(
            [*system.inputs, *map(segments.successor, [*system.states, *system.signals])]
        )

    def unit_near(self, plan: Replay, gap: float) -> float:
        """A unit for the objective, in which a solver's tolerance is within the `gap` at `plan`."""
        needed = max(gap * abs(plan.objective) / (4 * TOLERANCE), plan.unit)
        return max(needed, FINEST * self.unit)

    def resolves(self, unit: float, plan: Replay | None, gap: float) -> bool:
        """Whether a solver's tolerance, in this `unit` of the objective, is within that gap."""
        if plan is None or not plan.satisfied:
            return False
        return TOLERANCE * unit <= max(gap * abs(plan.objective), 4 * TOLERANCE * plan.unit)

    def clearance(self, predicate: Predicate) -> float:
        """How far a predicate must clear zero to count as positive. An equality need not."""
        ranges, unit = self.problem.system.ranges, self.problem.units.of(predicate)
        if is_hard(predicate):
            return 0.0
        if not predicate.names <= ranges.keys():
            return CLEARANCE * unit
        lower, upper = bounds(predicate.level, ranges)
        if not self.scored:  # the least cost lies on the boundary, so any room is paid for
            return TOLERANCE * unit * (upper > 0)
        # Where the ranges are far wider than the scene, the scene sets the width.
        return CLEARANCE * (min(upper - lower, ORDINARY[1] * unit) or upper) if upper > 0 else 0.0

    def graph(self, algebra: Algebra) -> Graph:
        """The unrolled formula, which is the first root, and the hard constraints."""
        return unroll(
            [self.problem.spec, *self.hard_constraints], self.problem.horizon, self.late, algebra
        )

    def simulate(self, inputs: Array) -> Signal:
        return self.with_successors(self.problem.simulate(inputs))

    def with_successors(self, signal: Signal) -> Signal:
        if not self.inter_sample:
            return signal
        whole = [*self.problem.system.states, *self.problem.known]
        ahead = {segments.successor(name): signal[name][..., 1:] for name in whole}
        return Signal({**signal, **ahead}, signal.samples, self.late)
