"""Limits that turn runaway input into a quick refusal. All lie well above real use."""

MAX_TEXT = 200_000  # characters in one formula
MAX_DEPTH = 200  # levels of a tree; passes recurse, and Python's stack holds 1,000 frames
MAX_TREE = 200_000  # nodes of a tree, with every named formula written out
MAX_HORIZON = 10_000  # steps of a control problem
MAX_UNROLLED = 1_000_000  # operands in the (subformula, step) graph
