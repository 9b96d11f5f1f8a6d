"""What the built-in methods share: their options, and a list of stages."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

from stlopt.errors import OptionError, suggest
from stlopt.model.plans.method import Plan, check_number
from stlopt.model.problem import Problem
from stlopt.planning.flow import Stages, each_stage
from stlopt.planning.solve import Solve, Warm, run
from stlopt.planning.stage import BaseStage
from stlopt.planning.task import Task
from stlopt.spec.expr import Array


@dataclass(frozen=True, kw_only=True)
class Backend:
    """Options that every built-in method honours.

    `skip` names stages to leave out, and `heuristic=False` leaves out all but the method's own
    solver, which then runs on its defaults. `solver_options` go to that solver under its own
    names. `log` writes each stage, each gain and the solver's own output to standard error.
    """

    solver: str = "auto"
    margin: float = 0.0
    between_steps: bool = False
    seed: int = 0
    time_limit: float | None = None
    heuristic: bool = True
    skip: Sequence[str] = ()
    solver_options: Mapping[str, Any] = field(default_factory=dict, hash=False)
    log: bool = False
    # These three say how a problem's disturbances are met. No stage reads them.
    nominal: bool = False
    feedback: bool = True
    risk: float = 0.05

    def __post_init__(self) -> None:
        check_number("margin", self.margin, 0)
        check_number("seed", self.seed, 0, whole=True)
        if self.time_limit is not None:
            check_number("time_limit", self.time_limit, 0, strictly=True)
        for name in ("between_steps", "heuristic", "log", "nominal", "feedback"):
            if (value := getattr(self, name)) not in (True, False):
                raise OptionError(f"{name} must be true or false, not {value!r}")
        if not (isinstance(self.risk, Real) and 0 < self.risk < 1):
            raise OptionError(f"risk must lie between 0 and 1, both excluded, not {self.risk!r}")
        if not isinstance(self.solver, str):
            raise OptionError(f"solver must be a name, not {self.solver!r}")
        given = self.solver_options
        if not isinstance(given, Mapping) or not all(
            isinstance(name, str) and isinstance(value, str | int | float)
            for name, value in given.items()
        ):
            raise OptionError(f"solver_options must map names to numbers or text, not {given!r}")
        skip = [self.skip] if isinstance(self.skip, str) else self.skip
        if not isinstance(skip, list | tuple | set) or not all(isinstance(n, str) for n in skip):
            raise OptionError(f"skip must be a list of stages' names, not {skip!r}")
        vars(self).update(skip=tuple(skip), solver_options=dict(given))
        for name in self.skip:
            if name not in (known := self.summaries()):
                raise OptionError(f"skip: unknown stage {name!r}. {suggest(name, known, 'Stages')}")

    def stages(self, *, closed_loop: bool = False) -> Stages:
        """The stages of a solve from scratch, or of a step in a closed loop."""
        return ()

    def summaries(self) -> dict[str, str]:
        """What each stage does, by its name."""
        listed = each_stage([*self.stages(), *self.stages(closed_loop=True)])
        return {stage.name: stage.summary for stage in listed}

    @property
    def with_heuristics(self) -> bool:
        return self.heuristic

    @property
    def can_simulate(self) -> bool:
        """Whether it has stages for dynamics that are only a function to call."""
        return False

    def allows(self, stage: BaseStage[Any]) -> bool:
        return stage.name not in self.skip and (self.with_heuristics or not stage.heuristic)

    def prepare(self, solve: Solve) -> None:
        """Before the first stage: refuse a problem or an option that cannot be honoured."""

    def conclude(self, solve: Solve) -> None:
        """After the last stage: add what else the method reports."""

    def plan(self, problem: Problem, start: Array | None = None) -> Plan:
        return run(Task.of(problem, self), self, start, None)

    def replan(self, problem: Problem, warm: Warm) -> Plan:
        return run(Task.of(problem, self), self, None, warm)
