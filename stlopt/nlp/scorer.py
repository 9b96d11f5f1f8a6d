"""A graph's score in CasADi, for any semantics that can be traced."""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, TypeAlias

import casadi as ca
import numpy as np

from stlopt.deadline import checked
from stlopt.nlp.symbolic import Symbol, Symbols, sharpened
from stlopt.nlp.tracing import Columns, Traced
from stlopt.semantics.base import Semantics
from stlopt.spec.expr import Array
from stlopt.spec.unrolling.graph import Gate, Graph, Leaf

Lift: TypeAlias = Callable[[Symbol], Symbol]

CHUNK = 6  # operands folded at once when lifting: it bounds the Hessian's blocks


def leaf_levels(graph: Graph, signal: Symbols) -> Symbol:
    """A column with each leaf's level, and zero for each gate."""
    values = ca.SX.zeros(len(graph.nodes))
    for predicate, (indices, steps) in graph.predicates.items():
        values[indices.tolist()] = signal.at(sharpened(predicate.level), steps)
    return values


def traditional(graph: Graph, levels: Symbol) -> list[Symbol]:
    """The traditional robustness of every root."""
    values = ca.vertsplit(levels)
    for index, gate in checked(graph.gates.items()):
        extreme, empty = (ca.fmin, ca.inf) if gate.conjunctive else (ca.fmax, -ca.inf)
        weights = gate.weights or [1] * len(gate.children)
        operands = [w * values[c] for w, c in zip(weights, gate.children, strict=True)]
        values[index] = reduce(extreme, operands or [ca.SX(empty)])
    return [values[root] for root in graph.roots]


@dataclass(frozen=True)
class Scorer:
    """The score of a graph's first root, from its leaves' `levels`.

    `smoothing` rounds off minima and maxima. `lift` may put new variables in place of values that
    gather several steps or many operands. That keeps the derivatives sparse.
    """

    graph: Graph
    levels: Symbol
    smoothing: Symbol = None
    lift: Lift | None = None

    def score(self, semantics: Semantics, mask: Symbol = None) -> Symbol:
        """Each node's score is multiplied by its entry in `mask`. A constant formula scores 0."""
        graph, root = self.graph, self.graph.roots[0]
        exact = ca.SX.zeros(len(graph.nodes))
        for predicate, (leaves, _) in checked(graph.predicates.items()):
            if own := leaves[leaves <= root].tolist():  # a hard constraint has no score
                level: Any = Traced(self.levels[own].T)
                exact[own] = _traced(semantics.predicate(predicate, level), len(own)).exact.T
        exact = exact if mask is None else exact * mask
        soft, rounded, infinite = ca.SX(exact), False, set[int]()
        for wide, indices in checked(_layers(graph)):
            gates = [graph.gates[index] for index in indices]
            size, children = len(gates[0].children), [c for gate in gates for c in gate.children]
            lift = self.lift if wide or size > CHUNK**2 else None
            if size:
                operands = Traced(
                    exact[children].reshape((size, -1)),
                    soft[children].reshape((size, -1)) if rounded else None,
                    finite=infinite.isdisjoint(children),
                )
                group = Columns(size, self.smoothing, partial(_gather, lift=lift))
                scores = _traced(_combined(semantics, gates, operands, group), len(gates))
                if lift and indices != [root]:
                    scores = Traced(lift(scores.soft.T).T)
            else:
                scores = _traced(semantics.top * (1 if gates[0].conjunctive else -1), len(gates))
            factor = 1 if mask is None else mask[indices]
            exact[indices], soft[indices] = scores.exact.T * factor, scores.soft.T * factor
            rounded |= scores.soft is not scores.exact
            if not scores.finite:
                infinite.update(i for i in indices if math.isinf(float(exact[i])))
        return ca.SX(0) if root in infinite else soft[root]


def _combined(semantics: Semantics, gates: list[Gate], operands: Any, group: Columns) -> Any:
    both = gates[0].conjunctive
    if gates[0].weights:
        weigh = semantics.weighted_conjunction if both else semantics.weighted_disjunction
        return weigh(operands, np.array([gate.weights for gate in gates]).T, group)
    if gates[0].temporal:
        return (semantics.always if both else semantics.eventually)(operands, group)
    return (semantics.conjunction if both else semantics.disjunction)(operands, group)


def _traced(value: Any, count: int) -> Traced:
    if not isinstance(value, Traced):
        value = Traced(ca.SX(np.broadcast_to(value, (1, count))), finite=np.isfinite(value).all())
    if value.shape != (1, count):
        raise TypeError("it does not give one score for each set of operands")
    return value


def _gather(rows: Symbol, fold: Lift, lift: Lift | None) -> Symbol:
    while lift and rows.size1() > CHUNK:
        rows = ca.vertcat(*(lift(fold(chunk).T).T for chunk in ca.vertsplit(rows, CHUNK)))
    return fold(rows)


def _layers(graph: Graph) -> list[tuple[bool, list[int]]]:
    """The first root's gates in batches of one height and kind, and whether each spans steps."""
    heights: Array = np.zeros(len(graph.nodes), dtype=int)
    steps: list[int | None] = []
    groups = defaultdict(list)
    for index, node in enumerate(graph.nodes[: graph.roots[0] + 1]):
        if isinstance(node, Leaf):
            steps.append(node.step)
            continue
        own = {steps[child] for child in node.children}
        steps.append(own.pop() if len(own) == 1 else None)
        heights[index] = 1 + heights[list(node.children)].max(initial=0)
        kind = node.conjunctive, len(node.children), node.temporal, bool(node.weights)
        groups[heights[index], kind, steps[-1] is None].append(index)
    return [(wide, indices) for (*_, wide), indices in sorted(groups.items())]
