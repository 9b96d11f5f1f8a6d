"""The anytime search: sampled starts and local search for plans, and the MILP for the bound."""

import itertools

from stlopt.agm.bound import Certifier
from stlopt.model.method import Plan
from stlopt.nlp.backend import NonlinearBackend
from stlopt.nlp.patterns import Search
from stlopt.planning.backend import Warm
from stlopt.planning.incumbent import Incumbent
from stlopt.smooth.seeding import dives, rescue
from stlopt.spec.expr import Array

STARTS = 3
DIVES = 4  # compared for one start
PATIENCE = 15
SLACK = 0.03  # after the first round, the walk may cross plans this much worse
MOST_ROUNDS = 14  # the last may take more nodes than any time limit allows
STALE_ROUNDS = 3  # without a bound to close, the search ends after so many rounds without a gain


def anytime(
    incumbent: Incumbent,
    options: NonlinearBackend,
    start: Array | None,
    warm: Warm | None,
    gap: float,
    rounds: int | None,
) -> Plan:
    budget = incumbent.budget
    search = Search(incumbent, options.seed, options.solver, warm and warm.memory)

    scouts = itertools.takewhile(lambda _: not budget.over, dives(search))

    def refine(inputs: Array) -> None:
        plan = incumbent.offer(inputs)
        search.improve(search.descend(inputs) or plan, PATIENCE, gap)

    def explore(effort: int) -> None:
        """Sampling suits any problem. Dives find more ways to satisfy a linear one."""
        for index in range((options.starts or STARTS) * effort):
            if incumbent.best and (budget.over or incumbent.closed(gap)):
                break
            tries = itertools.islice(scouts, DIVES * effort if index % STARTS else 0)
            plans = [search.descend(inputs) for inputs in tries if inputs is not None]
            if best := max(filter(None, plans), key=lambda plan: plan.rank, default=None):
                search.improve(best, PATIENCE, gap)
            else:
                refine(search.sample())

    def intensify(effort: int) -> None:
        if incumbent.best and incumbent.satisfied:
            search.seen.clear()
            search.improve(incumbent.best, 2 * PATIENCE * effort, gap, SLACK * (effort > 1))

    if warm:
        search.resume(warm)
    elif start is not None:
        refine(start)
    if not (warm and incumbent.satisfied):
        explore(1)
    findings = rescue(search, options, refine)
    if warm or findings:
        return incumbent.plan(solver=search.solver, size=search.size, **findings)

    certifier = Certifier.of(search, options.seed, gap)
    reached = []
    for index in range(rounds or (MOST_ROUNDS if budget.limited else 1)):
        if index:
            explore(index)
        elif certifier and budget.limited and incumbent.satisfied:
            certifier.tighten(0)  # a first bound, in case time runs out
        intensify(index + 1)
        if certifier and incumbent.satisfied:
            certifier.tighten(4 ** min(index, MOST_ROUNDS))
        reached.append(incumbent.objective)
        stale = (
            index >= STALE_ROUNDS and reached[-1] <= reached[-1 - STALE_ROUNDS] and not certifier
        )
        if budget.over or incumbent.closed(gap) or (stale and incumbent.satisfied and not rounds):
            break
    return incumbent.plan(
        solver=search.solver, size=search.size, **(certifier.findings if certifier else {})
    )
