"""Limits that turn runaway input into a quick refusal. All lie well above real use."""

MAX_TEXT = 200_000  # characters in one formula
MAX_DEPTH = 200  # levels of a tree; passes recurse, and Python's stack holds 1,000 frames
MAX_TREE = 200_000  # nodes of a tree, with every named formula written out
MAX_HORIZON = 10_000  # steps of a control problem
MAX_UNROLLED = 1_000_000  # operands in the (subformula, step) graph
MAX_CORNERS = 300  # of a polygon
MAX_AGENTS = 1_000
MAX_SUBSTEPS = 1_000  # of Runge-Kutta in one step
MAX_VARIABLES = 50_000  # names of a problem, with each agent's own written out
MAX_SCHEDULE = 100_000  # steps of a signal that are kept from a file
