"""The best plan for given visits, by a sequence of cone programs.

    maximize    rho - weight * cost - penalty * sum of shortfall[i]
    subject to  the dynamics and ranges, and level[i] + shortfall[i] >= rho where it is needed

With the shortfalls, even impossible times have a solution, whose multipliers say how to mend them.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np

from stlopt.mip.dynamics import effort_scales
from stlopt.mip.encoding import BRANCH
from stlopt.mip.model import ONE, Linear
from stlopt.mip.solvers.clarabel_adapter import ClarabelModel, ConeSolution
from stlopt.mip.structure import is_linear
from stlopt.model.plans.tolerance import TOLERANCE
from stlopt.planning.solve import Solve
from stlopt.semantics.signal import Signal
from stlopt.spec.expr import Array
from stlopt.spec.formula import Truth
from stlopt.spec.polynomial import affine
from stlopt.spec.unrolling.pieces import is_hard
from stlopt.stages.exact.formulation import Formulation
from stlopt.stages.improve.convex.visits import Choices, Visits

SOLVER = "clarabel"
PENALTY = 100.0  # on a predicate's shortfall, in units of the objective: above any usual multiplier
EFFORT = 0.01  # without a cost, the weight of the inputs' mean square. It picks short paths
NEAR = 0.02  # of its unit: a predicate that clears rho by more gets no row until it is broken
FAR = 100.0  # of a variable's units, where its range has no end
MOST_SOLVES = 8  # for one set of visits
GAIN, GAIN_WITHOUT_PLAN = 1e-3, 0.02  # relative: a smaller one does not count


@dataclass(frozen=True, eq=False)
class Timing:
    """Visits and a plan: the model's `values`, and each node's score on their path."""

    visits: Visits
    values: Array
    scores: Array
    merit: float = -math.inf  # the objective less the penalty
    feasible: bool = False
    slopes: dict[int, float] = field(default_factory=dict)  # of the merit, by each visit's step
    size: float = 0.0  # of the merit's terms, |rho| + cost, against which a gain is measured
    relaxed: bool = False  # whether obstacles and separation are left out

    def beats(self, other: "Timing | None", by: float = 0.0) -> bool:
        gain = GAIN if self.feasible else GAIN_WITHOUT_PLAN
        return other is None or self.merit > other.merit + max(gain * self.size, by) + TOLERANCE


class FixedChoices:
    def __init__(self, solve: Solve) -> None:
        self.solve, self.task, problem = solve, solve.task, solve.problem
        encoder = solve.shared(Formulation).top.variant(encoding=BRANCH)
        self.graph, clear = encoder.graph, 2 * TOLERANCE * encoder.unit  # for strict predicates
        # A cost that is not convex is left to the replay.
        with_cost = problem.penalty is None or is_linear(
            problem.variant(spec=Truth(True)), curved=True
        )
        encoded = encoder.build(self.task.margin + clear, has_cost=with_cost, logic=False)
        self.dynamics, self.model, self.rho = encoded.dynamics, encoded.model, encoded.rho
        scales, steps = effort_scales(problem), range(problem.now, problem.horizon)
        spent = problem.penalty if with_cost else None
        root = (EFFORT * self.model.unit / (len(scales) * len(steps))) ** 0.5
        inputs = [(self.dynamics.at(name, k), scales[name]) for name in scales for k in steps]
        if spent is None:
            self.model.squares = [each * (root / scale) for each, scale in inputs]
        largest = encoder.unit if spent is None else max(problem.units.of(spent), encoder.unit)
        self.penalty = PENALTY * max(largest / self.model.unit, 1)
        self.least, top = self.model.span(self.rho)
        self.choices = Choices(encoder, top, solve.rng)
        # The formula's leaves must reach rho. Those after them are hard constraints, with floors.
        self.scored = np.arange(len(self.graph.nodes)) <= self.graph.roots[0]
        self.floors, self.units = np.zeros((2, len(self.graph.nodes)))
        for predicate, (indices, _) in self.graph.predicates.items():
            self.floors[indices] = 0 if is_hard(predicate) else clear
            self.units[indices] = problem.units.of(predicate)
        # These always get a row: linear ones that no choice avoids, and any that has needed one.
        self.binding = np.zeros(len(self.graph.nodes), bool)
        certain = self.choices.certain()
        leaves = {i: self.graph.leaves[i].predicate for i in certain if i in self.graph.leaves}
        self.binding[[i for i, predicate in leaves.items() if affine(predicate.level)]] = True
        self.program, self.work = ClarabelModel(self.model, solve.rng), 0
        self.series = [np.array(columns, int) for columns in self.dynamics.series()]
        self.tried: list[Visits] = []
        self.highest = -math.inf  # of the plans' rho
        self._slack = cache(self._new_slack)
        # Obstacles and separation: the outside of a ball, or one of several faces, at any timing.
        self.avoided, self.switches = list[int](), False
        if solve.shared(Formulation).curved:
            samples = {predicate: index for index, predicate in leaves.items()}
            outside = {predicate for predicate, i in samples.items() if self._gains_from_norm(i)}
            faces = [i for i in certain if i not in leaves and not self.choices.timed[i]]
            self.avoided = [i for i, predicate in leaves.items() if predicate in outside] + faces
            self.switches = bool(faces)

    def timing(self, inputs: Array) -> Timing:
        """A plan with its own visits."""
        scores = self.choices.scores(path := self.task.simulate(inputs))
        return Timing(self.choices.required(scores, {})[1], self.dynamics.hint(path)[1], scores)

    def perturbed(self, timing: Timing) -> Timing:
        """Its path bent toward a random point, so that tangents to it pass balls on other sides."""
        values, columns = timing.values.copy(), self.model.columns
        for each in (each for each in self.series if len(each)):
            ends = np.clip([columns[each[-1]].lower, columns[each[-1]].upper], -FAR, FAR)
            values[each] += np.linspace(0, 1, len(each)) * (
                self.solve.rng.uniform(*ends) - values[each[-1]]
            )
        return replace(timing, values=values)

    def delayed(self, timing: Timing, steps: int) -> Timing:
        """Its path so many steps later. The faces and tangents taken from it change later too."""
        values = timing.values.copy()
        for each in self.series:
            values[each] = timing.values[
                each[np.clip(np.arange(len(each)) - steps, 0, len(each) - 1)]
            ]
        return replace(timing, values=values, scores=self.choices.scores(self._path(values)))

    def relaxed(self, timing: Timing) -> Timing:
        """The best for the same visits with nothing to avoid, and so with no side to be stuck on.

        Its rho is held to the highest that a plan has had, or it would stray from the true problem.
        """
        near = replace(timing, relaxed=True)
        return timing if timing.relaxed else self.best_for(timing.visits, near, rough=True)

    def best_for(
        self, visits: Visits, near: Timing, rival: float = -math.inf, *, rough: bool = False
    ) -> Timing:
        """Solve, move the tangents and add the broken predicates, until that gains no more.

        It returns as soon as it is clear whether the merit of a `rival` is beaten. If `rough`, any
        plan will do.
        """
        self.tried.append(visits)
        best = trial = Timing(visits, near.values, near.scores, relaxed=near.relaxed)
        waived = self.avoided if near.relaxed else []
        required = self.choices.required(near.scores, visits, waived)[0]
        for _ in range(MOST_SOLVES):
            leaves = np.fromiter(required, int)
            rooms = self._rooms(leaves, trial.scores, max(self.rho.at(trial.values), self.least))
            rows = leaves[(rooms < NEAR) | self.binding[leaves]].tolist()
            slacks = [self._slack(index) for index in rows]
            if near.relaxed and self.highest > -math.inf:
                slacks.append((ONE * self.highest - self.rho) * (1 / self.model.unit))
            found = self.program.solve(slacks, trial.values, self.penalty, self.solve.budget)
            if found is None:
                break
            self.work += found.work
            self.binding[np.array(rows, int)[found.multipliers[: len(rows)] > TOLERANCE]] = True
            scores = self.choices.scores(self._path(found.values))
            slopes = self._slopes(found, rows, required)
            required, visits = self.choices.required(scores, visits, waived)
            merit, feasible, reached = self._merit(found, scores, required)
            if feasible and not near.relaxed:
                self.highest = max(self.highest, reached)
            rho = reached / self.model.unit * self.task.scored
            size = abs(rho) + abs(merit - rho)
            trial = Timing(
                visits, found.values, scores, merit, feasible, slopes, size, near.relaxed
            )
            # The merit that it would have, were no further row needed.
            hoped = found.objective - self.penalty * found.shortfall
            complete = hoped - trial.merit <= GAIN * size + self.penalty * TOLERANCE
            converged = complete and not trial.beats(best)
            best = trial if trial.merit > best.merit else best
            decided = hoped < rival or -math.inf < rival < best.merit
            if converged or decided or (rough and (complete or best.feasible)):
                break
        return best

    def at_top(self, timing: Timing) -> bool:
        """Whether there is no cost, and rho is within the weight of the effort of its bound."""
        top = self.model.span(self.rho)[1] / self.model.unit
        return self.task.problem.penalty is None and timing.feasible and timing.merit > top - EFFORT

    def offer(self, timing: Timing) -> Array:
        return self.solve.incumbent.offer(self.dynamics.inputs(timing.values), SOLVER).inputs

    def _merit(
        self, found: ConeSolution, scores: Array, required: dict[int, int]
    ) -> tuple[float, bool, float]:
        """Of the true predicates, also those without a row; whether all hold; and rho."""
        leaves, claimed = np.fromiter(required, int), self.rho.at(found.values)
        rho = max(scores[leaves[self.scored[leaves]]].min(initial=claimed), self.least)
        shortfall = -np.minimum(self._rooms(leaves, scores, rho) + TOLERANCE / 10, 0).sum()
        objective = found.objective - (claimed - rho) / self.model.unit
        return objective - self.penalty * shortfall, not shortfall, rho

    def _rooms(self, leaves: Array, scores: Array, rho: float) -> Array:
        """By how many of its units each leaf clears what is asked of it."""
        asked = np.where(self.scored[leaves], rho, self.floors[leaves])
        return np.nan_to_num((scores[leaves] - asked) / self.units[leaves], neginf=-1)

    def _new_slack(self, index: int) -> Linear:
        floor = self.rho if self.scored[index] else float(self.floors[index])
        return self.dynamics.slack(self.graph.leaves[index], floor)

    def _gains_from_norm(self, index: int) -> bool:
        return any(a > 0 and c in self.model.norms for c, a in self._slack(index).terms.items())

    def _path(self, values: Array) -> Signal:
        problem, path = self.task.problem, self.dynamics.path(values)
        states = np.array([path[name] for name in problem.system.states])
        inputs = np.array([path[name][:-1] for name in problem.system.inputs])
        return self.task.with_successors(problem.signal(states, inputs))

    def _rates(self, values: Array) -> Array:
        """How much each state's and input's column changes in a step, by central differences."""
        rates = np.zeros(len(values))
        for columns in self.series:
            rates[columns] = np.gradient(values[columns]) if len(columns) > 1 else 0
        return rates

    def _slopes(
        self, found: ConeSolution, rows: list[int], owners: dict[int, int]
    ) -> dict[int, float]:
        """By the envelope theorem: each multiplier times its predicate's slope along the path.

        A predicate that presses against a visit, as a separation does in a meeting, moves with it.
        """
        rates = self._rates(found.values)
        each = found.gradients @ rates
        active, leaves = (
            np.flatnonzero(found.multipliers[: len(rows)] > TOLERANCE),
            self.graph.leaves,
        )
        places = {k: (leaves[rows[k]].step, leaves[rows[k]].predicate.names) for k in active}
        gates = {place: owners[rows[k]] for k, place in places.items() if owners[rows[k]] >= 0}
        slopes = defaultdict[int, float](float)
        for k, place in places.items():
            slopes[owners[rows[k]] if owners[rows[k]] >= 0 else gates.get(place, -1)] += each[k]
        return slopes
