"""A beam search over states, each with the residual formula that it has yet to satisfy.

A few thousand states step forward under random inputs. Those that break a requirement are dropped.
Of the rest, novelty selection keeps those that are spread out and have the least left to do.
Agents are planned one after another, each around those before it.
"""

import math
from collections.abc import Iterator, Mapping
from functools import cache, reduce

import numpy as np

from stlopt.model.plans.segments import successor
from stlopt.planning.budget import Budget
from stlopt.planning.sampling import extent
from stlopt.semantics.signal import Signal
from stlopt.spec.expr import NUMPY, Array, compile_all
from stlopt.spec.formula import all_of
from stlopt.spec.unrolling.graph import Graph, Leaf
from stlopt.stages.starts.first_plan.novelty import NoveltySelection
from stlopt.stages.starts.first_plan.progression import FALSE, TRUE, Progression
from stlopt.stages.starts.first_plan.residuals import Residuals
from stlopt.stages.starts.first_plan.team import Team

FAILS, OPEN, HOLDS = -1.0, 0.0, 1.0  # a node is open if this agent's plan decides it
KEEP = 0.4  # the chance that a child holds its parent's input. A third of those vary it a little
SMALL = 0.15  # the chance that its input is a small one
PACE = (0.7, 0.9)  # the share of the inputs that a loose beam uses, so the rest can close the gaps
NEAREST = 0.02  # where every state breaks a requirement, this share goes on


def in_turn(
    team: Team,
    inputs: Array,
    width: int,
    rng: np.random.Generator,
    budget: Budget,
    noise: float,
    *,
    loose: bool = False,
) -> Array:
    """`inputs`, with those of each agent planned anew. One that fails goes first in another try.

    If `loose`, a target too small to hit by chance counts as met from nearby.
    """
    task, count = team.task, len(team.agents)
    owners = team.owners(task.simulate(inputs), rng, noise) if count > 1 else {}
    order = rng.permutation(count).tolist()
    best, fewest_failed = inputs, math.inf
    for _ in range(min(count, 2)):
        plan = inputs.copy()
        failed = []
        for place, agent in enumerate(order):
            if budget.over:
                break
            beam = Beam(team, agent, order[place + 1 :], owners, task.simulate(plan), rng)
            if beam.requirements:
                plan[beam.rows], met = beam.run(width, budget, loose=loose)
                if not met:
                    failed.append(agent)
        if len(failed) < fewest_failed:
            best, fewest_failed = plan, len(failed)
        if failed == order[: len(failed)]:  # none failed, or they went first already
            break
        order = failed + [agent for agent in order if agent not in failed]
    return best


class Beam:
    """Plans one `agent`. Those `waiting` will do what it needs of them, but not what it owns."""

    def __init__(
        self,
        team: Team,
        agent: int,
        waiting: list[int],
        owners: Mapping[int, int],
        signal: Signal,
        rng: np.random.Generator,
    ) -> None:
        self.team, self.task, self.signal, self.rng = team, team.task, signal, rng
        system, own = self.task.problem.system, team.agents[agent]
        self.states = [name for name in system.states if name in own]
        self.inputs = [name for name in system.inputs if name in own]
        self.rows = [row for row, name in enumerate(system.inputs) if name in own]
        self.dynamics = compile_all([system.next[name] for name in self.states], NUMPY)
        self.outside = frozenset[str]().union(*(system.next[n].names for n in self.states)) - own
        self.pace = 1.0
        self.slack = np.zeros(len(team.graph.nodes))

        # Its requirements are of two kinds: those that it owns, and those that it shares.
        self.verdicts: dict[bool, Array] = {}
        self.requirements: list[Residuals] = []
        progression = Progression()
        mine, later = team.reads[agent], team.reads[waiting].any(0)
        known = self._known_verdicts()
        for owned in (False, True):
            roots = {r for r in team.graph.roots if mine[r] and (owners.get(r) == agent) == owned}
            if not roots:
                continue
            from_the_waiting = FAILS if owned else HOLDS
            leaves = np.where(later, from_the_waiting, np.where(mine, OPEN, known))
            self.verdicts[owned] = _three_valued(team.graph, leaves)
            residuals = self._residuals(progression, roots, owned)
            self.requirements += [Residuals(progression, each) for each in residuals if each >= 0]

    def _known_verdicts(self) -> Array:
        """That of each leaf on the plan so far."""
        graph = self.team.graph
        verdicts = graph.levels(self.signal) - self.task.margins(graph)
        for predicate, (indices, _) in graph.predicates.items():
            holds = verdicts[indices] > 0 if predicate.strict else verdicts[indices] >= 0
            verdicts[indices] = np.where(holds, HOLDS, FAILS)
        return verdicts

    def _residuals(self, progression: Progression, roots: set[int], owned: bool) -> Iterator[int]:
        """The residual of each root at step 0. An atom is an open node that reads a single step."""
        graph, steps, verdicts = self.team.graph, self.team.steps, self.verdicts[owned]
        needed: set[int] = set()
        pending = list(roots)
        while pending:
            node = pending.pop()
            spans_steps = steps[node] < 0
            if node not in needed and verdicts[node] == OPEN and spans_steps:
                pending += graph.gates[node].children
            needed.add(node)
        residuals: dict[int, int] = {}
        for node in sorted(needed):
            if verdicts[node] != OPEN:
                residuals[node] = TRUE if verdicts[node] == HOLDS else FALSE
            elif steps[node] >= 0:
                residuals[node] = progression.atom((int(node), owned), int(steps[node]))
            else:
                gate = graph.gates[node]
                operands = (residuals[child] for child in gate.children)
                residuals[node] = progression.join(gate.conjunctive, operands)
        return (residuals[root] for root in sorted(roots))

    def run(self, width: int, budget: Budget, *, loose: bool) -> tuple[Array, bool]:
        """The agent's inputs, and whether they meet all its requirements."""
        problem = self.task.problem
        sizes = np.array([problem.units.sizes[name] for name in self.states])
        read = np.isin(self.states, [*all_of(problem.formulas).names])
        selection = NoveltySelection(width, sizes, read, self.rng)
        if loose and self.team.slack.any():
            self.slack = self.team.slack
            self.pace = self.rng.uniform(*PACE)

        # Each of these has a column, or an entry, for each state of the beam.
        states = np.array([problem.start[name] for name in self.states]).reshape(-1, 1)
        inputs = np.zeros((len(self.rows), 1))
        effort = np.zeros(1)
        half_ranges = np.maximum(extent(problem)[1][self.rows], np.finfo(float).tiny)
        met = not self._misses(0, states, states, inputs).any()
        trail = []  # for each step, the parent and the inputs of each state that was kept
        for step in range(problem.horizon):
            if budget.over:
                break
            parents = selection.parents()
            self._select(parents)
            before = states[:, parents]
            inputs = self._vary(inputs[:, parents])
            effort = effort[parents] + ((inputs / half_ranges) ** 2).sum(0)
            states, miss = self._stepped(step, before, inputs)

            alive = np.flatnonzero(miss == 0)
            if not alive.size:
                met = False
                alive = np.argsort(miss)[: math.ceil(NEAREST * len(miss))]
            points = np.nan_to_num(states[:, alive], posinf=0, neginf=0)
            moves = points - before[:, alive]
            which = np.array([each.which[alive] for each in self.requirements])
            lag = np.sum([each.lag[alive] for each in self.requirements], axis=0)
            urgency = np.sum([each.urgency(step + 1)[alive] for each in self.requirements], axis=0)
            kept = alive[selection.select(points, moves, which, lag, urgency, parents[alive])]

            self._select(kept)
            states, inputs, effort = states[:, kept], inputs[:, kept], effort[kept]
            trail.append((parents[kept], inputs))
        earliest = np.lexsort((effort, selection.delay))[0]
        return self._traced_back(trail, earliest), met

    def _stepped(self, step: int, before: Array, inputs: Array) -> tuple[Array, Array]:
        """The next states, and by how much each breaks its ranges and the requirements."""
        values = {name: self.signal[name][step] for name in self.outside}
        values |= dict(zip(self.states + self.inputs, (*before, *inputs), strict=True))
        ranges = self.task.problem.system.states
        lower, upper = np.array([ranges[name] for name in self.states]).reshape(-1, 2).T
        states = np.empty_like(before)
        with np.errstate(all="ignore"):
            for row, value in enumerate(self.dynamics(values)):
                states[row] = value
            excess = np.maximum(np.maximum(lower - states.T, states.T - upper), 0).sum(1)
            return states, excess + self._misses(step + 1, states, before, inputs)

    def _traced_back(self, trail: list[tuple[Array, Array]], state: int) -> Array:
        """The inputs that led to one of the last states. Any later steps keep theirs."""
        plan = np.array([self.signal[name] for name in self.inputs])
        for step, (parents, inputs) in reversed(list(enumerate(trail))):
            plan[:, step] = inputs[:, state]
            state = parents[state]
        return plan

    def _select(self, indices: Array) -> None:
        for each in self.requirements:
            each.which = each.which[indices]

    def _vary(self, held: Array) -> Array:
        """Mostly extreme inputs, which reach farthest, and some small ones, which aim."""
        rng, problem, shape = self.rng, self.task.problem, held.shape
        middle, half = (each[self.rows] for each in extent(problem))
        fresh = rng.uniform(-2, 2, shape).clip(-1, 1) * half + middle
        kind = rng.random(shape[1])
        shrink = 10 ** rng.uniform(-2, 0, shape[1])
        fresh = np.where(kind > 1 - SMALL, fresh * shrink, fresh)
        variation = np.where(kind < KEEP / 3, shrink * (fresh - middle), 0)
        fresh = np.where(kind < KEEP, held + variation, fresh)
        fresh = fresh.clip(middle - self.pace * half, middle + self.pace * half)
        for row, name in enumerate(self.inputs):
            if allowed := problem.system.discrete.get(name):
                fresh[row] = allowed.nearest(fresh[row])
        return fresh.clip(*(limit[self.rows] for limit in problem.system.input_limits))

    def _misses(self, arrival: int, states: Array, before: Array, inputs: Array) -> Array:
        """By how much each state breaks the requirements on its arrival at a step."""
        graph, count = self.team.graph, states.shape[1]
        now = dict(zip(self.states, states, strict=True))
        last = dict(zip(self.states + self.inputs, (*before, *inputs), strict=True))
        last |= {successor(name): row for name, row in now.items()}

        @cache
        def level(key: tuple[int, bool]) -> Array:
            index, owned = key
            if isinstance(node := graph.nodes[index], Leaf):
                own, predicate = now if node.step == arrival else last, node.predicate
                values = {
                    n: own[n] if n in own else self.signal[n][node.step] for n in predicate.names
                }
                found = predicate.level.function(values) - self.task.margin_of(predicate)
                return np.fmax(found - predicate.strict * np.finfo(float).tiny, -np.inf)
            verdicts = self.verdicts[owned]
            parts = (level((child, owned)) for child in node.children if verdicts[child] == OPEN)
            return reduce(np.minimum if node.conjunctive else np.maximum, parts)

        def eased(key: tuple[int, bool]) -> Array:
            return level(key) + self.slack[key[0]]

        return sum((each.advance(arrival, eased) for each in self.requirements), np.zeros(count))


def _three_valued(graph: Graph, leaves: Array) -> Array:
    """Each node's verdict. It is open unless it is the same whatever the open leaves turn out."""
    worst = graph.propagate(np.where(leaves == OPEN, FAILS, leaves))
    best = graph.propagate(np.where(leaves == OPEN, HOLDS, leaves))
    return np.select([worst > 0, best < 0], [HOLDS, FAILS], OPEN)
