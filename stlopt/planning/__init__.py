"""What every backend shares while it runs: task, budget, incumbent, scales and reachable sets."""
