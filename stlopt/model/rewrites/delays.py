"""Shifted signals as states: a delay line remembers each variable that is read in the past.

    d1[k+1] = x[k],   d2[k+1] = d1[k],   ...   so that dj[k] = x[k-j]

A predicate that looks k steps ahead is judged k steps later, when it only looks back. Before step 0
a variable holds its first value. Where the planner chooses that value, as for an input, the line
cannot start from it: step 0 then reads the variable itself, and fills the whole line with it.
Rates are discretized first, since a past value is held over a step and the variable itself is not.
"""

from collections import defaultdict
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from stlopt.model.plans.policy import Policy
from stlopt.model.problem import Past, Problem
from stlopt.model.rewrites.base import Relation, Rewrite, unused
from stlopt.model.schedule import Schedule
from stlopt.semantics.signal import held_first
from stlopt.spec.expr import Array, Expr, Var, all_with_reads, shifted, with_reads
from stlopt.spec.formula import Formula, Initially, Predicate, always, rebuild
from stlopt.spec.intervals import Range
from stlopt.spec.node import Read
from stlopt.spec.unrolling.pieces import Piece, Whole


class Delays(Rewrite):
    relation = Relation.EQUIVALENT

    def accepts(self) -> bool:
        return any(tree.shifts for tree in self.original.trees)

    def apply(self) -> Problem:
        problem, system = self.original, self.original.system
        stated = system.arguments
        # In closed loop the start is as measured, maybe out of range: that is put back at the end.
        start: dict[str, Any] = {
            n: np.clip(at, *system.states[n]) for n, at in problem.start.items()
        }
        start |= {**problem.disturbed_start, **problem.free_start}
        changes: dict[str, Any] = {
            "spec": self.formula(problem.spec),
            "constraints": None
            if problem.constraints is None
            else self.formula(problem.constraints),
            "cost": None if problem.cost is None else with_reads(problem.cost, self.in_stage),
            "final": None if problem.final is None else with_reads(problem.final, self.delayed),
            "definitions": [each for each in problem.definitions.values() if each.shape],
        }
        equations = all_with_reads(system.disturbed.values(), self.in_equation)
        parts: dict[str, Any] = {"next": dict(zip(system.states, equations, strict=True))}
        parts |= {key: dict(stated[key]) for key in ("states", "signals")}
        # In closed loop, a measured past or a forecast may have left its range.
        history, rows = problem.signal(problem.past.states, problem.past.inputs), []
        parts["signal_ranges"] = {
            name: _covering(system.ranges[name], problem.known[name]) for name in stated["signals"]
        }
        for name, depth in list(self.depths.items()):
            for steps in range(1, depth + 1):
                line = self.name(name, steps)
                if name in problem.known:
                    parts["signals"][line] = Schedule(
                        held_first(problem.known[name], range(-steps, problem.horizon + 1 - steps))
                    )
                    parts["signal_ranges"][line] = _covering(
                        system.ranges[name], problem.known[name]
                    )
                    continue
                known = history[name] if history[name].size else np.clip([0], *system.ranges[name])
                rows.append(held_first(known, range(-steps, problem.now + 1 - steps)))
                parts["states"][line] = _covering(system.ranges[name], known)
                parts["next"][line] = self.in_equation(Read(name, 1 - steps))
                start[line] = problem.disturbed_start.get(name, rows[-1][0])
        if any(self.first.name in each.names for each in parts["next"].values()):
            parts["signals"][self.first.name] = Schedule(np.arange(problem.horizon + 1) == 0)
        longer = system.replace(**parts, rate={}, let={})
        simpler = problem.rewritten(**changes, system=longer, start=start)
        past = Past(np.vstack([problem.past.states, *rows]), problem.past.inputs)
        first = dict(zip(longer.states, past.states[:, 0].tolist(), strict=True))
        return simpler.variant(past=past, start=first, free_start=problem.free_start)

    def forward_policy(self, policy: Policy) -> Policy:
        """A policy of the original, as one of the simpler problem. It reads no delay line."""
        system, measured = self.simpler.system, len(self.original.system.states)
        start = np.r_[policy.states[0], self.simpler.past.states[measured:, 0]]
        lines = system.simulate(start, policy.inputs.T, None, self.simpler.known)[measured:]
        gains = {key: np.pad(gain, ((0, 0), (0, len(lines)))) for key, gain in policy.gains.items()}
        return replace(
            policy, system=system, states=np.hstack([policy.states, lines.T]), gains=gains
        )

    def backward_policy(self, policy: Policy) -> Policy:
        """The inverse of `forward_policy`."""
        system, measured = self.original.system, len(self.original.system.states)
        gains = {key: gain[:, :measured] for key, gain in policy.gains.items()}
        return replace(policy, system=system, states=policy.states[:, :measured], gains=gains)

    @cached_property
    def depths(self) -> dict[str, int]:
        """The length of each variable's delay line, as far as it has been read."""
        return defaultdict(int)

    @cached_property
    def chosen(self) -> set[str]:
        """The variables whose first value is part of the plan."""
        return {*self.original.system.inputs, *self.original.free_start}

    @cached_property
    def first(self) -> Var:
        """A signal that is 1 at step 0, and 0 later."""
        return Var(unused("first step", self.original.taken))

    def name(self, variable: str, steps: int) -> str:
        return unused(f"{variable}[t-{steps}]", self.original.taken)

    def delayed(self, read: Read) -> Expr:
        if not read.offset:
            return Var(read.name)
        steps = min(-read.steps, self.original.horizon)  # further back, all is the first value
        self.depths[read.name] = max(self.depths[read.name], steps)
        return Var(self.name(read.name, steps))

    def in_equation(self, read: Read) -> Expr:
        if read.offset and read.name in self.chosen:
            return self.first * Var(read.name) + (1 - self.first) * self.delayed(read)
        return self.delayed(read)

    def in_stage(self, read: Read) -> Expr:
        """A stage cost reads inputs at k and states at k+1, when the line has moved on by one."""
        if not read.offset or read.name not in self.original.system.inputs:
            return self.delayed(read)
        line = self.delayed(read._replace(offset=read.offset - 1))
        # A signal beside an input is read at k, so the input must stay in sight.
        return line + 0 * Var(read.name) if self.original.known else line

    def formula(self, formula: Formula) -> Formula:
        if not formula.shifts:
            return formula
        if not isinstance(formula, Predicate):
            return rebuild(formula, self.formula)
        if (ahead := max(read.steps for read in formula.reads)) > 0:
            return always(with_reads(shifted(formula, -ahead), self.delayed), (ahead, ahead))
        later = with_reads(formula, self.delayed)
        if all(read.name not in self.chosen for read in formula.shifts):
            return later
        first = with_reads(
            formula, lambda read: Var(read.name) if read.name in self.chosen else self.delayed(read)
        )
        return Initially.of(Piece(first.left, first.op, first.right, Whole(later)), later)


def _covering(span: Range, values: Array) -> Range:
    return min(span[0], values.min()), max(span[1], values.max())
