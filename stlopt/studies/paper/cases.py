"""The paper's three problems, solved by the plain methods, its ascent, and the tuned methods."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from stlopt.methods import as_method, solve
from stlopt.model.plans.judge import judge
from stlopt.model.plans.method import Plan
from stlopt.model.plans.replay import Criteria
from stlopt.model.plans.solution import Solution
from stlopt.model.problem import Problem
from stlopt.solving import options_of
from stlopt.spec.regions import Box
from stlopt.studies.comparison import Comparison

NONLINEAR = ("smooth", "agm")
MARGINS = (0.25, 0.5, 0.75, 0.99)  # the largest possible is 1
DISTINCT = 0.5  # two plans differ if they are ever this far apart
EARLY = 0.6  # an early iterate is the first to reach this share of the final score


@dataclass(frozen=True)
class Case:
    problem: Problem
    ours: dict[str, Solution]  # the tuned methods', by name
    plain: dict[str, list[Solution]]  # by the same names, one for each seed
    ascents: dict[str, list[Solution]]  # by method, one for each seed

    def best_ascent(self, method: str) -> Solution:
        return _best(self.ascents[method])

    def best_plain(self, method: str) -> Solution:
        return _best(self.plain[method])

    @property
    def comparison(self) -> Comparison:
        ascents = {f"{method} ascent": self.best_ascent(method) for method in NONLINEAR}
        return Comparison(self.problem, self.ours | ascents)


def case(problem: Problem, seeds: int) -> Case:
    # The plain MILP is Gurobi's, as in the paper, unless its licence fails.
    plain = {"milp": [_solve(problem, "plain-milp")]}
    plain |= {m: [_solve(problem, f"plain-{m}", seed=s) for s in range(seeds)] for m in NONLINEAR}
    # HiGHS, so that the tuned plans do not depend on which Gurobi licence is at hand.
    ours = {"milp": _solve(problem, "milp", solver="highs")}
    ours |= {method: _solve(problem, method) for method in NONLINEAR}
    ascents = {
        method: [_solve(problem, method, solver="ascent", seed=seed) for seed in range(seeds)]
        for method in NONLINEAR
    }
    return Case(problem, ours, plain, ascents)


def early(late: Solution) -> Solution:
    """The same ascent, cut short."""
    step = int(np.argmax(np.array(late.history) >= EARLY * max(late.history)))
    return _solve(late.problem, late.method, **{**late.options, "iterations": max(step, 1)})


def another_optimum(first: Solution) -> Solution:
    """An optimal MILP plan on another path, if some other seed gives one."""
    for seed, heuristic in itertools.product(range(1, 6), (True, False)):
        other = _solve(first.problem, "milp", solver="highs", seed=seed, heuristic=heuristic)
        if other.status == "optimal" and distance(first, other) > DISTINCT:
            return other
    return first


def distance(first: Solution, second: Solution) -> float:
    return float(np.hypot(*(first.states[axis] - second.states[axis] for axis in "xy")).max())


def margin_curve(free: Solution, margins: Sequence[float]) -> list[Solution]:
    return [free, *(_solve(free.problem, "agm", margin=margin) for margin in margins)]


def one_visit(problem: Problem) -> Solution:
    """The local optimum that the paper reports on paper3: each centre at one step, 3 and 6."""
    boxes = [each.shape for each in problem.definitions.values() if isinstance(each.shape, Box)]
    first, second = (np.add(box.lower, box.upper) / 2 for box in boxes)
    start, onward = problem.past.states[:, 0], (second - first) / 2
    stops = {0: start, 3: first, 4: first + onward, 5: first + onward, 6: second}
    stops |= {7: second + onward, problem.horizon: second + onward}
    steps, points = list(stops), np.array(list(stops.values())).T
    path = np.array([np.interp(range(problem.horizon + 1), steps, axis) for axis in points])
    plan = Plan(inputs=np.diff(path), solver="waypoints", seconds={"build": 0.0, "solve": 0.0})
    method = as_method("smooth")
    return judge(Criteria.of(problem, method), plan, method.name, 0.0, options_of(method))


def _best(runs: Sequence[Solution]) -> Solution:
    return max(runs, key=lambda each: (each.satisfied, each.objective))


def _solve(problem: Problem, method: str, **options: Any) -> Solution:
    return solve(problem, as_method(method, **options)).uninterrupted()
