"""The verdict at the end of the signal, where operators without an interval are nested.

Such an operator's truth at a step follows from that sample and the truths one step on. So all that
the samples so far leave behind is a table: the verdict at step 0, for each way that the operators
may turn out at the next step. There are few such tables, and each move between two is found once.
"""

from collections.abc import Callable
from functools import lru_cache
from itertools import product

from stlopt.monitoring.live.scores import Pipeline
from stlopt.spec.formula import (
    Always,
    And,
    Eventually,
    Formula,
    Implies,
    Junction,
    Named,
    Not,
    Predicate,
    Temporal,
    Truth,
    Until,
    runs_to_end,
)

MOST_OPERATORS = 8  # each doubles the table
MOVES_KEPT = 4096

Truths = tuple[bool, ...]


class Closing:
    def __init__(self, formula: Formula, pipeline: Pipeline) -> None:
        nodes = dict.fromkeys(node for node in formula.walk() if isinstance(node, Formula))
        self._formula, self._slots = formula, pipeline.slots
        self._atoms = [node for node in nodes if isinstance(node, Predicate)]
        self._read = [(pipeline.slot(atom), not atom.strict) for atom in self._atoms]
        self._operators = [node for node in nodes if isinstance(node, Temporal)]
        ways = product((False, True), repeat=len(self._operators))
        self._ways = {way: place for place, way in enumerate(ways)}
        self._table: Truths | None = None
        self._move: Callable[[Truths | None, Truths], Truths] = lru_cache(MOVES_KEPT)(self._moved)

    @staticmethod
    def takes(formula: Formula) -> bool:
        operators = {node for node in formula.walk() if isinstance(node, Temporal)}
        return len(operators) <= MOST_OPERATORS and all(map(runs_to_end, operators))

    def update(self) -> None:
        slots = self._slots
        sample = tuple([slots[at] > 0 or (closed and not slots[at]) for at, closed in self._read])
        self._table = self._move(self._table, sample)

    @property
    def satisfied(self) -> bool:
        """Past the end, each G holds, and no F or until does."""
        assert self._table is not None
        return self._table[self._ways[tuple(isinstance(n, Always) for n in self._operators)]]

    def _moved(self, table: Truths | None, sample: Truths) -> Truths:
        now = dict(zip(self._atoms, sample, strict=True))

        def verdict(way: Truths) -> bool:
            later = dict(zip(self._operators, way, strict=True))
            if table is None:
                return _holds(self._formula, now, later)
            return table[self._ways[tuple(_holds(n, now, later) for n in self._operators)]]

        return tuple(map(verdict, self._ways))


def _holds(node: Formula, now: dict[Predicate, bool], later: dict[Temporal, bool]) -> bool:
    if isinstance(node, Predicate):
        return now[node]
    below = [_holds(operand, now, later) for operand in node.operands]
    match node:
        case Truth(value):
            return value
        case Named():
            return below[0]
        case Not():
            return not below[0]
        case Junction():
            return all(below) if isinstance(node, And) else any(below)
        case Implies():
            return not below[0] or below[1]
        case Always():
            return below[0] and later[node]
        case Eventually():
            return below[0] or later[node]
        case Until():
            return below[1] or (below[0] and later[node])
    raise TypeError(f"not a formula without intervals: {node!r}")
