"""How far the smooth score can lie from the traditional one."""

import math

from stlopt.spec.unrolling.graph import Gate, Graph


def error_bound(graph: Graph, beta: float) -> tuple[float, float]:
    """The least and the most that smooth minus traditional robustness can be, on any signal.

    A smooth *and* of m operands lies up to ln(m) / beta below the minimum, and a smooth *or* as far
    above the maximum. Counting through the levels gives the number of terms in each sum.
    """
    under, over = [0.0] * len(graph.nodes), [0.0] * len(graph.nodes)
    for index, node in enumerate(graph.nodes):
        if isinstance(node, Gate) and node.children:
            grows, keeps = (under, over) if node.conjunctive else (over, under)
            peak = max(grows[child] for child in node.children)
            grows[index] = peak + math.log(sum(math.exp(grows[c] - peak) for c in node.children))
            keeps[index] = max(keeps[child] for child in node.children)
    return -under[graph.roots[0]] / beta + 0.0, over[graph.roots[0]] / beta
