"""Linear dynamics with the formula's choices fixed are a convex problem. This searches the choices."""
