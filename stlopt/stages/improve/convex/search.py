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
        wants_only_a_plan = not self.patience
        if solve.task.small or not shared.searchable:
            return False
        if wants_only_a_plan and solve.incumbent.satisfied:
            return False
        if problem.system.discrete or unicycles(problem.system):
            return False
        # Among boxes alone, and at a size for dense QPs, the other searches do better.
        if not shared.curved:
            return wants_only_a_plan and not shared.fits_dense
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
        first = program.timing(known.inputs if known else at_rest(solve.problem))
        over = partial(self._over, solve, program)
        descent = TimingDescent(program, over, not self.patience)
        best: Timing | None = None
        stale = 0
        for descents in itertools.count(1):
            # A descent starts from drawn times, with the tangents of the path `centre`.
            centre = first
            draw_timing: Callable[[], Visits] = program.choices.drawn
            if best is None and known:
                draw_timing = first.visits.copy
            elif best and best.feasible and descents % self.restart == 0:
                centre = best
                draw_timing = partial(_neighbour, solve, program, best)
            elif best and best.feasible:
                centre = program.perturbed(first)

            # Until there is a plan the obstacles stay in, since any true plan is welcome.
            may_relax = bool(program.avoided) and descents % self.obstructed != 0
            if may_relax and solve.incumbent.satisfied:
                centre = replace(centre, relaxed=True)
            start = self._draw(solve, program, draw_timing, centre)
            if start is None:
                break
            if may_relax and solve.incumbent.satisfied:
                optimum = _obstacles_last(descent, program, start, best)
            else:
                optimum = descent.run(start, best)

            stale = 0 if optimum.beats(best) else stale + 1
            if best is None or optimum.merit > best.merit:
                best = optimum
            if best.feasible and stale >= self.patience:
                break
            if not best.feasible and descents >= self.failures + self.patience:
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


def _obstacles_last(
    descent: TimingDescent, program: FixedChoices, start: Timing, best: Timing | None
) -> Timing:
    """Descend without the obstacles, and put them back only if the result beats the `best`."""
    relaxed = descent.run(program.relaxed(start), best)
    if not relaxed.beats(best):  # it can only get worse with something to avoid
        return best or relaxed
    obstructed = program.best_for(relaxed.visits, replace(relaxed, relaxed=False))
    return descent.run(obstructed, best, stride=0)


def _neighbour(solve: Solve, program: FixedChoices, timing: Timing) -> Visits:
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
