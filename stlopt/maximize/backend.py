"""Any semantics as a method."""

from dataclasses import KW_ONLY, dataclass

from stlopt.errors import OptionError
from stlopt.nlp.backend import NonlinearBackend
from stlopt.planning.flow import Stages
from stlopt.semantics.base import Semantics
from stlopt.semantics.definitions import BUILT_IN, by_name, name_of

GAP = 1e-4  # the relative gap at which traditional robustness counts as optimal


@dataclass(frozen=True)
class Maximize(NonlinearBackend):
    """Maximize any `score`, a built-in name or a `Semantics`, less the cost.

        maximize    score - weight * sum of stage(u[k], q[k+1])
        subject to  q[k+1] = f(q[k], u[k]), the ranges, and traditional robustness >= margin

    The optimum found is local. Traditional robustness is maximized by the MILP where that applies,
    and otherwise exactly for one witness after another. A score whose code cannot be traced is
    maximized by sampling.
    """

    score: str | Semantics
    _: KW_ONLY

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.score, Semantics):
            by_name(self.score)
        if self.name == "boolean":
            raise OptionError("the verdict is no score to maximize; use traditional")

    @property
    def name(self) -> str:
        return name_of(self.score)

    @property
    def gap(self) -> float:
        return GAP

    def stages(self, *, closed_loop: bool = False) -> Stages:
        from stlopt.maximize.stages import closed_loop_stages, stages_for
        from stlopt.stages.by_system import by_system
        from stlopt.stages.improve.ascent import Ascent

        semantics = self.score if isinstance(self.score, Semantics) else BUILT_IN[self.score]
        if self.solver == "ascent":
            return (Ascent(),)
        exactly = semantics.lattice and self.solver == "auto"
        if closed_loop:
            return by_system(closed_loop_stages(exactly=exactly), exactly=exactly)
        return by_system(stages_for(semantics, exactly=exactly), exactly=exactly)
