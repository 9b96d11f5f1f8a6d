"""The search: solve a node's QP, and branch on the *or* that its plan finds dearest to meet.

Obstacles that the cheapest path does not touch are never branched on. Nodes are taken best first,
and each is followed down through its best children, which finds plans early.
"""

import heapq
import itertools
import math
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from stlopt.mip.branching.convex import Point, losses
from stlopt.mip.branching.curves import MET
from stlopt.mip.branching.nearest import HOLDS, UnsettledError
from stlopt.mip.branching.nodes import Nodes, Prices, SearchNode
from stlopt.mip.model import Model, Outcome
from stlopt.mip.settings import Settings
from stlopt.planning.budget import Budget
from stlopt.spec.expr import Array

LEAST_GAIN = 1e-6  # a plan counts as better only by this much, whatever the gap
MEMORY = 2e8  # bytes in open nodes, past which the search goes depth first
MOST_ENTRIES = 1.5e8
SET_UP = 1600  # free columns, among them each `abs`, that take about a second. It grows as a cube
BRIEF = 0.4  # seconds of setting up that any run may take
RECENTRINGS = 30
PLUNGE = 0.25  # a child is followed while it lies in this top part of the open gap
PATIENCE = 100  # nodes without a plan, besides one for each item
SPEED, NODE = 1e8, 3e4  # entries of the rows in one unit of work, and a node's overhead in entries
AROUND_BALLS = 5.0  # units of work without a time limit, since an arc can be refined for ever
REPORT_EVERY = 0.5  # seconds
GREEDY_ROUNDS = 60  # besides one for each item

Known = tuple[Array, Array]  # a plan: each item's robustness, and its y


@dataclass(frozen=True, slots=True)
class Branch:
    """A child that is made only when its turn comes."""

    estimate: float
    bound: float
    make: Callable[[], SearchNode]
    y: Array  # the parent's point


def fits(model: Model, seconds: float) -> bool:
    """Whether a model's dense rows fit in memory, and can be set up in about so many `seconds`."""
    parts = sum(len(norm.parts) for norm in model.norms.values())
    free = len(model.columns) - len(model.norms) - sum(row.equal for row in model.rows)
    if (free / SET_UP) ** 3 > max(seconds, BRIEF):
        return False
    return (len(model.columns) + model.size["constraints"] + parts) * free <= MOST_ENTRIES


def solve(model: Model, settings: Settings, budget: Budget) -> Outcome:
    if budget.over:
        return Outcome("stopped")
    with budget.timing("build"):
        tree = Tree(model, settings, budget)
    outcome = tree.run()
    if settings.log:
        size = f"{tree.nodes.rows.shape[1]} free columns, {tree.nodes.count} items"
        print(f"branch: {size}; {outcome.status} after {outcome.nodes} QPs", file=sys.stderr)
    return outcome


class Tree:
    def __init__(self, model: Model, settings: Settings, budget: Budget) -> None:
        self.model, self.settings, self.budget = model, settings, budget
        self.nodes = Nodes(model)
        self.rng = np.random.default_rng(settings.seed)
        self.deadline = budget.elapsed + settings.time(budget)
        self.early = budget.elapsed + settings.time(budget) / 10
        # A node's work is mostly the product of the rows with its point.
        work = min(settings.work, math.inf if self.nodes.finite or budget.limited else AROUND_BALLS)
        self.most = min(settings.nodes or math.inf, work * SPEED / (self.nodes.rows.size + NODE))
        self.next_report = budget.elapsed + REPORT_EVERY
        self.best: tuple[SearchNode, Array] | None = None
        self.value = -math.inf  # of the best
        self.cutoff = self._above(settings.cutoff)  # a node that cannot exceed this is closed
        self.unsettled = -math.inf  # the highest bound of a node that DAQP failed on
        self.solves = self.next_greedy = 0
        self.heap: list[tuple[float, int, Branch]] = []
        self.stack: list[Branch] = []
        self.order = itertools.count(0, -1)

    @property
    def over(self) -> bool:
        late = self.budget.over or self.budget.elapsed >= self.deadline
        if self.settings.impatient and self.cutoff == -math.inf:
            late |= self.solves >= self.nodes.count + PATIENCE or self.budget.elapsed > self.early
        return late or self.solves >= self.most

    def run(self) -> Outcome:
        root, start = self.nodes.root, np.zeros(self.nodes.rows.shape[1])
        if self.settings.hint:
            signal, columns = self.settings.hint
            like = self.nodes.graph.robustness(signal), self.nodes.convex.coordinates(columns)
            self.greedy(root.child(), start, like)
        top = self.model.span(self.model.objective)[1]
        self.stack.append(Branch(top, top, root.child, start))
        while (self.stack or self.heap) and self.cutoff < top and not self.over:
            branch = self.stack.pop() if self.stack else heapq.heappop(self.heap)[2]
            if branch.bound > self.cutoff:
                try:
                    self.schedule(self.expand(branch.make(), branch))
                except UnsettledError:
                    self.unsettled = max(self.unsettled, branch.bound)
            self.report()
        waiting = [*self.stack, *(branch for _, _, branch in self.heap)]
        highest = min(top, max([self.unsettled, *(branch.bound for branch in waiting)]))
        bound, values = float(min(top, max(highest, self.cutoff))), self.values()
        if highest > self.cutoff:
            return Outcome("stopped" if waiting else "unsettled", values, bound, self.solves)
        return Outcome("optimal" if bound > -math.inf else "infeasible", values, bound, self.solves)

    def report(self) -> None:
        """In a long search, hand over the best plan now and then."""
        if self.best and self.settings.found and self.budget.elapsed > self.next_report:
            self.settings.found(self.nodes.convex.columns(self.best[1]))
            self.next_report = self.budget.elapsed + REPORT_EVERY

    def schedule(self, children: list[Branch]) -> None:
        """Follow the best child while it is promising. The others wait their turn."""
        if not children:
            return
        root = self.nodes.root
        size = 2 * root.lower.nbytes + root.unmet.nbytes + 3 * children[0].y.nbytes + 1000
        if len(self.heap) * size > MEMORY:
            self.stack += reversed(children)
            return
        front = -self.heap[0][0] if self.heap else self.cutoff
        has_cost = bool(self.model.squares) and self.cutoff > -math.inf
        if not (has_cost and self.heap) or children[0].estimate >= front - PLUNGE * (
            front - self.cutoff
        ):
            self.stack.append(children.pop(0))
        for child in children:
            heapq.heappush(self.heap, (-child.estimate, next(self.order), child))

    def expand(self, node: SearchNode, branch: Branch) -> list[Branch]:
        """Solve a node. Returns its children that may beat the incumbent, best first."""
        y, bound = branch.y, branch.bound
        for attempt in range(RECENTRINGS):
            self.solves += 1
            point = self.nodes.solve(node, self.cutoff, y, recentre=attempt > 0)
            if point is None or (bound := min(bound, point.bound)) <= self.cutoff:
                return []
            y, verdict = point.y, self.nodes.judge(node, point)
            broken = np.flatnonzero(node.unmet & (verdict.likely > 0))
            if broken.size:
                bound = min(bound, point.regularized + point.slack - verdict.sure[broken].max())
            else:
                self.record(node, point)
            if bound <= self.cutoff:
                return []
            # Otherwise only the proximal term keeps the node open, and each new centre shrinks it.
            if broken.size and (point.value > self.cutoff - HOLDS or attempt + 1 == RECENTRINGS):
                children = self.branch(node, point, verdict, broken, bound)
                return sorted(children, key=lambda child: -child.estimate)
        self.unsettled = max(self.unsettled, bound)
        return []

    def branch(
        self, node: SearchNode, point: Point, verdict: Prices, broken: Array, bound: float
    ) -> Iterator[Branch]:
        nodes, y, top = self.nodes, point.y, point.regularized + point.slack
        item = int(broken[verdict.likely[broken].argmax()])
        node = self.with_cuts(node, y, broken)
        if gate := nodes.graph.gates.get(item):
            operands = np.array(gate.children, int)
            operands = operands[np.argsort(verdict.likely[operands], kind="stable")]
            operands = operands[top - verdict.sure[operands] > self.cutoff]
            for place, operand in enumerate(operands.tolist()):
                make = partial(self.choose, node, item, operand, operands[:place])
                estimate = point.regularized - verdict.likely[operand]
                yield Branch(estimate, min(bound, top - verdict.sure[operand]), make, y)
            return
        assert nodes.curves
        curve = int(np.flatnonzero(nodes.curved == item)[0])
        if nodes.curves.convex[curve]:
            yield Branch(point.regularized - verdict.sure[item], bound, node.child, y)
            return
        if self.solves >= self.next_greedy:
            before = self.solves
            self.greedy(node.child(), y)
            self.next_greedy = self.solves + (self.solves - before) * (4 if self.best else 1)
        for pieces, rows, floors in nodes.curves.refine(y, curve, node.pieces):
            misses = (floors - HOLDS - rows @ y).clip(0)
            loss = losses(point, rows, misses, slice(None)).max(initial=0)
            narrowed = replace(node.cut(rows, floors), pieces=pieces)
            yield Branch(point.regularized - loss, min(bound, top - loss), narrowed.child, y)

    def choose(self, parent: SearchNode, gate: int, operand: int, earlier: Array) -> SearchNode:
        """The child that meets an *or* by one operand, and by none that a sibling took."""
        node = parent.child()
        node.unmet[gate] = False
        self.nodes.commit(node, operand)
        self.nodes.refute(node, earlier)
        return node

    def with_cuts(self, node: SearchNode, y: Array, broken: Array, room: float = 0.0) -> SearchNode:
        """The node with a tangent for each broken convex curve."""
        if (curves := self.nodes.curves) is None:
            return node
        which = np.flatnonzero(np.isin(self.nodes.curved, broken) & curves.convex)
        rows, floors = curves.tangents(y, which)
        return node.cut(rows, floors + room)

    def greedy(self, node: SearchNode, y: Array, like: Known | None = None) -> None:
        """Look for a plan without turning back. It proves nothing, and leaves the tree alone."""
        for found, point in self.restricted(node, y, like, 0.0):
            if point.value > self.cutoff:
                self.record(found, point)

    def restricted(
        self, node: SearchNode, y: Array, like: Known | None, room: float
    ) -> Iterator[tuple[SearchNode, Point]]:
        """Ever better plans in a node. Each choice goes `like` a known plan's, or the cheapest way.

        A path keeps outside a ball by keeping beyond a tangent. The tangents then move to each new
        plan, which is the convex-concave procedure.
        """
        nodes, curves = self.nodes, self.nodes.curves
        bare = node.marks[len(node.cuts) :]
        node = replace(node, cuts=node.cuts[:0], floors=node.floors[:0], marks=bare)
        touched, reached = np.zeros(0, int), -math.inf
        tangents, nudge = (node.cuts, node.floors), self.rng.normal(0, 0.5, 64)
        if room and curves:
            touched = np.flatnonzero(node.unmet[nodes.curved] & ~curves.convex)
            tangents = curves.tangents(y, touched)
        for _ in range(GREEDY_ROUNDS + nodes.count):
            trial, self.solves = node.cut(tangents[0], tangents[1] + room), self.solves + 1
            try:
                point = nodes.solve(trial, -math.inf, y, recentre=reached > -math.inf or room > 0)
            except UnsettledError:
                return
            if point is None or (self.budget.over and not room):
                return
            y, likely = point.y, nodes.judge(trial, point, room / 2).likely
            if not (broken := np.flatnonzero(node.unmet & (likely > 0))).size:
                yield node.child(), point
                if point.value <= self._above(reached) or room or not touched.size:
                    return
                assert curves
                reached, tangents = point.value, curves.tangents(y, touched)
                continue
            node = self.with_cuts(node, y, broken, room)
            item = int(broken[likely[broken].argmax()])
            if gate := nodes.graph.gates.get(item):
                if not gate.children:
                    return
                operands = list(gate.children)
                scores = -likely[operands] if like is None else like[0][operands]
                node = self.choose(node, item, operands[scores.argmax()], touched[:0])
            elif curves and not curves.convex[curve := np.flatnonzero(nodes.curved == item)]:
                rows, floors = curves.tangents(like[1] if like else y, curve, nudge)
                tangents = np.vstack([tangents[0], rows]), np.append(tangents[1], floors)
                touched = np.union1d(touched, curve)

    def record(self, node: SearchNode, point: Point) -> None:
        self.most = min(self.most, self.solves + self.settings.further)
        if point.value > self.value:
            self.best, self.value = (node.child(), point.y), point.value
        self.cutoff = max(self.cutoff, self._above(point.value))

    def values(self) -> Array | None:
        """The best point, moved just inside its leaves if it can be: a verdict has no tolerance."""
        if self.best is None:
            return None
        (node, y), nodes = self.best, self.nodes
        node.lower[nodes.cutoff_row + 1 :] += 2 * HOLDS
        node.upper = nodes.root.upper
        for _, point in self.restricted(node, y, None, 4 * MET):
            y = point.y if point.value > self.value - 10 * LEAST_GAIN else y
        return nodes.convex.columns(y)

    def _above(self, value: float) -> float:
        gain = max(self.settings.gap * abs(value), LEAST_GAIN)
        return value + gain if value > -math.inf else value
