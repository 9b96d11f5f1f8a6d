"""The settings of one call to a solver."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from stlopt.planning.budget import Budget
from stlopt.semantics.signal import Signal
from stlopt.spec.expr import Array

DEFAULT_GAP = 1e-4  # where MILP solvers stop when they are not told
# Of the objective's unit. Solvers call a point optimal that a move of about a tenth of this would
# improve, so where that matters a bound is raised by this much.
BOUND_ERROR = 1e-5


@dataclass(frozen=True, kw_only=True)
class Settings:
    gap: float = 0.0
    absolute_gap: float = 1e-7
    seed: int = 0
    threads: int | None = 1
    nodes: int | None = None  # a limit on work that, unlike time, gives the same result each run
    work: float = math.inf  # another such limit, in units that take about a second
    defaults: bool = False  # whether the solver keeps its own tolerances and strategies
    options: Mapping[str, Any] = field(default_factory=dict)  # the user's, by the solver's names
    log: bool = False
    share: float = 1.0  # of the remaining time
    start: Array | None = None  # a point whose binaries the solver may begin from
    cutoff: float = -math.inf  # an objective that is known, which the branching engine must beat
    hint: tuple[Signal, Array] | None = None  # a plan, and its point, whose choices come first
    further: float = math.inf  # the nodes that it goes on for after its first plan
    impatient: bool = False  # whether it gives up if no plan comes early
    found: Callable[[Array], object] | None = None  # what it tells of plans on its way

    def time(self, budget: Budget) -> float:
        return self.share * budget.remaining
