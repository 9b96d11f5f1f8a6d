"""Shifted signals for a monitor that has only the past, as delay lines in front of it."""

from collections import deque

from stlopt.spec.expr import Var, reading, shifted, with_reads
from stlopt.spec.formula import Formula, Predicate, always, rebuild
from stlopt.spec.node import Read


class DelayLines:
    """Its `formula` has a variable of its own for each delayed signal.

    A predicate that looks k steps ahead is G[k,k] of the same predicate k steps later, which only
    looks back. That one's first k values are never read, and `unread` has k.
    """

    def __init__(self, formula: Formula) -> None:
        self.unread: dict[Formula, int] = {}
        self._taps: dict[str, tuple[str, int]] = {}
        self.formula = self._looking_back(formula) if formula.shifts else formula
        longest = max((steps for _, steps in self._taps.values()), default=0)
        self._past: deque[dict[str, float]] = deque(maxlen=min(longest, 2**62))

    def fill(self, point: dict[str, float]) -> None:
        """Add the delayed values to a sample. Before step 0, a signal holds its first value."""
        past = self._past
        for key, (name, steps) in self._taps.items():
            point[key] = past[-min(steps, len(past))][name] if past else point[name]

    def push(self, point: dict[str, float]) -> None:
        self._past.append(point)

    def _looking_back(self, node: Formula) -> Formula:
        if not isinstance(node, Predicate):
            return rebuild(node, self._looking_back)
        ahead = node.horizon()
        delayed = with_reads(shifted(node, -ahead), self._tap)
        self.unread[delayed] = min(ahead, self.unread.get(delayed, ahead))
        return always(delayed, (ahead, ahead)) if ahead else delayed

    def _tap(self, read: Read) -> Var:
        if not read.offset:
            return Var(read.name)
        self._taps[key := str(reading(read))] = read.name, -read.steps
        return Var(key)
