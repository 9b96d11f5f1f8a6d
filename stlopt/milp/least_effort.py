"""The secondary objective: among the plans of optimal rho, the one with the smallest inputs."""

from dataclasses import dataclass

from stlopt.mip.settings import Settings
from stlopt.planning.reach import ROUNDING
from stlopt.planning.solve import Solve
from stlopt.planning.stage import Stage
from stlopt.stages.exact.at_bound import EFFORT_GAP
from stlopt.stages.exact.formulation import Formulation


@dataclass(frozen=True, kw_only=True)
class LeastEffort(Stage):
    """Among the plans that score as well as the best, look for the one of least effort."""

    name = "least-effort"
    heuristic = False
    nodes: int = 50  # for effort="low". "least" goes on to a proof

    def applies(self, solve: Solve) -> bool:
        shared, effort = solve.shared(Formulation), getattr(solve.options, "effort", "low")
        if shared.has_cost or not solve.incumbent.satisfied:
            return False
        if effort == "least":
            return not shared.least_effort
        tried = shared.least_effort is not None
        return effort == "low" and solve.options.with_heuristics and shared.dense and not tried

    def run(self, solve: Solve) -> str:
        shared, best = solve.shared(Formulation), solve.incumbent.best
        assert best
        band = next(each for each in shared.encoder.bands[::-1] if each.top >= best.traditional)
        rho = min(best.objective, band.upper_bound) - ROUNDING * band.unit
        encoded = band.variant(cautious=band.mixed).build_least_effort(rho)
        nodes = None if getattr(solve.options, "effort", "low") == "least" else self.nodes
        settings = Settings(gap=EFFORT_GAP, nodes=nodes, hint=encoded.dynamics.hint(best.signal))
        outcome = shared.branch.solve(encoded.model, settings)
        if outcome.values is not None:
            inputs = encoded.dynamics.inputs(outcome.values)
            if solve.incumbent.prefer(inputs, shared.branch.name, solve.gap):
                shared.lowered_effort(proven=outcome.status == "optimal")
        return shared.branch.name
