"""Starts for a problem with discrete inputs: from the MILP, and from a rounded relaxation."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from stlopt.errors import OptionError
from stlopt.mip.encoding import Encoded
from stlopt.mip.settings import Settings
from stlopt.mip.structure import is_linear
from stlopt.model.problem import Problem
from stlopt.model.rewrites.simpler import ContinuousInputs, ForRobustness
from stlopt.planning.solve import Solve, StartingPoint
from stlopt.planning.stage import Stage, Stages
from stlopt.spec.expr import Array
from stlopt.stages.exact.intervals import IntervalBound
from stlopt.stages.exact.whole_model import BigM, Branching, Engines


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
        linear_cost = is_linear(solve.problem, curved=True)
        rewrite = ForRobustness(
            solve.problem, already=solve.task.maximizes_rho, with_cost=linear_cost
        )
        part = solve.part(rewrite)
        part.gap = self.gap
        engines = Engines((_LimitedBigM(nodes=self.nodes), _LimitedBranching(nodes=self.nodes)))
        with suppress(OptionError):  # a predicate has no finite range
            part.run((IntervalBound(), engines))
        plan = solve.adopt(rewrite, part)
        if part.incumbent.best:
            solve.starts.append(StartingPoint(part.incumbent.best.inputs))
        return plan.solver or "intervals"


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
        rewrite = ContinuousInputs(solve.problem)
        part = solve.part(rewrite, rounds=1)
        if solve.warm:
            part.warm, part.memory = solve.warm, solve.memory.setdefault("relaxed", {})
        part.run(self.stages)
        solver = solve.adopt(rewrite, part).solver or "intervals"
        solve.details |= {key: part.details[key] for key in part.details.keys() & {"clearance"}}
        solve.size = part.size
        if best := part.incumbent.best:
            for inputs in (best.inputs, _summed_up(solve.problem, best.inputs)):
                solve.starts.append(StartingPoint(solve.incumbent.offer(inputs, solver).inputs))
        return solver


def _summed_up(problem: Problem, inputs: Array) -> Array:
    rounded, error = inputs.copy(), np.zeros((len(inputs), 1))
    for step in range(problem.now, problem.horizon):
        wanted = inputs[:, [step]] + error
        rounded[:, [step]] = problem.system.rounded(wanted)
        error = wanted - rounded[:, [step]]
    return rounded
