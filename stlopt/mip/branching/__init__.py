"""Branch and bound on the formula itself: no binaries, and a small convex QP at each node."""
