"""The smooth method and its options."""

from dataclasses import dataclass, replace
from typing import ClassVar

from stlopt.model.method import Plan, check_number
from stlopt.model.problem import Problem
from stlopt.nlp.backend import NonlinearBackend
from stlopt.planning.backend import Warm
from stlopt.planning.incumbent import solving
from stlopt.planning.task import Task
from stlopt.semantics.definitions import DEFAULT_BETA
from stlopt.smooth.error import error_bound
from stlopt.spec.expr import Array
from stlopt.spec.unroll import Algebra


@dataclass(frozen=True, kw_only=True)
class Smooth(NonlinearBackend):
    """Maximize log-sum-exp robustness less the cost (Pant, Abbas and Mangharam, CCTA 2017).

        maximize    smooth robustness at beta - weight * sum of stage(u[k], q[k+1])
        subject to  q[k+1] = f(q[k], u[k]), the ranges, and traditional robustness >= margin

    The optimum found is local. `solver` is "auto", "sqp", "ipopt" or the paper's "ascent".
    """

    name: ClassVar[str] = "smooth"
    score: ClassVar[str] = "smooth"

    beta: float = DEFAULT_BETA

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("beta", self.beta, 0, strictly=True)

    def plan(self, problem: Problem, start: Array | None = None) -> Plan:
        plan = super().plan(problem, start)
        errors = error_bound(Task(problem).graph(Algebra.ASSOCIATIVE), self.beta)
        return replace(plan, details={**plan.details, "error_bound": list(errors)})

    def search(self, problem: Problem, start: Array | None, warm: Warm | None) -> Plan:
        from stlopt.local.anytime import Anytime
        from stlopt.nlp.patterns import Search

        with solving(problem, self) as incumbent:
            search = Search(incumbent, self.seed, self.solver, warm and warm.memory)
            return Anytime(search, self).plan(start, warm)
