"""Breaking ties for a closed loop, where a plan that arrives just in time has no second chance."""

import math

from stlopt.milp.encoding import Encoded
from stlopt.milp.model import add_up
from stlopt.spec.graph import Leaf


def hurry(encoded: Encoded, required: list[Leaf], rho: float) -> None:
    """Hold the `required` leaves at `rho`, and aim to meet each of them one step sooner too."""
    motion, model, held = encoded.motion, encoded.model, set(required)
    lateness = []
    for leaf in required:
        model.require("held", motion.slack(leaf, rho))
        sooner = Leaf(leaf.predicate, leaf.step - 1)
        if sooner.step > motion.problem.now and sooner not in held:
            lateness.append(model.variable("late", 0, math.inf))
            model.require("sooner", motion.slack(sooner, rho) + lateness[-1])
    model.objective, model.unit = add_up(lateness) * -1, 1.0
