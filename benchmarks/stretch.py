"""Longer versions of a problem, to measure growth."""

import stlopt as stl
from stlopt.spec.formula import Interval, Temporal, rebuild


def stretched(problem: stl.Problem, factor: int) -> stl.Problem:
    """The problem with every window `factor` times as long."""

    def stretch(node: stl.Formula) -> stl.Formula:
        node = rebuild(node, stretch)
        if isinstance(node, Temporal) and node.interval:
            return node.over(Interval(*(factor * bound for bound in node.interval.steps)))
        return node

    return stl.Problem(problem.system, stretch(problem.spec), problem.start)
