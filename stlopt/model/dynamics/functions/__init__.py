"""Dynamics given as a function: traced into expressions or, failing that, only called."""
