"""Derivatives by forward differences, of anything that can be evaluated on a batch."""

from collections.abc import Callable

import numpy as np

from stlopt.spec.expr import Array

PROBE = 1e-6  # the step, as a share of a direction. Its error and that of rounding are then small


def slopes_along(
    function: Callable[[Array], Array], point: Array, directions: Array
) -> tuple[Array, Array]:
    """The value f(point), and the slope (f(point + h d) - f(point)) / h for each direction d.

    The first axis of `directions`, of the slopes and of what `function` takes and returns is the
    batch. A direction that is a variable's unit long gives a slope per that unit.
    """
    moves = np.concatenate([PROBE * directions, np.zeros((1, *directions.shape[1:]))])
    with np.errstate(all="ignore"):
        values = function(point + moves)
        return values[-1], (values[:-1] - values[-1]) / PROBE
