"""The search over the times of visits, with a cone program for each."""

import itertools
import math
from contextlib import suppress
from dataclasses import dataclass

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
    restart: int = 2  # every so many descents begin afresh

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
        incumbent, stale = solve.incumbent, 0
        known = incumbent.best if incumbent.satisfied else None
        first, best = program.timing(known.inputs if known else at_rest(solve.problem)), None
        for descents in itertools.count(1):
            here, afresh = None, not (best and best.feasible) or descents % self.restart == 1
            for _ in range(self.draws):  # the first that gives a plan, or else the nearest to one
                if self._over(solve, program):
                    break
                if best and not afresh:
                    trial = program.best_for(_perturbed(solve, program, best), best, rough=True)
                else:
                    visits = first.visits if known and not best else program.choices.drawn()
                    trial = program.best_for(visits, first, rough=True)
                if (here := trial if trial.beats(here) else here) and here.feasible:
                    break
            if here is None:
                break
            found = self._descend(solve, program, here, best)
            stale = 0 if found.beats(best) else stale + 1
            best = found if best is None or found.merit > best.merit else best
            if (
                stale >= self.patience
                if best.feasible
                else descents >= self.failures + self.patience
            ):
                break
        return best

    def _descend(
        self, solve: Solve, program: FixedChoices, here: Timing, record: Timing | None
    ) -> Timing:
        """Each visit has a step size, which grows while it gains and shrinks when it overshoots."""
        choices, gained = program.choices, False
        steps = {gate: 1 + len(choices.options(gate)) // 10 for gate in here.visits}
        while True:
            if here.feasible and (record is None or here.merit > record.merit):
                program.offer(record := here)
            if self._over(solve, program) or (program.at_top(here) and not self.patience):
                return here
            signs = {gate: int(np.sign(here.slopes.get(gate, 0))) for gate in here.visits}
            moves = {
                gate: moved
                for gate, visit in here.visits.items()
                if (moved := choices.moved(gate, visit, signs[gate] * steps.setdefault(gate, 1)))
                != visit
            }
            if not moves:  # each has come to rest, but the others or the tangents may move on
                trial = program.best_for(here.visits, here)
                again = trial.beats(here) or (gained and here.feasible)
                here, steps, gained = trial if trial.merit > here.merit else here, {}, False
                if again:
                    continue
                return here
            trial = program.best_for(here.visits | moves, here, here.merit)
            after = {gate: trial.slopes.get(gate, 0) * signs[gate] for gate in moves}
            # By the trapezoid rule, a move has lost if its slope has more than reversed.
            lost = {gate for gate in moves if after[gate] < -abs(here.slopes[gate])}
            if better := trial.beats(here):
                here, gained = trial, True
            for gate in moves:
                if gate in lost or not (better or lost):
                    steps[gate] //= 2
                elif better:
                    steps[gate] = math.ceil(steps[gate] * (0.5 if after[gate] < 0 else 1.5))

    def _over(self, solve: Solve, program: FixedChoices) -> bool:
        spent = program.work > self.work and not solve.budget.limited
        if not (solve.incumbent.satisfied or solve.shared(Formulation).curved):
            spent = program.work > self.work_among_boxes
        return spent or solve.budget.over or not solve.open


def _perturbed(solve: Solve, program: FixedChoices, timing: Timing) -> Visits:
    """One visit drawn anew, or most visits moved alike, as those must that hold each other."""
    rng, visits, choices = solve.rng, timing.visits, program.choices
    if visits and rng.random() < 0.5:
        gate = int(rng.choice(list(visits)))
        return visits | {gate: int(rng.choice(choices.options(gate)))}
    shift = int(rng.choice([-1, 1]) * rng.integers(1, 2 + solve.problem.horizon // 8))
    return {g: choices.moved(g, visit, shift * (rng.random() < 0.8)) for g, visit in visits.items()}
