"""The stages of `milp`, in order. Each says when it applies: most of them while the gap is open.

`stages/exact/proof.py` says when a bound stands, and `model/plans/judge.py` decides the status.
"""

from stlopt.milp.closed_loop import EarliestVisit, Tracking
from stlopt.milp.least_effort import LeastEffort
from stlopt.milp.repair import Repair
from stlopt.mip.unicycle import unicycles
from stlopt.planning.flow import When
from stlopt.planning.solve import Solve
from stlopt.stages.exact.at_bound import BranchAtBound
from stlopt.stages.exact.conflict import Conflict
from stlopt.stages.exact.decomposition import Decomposition
from stlopt.stages.exact.formulation import Formulation
from stlopt.stages.exact.intervals import IntervalBound
from stlopt.stages.exact.short_branching import ShortBranching
from stlopt.stages.exact.whole_model import Branching, engines
from stlopt.stages.improve.convex.search import ConvexSearch
from stlopt.stages.starts.dive import Dive
from stlopt.stages.starts.first_plan.stages import FIRST_PLAN
from stlopt.stages.starts.simulation import SIMULATION


def _at_risk(solve: Solve) -> bool:
    """Whether the exact solve may be cut short before it has a plan."""
    shared = solve.shared(Formulation)
    return shared.searchable and shared.at_risk


def _discrete_unicycle(solve: Solve) -> bool:
    """Whether a unicycle has discrete inputs.

    The linear model lets it turn freely, so the plan fails once it is rounded.
    """
    return bool(solve.problem.system.discrete and unicycles(solve.problem.system))


_WHOLE_MODEL = (
    engines(before_big_m=(ShortBranching(),)),
    Conflict(),
    Repair(),
    When(_discrete_unicycle, (SIMULATION,)),
)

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
    When(_at_risk, (FIRST_PLAN,), share=0.3),
    *_WHOLE_MODEL,
    LeastEffort(),
)

CLOSED_LOOP = (IntervalBound(), Tracking(), EarliestVisit(), Repair(), *_WHOLE_MODEL)
