"""Arithmetic-geometric mean robustness: a search over sign patterns, and a proven bound."""
