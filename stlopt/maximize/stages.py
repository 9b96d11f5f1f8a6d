"""The stages for traditional robustness on any problem, and for any other semantics."""

from contextlib import suppress
from dataclasses import dataclass

from stlopt.errors import OptionError
from stlopt.milp import stages as milp
from stlopt.planning.solve import Solve
from stlopt.planning.stage import Group, Stages
from stlopt.semantics.base import Semantics
from stlopt.stages.exact.conflict import Conflict
from stlopt.stages.exact.decomposition import Decomposition
from stlopt.stages.exact.formulation import Formulation
from stlopt.stages.exact.intervals import IntervalBound
from stlopt.stages.improve.convex.search import ConvexSearch
from stlopt.stages.improve.evolution import Evolution
from stlopt.stages.improve.local import multistart
from stlopt.stages.improve.local.multistart import AMONG_SIGNS, LocalSearch, Rounds, one_round
from stlopt.stages.improve.local.search import PatternSearch
from stlopt.stages.improve.local.starts import FirstStarts


@dataclass(frozen=True)
class WhereLinear(Group):
    def run(self, solve: Solve) -> None:
        if solve.task.maximizes_rho and not solve.shared(Formulation).curved:
            with suppress(OptionError):  # a predicate has no finite range
                solve.run(self.stages)


@dataclass(frozen=True)
class WhereTraceable(Group):
    def run(self, solve: Solve) -> None:
        explained = solve.infeasible and solve.incumbent.best and not solve.warm
        if not explained and solve.shared(PatternSearch).untraceable is None:
            solve.run(self.stages)


def stages_for(
    semantics: Semantics | type[Semantics], *, closed_loop: bool, exactly: bool
) -> Stages:
    """If `exactly`, traditional robustness goes to the MILP where that can state the problem."""
    search = one_round(LocalSearch() if semantics.smooth or semantics.lattice else AMONG_SIGNS)
    opening = (ConvexSearch(patience=0, share=0.8), Decomposition())
    local: Stages = (IntervalBound(), *opening, Rounds(search), Conflict())
    if closed_loop:
        local = multistart.CLOSED_LOOP
    evolution = (
        Evolution(satisfy=local, generations=20) if closed_loop else Evolution(satisfy=local)
    )
    local = (WhereTraceable(local), evolution)
    if not (semantics.lattice and exactly):
        return local
    if closed_loop:
        return (WhereLinear(milp.CLOSED_LOOP), *local)
    # In a tenth of a time limit, the MILP proves most of the problems that it ever will.
    first, proof = FirstStarts(share=0.3, rounds=1), Group(milp.STAGES, share=0.1)
    in_turn = (
        first,
        proof,
        WhereTraceable((Rounds(search),), share=0.7),
        *milp.STAGES,
    )
    return (
        IntervalBound(),
        *opening,
        ConvexSearch(share=0.9, patience=24),
        WhereLinear(in_turn),
        *local,
    )
