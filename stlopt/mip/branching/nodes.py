"""The nodes of the search: what each has committed to, what is still pending, and its QP."""

from dataclasses import dataclass, field, replace

import numpy as np

from stlopt.mip.branching.convex import Convex, Point, losses
from stlopt.mip.branching.curves import MET, Curves, Pieces
from stlopt.mip.branching.nearest import HOLDS
from stlopt.mip.model import Linear, Model
from stlopt.spec.expr import Array
from stlopt.spec.unrolling.graph import Gate, Graph, Leaf

MARKS = np.array([0, 3, 1], np.int32)  # DAQP's for an idle row, and one at its lower or upper bound
MOST_IDLE = 60  # rows that a node hands on although they do not bind


@dataclass(slots=True)
class SearchNode:
    """A leaf is a bound on a row, so that all the faces on one variable at one step share it."""

    lower: Array
    upper: Array
    unmet: Array  # for each item, whether it is an *or* or a curve that must hold
    working: Array  # the rows that DAQP is given. Others join when a solution breaks them.
    marks: Array  # which of the cuts and working rows were active in the parent
    cuts: Array
    floors: Array
    pieces: Pieces = field(default_factory=dict)

    def child(self) -> "SearchNode":
        rest = self.working, self.marks, self.cuts, self.floors, self.pieces
        return SearchNode(self.lower.copy(), self.upper, self.unmet.copy(), *rest)

    def cut(self, rows: Array, floors: Array) -> "SearchNode":
        return replace(
            self,
            cuts=np.vstack([rows, self.cuts]),
            floors=np.concatenate([floors, self.floors]),
            marks=np.concatenate([np.zeros(len(rows), np.int32), self.marks]),
        )


@dataclass(frozen=True)
class Prices:
    """For each item, what it would cost a point to meet it: zero if it does."""

    sure: Array  # at least this
    likely: Array  # about this, also outside a ball, where nothing is sure


class Nodes:
    """Its items are the leaves and gates of a model's logic, and then its rows with norms."""

    def __init__(self, model: Model) -> None:
        self.convex = convex = Convex(model)
        self.graph, slacks = _joined(model)
        required = list(self.graph.roots)
        ranges = [
            (Linear({index: 1.0}), column.lower, column.upper)
            for index, column in enumerate(model.columns)
            if index not in model.norms and (column.lower, column.upper) != (-np.inf, np.inf)
        ]
        for row in convex.others:
            if model.norms.keys().isdisjoint(row.terms):
                ranges.append((Linear(row.terms), row.bound, row.bound if row.equal else np.inf))
            else:
                required.append(len(self.graph.nodes) + len(required) - len(self.graph.roots))
                slacks[required[-1]] = Linear(row.terms, -row.bound)
        self.count = len(self.graph.nodes) + len(required) - len(self.graph.roots)
        curved = {i: s for i, s in slacks.items() if not model.norms.keys().isdisjoint(s.terms)}
        self.curved = np.array(list(curved), int)
        self.curves = Curves(convex, list(curved.values())) if curved else None
        self.finite = self.curves is None or bool((self.curves.convex | self.curves.flat).all())

        ranges.append((model.objective, -np.inf, np.inf))
        self.cutoff_row = len(ranges) - 1  # the row that asks for more than the incumbent has
        shared: dict[object, int] = {}
        self.row_of, floors = np.full(self.count, -1), np.zeros(self.count)
        for index, slack in slacks.items():
            if index not in curved:
                place = shared.setdefault(frozenset(slack.terms.items()), len(ranges))
                if place == len(ranges):
                    ranges.append((Linear(slack.terms), -np.inf, np.inf))
                self.row_of[index], floors[index] = place, -slack.constant
        self.rows, self.offsets = convex.rows([expr for expr, _, _ in ranges])
        self.leaves = np.flatnonzero(self.row_of >= 0)
        self.floor_of = floors - self.offsets[self.row_of]
        self._brought: dict[int, tuple[Array, Array, Array]] = {}

        lower, upper = np.array([ends for _, *ends in ranges]).T - self.offsets
        nothing = np.zeros(0, int), np.zeros(0, np.int32), self.rows[:0], np.zeros(0)
        self.root = SearchNode(lower, upper, np.zeros(self.count, bool), *nothing)
        for item in required:
            self.commit(self.root, item)

    def commit(self, node: SearchNode, item: int) -> None:
        """Require an item: bound the rows under its *and* gates, and leave the rest pending."""
        if item not in self._brought:
            floors: dict[int, float] = {}
            unmet, seen, pending = [], set(), [item]
            while pending:
                if (index := pending.pop()) in seen:
                    continue
                seen.add(index)
                if (row := int(self.row_of[index])) >= 0:
                    floors[row] = max(self.floor_of[index], floors.get(row, -np.inf))
                elif (gate := self.graph.gates.get(index)) and gate.conjunctive:
                    pending += gate.children
                else:
                    unmet.append(index)
            rows = np.array(list(floors), int)
            self._brought[item] = rows, np.array(list(floors.values())), np.array(unmet, int)
        rows, least, later = self._brought[item]
        node.lower[rows] = np.maximum(node.lower[rows], least)
        node.unmet[later] = True

    def refute(self, node: SearchNode, items: Array) -> None:
        """Require those of the `items` that are plain leaves to fail."""
        if (leaves := items[self.row_of[items] >= 0]).size:
            node.upper = node.upper.copy()
            np.minimum.at(node.upper, self.row_of[leaves], self.floor_of[leaves])

    def solve(
        self, node: SearchNode, cutoff: float, y: Array, recentre: bool = False
    ) -> Point | None:
        """The node's best point where the linear objective reaches `cutoff`, starting from `y`."""
        lower, upper, convex, solved = node.lower, node.upper, self.convex, None
        lower[self.cutoff_row] = cutoff - self.offsets[self.cutoff_row]
        proximal = convex.centred_at(y) if recentre else convex.proximal
        hopeless = np.inf if recentre else 2 * (convex.peak + proximal.slack - cutoff + HOLDS)
        while solved is None or y @ y < hopeless:
            values = self.rows @ y
            broken = np.maximum(lower - values, values - upper) > HOLDS
            broken[node.working] = False
            if (fresh := broken.nonzero()[0]).size:
                node.working = np.concatenate([node.working, fresh])
                node.marks = np.concatenate([node.marks, np.zeros(len(fresh), np.int32)])
            elif solved:
                break
            rows, least, most = self.rows[node.working], lower[node.working], upper[node.working]
            if len(node.cuts):
                rows, least = np.vstack([node.cuts, rows]), np.concatenate([node.floors, least])
                most = np.concatenate([np.full(len(node.cuts), np.inf), most])
            if (solved := convex.solve(rows, least, most, node.marks, proximal, cutoff)) is None:
                return None
            y, multipliers = solved
            node.marks = MARKS[np.sign(multipliers).astype(int)]
        used = node.marks.nonzero()[0]
        signs = np.sign(multipliers[used])
        floors = np.where(signs > 0, least[used], -most[used])
        self._forget(node)
        return convex.point(
            y, rows[used] * signs[:, None], floors, multipliers[used] * signs, proximal
        )

    def judge(self, node: SearchNode, point: Point, room: float = 0.0) -> Prices:
        """An *and* costs at least its dearest operand, and an *or* its cheapest."""
        first, leaves, y = self.cutoff_row + 1, self.leaves, point.y
        rows, owners, floors = self.rows[first:], self.row_of[leaves], self.floor_of[leaves]
        misses = floors - HOLDS - (rows @ y)[owners - first]
        costs = losses(point, rows, np.maximum(misses, 0), owners - first)
        gains = np.zeros(self.count)
        gains[leaves] = np.where(misses > 0, -1e-300 - costs, 0)
        gains[leaves[floors > node.upper[owners] + HOLDS]] = -np.inf
        if self.curves is None:
            sure = -self.graph.propagate(gains)
            return Prices(sure, sure)
        slacks = self.curves.slacks(y) - room
        broken = np.flatnonzero(slacks < -MET)
        rows, floors = self.curves.tangents(y, broken)
        misses = (floors + room - MET - rows @ y).clip(0)
        gains[self.curved[broken]] = -1e-300 - losses(point, rows, misses, slice(None))
        likely = -self.graph.propagate(gains)
        gains[self.curved[~self.curves.convex]] = 0
        return Prices(-self.graph.propagate(gains), likely)

    def _forget(self, node: SearchNode) -> None:
        """Drop the oldest of too many idle rows. They come back if they are broken again."""
        idle, cuts = node.marks == 0, len(node.cuts)
        if np.count_nonzero(idle) > 2 * MOST_IDLE:
            ages = np.concatenate([idle[:cuts].cumsum(), idle[cuts:][::-1].cumsum()[::-1]])
            kept = ~idle | (ages <= MOST_IDLE)
            node.cuts, node.floors = node.cuts[kept[:cuts]], node.floors[kept[:cuts]]
            node.working, node.marks = node.working[kept[cuts:]], node.marks[kept]


def _joined(model: Model) -> tuple[Graph, dict[int, Linear]]:
    """The model's graphs as one, and the slack of each leaf."""
    nodes: list[Leaf | Gate] = []
    roots: list[int] = []
    slacks: dict[int, Linear] = {}
    for logic in model.logic:
        base = len(nodes)
        roots.append(base + logic.graph.roots[0])
        slacks |= {base + index: slack for index, slack in logic.slacks.items()}
        nodes += [
            replace(node, children=tuple(base + child for child in node.children))
            if base and isinstance(node, Gate)
            else node
            for node in logic.graph.nodes
        ]
    return Graph(nodes, [], tuple(roots)), slacks
