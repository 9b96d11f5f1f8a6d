"""The textbook encoding (Raman et al., CDC 2014), for teaching and as a check on the tight one.

Each node has a column for its exact robustness. A minimum or maximum takes one binary for each
operand, which marks the operand that attains it, and all rows share one big M.
"""

import numpy as np

from stlopt.mip.dynamics import Dynamics
from stlopt.mip.model import ONE, Linear, add_up
from stlopt.spec.expr import Array
from stlopt.spec.unrolling.graph import Graph


def encode(
    dynamics: Dynamics, graph: Graph, lower: Array, upper: Array, unit: float, most: float
) -> list[Linear]:
    """The robustness of each root. `lower` and `upper` bound each leaf's.

    `true` stands for a score above all of those, and above the `most` that is asked of rho.
    """
    model = dynamics.model
    leaves = [index for index in graph.leaves if lower[index] < np.inf]
    limit = unit + dynamics.big_m(
        max(abs(np.r_[max(most, 0), lower[leaves], upper[leaves]])), "each predicate"
    )
    scores: dict[int, Linear] = {}
    for index, leaf in graph.leaves.items():
        scores[index] = ONE * limit if lower[index] == np.inf else dynamics.leaf(leaf)
    for index, gate in graph.gates.items():
        label, sign = graph.labels[index], 1 if gate.conjunctive else -1
        if not gate.children:
            scores[index] = ONE * (sign * limit)
            continue
        score = scores[index] = model.variable(f"rho {label}", -limit, limit, unit)
        attained = [model.binary(f"pick {graph.labels[child]}") for child in gate.children]
        model.require(f"pick in {label}", add_up(attained) - 1, equal=True)
        for child, pick in zip(gate.children, attained, strict=True):
            beyond = (scores[child] - score) * sign
            model.require(f"{'min' if gate.conjunctive else 'max'} {label}", beyond, unit)
            model.require(f"attain {label}", (ONE - pick) * (2 * limit) - beyond, unit)
    return [scores[root] for root in graph.roots]
