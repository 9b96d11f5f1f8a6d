"""Systems, problems and solutions, and the replay that turns any plan into a solution."""
