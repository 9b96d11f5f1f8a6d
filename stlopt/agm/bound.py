"""The two stages that prove a bound on AGM robustness."""

import math
from dataclasses import dataclass

from stlopt.agm.extremes import Extremes
from stlopt.agm.relaxation import Relaxation
from stlopt.mip.settings import Settings
from stlopt.mip.solvers.solver import Solver
from stlopt.mip.structure import is_linear
from stlopt.planning.solve import Solve
from stlopt.planning.stage import Stage
from stlopt.planning.task import CLEARANCE
from stlopt.spec.intervals import bounds
from stlopt.stages.improve.local.search import PatternSearch
from stlopt.stages.starts.rounds import Multistart


def provable(solve: Solve) -> bool:
    """Whether the problem has the linear structure that a bound needs."""
    problem = solve.problem
    # The relaxation holds only plans that score above zero. With a cost, others may win.
    closed = (each for each in problem.units.predicates if not each.strict)
    equalities = any(bounds(each.level, problem.system.ranges)[1] == 0 for each in closed)
    suited = solve.task.scored and is_linear(problem)
    return suited and not (problem.penalty is not None and equalities)


def has_bound(solve: Solve) -> bool:
    return solve.incumbent.bound < math.inf and solve.shared(provable)


class RelaxationState:
    """What the bound keeps from one round to the next."""

    def __init__(self, solve: Solve) -> None:
        self.solve, self.extremes = solve, Extremes(solve.task, solve.shared(PatternSearch).graph)
        self.solver = Solver("highs", solve.budget, seed=solve.options.seed, log=solve.options.log)
        self.relaxations: dict[bool, Relaxation] = {}  # by whether it is the incremental one
        self.spent = False  # a solve ran out of time, so a shorter one could prove no more

    def prove(self, bound: float) -> None:
        self.solve.incumbent.tighten(bound)
        if bound < math.inf:
            least = min(filter(None, self.extremes.clearances.values()), default=CLEARANCE)
            self.solve.details["clearance"] = float(f"{least:.6g}")


@dataclass(frozen=True, kw_only=True)
class MeanIntervals(Stage):
    """Bound AGM robustness by taking its means of the most that each predicate can score."""

    name = "agm-intervals"
    overtime = True

    def applies(self, solve: Solve) -> bool:
        return solve.open and solve.shared(provable)

    def run(self, solve: Solve) -> str:
        shared = solve.shared(RelaxationState)
        shared.prove(shared.extremes.bound)
        return "intervals"


@dataclass(frozen=True, kw_only=True)
class RelaxationBound(Stage):
    """Bound AGM robustness by a MILP with tangent planes in place of the geometric means.

    The NLP solver polishes each sign pattern that the MILP proposes. Tangents are added there, and
    the MILP is solved again.
    """

    name = "relaxation"
    solves: int = 4
    nodes: int = 400  # in each solve of the first round. They grow fourfold with each round
    binaries: int = 150  # and so do these. With more, only the LP relaxation is solved
    solve_share: float = 0.1  # of the remaining time, for one solve
    long_after: float = 0.1  # of the time limit. Then one long solve proves more than short ones,
    long_share: float = 0.8  # since each starts its tree afresh
    sharper: float = 1 / 6  # the solver's gap as a part of ours, so that it finds the best pattern
    enough: float = 1 / 2  # of our gap: a bound that only just meets it gets another solve

    def applies(self, solve: Solve) -> bool:
        best = solve.incumbent.best
        if not (best and best.satisfied and solve.shared(provable)):
            return False
        grazing = solve.problem.penalty is not None and best.traditional <= 0
        closed = solve.incumbent.closed(solve.gap * self.sharper)
        return not (grazing or closed or solve.shared(RelaxationState).spent)

    def run(self, solve: Solve) -> str:
        shared, search = solve.shared(RelaxationState), solve.shared(PatternSearch)
        incumbent, budget, gap = solve.incumbent, solve.budget, solve.gap * self.sharper
        effort = 4 ** min(solve.shared(Multistart).rounds, 10)
        long = budget.elapsed > self.long_after * budget.limit
        incremental = effort > 1 or long
        fresh = incremental not in shared.relaxations
        if fresh:
            with budget.timing("build"):
                shared.relaxations[incremental] = Relaxation(shared.extremes, incremental)
        relaxation = shared.relaxations[incremental]
        branch = long or relaxation.model.size["binary"] <= self.binaries * effort
        settings = Settings(
            gap=gap,
            nodes=None if long else self.nodes * effort,
            share=self.long_share if long else self.solve_share,
        )
        lp_solves = 1 if fresh else 0  # a second would prove no more
        for _ in range(self.solves if branch else lp_solves):
            if budget.over or incumbent.closed(gap) or not incumbent.best:
                break
            relaxation.touch(shared.extremes.scores(search.graph.robustness(incumbent.best.signal)))
            model = relaxation.model.copy() if branch else relaxation.model.relaxed().copy()
            # Only plans better than the incumbent matter, which prunes most of the tree.
            cutoff = incumbent.objective + gap * abs(incumbent.objective)
            model.require("better", model.objective - cutoff, model.unit)
            deadline = budget.elapsed + settings.time(budget)
            outcome = shared.solver.solve(model, settings)
            shared.spent = long and budget.elapsed >= deadline
            shared.prove(max(outcome.bound, cutoff))
            if outcome.values is None or not branch:
                break
            claimed = relaxation.claimed(outcome.values)
            relaxation.touch(claimed, outcome.values)
            search.adopt(relaxation.dynamics.inputs(outcome.values), claimed)
            if incumbent.closed(solve.gap * self.enough) or outcome.status == "stopped":
                break
        solve.notes += shared.solver.withheld
        return shared.solver.name
