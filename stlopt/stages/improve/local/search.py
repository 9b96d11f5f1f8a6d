"""Local search over sign patterns, each polished by the fixed-pattern program."""

import itertools
from functools import cached_property

import numpy as np

from stlopt.model.plans.replay import Replay
from stlopt.model.plans.tolerance import TOLERANCE
from stlopt.nlp.backend import NonlinearBackend
from stlopt.nlp.program import Pattern, Program
from stlopt.planning import sampling
from stlopt.planning.influence import settled
from stlopt.planning.reach import Reach
from stlopt.planning.solve import Solve
from stlopt.semantics.signal import Signal
from stlopt.spec.expr import Array
from stlopt.spec.unrolling.graph import Graph
from stlopt.stages.improve.local import moves
from stlopt.stages.starts.first_plan.stages import RESTORER, Attempts

STARTS, STARTS_AMONG_SIGNS = 4, 3  # in a first round
CLOSED = 1e-4  # however wide the gap allowed, a round goes on until it is this narrow
# A blunter score sees far, but can lose a narrow gap, so sampled starts alternate between these.
SHARPNESS = ((0.2, 0.5, 1.0), (1.0,))
GENERATIONS = 25
MOST_PATTERNS = 12  # in one descent
WORK = 25_000  # solver iterations times constraints that one neighbour may take on average
PROGRESS = 1e-5  # a smaller relative gain does not count as one


class PatternSearch:
    """The compiled NLP of one solve, and what the stages of the local search hand each other."""

    def __init__(self, solve: Solve) -> None:
        self.solve, self.task, self.budget = solve, solve.task, solve.budget
        self.incumbent, self.rng, self.memory = solve.incumbent, solve.rng, solve.memory
        given = solve.options  # `milp` has no options for an NLP
        self.options = (
            given if isinstance(given, NonlinearBackend) else NonlinearBackend(log=given.log)
        )
        self.objective = self.options.objective(self.task)
        self.solver: str = self.memory.get("solver") or self.options.nlp_solver(self.task)
        self.once = solve.warm is None
        self.seen: set[bytes] = set()  # the patterns solved since the last start
        self.optima: list[Replay] = []  # that wait for the local search
        self.rounds = self.failures = 0  # rounds that ended with a plan, and without
        self.begun = 0  # the starts of this round that have had their NLP solve
        self.sharpness = itertools.cycle(SHARPNESS)
        self.rugged = False  # whether a sampled start has failed, where each takes long
        self.ended = False

    @property
    def wanted(self) -> int:
        """The number of starts in this round."""
        usual = STARTS_AMONG_SIGNS if self.objective.holds_signs else STARTS
        return (self.options.starts or usual) * max(self.rounds, 1)

    @property
    def done(self) -> bool:
        return self.budget.over or self.incumbent.closed(min(self.solve.gap, CLOSED))

    @property
    def untraceable(self) -> str | None:
        """Why the score's code gives no derivatives, if it does not."""
        if "untraceable" not in self.memory:
            rho = self.objective.is_rho
            self.memory["untraceable"] = None if rho else self.objective.untraceable(self.graph)
        return self.memory["untraceable"]

    @property
    def graph(self) -> Graph:
        if "graph" not in self.memory:
            with self.budget.timing("build"):
                self.memory["graph"] = self.task.graph(self.objective.algebra)
        return self.memory["graph"]

    @property
    def program(self) -> Program:
        graph = self.graph
        if "program" not in self.memory:
            with self.budget.timing("build"):
                idle = self._idle if self.once else None
                program = Program(self.objective, graph, self.options, self.solver, idle)
                self.memory["program"] = program
        if self.solve.options is self.options:
            self.solve.size = self.memory["program"].size
        return self.memory["program"]

    @cached_property
    def upper_bound(self) -> float:
        """A bound on the traditional score. In closed loop, what is past does not count."""
        return float(self._reach[1][self.graph.roots[0]])

    def sample(self) -> Array:
        """A start from the cross-entropy method. The first plan to satisfy is offered at once."""
        self.seen.clear()
        for inputs, holds in itertools.islice(
            sampling.generations(self.task, self.rng), GENERATIONS
        ):
            if holds and not self.incumbent.satisfied:
                self.incumbent.offer(inputs, "sampling")
            if self.budget.over:
                break
        return self.incumbent.offer(inputs, "sampling").inputs

    def solve_freely(self, inputs: Array, sharpness: float) -> Replay:
        """Maximize the score of the levels times `sharpness`, with no predicate held."""
        nodes = len(self.graph.nodes)
        free = Pattern(np.zeros(nodes, dtype=bool), np.full(nodes, -np.inf))
        inputs, _ = self._polished(inputs, free, sharpness=sharpness)
        return self.incumbent.offer(inputs, self.solver)

    def restored(self, inputs: Array, *, insist: bool) -> Replay:
        """A satisfying plan next to one that just misses, if feasibility restoration finds it."""
        plan, usable = (
            self.task.replay(inputs),
            self.options.heuristic and not self.task.problem.now,
        )
        restorer = self.solve.shared(Attempts).restorer if usable else None
        for gently in (True, False)[: 1 + insist]:
            if restorer and not (plan.satisfied or self.budget.over):
                found = restorer.restore(inputs, self.budget, gently=gently)
                plan = self.incumbent.offer(found, RESTORER)
        return plan

    def descend(
        self, inputs: Array, values: Array | None = None, *, signs: bool = False
    ) -> Replay | None:
        """Polish the pattern of `values`, then the result's own pattern, until one repeats.

        With `signs`, the first holds all that is positive, such as a longer stay in a goal.
        """
        best = None
        if values is None:
            values = self.values(self.task.simulate(inputs))
        for _ in range(MOST_PATTERNS):
            pattern, signs = self.pattern(values, signs=signs), False
            key = pattern.positive.tobytes() + np.isfinite(pattern.floors).tobytes()
            if key in self.seen or self.budget.over:
                break
            self.seen.add(key)
            room = self._room(pattern, values) if self.objective.is_rho and self.task.scored else 0
            inputs, met = self._polished(inputs, pattern, room)
            # A near miss may hold a predicate by rounding alone, which no score should rest on.
            keep = met or not self.incumbent.satisfied
            replay = self.incumbent.offer(inputs, self.solver) if keep else self.task.replay(inputs)
            if met and not replay.satisfied:  # the solver stopped short, or within its tolerance
                mended = self.restored(inputs, insist=replay.objective > self.incumbent.objective)
                replay = max(replay, mended, key=lambda plan: plan.rank)
            if keep and not _better(replay, best):
                break
            best = replay if keep else best
            values = self.values(replay.signal)
        return best

    def improve(self, plan: Replay, patience: int, slack: float = 0.0) -> Replay:
        """Try neighbours until so many in a row fail, or a matching amount of work is spent.

        The walk may pass through plans that score up to the fraction `slack` below the best.
        """
        if self.done:
            return plan
        # An iteration's cost grows with the program, so a large one gets fewer of them.
        failures, last = (
            0,
            self.program.work + patience * WORK / (self.program.size["constraints"] + 200),
        )
        here = plan
        while failures < patience and self.program.work < last:
            if self.done:
                break
            neighbour = moves.neighbour(self.task, self.graph, self.values, here, self.rng)
            found = self.descend(*neighbour, signs=failures % 2 == 0 and not self.objective.is_rho)
            failures = 0 if found and _better(found, plan) else failures + 1
            plan = found if found and found.rank > plan.rank else plan
            near = found and found.within(slack, of=plan.objective)
            here = found if found and (found is plan or (slack and near)) else here
        return plan

    def adopt(self, inputs: Array, signs: Array) -> None:
        """Polish a pattern that a relaxation proposes, from its inputs and from the incumbent's."""
        for start in (inputs, (self.incumbent.best or self.task.replay(inputs)).inputs):
            self.seen.clear()
            self.descend(
                start, np.where(signs > 0, 1 + signs, -1) * self.task.problem.units.levels[-1]
            )

    def values(self, signal: Signal) -> Array:
        """Each node's traditional robustness, and far less if no plan can make it hold."""
        levels = self.graph.levels(signal)
        least = self.task.least - self.task.margin + self.task.margins(self.graph)
        blocked = self._settled & (levels < least)
        if self.once:
            blocked |= self._reach[1] < least
        return self.graph.propagate(levels - blocked * moves.far(self.task))

    def pattern(self, values: Array, *, signs: bool = False) -> Pattern:
        """The nodes that make the formula hold at these `values`, or come nearest to it."""
        graph, task = self.graph, self.task
        finest, *_, coarsest = task.problem.units.levels * 2
        ties = self.rng.uniform(0, TOLERANCE * finest, len(values))
        values = values + ties * (values > 0)
        signs, is_rho = signs or self.objective.holds_signs, self.objective.is_rho
        if not signs and (task.problem.now or not is_rho):  # what holds already asks for nothing
            values[self._settled & (values >= task.margin)] += coarsest / TOLERANCE
        needed = graph.witness(values, graph.roots[:1])
        positive = np.zeros(len(values), dtype=bool)
        positive[needed] = True
        if signs:
            # A predicate pinned at its clearance adds nothing to an *or*, so it is let go.
            loose = np.where(values < 2 * self._clearances, values - 2 * self._clearances, values)
            positive[graph.witness(loose, graph.roots[:1], keep_above=0)] = True
        floors = np.where(positive, self._clearances * (not (is_rho and task.scored)), -np.inf)
        if task.margin:
            floors[needed] = np.maximum(floors[needed], task.margin * _demands(graph, needed))
        hard = graph.witness(values, graph.roots[1:])
        floors[hard] = np.maximum(floors[hard], self._clearances[hard])
        floors[self._settled] = -np.inf
        return Pattern(positive, floors)

    def _polished(
        self, inputs: Array, pattern: Pattern, room: float = 0.0, sharpness: float = 1.0
    ) -> tuple[Array, bool]:
        """The program's solve. If BFGS cannot resolve a cost, IPOPT's exact Hessian takes over."""
        program = self.program
        inputs, met = program.solve(self.task, inputs, pattern, self.budget, room, sharpness)
        may_switch = self.solver == "sqp" and self.options.can_simulate and not self.budget.over
        if not (program.ill_conditioned and may_switch):
            return inputs, met
        self.incumbent.offer(inputs, self.solver)
        self.solver = self.memory["solver"] = "ipopt"
        del self.memory["program"]
        self.program.work = program.work
        return self._polished(inputs, pattern, room, sharpness)

    def _room(self, pattern: Pattern, values: Array) -> float:
        """How far the traditional score may rise above the margin on this pattern."""
        if not np.isfinite(pattern.floors[list(self.graph.leaves)]).any():
            return 0.0
        fixed = values[pattern.positive & self._settled & (not self.task.problem.now)]
        return max(float(np.min(fixed, initial=self.upper_bound)) - self.task.margin, 0)

    @cached_property
    def _settled(self) -> Array:
        return settled(self.task, self.graph)

    @cached_property
    def _reach(self) -> tuple[Array, Array]:
        return Reach.of(self.task.problem).robustness(self.task, self.graph)

    @cached_property
    def _idle(self) -> Array:
        """The leaves that are fixed, or that hold on every plan by as much as is ever asked."""
        if any(gate.weights for gate in self.graph.gates.values()):
            return self._settled
        asked = max(self.task.margin, self.upper_bound if self.objective.is_rho else 0)
        return self._settled | (self._reach[0] > np.maximum(asked, self._clearances))

    @cached_property
    def _clearances(self) -> Array:
        clearances = np.zeros(len(self.graph.nodes))
        for predicate, (indices, _) in self.graph.predicates.items():
            clearances[indices] = self.task.clearance(predicate)
        return clearances


def _demands(graph: Graph, witness: list[int]) -> Array:
    """What each node of a witness must score, given the weights, for its root to score 1."""
    demands = dict.fromkeys(witness, 0.0) | {witness[0]: 1.0}
    for index in witness:
        if gate := graph.gates.get(index):
            for child, weight in zip(
                gate.children, gate.weights or itertools.repeat(1), strict=False
            ):
                if child in demands:
                    demands[child] = max(demands[child], demands[index] / weight)
    return np.array([*demands.values()])


def _better(plan: Replay, other: Replay | None) -> bool:
    if other is None or plan.rank[0] != other.rank[0]:
        return other is None or plan.rank > other.rank
    return plan.rank[1] - other.rank[1] > PROGRESS * abs(other.rank[1])
