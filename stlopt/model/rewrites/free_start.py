"""A free start as an input: one more step before the first, whose input is the start.

    q[k+1] = first[k] * start + (1 - first[k]) * f(q[k], u[k])

The signal `first` is known in advance, so a linear system stays linear. The added step has no cost,
and the formula is judged one step later. Zero times an undefined value is undefined, so on the
added step the equations and the cost must read states at which they are defined.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from stlopt.model.plans.method import Plan
from stlopt.model.problem import Problem
from stlopt.model.rewrites.base import Relation, Rewrite, unused
from stlopt.model.schedule import Schedule
from stlopt.spec.expr import NUMPY, Array, Expr, Operand, Var, compile_all, substitute
from stlopt.spec.formula import (
    Always,
    Backward,
    Eventually,
    Formula,
    Historically,
    Initially,
    Interval,
    Named,
    Truth,
    always,
    rebuild,
    requirements,
)
from stlopt.spec.intervals import Range, defined

TRIES = 64  # random points, among which one is sought at which some expressions are defined


class FreeStart(Rewrite):
    relation = Relation.EQUIVALENT

    @property
    def same_objective(self) -> bool:
        """Only a minimum is blind to the `true` that a past window now finds before the start."""
        looks_back = any(isinstance(node, Backward) for node in self.original.spec.walk())
        traditional = getattr(self.method, "score", "traditional") == "traditional"
        return traditional or not looks_back or self.original.objective == "cost"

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
            signals[charged.name] = steps > ahead
            if not defined(cost, system.ranges):
                begun = Var(unused("begun", problem.taken))
                signals[begun.name] = steps > 1
                cost = self.guarded(cost, begun)
            cost = charged * cost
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
        return problem.rewritten(
            system=longer,
            spec=_later(problem.spec),
            constraints=None if problem.constraints is None else _later(problem.constraints),
            start=self.where_defined(list(system.next.values()), problem.free_start),
            horizon=problem.horizon + 1,
            cost=cost,
            definitions=[each for each in problem.definitions.values() if each.shape],
        )

    def guarded(self, cost: Expr, begun: Var) -> Expr:
        """`cost`, reading harmless values in place of the states until the plan has `begun`."""
        harmless = self.where_defined([cost], self.original.system.states)
        return substitute(cost, {n: at + begun * (Var(n) - at) for n, at in harmless.items()})

    def where_defined(self, exprs: Sequence[Expr], ranges: Mapping[str, Range]) -> dict[str, float]:
        """States at which `exprs` are defined for some inputs: the start, or others in `ranges`."""
        problem, system = self.original, self.original.system
        if all(defined(each, system.ranges) for each in exprs):
            return dict(problem.start)
        rng = np.random.default_rng(0)

        def drawn(name: str, span: Range) -> Array:
            lower, upper = problem.units.around(name, span)
            return rng.uniform(lower, upper, TRIES)

        values: dict[str, Any] = {name: each[0] for name, each in problem.known.items()}
        values |= {name: drawn(name, span) for name, span in system.inputs.items()}
        others = {name: drawn(name, span).tolist() for name, span in ranges.items()}
        function = compile_all(exprs, NUMPY)
        start = dict(problem.start)
        for attempt in range(TRIES):
            with np.errstate(all="ignore"):
                results = function(values | {n: np.full(TRIES, at) for n, at in start.items()})
            if np.isfinite(np.broadcast_arrays(*results)).all(axis=0).any():
                return start
            start |= {name: each[attempt] for name, each in others.items()}
        return dict(problem.start)

    def forward(self, inputs: Array) -> Array:
        start = np.array([[self.original.start[state]] for state in self.names])
        rows = np.vstack([inputs, np.repeat(start, inputs.shape[1], axis=1)])
        return np.hstack([rows[:, :1], rows])

    def backward(self, plan: Plan) -> Plan:
        assert plan.inputs is not None
        inputs, own = self.simpler.input_array(plan.inputs), len(self.original.system.inputs)
        start = dict(zip(self.names, inputs[own:, 0].tolist(), strict=True))
        return replace(plan, inputs=inputs[:own, 1:], start=start)

    def original_step(self, step: int) -> int:
        return step - 1


def _later(formula: Formula) -> Formula:
    """A formula that says at step 0 what `formula` does of the signal from step 1 on."""
    if len(requirements(formula)) > 1:
        later = rebuild(formula, _later)
        # The same name may stand elsewhere for the formula as it was.
        return replace(later, name=f"{later.name} at step 1") if isinstance(later, Named) else later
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
