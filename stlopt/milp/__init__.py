"""Traditional robustness by mixed-integer linear programming."""
