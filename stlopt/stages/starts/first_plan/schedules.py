"""Random choices of when things happen, for feasibility restoration to meet."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from stlopt.semantics.signal import Signal
from stlopt.spec.expr import Array
from stlopt.spec.formula import Predicate
from stlopt.spec.unrolling.graph import Gate, Graph

SWITCHING = 0.8  # the share of schedules that also fix when each condition changes
NEARBY = 0.5  # the share of those whose times lie near the most promising so far
SPREAD = 0.08  # of the horizon: how near
REDRAWS = 8  # of times that are out of reach. Those that have been tried get half as many


class Schedules:
    """`steps` is each node's one step, or -1. A `granted` leaf holds on every plan."""

    def __init__(self, graph: Graph, steps: Array, granted: Array, start: Signal) -> None:
        self.graph, self.steps, self.horizon = graph, steps, start.samples - 1
        # The conditions that have rules for both their cases, and whether each holds at first.
        self.switches: dict[Predicate, bool] = {}
        for predicate, (indices, _) in graph.predicates.items():
            if predicate.opposite in graph.predicates and not granted[indices].all():
                level = predicate.level.function({n: start[n][0] for n in predicate.names})
                self.switches[predicate] = bool(level > 0 if predicate.strict else level >= 0)
        self.times: dict[Predicate, int] = {}  # each one's last step unchanged, in the last draw
        self.tried: set[tuple[int, ...]] = set()
        self.best = np.inf, self.times

    def draw(self, misses_of: Callable[[Graph], Array], rng: np.random.Generator) -> Graph:
        """The graph with its broken choices of a time or a subformula made at random."""
        self.times, graph = {}, self.graph
        if self.switches and rng.random() < SWITCHING:
            graph = self._switched(misses_of, rng)
        nodes, misses = list(graph.nodes), misses_of(graph)
        if misses[list(graph.roots)].max() == np.inf:
            return graph
        timed = {index for each in self.times for index in self.graph.predicates[each][0].tolist()}
        seen, pending = set[int](), list(graph.roots)
        while pending:
            if (index := pending.pop()) in seen or not (gate := graph.gates.get(index)):
                continue
            seen.add(index)
            children = [child for child in gate.children if misses[child] < np.inf]
            if misses[index] > 0 and self.steps[index] < 0:
                if not gate.conjunctive:
                    # A rule for the other case is met by the schedule itself.
                    children = [child for child in children if child in timed] or children
                    children = [children[rng.integers(len(children))]]
                    nodes[index] = replace(gate, children=tuple(children))
                pending += children
        return replace(graph, nodes=nodes)

    def rate(self, loss: float) -> None:
        """Note how near to a plan the last draw led."""
        if self.times and loss < self.best[0]:
            self.best = loss, self.times

    def _switched(self, misses_of: Callable[[Graph], Array], rng: np.random.Generator) -> Graph:
        """The graph in which each such condition changes just once, at a step that it can."""
        for left in reversed(range(REDRAWS)):
            times = self._times(rng)
            if (key := tuple(times.values())) in self.tried and left > REDRAWS // 2:
                continue
            self.tried.add(key)
            graph = self._fixed(times)
            if misses_of(graph)[list(graph.roots)].max() < np.inf:
                self.times = times
                return graph
        return self.graph

    def _fixed(self, times: dict[Predicate, int]) -> Graph:
        nodes = list(self.graph.nodes)
        for predicate, holds in self.switches.items():
            indices, steps = self.graph.predicates[predicate]
            for index in indices[(steps > times[predicate]) == holds]:
                nodes[index] = Gate(False, ())
        return replace(self.graph, nodes=nodes)

    def _times(self, rng: np.random.Generator) -> dict[Predicate, int]:
        near, times = self.best[1] if rng.random() < NEARBY else {}, dict[Predicate, int]()
        for predicate in self.switches:
            shift = SPREAD * self.horizon * rng.standard_normal()
            step = round(near[predicate] + shift) if near else int(self.horizon * rng.random() ** 2)
            times[predicate] = times.get(predicate.opposite, min(abs(step), self.horizon))
        return times
