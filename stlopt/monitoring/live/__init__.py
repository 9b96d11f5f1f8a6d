"""Judging a signal while it arrives, in memory that the formula's windows bound."""
