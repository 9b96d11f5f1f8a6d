"""The options that the tuned nonlinear methods share."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

from stlopt.errors import OptionError
from stlopt.model.plans.method import check_choice, check_number
from stlopt.planning.backend import Backend
from stlopt.planning.solve import Solve
from stlopt.planning.task import Task

if TYPE_CHECKING:
    from stlopt.nlp.objective import Objective

SOLVERS = ("auto", "sqp", "ipopt", "ascent")


@dataclass(frozen=True, kw_only=True)
class NonlinearBackend(Backend):
    """`starts` is the least number of starting points of any kind in a round: by default a few.
    The search runs in `rounds` of growing effort: one by default, and more within a
    `time_limit`. `iterations` is the length of the ascent, 300 by default.
    """

    starts: int | None = None
    rounds: int | None = None
    iterations: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("solver", self.solver, SOLVERS)
        for name in ("starts", "rounds", "iterations"):
            if getattr(self, name) is not None:
                check_number(name, getattr(self, name), 1, whole=True)
        if self.solver == "ascent" and self.starts:
            raise OptionError(
                "the ascent has one random start; leave starts out, and vary the seed"
            )
        if self.solver == "ascent" and self.rounds:
            raise OptionError("the ascent is one run, so it takes neither gap nor rounds")
        if self.solver == "ascent" and self.solver_options:
            raise OptionError("solver_options: the ascent takes none")
        if self.solver != "ascent" and self.iterations:
            raise OptionError("iterations is the length of the ascent; use the solver ascent")

    def ascent(self) -> Self:
        """The paper's optimizer on the same task."""
        own = ("solver", "starts", "rounds", "iterations", "gap", "skip", "solver_options")
        return type(self)(solver="ascent", **{k: v for k, v in vars(self).items() if k not in own})

    @property
    def can_simulate(self) -> bool:
        return self.solver == "auto" and not self.solver_options

    def objective(self, task: Task) -> "Objective":
        """What the NLP maximizes."""
        from stlopt.nlp.objective import Objective

        return Objective(task)

    def nlp_solver(self, task: Task) -> str:
        """SQP with dense steps for short plans, IPOPT on the sparse transcription for long ones."""
        return self.solver if self.solver != "auto" else "sqp" if task.small else "ipopt"

    def prepare(self, solve: Solve) -> None:
        if reason := solve.problem.system.opaque:
            solve.notes.append(f"The dynamics were only simulated, so nothing is proven: {reason}.")
        if self.solver_options and not solve.warm:
            from stlopt.nlp.solvers import check_options

            check_options(self.nlp_solver(solve.task), self)
