"""Any semantics as a method."""

from dataclasses import KW_ONLY, dataclass, replace

from stlopt.errors import OptionError
from stlopt.model.method import Plan
from stlopt.model.problem import Problem
from stlopt.nlp.backend import NonlinearBackend
from stlopt.planning.backend import Warm
from stlopt.planning.incumbent import Incumbent, solving
from stlopt.semantics.base import Semantics
from stlopt.semantics.definitions import by_name, name_of
from stlopt.spec.expr import Array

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

    def search(self, problem: Problem, start: Array | None, warm: Warm | None) -> Plan:
        from stlopt.local.exact import exactly
        from stlopt.nlp.objective import Objective

        with solving(problem, self) as incumbent:
            if Objective(incumbent.task).is_rho and self.solver == "auto":
                return exactly(incumbent, self, start, warm, GAP)
            return self._locally(incumbent, start, warm)

    def _locally(self, incumbent: Incumbent, start: Array | None, warm: Warm | None) -> Plan:
        from stlopt.local.anytime import Anytime
        from stlopt.local.sampled import by_sampling
        from stlopt.nlp.patterns import Search

        search = Search(incumbent, self.seed, self.solver, warm and warm.memory)
        if "untraceable" not in search.memory:
            search.memory["untraceable"] = search.objective.untraceable(search.graph)
        if not (reason := search.memory["untraceable"]):
            return Anytime(search, self, GAP).plan(start, warm)
        reason = f"The code of {self.name} cannot be traced for derivatives: {reason}."
        if self.solver != "auto":
            raise OptionError(f"{reason} Leave the solver out, to maximize it by sampling.")
        plan = by_sampling(incumbent, self, start, warm)
        return replace(plan, notes=[*plan.notes, f"{reason} It was maximized by sampling."])
