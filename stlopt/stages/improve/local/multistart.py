"""Multistart local search, in rounds: which starts it takes, and when it ends.

A first round wants 4 starts, or 3 for a score that jumps where a sign changes, as AGM's does.
Stages add starts to `solve.starts` in this order, and `nlp` then solves from each.

1. The best plan so far, if it satisfies or if the user gave a warm start.
2. The search for a first plan: on a large problem, or after a round has failed.
3. If the system is linear, the MILP's plan and random dives. For AGM, the dives fill the queue to
   2.5 times the number wanted, which is 8.
4. Sampled starts, one at a time, until the round has enough. Unless a single start is wanted, there
   is at least one. Once sampling has failed on a large problem, the search for a first plan takes
   its place.

Then `local-search` tries the neighbours of the best optima. If the first round has no plan even
so, the whole MILP gets its turn, and its plan is the first start of the next round.
"""

from collections.abc import Callable, Iterator
from functools import partial, update_wrapper

from stlopt.model.plans.replay import Replay
from stlopt.planning.flow import Repeat, Stages, When
from stlopt.planning.solve import Solve, StartingPoint
from stlopt.planning.stage import Stage
from stlopt.stages.exact.conflict import Conflict
from stlopt.stages.exact.intervals import IntervalBound
from stlopt.stages.improve.local.stages import LocalSearch, NlpSolves, Resume
from stlopt.stages.starts.first_plan.stages import FIRST_PLAN, SEARCHES, until_a_plan
from stlopt.stages.starts.from_milp import MilpFallback, MilpStart, RandomDives, model_is_exact
from stlopt.stages.starts.rounds import CLOSED, Multistart
from stlopt.stages.starts.sampled import CrossEntropy, RandomStarts

MOST_ROUNDS = 14  # the last may take more nodes than any time limit allows
MOST_STALE = 3  # rounds in a row without a gain, where there is no bound to close
# Rounds without a plan: if the user gave `starts`, else without a time limit, and else with one.
FAILURES_IF_ASKED, FAILURES, FAILURES_IF_LIMITED = 2, 6, 20
FIRST_PLAN_ROUNDS = 4


def rounds(solve: Solve, *, proving: Callable[[Solve], bool] = lambda _: False) -> Iterator[None]:
    """In rounds until a plan satisfies, and under a time limit with more and more starts.

    Rounds without a gain end it, unless its stages are `proving` an ever tighter bound.
    """
    multistart, incumbent, budget = solve.shared(Multistart), solve.incumbent, solve.budget
    if multistart.begun:
        return
    multistart.begun = True
    if incumbent.best and solve.start is not None:
        solve.starts[:] = [StartingPoint(incumbent.best.inputs, sharpness=(1.0,))]
    elif incumbent.best and incumbent.satisfied:
        solve.starts[:] = [StartingPoint(incumbent.best.inputs)]

    options = multistart.options
    most_rounds = options.rounds or (MOST_ROUNDS if budget.limited else 1)
    most_failures = FAILURES_IF_LIMITED if budget.limited else FAILURES
    if options.starts:
        most_failures = FAILURES_IF_ASKED
    best_by_round: list[Replay] = []
    while not budget.over:
        yield
        if not solve.open:
            return
        if solve.starts or not incumbent.satisfied:  # a fallback's plan needs its NLP solve
            multistart.failures += 1
            if multistart.failures >= most_failures:
                solve.exhausted = not (budget.limited or incumbent.satisfied)
                return
            continue
        assert incumbent.best
        best_by_round.append(incumbent.best)
        multistart.rounds += 1
        if multistart.rounds >= most_rounds:
            return
        if len(best_by_round) > MOST_STALE and not (options.rounds or proving(solve)):
            earlier = best_by_round[-1 - MOST_STALE]
            if earlier.within(CLOSED, of=incumbent.objective):
                return


def each_start(solve: Solve) -> Iterator[None]:
    """Until the round has enough starts, and one of them is sampled."""
    multistart = solve.shared(Multistart)
    multistart.solved = 0
    while True:
        before = multistart.solved
        # Starts that are waiting go first. Nothing is sampled in their turn, so another follows.
        may_be_last = not solve.starts or multistart.wanted == 1
        yield
        if multistart.solved == before:  # no stage has a start to give
            return
        if may_be_last and multistart.solved >= multistart.wanted:
            return


def until_a_first_start(solve: Solve) -> Iterator[None]:
    """Up to four times, until one gives a plan."""
    # Where the MILP can follow, or after a failure, the other stages get their turn sooner.
    brief = solve.shared(Multistart).failures or model_is_exact(solve)
    return until_a_plan(solve, 1 if brief else FIRST_PLAN_ROUNDS)


def needs_a_first_plan(solve: Solve) -> bool:
    """Whether there is no plan yet, and the problem is large or a round has failed."""
    if solve.incumbent.satisfied:
        return False
    return not solve.task.small or solve.shared(Multistart).failures > 0


def _sampling_failed(solve: Solve) -> bool:
    """Whether a sampled start has failed, and another kind has not."""
    return solve.shared(Multistart).sampling_failed and solve.incumbent.satisfied


def _unsatisfied(solve: Solve) -> bool:
    """Whether that does not satisfy."""
    return not solve.incumbent.satisfied


def multistart(
    local_search: LocalSearch, *bounds: Stage, proving: Callable[[Solve], bool] = lambda _: False
) -> Repeat:
    """The whole search. Each round ends with the stages for `bounds`."""
    one_start = (CrossEntropy(), When(_sampling_failed, (FIRST_PLAN,)), RandomStarts(), NlpSolves())
    one_round: Stages = (
        When(needs_a_first_plan, (Repeat(until_a_first_start, SEARCHES),)),
        MilpStart(),
        RandomDives(),
        Repeat(each_start, one_start),
        local_search,
        MilpFallback(),
        *bounds,
    )
    turns = update_wrapper(partial(rounds, proving=proving), rounds)
    return Repeat(turns, one_round, name="multistart")


# Where the sign of each node is a choice of its own, there are many more local optima.
AMONG_SIGNS = LocalSearch(patience=15, patience_at_best=30)

_FROM_SCRATCH = (
    IntervalBound(),
    RandomDives(),
    Repeat(each_start, (CrossEntropy(), RandomStarts(), NlpSolves())),
    LocalSearch(),
    MilpFallback(),
    NlpSolves(),
    Conflict(),
)
CLOSED_LOOP = (Resume(), When(_unsatisfied, _FROM_SCRATCH))
