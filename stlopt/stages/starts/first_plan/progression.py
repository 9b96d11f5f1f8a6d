"""What is left of a formula after the steps so far: its progression (Bacchus and Kabanza, 2000).

A residual formula is held as a number. It stands for an *and* or an *or* of others, or for an atom:
a node that one step decides. Equal ones have one number, and numbers sort by their first step.
"""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Iterable, Set

TRUE, FALSE = -1, -2
STEP = 1 << 32  # a residual is this times its first step, plus a serial number
WIDEST = 400  # a wider operand of the same kind is not merged in, which would take quadratic memory


class Progression:
    def __init__(self) -> None:
        self.parts: dict[int, tuple[bool, tuple[int, ...]]] = {}
        self.numbers: dict[object, int] = {}
        self.atoms: dict[int, object] = {}
        self.size = {TRUE: 0, FALSE: 0}  # the fewest atoms that satisfy it
        self.deadline = {TRUE: 0, FALSE: 0}  # the last step at which its satisfaction can begin

    def atom(self, key: object, step: int) -> int:
        residual = self.numbers.setdefault(key, step * STEP + len(self.numbers))
        self.atoms[residual], self.size[residual], self.deadline[residual] = key, 1, step
        return residual

    def join(self, both: bool, residuals: Iterable[int], rest: tuple[int, ...] = ()) -> int:
        """The *and* if `both`, or else the *or*. The `rest` are operands in normal form already."""
        neutral, decisive = (TRUE, FALSE) if both else (FALSE, TRUE)
        found = set[int]()
        for residual in residuals:
            kind, parts = self.parts.get(residual, (None, ()))
            found.update(parts if kind == both and len(parts) <= WIDEST else (residual,))
        if decisive in found:
            return decisive
        operands = tuple(sorted(self._absorbed(found - {neutral}).union(rest)))
        if len(operands) < 2:
            return operands[0] if operands else neutral
        if (key := (both, operands)) not in self.numbers:
            residual = self.numbers[key] = operands[0] // STEP * STEP + len(self.numbers)
            self.parts[residual] = key
            self.size[residual] = (sum if both else min)(map(self.size.__getitem__, operands))
            self.deadline[residual] = (min if both else max)(
                map(self.deadline.__getitem__, operands)
            )
        return self.numbers[key]

    def due(self, residuals: Iterable[int], step: int) -> list[int]:
        """The atoms that `step` decides."""
        seen, pending = (
            set[int](),
            [residual for residual in residuals if 0 <= residual < (step + 1) * STEP],
        )
        while pending:
            if (residual := pending.pop()) not in seen:
                seen.add(residual)
                pending += self._split(residual, step)[0] if residual in self.parts else ()
        return sorted(seen & self.atoms.keys())

    def urgency(self, residual: int, step: int) -> float:
        """How near the deadlines of its parts are, after `step`."""
        both = self.parts.get(residual, (False,))[0]
        parts = self._split(residual, step + 1)[0] if both else (residual,) * (residual >= 0)
        return sum(max(self.deadline[part] - step, 1) ** -0.5 for part in parts)

    def after(self, step: int, true: Set[int]) -> Callable[[int], int]:
        """What is left of a residual after `step`, at which the atoms in `true` hold."""
        left: dict[int, int] = {}

        def advance(residual: int) -> int:
            pending = [residual] if 0 <= residual < (step + 1) * STEP else []
            while pending:  # not by recursion, since a since nests as deep as its window is long
                if (top := pending[-1]) in self.atoms:
                    left[top] = TRUE if top in true else FALSE
                elif top not in left:
                    now, later = self._split(top, step)
                    if missing := [each for each in now if each not in left]:
                        pending += missing
                        continue
                    left[top] = self.join(self.parts[top][0], map(left.__getitem__, now), later)
                pending.pop()
            return left.get(residual, residual)

        return advance

    def _split(self, residual: int, step: int) -> tuple[tuple[int, ...], tuple[int, ...]]:
        operands = self.parts[residual][1]
        cut = bisect_left(operands, (step + 1) * STEP)
        return operands[:cut], operands[cut:]

    def _absorbed(self, residuals: set[int]) -> set[int]:
        """Of windows that start together only the shortest matters: p & (p | q) is p."""
        starting = defaultdict(list)
        for residual in residuals & self.parts.keys():
            both, operands = self.parts[residual]
            starting[both, operands[0]].append((len(operands), operands, residual))
        for (_, head), windows in starting.items():
            length, shortest, kept = (1, (head,), head) if head in residuals else min(windows)
            residuals -= {d for _, each, d in windows if d != kept and each[:length] == shortest}
        return residuals
