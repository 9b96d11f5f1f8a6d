"""The stages of `milp`, in order. Each runs only while it applies and the gap is open."""

from dataclasses import dataclass

from stlopt.milp.closed_loop import EarliestVisit, Tracking
from stlopt.milp.least_effort import LeastEffort
from stlopt.milp.repair import Repair
from stlopt.mip.unicycle import unicycles
from stlopt.planning.solve import Solve
from stlopt.planning.stage import Group
from stlopt.stages.by_system import SIMULATION
from stlopt.stages.exact.at_bound import BranchAtBound
from stlopt.stages.exact.conflict import Conflict
from stlopt.stages.exact.decomposition import Decomposition
from stlopt.stages.exact.formulation import Formulation
from stlopt.stages.exact.intervals import IntervalBound
from stlopt.stages.exact.short_branching import ShortBranching
from stlopt.stages.exact.whole_model import Branching, Engines
from stlopt.stages.improve.convex.search import ConvexSearch
from stlopt.stages.starts.dive import Dive
from stlopt.stages.starts.first_plan.stages import FirstPlan


@dataclass(frozen=True)
class AnyPlan(FirstPlan):
    """Where the exact solve may end without a plan, get one first."""

    def wanted(self, solve: Solve) -> int:
        shared = solve.shared(Formulation)
        return shared.searchable and shared.at_risk


@dataclass(frozen=True, kw_only=True)
class Cutoff(ShortBranching):
    """Run the branching engine for a few nodes, for a plan that the big-M solver need only beat."""

    def applies(self, solve: Solve) -> bool:
        return super().applies(solve) and not solve.shared(Formulation).prefers_branching


@dataclass(frozen=True)
class DiscreteUnicycle(Group):
    """The linear model lets a unicycle turn freely, so its plan fails once it is rounded."""

    def run(self, solve: Solve) -> None:
        if solve.problem.system.discrete and unicycles(solve.problem.system):
            solve.run(self.stages)


STAGES = (
    IntervalBound(),
    BranchAtBound(),
    Repair(),
    ConvexSearch(patience=0, share=0.8),
    Decomposition(),
    ConvexSearch(share=0.7),
    Branching(impatient=True),
    Dive(),
    Repair(),
    AnyPlan(share=0.3),
    Cutoff(),
    Engines(),
    Conflict(),
    Repair(),
    DiscreteUnicycle((SIMULATION,)),
    LeastEffort(),
)

CLOSED_LOOP = (
    IntervalBound(),
    Tracking(),
    EarliestVisit(),
    Repair(),
    Cutoff(),
    Engines(),
    Conflict(),
    Repair(),
    DiscreteUnicycle((SIMULATION,)),
)
