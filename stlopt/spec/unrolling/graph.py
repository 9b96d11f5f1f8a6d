"""A formula unrolled over time: predicates at steps, joined by and and or."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stlopt.spec.expr import Array
from stlopt.spec.formula import Predicate


@dataclass(frozen=True, slots=True)
class Leaf:
    predicate: Predicate
    step: int


@dataclass(frozen=True, slots=True)
class Gate:
    """The *and* or the *or* of earlier nodes. With none, it is true or false.

    Only a graph unrolled under `Algebra.LITERAL` has the last two fields set.
    """

    conjunctive: bool
    children: tuple[int, ...]
    temporal: bool = False  # over time, so a semantics' `always` or `eventually` scores it
    weights: tuple[float, ...] = ()  # one for each child, or none


@dataclass(frozen=True)
class Graph:
    """Nodes in negation normal form, each after its children, with a root for each formula."""

    nodes: Sequence[Leaf | Gate]
    labels: Sequence[str]
    roots: tuple[int, ...]

    @cached_property
    def leaves(self) -> dict[int, Leaf]:
        return {index: node for index, node in enumerate(self.nodes) if isinstance(node, Leaf)}

    @cached_property
    def gates(self) -> dict[int, Gate]:
        return {index: node for index, node in enumerate(self.nodes) if isinstance(node, Gate)}

    @cached_property
    def predicates(self) -> dict[Predicate, tuple[Array, Array]]:
        """For each predicate, the indices of its leaves and their steps."""
        found = defaultdict(list)
        for index, leaf in self.leaves.items():
            found[leaf.predicate].append((index, leaf.step))
        return {p: (np.array(pairs)[:, 0], np.array(pairs)[:, 1]) for p, pairs in found.items()}

    @property
    def size(self) -> int:
        """The number of leaves plus the number of operands."""
        return len(self.leaves) + sum(len(gate.children) for gate in self.gates.values())

    def robustness(self, signal: Mapping[str, Array]) -> Array:
        """Each node's traditional robustness on one signal."""
        return self.propagate(self.levels(signal))

    def levels(self, signal: Mapping[str, Array]) -> Array:
        """Each leaf's level, or -inf where that is undefined. Gates have 0."""
        values = np.zeros(len(self.nodes))
        with np.errstate(all="ignore"):
            for predicate, (indices, steps) in self.predicates.items():
                samples = {r.key: signal[r.name][r.from_each(steps)] for r in predicate.reads}
                values[indices] = predicate.level.function(samples)
        return np.where(np.isnan(values), -np.inf, values)

    def propagate(
        self, values: Array, both: np.ufunc = np.minimum, either: np.ufunc = np.maximum
    ) -> Array:
        """`values` at the leaves, folded at each *and* by `both` and at each *or* by `either`."""
        values = values.copy()
        for conjunctive, indices, children, starts, weights in self._layers:
            if children.size == 0:
                values[indices] = np.inf if conjunctive else -np.inf
            else:
                fold = both if conjunctive else either
                operands = values[children] if weights is None else weights * values[children]
                values[indices] = fold.reduceat(operands, starts)
        return values

    def witness(self, values: Array, roots: Iterable[int], keep_above: float = np.inf) -> list[int]:
        """The nodes that make `roots` hold, or come nearest to it, parents first.

        That is every operand of an *and*, and the best operand of an *or* together with any
        whose value exceeds `keep_above`.
        """
        scores = values.tolist()
        chosen, pending = set(), list(roots)
        while pending:
            if (index := pending.pop()) in chosen:
                continue
            chosen.add(index)
            if (gate := self.gates.get(index)) and gate.conjunctive:
                pending.extend(gate.children)
            elif gate and gate.children:
                kept = [child for child in gate.children if scores[child] > keep_above]
                pending.extend(kept or [max(gate.children, key=scores.__getitem__)])
        return sorted(chosen, reverse=True)

    @cached_property
    def _layers(self) -> list[tuple[bool, Array, Array, Array, Array | None]]:
        """Gates grouped by height and kind, so that each group is one NumPy call."""
        height = [0] * len(self.nodes)
        groups = defaultdict(list)
        for index, gate in self.gates.items():
            height[index] = max((height[child] + 1 for child in gate.children), default=0)
            groups[height[index], gate.conjunctive].append(index)
        layers = []
        for (_, conjunctive), indices in sorted(groups.items()):
            operands = [self.gates[index].children for index in indices]
            starts = np.cumsum([0, *map(len, operands[:-1])])
            flat = np.array([child for children in operands for child in children], dtype=int)
            gates, weights = [self.gates[index] for index in indices], None
            if any(gate.weights for gate in gates):
                weights = np.concatenate([g.weights or np.ones(len(g.children)) for g in gates])
            layers.append((conjunctive, np.array(indices), flat, starts, weights))
        return layers
