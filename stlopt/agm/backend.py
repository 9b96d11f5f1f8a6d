"""The AGM method and its options."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

from stlopt.errors import OptionError
from stlopt.model.plans.method import check_number
from stlopt.nlp.backend import NonlinearBackend
from stlopt.planning.flow import Stages
from stlopt.planning.task import Task

if TYPE_CHECKING:
    from stlopt.nlp.objective import Objective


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

    def stages(self, *, closed_loop: bool = False) -> Stages:
        from stlopt.agm.stages import STAGES
        from stlopt.stages.by_system import by_system
        from stlopt.stages.improve.ascent import Ascent
        from stlopt.stages.improve.local.multistart import CLOSED_LOOP

        if self.solver == "ascent":
            return (Ascent(),)
        return by_system(CLOSED_LOOP if closed_loop else STAGES)

    def objective(self, task: Task) -> "Objective":
        from stlopt.agm.signs import Signs
        from stlopt.nlp.objective import Objective

        return Signs(task) if task.score == self.score else Objective(task)
