"""The AGM method and its options."""

from dataclasses import dataclass
from typing import ClassVar

from stlopt.errors import OptionError
from stlopt.model.method import Plan, check_number
from stlopt.model.problem import Problem
from stlopt.nlp.backend import NonlinearBackend
from stlopt.planning.backend import Warm
from stlopt.planning.incumbent import solving
from stlopt.spec.expr import Array


@dataclass(frozen=True, kw_only=True)
class AGM(NonlinearBackend):
    """Maximize AGM robustness less the cost (Mehdipour, Vasile and Belta, ACC 2019).

        maximize    AGM robustness - weight * sum of stage(u[k], q[k+1])
        subject to  q[k+1] = f(q[k], u[k]), the ranges, and traditional robustness >= margin

    With linear predicates on a linear system or a unicycle, a bound is proven too. The search runs
    in `rounds` of growing effort until the `gap` closes: one round by default, or as many as fit
    in a `time_limit`. `solver` is "auto", "sqp", "ipopt" or the paper's "ascent".
    """

    name: ClassVar[str] = "agm"
    score: ClassVar[str] = "agm"

    gap: float = 0.01

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("gap", self.gap, 0)
        if self.solver == "ascent" and self.gap != AGM.gap:
            raise OptionError("the ascent proves no bound, so it takes neither gap nor rounds")

    def search(self, problem: Problem, start: Array | None, warm: Warm | None) -> Plan:
        from stlopt.agm.bound import Certifier
        from stlopt.agm.signs import Signs
        from stlopt.local.anytime import Anytime
        from stlopt.nlp.patterns import Search

        with solving(problem, self) as incumbent:
            search = Search(incumbent, self.seed, self.solver, warm and warm.memory, Signs)
            return Anytime(search, self, self.gap).plan(
                start, warm, lambda: Certifier.of(search, self.seed, self.gap)
            )
