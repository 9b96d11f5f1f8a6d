"""The search for a plan that satisfies, whatever its score: three stages, with growing effort."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from stlopt.model.plans.replay import Replay
from stlopt.planning.flow import Repeat
from stlopt.planning.sampling import at_rest
from stlopt.planning.solve import Solve, StartingPoint
from stlopt.planning.stage import Stage
from stlopt.spec.expr import Array
from stlopt.stages.starts.first_plan.beam import in_turn
from stlopt.stages.starts.first_plan.restoration import LevenbergMarquardt
from stlopt.stages.starts.first_plan.team import Team

RESTORER = "levenberg-marquardt"
MOST_DOUBLINGS = 6  # of the effort, after failures
MOST_FAILURES = 5  # in all, without a time limit


class Attempts:
    """What the three stages share, from one round to the next."""

    def __init__(self, solve: Solve) -> None:
        self.task, self.incumbent, self.idle = solve.task, solve.incumbent, at_rest(solve.problem)
        self.rng, self.team = solve.rng.spawn(1)[0], Team(solve.task)
        self.rounds = self.failures = 0
        self.found: Replay | None = None  # the best satisfying plan of this round
        self.rough: Array | None = None  # the beam's plan, not yet restored

    @cached_property
    def restorer(self) -> LevenbergMarquardt | None:
        return LevenbergMarquardt(self.task) if LevenbergMarquardt.fits(self.task) else None

    def offer(self, inputs: Array, solver: str) -> None:
        plan = self.incumbent.offer(inputs, solver)
        if plan.satisfied and not (self.found and self.found.rank > plan.rank):
            self.found = plan


@dataclass(frozen=True, kw_only=True)
class Restoration(Stage):
    """Restore feasibility by Levenberg-Marquardt steps, from rest or from the beam's plan."""

    name = "restoration"
    from_rest: bool = False

    def applies(self, solve: Solve) -> bool:
        shared = solve.shared(Attempts)
        if self.from_rest:  # agents at rest in each other's way have no gradient to part them
            wanted = not shared.rounds and len(shared.team.agents) == 1
        else:
            wanted = shared.rough is not None and solve.open
        return wanted and shared.restorer is not None

    def run(self, solve: Solve) -> str:
        shared = solve.shared(Attempts)
        inputs, shared.rough = shared.idle if shared.rough is None else shared.rough, None
        assert shared.restorer
        shared.offer(shared.restorer.restore(inputs, solve.budget), RESTORER)
        return RESTORER


@dataclass(frozen=True, kw_only=True)
class BeamSearch(Stage):
    """Step a beam of states forward under random inputs, each with its residual formula."""

    name = "beam"
    width: int = 600  # it doubles after each round without a plan
    most_states: int = 3 * 10**6  # width times horizon, which bounds its memory
    noise: float = 0.2  # in the choice of who does what. It grows as the root of the rounds

    def applies(self, solve: Solve) -> bool:
        return solve.shared(Attempts).found is None

    def run(self, solve: Solve) -> str:
        shared = solve.shared(Attempts)
        widest = max(self.width, self.most_states // solve.problem.horizon)
        shared.rough = in_turn(
            shared.team,
            shared.idle,
            min(self.width * 2**shared.failures, widest),
            shared.rng,
            solve.budget,
            self.noise * shared.rounds**0.5,
            loose=shared.rounds % 2 == 1 and shared.restorer is not None,
        )
        shared.offer(shared.rough, "beam")
        return "beam"


@dataclass(frozen=True, kw_only=True)
class RandomSchedules(Stage):
    """Draw the time of each visit and each switch at random, and restore feasibility for those."""

    name = "schedules"
    draws: int = 3  # they double after each round without a plan
    switched: int = 3  # times as many where rules switch, since each draw tries one step for that

    def applies(self, solve: Solve) -> bool:
        shared = solve.shared(Attempts)
        return shared.found is None and shared.restorer is not None

    def run(self, solve: Solve) -> str:
        shared = solve.shared(Attempts)
        restorer = shared.restorer
        assert restorer
        draws = self.draws * (self.switched if restorer.schedules.switches else 1)
        for _ in range(draws * 2**shared.failures // len(shared.team.agents)):
            if shared.found or solve.budget.over:
                break
            shared.offer(restorer.restore(shared.idle, solve.budget, shared.rng), RESTORER)
        return RESTORER


def until_a_plan(solve: Solve, rounds: int = 1) -> Iterator[None]:
    """Once, with twice the effort if the last try failed.

    Given more `rounds`, it goes on until one finds a plan. That plan joins the solve's starts.
    """
    if solve.problem.now:  # these searches know no past
        return
    for _ in range(rounds):
        if not solve.open or solve.budget.over:
            return
        shared = solve.shared(Attempts)
        if shared.failures >= MOST_FAILURES and not solve.budget.limited:
            return
        shared.found = shared.rough = None
        yield
        shared.rounds += 1
        if shared.found:
            solve.starts.append(StartingPoint(shared.found.inputs))
            return
        shared.failures = min(shared.failures + 1, MOST_DOUBLINGS)


SEARCHES = (Restoration(from_rest=True), BeamSearch(), Restoration(), RandomSchedules())
FIRST_PLAN = Repeat(until_a_plan, SEARCHES, name="first plan")
