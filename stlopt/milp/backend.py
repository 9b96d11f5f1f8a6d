"""The MILP method and its options."""

from dataclasses import dataclass
from typing import ClassVar

from stlopt.milp.bigm.encoding import ENCODINGS
from stlopt.model.method import Plan, check_choice, check_number
from stlopt.model.problem import Problem
from stlopt.planning.backend import Backend, Warm
from stlopt.planning.incumbent import solving
from stlopt.spec.expr import Array


@dataclass(frozen=True, kw_only=True)
class MILP(Backend):
    """Maximize traditional robustness less the cost, as a big-M MILP (Raman et al., CDC 2014).

        maximize    rho - weight * sum of stage(u[k], q[k+1])
        subject to  q[k+1] = A q[k] + B u[k], the ranges, and robustness >= rho >= margin

    A unicycle is feedback-linearized, and its plan mapped back and repaired. `solver` is "auto",
    "gurobi", "highs", or any MILP solver that Pyomo can reach. With `heuristic=False`, or the
    "standard" `encoding`, that solver does all the work, as a benchmark of solvers wants.
    """

    name: ClassVar[str] = "milp"
    score: ClassVar[str] = "traditional"

    encoding: str = "tight"
    gap: float = 1e-4
    heuristic: bool = True
    threads: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("encoding", self.encoding, ENCODINGS)
        check_choice("heuristic", self.heuristic, (True, False))
        check_number("gap", self.gap, 0)
        check_number("threads", self.threads, 1, whole=True)

    def plan(self, problem: Problem, start: Array | None = None) -> Plan:
        return self._plan(problem, start, closed_loop=False)

    def replan(self, problem: Problem, warm: Warm) -> Plan:
        return self._plan(problem, warm.inputs, closed_loop=True)

    def _plan(self, problem: Problem, start: Array | None, *, closed_loop: bool) -> Plan:
        from stlopt.milp.optimizer import Optimizer
        from stlopt.milp.solvers.solver import Solver
        from stlopt.milp.structure import require_linear

        require_linear(problem)
        with solving(problem, self) as incumbent:
            solver = Solver(self.solver, incumbent.budget, seed=self.seed, threads=self.threads)
            optimizer = Optimizer(
                incumbent, solver, self.gap, self.encoding, self.heuristic, closed_loop
            )
            return optimizer.plan(start)
