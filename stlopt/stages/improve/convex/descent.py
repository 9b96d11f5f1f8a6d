"""The descent from one timing to a local optimum, along the slopes that the multipliers give."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from stlopt.stages.improve.convex.program import FixedChoices, Timing
from stlopt.stages.improve.convex.visits import Visits

PACE = 0.25  # of the way to the best merit so far. A smaller gain does not keep a descent going


@dataclass(frozen=True)
class TimingDescent:
    """It ends once `over()` is true, and if `content` also once rho is at its bound."""

    program: FixedChoices
    over: Callable[[], bool]
    content: bool

    def run(self, here: Timing, record: Timing | None, stride: float = 0.1) -> Timing:
        """Offers each plan that beats the `record`.

        Each visit has a step size, which grows while it gains and shrinks when it overshoots. The
        first is one step more than this `stride` of the visit's window.
        """
        program, choices, gained = self.program, self.program.choices, False
        steps = {gate: 1 + int(stride * len(choices.options(gate))) for gate in here.visits}
        while True:
            is_plan = here.feasible and not here.relaxed
            if is_plan and (record is None or here.merit > record.merit):
                program.offer(record := here)
            if self.over() or (self.content and program.at_top(here)):
                return here
            behind = max(record.merit - here.merit, 0) if record and here.feasible else 0
            if (
                record
                and behind
                and is_plan
                and stride
                and choices.near(here.visits, [record.visits])
            ):
                return here  # it would end where the record's descent did
            if moves := self._moves(here, steps):
                trial = program.best_for(here.visits | moves, here, here.merit)
                better = trial.beats(here, PACE * behind)
                _resize(steps, moves, here, trial, better)
                here, gained = trial if trial.beats(here) else here, gained or better
                continue
            # Each visit has come to rest, but the others or the tangents may have moved on.
            trial = self._switched(program.best_for(here.visits, here))
            promising = gained and here.feasible and behind < PACE * here.size
            again = promising or trial.beats(here, PACE * behind)
            here, steps, gained = trial if trial.merit > here.merit else here, {}, False
            if not again:
                return here

    def _moves(self, here: Timing, steps: dict[int, int]) -> Visits:
        """The visits that a step uphill changes."""
        moves = {}
        for gate, visit in here.visits.items():
            by = int(np.sign(here.slopes.get(gate, 0))) * steps.setdefault(gate, 1)
            if (moved := self.program.choices.moved(gate, visit, by)) != visit:
                moves[gate] = moved
        return moves

    def _switched(self, here: Timing) -> Timing:
        """Move the steps at which an *or* goes over to another operand, as at a box's corner.

        Each *or* takes the operand that is best on the last path, so no solve moves those itself.
        """
        program = self.program
        for steps in (1, -1) if program.switches and here.feasible and not here.relaxed else ():
            while not self.over():
                trial = program.best_for(here.visits, program.delayed(here, steps), here.merit)
                if not trial.beats(here):
                    break
                here = trial
        return here


def _resize(
    steps: dict[int, int], moves: Visits, here: Timing, trial: Timing, better: bool
) -> None:
    after = {gate: trial.slopes.get(gate, 0) * np.sign(here.slopes[gate]) for gate in moves}
    # By the trapezoid rule, a move has lost if its slope has more than reversed.
    lost = {gate for gate in moves if after[gate] < -abs(here.slopes[gate])}
    for gate in moves:
        if gate in lost or not (better or lost):
            steps[gate] //= 2
        elif better:
            steps[gate] = math.ceil(steps[gate] * (0.5 if after[gate] < 0 else 1.5))
