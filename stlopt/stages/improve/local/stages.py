"""The stages that solve the NLP: from each start, from neighbours, and from the last plan."""

from dataclasses import dataclass

from stlopt.model.plans.replay import Replay
from stlopt.planning.solve import Solve, StartingPoint
from stlopt.planning.stage import Stage
from stlopt.stages.improve.local.search import PatternSearch
from stlopt.stages.starts.rounds import Multistart, search_is_done


@dataclass(frozen=True, kw_only=True)
class NlpSolves(Stage):
    """Solve the NLP from each start, with the predicates that it relies on kept positive."""

    name = "nlp"
    heuristic = False

    def applies(self, solve: Solve) -> bool:
        return bool(solve.starts) and not search_is_done(solve)

    def run(self, solve: Solve) -> str:
        multistart, search = solve.shared(Multistart), solve.shared(PatternSearch)
        while solve.starts and not search_is_done(solve):
            start = solve.starts.pop(0)
            multistart.solved += 1
            optimum = self._optimum(solve, start)
            if optimum is None:
                continue
            multistart.optima.append(optimum)
            if start.sampled and not (optimum.satisfied or solve.task.small):
                multistart.sampling_failed = True
        return search.solver

    def _optimum(self, solve: Solve, start: StartingPoint) -> Replay | None:
        """None if the start only repeats the choices of an earlier one."""
        search = solve.shared(PatternSearch)
        plan = solve.task.replay(start.inputs)
        unsearched = bool(start.sharpness)  # its choices were drawn, or are the user's
        if unsearched:
            search.seen.clear()
        if solve.task.semantics.smooth:
            for sharpness in start.sharpness:
                plan = search.solve_freely(plan.inputs, sharpness)
        polished = search.descend(plan.inputs)
        if polished is None:
            return plan if unsearched else None
        return plan if plan.satisfied and not polished.satisfied else polished


@dataclass(frozen=True, kw_only=True)
class LocalSearch(Stage):
    """Move the times of visits and try other operands of each disjunction, by an NLP solve each.

    It starts from the round's best local optima, and then from the best plan of all. `patience`
    counts the neighbours in a row that may fail.
    """

    name = "local-search"
    heuristic = False
    patience: int = 12
    patience_at_best: int = 0  # in the first round. Each later one adds twice the `patience`
    slack: float = 0.03  # after the first round, the walk may cross plans this much worse

    def applies(self, solve: Solve) -> bool:
        return solve.incumbent.best is not None and not search_is_done(solve)

    def run(self, solve: Solve) -> str:
        multistart, search = solve.shared(Multistart), solve.shared(PatternSearch)
        optima = sorted(multistart.optima, key=lambda plan: plan.rank, reverse=True)
        multistart.optima = []
        # Starts often end at the same optimum, so the others get their turn first.
        distinct = list({f"{plan.objective:.4g}": plan for plan in optima}.values())
        repeated = [plan for plan in optima if plan not in distinct]
        for plan in (distinct + repeated)[: multistart.wanted]:
            search.seen.clear()
            search.improve(plan, self.patience)

        best = solve.incumbent.best
        patience = self.patience_at_best + 2 * self.patience * multistart.rounds
        if best and best.satisfied and patience and not solve.warm:
            search.seen.clear()
            search.improve(best, patience, self.slack if multistart.rounds else 0.0)
        return search.solver


@dataclass(frozen=True, kw_only=True)
class Resume(Stage):
    """Solve the NLP again from the last plan, on the same choices."""

    name = "resume"
    heuristic = False
    patience: int = 8  # neighbours to try if those choices no longer work

    def applies(self, solve: Solve) -> bool:
        return not (solve.infeasible and solve.incumbent.solver != "start")

    def run(self, solve: Solve) -> str:
        search, incumbent, warm = solve.shared(PatternSearch), solve.incumbent, solve.warm
        assert warm
        search.descend(warm.inputs, search.values(solve.task.with_successors(warm.path)))
        if not incumbent.satisfied and (plan := incumbent.best):
            search.improve(search.descend(plan.inputs) or plan, self.patience)
        return search.solver
