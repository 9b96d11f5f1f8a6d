"""A beam search over states, each with the residual formula that it has yet to satisfy.

A few thousand states step forward under random inputs. Those that break a requirement are dropped.
Of the rest, one is kept in each cell of a grid, which is finer where less of the formula is
left. Agents are planned one after another, each around those before it.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import cache, reduce
from typing import Any

import numpy as np

from stlopt.model.plans.segments import successor
from stlopt.planning.budget import Budget
from stlopt.planning.sampling import extent
from stlopt.semantics.signal import Signal
from stlopt.spec.expr import NUMPY, Array, compile_all
from stlopt.spec.formula import all_of
from stlopt.spec.unrolling.graph import Leaf
from stlopt.stages.starts.first_plan.progression import FALSE, TRUE, Progression
from stlopt.stages.starts.first_plan.team import Team

CHILDREN = 4  # of each state in each step
KEEP = 0.4  # the chance that a child holds its parent's input
GREED = (2.0, 10.0)  # each atom satisfied multiplies a state's cells by a factor between these
UNREAD = 0.5  # a state that the formula does not read has this power of the others' cells
PLOT = 4  # states of a full beam on each plot of ground, whose visits are counted
SLOTS = 2**15  # in the hash table of those counts
PUNCTUAL = 0.3  # how much a state that satisfied its parts early is preferred within a cell
COARSEST = 16  # the width over the fewest cells, so that many deadlines cannot crowd out places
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
    order, best = rng.permutation(count).tolist(), (math.inf, inputs)
    for _ in range(min(count, 2)):
        plan, failed = inputs.copy(), []
        for place, agent in enumerate(order):
            if budget.over:
                break
            beam = Beam(team, agent, order[place + 1 :], owners, task.simulate(plan), rng)
            if beam.requirements:
                plan[beam.rows], met = beam.run(width, budget, loose=loose)
                failed += [agent] * (not met)
        best = min(best, (len(failed), plan), key=lambda pair: pair[0])
        if not failed or failed == order[: len(failed)]:
            break
        order = failed + [agent for agent in order if agent not in failed]
    return best[1]


class Residuals:
    """The residual formula of one requirement for each state: `residuals[which[state]]`."""

    def __init__(self, progression: Progression, residual: int) -> None:
        self.progression, self.residuals = progression, [residual]
        self.which = np.zeros(1, dtype=int)

    def advance(self, step: int, level: Callable[[Any], Array]) -> Array:
        """Returns by how much each state breaks the requirement at `step`, and forgives that."""
        progression, count = self.progression, len(self.which)
        self.residuals = [self.residuals[index] for index in _compact(self.which)]
        if not (atoms := progression.due(self.residuals, step)):
            return np.zeros(count)
        levels = [level(progression.atoms[atom]) for atom in atoms]
        cases = self.which.copy()
        for each in levels:
            cases = 2 * cases + (each >= 0)
            present = _compact(cases)
        examples = np.empty(len(present), dtype=int)
        examples[cases] = np.arange(count)
        after = cache(lambda true: progression.after(step, true))
        left, broken, places = dict[int, int](), [], []
        for state in examples:
            true = frozenset(a for a, each in zip(atoms, levels, strict=True) if each[state] >= 0)
            residual = after(true)(before := self.residuals[self.which[state]])
            broken.append(residual == FALSE)
            residual = after(frozenset(atoms))(before) if residual == FALSE else residual
            places.append(left.setdefault(residual, len(left)))
        self.residuals, self.which = list(left), np.array(places)[cases]
        if not any(broken):
            return np.zeros(count)
        return np.where(np.array(broken)[cases], -np.minimum(levels, 0).sum(0), 0)

    def urgency(self, step: int) -> Array:
        each = [self.progression.urgency(residual, step) for residual in self.residuals]
        return np.array(each)[self.which]

    @property
    def lag(self) -> Array:
        """How far each state lags the one with the least left to do, on a logarithmic scale."""
        sizes = np.array([self.progression.size[residual] for residual in self.residuals])
        return np.ceil(np.log2(1 + sizes - sizes.min()))[self.which]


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
        graph, progression = team.graph, Progression()
        known = graph.levels(signal) - self.task.margins(graph)
        for predicate, (indices, _) in graph.predicates.items():
            known[indices] = np.where(_holds(known[indices], predicate.strict), 1, -1)
        later, mine = team.reads[waiting].any(0), team.reads[agent]
        self.pace = 1.0
        self.verdicts, self.requirements, self.slack = {}, [], np.zeros(len(graph.nodes))
        for owned in (False, True):
            roots = {r for r in graph.roots if mine[r] and (owners.get(r) == agent) == owned}
            if roots:
                ends = (np.where(later, 1 - 2 * owned, np.where(mine, e, known)) for e in (-1, 1))
                self.verdicts[owned] = np.sign(sum(graph.propagate(1.0 * end) for end in ends))
                self.requirements += [
                    Residuals(progression, d)
                    for d in self._residuals(progression, roots, owned)
                    if d >= 0
                ]

    def _residuals(self, progression: Progression, roots: set[int], owned: bool) -> Iterator[int]:
        graph, steps, verdicts = self.team.graph, self.team.steps, self.verdicts[owned]
        needed, pending = set[int](), list(roots)
        while pending:
            if (node := pending.pop()) not in needed:
                needed.add(node)
                pending += graph.gates[node].children if steps[node] < 0 == verdicts[node] else ()
        residuals: dict[int, int] = {}
        for node in sorted(needed):
            if verdicts[node]:
                residuals[node] = TRUE if verdicts[node] > 0 else FALSE
            elif steps[node] >= 0:
                residuals[node] = progression.atom((int(node), "owned" * owned), int(steps[node]))
            else:
                gate = graph.gates[node]
                residuals[node] = progression.join(
                    gate.conjunctive, map(residuals.__getitem__, gate.children)
                )
        return (residuals[root] for root in sorted(roots))

    def run(self, width: int, budget: Budget, *, loose: bool) -> tuple[Array, bool]:
        """The agent's inputs, and whether they meet all its requirements."""
        problem, rng = self.task.problem, self.rng
        lower, upper = np.array([problem.system.states[n] for n in self.states]).reshape(-1, 2).T
        states = np.array([problem.start[name] for name in self.states]).reshape(-1, 1)
        inputs, effort = np.zeros((len(self.rows), 1)), np.zeros(1)
        half = np.maximum(extent(problem)[1][self.rows], np.finfo(float).tiny)
        sizes = np.array([problem.units.sizes[name] for name in self.states])
        crowd = Crowd(width, sizes, np.isin(self.states, [*all_of(problem.formulas).names]), rng)
        if loose and self.team.slack.any():
            self.slack, self.pace = self.team.slack, rng.uniform(*PACE)
        met, trail = not self._settle(0, states, states, inputs).any(), []
        for step in range(problem.horizon):
            if budget.over:
                break
            parents = crowd.parents()
            before, inputs = states[:, parents], self._vary(inputs[:, parents])
            values = {name: self.signal[name][step] for name in self.outside}
            values |= dict(zip(self.states + self.inputs, (*before, *inputs), strict=True))
            states = np.empty_like(before)
            self._select(parents)
            with np.errstate(all="ignore"):
                for row, value in enumerate(self.dynamics(values)):
                    states[row] = value
                miss = np.maximum(np.maximum(lower - states.T, states.T - upper), 0).sum(1)
                miss += self._settle(step + 1, states, before, inputs)
            if not (alive := np.flatnonzero(miss == 0)).size:
                met, alive = False, np.argsort(miss)[: math.ceil(NEAREST * len(miss))]
            effort = effort[parents] + ((inputs / half) ** 2).sum(0)
            points = np.nan_to_num(states[:, alive], posinf=0, neginf=0)
            lags = np.array([each.lag[alive] for each in self.requirements])
            which = np.array([each.which[alive] for each in self.requirements])
            moves = points - before[:, alive]
            urgency = np.sum([each.urgency(step + 1)[alive] for each in self.requirements], axis=0)
            kept = alive[crowd.thin(points, moves, which, lags.sum(0), urgency, parents[alive])]
            states, inputs, effort = states[:, kept], inputs[:, kept], effort[kept]
            self._select(kept)
            trail.append((parents[kept], inputs))
        plan = np.array([self.signal[name] for name in self.inputs])
        index = np.lexsort((effort, crowd.delay))[0]
        for step, (parents, inputs) in reversed(list(enumerate(trail))):
            plan[:, step], index = inputs[:, index], parents[index]
        return plan, met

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
        fresh = np.where(kind > 0.85, fresh * shrink, fresh)
        fresh = np.where(kind < KEEP, held + (kind < KEEP / 3) * shrink * (fresh - middle), fresh)
        fresh = fresh.clip(middle - self.pace * half, middle + self.pace * half)
        for row, name in enumerate(self.inputs):
            if allowed := problem.system.discrete.get(name):
                fresh[row] = allowed.nearest(fresh[row])
        return fresh.clip(*(limit[self.rows] for limit in problem.system.input_limits))

    def _settle(self, arrival: int, states: Array, before: Array, inputs: Array) -> Array:
        """By how much each state breaks the requirements on its arrival at a step."""
        graph, count = self.team.graph, states.shape[1]
        now = dict(zip(self.states, states, strict=True))
        last = dict(zip(self.states + self.inputs, (*before, *inputs), strict=True))
        last |= {successor(name): row for name, row in now.items()}

        @cache
        def level(key: tuple[int, str]) -> Array:
            index, owned = key
            if isinstance(node := graph.nodes[index], Leaf):
                own, predicate = now if node.step == arrival else last, node.predicate
                values = {
                    n: own[n] if n in own else self.signal[n][node.step] for n in predicate.names
                }
                found = predicate.level.function(values) - self.task.margin_of(predicate)
                return np.fmax(found - predicate.strict * np.finfo(float).tiny, -np.inf)
            verdicts = self.verdicts[bool(owned)]
            parts = (level((child, owned)) for child in node.children if not verdicts[child])
            return reduce(np.minimum if node.conjunctive else np.maximum, parts)

        def eased(key: tuple[int, str]) -> Array:
            return level(key) + self.slack[key[0]]

        return sum((each.advance(arrival, eased) for each in self.requirements), np.zeros(count))


class Crowd:
    """Decides which states go on, and how many children each has."""

    def __init__(self, width: int, sizes: Array, read: Array, rng: np.random.Generator) -> None:
        self.width, self.rng, self.greed = width, rng, rng.uniform(*GREED)
        self.cells = float(width)  # for the leaders. It adapts, to keep the width
        powers = np.where(read, 1, UNREAD)[:, None]
        self.powers = powers / powers.sum()
        self.plot = sizes[:, None] / (width / PLOT) ** self.powers
        self.visits, self.salt = np.zeros(SLOTS), rng.random(len(sizes) + 1)
        self.novelty, self.lag, self.lead = np.ones(1), np.zeros(1), 0.0
        self.delay = np.zeros(1)  # each state's lags so far. Being early leaves others more time

    def parents(self) -> Array:
        """Each state has children, and those on new ground have most: that opens narrow doors."""
        shares = self.novelty / self.novelty.sum()
        extra = self.rng.multinomial(CHILDREN * self.width - 2 * len(shares), shares)
        return np.repeat(np.arange(len(shares)), 2 + extra)

    def thin(
        self, states: Array, moves: Array, which: Array, lag: Array, urgency: Array, parents: Array
    ) -> Array:
        """The indices of one state from each cell, for each set of residual formulas there."""
        rng, lag = self.rng, lag - lag.min()
        spans = np.ptp(states, axis=1, keepdims=True)
        spans = np.where(spans > 0, spans, 1)
        across = np.exp((math.log(self.cells) - math.log(self.greed) * lag) * self.powers)
        points = (states - states.min(1, keepdims=True)) / spans * across + rng.random(spans.shape)
        cells = np.floor(points)
        # The one farthest along its way stands for a cell, or the front would lag at every step.
        behind = ((cells + 0.5 - points) * moves / spans * across).sum(0)
        order = np.argsort(behind + PUNCTUAL * np.log1p(delay := self.delay[parents] + lag))
        keys = rng.random(len(cells) + len(which)) @ np.vstack([cells, which])
        kept = order[np.unique(keys[order], return_index=True)[1]]
        self.cells *= float(np.clip(self.width / len(kept), 0.3, 1.5))
        self.cells = min(max(self.cells, self.width / COARSEST), float(self.width) ** 2)
        if len(kept) > (most := 3 * self.width // 2):  # at each place, the least pressed go on
            places = rng.random(len(cells)) @ cells[:, kept]
            order = np.lexsort((urgency[kept], places))
            ranks = np.arange(len(kept)) - np.searchsorted(places[order], places[order])
            kept = kept[order][
                np.argsort((ranks + rng.random(len(kept))) * (1 + lag[kept][order]))[:most]
            ]
        # Lags are relative to the leader. Ground is new again after each atom satisfied.
        self.lead += np.median(lag[kept] - self.lag[parents[kept]]).round()
        self.lag, self.delay = lag[kept], delay[kept] - delay[kept].min()
        ground = np.vstack([np.floor(states[:, kept] / self.plot), self.lead - self.lag])
        slots = (self.salt @ ground % 1 * SLOTS).astype(int) % SLOTS
        self.visits += np.bincount(slots, minlength=SLOTS)
        self.novelty = self.visits[slots] ** -2.0 * self.greed**-self.lag + np.finfo(float).tiny
        return kept


def _holds(levels: Array, strict: bool) -> Array:
    return levels > 0 if strict else levels >= 0


def _compact(codes: Array) -> Array:
    """Renumber `codes` from 0 without gaps, in place. Returns the old numbers."""
    used = np.bincount(codes) > 0
    codes[:] = (np.cumsum(used) - 1)[codes]
    return np.flatnonzero(used)
