"""How far a multistart search has come. The stages that give starts decide by it."""

import itertools

from stlopt.model.plans.replay import Replay
from stlopt.nlp.backend import NonlinearBackend
from stlopt.planning.solve import Solve

STARTS, STARTS_AMONG_SIGNS = 4, 3  # in a first round
CLOSED = 1e-4  # however wide the gap allowed, a round goes on until it is this narrow
# A blunter score sees far, but can lose a narrow gap, so sampled starts alternate between these.
SHARPNESS = ((0.2, 0.5, 1.0), (1.0,))


class Multistart:
    """A round takes the `wanted` number of starts, and solves the NLP from each."""

    def __init__(self, solve: Solve) -> None:
        self.options = nlp_options(solve)
        self.holds_signs = self.options.objective(solve.task).holds_signs
        self.sharpness = itertools.cycle(SHARPNESS)
        self.rounds = 0  # that ended with a satisfying plan, and no start left over
        self.failures = 0  # the other rounds
        self.solved = 0  # starts of this round that have had their NLP solve
        self.optima: list[Replay] = []  # of those solves, which wait for the local search
        self.sampling_failed = False  # on a large problem, where each such start takes long
        self.begun = False  # a method may list the rounds twice, and they run only once

    @property
    def wanted(self) -> int:
        """The number of starts in this round. It grows with each round after the second."""
        usual = STARTS_AMONG_SIGNS if self.holds_signs else STARTS
        return (self.options.starts or usual) * max(self.rounds, 1)


def nlp_options(solve: Solve) -> NonlinearBackend:
    """The method's options, or the defaults for `milp`, which has none for an NLP."""
    if isinstance(solve.options, NonlinearBackend):
        return solve.options
    return NonlinearBackend(log=solve.options.log)


def search_is_done(solve: Solve) -> bool:
    return solve.budget.over or solve.incumbent.closed(min(solve.gap, CLOSED))
