"""A first plan from small LPs alone."""

from dataclasses import dataclass

from stlopt.mip.depth_first import DepthFirst
from stlopt.mip.encoding import Encoded, Encoder
from stlopt.model.plans.replay import Replay
from stlopt.planning.budget import Budget
from stlopt.planning.solve import Solve
from stlopt.planning.stage import Stage
from stlopt.spec.expr import Array
from stlopt.spec.unrolling.graph import Leaf
from stlopt.stages.exact.at_bound import bound_is_open
from stlopt.stages.exact.formulation import Formulation

SOLVER = "dive"  # our own search. HiGHS solves only its LPs


@dataclass(frozen=True, eq=False)
class Dived:
    """A model without logic, a `point` of it, and the leaves that are `required` to hold there."""

    encoded: Encoded
    point: Array
    required: list[Leaf]


def dive(
    budget: Budget,
    encoder: Encoder,
    least: float,
    seed: int,
    *,
    near: Replay | None = None,
    early: bool = False,
) -> Dived | None:
    """A plan that scores `least`. It prefers the choices of the plan `near`, or `early` visits."""
    with budget.timing("build"):
        dynamics, rho, span = encoder.frame(least)
        encoder.require_hard(dynamics)
        hint = near.signal if near else None
        search = DepthFirst(dynamics, encoder.simplified(span), rho, seed, early=early, hint=hint)
    if dynamics.model.size["binary"]:
        return None
    point = search.run(budget)
    if point is None:
        return None
    dynamics.model.objective = rho
    return Dived(Encoded(dynamics, rho), point, search.required(point))


@dataclass(frozen=True, kw_only=True)
class Dive(Stage):
    """Fix one disjunction after another by its LP relaxation, and backtrack on failure.

    It aims at the interval bound. Failing that, it takes any plan, in case the exact solve is cut
    short.
    """

    name = "dive"

    def applies(self, solve: Solve) -> bool:
        shared = solve.shared(Formulation)
        suited = shared.searchable and not (shared.curved or solve.task.inter_sample)
        return suited and (bound_is_open(solve) or shared.at_risk)

    def run(self, solve: Solve) -> str:
        shared = solve.shared(Formulation)
        if not shared.bound_tried and self._reaches(solve, shared.top.upper_bound):
            if not shared.has_cost:
                shared.attained()
        elif shared.at_risk:
            self._reaches(solve, solve.task.margin)
        return SOLVER

    def _reaches(self, solve: Solve, rho: float) -> bool:
        shared = solve.shared(Formulation)
        found = dive(solve.budget, shared.top, rho, solve.options.seed, near=solve.incumbent.best)
        if found:
            shared.take(found.encoded, found.point, SOLVER)
        return found is not None
