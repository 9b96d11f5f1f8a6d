"""From a point of the linear model to a plan of the real system."""

import numpy as np

from stlopt.milp.encoding import Encoded, Encoder
from stlopt.milp.tracking import track
from stlopt.planning.incumbent import Incumbent
from stlopt.semantics.signal import Signal
from stlopt.spec.expr import Array

RESTARTS = 6
PATIENCE = 12


def realize(
    incumbent: Incumbent, encoder: Encoder, encoded: Encoded, point: Array, seed: int, gap: float
) -> bool:
    """Offer the point's inputs. True if a unicycle could not follow them, and they were repaired.

    Tracking keeps the linear plan's choices. If that fails, an NLP starts there and tries others.
    """
    task, motion = incumbent.task, encoded.motion
    hurried = task.problem.now > 0  # a closed loop has no time for restarts
    replay = incumbent.offer(motion.inputs(point))
    promised, rho = encoded.promise(point), encoded.rho.at(point)

    def kept() -> bool:
        best = incumbent.best or replay
        if rho < task.least:  # a least-violating plan
            return best.rank[0] > 0 and task.near(best.traditional, rho, gap)
        return incumbent.satisfied and task.near(incumbent.objective, promised, gap / 2)

    if motion.exact or kept():
        return False
    path = motion.path(point)
    columns = {
        name: np.where(np.isnan(planned := path[name][: len(real)]), real, planned)
        for name, real in replay.signal.items()
        if name in path
    }
    linear = task.with_successors(Signal(columns, replay.signal.samples, replay.signal.late))
    if (inputs := track(encoder, replay.inputs, linear, rho)) is not None:
        incumbent.offer(inputs)
        if kept() or (hurried and incumbent.satisfied and task.problem.penalty is None):
            return True
    from stlopt.nlp.patterns import Search

    search = Search(incumbent, seed)
    search.ceiling = encoded.model.span(encoded.rho)[1]
    plan = search.descend(replay.inputs, search.graph.robustness(linear))
    for attempt in range(RESTARTS):
        if kept() or incumbent.budget.over or (hurried and incumbent.satisfied):
            break
        if attempt or plan is None:
            plan = search.descend(search.sample())
        if plan and not kept():
            search.improve(plan, PATIENCE, gap)
    return True


def wander(incumbent: Incumbent, seed: int, gap: float) -> None:
    """Improve the best plan by local search, where a search among balls has left a gap."""
    from stlopt.nlp.patterns import Search

    search = Search(incumbent, seed)
    if incumbent.best and (plan := search.descend(incumbent.best.inputs)):
        search.improve(plan, RESTARTS * PATIENCE, gap)
