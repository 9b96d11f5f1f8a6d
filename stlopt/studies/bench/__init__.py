"""Benchmark sweeps: problems by methods by solvers by seeds, each run in its own process."""
