"""With the formula's choices fixed, a linear system's problem is convex. This searches them."""
