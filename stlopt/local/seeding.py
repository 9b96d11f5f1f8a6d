"""What the MILP does for the nonlinear backends: varied starts, a last resort, and proofs."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

from stlopt.errors import OptionError
from stlopt.milp import engines
from stlopt.milp.backend import MILP
from stlopt.milp.optimizer import Optimizer
from stlopt.milp.solvers.solver import Solver
from stlopt.milp.structure import is_linear
from stlopt.milp.unicycle import unicycles
from stlopt.model.method import Plan
from stlopt.nlp.backend import NonlinearBackend
from stlopt.nlp.patterns import Search
from stlopt.planning.backend import Warm
from stlopt.planning.first.attempts import ROUND
from stlopt.planning.incumbent import Incumbent
from stlopt.planning.reach import Reach, rules_out
from stlopt.planning.task import Task
from stlopt.spec.expr import Array

GAP = 0.1  # the MILP's plan is only a start
MORE_STARTS = 20
PROOF = 0.4  # of the time left, for the MILP to find a plan or to prove that there is none


def scouts(search: Search) -> Iterator[Array | None]:
    """Satisfying plans of a linear problem; None for a failed try.

    The first is what the MILP finds at once, with the cost. The others are dives, each by other
    random choices.
    """
    priced = replace(search.task, score="traditional")
    free = replace(priced, problem=priced.problem.variant(cost=None))
    if unicycles(free.problem.system) or not is_linear(free.problem):
        return
    if not (search.objective.is_rho or free.problem.now):
        found = Incumbent(priced if is_linear(priced.problem) else free, search.budget)
        found.tighten(search.ceiling if found.task.problem.penalty is None else math.inf)
        with suppress(OptionError):  # a predicate has no finite range
            Optimizer(found, Solver("highs", search.budget), MILP(effort="any")).glance()
        if found.best and found.satisfied:
            yield search.incumbent.offer(found.best.inputs).inputs
    if not free.guards:
        yield from _dives(search, free)


def _dives(search: Search, task: Task) -> Iterator[Array | None]:
    solver = Solver("highs", search.budget)
    linear = Optimizer(Incumbent(task, search.budget), solver, MILP(gap=GAP))
    encoder = linear.encoder.variant(cautious=linear.encoder.mixed)
    room = encoder.ceiling - task.margin
    share = 1.0  # the first aims as high as the geometry allows
    while 0 < room < math.inf:
        linear.incumbent = Incumbent(task, search.budget)
        solver.seed = int(search.rng.integers(2**30))
        try:
            linear.dive(encoder, task.margin + room * share, early=solver.seed % 2 == 0)
        except OptionError:  # a predicate has no finite range
            return
        share = search.rng.uniform(0.02, 1)
        yield linear.incumbent.best.inputs if linear.incumbent.best else None


def rescue(
    search: Search,
    options: NonlinearBackend,
    refine: Callable[[Array], object],
    first: Callable[[int], object],
) -> dict[str, Any]:
    """Hand more starts to `refine` until one satisfies. Returns any proof that none can."""
    incumbent, task = search.incumbent, search.task
    if not (incumbent.satisfied or search.hopeless):
        first(ROUND)
    if incumbent.satisfied or search.budget.over:
        return {}
    free = replace(task, problem=task.problem.variant(cost=None), score="traditional")
    with search.budget.portion(PROOF):
        plan = optimum(Incumbent(free, search.budget), options.seed, GAP)
    if plan:
        if plan.inputs is not None:
            inputs = incumbent.offer(task.problem.input_array(plan.inputs)).inputs
            if not plan.infeasible:
                refine(inputs)
        if plan.infeasible and not incumbent.satisfied:
            details = {"conflict": plan.details.get("conflict", [])}
            return {"infeasible": True, "details": details, "notes": plan.notes}
    reach, upper = Reach.of(task.problem), search.ceiling
    if not incumbent.satisfied and (reach.dead_end or rules_out(task, upper)):
        reason = reach.dead_end or f"no reachable state lets the robustness exceed {upper:.4g}"
        return {"infeasible": True, "notes": [f"No plan exists: {reason}."]}
    for index in range(1, 1 if options.starts or task.problem.now else MORE_STARTS + 1):
        if incumbent.satisfied or search.budget.over:
            break
        if not ((index % 4 == 0 or search.budget.limited) and first(ROUND)):
            refine(search.sample())
    return {}


def optimum(incumbent: Incumbent, seed: int, gap: float, warm: Warm | None = None) -> Plan | None:
    """The MILP's solve of a task of traditional robustness, or None if it does not apply."""
    problem = incumbent.task.problem
    if not is_linear(problem):
        return None
    method, start = MILP(gap=gap, seed=seed), warm.inputs if warm else None
    try:
        closed_loop = bool(warm or problem.now)
        return engines.plan(incumbent, method, start, closed_loop=closed_loop, big_m="highs")
    except OptionError:  # a predicate has no finite range, or a ball is to be passed between steps
        return None
