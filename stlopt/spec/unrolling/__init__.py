"""From a formula to the graph of its predicates at each step, which the backends encode."""
