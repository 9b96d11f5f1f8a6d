"""The one call of Clarabel: a second-order cone program, given as sparse matrices."""

from collections.abc import Sequence
from typing import Any

from stlopt.planning.budget import Budget
from stlopt.spec.expr import Array

SOLVED = ("Solved", "AlmostSolved")


def solve_conic(
    curvature: Any,
    slope: Array,
    matrix: Any,
    offsets: Array,
    blocks: Sequence[int],
    budget: Budget,
    **options: Any,
) -> Any:
    """Clarabel's result for the least x' curvature x / 2 + slope x, of which `curvature` is the
    upper triangle.

    The rows of `matrix @ x + offsets` come in `blocks` of the given sizes. The first is zero, the
    second is not negative, and each further one is (t, w) with t >= |w|.
    """
    import clarabel

    zero, positive, *lengths = blocks
    cones = [clarabel.ZeroConeT(zero), clarabel.NonnegativeConeT(positive)]
    cones += map(clarabel.SecondOrderConeT, lengths)
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.time_limit, settings.max_threads = False, budget.remaining, 1
    for name, value in options.items():
        setattr(settings, name, value)
    solver = clarabel.DefaultSolver(curvature, slope, -matrix, offsets, cones, settings)
    solver.set_termination_callback(lambda _: budget.over)
    with budget.polled():
        return solver.solve()
