"""A feasibility solve with rho fixed at the interval bound. A plan that it finds is optimal."""

from dataclasses import dataclass

from stlopt.mip.settings import Settings
from stlopt.planning.solve import Solve
from stlopt.planning.stage import Stage
from stlopt.stages.exact.formulation import Formulation

EFFORT_GAP = 0.01  # within which a plan's effort counts as the least


def bound_is_open(solve: Solve) -> bool:
    """Whether a plan at the interval bound would be optimal, and nobody knows if there is one."""
    shared = solve.shared(Formulation)
    return not (shared.has_cost or shared.bound_tried) and shared.searchable


@dataclass(frozen=True, kw_only=True)
class BranchAtBound(Stage):
    """Look for a plan at the interval bound by a short run of the branching engine.

    With rho fixed, it minimizes the inputs' squares. That also steers it to short paths.
    """

    name = "branch-at-bound"
    share: float = 0.2
    nodes: int = 50
    nodes_per_leaf: float = 1 / 4  # besides those, to find a plan
    further_per_leaf: float = 1 / 20  # and after that, to lower its effort

    def applies(self, solve: Solve) -> bool:
        shared = solve.shared(Formulation)
        return bound_is_open(solve) and shared.dense and shared.fits_dense

    def run(self, solve: Solve) -> str:
        shared = solve.shared(Formulation)
        with solve.budget.timing("build"):
            encoded = shared.top.build_least_effort(shared.top.upper_bound)
        leaves = len(encoded.model.logic[0].slacks)
        wanted = self.further_per_leaf and getattr(solve.options, "effort", "low") != "any"
        settings = Settings(
            gap=EFFORT_GAP,
            nodes=self.nodes + int(leaves * self.nodes_per_leaf),
            further=1 + int(leaves * self.further_per_leaf) if wanted else 0,
        )
        outcome = shared.optimize(shared.branch, encoded, settings)
        shared.bound_tried = outcome.status == "infeasible"
        if outcome.values is not None and not solve.open:
            shared.lowered_effort(proven=outcome.status == "optimal")
        return shared.branch.name
