"""Starts for a problem with discrete inputs: from the MILP, and from a rounded relaxation."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from stlopt.errors import OptionError
from stlopt.heuristics.intervals import IntervalBound
from stlopt.heuristics.linear.exact import BigM, Branching, Engines
from stlopt.mip.encoding import Encoded
from stlopt.mip.solvers.settings import Settings
from stlopt.mip.structure import is_linear
from stlopt.model.problem import Problem
from stlopt.planning.solve import Solve, Start
from stlopt.planning.stage import Stage, Stages
from stlopt.spec.expr import Array


@dataclass(frozen=True, kw_only=True)
class _LimitedBigM(BigM):
    nodes: int | None

    def settings(self, solve: Solve, encoded: Encoded) -> Settings:
        return replace(super().settings(solve, encoded), nodes=self.nodes)


@dataclass(frozen=True, kw_only=True)
class _LimitedBranching(Branching):
    nodes: int | None

    def settings(self, solve: Solve, encoded: Encoded) -> Settings:
        return replace(super().settings(solve, encoded), nodes=self.nodes)


@dataclass(frozen=True, kw_only=True)
class IntegerProgram(Stage):
    """With discrete inputs, start from the MILP's plan for traditional robustness.

    Where that is the objective, its bound is kept too.
    """

    name = "integer-program"
    share: float = 0.5
    nodes: int | None = 1000
    gap: float = 1e-4

    def applies(self, solve: Solve) -> bool:
        return solve.open and is_linear(solve.problem.variant(cost=None), curved=True)

    def run(self, solve: Solve) -> str:
        whole = is_linear(solve.problem, curved=True)
        inner = solve.subproblem(solve.problem if whole else solve.problem.variant(cost=None))
        inner.gap = self.gap
        engines = Engines((_LimitedBigM(nodes=self.nodes), _LimitedBranching(nodes=self.nodes)))
        with suppress(OptionError):  # a predicate has no finite range
            inner.run((IntervalBound(), engines))
        if best := inner.incumbent.best:
            solve.starts.append(
                Start(solve.incumbent.offer(best.inputs, inner.incumbent.solver).inputs)
            )
        if whole and solve.task.maximizes_rho:
            solve.incumbent.tighten(inner.incumbent.bound)
        solve.infeasible = inner.infeasible and not solve.incumbent.satisfied
        return inner.plan().solver or "intervals"


@dataclass(frozen=True, kw_only=True)
class RelaxAndRound(Stage):
    """Let discrete inputs take any value in between, solve by the usual `stages`, and round.

    One start takes the nearest values. Another carries each rounding error on to the next step, so
    that the sums over time agree (sum-up rounding: Sager, Bock and Diehl, 2012).
    """

    name = "relax-and-round"
    heuristic = False
    share: float = 0.4
    stages: Stages

    def applies(self, solve: Solve) -> bool:
        # The MILP's plan is a better start, and a closed loop's last plan a cheaper one.
        started = solve.incumbent.satisfied and (solve.warm or solve.starts)
        return solve.open and not started

    def run(self, solve: Solve) -> str:
        problem, options = solve.problem, solve.options
        relaxed = problem.variant(system=problem.system.relaxed())
        once = replace(options, rounds=1, log=False)  # type: ignore[call-arg]
        inner = Solve(replace(solve.task, problem=relaxed), once, solve.budget)
        if solve.warm:
            inner.warm, inner.memory = solve.warm, solve.memory.setdefault("relaxed", {})
        inner.run(self.stages)
        solve.incumbent.tighten(inner.incumbent.bound)
        solve.details |= {key: inner.details[key] for key in inner.details.keys() & {"clearance"}}
        solve.size, solver = inner.size, inner.plan().solver or "intervals"
        if best := inner.incumbent.best:
            for inputs in (best.inputs, _summed_up(problem, best.inputs)):
                solve.starts.append(Start(solve.incumbent.offer(inputs, solver).inputs))
        solve.infeasible = inner.infeasible and not solve.incumbent.satisfied
        return solver


def _summed_up(problem: Problem, inputs: Array) -> Array:
    rounded, error = inputs.copy(), np.zeros((len(inputs), 1))
    for step in range(problem.now, problem.horizon):
        wanted = inputs[:, [step]] + error
        rounded[:, [step]] = problem.system.rounded(wanted)
        error = wanted - rounded[:, [step]]
    return rounded
