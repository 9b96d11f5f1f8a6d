"""The stages that only a closed loop has."""

import math
from dataclasses import dataclass

from stlopt.mip.encoding import Encoded
from stlopt.mip.model import ONE, add_up
from stlopt.planning.solve import Solve
from stlopt.planning.stage import Stage
from stlopt.spec.unrolling.graph import Leaf
from stlopt.stages.exact.formulation import Formulation
from stlopt.stages.exact.tracking import track
from stlopt.stages.starts.dive import SOLVER, dive


def _can_attain_bound(solve: Solve) -> bool:
    shared = solve.shared(Formulation)
    settled = shared.has_cost or shared.finished or solve.infeasible
    return not settled and shared.top.upper_bound >= solve.task.least


@dataclass(frozen=True, kw_only=True)
class Tracking(Stage):
    """Keep the last plan's choices, and change its inputs as little as the new state requires."""

    name = "tracking"

    def applies(self, solve: Solve) -> bool:
        shared = solve.shared(Formulation)
        suited = solve.problem.now > 0 and shared.dense and not shared.encoder.mixed
        return suited and _can_attain_bound(solve)

    def run(self, solve: Solve) -> str:
        shared, warm = solve.shared(Formulation), solve.warm
        assert warm
        path = solve.task.with_successors(warm.path)
        inputs = track(shared.encoder, warm.inputs, path, shared.encoder.upper_bound)
        if inputs is not None and solve.incumbent.offer(inputs, "daqp").satisfied:
            shared.attained()
            solve.details["tracked"] = True
        return "daqp"


@dataclass(frozen=True, kw_only=True)
class EarliestVisit(Stage):
    """Dive for a plan at the interval bound that makes each visit as early as it can.

    A plan that arrives just in time has no second chance after a disturbance. So with the dive's
    leaves held, an LP minimizes by how much each would miss one step sooner.
    """

    name = "earliest-visit"

    def applies(self, solve: Solve) -> bool:
        suited = not (solve.shared(Formulation).curved or solve.task.inter_sample)
        return suited and _can_attain_bound(solve)

    def run(self, solve: Solve) -> str:
        shared = solve.shared(Formulation)
        top, seed, best = shared.top, solve.options.seed, solve.incumbent.best
        found = dive(solve.budget, top, top.upper_bound, seed, near=best, early=True)
        if not found:
            return SOLVER
        dynamics, model = found.encoded.dynamics, found.encoded.model
        rho = found.encoded.rho.at(found.point)
        held = set(found.required)
        lateness = []
        for leaf in found.required:
            model.require("held", dynamics.slack(leaf, rho))
            sooner = Leaf(leaf.predicate, leaf.step - 1)
            if sooner.step > solve.problem.now and sooner not in held:
                lateness.append(model.variable("late", 0, math.inf))
                model.require("sooner", dynamics.slack(sooner, rho) + lateness[-1])
        model.objective, model.unit = add_up(lateness) * -1, 1.0
        if (values := shared.big_m.solve(model).values) is not None:
            shared.take(Encoded(dynamics, ONE * rho, secondary=True), values, SOLVER)
            shared.attained()
        return SOLVER
