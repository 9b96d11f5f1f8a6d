"""A plan after its replay: the one result type."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np

from stlopt.errors import SignalError
from stlopt.model.plans.method import INTERRUPT
from stlopt.model.plans.policy import Policy, PolicyController
from stlopt.model.plans.tolerance import objective_unit, relative_gap
from stlopt.model.problem import Problem
from stlopt.model.schedule import TIME, clock
from stlopt.semantics.definitions import SCORES, Boolean
from stlopt.semantics.evaluator import evaluate
from stlopt.semantics.signal import Signal
from stlopt.spec.expr import Array
from stlopt.table import Table, spans

Status = Literal["optimal", "feasible", "infeasible", "not_found"]


@dataclass(frozen=True, kw_only=True, eq=False)
class Solution:
    """A method's inputs, replayed through the problem's own dynamics and scored.

    `satisfied` means that the formula's Boolean verdict is true and that the ranges, the
    constraints and the margin are met; otherwise `violations` says what is not. `objective` is the
    method's score, if the problem has one, less the weighted cost. `bound` is a proven upper bound
    on it. Without a plan, `states` and `inputs` are empty and the scores are None.

    `solver` found the plan. `stages` lists each stage that ran, and `progress` each gain in the
    objective or the bound.

    Against disturbances, `guarantee` has the `robustness` that is kept with some `probability`, and
    whether that is `proven`. `states` and `inputs` are then the nominal path of the `policy`.
    """

    problem: Problem
    method: str
    solver: str
    status: Status
    satisfied: bool = False
    robustness: Mapping[str, float | None] = field(default_factory=lambda: dict.fromkeys(SCORES))
    objective: float | None = None
    cost: float | None = None
    bound: float | None = None
    states: Mapping[str, Array] = field(default_factory=dict)
    inputs: Mapping[str, Array] = field(default_factory=dict)
    violations: Sequence[str] = ()
    stopped: str | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    seconds: Mapping[str, float] = field(default_factory=dict)
    size: Mapping[str, int] = field(default_factory=dict)
    history: Sequence[float] = ()
    stages: Sequence[Mapping[str, Any]] = ()
    progress: Sequence[Mapping[str, Any]] = ()
    details: Mapping[str, Any] = field(default_factory=dict)
    notes: Sequence[str] = ()
    guarantee: Mapping[str, Any] | None = None
    policy: Policy | None = None

    @cached_property
    def gap(self) -> float | None:
        """How far the bound lies above the objective, as a fraction of the objective."""
        if self.bound is None or self.objective is None or not self.satisfied:
            return None
        traditional = self.robustness.get("traditional") or 0.0
        unit = objective_unit(self.problem, self.signal, self.objective, traditional)
        gap = relative_gap(self.objective, self.bound, unit)
        return gap if gap < math.inf else None

    @property
    def elapsed(self) -> float:
        """The seconds that the whole solve took."""
        return self.seconds.get("build", 0.0) + self.seconds.get("solve", 0.0)

    def uninterrupted(self) -> "Solution":
        """This solution, unless Ctrl-C cut it short: that is then passed on to the caller."""
        if self.stopped == INTERRUPT:
            raise KeyboardInterrupt
        return self

    @property
    def signal(self) -> Signal:
        """The states, inputs and known signals together, ready for `robustness`."""
        if not self.states:
            raise SignalError(f"the solution holds no plan: its status is {self.status}")
        return Signal(
            {**self.states, **self.inputs, **self.problem.known},
            self.problem.horizon + 1,
            frozenset(self.inputs),
        )

    @property
    def visits(self) -> dict[str, list[int]]:
        """The steps that the plan spends in each region."""
        regions = [region for region in self.problem.definitions.values() if region.shape]
        return {
            region.name: (evaluate(region, self.signal, Boolean(), lenient=True) > 0)
            .nonzero()[0]
            .tolist()
            for region in (regions if self.states else [])
        }

    @property
    def itinerary(self) -> str:
        """The visits in short, as in "Reg1 2-4; Reg2 6-10"."""
        return "; ".join(f"{name} {spans(steps)}" for name, steps in self.visits.items() if steps)

    def controller(self) -> PolicyController:
        """The policy, to run step by step without a solver. Without one, the fixed inputs."""
        signal, system, steps = self.signal, self.problem.system, self.problem.horizon
        states = np.array([signal[name] for name in system.states]).T
        inputs = np.array([signal[name] for name in system.inputs]).reshape(-1, steps).T
        return PolicyController(self.policy or Policy(system, states, inputs, {}))

    def table(self) -> Table:
        """The plan, with a row for each step. `pandas.DataFrame` takes it.

        The columns are `step`, the time `t` if there is a `dt`, the states and the inputs. The last
        step has no inputs.
        """
        signal, system, steps = self.signal, self.problem.system, range(self.problem.horizon + 1)
        columns: dict[str, Any] = {"step": steps}
        columns |= {TIME: clock(steps, system.dt).tolist()} if system.dt else {}
        columns |= {name: signal[name].tolist() for name in (*system.states, *system.inputs)}
        rows = list(itertools.zip_longest(*columns.values()))
        return Table(f"{self.problem.name} by {self.method}", list(columns), rows)

    def summary(self) -> dict[str, str]:
        """The main facts, as text by label."""
        facts = {"status": self.status + (f" (stopped by {self.stopped})" if self.stopped else "")}
        if promise := self.guarantee:
            chance = f", with probability {promise['probability']:.4g}" * (
                promise["probability"] < 1
            )
            proof = "proven" if promise["proven"] else "not proven"
            facts["guarantee"] = (
                f"robustness at least {promise['robustness']:.5g}{chance} ({proof})"
            )
        numbers = {**self.robustness, "bound": self.bound}
        if self.problem.cost is not None:
            numbers |= {"cost": self.cost, "objective": self.objective}
        facts |= {label: f"{value:.5g}" for label, value in numbers.items() if value is not None}
        if self.gap is not None:
            facts["bound"] += f" (gap {self.gap:.2%})"
        if self.violations:
            facts["violates"] = "; ".join(self.violations)
        return facts

    def __repr__(self) -> str:
        facts = ", ".join(f"{label} {value}" for label, value in self.summary().items())
        return f"<Solution of {self.problem.name} by {self.method}: {facts}>"

    def _repr_html_(self) -> str:
        facts, title = self.summary(), f"{self.problem.name} by {self.method}"
        return Table(title, list(facts), [list(facts.values())], self.notes).html()
