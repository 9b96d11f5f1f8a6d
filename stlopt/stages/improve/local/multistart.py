"""Multistart local search: an NLP solve from each start, then their neighbours, in rounds."""

from dataclasses import dataclass

from stlopt.model.plans.replay import Replay
from stlopt.planning.solve import Solve, StartingPoint
from stlopt.planning.stage import Group, Stage, Stages
from stlopt.stages.exact.conflict import Conflict
from stlopt.stages.exact.intervals import IntervalBound
from stlopt.stages.improve.local.search import CLOSED, PatternSearch
from stlopt.stages.improve.local.starts import (
    CrossEntropy,
    FirstStarts,
    FurtherStarts,
    MilpFallback,
    MilpStart,
    RandomDives,
    RandomStarts,
)


@dataclass(frozen=True, kw_only=True)
class NlpSolves(Stage):
    """Solve the NLP from each start, with the predicates that it relies on kept positive."""

    name = "nlp"
    heuristic = False

    def applies(self, solve: Solve) -> bool:
        return bool(solve.starts) and not solve.shared(PatternSearch).done

    def run(self, solve: Solve) -> str:
        search, smooth = solve.shared(PatternSearch), solve.task.semantics.smooth
        while solve.starts and not search.done:
            start, search.begun = solve.starts.pop(0), search.begun + 1
            plan = solve.task.replay(start.inputs)
            if start.sharpness:
                search.seen.clear()
            for sharpness in start.sharpness if smooth else ():
                plan = search.solve_freely(plan.inputs, sharpness)
            found = search.descend(plan.inputs)
            if found or start.sharpness:
                plan = found if found and (found.satisfied or not plan.satisfied) else plan
                search.optima.append(plan)
            search.rugged |= bool(start.sharpness) and not (plan.satisfied or solve.task.small)
        return search.solver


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
        return solve.incumbent.best is not None and not solve.shared(PatternSearch).done

    def run(self, solve: Solve) -> str:
        search, incumbent = solve.shared(PatternSearch), solve.incumbent
        optima, search.optima = sorted(search.optima, key=lambda plan: plan.rank, reverse=True), []
        # Starts often end at the same optimum, so the others get their turn first.
        distinct = list({f"{plan.objective:.4g}": plan for plan in optima}.values())
        repeated = [plan for plan in optima if plan not in distinct]
        for plan in (distinct + repeated)[: search.wanted]:
            search.seen.clear()
            search.improve(plan, self.patience)
        patience = self.patience_at_best + 2 * self.patience * search.rounds
        if incumbent.best and incumbent.satisfied and patience and not solve.warm:
            search.seen.clear()
            search.improve(incumbent.best, patience, self.slack * bool(search.rounds))
        return search.solver


@dataclass(frozen=True)
class EachStart(Group):
    """Draws one start after another, each with its NLP solve, until the round has enough."""

    def run(self, solve: Solve) -> None:
        search, sampled = solve.shared(PatternSearch), False
        search.begun, before = 0, -1
        while before < search.begun and (search.begun < search.wanted or not sampled):
            before, sampled = search.begun, not solve.starts or search.wanted == 1
            solve.run(self.stages)


@dataclass(frozen=True)
class Rounds(Group):
    """Repeats its stages until a plan satisfies, and under a time limit with growing effort."""

    most: int = 14  # the last may take more nodes than any time limit allows
    stale: int = 3  # without a bound to close, it ends after so many rounds without a gain
    failures: tuple[int, int] = (6, 20)  # rounds without a plan, without a time limit and with one

    def run(self, solve: Solve) -> None:
        search, incumbent, budget = solve.shared(PatternSearch), solve.incumbent, solve.budget
        if search.ended:
            return
        search.ended, options = True, search.options
        if incumbent.best and (solve.start is not None or incumbent.satisfied):
            solve.starts[:] = [
                StartingPoint(incumbent.best.inputs, (1.0,) * (solve.start is not None))
            ]
        reached: list[Replay] = []
        while not budget.over:
            solve.run(self.stages)
            if not solve.open:
                return
            if solve.starts or not incumbent.satisfied:  # a fallback's plan needs its NLP solve
                search.failures += 1
                if search.failures >= (2 if options.starts else self.failures[budget.limited]):
                    solve.exhausted = not (budget.limited or incumbent.satisfied)
                    return
                continue
            assert incumbent.best
            reached.append(incumbent.best)
            search.rounds += 1
            if search.rounds >= (options.rounds or (self.most if budget.limited else 1)):
                return
            proving = "clearance" in solve.details or options.rounds
            before = reached[-1 - self.stale] if len(reached) > self.stale else None
            if not proving and before and before.within(CLOSED, of=incumbent.objective):
                return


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


@dataclass(frozen=True)
class UnlessSatisfied(Group):
    def run(self, solve: Solve) -> None:
        if not solve.incumbent.satisfied:
            solve.run(self.stages)


def one_round(local_search: LocalSearch) -> Stages:
    each = EachStart((CrossEntropy(), FurtherStarts(), RandomStarts(), NlpSolves()))
    return (FirstStarts(), MilpStart(), RandomDives(), each, local_search, MilpFallback())


# Where the sign of each node is a choice of its own, there are many more local optima.
AMONG_SIGNS = LocalSearch(patience=15, patience_at_best=30)

CLOSED_LOOP = (
    Resume(),
    UnlessSatisfied(
        (
            IntervalBound(),
            RandomDives(),
            EachStart((CrossEntropy(), RandomStarts(), NlpSolves())),
            LocalSearch(),
            MilpFallback(),
            NlpSolves(),
            Conflict(),
        )
    ),
)
