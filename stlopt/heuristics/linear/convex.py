"""Linear dynamics with the formula's choices fixed: a convex program for each timing of the visits.

A *visit* is the operand by which an *or* over several steps is met, such as the step of an
*eventually*. Any other *or*, such as that of an obstacle's faces, is met by its best operand on the
last path. What is left is an *and* of predicates, and so a cone program.
"""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from stlopt.heuristics.linear.formulation import Formulation
from stlopt.mip.encoding import BRANCH
from stlopt.mip.model import ONE, Linear
from stlopt.mip.solvers.clarabel_adapter import ConeProgram
from stlopt.mip.structure import is_linear
from stlopt.model.replay import TOLERANCE
from stlopt.planning.influence import instants
from stlopt.planning.solve import Solve
from stlopt.semantics.signal import Signal
from stlopt.spec.expr import Array
from stlopt.spec.pieces import is_hard

SOLVER = "clarabel"
PENALTY = 100.0  # on a predicate's shortfall, in units of the objective: above any usual multiplier
NEAR = 0.02  # of its size: a predicate that clears rho by more gets no row until it is broken
PROBE = 1e-3  # of a step, for the slope of a predicate along the path
MOST_SOLVES = 8  # for one timing
GAIN, GAIN_WITHOUT_PLAN = 1e-3, 0.02  # relative: a smaller one does not count

Visits = dict[int, int]  # an operand for each of some *or* gates


@dataclass(frozen=True, eq=False)
class Timing:
    """The best plan found for some visits. `merit` is its objective less the penalty."""

    visits: Visits
    values: Array
    path: Signal
    merit: float = -math.inf
    slopes: dict[int, float] | None = None  # of the merit, for each visit made one step later
    feasible: bool = False

    def beats(self, other: "Timing | None") -> bool:
        gain = GAIN if self.feasible else GAIN_WITHOUT_PLAN
        return other is None or self.merit > other.merit + gain * abs(self.merit) + TOLERANCE


class FixedChoices:
    def __init__(self, solve: Solve) -> None:
        with_cost = is_linear(solve.problem, curved=True)  # or else it is left to the replay
        self.solve, self.task, self.rng = solve, solve.task, solve.rng
        encoder = solve.shared(Formulation).top.variant(encoding=BRANCH)
        self.graph, (lower, self.upper), unit = encoder.graph, encoder.bounds, encoder.unit
        self.clear = 2 * TOLERANCE * unit  # so that strict predicates hold
        encoded = encoder.build(self.task.margin + self.clear, has_cost=with_cost, logic=False)
        self.dynamics, self.model, self.rho = encoded.dynamics, encoded.model, encoded.rho
        for name in solve.problem.system.inputs:  # so that no later predicate adds a column
            for step in range(solve.problem.horizon):
                self.dynamics.at(name, step)
        self.program, self.work = ConeProgram(self.model, self.rng), 0
        spent = solve.problem.penalty if with_cost else None
        scale = 1 if spent is None else solve.problem.units.of(spent) / self.model.unit
        self.penalty = PENALTY * max(scale, unit / self.model.unit, 1)
        self.top = self.model.span(self.rho)[1]
        least = self.task.margins(self.graph) - TOLERANCE * unit
        least = self.graph.propagate(least, np.minimum, np.minimum)
        self.granted, self.lost = lower >= self.top + self.clear, self.upper < least
        self.timed = instants(self.task, self.graph) < 0
        steps, kinds, self.sizes = np.zeros((3, len(self.graph.nodes)))
        for predicate, (indices, at) in self.graph.predicates.items():
            steps[indices], kinds[indices] = at, self.rng.random()
            self.sizes[indices] = solve.problem.units.of(predicate)
        self.first = self.graph.propagate(steps, np.minimum, np.minimum)
        # Operands over the same predicates are one visit at different times.
        self.kinds = np.add(*(self.graph.propagate(kinds, f, f) for f in (np.minimum, np.maximum)))
        self.binding = set[tuple[int, bool]]()  # the predicates that have needed a row
        self._slacks: dict[tuple[int, bool], Linear] = {}
        self._options: dict[int, list[int]] = {}

    def options(self, gate: int) -> list[int]:
        """The operands of an *or* and of those nested in it, as far as any plan can meet them."""
        if gate not in self._options:
            found, pending, nested = dict[int, None](), [gate], -1
            while pending:
                if (
                    inner := self.graph.gates.get(index := pending.pop())
                ) and not inner.conjunctive:
                    pending, nested = [*pending, *reversed(inner.children)], nested + 1
                elif not self.lost[index]:
                    found[index] = None
            self._options[gate] = sorted(found, key=self.first.__getitem__) if nested else [*found]
        return self._options[gate]

    def moved(self, gate: int, operand: int, steps: int) -> int:
        """The same visit so many steps later, or as near to that as the window allows."""
        alike = [each for each in self.options(gate) if self.kinds[each] == self.kinds[operand]]
        return alike[min(max(alike.index(operand) + steps, 0), len(alike) - 1)]

    def start(self, inputs: Array, *, at_random: bool) -> Timing:
        """A plan with its own visits, or with others drawn among those that allow most rho."""
        path = self.task.simulate(inputs)
        values = self._values(path)
        if at_random:
            roomy = np.minimum(self.upper / self.top, 1) if self.top > 0 else 1
            drawn = self.rng.random(len(values)) * (1 + 9 * (np.array(roomy) > 0.99))
            values = np.where(self.granted, np.inf, drawn)
        return Timing(self._required(values, {})[1], self.dynamics.hint(path)[1], path)

    def best_for(
        self, visits: Visits, near: Timing, rival: float = -math.inf, *, rough: bool = False
    ) -> Timing:
        """Solve, move the tangents and add the broken predicates, until that gains no more.

        It returns once it is clear whether the merit of a `rival` is beaten, or if `rough`, once no
        predicate is missing.
        """
        best, values, path = Timing(visits, near.values, near.path), near.values, near.path
        levels = self._values(path)
        required, visits = self._required(levels, visits)
        for _ in range(MOST_SOLVES):
            rooms = self._rooms(required, levels, values)
            rows = [key for key, room in rooms.items() if room < NEAR or key in self.binding]
            slacks = [self._slack(*key) for key in rows]
            if not (found := self.program.solve(slacks, values, self.penalty, self.solve.budget)):
                break
            values, self.work = found.values, self.work + found.work
            self.binding.update(rows[i] for i in np.flatnonzero(found.multipliers > TOLERANCE))
            owners, path = [required[key] for key in rows], self._path(values)
            required, visits = self._required(levels := self._values(path), visits)
            rooms = self._rooms(required, levels, values)
            shortfall = -sum(min(room + TOLERANCE / 10, 0) for room in rooms.values())
            objective = self.model.value(values) / self.model.unit
            slopes = self._slopes(path, rows, owners, found.multipliers)
            trial = Timing(
                visits, values, path, objective - self.penalty * shortfall, slopes, not shortfall
            )
            hoped = objective - self.penalty * found.shortfalls.sum()  # were no other row needed
            gained, best = trial.beats(best), max(best, trial, key=lambda each: each.merit)
            complete = hoped - trial.merit <= GAIN * abs(hoped) + self.penalty * TOLERANCE
            if (
                hoped < rival
                or -math.inf < rival < best.merit
                or (complete and (rough or not gained))
            ):
                break
        return best

    def offer(self, timing: Timing) -> Array:
        return self.solve.incumbent.offer(self.dynamics.inputs(timing.values), SOLVER).inputs

    def _values(self, path: Signal) -> Array:
        levels = np.where(self.lost, -np.inf, self.graph.levels(path))
        return self.graph.propagate(np.where(self.granted, np.inf, levels))

    def _path(self, values: Array) -> Signal:
        problem, path = self.task.problem, self.dynamics.path(values)
        states = np.array([path[name] for name in problem.system.states])
        inputs = np.array([path[name][:-1] for name in problem.system.inputs])
        return self.task.with_successors(problem.signal(states, inputs))

    def _required(
        self, values: Array, visits: Visits
    ) -> tuple[dict[tuple[int, bool], int], Visits]:
        """The leaves that these visits need, each with its visit's gate; and the visits in use.

        A leaf is paired with whether it must reach rho, or only hold as a hard constraint.
        """
        gates, scores, granted, timed = (
            self.graph.gates,
            values.tolist(),
            self.granted.tolist(),
            self.timed.tolist(),
        )
        pending = [(root, place == 0, -1) for place, root in enumerate(self.graph.roots)]
        leaves, used, seen, taken = {}, {}, set(), set(visits.values())
        while pending:
            index, scored, owner = pending.pop()
            if granted[index] or (index, scored) in seen:
                continue
            seen.add((index, scored))
            if (gate := gates.get(index)) is None:
                leaves[index, scored] = owner
            elif gate.conjunctive:
                pending += [(child, scored, owner) for child in reversed(gate.children)]
            elif not timed[index]:
                pending.append((max(gate.children, key=scores.__getitem__), scored, owner))
            elif options := self.options(index):
                # One visit serves all the windows that it lies in.
                if (chosen := visits.get(index)) is not None or taken.isdisjoint(options):
                    used[index] = max(options, key=scores.__getitem__) if chosen is None else chosen
                    taken.add(used[index])
                    pending.append((used[index], scored, index))
                else:
                    pending.insert(0, (next(filter(taken.__contains__, options)), scored, -1))
        return leaves, used

    def _rooms(
        self, required: dict[tuple[int, bool], int], levels: Array, values: Array
    ) -> dict[tuple[int, bool], float]:
        """By how many of its units each leaf clears what is asked of it."""
        rho, indices = self.rho.at(values), [index for index, _ in required]
        asked = [rho if scored else self._floor(index) for index, scored in required]
        rooms = np.nan_to_num((levels[indices] - asked) / self.sizes[indices], neginf=-1)
        return dict(zip(required, rooms.tolist(), strict=True))

    def _floor(self, index: int) -> float:
        """Of a hard constraint's leaf. The problem's own may hold with equality."""
        return 0.0 if is_hard(self.graph.leaves[index].predicate) else self.clear

    def _slack(self, index: int, scored: bool) -> Linear:
        if (index, scored) not in self._slacks:
            floor = self.rho if scored else ONE * self._floor(index)
            self._slacks[index, scored] = self.dynamics.slack(self.graph.leaves[index], floor)
        return self._slacks[index, scored]

    def _slopes(
        self, path: Signal, rows: list[tuple[int, bool]], owners: list[int], multipliers: Array
    ) -> dict[int, float]:
        """By the envelope theorem: each multiplier times its predicate's slope along the path."""
        slopes = defaultdict[int, float](float)
        for (index, _), owner, multiplier in zip(rows, owners, multipliers.tolist(), strict=True):
            if owner >= 0 and multiplier > TOLERANCE:
                leaf = self.graph.leaves[index]
                around = {}
                for name in leaf.predicate.names:
                    series, step = path[name], leaf.step
                    change = series[min(step + 1, len(series) - 1)] - series[max(step - 1, 0)]
                    around[name] = series[step] + np.array([-PROBE, PROBE]) * change / 2
                before, after = leaf.predicate.level.function(around)
                slopes[owner] += multiplier * (after - before) / (2 * PROBE * self.sizes[index])
        return slopes
