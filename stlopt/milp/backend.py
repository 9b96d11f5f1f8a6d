"""The MILP method and its options."""

from dataclasses import dataclass
from typing import ClassVar

from stlopt.errors import OptionError
from stlopt.mip.backend import LinearBackend
from stlopt.mip.encoding import BRANCH
from stlopt.mip.structure import require_linear
from stlopt.model.plans.method import check_choice
from stlopt.planning.flow import Stages
from stlopt.planning.solve import Solve

EFFORTS = ("any", "low", "least")


@dataclass(frozen=True, kw_only=True)
class MILP(LinearBackend):
    """Maximize traditional robustness less the cost, with a proof (Raman et al., CDC 2014).

        maximize    rho - weight * sum of stage(u[k], q[k+1])
        subject to  q[k+1] = A q[k] + B u[k], the ranges, and robustness >= rho >= margin

    A unicycle is feedback-linearized, and its plan mapped back and repaired. `solver` is "gurobi",
    "highs" or any solver that Pyomo can reach, for the big-M MILP; "branch", which branches on the
    formula and also takes balls and norms; or "auto". Our own heuristics run first, and often leave
    that solver nothing to do. With `heuristic=False`, or the "standard" `encoding`, it does all the
    work, on its defaults.

    Without a cost, many plans share the optimal rho. A short search picks one of low `effort`,
    and "least" goes on to a proof.
    """

    name: ClassVar[str] = "milp"
    score: ClassVar[str] = "traditional"

    effort: str = "low"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("effort", self.effort, EFFORTS)

    def stages(self, *, closed_loop: bool = False) -> Stages:
        from stlopt.milp.stages import CLOSED_LOOP, STAGES

        return CLOSED_LOOP if closed_loop else STAGES

    def prepare(self, solve: Solve) -> None:
        from stlopt.stages.exact.formulation import Formulation

        if self.solver == BRANCH and (self.encoding != "tight" or self.threads > 1):
            raise OptionError("the solver 'branch' has no big-M encoding, and runs on one thread")
        shared = solve.shared(Formulation)
        if shared.curved:
            may_branch = self.solver == BRANCH or (self.solver == "auto" and self.with_heuristics)
            require_linear(solve.problem, curved=may_branch)
        if self.solver == BRANCH or shared.curved:
            if self.solver_options:
                raise OptionError("solver_options: the solver 'branch' takes none")
        elif not solve.warm:
            solve.notes += shared.big_m.notes  # this also checks its licence and its options

    def conclude(self, solve: Solve) -> None:
        from stlopt.stages.exact.formulation import Formulation, KeptModel

        shared, budget = solve.shared(Formulation), solve.budget
        if solve.warm:
            kept = solve.kept(KeptModel)
            solve.size = kept.size = solve.size or kept.size
        elif not (solve.size or budget.over):  # the heuristics needed no whole model
            encoding = BRANCH if shared.prefers_branching else self.encoding
            with budget.timing("build"):
                whole = shared.encoder.bands[0].variant(encoding=encoding).build(self.margin)
            solve.size = whole.model.size
        if shared.prefers_branching:
            solve.details["nodes"] = shared.branch.nodes
        if solve.open and shared.used:
            solve.notes += shared.used[-1].withheld
            if not (
                solve.incumbent.satisfied or budget.over or shared.used[-1].doubt or solve.exhausted
            ):
                solve.notes.append(
                    "No plan of the linear model survived the replay, and nothing is proven. "
                    "Try the method smooth or agm."
                )
