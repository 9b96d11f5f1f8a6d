"""A score without derivatives: satisfying plans from traditional robustness, then sampling."""

from dataclasses import replace

import numpy as np

from stlopt.local.anytime import Anytime
from stlopt.model.method import Plan
from stlopt.nlp.backend import NonlinearBackend
from stlopt.nlp.patterns import Search
from stlopt.planning.backend import Warm
from stlopt.planning.incumbent import Incumbent
from stlopt.planning.sampling import evolve
from stlopt.spec.expr import Array

STARTS = 3
GENERATIONS = 300
WARM_GENERATIONS = 20


def by_sampling(
    incumbent: Incumbent, options: NonlinearBackend, start: Array | None, warm: Warm | None
) -> Plan:
    task, budget, rng = incumbent.task, incumbent.budget, np.random.default_rng(options.seed)
    memory = warm.memory.setdefault("nlp", {}) if warm else {}
    if start is not None:
        incumbent.offer(start)
    for index in range(1 if warm else options.starts or STARTS):
        robust = Incumbent(replace(task, score="traditional"), budget)
        search = Search(robust, options.seed + index, memory=memory)
        first = Anytime(search, replace(options, starts=1, rounds=1)).plan(None, warm)
        if robust.best:
            incumbent.offer(robust.best.inputs)
        if not (robust.best and incumbent.best and robust.satisfied):
            break
        centre = robust.best if index else incumbent.best
        generations = range(WARM_GENERATIONS if warm else GENERATIONS * (options.rounds or 1))
        for _, inputs in zip(generations, evolve(task, centre.inputs, rng), strict=False):
            if inputs is not None:
                incumbent.offer(inputs)
            if budget.over:
                break
        if budget.over:
            break
    proof = first.infeasible and not incumbent.satisfied
    return incumbent.plan(
        solver="sampling", infeasible=proof, details=first.details, notes=first.notes
    )
