"""What is left of a formula after the steps so far: its progression (Bacchus and Kabanza, 2000).

A debt is a number that stands for an *and* or an *or* of other debts, or for an atom: a node that
one step decides. Equal debts have one number, and numbers sort by the step at which they fall due.
"""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Iterable, Set

PAID, BROKEN = -1, -2
STEP = 1 << 32  # a debt is this times its first step, plus a serial number
WIDEST = 400  # a wider operand of the same kind is not merged in, which would take quadratic memory


class Debts:
    def __init__(self) -> None:
        self.parts: dict[int, tuple[bool, tuple[int, ...]]] = {}
        self.numbers: dict[object, int] = {}
        self.atoms: dict[int, object] = {}
        self.size = {PAID: 0, BROKEN: 0}  # the fewest atoms that pay it
        self.deadline = {PAID: 0, BROKEN: 0}  # the last step at which paying it can begin

    def atom(self, key: object, step: int) -> int:
        debt = self.numbers.setdefault(key, step * STEP + len(self.numbers))
        self.atoms[debt], self.size[debt], self.deadline[debt] = key, 1, step
        return debt

    def join(self, both: bool, debts: Iterable[int], rest: tuple[int, ...] = ()) -> int:
        """The *and* if `both`, or else the *or*. The `rest` are operands in normal form already."""
        neutral, decisive = (PAID, BROKEN) if both else (BROKEN, PAID)
        found = set[int]()
        for debt in debts:
            kind, parts = self.parts.get(debt, (None, ()))
            found.update(parts if kind == both and len(parts) <= WIDEST else (debt,))
        if decisive in found:
            return decisive
        operands = tuple(sorted(self._absorbed(found - {neutral}).union(rest)))
        if len(operands) < 2:
            return operands[0] if operands else neutral
        if (key := (both, operands)) not in self.numbers:
            debt = self.numbers[key] = operands[0] // STEP * STEP + len(self.numbers)
            self.parts[debt] = key
            self.size[debt] = (sum if both else min)(map(self.size.__getitem__, operands))
            self.deadline[debt] = (min if both else max)(map(self.deadline.__getitem__, operands))
        return self.numbers[key]

    def due(self, debts: Iterable[int], step: int) -> list[int]:
        """The atoms that `step` decides."""
        seen, pending = set[int](), [debt for debt in debts if 0 <= debt < (step + 1) * STEP]
        while pending:
            if (debt := pending.pop()) not in seen:
                seen.add(debt)
                pending += self._split(debt, step)[0] if debt in self.parts else ()
        return sorted(seen & self.atoms.keys())

    def urgency(self, debt: int, step: int) -> float:
        """How near the deadlines of its parts are, after `step`."""
        both = self.parts.get(debt, (False,))[0]
        parts = self._split(debt, step + 1)[0] if both else (debt,) * (debt >= 0)
        return sum(max(self.deadline[part] - step, 1) ** -0.5 for part in parts)

    def after(self, step: int, true: Set[int]) -> Callable[[int], int]:
        """What is left of a debt after `step`, at which the atoms in `true` hold."""
        left: dict[int, int] = {}

        def advance(debt: int) -> int:
            pending = [debt] if 0 <= debt < (step + 1) * STEP else []
            while pending:  # not by recursion, since a since nests as deep as its window is long
                if (top := pending[-1]) in self.atoms:
                    left[top] = PAID if top in true else BROKEN
                elif top not in left:
                    now, later = self._split(top, step)
                    if missing := [each for each in now if each not in left]:
                        pending += missing
                        continue
                    left[top] = self.join(self.parts[top][0], map(left.__getitem__, now), later)
                pending.pop()
            return left.get(debt, debt)

        return advance

    def _split(self, debt: int, step: int) -> tuple[tuple[int, ...], tuple[int, ...]]:
        operands = self.parts[debt][1]
        cut = bisect_left(operands, (step + 1) * STEP)
        return operands[:cut], operands[cut:]

    def _absorbed(self, debts: set[int]) -> set[int]:
        """Of windows that start together only the shortest matters: p & (p | q) is p."""
        starting = defaultdict(list)
        for debt in debts & self.parts.keys():
            both, operands = self.parts[debt]
            starting[both, operands[0]].append((len(operands), operands, debt))
        for (_, head), windows in starting.items():
            length, shortest, kept = (1, (head,), head) if head in debts else min(windows)
            debts -= {d for _, each, d in windows if d != kept and each[:length] == shortest}
        return debts
