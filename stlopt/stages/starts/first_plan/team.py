"""The agents of a problem, as its equations and its formula show them, and who does what."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stlopt.deadline import checked
from stlopt.model.plans.segments import successor
from stlopt.planning.influence import components, instants, settled, subsystems
from stlopt.planning.reach import Reach
from stlopt.planning.task import Task
from stlopt.semantics.signal import Signal
from stlopt.spec.expr import Array
from stlopt.spec.formula import requirements
from stlopt.spec.unrolling.graph import Graph
from stlopt.spec.unrolling.unroll import Algebra, unroll

TARGET = 0.03  # of a predicate's size: the half-width of the smallest target that a beam hits


@dataclass(frozen=True)
class Team:
    """A single robot is a team of one."""

    task: Task

    @cached_property
    def graph(self) -> Graph:
        """It has a root for each requirement and each inter-sample constraint."""
        task = self.task
        formulas = [*requirements(task.problem.spec), *task.hard_constraints]
        return unroll(formulas, task.problem.horizon, task.late, Algebra.LATTICE, stepwise=True)

    @cached_property
    def steps(self) -> Array:
        return instants(self.task, self.graph)

    @cached_property
    def agents(self) -> list[frozenset[str]]:
        """Subsystems that a region joins, such as x and y. A distance between two joins none."""
        system = self.task.problem.system
        loose, agents = subsystems(system), list[frozenset[str]]()
        for names in checked(
            sorted(self._places(loose), key=lambda each: (len(each), sorted(each)))
        ):
            if sum(not names.isdisjoint(each) for each in agents) < 2:
                agents = components([*agents, names])
        agents += [each for each in loose if not any(each <= agent for agent in agents)]
        return sorted(agents, key=min)

    @cached_property
    def reads(self) -> Array:
        """Whether each node reads each agent."""
        graph, found = self.graph, np.zeros((len(self.agents), len(self.graph.nodes)))
        for row, agent in checked(zip(found, self.agents, strict=True)):
            names = agent | {successor(name) for name in agent}
            for predicate, (indices, _) in graph.predicates.items():
                row[indices] = not names.isdisjoint(predicate.names)
            row[:] = graph.propagate(row, np.maximum, np.maximum)
        return found == 1

    @cached_property
    def slack(self) -> Array:
        """What each node lacks of being a target that random inputs can hit."""
        task, graph = self.task, self.graph
        sizes = np.zeros(len(graph.nodes))
        for predicate, (indices, _) in graph.predicates.items():
            sizes[indices] = task.problem.units.change(predicate.level)
        room = Reach.of(task.problem).robustness(task, graph)[1] - task.margin
        wanted = TARGET * np.nan_to_num(graph.propagate(sizes, np.minimum, np.minimum), posinf=0)
        return np.where((room >= 0) & ~settled(task, graph), np.maximum(wanted - room, 0), 0)

    def owners(self, signal: Signal, rng: np.random.Generator, noise: float) -> dict[int, int]:
        """For each broken root that several agents could each meet alone, the one who shall.

        That is the nearest, allowing for what it has taken on, and for chance by `noise`.
        """
        graph, roots = self.graph, list(dict.fromkeys(self.graph.roots))
        levels, count = graph.levels(signal), self.reads.sum(0)
        alone = [
            graph.propagate(np.where(count > own, -np.inf, levels)) for own in checked(self.reads)
        ]
        distances = -np.array(alone)[:, roots].T
        broken = graph.propagate(levels)[roots] <= self.task.margin
        owners, load = {}, np.ones(len(self.agents))
        for index in rng.permutation(len(roots)):
            if broken[index] and np.isfinite(distances[index]).sum() > 1:
                chance = rng.lognormal(0, noise, len(load))
                owner = int(np.argmin((distances[index] + self.task.margin) * load**0.5 * chance))
                owners[roots[index]], load[owner] = owner, load[owner] + 1
        return owners

    def _places(self, parts: list[frozenset[str]]) -> set[frozenset[str]]:
        """The subsystems that each smallest condition on one step reads together."""
        graph = self.graph
        read: list[frozenset[str]] = [frozenset()] * len(graph.nodes)
        part_of = {name: part for part in parts for name in part}
        for predicate, (indices, _) in graph.predicates.items():
            names = frozenset[str]().union(*(part_of.get(name, ()) for name in predicate.names))
            for index in indices:
                read[index] = names
        whole_parts = set(parts)
        inner, simple = set[int](), set(graph.leaves)
        for index, gate in graph.gates.items():
            if self.steps[index] >= 0 and simple.issuperset(gate.children):
                below = {read[child] for child in gate.children} - {frozenset()}
                faces = not gate.conjunctive and graph.leaves.keys() >= set(gate.children)
                if faces or below <= whole_parts:
                    read[index] = frozenset[str]().union(*below)
                    inner.update(gate.children)
                    simple.add(index)
        return {read[index] for index in simple - inner} - {frozenset()}
