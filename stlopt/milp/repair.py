"""Local search on the real problem, where the model only approximates it."""

from dataclasses import dataclass

from stlopt.planning.solve import Solve
from stlopt.planning.stage import Stage
from stlopt.stages.exact.formulation import Formulation
from stlopt.stages.improve.local.search import PatternSearch


@dataclass(frozen=True, kw_only=True)
class Repair(Stage):
    """Solve the real problem as an NLP, from a linear plan that the unicycle cannot follow.

    It first keeps that plan's choices, then tries their neighbours, and then other starts.
    """

    name = "repair"
    starts: int = 6
    patience: int = 12  # neighbours in a row that may fail

    def applies(self, solve: Solve) -> bool:
        shared = solve.shared(Formulation)
        return shared.unfollowed is not None and not shared.delivered(shared.unfollowed)

    def run(self, solve: Solve) -> str:
        shared, search = solve.shared(Formulation), solve.shared(PatternSearch)
        linear, shared.unfollowed = shared.unfollowed, None
        assert linear
        plan = search.descend(linear.inputs, search.graph.robustness(linear.path))
        for attempt in range(self.starts):
            urgent = solve.problem.now and solve.incumbent.satisfied  # a closed loop must go on
            if shared.delivered(linear) or solve.budget.over or urgent:
                break
            if attempt or plan is None:
                plan = search.descend(search.sample())
            if plan and not shared.delivered(linear):
                search.improve(plan, self.patience)
        return search.solver
