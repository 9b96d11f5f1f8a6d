"""From a point of the linear model to a plan of the real system."""

import numpy as np

from stlopt.milp.encoding import Encoded
from stlopt.planning.incumbent import Incumbent
from stlopt.semantics.signal import Signal
from stlopt.spec.expr import Array

RESTARTS = 6
PATIENCE = 12


def realize(incumbent: Incumbent, encoded: Encoded, point: Array, seed: int, gap: float) -> bool:
    """Offer the point's inputs. True if a unicycle could not follow them, and an NLP repaired them.

    The NLP starts from the linear plan's choices, and then tries others.
    """
    task, motion = incumbent.task, encoded.motion
    replay = incumbent.offer(motion.inputs(point))
    promised, rho = encoded.promise(point), encoded.rho.at(point)

    def kept() -> bool:
        best = incumbent.best or replay
        if rho < task.least:  # a least-violating plan
            return best.rank[0] > 0 and task.near(best.traditional, rho, gap)
        return incumbent.satisfied and task.near(incumbent.objective, promised, gap / 2)

    if motion.exact or kept():
        return False
    from stlopt.nlp.patterns import Search

    search = Search(incumbent, seed)
    search.ceiling = encoded.model.span(encoded.rho)[1]
    path = motion.path(point)
    columns = {
        name: np.where(np.isnan(planned := path[name][: len(real)]), real, planned)
        for name, real in replay.signal.items()
        if name in path
    }
    linear = task.with_successors(Signal(columns, replay.signal.samples, replay.signal.late))
    plan = search.descend(replay.inputs, search.graph.robustness(linear))
    for attempt in range(RESTARTS):
        if kept() or incumbent.budget.over:
            break
        if attempt or plan is None:
            plan = search.descend(search.sample())
        if plan and not kept():
            search.improve(plan, PATIENCE, gap)
    return True
