"""Rewrites: a problem becomes a simpler one, whose plan is mapped back."""

from stlopt.model.rewrites.delays import Delays
from stlopt.model.rewrites.free_start import FreeStart

REWRITES = (Delays, FreeStart)  # after these, no method meets a shift or a free start
