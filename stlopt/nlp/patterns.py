"""Local search over sign patterns, each polished by the fixed-pattern program."""

import itertools
import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from stlopt.model.replay import TOLERANCE, Replay
from stlopt.nlp import moves, sampling
from stlopt.nlp.program import Pattern, Program, choose_solver
from stlopt.planning.backend import Warm
from stlopt.planning.incumbent import Incumbent
from stlopt.spec.expr import Array
from stlopt.spec.graph import Graph
from stlopt.spec.unroll import Algebra

ALGEBRAS = {"traditional": Algebra.LATTICE, "smooth": Algebra.ASSOCIATIVE, "agm": Algebra.LITERAL}
GENERATIONS = 25
MOST_PATTERNS = 12  # in one descent
WORK = 25_000  # solver iterations times constraints that one neighbour may take on average
PROGRESS = 1e-5  # a smaller relative gain does not count as one


class Search:
    """Offers each plan that it finds to the `incumbent`.

    `memory` keeps the graph and the compiled program from one replanning step to the next.
    """

    def __init__(
        self, incumbent: Incumbent, seed: int, solver: str = "auto", memory: Any = None
    ) -> None:
        self.incumbent, self.task, self.budget = incumbent, incumbent.task, incumbent.budget
        self.rng = np.random.default_rng(seed)
        self.solver = choose_solver(solver, self.task)
        self.memory: dict[str, Any] = {} if memory is None else memory
        if self.memory.setdefault("guards", self.task.guards) != self.task.guards:
            self.memory.clear()
        self.ceiling = math.inf  # on the traditional score
        self.seen: set[bytes] = set()

    @property
    def graph(self) -> Graph:
        if "graph" not in self.memory:
            with self.budget.timing("build"):
                self.memory["graph"] = self.task.graph(ALGEBRAS[self.task.score])
        return self.memory["graph"]

    @property
    def program(self) -> Program:
        graph = self.graph
        if "program" not in self.memory:
            with self.budget.timing("build"):
                self.memory["program"] = Program(self.task, graph, self.solver)
        return self.memory["program"]

    @property
    def size(self) -> dict[str, int]:
        return self.program.size if "program" in self.memory else {}

    def sample(self, generations: int = GENERATIONS) -> Array:
        """A start from the cross-entropy method. The first plan to satisfy is offered at once."""
        self.seen.clear()
        for inputs, holds in itertools.islice(
            sampling.generations(self.task, self.rng), generations
        ):
            if holds and not self.incumbent.satisfied:
                self.incumbent.offer(inputs)
            if self.budget.over:
                break
        return self.incumbent.offer(inputs).inputs

    def climb(self, inputs: Array, beta: float) -> Replay:
        """Maximize the smooth score at `beta`, with no predicate held."""
        if not self.budget.over:
            nodes = len(self.graph.nodes)
            free = Pattern(np.zeros(nodes, dtype=bool), np.full(nodes, -np.inf))
            inputs, _ = self.program.solve(replace(self.task, beta=beta), inputs, free, self.budget)
        return self.incumbent.offer(inputs)

    def descend(self, inputs: Array, values: Array | None = None) -> Replay | None:
        """Polish the pattern of `values`, then the result's own pattern, until one repeats."""
        best = None
        if values is None:
            values = self.graph.robustness(self.task.simulate(inputs))
        for _ in range(MOST_PATTERNS):
            pattern = self.pattern(values)
            key = pattern.positive.tobytes() + np.isfinite(pattern.floors).tobytes()
            if key in self.seen or self.budget.over:
                break
            self.seen.add(key)
            room = (
                max(self.ceiling - self.task.margin, 0) if self.task.score == "traditional" else 0
            )
            inputs, met = self.program.solve(self.task, inputs, pattern, self.budget, room)
            # A near miss may hold a predicate by rounding alone, which no score should rest on.
            keep = met or not self.incumbent.satisfied
            replay = self.incumbent.offer(inputs) if keep else self.task.replay(inputs)
            if keep and not _better(replay, best):
                break
            best = replay if keep else best
            values = self.graph.robustness(replay.signal)
        return best

    def improve(self, plan: Replay, patience: int, gap: float = 0.0, slack: float = 0.0) -> Replay:
        """Try neighbours until so many in a row fail, or a matching amount of work is spent.

        The walk may pass through plans that score up to the fraction `slack` below the best.
        """
        if self.budget.over:
            return plan
        # An iteration's cost grows with the program, so a large one gets fewer of them.
        failures, last = 0, self.program.work + patience * WORK / (self.size["constraints"] + 200)
        here = plan
        while failures < patience and self.program.work < last:
            if self.budget.over or self.incumbent.closed(gap):
                break
            found = self.descend(*moves.neighbour(self.task, self.graph, here, self.rng))
            failures = 0 if found and _better(found, plan) else failures + 1
            plan = found if found and found.rank > plan.rank else plan
            near = (
                found and found.satisfied and self.task.near(found.objective, plan.objective, slack)
            )
            here = found if found and (found is plan or (slack and near)) else here
        return plan

    def adopt(self, inputs: Array, signs: Array) -> None:
        """Polish a pattern that a relaxation proposes, from its inputs and from the incumbent's."""
        for start in (inputs, (self.incumbent.best or self.incumbent.offer(inputs)).inputs):
            self.seen.clear()
            self.descend(
                start, np.where(signs > 0, 1 + signs, -1) * self.task.problem.units.levels[-1]
            )

    def resume(self, warm: Warm) -> None:
        """One step of a closed loop: return to the last plan's pattern, or else find another."""
        self.incumbent.offer(warm.inputs)
        self.descend(warm.inputs, self.graph.robustness(self.task.with_successors(warm.path)))
        if not self.incumbent.satisfied and (plan := self.incumbent.best):
            self.improve(self.descend(plan.inputs) or plan, patience=8)

    def pattern(self, values: Array) -> Pattern:
        """The nodes that make the formula hold at these `values`, or come nearest to it."""
        graph, task = self.graph, self.task
        finest, *_, coarsest = task.problem.units.levels * 2
        ties = self.rng.uniform(0, TOLERANCE * finest, len(values))
        values = values + ties * (values > 0)
        values[self._settled & (values >= task.margin)] += (
            coarsest / TOLERANCE * (task.score != "agm")
        )
        needed = graph.witness(values, graph.roots[:1])
        positive = np.zeros(len(values), dtype=bool)
        positive[needed] = True
        if task.score == "agm":
            # A predicate pinned at its clearance adds nothing to an *or*, so it is let go.
            loose = np.where(values < 2 * self._clearances, values - 2 * self._clearances, values)
            positive[graph.witness(loose, graph.roots[:1], keep_above=0)] = True
        floors = np.where(positive, self._clearances * (task.score != "traditional"), -np.inf)
        if task.margin:
            floors[needed] = np.maximum(floors[needed], task.margin)
        guarded = graph.witness(values, graph.roots[1:])
        floors[guarded] = np.maximum(floors[guarded], self._clearances[guarded])
        floors[self._settled] = -np.inf
        return Pattern(positive, floors)

    @cached_property
    def _settled(self) -> Array:
        """The leaves that no input still to be chosen can change."""
        settled = np.zeros(len(self.graph.nodes), dtype=bool)
        for predicate, (indices, steps) in self.graph.predicates.items():
            late = not self.task.late.isdisjoint(predicate.names)
            settled[indices] = steps + late <= self.task.problem.now
        return settled

    @cached_property
    def _clearances(self) -> Array:
        clearances = np.zeros(len(self.graph.nodes))
        for predicate, (indices, _) in self.graph.predicates.items():
            clearances[indices] = self.task.clearance(predicate)
        return clearances


def _better(plan: Replay, other: Replay | None) -> bool:
    if other is None or plan.rank[0] != other.rank[0]:
        return other is None or plan.rank > other.rank
    return plan.rank[1] - other.rank[1] > PROGRESS * abs(other.rank[1])
