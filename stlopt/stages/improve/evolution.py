"""Maximizing a score that has no derivatives."""

import itertools
from dataclasses import dataclass

from stlopt.errors import OptionError
from stlopt.model.rewrites.simpler import ForRobustness
from stlopt.planning.flow import Stages
from stlopt.planning.sampling import evolve
from stlopt.planning.solve import Solve
from stlopt.planning.stage import Stage
from stlopt.semantics.definitions import name_of
from stlopt.stages.improve.local.search import PatternSearch


@dataclass(frozen=True, kw_only=True)
class Evolution(Stage):
    """If the score's code cannot be traced, improve satisfying plans by an evolution strategy.

    Those plans come from the stages `satisfy`, which maximize traditional robustness.
    """

    name = "evolution"
    heuristic = False
    satisfy: Stages
    starts: int = 3
    generations: int = 300

    def applies(self, solve: Solve) -> bool:
        return solve.shared(PatternSearch).untraceable is not None

    def run(self, solve: Solve) -> str:
        search, incumbent = solve.shared(PatternSearch), solve.incumbent
        options = search.options
        name = name_of(solve.task.score)
        reason = f"The code of {name} cannot be traced for derivatives: {search.untraceable}."
        if options.solver != "auto":
            raise OptionError(f"{reason} Leave the solver out, to maximize it by sampling.")
        solve.notes.append(f"{reason} It was maximized by sampling.")
        rewrite = ForRobustness(solve.problem, already=False)
        for index in range(1 if solve.warm else options.starts or self.starts):
            seed = options.seed + index
            part = solve.sub_solve(
                rewrite, self.satisfy, resume=True, starts=1, rounds=1, seed=seed
            )
            plan = part.plan
            start = solve.adopt(plan)
            if not (start and start.satisfied and incumbent.best):
                solve.details = dict(plan.details)
                solve.notes += plan.notes
                break
            children = evolve(solve.task, (start if index else incumbent.best).inputs, solve.rng)
            for inputs in itertools.islice(children, self.generations * (options.rounds or 1)):
                if inputs is not None:
                    incumbent.offer(inputs, "sampling")
                if solve.budget.over:
                    return "sampling"
        return "sampling"
