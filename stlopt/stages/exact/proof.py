"""What one engine proves about the whole mixed-integer model, and when that proof stands.

The engine reports a bound on the model's objective, or minus infinity if the model has no point.
That says something about the user's problem only if the model has all of its plans, and if the
engine's arithmetic can be trusted. So:

- `Solver.solve` withholds the bound of a model that is too badly scaled, and says why in `doubt`.
- A model with inter-sample constraints, or with extra room for predicates of mixed units, has too
  few plans. It is solved for its plan, and the model without them for the bound.
- A solver's tolerance is absolute. Where a heavy cost makes the objective's unit too coarse for the
  gap, the bound is raised by that tolerance, and the model is solved again in a finer unit.
- A model that is asked only for a rho above some floor proves no bound below that floor.
- Where rho can be infinite, the model cuts it off at an artificial top, which bounds nothing.
- A strict predicate fails at rho = 0, where the model holds it to be met. A model that maximizes
  the room of those predicates then decides whether any plan exists.

The status is not decided here. The judge replays the plan, and calls it optimal if it is within
the gap of the bound.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from stlopt.mip.encoding import BRANCH, NO_ROOM, Encoded, Encoder
from stlopt.mip.model import Outcome
from stlopt.mip.settings import BOUND_ERROR, Settings
from stlopt.mip.solvers.solver import Solver
from stlopt.mip.unicycle import unicycles
from stlopt.model.plans.tolerance import TOLERANCE
from stlopt.planning.reach import rules_out
from stlopt.planning.solve import Solve
from stlopt.spec.intervals import bounds
from stlopt.stages.exact.formulation import Formulation

NO_PLAN = -math.inf  # the bound of a problem that has none
JUST_INSIDE = 10 * TOLERANCE  # a rho, in its unit, that rounding cannot turn negative
USUAL_ERROR = TOLERANCE / 10  # of a bound, in its unit. `BOUND_ERROR` is the pessimistic one


@dataclass(frozen=True, eq=False)
class Prover:
    """Each solve of the model offers its plans to the incumbent on the way."""

    solve: Solve
    solver: Solver
    settings: Callable[[Encoded], Settings]

    @property
    def shared(self) -> Formulation:
        return self.solve.shared(Formulation)

    def solve_and_prove(self, encoder: Encoder) -> bool:
        """Solve the model, and tighten the incumbent's bound. Returns whether no plan exists."""
        solve, task = self.solve, self.solve.task
        if encoder.reach.dead_end or rules_out(task, encoder.span[1]):
            return True
        encoder = encoder.variant(finest=self.shared.objective_unit)
        bound = self._bound(encoder)
        if bound == NO_PLAN:
            return True
        solve.incumbent.tighten(min(bound, _interval_bound(encoder)))

        # A solver's tolerance follows the unit of its objective, which a plan shows best.
        while self._needs_finer_unit(encoder):
            encoder = encoder.variant(finest=self.shared.objective_unit)
            bound = self._bound(encoder)
            if bound != NO_PLAN:  # there is a plan by now, so that could only be rounding
                solve.incumbent.tighten(bound)

        if task.margin or self.solver.stopped:
            return False
        if not solve.incumbent.satisfied:
            if self._strict_predicates_fail(encoder):
                return True
            # That test may just have found the first plan, which shows what unit is needed.
            return self._needs_finer_unit(encoder) and self.solve_and_prove(encoder)
        if solve.open and not (task.scored or unicycles(solve.problem.system)):
            # The least cost lies on the boundary, where rounding may have broken the plan.
            self._optimize(encoder, JUST_INSIDE * encoder.unit)
        return False

    def _needs_finer_unit(self, encoder: Encoder) -> bool:
        finer = self.shared.objective_unit < encoder.objective_unit / 2
        return finer and self.solve.open and not self.solver.stopped

    def _bound(self, encoder: Encoder) -> float:
        """The largest bound of any band of rho. There are several if the units are far apart."""
        highest, *lower = encoder.bands
        bound = self._bound_in_band(highest)
        for band in lower:
            beaten = self.solve.incumbent.objective >= band.upper_bound
            if self.shared.has_cost or not beaten:
                bound = max(bound, self._bound_in_band(band))
        return bound

    def _bound_in_band(self, band: Encoder) -> float:
        task, has_cost = self.solve.task, self.shared.has_cost
        if band.upper_bound < task.least:
            return NO_PLAN
        floor = self._floor(band)
        outcome = self._optimize(band.variant(cautious=band.mixed), floor)
        restricted = task.inter_sample or band.mixed
        if restricted and self.solve.open:
            with_all_plans = replace(band, task=replace(task, between_steps=False))
            outcome = self._optimize(with_all_plans, floor)
        if floor > task.margin:
            return max(floor, outcome.bound)

        rho_may_be_infinite = band.span[1] == band.top == math.inf
        if rho_may_be_infinite and task.scored and outcome.status != "infeasible":
            cut_off = has_cost or outcome.bound >= band.upper_bound
            return math.inf if cut_off else outcome.bound
        # The unit of a higher band, or of a cost, may be coarser than the judge's.
        if band.band > 0:
            return outcome.bound + USUAL_ERROR * band.unit
        if has_cost and self.solver.name != BRANCH:
            unit = band.objective_unit
            resolved = task.resolves(unit, self.solve.incumbent.best, self.solve.gap)
            return outcome.bound + (USUAL_ERROR if resolved else BOUND_ERROR) * unit
        return outcome.bound

    def _floor(self, band: Encoder) -> float:
        """The least rho to ask for: the margin, or half the gap above the best plan's.

        A big-M solver proves far sooner that no rho is higher than it finds the same plan again.
        """
        solve, shared = self.solve, self.shared
        tuned_big_m = solve.options.with_heuristics and self.solver.name != BRANCH
        rho_to_beat = solve.incumbent.satisfied and not shared.has_cost
        one_finite_band = band.span[1] < math.inf and len(shared.encoder.bands) == 1
        if not (tuned_big_m and rho_to_beat and one_finite_band):
            return solve.task.margin
        best = solve.incumbent.objective
        gain = max(solve.gap * abs(best), TOLERANCE * band.unit) / 2
        return max(solve.task.margin, min(best + gain, band.upper_bound))

    def _strict_predicates_fail(self, encoder: Encoder) -> bool:
        """The model's plan does not satisfy, as at rho = 0. Whether none just inside does."""
        solve = self.solve
        inside = JUST_INSIDE * encoder.unit
        if encoder.upper_bound > inside:
            self._optimize(encoder, inside)
        if solve.incumbent.satisfied:
            return False
        settings = Settings(gap=solve.gap / 2)
        room = self.shared.optimize(self.solver, encoder.build_strict(), settings).bound
        return room <= NO_ROOM and not solve.task.inter_sample

    def _optimize(self, encoder: Encoder, least_rho: float) -> Outcome:
        solve = self.solve
        with solve.budget.timing("build"):
            encoded = encoder.build(least_rho)
        if least_rho == solve.task.margin or solve.warm:
            solve.size = solve.size or encoded.model.size
        return self.shared.optimize(self.solver, encoded, self.settings(encoded))


def _interval_bound(encoder: Encoder) -> float:
    """The most that the score can be, less the least that the cost can be, from the ranges."""
    problem, boxes = encoder.task.problem, encoder.reach.boxes
    least_cost = 0.0
    for step, penalty in enumerate(problem.penalties):
        inputs = {name: boxes[step][name] for name in problem.system.inputs}
        least_cost += bounds(penalty, boxes[step + 1] | inputs)[0]
    return (encoder.span[1] if encoder.task.scored else 0.0) - least_cost
