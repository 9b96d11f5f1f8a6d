"""Running a list of stages: each within its share of the time, with a record and a log."""

import math
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

from stlopt.planning.budget import Budget
from stlopt.planning.flow import Stages, each_stage
from stlopt.planning.stage import BaseStage


class Progress(ABC):
    """How the best objective and the bound have moved, and in which stage."""

    def __init__(self, budget: Budget) -> None:
        self.budget = budget
        self.stage = "start"  # that is running
        self.bound = math.inf
        self.history: list[float] = []
        self.progress: list[dict[str, Any]] = []
        self.gained: Callable[[str], object] = lambda _: None

    @property
    @abstractmethod
    def objective(self) -> float:
        """The best of any that satisfies, or else minus infinity."""

    @property
    def standing(self) -> dict[str, float | None]:
        """The objective and the bound, each None while there is none."""
        both = {"objective": self.objective, "bound": self.bound}
        return {key: float(value) if math.isfinite(value) else None for key, value in both.items()}

    def describe(self) -> str:
        found = self.objective > -math.inf
        best = f"best {self.objective:.6g}" if found else "no satisfying plan yet"
        return best + (f", bound {self.bound:.6g}" if math.isfinite(self.bound) else "")

    def tighten(self, bound: float) -> None:
        if bound < self.bound:
            self.bound = bound
            self._note(f"bound from {self.stage}")

    def _note_plan(self, solver: str) -> None:
        self.history.append(self.objective)
        self._note(f"plan from {self.stage} ({solver})")

    def _note(self, event: str) -> None:
        seconds = self.budget.since_start
        self.progress.append({"seconds": seconds, **self.standing, "stage": self.stage})
        self.gained(event)


class Runner:
    """A search that is a list of stages. With `logs`, it writes each one to standard error."""

    incumbent: Progress

    def __init__(self, budget: Budget, *, logs: bool) -> None:
        self.budget, self.logs = budget, logs
        self.settled = False  # whether no later stage has anything to add
        self.stages: list[dict[str, Any]] = []

    def allows(self, stage: BaseStage[Any]) -> bool:
        return True

    def run(self, stages: Stages) -> None:
        """Run each stage that is allowed and applies, within its share of the time."""
        for item in stages:
            overtime = isinstance(item, BaseStage) and item.overtime
            if self.settled or (self.budget.over and not overtime):
                continue
            if not any(map(self.allows, each_stage([item]))):
                continue
            with self.budget.portion(item.share):
                if not isinstance(item, BaseStage):
                    item.run(self)
                elif item.applies(self):
                    self._record(item)

    def log(self, event: str) -> None:
        if self.logs:
            line = f"[{self.budget.since_start:8.3f} s] {event}: {self.incumbent.describe()}"
            print(line, file=sys.stderr, flush=True)

    def _record(self, stage: BaseStage[Any]) -> None:
        began = self.budget.elapsed
        self.incumbent.stage = stage.name
        solver = ""  # if time runs out before one has run
        try:
            solver = stage.run(self)
        finally:
            seconds = self.budget.elapsed - began
            record = {"name": stage.name, "solver": solver, "seconds": seconds}
            self.stages.append(record | self.incumbent.standing)
            self.log(f"{stage.name} ({solver or 'cut short'}) took {seconds:.3f} s")
