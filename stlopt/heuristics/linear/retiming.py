"""The search over the times of visits, with a cone program for each."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from stlopt.errors import OptionError
from stlopt.heuristics.linear.convex import SOLVER, FixedChoices, Timing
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
    draws: int = 4  # of a timing for one descent, unless one gives a plan
    restart: int = 2  # every so many descents begin afresh

    def applies(self, solve: Solve) -> bool:
        shared, problem = solve.shared(Formulation), solve.problem
        if not shared.searchable or (solve.incumbent.satisfied and not self.patience):
            return False
        if problem.system.discrete or unicycles(problem.system):
            return False
        # Among boxes alone, and at a size for dense QPs, the other searches do better.
        free = problem.variant(cost=None)
        return is_linear(free, curved=True) and (
            shared.curved or not (shared.fits_dense or self.patience)
        )

    def run(self, solve: Solve) -> str:
        with suppress(OptionError):  # rho or the cost has no bound, or a constraint is not conic
            with solve.budget.timing("build"):
                program = solve.shared(FixedChoices)
            if (best := self._search(solve, program)) and best.feasible:
                solve.starts.append(Start(program.offer(best)))
        return SOLVER

    def _search(self, solve: Solve, program: FixedChoices) -> Timing | None:
        best, stale, descents = None, 0, 0
        while not self._over(solve, program):
            starts: Iterable[Timing]
            afresh = best is None or not best.feasible or descents % self.restart == 0
            if solve.incumbent.best and solve.incumbent.satisfied and not descents:
                starts = [program.start(solve.incumbent.best.inputs, at_random=False)]
            elif afresh or not (best and best.visits):
                starts = (
                    program.start(at_rest(solve.problem), at_random=True) for _ in range(self.draws)
                )
            else:
                starts = (self._perturbed(solve, program, best) for _ in range(self.draws))
            here = None
            for start in starts:  # the first that gives a plan, or else the nearest to one
                trial = program.best_for(start.visits, start, rough=True)
                here = trial if trial.beats(here) else here
                if trial.feasible or self._over(solve, program):
                    break
            assert here
            found = self._descend(solve, program, here, best)
            stale, descents = 0 if found.beats(best) else stale + 1, descents + 1
            best = found if best is None or found.merit > best.merit else best
            if (
                stale >= self.patience
                if best.feasible
                else descents >= self.failures + self.patience
            ):
                break
        return best

    def _perturbed(self, solve: Solve, program: FixedChoices, timing: Timing) -> Timing:
        """One visit drawn anew, or most visits moved alike, as those must that hold each other."""
        rng, visits = solve.rng, dict(timing.visits)
        if rng.random() < 0.5:
            gate = int(rng.choice(list(visits)))
            visits[gate] = int(rng.choice(program.options(gate)))
        else:
            shift = int(rng.choice([-1, 1]) * rng.integers(1, 2 + solve.problem.horizon // 8))
            visits = {
                g: program.moved(g, v, shift * (rng.random() < 0.8)) for g, v in visits.items()
            }
        return Timing(visits, timing.values, timing.path)

    def _descend(
        self, solve: Solve, program: FixedChoices, here: Timing, record: Timing | None
    ) -> Timing:
        """Each visit has a step size, which grows while it gains and shrinks when it overshoots."""
        steps = {gate: 1 + len(program.options(gate)) // 10 for gate in here.visits}
        offered, gained = record, False
        while True:
            if here.feasible and (offered is None or here.merit > offered.merit):
                program.offer(offered := here)
            slopes = here.slopes or {}
            moves = {
                gate: program.moved(gate, operand, int(np.sign(slope)) * steps.setdefault(gate, 1))
                for gate, operand in here.visits.items()
                if (slope := slopes.get(gate, 0))
            }
            moves = {gate: each for gate, each in moves.items() if each != here.visits[gate]}
            if self._over(solve, program):
                return here
            if not moves:  # each has come to rest, but the others or the tangents may move on
                trial = program.best_for(here.visits, here)
                if not (trial.beats(here) or (gained and here.feasible)):
                    return max(here, trial, key=lambda each: each.merit)
                here, steps, gained = max(here, trial, key=lambda each: each.merit), {}, False
                continue
            trial = program.best_for(here.visits | moves, here, here.merit)
            after = {
                gate: (trial.slopes or {}).get(gate, 0) * np.sign(slopes[gate]) for gate in moves
            }
            # By the trapezoid rule, a move has lost if its slope has more than reversed.
            lost = [gate for gate in moves if after[gate] < -abs(slopes[gate])]
            if better := trial.beats(here):
                here, gained = trial, True
            for gate in moves:
                if gate in lost or not (better or lost):
                    steps[gate] //= 2
                elif better:
                    steps[gate] = (
                        (steps[gate] + 1) // 2 if after[gate] < 0 else (3 * steps[gate] + 1) // 2
                    )

    def _over(self, solve: Solve, program: FixedChoices) -> bool:
        spent = program.work > self.work and not solve.budget.limited
        return spent or solve.budget.over or not solve.open
