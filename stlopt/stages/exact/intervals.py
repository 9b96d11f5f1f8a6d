"""What interval arithmetic proves before any solver runs."""

from dataclasses import dataclass

from stlopt.planning.reach import rules_out
from stlopt.planning.solve import Solve
from stlopt.planning.stage import Stage
from stlopt.stages.exact.formulation import Formulation


@dataclass(frozen=True, kw_only=True)
class IntervalBound(Stage):
    """Bound rho, or prove that no plan exists, from the ranges that the states can reach.

    Inside a box, rho is at most half its narrowest side. Many problems attain that bound, and any
    plan that does is then optimal.
    """

    name = "intervals"

    def applies(self, solve: Solve) -> bool:
        return solve.open and all(each["name"] != self.name for each in solve.stages)

    def run(self, solve: Solve) -> str:
        encoder, task = solve.shared(Formulation).encoder, solve.task
        if encoder.reach.dead_end or rules_out(task, encoder.span[1]):
            solve.infeasible = not solve.incumbent.satisfied
        elif task.maximizes_rho and solve.problem.penalty is None:
            solve.incumbent.tighten(encoder.span[1])
        return "intervals"
