"""Closed-loop control: replan from each measured state, with the past still in the formula."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stlopt.control import obligations
from stlopt.control.forecasts import Forecasts
from stlopt.errors import OptionError, ProblemError
from stlopt.methods import as_method, solve
from stlopt.model.plans.method import Method, check_number
from stlopt.model.plans.solution import Solution
from stlopt.model.plans.tolerance import loosened
from stlopt.model.problem import Past, Problem, state_vector
from stlopt.planning.certain import takes_start
from stlopt.planning.solve import Warm
from stlopt.planning.task import Task
from stlopt.solving import solution_of
from stlopt.spec.expr import Array
from stlopt.spec.formula import Truth
from stlopt.uncertainty.options import Options


class Controller:
    """`step(state)` replans and returns the input to apply.

    A bounded mission ends at the problem's horizon, which shrinks as it nears. With a top-level
    `G` that has no interval, the horizon recedes, for ever or for `steps` steps. So without
    `steps`, `done` never becomes true there. Plans take each disturbance at its middle.

    When the formula can no longer be met, the least-violating plan is followed, `lost` is true and
    `notes` says when. `solution` is the latest plan.
    """

    def __init__(
        self, problem: Problem, method: Method | str = "agm", *, steps: int | None = None
    ) -> None:
        self.problem, self.method = problem, as_method(method)
        self._lasting = obligations.runs_on(problem)
        if steps is not None:
            check_number("steps", steps, 1, whole=True)
            if steps > problem.horizon and not self._lasting:
                raise OptionError(
                    f"the mission ends after {problem.horizon} steps, not {steps}; only a formula "
                    "whose open-ended parts are each a top-level G runs on"
                )
        self.steps = steps or (math.inf if self._lasting else problem.horizon)
        self._memory: dict[object, Any] = {}
        self._shape: object = None
        self._first: Solution | None = None
        self.reset()

    def reset(self) -> None:
        """Start a new run. What was compiled is kept, and so is the plan from the same start."""
        self.now, self.lost = 0, False
        self.solution: Solution | None = None
        self.notes: list[str] = []
        self._forecasts = Forecasts(self.problem)
        system = self.problem.system
        self._origin = 0  # the step of the first column below
        self._states = np.empty((len(system.states), 0))  # as measured, then as expected
        self._inputs = system.rounded(np.zeros((len(system.inputs), 1)))

    @property
    def done(self) -> bool:
        return self.now >= self.steps

    def step(
        self,
        state: Mapping[str, float] | Sequence[float] | Array,
        forecast: Mapping[str, ArrayLike] | None = None,
    ) -> Any:
        """The input for the measured `state`: by name for a mapping, and otherwise as an array.

        `forecast` gives signals anew from this step on, each as a list or as a number that holds.
        Past a list's end, what was known before stands. `state` may hold a signal's present value.
        """
        if self.done:
            raise OptionError(f"the run ended after {self.now} steps; call reset() for another")
        system, present = self.problem.system, {}
        if isinstance(state, Mapping):
            present = {name: [state[name]] for name in state.keys() & system.signals.keys()}
            state = {name: value for name, value in state.items() if name not in present}
        measured = state_vector(system, state, "state")
        self._forecasts.take(self.now, {} if forecast is None else forecast)
        self._forecasts.take(self.now, present)
        problem, broken = self._present(measured)
        if any(formula != Truth(True) for formula in problem.formulas):
            self._follow(self._replan(problem))
        lost = broken or not (self.solution and self.solution.satisfied)
        if lost != self.lost:
            news = "is lost, so the least-violating plan is followed" if lost else "is regained"
            level = " with the margin" if getattr(self.method, "margin", 0) else ""
            self.notes.append(f"Step {self.now}: satisfaction{level} {news}.")
        self.lost, self.now = lost, self.now + 1
        chosen = self._inputs[:, problem.now].copy()
        if isinstance(state, Mapping):
            return dict(zip(problem.system.inputs, chosen.tolist(), strict=True))
        return chosen

    def _present(self, measured: Array) -> tuple[Problem, bool]:
        """The problem as it stands now, and whether the past has already broken its formula."""
        whole, late = self.problem.nominal, self.problem.system.inputs.keys()
        formulas, origin = whole.formulas, 0
        if self._lasting and self.steps > whole.horizon:
            formulas, origin = obligations.recent(whole, self.now)
        now = self.now - origin
        last, ending = self._forecasts.cover()
        horizon = int(min(max(self.steps, whole.horizon), self.now + whole.horizon, last)) - origin
        horizon = max(horizon, *(each.horizon(late) for each in formulas), now + 1)
        if origin + horizon > last:
            raise ProblemError(
                f"signals.{ending}: it is not known far enough to plan at step {self.now}; "
                "give step() a forecast of it"
            )
        system = whole.system.given(self._forecasts.over(range(origin, origin + horizon + 1)))
        states = self._states if self._states.size else measured[:, None]
        self._states = _window(states, origin - self._origin, horizon + 1)
        self._inputs = _window(self._inputs, origin - self._origin, horizon)
        self._states[:, now], self._origin = measured, origin
        past = Past(self._states[:, : now + 1].copy(), self._inputs[:, :now].copy())
        start = dict(zip(whole.start, past.states[:, 0].tolist(), strict=True))
        asked = dict(zip(("spec", "constraints"), formulas, strict=False))
        problem = whole.variant(system=system, horizon=horizon, past=past, start=start, **asked)
        task, signal = Task.of(problem, self.method), problem.signal(self._states, self._inputs)
        left = {"spec": obligations.outstanding(task, signal)}
        if problem.constraints is not None:
            loose = loosened(problem.constraints, problem.units)
            stated, tolerant = (Task(problem.variant(spec=each)) for each in (formulas[1], loose))
            if obligations.outstanding(tolerant, signal) is not loose:
                left["constraints"] = obligations.outstanding(stated, signal)
        return problem.variant(**left), any(left[key] is not asked[key] for key in left)

    def _replan(self, problem: Problem) -> Solution:
        if self.now == 0:
            if self._first is None or self._first.problem != problem:
                self._first = solve(problem, self.method).uninterrupted()
            if not hasattr(self.method, "replan"):
                return self._first
            self._follow(self._first)
            problem = problem.with_substeps(self.problem.system.substeps)
        if not hasattr(self.method, "replan"):
            start = self._inputs if takes_start(self.method) else None
            return solve(problem, self.method, start=start)
        if self._shape != (shape := (problem.spec, problem.horizon)):
            self._shape, self._memory = shape, {}
        warm = Warm(self._inputs.copy(), problem.signal(self._states, self._inputs), self._memory)
        return solution_of(problem, self.method, Options(nominal=True), warm=warm)

    def _follow(self, solution: Solution) -> None:
        """Adopt a plan. Without one, the last plan stands."""
        self.solution = solution.uninterrupted()
        if (substeps := solution.problem.system.substeps) > self.problem.system.substeps:
            self.problem, self._shape = self.problem.with_substeps(substeps), None
        if solution.inputs:
            self._inputs = self.problem.system.rounded(np.array([*solution.inputs.values()]))
            self._states = np.array([*solution.states.values()])


def _window(columns: Array, first: int, count: int) -> Array:
    """`count` columns from `first` on. The last one repeats where they run out."""
    return columns[:, np.minimum(np.arange(first, first + count), columns.shape[1] - 1)]
