"""The anytime search: sampled starts and local search for plans, and the MILP for the bound."""

import itertools

from stlopt.agm.bound import Certifier
from stlopt.milp.seeding import rescue
from stlopt.model.incumbent import Incumbent
from stlopt.model.method import Plan, Warm
from stlopt.nlp.backend import NonlinearBackend
from stlopt.nlp.search import CLEARANCE, Search
from stlopt.progress import progress
from stlopt.spec.expr import Array

STARTS = 3
PATIENCE = 15
MOST_ROUNDS = 8  # the last is 128 times the first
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

    def refine(inputs: Array) -> None:
        plan = incumbent.offer(inputs)
        search.improve(search.descend(inputs) or plan, PATIENCE, gap)

    def explore(effort: int) -> None:
        for _ in progress(range((options.starts or STARTS) * effort), "AGM starts"):
            if incumbent.best is None or not (budget.over or incumbent.closed(gap)):
                refine(search.sample())

    def intensify(effort: int) -> None:
        if incumbent.best and incumbent.satisfied:
            search.seen.clear()
            search.improve(incumbent.best, 2 * PATIENCE * effort, gap)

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
    for index in itertools.islice(
        itertools.count(), rounds or (MOST_ROUNDS if budget.limited else 1)
    ):
        if index:
            explore(2 ** (index - 1))
        intensify(2**index)
        if certifier and incumbent.satisfied:
            certifier.tighten(4**index)
        reached.append(incumbent.objective)
        stale = (
            index >= STALE_ROUNDS and reached[-1] <= reached[-1 - STALE_ROUNDS] and not certifier
        )
        if budget.over or incumbent.closed(gap) or (stale and incumbent.satisfied and not rounds):
            break
    details = {"clearance": CLEARANCE} if incumbent.bound < float("inf") else {}
    return incumbent.plan(solver=search.solver, size=search.size, details=details)
