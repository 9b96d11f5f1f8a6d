"""Which variables the inputs can move, and which of those move together."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from stlopt.model.dynamics.system import System
from stlopt.model.plans.segments import successor
from stlopt.planning.task import Task
from stlopt.spec.expr import Array
from stlopt.spec.unrolling.graph import Graph


def delays(system: System) -> dict[str, int]:
    """The fewest steps in which an input acts on each variable. One that none reaches is absent."""
    readers = defaultdict(list)
    for state, equation in system.next.items():
        for name in equation.names:
            readers[name].append(state)
    found, queue = dict.fromkeys(system.inputs, 0), list(system.inputs)
    for name in queue:
        for state in readers[name]:
            if state not in found:
                found[state] = found[name] + 1
                queue.append(state)
    return found


def driven(system: System) -> list[str]:
    """The states that an input reaches. The others are known in advance, like signals."""
    reached = delays(system)
    return [name for name in system.states if name in reached]


def settled(task: Task, graph: Graph) -> Array:
    """The leaves that no input still to be chosen can change."""
    system, found = task.problem.system, np.zeros(len(graph.nodes), dtype=bool)
    after = delays(system)
    after |= {successor(name): after[name] - 1 for name in driven(system)}
    for predicate, (indices, steps) in graph.predicates.items():
        soonest = min((after.get(name, np.inf) for name in predicate.names), default=np.inf)
        found[indices] = steps < task.problem.now + soonest
    return found


def instants(task: Task, graph: Graph) -> Array:
    """The step on whose arrival a node is decided, or -1 if it reads several."""
    steps = np.zeros(len(graph.nodes))
    for predicate, (indices, at) in graph.predicates.items():
        steps[indices] = at + (not task.late.isdisjoint(predicate.names))
    first, last = (graph.propagate(steps, fold, fold) for fold in (np.minimum, np.maximum))
    return np.where((first == last) & np.isfinite(first), first, -1).astype(int)


def subsystems(system: System) -> list[frozenset[str]]:
    """The inputs and driven states, in sets whose equations do not read one another."""
    reached = delays(system).keys()
    coupled = [{state} | (system.next[state].names & reached) for state in driven(system)]
    return components([*([name] for name in system.inputs), *coupled])


def components(groups: Iterable[Iterable[str]]) -> list[frozenset[str]]:
    """The groups, with all those that share a name made into one."""
    merged: dict[str, set[str]] = {}
    for group in groups:
        sets = sorted(
            {id(s): s for n in group for s in [merged.setdefault(n, {n})]}.values(), key=len
        )
        for smaller in sets[:-1]:
            sets[-1] |= smaller
            merged.update(dict.fromkeys(smaller, sets[-1]))
    return [frozenset(each) for each in {id(each): each for each in merged.values()}.values()]
