"""Shrinking the graph before it is encoded. Only the traditional robustness survives this."""

from collections import Counter

from stlopt.deadline import checked
from stlopt.planning.reach import ROUNDING
from stlopt.spec.expr import Array
from stlopt.spec.intervals import Range
from stlopt.spec.unrolling.graph import Gate, Graph
from stlopt.spec.unrolling.unroll import reachable_part


def simplify(graph: Graph, root: int, lower: Array, upper: Array, rho: Range, unit: float) -> Graph:
    """A graph that asks the same as "`root` scores at least rho", for any rho in its range.

    A node that scores at least the top of that range is true, one that cannot reach the bottom
    is false, and a gate with one parent of its own kind merges into it.
    """
    true, false = Gate(True, ()), Gate(False, ())
    nodes = list(graph.nodes)
    alias = list(range(len(nodes)))
    for index, node in checked(enumerate(graph.nodes[: root + 1])):
        if lower[index] >= rho[1]:
            nodes[index] = true
        elif upper[index] < rho[0] - ROUNDING * unit:
            nodes[index] = false
        elif isinstance(node, Gate):
            neutral, decisive = (true, false) if node.conjunctive else (false, true)
            children = dict.fromkeys(alias[child] for child in node.children)
            kept = tuple(child for child in children if nodes[child] != neutral)
            if any(nodes[child] == decisive for child in kept):
                nodes[index] = decisive
            elif len(kept) == 1:
                alias[index] = kept[0]
            else:
                nodes[index] = Gate(node.conjunctive, kept)
    return _flatten(reachable_part(nodes, graph.labels, [alias[root]]))


def _flatten(graph: Graph) -> Graph:
    parents = Counter(child for gate in graph.gates.values() for child in gate.children)
    nodes = list(graph.nodes)
    merged = set()
    for index, gate in reversed(graph.gates.items()):
        if index in merged:
            continue
        children, pending = [], list(reversed(gate.children))
        while pending:
            inner = graph.gates.get(child := pending.pop())
            if inner and inner.conjunctive == gate.conjunctive and parents[child] == 1:
                merged.add(child)
                pending.extend(reversed(inner.children))
            else:
                children.append(child)
        nodes[index] = Gate(gate.conjunctive, tuple(dict.fromkeys(children)))
    return reachable_part(nodes, graph.labels, list(graph.roots))
