"""The smooth method and its options."""

from dataclasses import dataclass
from typing import ClassVar

from stlopt.model.plans.method import check_number
from stlopt.nlp.backend import NonlinearBackend
from stlopt.planning.flow import Stages
from stlopt.planning.solve import Solve
from stlopt.semantics.definitions import DEFAULT_BETA
from stlopt.smooth.error import error_bound
from stlopt.spec.unrolling.unroll import Algebra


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

    def stages(self, *, closed_loop: bool = False) -> Stages:
        from stlopt.smooth.stages import STAGES
        from stlopt.stages.by_system import by_system
        from stlopt.stages.improve.ascent import Ascent
        from stlopt.stages.improve.local.multistart import CLOSED_LOOP

        if self.solver == "ascent":
            return (Ascent(),)
        return by_system(CLOSED_LOOP if closed_loop else STAGES)

    def conclude(self, solve: Solve) -> None:
        if solve.task.scored and not solve.warm:
            from stlopt.stages.improve.local.search import Compiled

            graph = solve.kept(Compiled).graph or solve.task.graph(Algebra.ASSOCIATIVE)
            solve.details["error_bound"] = list(error_bound(graph, self.beta))
