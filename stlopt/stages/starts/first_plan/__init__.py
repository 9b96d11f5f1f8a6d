"""The search for a first plan. It needs only the simulator and the formula."""
