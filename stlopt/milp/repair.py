"""Local search on the real problem, where the model only approximates it."""

from dataclasses import dataclass

from stlopt.planning.solve import Solve
from stlopt.planning.stage import Stage
from stlopt.stages.exact.formulation import Formulation
from stlopt.stages.improve.local.search import PatternSearch
from stlopt.stages.starts.sampled import cross_entropy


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
        return shared.to_repair is not None and not shared.matched(shared.to_repair)

    def run(self, solve: Solve) -> str:
        shared, search = solve.shared(Formulation), solve.shared(PatternSearch)
        linear, shared.to_repair = shared.to_repair, None
        assert linear
        plan = search.descend(linear.inputs, search.graph.robustness(linear.path))
        for attempt in range(self.starts):
            urgent = solve.problem.now and solve.incumbent.satisfied  # a closed loop must go on
            if shared.matched(linear) or solve.budget.over or urgent:
                break
            if attempt or plan is None:
                search.seen.clear()
                plan = search.descend(cross_entropy(solve))
            if plan and not shared.matched(linear):
                search.improve(plan, self.patience)
        return search.solver
