"""A node-limited solve, whose plan gives the exact solver a cutoff."""

import math
from dataclasses import dataclass

from stlopt.mip.encoding import BRANCH
from stlopt.mip.settings import Settings
from stlopt.planning.solve import Solve
from stlopt.planning.stage import Stage
from stlopt.stages.exact.formulation import Formulation


@dataclass(frozen=True, kw_only=True)
class ShortBranching(Stage):
    """Run the branching engine for a few nodes, for a plan that the next solver need only beat."""

    name = "short-branch"
    share: float = 0.3
    nodes: int = 50
    nodes_with_cost: int = 500  # more, since it then bounds well
    work: float = 2e7  # nodes times the inputs squared, as the QPs are dense

    def applies(self, solve: Solve) -> bool:
        shared = solve.shared(Formulation)
        return shared.searchable and shared.dense and shared.top.upper_bound < math.inf

    def run(self, solve: Solve) -> str:
        shared, problem = solve.shared(Formulation), solve.problem
        with solve.budget.timing("build"):
            encoded = shared.top.variant(encoding=BRANCH).build(solve.task.margin)
        inputs = len(problem.system.inputs) * problem.horizon
        more = shared.has_cost * min(self.nodes_with_cost, int(self.work / inputs**2))
        settings = Settings(gap=solve.gap / 2, nodes=self.nodes + more)
        shared.optimize(shared.branch, encoded, settings)
        return shared.branch.name
