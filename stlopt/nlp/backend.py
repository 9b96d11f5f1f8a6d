"""The options and entry points that the nonlinear methods share."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Self

from stlopt.errors import OptionError
from stlopt.model.method import Plan, check_choice, check_number
from stlopt.model.problem import Problem
from stlopt.planning.backend import Backend, Warm
from stlopt.planning.incumbent import solving
from stlopt.spec.expr import Array

SOLVERS = ("auto", "sqp", "ipopt", "ascent")


@dataclass(frozen=True, kw_only=True)
class NonlinearBackend(Backend, ABC):
    """`starts` is the number of sampled starting points; by default a few, and more until one
    satisfies. The search runs in `rounds` of growing effort: one by default, and more within a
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
        if self.solver != "ascent" and self.iterations:
            raise OptionError("iterations is the length of the ascent; add --solver ascent")

    def ascent(self) -> Self:
        """The paper's optimizer on the same task."""
        kept = ("margin", "between_steps", "seed", "time_limit", "beta", "score")
        return type(self)(solver="ascent", **{k: v for k, v in vars(self).items() if k in kept})

    def plan(self, problem: Problem, start: Array | None = None) -> Plan:
        if self.solver != "ascent":
            return self.search(problem, start, None)
        from stlopt.nlp.ascent import ascend

        with solving(problem, self) as incumbent:
            return ascend(incumbent, self.seed, self.iterations, start)

    def replan(self, problem: Problem, warm: Warm) -> Plan:
        if self.solver == "ascent":
            return self.plan(problem, warm.inputs)
        return self.search(problem, None, warm)

    @abstractmethod
    def search(self, problem: Problem, start: Array | None, warm: Warm | None) -> Plan:
        """The method's own search, from `start` or, in closed loop, from `warm`."""
