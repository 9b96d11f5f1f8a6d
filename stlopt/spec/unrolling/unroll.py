"""Unrolling: push negations down to the predicates and expand each window into its steps."""

from collections.abc import Iterable, Sequence, Set
from enum import Enum
from itertools import accumulate

from stlopt.deadline import checkpoint
from stlopt.errors import FormulaError
from stlopt.spec.derived import unweighted
from stlopt.spec.formula import (
    Always,
    And,
    Backward,
    Derived,
    Formula,
    Historically,
    Implies,
    Junction,
    Named,
    Not,
    Predicate,
    Since,
    Temporal,
    Truth,
    Until,
    Weighted,
)
from stlopt.spec.limits import MAX_UNROLLED
from stlopt.spec.unrolling.ending import Ending, negated
from stlopt.spec.unrolling.graph import Gate, Graph, Leaf
from stlopt.spec.unrolling.pieces import in_pieces

# Overlapping windows longer than this share prefixes and suffixes. Shorter ones are smaller whole.
LONGEST_PLAIN_WINDOW = 12

# In place of a node: a constant past the end. Unlike a written `true`, no algebra keeps it.
PAST_END = {True: -1, False: -2}


class Algebra(Enum):
    """The laws that may be used to shrink the graph. They depend on who will read it."""

    LITERAL = "none, as AGM needs"
    ASSOCIATIVE = "regrouping, which log-sum-exp allows"
    LATTICE = "regrouping and distribution, which min and max allow"


def unroll(
    formulas: Sequence[Formula],
    horizon: int,
    late: Set[str],
    algebra: Algebra,
    *,
    stepwise: bool = False,
) -> Graph:
    """The graph of `formulas` at step 0 of a signal that ends at step `horizon`.

    Equal (subformula, step) pairs are one node. The `late` variables end a step sooner.
    With `stepwise`, a lattice's until is nested so that each gate reads one step and the rest.
    """
    unroller = _Unroller(horizon, frozenset(late), algebra, stepwise)
    roots = [unroller.trace(formula, True, range(1), "", None)[0] for formula in formulas]
    return reachable_part(unroller.nodes, unroller.labels, roots)


def reachable_part(nodes: Sequence[Leaf | Gate], labels: Sequence[str], roots: list[int]) -> Graph:
    """The graph of those `nodes` that the roots depend on."""
    used = set(roots)
    for index in reversed(range(len(nodes))):
        if index in used and isinstance(gate := nodes[index], Gate):
            used.update(gate.children)
    place = {old: new for new, old in enumerate(sorted(used))}
    kept = [
        Gate(node.conjunctive, tuple(place[c] for c in node.children), node.temporal, node.weights)
        if isinstance(node := nodes[old], Gate)
        else node
        for old in place
    ]
    return Graph(kept, [labels[old] for old in place], tuple(place[root] for root in roots))


class _Unroller:
    def __init__(
        self, horizon: int, late: frozenset[str], algebra: Algebra, stepwise: bool
    ) -> None:
        self.horizon, self.algebra, self.stepwise = horizon, algebra, stepwise
        self.ending = Ending(horizon + 1, late)
        self.nodes: list[Leaf | Gate] = []
        self.labels: list[str] = []
        self.index: dict[Leaf | Gate, int] = {}
        self.work = 0

    def trace(
        self, formula: Formula, positive: bool, steps: range, name: str, fill: bool | None
    ) -> list[int]:
        """The node of `formula`, or of its negation, at each of `steps`."""
        scored = self.ending.scored(formula, steps, fill)
        nodes = self.expand(formula, positive, scored, name, fill) if scored else []
        return nodes + [PAST_END[fill == positive]] * (len(steps) - len(scored))

    def expand(
        self, formula: Formula, positive: bool, steps: range, name: str, fill: bool | None
    ) -> list[int]:
        match formula:
            case Truth(value):
                return [self.add(Gate(value == positive, ()), "")] * len(steps)
            case Predicate():
                predicate = formula if positive else formula.opposite
                if self.algebra is Algebra.LATTICE and (pieces := in_pieces(predicate)) is not None:
                    return self.trace(pieces, True, steps, name, fill)
                label = f"{name} {predicate}".strip()
                self.spend(len(steps))
                return [self.add(Leaf(predicate, step), f"{label} t{step}") for step in steps]
            case Not(operand):
                return self.trace(operand, not positive, steps, name, negated(fill))
            case Derived(_, body):
                nodes = self.trace(body, positive, steps, name, fill)
                initially = formula.initially if formula.onset in steps else None
                onset = range(formula.onset, formula.onset + 1)
                if initially is not None and self.ending.scored(initially, onset, fill):
                    [first] = self.trace(initially, positive, onset, name, fill)
                    nodes[steps.index(formula.onset)] = first
                return nodes
            case Named(name, body):
                return self.trace(body, positive, steps, name if positive else f"not {name}", fill)
            case Junction(parts):
                conjunctive = isinstance(formula, And) == positive
                traces = [self.trace(part, positive, steps, name, fill) for part in parts]
                return self.join(conjunctive, traces, steps, name)
            case Implies(premise, conclusion):
                premises = self.trace(premise, not positive, steps, name, negated(fill))
                conclusions = self.trace(conclusion, positive, steps, name, fill)
                return self.join(not positive, [premises, conclusions], steps, name)
            case Weighted() if self.algebra is Algebra.LATTICE:
                return self.trace(unweighted(formula), positive, steps, name, fill)
            case Weighted(weighed, weights):
                return self.weighted(weighed, weights, positive, steps, name, fill)
            case Backward():
                first, last = formula.interval.steps if formula.interval else (0, steps.stop)
                empty = range(steps.start, min(first, steps.stop))
                nodes = self.expand(
                    Truth(isinstance(formula, Historically)), positive, empty, name, fill
                )
                if rest := steps[len(empty) :]:
                    recall = self.since if isinstance(formula, Since) else self.past_window
                    nodes += recall(formula, positive, rest, name, fill, first, last)
                return nodes
            case Temporal():
                operator = self.until if isinstance(formula, Until) else self.window
                if formula.interval:
                    return operator(formula, positive, steps, name, fill)
                return [
                    node
                    for stretch, inner in self.ending.fills(formula, steps, fill)
                    for node in operator(formula, positive, stretch, name, inner)
                ]
        raise TypeError(f"not a formula: {formula!r}")

    def window(
        self, formula: Temporal, positive: bool, steps: range, name: str, fill: bool | None
    ) -> list[int]:
        [operand], conjunctive = formula.operands, isinstance(formula, Always) == positive
        first, last, stop = self.extent(formula, steps)
        inner = self.trace(operand, positive, range(steps.start + first, stop), name, fill)
        nodes = self.slide(conjunctive, inner, last - first + 1, len(steps))
        about = operand.name if isinstance(operand, Named) else name
        about = about or f"over {last - first + 1} steps"
        for step, node in zip(steps, nodes, strict=True):
            if self.labels[node] == f"node {node}":
                self.labels[node] = f"{'G' if conjunctive else 'F'} {about} t{step}"
        return nodes

    def weighted(
        self,
        formula: Formula,
        weights: tuple[float, ...],
        positive: bool,
        steps: range,
        name: str,
        fill: bool | None,
    ) -> list[int]:
        if self.algebra is not Algebra.LITERAL:
            raise FormulaError(
                "the smooth semantics takes no weights; remove them, or use traditional or agm"
            )
        conjunctive = isinstance(formula, And | Always | Historically) == positive
        rows: Iterable[Sequence[int]]
        if isinstance(formula, Temporal):
            first, last, stop = self.extent(formula, steps)
            delays, reach = range(first, last + 1), range(steps.start + first, stop)
            if isinstance(formula, Backward):
                delays = range(-first, -last - 1, -1)
                reach = range(max(steps.start - last, 0), max(steps.stop - first, 0))
            inner = self.trace(formula.operands[0], positive, reach, name, fill)
            rows = ([inner[t + k - reach.start] for k in delays if t + k >= 0] for t in steps)
        else:
            traces = [self.trace(part, positive, steps, name, fill) for part in formula.operands]
            rows = zip(*traces, strict=True)
        temporal, name = isinstance(formula, Temporal), name or "weighted"
        return [
            self.gate(
                conjunctive, row, f"{name} t{step}", temporal=temporal, weights=weights[: len(row)]
            )
            for step, row in zip(steps, rows, strict=True)
        ]

    def extent(self, formula: Temporal, steps: range) -> tuple[int, int, int]:
        """The operator's first and last delay, and the step before which its windows stop."""
        if formula.interval is None:
            return 0, self.horizon, self.horizon + 1
        first, last = formula.interval.steps
        return first, last, steps.stop + last

    def until(
        self, formula: Temporal, positive: bool, steps: range, name: str, fill: bool | None
    ) -> list[int]:
        left, right = formula.operands
        first, last, stop = self.extent(formula, steps)
        reach = range(steps.start, stop)
        goal = self.trace(right, positive, reach, name, fill)
        if last == 0 or len(reach) == 1:
            return goal[: len(steps)]
        held = self.trace(left, positive, reach[:-1], name, fill)
        return self.ways(positive, held, goal, first, last, steps, name, formula.interval is None)

    def past_window(
        self,
        formula: Backward,
        positive: bool,
        steps: range,
        name: str,
        fill: bool | None,
        first: int,
        last: int,
    ) -> list[int]:
        """H or O: with time reversed, a G or F whose windows are cut short at step 0."""
        [operand], conjunctive = formula.operands, isinstance(formula, Historically) == positive
        reach = range(max(steps.start - last, 0), steps.stop - first)
        inner = self.trace(operand, positive, reach, name, fill)
        return self.slide(conjunctive, inner[::-1], last - first + 1, len(steps))[::-1]

    def since(
        self,
        formula: Backward,
        positive: bool,
        steps: range,
        name: str,
        fill: bool | None,
        first: int,
        last: int,
    ) -> list[int]:
        """With time reversed, an until."""
        left, right = formula.operands
        reach = range(max(steps.start - last, 0), steps.stop)
        goal = self.trace(right, positive, reach, name, fill)[::-1]
        held = self.trace(left, positive, reach[1:], name, fill)[::-1]
        endless = formula.interval is None
        return self.ways(positive, held, goal, first, last, steps[::-1], name, endless)[::-1]

    def ways(
        self,
        positive: bool,
        held: list[int],
        goal: list[int],
        first: int,
        last: int,
        steps: range,
        name: str,
        endless: bool,
    ) -> list[int]:
        """`held U[first,last] goal` for each of `steps`, from the nodes that start with them."""
        both, either = positive, not positive
        shared = self.stepwise or len(steps) > LONGEST_PLAIN_WINDOW < last - first
        if self.algebra is Algebra.LATTICE and shared:
            # p U[a,b] q is G[0,a-1] p & F[a,b] q & (p U q from a on), which all steps can share.
            onward = [goal[-1]]
            for p, q in zip(reversed(held), reversed(goal[:-1]), strict=True):
                onward.append(self.gate(either, [q, self.gate(both, [p, onward[-1]])]))
            parts = [onward[::-1][first : first + len(steps)]]
            if not endless:
                parts.append(self.slide(either, goal[first:], last - first + 1, len(steps)))
            if first:
                parts.append(self.slide(both, held, first, len(steps)))
            return self.join(both, parts, steps, name)

        nodes = []
        for now in range(len(steps)):
            delays = range(first, min(last + 1, len(goal) - now))
            before = held[now : now + delays[-1]]
            if self.algebra is Algebra.LITERAL:
                so_far = [
                    self.gate(both, before[: k + 1], temporal=True) for k in range(len(before))
                ]
            else:
                so_far = self.running(both, before)
            ways = [
                self.gate(both, [goal[now + k], so_far[k - 1]]) if k else goal[now] for k in delays
            ]
            nodes.append(self.gate(either, ways, temporal=True))
        return nodes

    def slide(self, conjunctive: bool, inner: list[int], length: int, count: int) -> list[int]:
        """A gate over each of the first `count` windows of `inner`, cut short at its end."""
        if self.algebra is Algebra.LITERAL or min(length, count) <= LONGEST_PLAIN_WINDOW:
            return [
                self.gate(conjunctive, inner[i : i + length], temporal=True) for i in range(count)
            ]
        # In blocks of one window's length, a window is a block's suffix and the next's prefix.
        blocks = [inner[i : i + length] for i in range(0, len(inner), length)]
        prefixes = [n for block in blocks for n in self.running(conjunctive, block)]
        suffixes = [n for block in blocks for n in self.running(conjunctive, block[::-1])[::-1]]
        nodes = []
        for i in range(count):
            end = min(i + length, len(inner)) - 1
            spill = [prefixes[end]] if end // length > i // length else []
            nodes.append(self.gate(conjunctive, [suffixes[i], *spill]))
        return nodes

    def running(self, conjunctive: bool, nodes: list[int]) -> list[int]:
        return list(accumulate(nodes, lambda so_far, n: self.gate(conjunctive, [so_far, n])))

    def join(
        self, conjunctive: bool, traces: list[list[int]], steps: range, name: str
    ) -> list[int]:
        name = name or ("all" if conjunctive else "any")
        return [
            self.gate(conjunctive, children, f"{name} t{step}")
            for step, *children in zip(steps, *traces, strict=True)
        ]

    def gate(
        self,
        conjunctive: bool,
        children: Iterable[int],
        label: str = "",
        *,
        temporal: bool = False,
        weights: tuple[float, ...] = (),
    ) -> int:
        operands = tuple(children)
        self.spend(len(operands))
        if operands and min(operands) < 0:
            if PAST_END[not conjunctive] in operands:
                return PAST_END[not conjunctive]
            weights = tuple(w for w, child in zip(weights, operands, strict=False) if child >= 0)
            if not (operands := tuple(child for child in operands if child >= 0)):
                return PAST_END[conjunctive]
        if self.algebra is not Algebra.LITERAL:
            if (decisive := self.index.get(Gate(not conjunctive, ()))) in operands:
                return decisive
            neutral = self.index.get(Gate(conjunctive, ()))
            operands = tuple(child for child in operands if child != neutral)
        if len(operands) == 1 and not weights:
            return operands[0]
        temporal = temporal and bool(operands) and self.algebra is Algebra.LITERAL
        return self.add(Gate(conjunctive, operands, temporal, weights), label)

    def add(self, node: Leaf | Gate, label: str) -> int:
        index = self.index.setdefault(node, len(self.nodes))
        if index == len(self.nodes):
            self.nodes.append(node)
            self.labels.append(label or f"node {index}")
        return index

    def spend(self, operands: int) -> None:
        checkpoint()
        self.work += operands
        if self.work > MAX_UNROLLED:
            raise FormulaError(
                f"unrolled over {self.horizon} steps, the formula has more than "
                f"{MAX_UNROLLED:,} operands; shorten its windows or nest fewer of them"
            )
