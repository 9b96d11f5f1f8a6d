"""Proving a bound: solve the relaxation, polish its pattern, add tangents, and repeat."""

import math
from typing import Any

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
SHARE = 0.3  # of the remaining time that one solve may take
SHARPER = 1 / 6  # the solver's gap as a part of ours, so that it also finds the best pattern
ENOUGH = 1 / 2  # of our gap: a bound that only just meets it gets another solve


class Certifier:
    def __init__(self, search: Search, seed: int, gap: float) -> None:
        self.search, self.incumbent, self.gap = search, search.incumbent, gap
        with search.budget.timing("build"):
            self.relaxation = Relaxation(search.task, search.graph)
        self.solver = Solver("highs", search.budget, seed=seed)
        self.spent = False  # a solve ran out of time, so a shorter one could prove no more

    @classmethod
    def of(cls, search: Search, seed: int, gap: float) -> "Certifier | None":
        """None where the problem lacks the linear structure that a bound needs."""
        task, best = search.task, search.incumbent.best
        if search.budget.over or not is_linear(task.problem):
            return None
        if any(gate.weights for gate in search.graph.gates.values()):  # its means are unweighted
            return None
        # The relaxation holds only plans that score above zero. With a cost, others may win.
        closed = (each for each in task.problem.units.predicates if not each.strict)
        equalities = any(bounds(each.level, task.problem.system.ranges)[1] == 0 for each in closed)
        if task.problem.penalty is not None and (equalities or (best and best.traditional <= 0)):
            return None
        return cls(search, seed, gap)

    @property
    def findings(self) -> dict[str, Any]:
        """What a plan reports of the bound."""
        least = min(filter(None, self.relaxation.clearances.values()), default=CLEARANCE)
        clearance = {"clearance": float(f"{least:.6g}")}
        details = clearance if self.incumbent.bound < math.inf else {}
        return {"details": details, "notes": self.solver.withheld}

    def tighten(self, effort: int) -> None:
        incumbent, relaxation, graph = self.incumbent, self.relaxation, self.search.graph
        budget = self.search.budget
        free = self.search.task.problem.penalty is None
        if free:
            incumbent.tighten(float(relaxation.highest[graph.roots[0]]))
        branch = relaxation.model.size["binary"] <= BRANCHED * effort
        for _ in range(0 if self.spent else SOLVES if branch else 1):
            if budget.over or incumbent.closed(self.gap * SHARPER) or not incumbent.best:
                return
            relaxation.touch(relaxation.scores(graph.robustness(incumbent.best.signal)))
            model = relaxation.model.copy() if branch else relaxation.model.relaxed().copy()
            # Only plans better than the incumbent matter, which prunes most of the tree.
            cutoff = incumbent.objective + self.gap * SHARPER * abs(incumbent.objective)
            model.require("better", model.objective - cutoff, model.unit)
            settings = Settings(
                gap=self.gap * SHARPER,
                nodes=min(NODES * effort, MOST_NODES),
                share=SHARE,
                thorough=effort > 1,
            )
            deadline = budget.elapsed + settings.time(budget)
            outcome = self.solver.solve(model, settings)
            self.spent = budget.elapsed >= deadline
            if outcome.bound < math.inf:
                incumbent.tighten(max(outcome.bound, cutoff))
            if outcome.values is None or not branch:
                return
            claimed = relaxation.claimed(outcome.values)
            relaxation.touch(claimed, outcome.values)
            self.search.adopt(relaxation.motion.inputs(outcome.values), claimed)
            if incumbent.closed(self.gap * ENOUGH) or outcome.status == "stopped":
                return
