"""The residual formula of one requirement, for each state of a beam."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from stlopt.spec.expr import Array
from stlopt.stages.starts.first_plan.progression import FALSE, Progression


class Residuals:
    """Many states share a residual, so that of a state is `residuals[which[state]]`."""

    def __init__(self, progression: Progression, residual: int) -> None:
        self.progression = progression
        self.residuals = [residual]
        self.which = np.zeros(1, dtype=int)

    def advance(self, step: int, level: Callable[[Any], Array]) -> Array:
        """Progress each state's residual by a step, given each atom's `level` there.

        It returns by how much each state breaks the requirement. Such a state goes on as if all
        atoms had held, so that a beam in which all fail can still reach the end.
        """
        progression, count = self.progression, len(self.which)
        self.residuals = [self.residuals[index] for index in _compact(self.which)]
        atoms = progression.due(self.residuals, step)
        if not atoms:
            return np.zeros(count)
        levels = [level(progression.atoms[atom]) for atom in atoms]

        # States with one residual and the same true atoms are one case, and one stands for it.
        cases = self.which.copy()
        for each in levels:
            cases = 2 * cases + (each >= 0)
            present = _compact(cases)
        examples = np.empty(len(present), dtype=int)
        examples[cases] = np.arange(count)

        after = cache(lambda true: progression.after(step, true))
        numbers: dict[int, int] = {}  # of the new residuals
        broken, which = [], []
        for state in examples:
            true = frozenset(a for a, each in zip(atoms, levels, strict=True) if each[state] >= 0)
            before = self.residuals[self.which[state]]
            residual = after(true)(before)
            broken.append(residual == FALSE)
            if residual == FALSE:
                residual = after(frozenset(atoms))(before)
            which.append(numbers.setdefault(residual, len(numbers)))
        self.residuals = list(numbers)
        self.which = np.array(which)[cases]
        if not any(broken):
            return np.zeros(count)
        shortfall = -np.minimum(levels, 0).sum(0)
        return np.where(np.array(broken)[cases], shortfall, 0)

    def urgency(self, step: int) -> Array:
        each = [self.progression.urgency(residual, step) for residual in self.residuals]
        return np.array(each)[self.which]

    @property
    def lag(self) -> Array:
        """How far each state lags the one with the least left to do, on a logarithmic scale."""
        sizes = np.array([self.progression.size[residual] for residual in self.residuals])
        return np.ceil(np.log2(1 + sizes - sizes.min()))[self.which]


def _compact(codes: Array) -> Array:
    """Renumber `codes` from 0 without gaps, in place. Returns the old numbers."""
    used = np.bincount(codes) > 0
    codes[:] = (np.cumsum(used) - 1)[codes]
    return np.flatnonzero(used)
