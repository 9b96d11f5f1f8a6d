"""A step of the dynamics whose `abs`, `min` and `max` can be rounded off.

A fuel gauge or a saturating motor has its optimum on such a kink, where IPOPT circles for ever.
"""

from collections.abc import Sequence

import casadi as ca
import numpy as np

from stlopt.model.problem import Problem
from stlopt.nlp.stepping import EXACT, advanced
from stlopt.nlp.symbolic import Symbol
from stlopt.spec.expr import Operations


def step_function(problem: Problem, states: Sequence[str], names: Sequence[str]) -> ca.Function:
    """The next `states`, from the values of `names` and the share of each kink to round off."""
    units, point, kink_width = (
        problem.units,
        ca.SX.sym("point", len(names)),
        ca.SX.sym("kink_width"),
    )
    moving = [row for row, name in enumerate(names) if name in (*states, *problem.system.inputs)]
    origin = np.array([[units.origin[name]] for name in names])
    probes = origin + np.c_[0 * origin, np.diag([units.sizes[n] for n in names])[:, moving]]

    def added(gap: Symbol) -> Symbol:
        """What a hyperbola adds to abs(gap)."""
        values = ca.Function("gap", [point, kink_width], [ca.SX(gap)])(probes, 0).full()
        if not (size := np.nan_to_num(abs(values - values[:, :1]), posinf=0).max()):
            return 0
        width = kink_width * size + (
            kink_width == 0
        )  # the branch not taken must have finite slopes too
        return ca.if_else(kink_width > 0, ca.sqrt(gap**2 + width**2) - ca.fabs(gap), 0)

    operations: Operations = {
        **EXACT,
        "abs": lambda x: ca.fabs(x) + added(x),
        "max": lambda a, b: ca.fmax(a, b) + added(a - b) / 2,
        "min": lambda a, b: ca.fmin(a, b) - added(a - b) / 2,
    }
    after = advanced(problem.system, states, names, point, operations)
    return ca.Function("step", [point, kink_width], [after])
