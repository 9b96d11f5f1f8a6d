"""Starts for a problem with discrete inputs: a relaxation's plan, rounded in two ways."""

from dataclasses import dataclass

import numpy as np

from stlopt.model.problem import Problem
from stlopt.model.rewrites.simpler import ContinuousInputs
from stlopt.planning.flow import Stages
from stlopt.planning.solve import Solve, StartingPoint
from stlopt.planning.stage import Stage
from stlopt.spec.expr import Array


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
        plan = solve.sub_solve(rewrite, self.stages, resume=True, rounds=1).plan
        solve.adopt(plan)
        solver = plan.solver or "intervals"
        if "clearance" in plan.details:  # AGM's bound comes with it
            solve.details["clearance"] = plan.details["clearance"]
        solve.size = dict(plan.size)
        if plan.inputs is not None:
            relaxed = solve.problem.input_array(plan.inputs)
            for inputs in (relaxed, _summed_up(solve.problem, relaxed)):
                solve.starts.append(StartingPoint(solve.incumbent.offer(inputs, solver).inputs))
        return solver


def _summed_up(problem: Problem, inputs: Array) -> Array:
    rounded, error = inputs.copy(), np.zeros((len(inputs), 1))
    for step in range(problem.now, problem.horizon):
        wanted = inputs[:, [step]] + error
        rounded[:, [step]] = problem.system.rounded(wanted)
        error = wanted - rounded[:, [step]]
    return rounded
