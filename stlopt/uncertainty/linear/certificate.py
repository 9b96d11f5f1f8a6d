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

import numpy as np

from stlopt.model.plans.policy import Policy
from stlopt.model.plans.requirements import (
    JUST_BELOW_ZERO,
)
from stlopt.model.plans.tolerance import TOLERANCE
from stlopt.spec.expr import Array, Expr
from stlopt.spec.intervals import defined
from stlopt.spec.unrolling.graph import Graph, Leaf
from stlopt.uncertainty.linear.levels import MOST_SIGMAS, tail
from stlopt.uncertainty.linear.tube import Tube
from stlopt.uncertainty.plant import Plant
from stlopt.uncertainty.requirements import RunRequirements

ROUNDING = 1e-10  # each backoff is raised by this share, for the rounding in the tube
BISECTIONS = 36
DOMAIN = "the domain of a predicate"  # is broken where one may be undefined


@dataclass(frozen=True)
class ActiveConstraint:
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
    witness: Sequence[ActiveConstraint]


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


def cost_backoff(asked: RunRequirements, tube: Tube, path: Array) -> float:
    """At most how much the tube adds to the weighted cost of `path`."""
    if asked.cost is None:
        return 0.0
    staged = Tube(by_stage(tube.errors, asked.plant.n), tube.gaussian, {})
    backoff = asked.cost.backoff(staged, by_stage(path, asked.plant.n))
    return float((backoff.bounded + backoff.sigma).sum())


def certify(asked: RunRequirements, policy: Policy, tube: Tube) -> Certificate:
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
        ActiveConstraint(graph.leaves[node], chances is spent, sigma[node], freedom[node], chance)
        for chances in (spent, needed)
        for node, chance in chances.items()
        if node in graph.leaves
    ]
    nominal_cost = problem.weight * problem.spent(plant.nominal(policy).signal)[0]
    cost = float(nominal_cost) + cost_backoff(asked, tube, path) if asked.cost else 0.0
    return Certificate(rho, broken, margins, cost, witness)


def _may_be_undefined(asked: RunRequirements, tube: Tube, path: Array) -> bool:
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


def _leaf_bounds(asked: RunRequirements, graph: Graph, tube: Tube, path: Array) -> Array:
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


def _sharpen(asked: RunRequirements, graph: Graph, tube: Tube, path: Array, lowest: Array) -> None:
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
