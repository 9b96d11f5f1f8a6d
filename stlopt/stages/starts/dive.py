"""A first plan from small LPs alone."""

from dataclasses import dataclass

from stlopt.mip.depth_first import DepthFirst
from stlopt.mip.encoding import Encoded, Encoder
from stlopt.planning.solve import Solve
from stlopt.planning.stage import Stage
from stlopt.spec.expr import Array
from stlopt.spec.unrolling.graph import Leaf
from stlopt.stages.exact.at_bound import bound_is_open
from stlopt.stages.exact.formulation import Formulation

SOLVER = "dive"  # our own search. HiGHS solves only its LPs


def dive(
    solve: Solve, encoder: Encoder, least: float, seed: int, *, early: bool = False
) -> tuple[Encoded, Array, list[Leaf]] | None:
    """A model without logic, a point of it that scores `least`, and the leaves by which it does."""
    with solve.budget.timing("build"):
        dynamics, rho, span = encoder.frame(least)
        encoder.require_hard(dynamics)
        hint = solve.incumbent.best.signal if solve.incumbent.best else None
        search = DepthFirst(dynamics, encoder.simplified(span), rho, seed, early=early, hint=hint)
    if dynamics.model.size["binary"] or (point := search.run(solve.budget)) is None:
        return None
    dynamics.model.objective = rho
    return Encoded(dynamics, rho), point, search.required(point)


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
        shared, seed = solve.shared(Formulation), solve.options.seed
        top = shared.top
        if not shared.bound_tried and (found := dive(solve, top, top.upper_bound, seed)):
            shared.take(*found[:2], SOLVER)
            if not shared.has_cost:
                shared.attained()
        elif shared.at_risk and (found := dive(solve, top, solve.task.margin, seed)):
            shared.take(*found[:2], SOLVER)
        return SOLVER
