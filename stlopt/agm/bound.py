"""Proving a bound: solve the relaxation, polish its pattern, add tangents, and repeat."""

import math
from typing import Any

from stlopt.agm.extremes import Extremes
from stlopt.agm.relaxation import Relaxation
from stlopt.milp.solvers.settings import Settings
from stlopt.milp.solvers.solver import Solver
from stlopt.milp.structure import is_linear
from stlopt.nlp.patterns import Search
from stlopt.planning.task import CLEARANCE
from stlopt.spec.intervals import bounds

NODES = 400  # of branch and bound in each solve of the first round
MOST_NODES = 2**30
BRANCHED = 150  # the first round only solves the LP of a model with more binaries than this
SOLVES = 4
SHARE = 0.1  # of the remaining time that one solve may take
SEARCHING, LAST_SHARE = 0.1, 0.8  # after the first share of the time, a solve may take the second
SHARPER = 1 / 6  # the solver's gap as a part of ours, so that it also finds the best pattern
ENOUGH = 1 / 2  # of our gap: a bound that only just meets it gets another solve


class Certifier:
    def __init__(self, search: Search, seed: int, gap: float) -> None:
        self.search, self.incumbent, self.gap = search, search.incumbent, gap
        self.extremes = Extremes(search.task, search.graph)
        self.solver = Solver("highs", search.budget, seed=seed)
        self.relaxations: dict[bool, Relaxation] = {}  # by whether it has ladders
        self.spent = False  # a solve ran out of time, so a shorter one could prove no more

    @classmethod
    def of(cls, search: Search, seed: int, gap: float) -> "Certifier | None":
        """None where the problem lacks the linear structure that a bound needs."""
        problem = search.task.problem
        if not is_linear(problem):
            return None
        # The relaxation holds only plans that score above zero. With a cost, others may win.
        closed = (each for each in problem.units.predicates if not each.strict)
        equalities = any(bounds(each.level, problem.system.ranges)[1] == 0 for each in closed)
        return None if problem.penalty is not None and equalities else cls(search, seed, gap)

    @property
    def findings(self) -> dict[str, Any]:
        """What a plan reports of the bound."""
        least = min(filter(None, self.extremes.clearances.values()), default=CLEARANCE)
        clearance = {"clearance": float(f"{least:.6g}")}
        details = clearance if self.incumbent.bound < math.inf else {}
        return {"details": details, "notes": self.solver.withheld}

    def tighten(self, effort: int) -> None:
        incumbent, graph, budget = self.incumbent, self.search.graph, self.search.budget
        priced = self.search.task.problem.penalty is not None
        incumbent.tighten(self.extremes.bound)
        if not (incumbent.best and incumbent.satisfied) or (
            priced and incumbent.best.traditional <= 0
        ):
            return
        if self.spent or budget.over or incumbent.closed(self.gap * SHARPER):
            return
        # Each solve starts its tree afresh, so one long one proves more than many short ones.
        last = effort > 0 and budget.elapsed > SEARCHING * budget.limit
        if fresh := (laddered := effort > 1 or last) not in self.relaxations:
            with budget.timing("build"):
                self.relaxations[laddered] = Relaxation(self.extremes, laddered)
        relaxation = self.relaxations[laddered]
        branch = last or relaxation.model.size["binary"] <= BRANCHED * effort
        for _ in range(SOLVES if branch else fresh):
            if budget.over or incumbent.closed(self.gap * SHARPER):
                return
            relaxation.touch(self.extremes.scores(graph.robustness(incumbent.best.signal)))
            model = relaxation.model.copy() if branch else relaxation.model.relaxed().copy()
            # Only plans better than the incumbent matter, which prunes most of the tree.
            cutoff = incumbent.objective + self.gap * SHARPER * abs(incumbent.objective)
            model.require("better", model.objective - cutoff, model.unit)
            settings = Settings(
                gap=self.gap * SHARPER,
                nodes=None if last else min(NODES * effort, MOST_NODES),
                share=LAST_SHARE if last else SHARE,
            )
            deadline = budget.elapsed + settings.time(budget)
            outcome = self.solver.solve(model, settings)
            self.spent = last and budget.elapsed >= deadline
            if outcome.bound < math.inf:
                incumbent.tighten(max(outcome.bound, cutoff))
            if outcome.values is None or not branch:
                return
            claimed = relaxation.claimed(outcome.values)
            relaxation.touch(claimed, outcome.values)
            self.search.adopt(relaxation.motion.inputs(outcome.values), claimed)
            if incumbent.closed(self.gap * ENOUGH) or outcome.status == "stopped":
                return
