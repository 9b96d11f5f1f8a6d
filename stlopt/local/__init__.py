"""The local method for any semantics: starts, local search, and what the MILP adds to them."""
