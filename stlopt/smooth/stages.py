"""The stages of `smooth`, in order."""

from stlopt.heuristics.intervals import IntervalBound
from stlopt.heuristics.linear.conflict import Conflict
from stlopt.heuristics.local.multistart import LocalSearch, Rounds, one_round

STAGES = (IntervalBound(), Rounds(one_round(LocalSearch())), Conflict())
