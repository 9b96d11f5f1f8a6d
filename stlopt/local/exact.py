"""Traditional robustness on any problem: the MILP where it applies, and a search over witnesses."""

from stlopt.local.anytime import Anytime
from stlopt.local.seeding import optimum
from stlopt.model.method import Plan
from stlopt.nlp.backend import NonlinearBackend
from stlopt.nlp.patterns import Search
from stlopt.planning.backend import Warm
from stlopt.planning.first.attempts import ROUND
from stlopt.planning.incumbent import Incumbent
from stlopt.spec.expr import Array

FIRST_PLAN = 0.3  # of a time limit, for a large problem's first plan
FIRST_TRY = 0.1  # of a time limit, in which the MILP proves most problems that it ever will
SEARCH = 0.7  # of the rest, for the witnesses. Then the MILP starts again from their best


def exactly(
    incumbent: Incumbent,
    options: NonlinearBackend,
    start: Array | None,
    warm: Warm | None,
    gap: float,
) -> Plan:
    budget = incumbent.budget
    if start is not None:
        incumbent.offer(start)
    search = Search(incumbent, options.seed, memory=warm and warm.memory.setdefault("nlp", {}))
    if not (warm or search.small or search.hopeless):
        if incumbent.task.problem.penalty is None:
            incumbent.tighten(search.ceiling)
        with budget.portion(FIRST_PLAN):
            _ = incumbent.satisfied or search.attempts.find(ROUND)
    with budget.portion(1 if warm else FIRST_TRY):
        proof = optimum(incumbent, options.seed, gap, warm)
    if proof and (proof.infeasible or incumbent.closed(gap) or budget.over):
        return incumbent.plan(**_findings(proof))
    if incumbent.task.problem.penalty is None and not warm:
        incumbent.tighten(search.ceiling)
    again = proof is not None and proof.stopped is not None
    with budget.portion(SEARCH if again else 1):
        best = incumbent.best if incumbent.satisfied else None
        plan = Anytime(search, options, gap).plan(best.inputs if best else start, warm)
    if again and not (plan.infeasible or incumbent.closed(gap) or budget.over):
        plan = optimum(incumbent, options.seed, gap) or plan
    return incumbent.plan(**_findings(plan))


def _findings(plan: Plan) -> dict[str, object]:
    return {key: getattr(plan, key) for key in ("solver", "infeasible", "size", "details", "notes")}
