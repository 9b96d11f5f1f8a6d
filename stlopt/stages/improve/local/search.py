"""Local search over sign patterns, each polished by the fixed-pattern program."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stlopt.model.plans.replay import Replay
from stlopt.model.plans.tolerance import TOLERANCE
from stlopt.nlp.program import Pattern, Program
from stlopt.planning.influence import settled
from stlopt.planning.reach import Reach
from stlopt.planning.solve import Solve
from stlopt.semantics.signal import Signal
from stlopt.spec.expr import Array
from stlopt.spec.unrolling.graph import Graph
from stlopt.stages.improve.local import moves
from stlopt.stages.starts.first_plan.stages import RESTORER, Attempts
from stlopt.stages.starts.rounds import nlp_options, search_is_done

MOST_PATTERNS = 12  # in one descent
WORK = 25_000  # solver iterations times constraints that one neighbour may take on average
PROGRESS = 1e-5  # a smaller relative gain does not count as one


@dataclass
class Compiled:
    """What a closed loop need not make anew at each step."""

    graph: Graph | None = None
    program: Program | None = None
    solver: str | None = None  # if it is no longer the first choice
    traced: bool = False  # whether the score's code has been tried for derivatives
    untraceable: str | None = None


class PatternSearch:
    """The compiled NLP of one solve, and the moves from one sign pattern to another."""

    def __init__(self, solve: Solve) -> None:
        self.solve, self.task, self.budget = solve, solve.task, solve.budget
        self.incumbent, self.rng = solve.incumbent, solve.rng
        self.compiled = solve.kept(Compiled)
        self.options = nlp_options(solve)
        self.objective = self.options.objective(self.task)
        self.once = solve.warm is None
        self.seen: set[bytes] = set()  # the patterns solved since the last start

    @property
    def solver(self) -> str:
        return self.compiled.solver or self.options.nlp_solver(self.task)

    @property
    def untraceable(self) -> str | None:
        """Why the score's code gives no derivatives, if it does not."""
        if not (self.compiled.traced or self.objective.is_rho):
            self.compiled.untraceable = self.objective.untraceable(self.graph)
            self.compiled.traced = True
        return self.compiled.untraceable

    @property
    def graph(self) -> Graph:
        if self.compiled.graph is None:
            with self.budget.timing("build"):
                self.compiled.graph = self.task.graph(self.objective.algebra)
        return self.compiled.graph

    @property
    def program(self) -> Program:
        graph, compiled = self.graph, self.compiled
        if compiled.program is None:
            with self.budget.timing("build"):
                idle = self._idle if self.once else None
                compiled.program = Program(self.objective, graph, self.options, self.solver, idle)
        if self.solve.options is self.options:
            self.solve.size = compiled.program.size
        return compiled.program

    @cached_property
    def upper_bound(self) -> float:
        """A bound on the traditional score. In closed loop, what is past does not count."""
        return float(self._reach[1][self.graph.roots[0]])

    def solve_freely(self, inputs: Array, sharpness: float) -> Replay:
        """Maximize the score of the levels times `sharpness`, with no predicate held."""
        nodes = len(self.graph.nodes)
        free = Pattern(np.zeros(nodes, dtype=bool), np.full(nodes, -np.inf))
        inputs, _ = self._polished(inputs, free, sharpness=sharpness)
        return self.incumbent.offer(inputs, self.solver)

    def restored(self, inputs: Array, *, insist: bool) -> Replay:
        """A satisfying plan next to one that just misses, if feasibility restoration finds it."""
        plan = self.task.replay(inputs)
        if not self.options.heuristic or self.task.problem.now:
            return plan
        restorer = self.solve.shared(Attempts).restorer
        for gently in (True, False) if insist else (True,):
            if restorer and not (plan.satisfied or self.budget.over):
                restored = restorer.restore(inputs, self.budget, gently=gently)
                plan = self.incumbent.offer(restored, RESTORER)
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
            if keep and best and not replay.gains_on(best, PROGRESS):
                break
            best = replay if keep else best
            values = self.values(replay.signal)
        return best

    def improve(self, plan: Replay, patience: int, slack: float = 0.0) -> Replay:
        """Try neighbours until so many in a row fail, or a matching amount of work is spent.

        The walk may pass through plans that score up to the fraction `slack` below the best.
        """
        if search_is_done(self.solve):
            return plan
        # An iteration's cost grows with the program, so a large one gets fewer of them.
        allowed = patience * WORK / (self.program.size["constraints"] + 200)
        last_iteration = self.program.work + allowed
        failures = 0
        here = plan
        while failures < patience and self.program.work < last_iteration:
            if search_is_done(self.solve):
                break
            neighbour = moves.neighbour(self.task, self.graph, self.values, here, self.rng)
            signs = failures % 2 == 0 and not self.objective.is_rho
            optimum = self.descend(*neighbour, signs=signs)
            failures = 0 if optimum and optimum.gains_on(plan, PROGRESS) else failures + 1
            if optimum and optimum.rank > plan.rank:
                plan = here = optimum
            elif optimum and slack and optimum.within(slack, of=plan.objective):
                here = optimum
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
        self.compiled.solver = "ipopt"
        self.compiled.program = None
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
