"""Multistart with continuation in beta, then a local search among the ways to satisfy."""

from stlopt.model.method import Plan
from stlopt.nlp.backend import NonlinearBackend
from stlopt.nlp.patterns import Search
from stlopt.planning.backend import Warm
from stlopt.planning.incumbent import Incumbent
from stlopt.smooth.seeding import rescue
from stlopt.spec.expr import Array

STARTS = 4
PATIENCE = 12
# As fractions of beta. A soft score sees far, but can lose a narrow gap, so the starts alternate.
SCHEDULES = ((0.2, 0.5, 1.0), (1.0,))


def multistart(
    incumbent: Incumbent, options: NonlinearBackend, start: Array | None, warm: Warm | None
) -> Plan:
    task = incumbent.task
    search = Search(incumbent, options.seed, options.solver, warm and warm.memory)

    def refine(inputs: Array, schedule: tuple[float, ...] = (1.0,)) -> None:
        plan = incumbent.offer(inputs)
        for fraction in schedule:
            plan = search.climb(plan.inputs, fraction * task.beta)
        search.improve(search.descend(plan.inputs) or plan, PATIENCE)

    if warm:
        search.resume(warm)
    elif start is not None:
        refine(start)
    if not (warm and incumbent.satisfied):
        for index in range(options.starts or STARTS):
            refine(search.sample(), SCHEDULES[index % 2])
            if incumbent.budget.over:
                break
    findings = rescue(search, options, refine)
    return incumbent.plan(solver=search.solver, size=search.size, **findings)
