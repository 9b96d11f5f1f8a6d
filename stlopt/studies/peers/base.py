"""What the peers share: a check that the package is there, and a problem without extras."""

import importlib
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, TypeAlias

from stlopt.errors import OptionError
from stlopt.model.plans.method import Plan, check_number
from stlopt.model.problem import Problem
from stlopt.progress import diverted
from stlopt.spec.expr import Array

Report: TypeAlias = Callable[[Array], object]


@dataclass(frozen=True, kw_only=True)
class Peer:
    """Maximizes traditional robustness less the cost. It refuses what its package cannot state."""

    name: ClassVar[str]
    modules: ClassVar[tuple[str, ...]]  # loaded here, so that no solve is timed with their import

    time_limit: float = 60.0

    def __post_init__(self) -> None:
        check_number("time_limit", self.time_limit, 0, strictly=True)
        for module in self.modules:
            try:
                with diverted(log=False):  # stlpy prints which solvers it lacks
                    importlib.import_module(module)
            except ImportError as error:
                remedy = 'install stlopt with the extra "peers"'
                raise OptionError(f"{self.name} cannot load {module} ({error}): {remedy}") from None

    def plan(self, problem: Problem, report: Report = lambda _: None) -> Plan:
        deadline, system = time.perf_counter() + self.time_limit, problem.system
        extras = {
            "a constraint that is not scored": problem.constraints is not None,
            "the least cost that satisfies": problem.objective != "score",
            "a discrete input": system.discrete,
            "a black box": system.opaque,
            "a closed loop's past": problem.now,
        }
        for what in (what for what, present in extras.items() if present):
            raise self.refusal(what)
        with diverted(log=False):
            return self.solve(problem, report, deadline)

    def solve(self, problem: Problem, report: Report, deadline: float) -> Plan:
        """The plan, by the time that `time.perf_counter` reaches the `deadline`."""
        raise NotImplementedError

    @classmethod
    def refusal(cls, what: object) -> OptionError:
        return OptionError(f"{cls.name} cannot state {what}")
