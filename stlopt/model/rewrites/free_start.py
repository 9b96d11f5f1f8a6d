"""A free start as an input: one more step before the first, whose input is the start.

    q[k+1] = first[k] * start + (1 - first[k]) * f(q[k], u[k])

The signal `first` is known in advance, so a linear system stays linear. The added step has no cost,
and the formula is judged one step later.
"""

import re
from dataclasses import replace
from functools import cached_property

import numpy as np

from stlopt.model.plans.method import Plan
from stlopt.model.problem import Problem
from stlopt.model.rewrites.base import Rewrite, unused
from stlopt.model.schedule import Schedule
from stlopt.spec.expr import Array, Operand, Var
from stlopt.spec.formula import (
    Always,
    Backward,
    Eventually,
    Formula,
    Historically,
    Initially,
    Interval,
    Truth,
    always,
    rebuild,
    requirements,
)


class FreeStart(Rewrite):
    def accepts(self) -> bool:
        return bool(self.original.free_start)

    @cached_property
    def names(self) -> dict[str, str]:
        """The input that sets each free state."""
        return {n: unused(f"{n}[0]", self.original.taken) for n in self.original.free_start}

    def apply(self) -> Problem:
        problem, system = self.original, self.original.system
        steps, cost = np.arange(problem.horizon + 2), problem.cost
        first, charged = (Var(unused(name, problem.taken)) for name in ("before start", "charged"))
        signals = {name: np.r_[values[0], values] for name, values in problem.known.items()}
        signals[first.name] = steps == 0
        if cost is not None:
            # Beside states alone, a signal is read a step ahead.
            ahead = cost.names.isdisjoint(system.inputs) and not cost.names.isdisjoint(
                system.states
            )
            signals[charged.name], cost = steps > ahead, charged * cost
        starts: dict[str, Operand] = {**problem.start, **problem.disturbed_start}
        starts |= {state: Var(name) for state, name in self.names.items()}
        ranges = {name: problem.free_start[state] for state, name in self.names.items()}
        longer = system.replace(
            inputs=system.arguments["inputs"] | ranges,
            next={n: first * starts[n] + (1 - first) * f for n, f in system.disturbed.items()},
            rate={},
            signals={name: Schedule(values) for name, values in signals.items()},
            signal_ranges={name: system.ranges[name] for name in problem.known},
            let={},
        )
        return problem.replace(
            system=longer,
            spec=_later(problem.spec),
            constraints=None if problem.constraints is None else _later(problem.constraints),
            start=problem.start,
            horizon=problem.horizon + 1,
            cost=cost,
            definitions=[each for each in problem.definitions.values() if each.shape],
        )

    def forward(self, inputs: Array) -> Array:
        start = np.array([[self.original.start[state]] for state in self.names])
        rows = np.vstack([inputs, np.repeat(start, inputs.shape[1], axis=1)])
        return np.hstack([rows[:, :1], rows])

    def invert(self, plan: Plan) -> Plan:
        # Only a minimum is blind to the `true` that a past window now finds before the start.
        looks_back = any(isinstance(node, Backward) for node in self.original.spec.walk())
        scored = self.original.objective == "score"
        if looks_back and scored and getattr(self.method, "score", "traditional") != "traditional":
            plan = replace(plan, bound=None)
        notes = [re.sub(r"(?<=at step )\d+", lambda k: str(int(k[0]) - 1), n) for n in plan.notes]
        plan = replace(plan, notes=notes)
        if plan.inputs is None:
            return plan
        inputs, own = self.simpler.input_array(plan.inputs), len(self.original.system.inputs)
        start = dict(zip(self.names, inputs[own:, 0].tolist(), strict=True))
        return replace(plan, inputs=inputs[:own, 1:], start=start)


def _later(formula: Formula) -> Formula:
    """A formula that says at step 0 what `formula` does of the signal from step 1 on."""
    if len(requirements(formula)) > 1:
        return rebuild(formula, _later)
    match formula := _from_step_one(formula):
        case Always(_, Interval(first, last)) | Eventually(_, Interval(first, last)):
            return formula.over(Interval(first + 1, last + 1))
    return always(formula, (1, 1))


def _from_step_one(formula: Formula) -> Formula:
    """`formula`, with past windows that find nothing at step 0."""
    formula = rebuild(formula, _from_step_one) if formula.operands else formula
    if isinstance(formula, Initially):
        return replace(formula, onset=formula.onset + 1)
    if isinstance(formula, Backward):
        *held, goal = formula.operands
        goal = Initially.of(Truth(isinstance(formula, Historically)), goal)
        return type(formula)(*held, goal, formula.interval)  # type: ignore[call-arg]
    return formula
