"""The stages of `smooth`, in order."""

from stlopt.stages.exact.conflict import Conflict
from stlopt.stages.exact.decomposition import Decomposition
from stlopt.stages.exact.intervals import IntervalBound
from stlopt.stages.improve.convex.search import ConvexSearch
from stlopt.stages.improve.local.multistart import multistart
from stlopt.stages.improve.local.stages import LocalSearch

STAGES = (
    IntervalBound(),
    ConvexSearch(patience=0, share=0.8),
    Decomposition(),
    multistart(LocalSearch()),
    Conflict(),
)
