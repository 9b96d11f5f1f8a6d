"""The stages of `smooth`, in order."""

from stlopt.heuristics.convex.search import ConvexSearch
from stlopt.heuristics.decomposition import Decomposition
from stlopt.heuristics.intervals import IntervalBound
from stlopt.heuristics.linear.conflict import Conflict
from stlopt.heuristics.local.multistart import LocalSearch, Rounds, one_round

STAGES = (
    IntervalBound(),
    ConvexSearch(patience=0, share=0.8),
    Decomposition(),
    Rounds(one_round(LocalSearch())),
    Conflict(),
)
