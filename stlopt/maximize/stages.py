"""The stages for traditional robustness on any problem, and for any other semantics."""

from stlopt.milp import stages as milp
from stlopt.planning.flow import InTurn, Stages, When
from stlopt.planning.solve import Solve
from stlopt.semantics.base import Semantics
from stlopt.stages.exact.conflict import Conflict
from stlopt.stages.exact.decomposition import Decomposition
from stlopt.stages.exact.formulation import Formulation
from stlopt.stages.exact.intervals import IntervalBound
from stlopt.stages.improve.convex.search import ConvexSearch
from stlopt.stages.improve.evolution import Evolution
from stlopt.stages.improve.local.multistart import (
    AMONG_SIGNS,
    CLOSED_LOOP,
    multistart,
    needs_a_first_plan,
)
from stlopt.stages.improve.local.search import PatternSearch
from stlopt.stages.improve.local.stages import LocalSearch
from stlopt.stages.starts.first_plan.stages import FIRST_PLAN


def _suits_big_m(solve: Solve) -> bool:
    """Whether a big-M model can state the problem."""
    return solve.task.maximizes_rho and not solve.shared(Formulation).curved


def _has_derivatives(solve: Solve) -> bool:
    """Whether the score has derivatives, and no conflict has been explained yet."""
    explained = solve.infeasible and solve.incumbent.best and not solve.warm
    return not explained and solve.shared(PatternSearch).untraceable is None


def _if_linear(stages: Stages) -> When:
    """The MILP's stages may still refuse a predicate without a finite range."""
    return When(_suits_big_m, (InTurn("as far as its ranges are finite", stages, may_refuse=True),))


def stages_for(semantics: Semantics | type[Semantics], *, exactly: bool) -> Stages:
    """If `exactly`, traditional robustness goes to the MILP where that can state the problem."""
    search = multistart(LocalSearch() if semantics.smooth or semantics.lattice else AMONG_SIGNS)
    opening = (IntervalBound(), ConvexSearch(patience=0, share=0.8), Decomposition())
    by_nlp = (*opening, search, Conflict())
    local = (When(_has_derivatives, by_nlp), Evolution(satisfy=by_nlp))
    if not exactly:
        return local
    by_milp = (
        When(needs_a_first_plan, (FIRST_PLAN,), share=0.3),
        # In a tenth of a time limit, the MILP proves most of the problems that it ever will.
        InTurn("milp", milp.STAGES, share=0.1),
        When(_has_derivatives, (search,), share=0.7),
        InTurn("milp", milp.STAGES),
    )
    return (*opening, ConvexSearch(share=0.9, patience=24), _if_linear(by_milp), *local)


def closed_loop_stages(*, exactly: bool) -> Stages:
    local = (When(_has_derivatives, CLOSED_LOOP), Evolution(satisfy=CLOSED_LOOP, generations=20))
    return (_if_linear(milp.CLOSED_LOOP), *local) if exactly else local
