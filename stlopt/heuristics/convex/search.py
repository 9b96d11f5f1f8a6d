"""The search over the times of visits, with a cone program for each."""

import itertools
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from stlopt.errors import OptionError
from stlopt.heuristics.convex.program import SOLVER, FixedChoices, Timing
from stlopt.heuristics.convex.visits import Visits
from stlopt.heuristics.linear.formulation import Formulation
from stlopt.mip.structure import is_linear
from stlopt.mip.unicycle import unicycles
from stlopt.planning.sampling import at_rest
from stlopt.planning.solve import Solve, Start
from stlopt.planning.stage import Stage


@dataclass(frozen=True, kw_only=True)
class ConvexSearch(Stage):
    """Fix the time of each visit, solve the cone program that is left, and move those times.

    The multipliers say which way each visit should move, and all move at once. From the timing at
    which that ends, a visit is drawn anew and the descent repeated (iterated local search).
    """

    name = "convex"
    patience: int = 12  # descents in a row without a gain. With 0, it stops at its first plan
    failures: int = 3  # descents without any plan
    work: float = 1.5e8  # iterations times nonzeros, without a time limit
    work_among_boxes: float = 2e6  # without a plan. A dive is then likelier to find one
    draws: int = 4  # of a timing for one descent, unless one gives a plan
    redraws: int = 10  # at most, for a timing that is near none tried before
    radius: float = 0.05  # of the horizon. Within it, timings count as near
    pace: float = 0.25  # of the way to the best merit. A smaller gain does not keep a descent going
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
                solve.starts.append(Start(program.offer(best)))
        return SOLVER

    def _search(self, solve: Solve, program: FixedChoices) -> Timing | None:
        known = solve.incumbent.best if solve.incumbent.satisfied else None
        first, best = program.timing(known.inputs if known else at_rest(solve.problem)), None
        stale = 0
        for descents in itertools.count(1):
            near, drawn = first, first.visits.copy if known and not best else program.choices.drawn
            if best and best.feasible and descents % self.restart == 0:
                near, drawn = best, partial(_perturbed, solve, program, best)
            elif best and best.feasible:
                near = program.astray(first)
            relax = bool(program.avoided) and descents % self.obstructed != 0
            if relax and solve.incumbent.satisfied:  # until then, any true plan is welcome
                near = replace(near, relaxed=True)
            if (here := self._draw(solve, program, drawn, near)) is None:
                break
            found = self._descend(solve, program, program.relaxed(here) if relax else here, best)
            if relax and found.beats(best):
                here = program.best_for(found.visits, replace(found, relaxed=False))
                found = self._descend(solve, program, here, best, stride=0)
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
                if not self._near(solve, program, visits, program.tried):
                    break
            trial = program.best_for(visits, near, rough=True)
            if trial.feasible:
                if not solve.incumbent.satisfied:
                    program.offer(trial)
                return trial
            best = trial if trial.beats(best) else best
        return best

    def _descend(
        self,
        solve: Solve,
        program: FixedChoices,
        here: Timing,
        record: Timing | None,
        stride: float = 0.1,
    ) -> Timing:
        """Each visit has a step size, which grows while it gains and shrinks when it overshoots.

        The first step is this `stride` of the visit's window.
        """
        choices, gained = program.choices, False
        steps = {gate: 1 + int(stride * len(choices.options(gate))) for gate in here.visits}
        while True:
            if here.feasible and not here.relaxed and (record is None or here.merit > record.merit):
                program.offer(record := here)
            if self._over(solve, program) or (program.at_top(here) and not self.patience):
                return here
            behind = max(record.merit - here.merit, 0) if record and here.feasible else 0
            if (
                record
                and behind
                and stride
                and not here.relaxed
                and self._near(solve, program, here.visits, [record.visits])
            ):
                return here  # it would end where the best one did
            signs = {gate: int(np.sign(here.slopes.get(gate, 0))) for gate in here.visits}
            moves = {
                gate: moved
                for gate, visit in here.visits.items()
                if (moved := choices.moved(gate, visit, signs[gate] * steps.setdefault(gate, 1)))
                != visit
            }
            if not moves:  # each has come to rest, but the others or the tangents may move on
                trial = self._switched(solve, program, program.best_for(here.visits, here))
                again = trial.beats(here, self.pace * behind) or (
                    gained and here.feasible and behind < self.pace * here.size
                )
                here, steps, gained = trial if trial.merit > here.merit else here, {}, False
                if again:
                    continue
                return here
            trial = program.best_for(here.visits | moves, here, here.merit)
            after = {gate: trial.slopes.get(gate, 0) * signs[gate] for gate in moves}
            # By the trapezoid rule, a move has lost if its slope has more than reversed.
            lost = {gate for gate in moves if after[gate] < -abs(here.slopes[gate])}
            if better := trial.beats(here, self.pace * behind):
                gained = True
            here = trial if trial.beats(here) else here
            for gate in moves:
                if gate in lost or not (better or lost):
                    steps[gate] //= 2
                elif better:
                    steps[gate] = math.ceil(steps[gate] * (0.5 if after[gate] < 0 else 1.5))

    def _switched(self, solve: Solve, program: FixedChoices, here: Timing) -> Timing:
        """Move the steps at which an *or* goes over to another operand, as at a box's corner.

        Each *or* takes the operand that is best on the last path, so no solve moves those itself.
        """
        for steps in (1, -1) if program.switches and here.feasible and not here.relaxed else ():
            while not self._over(solve, program):
                trial = program.best_for(here.visits, program.delayed(here, steps), here.merit)
                if not trial.beats(here):
                    break
                here = trial
        return here

    def _near(
        self, solve: Solve, program: FixedChoices, visits: Visits, others: list[Visits]
    ) -> bool:
        radius = self.radius * solve.problem.horizon
        return any(program.choices.distance(visits, each) <= radius for each in others)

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
