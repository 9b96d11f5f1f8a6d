"""The search over the times of visits, with a cone program for each."""

import itertools
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

from stlopt.errors import OptionError
from stlopt.mip.structure import is_linear
from stlopt.mip.unicycle import unicycles
from stlopt.planning.sampling import at_rest
from stlopt.planning.solve import Solve, StartingPoint
from stlopt.planning.stage import Stage
from stlopt.stages.exact.formulation import Formulation
from stlopt.stages.improve.convex.descent import TimingDescent
from stlopt.stages.improve.convex.program import SOLVER, FixedChoices, Timing
from stlopt.stages.improve.convex.visits import Visits


@dataclass(frozen=True, kw_only=True)
class ConvexSearch(Stage):
    """Fix the time of each visit, solve the cone program that is left, and move those times.

    The multipliers say which way each visit should move, and all move at once. That descent is
    repeated from random timings and from neighbours of the best one (iterated local search). Most
    descents first leave the obstacles out, so that no tangent holds the path to one side of them.
    """

    name = "convex"
    patience: int = 12  # descents in a row without a gain. With 0, it stops at its first plan
    failures: int = 3  # descents without any plan
    work: float = 1.5e8  # iterations times nonzeros, without a time limit
    work_among_boxes: float = 2e6  # without a plan. A dive is then likelier to find one
    draws: int = 4  # of a timing for one descent, unless one gives a plan
    redraws: int = 10  # at most, for a timing that is near none tried before
    restart: int = 2  # every so many descents begin near the best timing, and the others afresh
    obstructed: int = 4  # every so many have the obstacles from their start, and the others later

    def applies(self, solve: Solve) -> bool:
        shared, problem = solve.shared(Formulation), solve.problem
        if (
            solve.task.small
            or not shared.searchable
            or (solve.incumbent.satisfied and not self.patience)
        ):
            return False
        if problem.system.discrete or unicycles(problem.system):
            return False
        # Among boxes alone, and at a size for dense QPs, the other searches do better.
        if not shared.curved:
            return not (shared.fits_dense or self.patience)
        return is_linear(problem.variant(cost=None), curved=True)

    def run(self, solve: Solve) -> str:
        with suppress(OptionError):  # rho or the cost has no bound, or a constraint is not conic
            with solve.budget.timing("build"):
                program = solve.shared(FixedChoices)
            if (best := self._search(solve, program)) and best.feasible:
                solve.starts.append(StartingPoint(program.offer(best)))
        return SOLVER

    def _search(self, solve: Solve, program: FixedChoices) -> Timing | None:
        known = solve.incumbent.best if solve.incumbent.satisfied else None
        first, best = program.timing(known.inputs if known else at_rest(solve.problem)), None
        descent, stale = (
            TimingDescent(program, partial(self._over, solve, program), not self.patience),
            0,
        )
        for descents in itertools.count(1):
            near, drawn = first, first.visits.copy if known and not best else program.choices.drawn
            if best and best.feasible and descents % self.restart == 0:
                near, drawn = best, partial(_perturbed, solve, program, best)
            elif best and best.feasible:
                near = program.astray(first)
            relax = bool(program.avoided) and descents % self.obstructed != 0
            if relax and solve.incumbent.satisfied:
                near = replace(near, relaxed=True)
            if (here := self._draw(solve, program, drawn, near)) is None:
                break
            relax &= solve.incumbent.satisfied  # until then, any true plan is welcome
            found = descent.run(program.relaxed(here) if relax else here, best)
            if relax and found.beats(best):
                here = program.best_for(found.visits, replace(found, relaxed=False))
                found = descent.run(here, best, stride=0)
            elif relax and best:  # it can only get worse with something to avoid
                found = best
            stale = 0 if found.beats(best) else stale + 1
            best = found if best is None or found.merit > best.merit else best
            if (
                stale >= self.patience
                if best.feasible
                else descents >= self.failures + self.patience
            ):
                break
        return best

    def _draw(
        self, solve: Solve, program: FixedChoices, drawn: Callable[[], Visits], near: Timing
    ) -> Timing | None:
        """The first of a few timings that gives a plan, or else the one nearest to a plan."""
        best = None
        for _ in range(self.draws):
            if self._over(solve, program):
                break
            for _ in range(self.redraws):
                visits = drawn()
                if not program.choices.near(visits, program.tried):
                    break
            trial = program.best_for(visits, near, rough=True)
            if trial.feasible:
                if not solve.incumbent.satisfied:
                    program.offer(trial)
                return trial
            best = trial if trial.beats(best) else best
        return best

    def _over(self, solve: Solve, program: FixedChoices) -> bool:
        spent = program.work > self.work and not solve.budget.limited
        if not (solve.incumbent.satisfied or solve.shared(Formulation).curved):
            spent = program.work > self.work_among_boxes
        return spent or solve.budget.over or not solve.open


def _perturbed(solve: Solve, program: FixedChoices, timing: Timing) -> Visits:
    """A neighbouring timing, by one of three moves."""
    rng, visits, choices = solve.rng, timing.visits, program.choices
    times = {gate: int(choices.first[visit]) for gate, visit in visits.items()}
    move = rng.integers(len(times) < 2, 3)
    if move == 0:  # reverse the order of the visits between two, as 2-opt does for a tour
        first, last = sorted(rng.choice([*times.values()], 2, replace=False).tolist())
        shifts = {gate: first + last - 2 * t for gate, t in times.items() if first <= t <= last}
    elif move == 1 and visits:  # draw one visit anew
        gate = int(rng.choice(list(visits)))
        return visits | {gate: int(rng.choice(choices.options(gate)))}
    else:  # shift most visits alike, as those must that hold each other
        shift = int(rng.choice([-1, 1]) * rng.integers(1, 2 + solve.problem.horizon // 8))
        shifts = {gate: shift for gate in visits if rng.random() < 0.8}
    return visits | {gate: choices.moved(gate, visits[gate], by) for gate, by in shifts.items()}
