"""The proof: what a policy guarantees on a linear system, whoever planned it.

Robustness is monotone in the level of every leaf of the unrolled formula. So under bounded
disturbances it is at least the robustness of the lowest levels in the tube. Under Gaussian noise,
fix a witness: one operand of each *or*. By Boole's inequality, the robustness is below rho with at
most the sum of the chances that a leaf of the witness is. The largest rho whose sum is within the
risk spends that risk on the leaves that need it.

The ranges, the constraints and the inter-sample constraints are further leaves, which must stay
above zero. Those of the inputs show that no input is clipped, and so that the tube is right.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from stlopt.model.plans import segments
from stlopt.model.plans.policy import Policy
from stlopt.model.plans.replay import Criteria
from stlopt.model.plans.requirements import (
    JUST_BELOW_ZERO,
    AmongValues,
    ClearBetweenSteps,
    InRange,
    Requirement,
)
from stlopt.model.plans.tolerance import TOLERANCE
from stlopt.spec.expr import Array, Expr, Var, as_expr, total
from stlopt.spec.formula import Formula, Predicate, all_of, always, requirements
from stlopt.spec.intervals import ANYTHING, defined
from stlopt.spec.regions import Ball
from stlopt.spec.unrolling.graph import Graph, Leaf
from stlopt.spec.unrolling.unroll import Algebra, unroll
from stlopt.uncertainty.linear.levels import MOST_SIGMAS, Level, tail
from stlopt.uncertainty.linear.tube import Tube
from stlopt.uncertainty.runs.plant import Plant

ROUNDING = 1e-10  # each backoff is raised by this share, for the rounding in the tube
BISECTIONS = 36
DOMAIN = "the domain of a predicate"  # is broken where one may be undefined
ALONG = np.linspace(0, 1, 257)  # a segment's points, among which the nearest to a ball is sought


@dataclass(frozen=True)
class Duty:
    """A leaf of the witness. If it is `scored` it bounds rho, and otherwise it must hold."""

    leaf: Leaf
    scored: bool
    sigma: float
    freedom: float
    risk: float  # its share of the risk


@dataclass(frozen=True, eq=False)
class Certificate:
    """The guaranteed `robustness`, which stands only if nothing is `broken`. It is negative where
    the formula may be false.

    `broken` and `margins` have the lowest level of each condition that fails, and of each
    requirement of the formula. `cost` bounds the weighted cost, with Gaussian noise at one sigma.
    """

    robustness: float
    broken: Mapping[str, float]
    margins: Mapping[str, float]
    cost: float
    witness: Sequence[Duty]


class Requirements:
    """The list of the `criteria` for the runs of a `plant`, as formulas, levels and a graph."""

    def __init__(self, plant: Plant, criteria: Criteria, risk: float) -> None:
        self.plant, self.problem, self.criteria, self.risk = plant, plant.problem, criteria, risk
        self.listed = criteria.under_noise if plant.noisy else criteria.requirements
        self.parts = requirements(self.problem.spec)
        self.texts = [str(each) for each in requirements(plant.stated.spec)]  # of those parts
        self._levels: dict[Predicate, Level] = {}
        self._graph: tuple[Mapping[str, Formula], Graph] | None = None

    @classmethod
    def of(cls, criteria: Criteria, risk: float) -> "Requirements":
        return cls(Plant(criteria.problem), criteria, risk)

    def level(self, predicate: Predicate) -> Level:
        if predicate not in self._levels:
            at = partial(self.problem.at, predicate.level)
            self._levels[predicate] = Level(at, self.plant.steps + 1, self.plant.variables)
        return self._levels[predicate]

    @cached_property
    def cost(self) -> Level | None:
        """Minus the weighted cost of each step, which reads `u[k]` and `x[k+1]`."""
        gains = {id(each): -each for each in self.problem.penalties}
        stages = [gains[id(each)] for each in self.problem.penalties]
        return Level(stages.__getitem__, len(stages), self.plant.variables) if stages else None

    @cached_property
    def input_ranges(self) -> dict[str, Formula]:
        """The ranges of those inputs that feedback may move."""
        steerable = dict(zip(self.plant.system.inputs, self.plant.steerable, strict=True))
        ranges = (each for each in self.criteria.ranges if steerable.get(each.variable))
        return {each.name: each.formula for each in ranges if each.formula is not None}

    def on_inputs(self, policy: Policy) -> dict[str, Formula]:
        """The requirements on an input alone that a policy from another problem may break.

        Its own limits may be wider than the range, or its feedback may move a discrete input.
        """
        system = self.plant.system
        (lower, upper), (least, most) = policy.input_limits, system.input_limits
        wider = dict(zip(system.inputs, ((lower < least) | (upper > most))[:, 0], strict=True))
        rows = {row for gain in policy.gains.values() for row in np.flatnonzero(gain.any(axis=1))}
        moved = {name for row, name in enumerate(system.inputs) if row in rows}
        at_risk: list[Requirement] = [r for r in self.criteria.ranges if wider.get(r.variable)]
        at_risk += [r for r in self.listed if isinstance(r, AmongValues) and r.variable in moved]
        return {each.name: each.formula for each in at_risk if each.formula is not None}

    def conditions(self, policy: Policy, widths: Array | None = None) -> dict[str, Formula]:
        """A formula for each requirement that is not scored, but for those on an input alone.

        A ball's inter-sample constraint depends on the path, and on the `widths` of its tube.
        """
        formulas: dict[str, Formula] = {}
        for each in self.listed[1:]:
            if isinstance(each, AmongValues) or (isinstance(each, InRange) and not each.is_state):
                continue
            if each.formula is None:
                continue
            if isinstance(each, ClearBetweenSteps):
                formula = self._inter_sample(each.obstacle, policy, widths)
            else:
                formula = self.plant.formula(each.formula)
            namesake = formulas.get(each.name)
            formulas[each.name] = formula if namesake is None else namesake & formula
        return formulas

    @cached_property
    def partial_leaves(self) -> list[tuple[Predicate, Array]]:
        """Each predicate that may be undefined, with the steps at which the verdict reads it."""
        anywhere = dict.fromkeys(self.plant.variables, ANYTHING) | {
            name: self.plant.system.ranges[name] for name in self.problem.known
        }
        formulas = self.problem.formulas
        if all(defined(each.level, anywhere) for each in predicates(*formulas)):
            return []
        late = self.plant.system.inputs.keys()
        read = unroll(formulas, self.plant.steps, late, Algebra.LITERAL).predicates
        return [(p, steps) for p, (_, steps) in read.items() if not defined(p.level, anywhere)]

    def graph(self, conditions: Mapping[str, Formula]) -> Graph:
        """Its roots are the formula's requirements, and then the `conditions`."""
        if self._graph is None or self._graph[0] != conditions:
            formulas, late = [*self.parts, *conditions.values()], self.plant.system.inputs.keys()
            self._graph = conditions, unroll(formulas, self.plant.steps, late, Algebra.LATTICE)
        return self._graph[1]

    def _inter_sample(
        self, obstacle: segments.Obstacle, policy: Policy, widths: Array | None
    ) -> Formula:
        """Both ends of each step lie beyond one face. A ball's is a tangent plane near the step."""
        if not isinstance(ball := obstacle.shape, Ball):
            return obstacle.constraint
        path = {name: each[0] for name, each in self.plant.nominal(policy).signal.items()}
        offsets = [Var(axis) - at for axis, at in zip(ball.axes, ball.center, strict=True)]
        points = np.array([each.function(path) for each in offsets]).T
        radii = np.broadcast_to(as_expr(ball.radius).function(path), len(points))
        if widths is not None:
            axes = [name in ball.axes for name in self.plant.variables]
            radii = radii + np.linalg.norm(widths[:, axes], axis=1)
        planes = []
        for k in range(obstacle.first, obstacle.last):
            between = points[k] + ALONG[:, None] * (points[k + 1] - points[k])
            lengths = np.linalg.norm(between, axis=1)
            nearest = np.argmin(lengths - ALONG * (radii[k + 1] - radii[k]))
            usable = 0 < lengths[nearest] < math.inf
            normal = between[nearest] / lengths[nearest] if usable else np.eye(len(offsets))[0]
            ahead = total([n * each for n, each in zip(normal.tolist(), offsets, strict=True)])
            planes.append(always(ahead >= ball.radius, (k, k + 1)))
        return all_of(planes)


def predicates(*formulas: Formula) -> list[Predicate]:
    """Those in the `formulas`, each once."""
    return [*dict.fromkeys(n for f in formulas for n in f.walk() if isinstance(n, Predicate))]


def path_of(policy: Policy) -> Array:
    """The nominal (x[k], u[k]), a row for each step. The last has zeros for its inputs."""
    return np.hstack([policy.states, np.vstack([policy.inputs, 0 * policy.inputs[:1]])])


def by_stage(rows: Array, states: int) -> Array:
    """Rows of (x[k], u[k]) as rows of (x[k+1], u[k]), which is what a cost reads."""
    return np.concatenate([rows[1:, :states], rows[:-1, states:]], axis=1)


def values_of(plant: Plant, expr: Expr, path: Array) -> Array:
    """`expr` at each step of a path, or -inf where it is undefined."""
    named = dict(zip(plant.variables, path.T, strict=True)) | dict(plant.problem.known)
    with np.errstate(all="ignore"):
        values = np.broadcast_to(expr.function(named), len(path))
    return np.where(np.isnan(values), -np.inf, values)


def cost_backoff(asked: Requirements, tube: Tube, path: Array) -> float:
    """At most how much the tube adds to the weighted cost of `path`."""
    if asked.cost is None:
        return 0.0
    staged = Tube(by_stage(tube.errors, asked.plant.n), tube.gaussian, {})
    backoff = asked.cost.backoff(staged, by_stage(path, asked.plant.n))
    return float((backoff.bounded + backoff.sigma).sum())


def certify(asked: Requirements, policy: Policy, tube: Tube) -> Certificate:
    """What holds for `policy`, whose errors are those of the `tube`."""
    plant, problem, path = asked.plant, asked.problem, path_of(policy)
    conditions = asked.conditions(policy, tube.widths(2)) | asked.input_ranges
    graph = asked.graph(conditions)
    lowest, sigma, freedom, slack = _leaf_bounds(asked, graph, tube, path)
    scored, hard = graph.roots[: len(asked.parts)], graph.roots[len(asked.parts) :]
    leaves = _Leaves(graph, sigma, freedom, asked.risk)

    # The conditions take the risk that they need, and the formula gets what is left.
    held = [leaves.chances(lowest + slack, [root]) for root in hard]
    needed = {node: chance for chances in held for node, chance in chances.items()}
    left, broken = asked.risk - sum(needed.values()), {}
    if left <= 0:  # say which are broken, and score the formula as if they held
        room = {
            n: leaves.best(lowest + slack, [r], asked.risk)
            for n, r in zip(conditions, hard, strict=True)
        }
        broken = {name: level for name, level in room.items() if level < 0}
        broken = broken or {min(room, key=room.__getitem__): 0.0}
        left = asked.risk
        tightest = min(room.values())
        needed = leaves.chances(lowest - (tightest if math.isfinite(tightest) else 0), hard)
    if _may_be_undefined(asked, tube, path):
        broken[DOMAIN] = 0.0
    rho = leaves.best(lowest, scored, left)
    spent = leaves.chances(lowest - (rho if math.isfinite(rho) else 0), scored)
    margins = {}
    if rho < 0 or not plant.noisy:
        for text, root in zip(asked.texts, scored, strict=True):
            margins[text] = leaves.best(lowest, [root], left)
    witness = [
        Duty(graph.leaves[node], chances is spent, sigma[node], freedom[node], chance)
        for chances in (spent, needed)
        for node, chance in chances.items()
        if node in graph.leaves
    ]
    nominal_cost = problem.weight * problem.spent(plant.nominal(policy).signal)[0]
    cost = float(nominal_cost) + cost_backoff(asked, tube, path) if asked.cost else 0.0
    return Certificate(rho, broken, margins, cost, witness)


def _may_be_undefined(asked: Requirements, tube: Tube, path: Array) -> bool:
    """One undefined predicate makes the verdict false, even as the spare operand of an *or*."""
    if not asked.partial_leaves:
        return False
    widths = tube.widths(MOST_SIGMAS)
    for predicate, steps in asked.partial_leaves:
        for step in steps.tolist():
            ends = zip(path[step] - widths[step], path[step] + widths[step], strict=True)
            box = dict(zip(asked.plant.variables, ends, strict=True))
            box |= {name: (at[step], at[step]) for name, at in asked.problem.known.items()}
            if not defined(predicate.level, box):
                return True
    return False


def _leaf_bounds(asked: Requirements, graph: Graph, tube: Tube, path: Array) -> Array:
    """Four rows, by node: a leaf's lowest level under the bounded draws, the sigma and the degrees
    of freedom of its fall under the Gaussian ones, and the slack that it has as a condition."""
    plant, found = asked.plant, np.zeros((4, len(graph.nodes)))
    lowest, sigma, freedom, slack = found
    for predicate, (nodes, steps) in graph.predicates.items():
        backoff = asked.level(predicate).backoff(tube, path)
        nominal = values_of(plant, predicate.level, path).clip(max=np.finfo(float).max)
        lowest[nodes] = (nominal - (1 + ROUNDING) * backoff.bounded)[steps]
        sigma[nodes], freedom[nodes] = (1 + ROUNDING) * backoff.sigma[steps], backoff.freedom[steps]
        if predicate.strict:
            lowest[nodes] = np.where(lowest[nodes] == 0, JUST_BELOW_ZERO, lowest[nodes])
        # As in a replay, a condition may be missed by the solvers' tolerance, unless it is strict.
        share = -ROUNDING if predicate.strict else TOLERANCE
        slack[nodes] = share * asked.problem.units.of(predicate)
    if not plant.noisy:
        _sharpen(asked, graph, tube, path, lowest)
    lowest[sigma == math.inf], sigma[sigma == math.inf] = -math.inf, 0
    # An input's range has no slack, since the policy would clip it.
    slack[graph.witness(lowest, graph.roots[len(graph.roots) - len(asked.input_ranges) :])] = 0
    return found


def _sharpen(asked: Requirements, graph: Graph, tube: Tube, path: Array, lowest: Array) -> None:
    """Raise the `lowest` level of each leaf outside a ball to the exact one, if it may matter."""
    avoided = {p: level for p in graph.predicates if (level := asked.level(p)).avoids_ball}
    if not avoided:
        return
    nominal = {p: values_of(asked.plant, p.level, path) for p in avoided}
    highest = lowest.copy()
    for predicate, values in nominal.items():
        nodes, steps = graph.predicates[predicate]
        highest[nodes] = values[steps]
    most = max(graph.propagate(highest)[list(graph.roots[: len(asked.parts)])].min(), 0)
    for predicate, level in avoided.items():
        for node, step in zip(*graph.predicates[predicate], strict=True):
            if lowest[node] < min(most, highest[node]) and highest[node] > 0:
                fall = (1 + ROUNDING) * level.nearest_fall(tube, path, step)
                lowest[node] = max(lowest[node], highest[node] - fall)


@dataclass(frozen=True, eq=False)
class _Leaves:
    graph: Graph
    sigma: Array
    freedom: Array
    risk: float

    def chances(self, levels: Array, roots: Sequence[int]) -> dict[int, float]:
        """A witness of the `roots`, with the chance that each of its leaves falls below zero."""
        graph, chances = self.graph, (levels < 0).astype(float)
        if not (random := self.sigma > 0).any():
            scores = graph.propagate(levels)
        else:
            with np.errstate(all="ignore"):
                chances[random] = tail(levels[random] / self.sigma[random], self.freedom[random])
                # Among leaves that are as good as certain, or hopeless, the level still decides.
                order = tail(np.array(MOST_SIGMAS), np.array(0)) * (np.tanh(levels) - 1)
                scores = np.nan_to_num(graph.propagate(order - chances, np.add), nan=-np.inf)
        found = {}
        for node in graph.witness(scores, roots):
            if node in graph.leaves:
                found[node] = float(chances[node])
            elif not (graph.gates[node].children or graph.gates[node].conjunctive):
                found[node] = 1.0  # a written false
        return found

    def best(self, levels: Array, roots: Sequence[int], risk: float) -> float:
        """The largest rho that all the `roots` reach, but for this `risk`."""
        upper = float(self.graph.propagate(levels)[list(roots)].min())
        lower = float(self.graph.propagate(levels - MOST_SIGMAS * self.sigma)[list(roots)].min())
        if not (self.sigma.any() and math.isfinite(upper)):
            return upper

        def within(rho: float) -> bool:
            return sum(self.chances(levels - rho, roots).values()) <= risk

        if within(upper):
            return upper
        if not within(lower):
            return -math.inf
        for _ in range(BISECTIONS):
            middle = (lower + upper) / 2
            lower, upper = (middle, upper) if within(middle) else (lower, middle)
        return lower
