"""Feasibility restoration: moving a path until it obeys the dynamics and the formula.

    minimize    |q[k+1] - f(q[k], u[k])|^2 + |excess over the ranges|^2 + miss

A predicate's miss is the square of its shortfall. An *and* sums its operands' misses and an *or*
takes the least, so every broken part has a gradient at once, and switching times move freely. The
states are variables, so the path may meet a far target first and obey the dynamics later. A step
costs time in proportion to the horizon. Where the descent stalls, the terms that are still unmet
gain weight, until they win or an *or* turns to another operand.
"""

import heapq
from functools import partial
from typing import NamedTuple

import numpy as np

from stlopt.model.plans.segments import successor
from stlopt.nlp.stepping import Steps
from stlopt.planning.budget import Budget
from stlopt.planning.differences import slopes_along
from stlopt.planning.feedback import stabilized
from stlopt.planning.influence import driven, instants, settled
from stlopt.planning.reach import Reach
from stlopt.planning.sampling import extent
from stlopt.planning.task import Task
from stlopt.spec.expr import Array, Binary, Call, Expr
from stlopt.spec.intervals import bounds
from stlopt.spec.unrolling.graph import Graph
from stlopt.spec.unrolling.unroll import Algebra
from stlopt.stages.starts.first_plan.banded import damped_step
from stlopt.stages.starts.first_plan.schedules import Schedules

ROOM, LEAST_ROOM = 1e-2, 2e-6  # how far inside a predicate to get, as a share of its size
EXACT = 30.0  # the first weight of a predicate with no room inside it, such as an equality
STIFFNESS = 10.0  # the first weight of the dynamics, beside 1 for all else
SOFTEST = 1.0  # half the random schedules start from this instead, as no one weight suits all
BOOST = 3.0  # at a stall, the worst term's weight grows by this times itself
STALLS = 16
GRACE = 2  # further descents, once a plan satisfies without the room that was aimed at
GENTLE_ROOM, GENTLE_STALLS = 1e-5, 3
PATIENCE = 4  # stalls without progress that end a schedule with no switch. Others get twice as many
STEPS = 40  # in one descent
STALL = (3, 0.9)  # a descent ends when so many steps leave more than this share of the loss
SOLVED, ROUNDING = 1e-24, 1e-9  # a loss, and a residual, that count as none
SNAP = 1e-7  # of an input's size
MOST_VALUES = 2 * 10**7  # in the matrix of one step


class Terms(NamedTuple):
    """A number for each term of the loss."""

    leaves: Array
    defects: Array
    excess: Array


class LevenbergMarquardt:
    """A path has a row for each step: the driven states and then the inputs, over their sizes."""

    def __init__(self, task: Task, graph: Graph | None = None) -> None:
        self.task, problem = task, task.problem
        self.graph = graph = graph or task.graph(Algebra.LATTICE)
        system, units = problem.system, problem.units
        self.states = driven(system)
        self.names = [*self.states, *system.inputs]
        halves = extent(problem)[1].ravel()
        self.sizes = np.r_[[units.sizes[n] for n in self.states], np.where(halves > 0, halves, 1)]
        self.lower, self.upper = np.array([system.ranges[n] for n in self.names]).T / self.sizes
        nodes = (node for name in self.states for node in system.next[name].walk())
        self.saturates = any(map(_is_kink, nodes))
        self.columns = {name: place for place, name in enumerate(self.names)}
        self.columns |= {successor(n): len(self.names) + i for i, n in enumerate(self.states)}
        self.known = task.simulate(np.zeros((len(system.inputs), problem.horizon)))
        self.steps = Steps(system, self.states, self.sizes, self.known)
        self.scales, self.room = np.ones(len(graph.nodes)), np.full(len(graph.nodes), np.inf)
        for predicate, (indices, _) in graph.predicates.items():
            self.scales[indices] = units.change(predicate.level) or 1
            if predicate.names <= system.ranges.keys():
                self.room[indices] = bounds(predicate.level, system.ranges)[1] - task.margin_of(
                    predicate
                )
        highest, fixed = Reach.of(problem).robustness(task, graph)[1], settled(task, graph)
        self.margins = task.margins(graph)
        self.hopeless = highest < self.margins
        self.granted = fixed & ~self.hopeless
        self.schedules = Schedules(graph, instants(task, graph), self.granted, self.known)

    @staticmethod
    def fits(task: Task) -> bool:
        system = task.problem.system
        width = 2 * (len(driven(system)) + len(system.inputs))
        return task.problem.horizon * width**2 <= MOST_VALUES and not (
            system.opaque or system.discrete
        )

    def restore(
        self,
        inputs: Array,
        budget: Budget,
        rng: np.random.Generator | None = None,
        *,
        gently: bool = False,
    ) -> Array:
        """The best inputs found from these. With `rng`, a random schedule is tried first.

        `gently` asks for little room and gives up soon, so as to keep a plan as it is.
        """
        signal = self.task.simulate(inputs)
        columns = [np.resize(signal[name], signal.samples) for name in self.names]
        path = np.nan_to_num(np.array(columns).T / self.sizes, posinf=0, neginf=0)
        path[1:] = path[1:].clip(self.lower, self.upper)
        defects = np.full((len(path) - 1, len(self.states)), STIFFNESS)
        weights = Terms(np.where(self.room > 0, 1.0, EXACT), defects, np.ones(path.shape))
        wanted_room, best = GENTLE_ROOM if gently else ROOM, (np.inf, path)
        kept: list[Array] = []
        records: list[float] = []
        patience = 2 * PATIENCE
        with np.errstate(all="ignore"):
            graphs = [self.graph] * (GENTLE_STALLS if gently else STALLS)
            if rng:
                path[1:] = self._between(path[0], rng)
                misses_of = partial(self._misses, shortfalls=self._shortfalls(path, 0.0))
                drawn = self.schedules.draw(misses_of, rng)
                if self.schedules.times:  # let go, a path would balance between two rules
                    graphs = [drawn] * STALLS
                else:
                    graphs[:0], patience = [drawn] * int(rng.integers(3, STALLS // 2)), PATIENCE
                defects[:] = rng.choice([SOFTEST, STIFFNESS])
            for graph in graphs:
                path = self._descend(self._desaturated(path), graph, wanted_room, weights, budget)
                loss, terms, misses = self._measure(path, graph, wanted_room, weights)
                if budget.over or not loss < np.inf:
                    break
                counted = _counts(graph, misses) > 0
                errors = Terms(terms.leaves * counted, terms.defects, terms.excess)
                errors = Terms(*(abs(e / w) for e, w in zip(errors, weights, strict=True)))
                worst = max(each.max(initial=0) for each in errors)
                best = min(best, (worst, path), key=lambda pair: pair[0])
                if rng and not records:
                    self.schedules.rate(loss)
                records.append(best[0])
                if worst <= max(2 * wanted_room, ROUNDING):
                    if self.task.replay(inputs := self._inputs(path)).satisfied:
                        kept.append(inputs)
                    # A plan that only touches a predicate gets a chance to move its times.
                    content = gently or worst <= 0.9 * wanted_room or len(kept) > GRACE
                    if not wanted_room or (kept and content):
                        break
                    if not kept:
                        wanted_room = wanted_room / 10 if wanted_room > LEAST_ROOM else 0.0
                elif _stalled(records, patience, STALL[1] ** PATIENCE):
                    break
                for weight, error in zip(weights, errors, strict=True):
                    weight *= 1 + BOOST * error / (worst or 1)
        return kept[-1] if kept else self._inputs(best[1])

    def _inputs(self, path: Array) -> Array:
        """The path's inputs. One that has come up to a limit is put on it, as an engine is cut."""
        inputs = (path * self.sizes)[:-1, len(self.states) :].T
        near = SNAP * self.sizes[len(self.states) :, None]
        lower, upper = self.task.problem.system.input_limits
        inputs = np.select([inputs < lower + near, inputs > upper - near], [lower, upper], inputs)
        states = dict(zip(self.states, (path * self.sizes).T, strict=False))
        return stabilized(self.task.problem, states, inputs)

    def _desaturated(self, path: Array) -> Array:
        """The same path, with each saturated input drawn back to where it has a slope again."""
        count, rows = len(self.states), path[:-1]
        if not self.saturates:
            return path
        rest = np.clip(0, self.lower, self.upper)
        ways = np.eye(len(self.names))[count:, None] * (rest - rows)
        moved, shares = self.steps.after(rows), np.zeros((*ways.shape[:2], 1))
        for share in 0.5 ** np.arange(1, 15):
            same = (self.steps.after(rows + (shares + share) * ways) == moved).all(
                -1, keepdims=True
            )
            shares += share * same
        # One that does nothing all the way may be there for the formula.
        shares = np.where((shares > 0) & (shares + 2 * share < 1), shares + share, 0)
        return np.vstack([rows + (shares * ways).sum(0), path[-1:]])

    def _between(self, start: Array, rng: np.random.Generator) -> Array:
        """A path that stays at the start, under inputs that are held at random."""
        middle, half = (each.ravel() for each in extent(self.task.problem))
        held = middle + half * rng.uniform(-1, 1, len(half)) * rng.random()
        return np.r_[start[: len(self.states)], held / self.sizes[len(self.states) :]]

    def _measure(
        self, path: Array, graph: Graph, wanted_room: float, weights: Terms
    ) -> tuple[float, Terms, Array]:
        """The loss, its weighted residuals, and each node's miss."""
        terms = Terms(
            weights.leaves * self._shortfalls(path, wanted_room),
            weights.defects * (self.steps.after(path[:-1]) - path[1:, : len(self.states)]),
            weights.excess * (path - path.clip(self.lower, self.upper)),
        )
        misses = self._misses(graph, terms.leaves)
        loss = misses[list(graph.roots)].sum() + (terms.defects**2).sum() + (terms.excess**2).sum()
        return float(loss), terms._replace(leaves=np.nan_to_num(terms.leaves, posinf=0)), misses

    def _descend(
        self, path: Array, graph: Graph, wanted_room: float, weights: Terms, budget: Budget
    ) -> Array:
        loss, terms, misses = self._measure(path, graph, wanted_room, weights)
        damping, losses = 1e-2, [loss]
        while len(losses) < STEPS and SOLVED < loss < np.inf and not budget.over:
            matrix, slope = self._normal(path, weights, terms, _counts(graph, misses))
            for _ in range(12):
                trial = path - damped_step(matrix, slope, damping, len(self.states))
                if (found := self._measure(trial, graph, wanted_room, weights))[0] < loss:
                    path, (loss, terms, misses) = trial, found
                    damping = max(damping / 8, 1e-9)
                    break
                damping *= 8
            else:
                break
            losses.append(loss)
            if _stalled(losses, *STALL):
                break
        return path

    def _signal(self, path: Array) -> dict[str, Array]:
        rows = (path * self.sizes).T
        ahead = {successor(name): row[1:] for name, row in zip(self.states, rows, strict=False)}
        return {**self.known, **dict(zip(self.names, rows, strict=True)), **ahead}

    def _shortfalls(self, path: Array, wanted_room: float) -> Array:
        wanted = self.margins + np.minimum(wanted_room * self.scales, self.room.clip(0) / 2)
        found = np.maximum(wanted - self.graph.levels(self._signal(path)), 0) / self.scales
        return np.where(self.hopeless, np.inf, np.where(self.granted, 0, found))

    @staticmethod
    def _misses(graph: Graph, shortfalls: Array) -> Array:
        return np.maximum(-graph.propagate(-(shortfalls**2), np.add), 0)

    def _normal(
        self, path: Array, weights: Terms, terms: Terms, counts: Array
    ) -> tuple[Array, Array]:
        """J'J and J'r, in a block for each step that spans its row and the next one's states."""
        (rows, width), count = path.shape, len(self.states)
        jacobian = np.zeros((rows, count, width + count))
        jacobian[:-1, :, :width] = self.steps.slopes(path[:-1])
        jacobian[:-1, :, width:] = -np.eye(count)
        jacobian[:-1] *= weights.defects[..., None]
        defects = np.vstack([terms.defects, np.zeros(count)])
        matrix, slope = jacobian.mT @ jacobian, (jacobian.mT @ defects[..., None])[..., 0]
        matrix[:, range(width), range(width)] += weights.excess**2 * (terms.excess != 0)
        slope[:, :width] += weights.excess * terms.excess
        signal = self._signal(path)
        for predicate, (indices, steps) in self.graph.predicates.items():
            if not (active := counts[indices] > 0).any():
                continue
            indices, steps = indices[active], steps[active]
            names = sorted(predicate.names & self.columns.keys())
            places = np.array([self.columns[name] for name in names])
            values = {name: signal[name][steps] for name in predicate.names}
            per_size = _level_slopes(predicate.level, values, names, self.sizes[places % width])
            gains = weights.leaves[indices] / self.scales[indices]
            slopes = np.nan_to_num(-per_size * gains).T  # the shortfall falls as the level rises
            counted = counts[indices, None] * slopes
            matrix[np.ix_(steps, places, places)] += counted[:, :, None] * slopes[:, None]
            slope[np.ix_(steps, places)] += counted * terms.leaves[indices, None]
        return matrix, slope


def _level_slopes(level: Expr, values: dict[str, Array], names: list[str], sizes: Array) -> Array:
    """The slopes (name, step) of a `level` at these `values`, per size of each of the `names`."""

    def moved(points: Array) -> Array:
        return level.function(values | dict(zip(names, points.swapaxes(0, 1), strict=True)))

    point = np.array([values[name] for name in names])
    return slopes_along(moved, point, np.diag(sizes)[..., None])[1]


def _stalled(losses: list[float], count: int, share: float) -> bool:
    return len(losses) > count and losses[-1] > share * losses[-1 - count]


def _is_kink(node: object) -> bool:
    match node:
        case Binary("min" | "max") | Call("abs"):
            return True
    return False


def _counts(graph: Graph, misses: Array) -> Array:
    """How often each node's miss counts in those of the roots."""
    counts, scores = np.zeros(len(misses)), misses.tolist()
    np.add.at(counts, list(graph.roots), 1)
    pending = sorted({-root for root in graph.roots})
    while pending:
        if (gate := graph.gates.get(index := -heapq.heappop(pending))) and scores[index] > 0:
            least = [min(gate.children, key=scores.__getitem__)]
            for child in gate.children if gate.conjunctive else least:
                if scores[child] > 0:
                    if not counts[child]:
                        heapq.heappush(pending, -child)
                    counts[child] += counts[index]
    return counts * (misses > 0)
