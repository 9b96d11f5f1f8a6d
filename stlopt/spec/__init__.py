"""Expressions and formulas: the one tree that everything else reads."""
