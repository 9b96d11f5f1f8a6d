"""The MILP method and its options."""

from dataclasses import dataclass
from typing import ClassVar

from stlopt.milp.encoding import ENCODINGS
from stlopt.model.method import Plan, check_choice, check_number
from stlopt.model.problem import Problem
from stlopt.planning.backend import Backend, Warm
from stlopt.planning.incumbent import solving
from stlopt.spec.expr import Array

EFFORTS = ("any", "low", "least")


@dataclass(frozen=True, kw_only=True)
class MILP(Backend):
    """Maximize traditional robustness less the cost, with a proof (Raman et al., CDC 2014).

        maximize    rho - weight * sum of stage(u[k], q[k+1])
        subject to  q[k+1] = A q[k] + B u[k], the ranges, and robustness >= rho >= margin

    A unicycle is feedback-linearized, and its plan mapped back and repaired. `solver` is "gurobi",
    "highs" or any solver that Pyomo can reach, for the big-M MILP; "branch", which branches on the
    formula and also takes balls and norms; or "auto". With `heuristic=False`, or the "standard"
    `encoding`, the solver does all the work, as a benchmark of solvers wants.

    Without a cost, many plans share the optimal rho. A short search picks one of low `effort`,
    and "least" goes on to a proof.
    """

    name: ClassVar[str] = "milp"
    score: ClassVar[str] = "traditional"

    encoding: str = "tight"
    gap: float = 1e-4
    heuristic: bool = True
    threads: int = 1
    effort: str = "low"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("encoding", self.encoding, ENCODINGS)
        check_choice("heuristic", self.heuristic, (True, False))
        check_choice("effort", self.effort, EFFORTS)
        check_number("gap", self.gap, 0)
        check_number("threads", self.threads, 1, whole=True)

    def plan(self, problem: Problem, start: Array | None = None) -> Plan:
        from stlopt.milp import engines

        with solving(problem, self) as incumbent:
            return engines.plan(incumbent, self, start)

    def replan(self, problem: Problem, warm: Warm) -> Plan:
        from stlopt.milp import engines

        with solving(problem, self) as incumbent:
            return engines.replan(incumbent, self, warm)
