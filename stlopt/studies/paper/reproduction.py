"""Everything that `stlopt reproduce` measures."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

from stlopt.control.closed_loop import closed_loop
from stlopt.control.noise import batches, disturbed
from stlopt.io.problem_file import load, shipped
from stlopt.model.plans.judge import observed
from stlopt.model.plans.replay import Criteria
from stlopt.model.plans.solution import Solution
from stlopt.progress import progress
from stlopt.studies import disturbance
from stlopt.studies.disturbance import Disturbance, Rate, failure_rate
from stlopt.studies.paper import cases
from stlopt.studies.paper.background import in_background
from stlopt.studies.paper.cases import NONLINEAR, Case
from stlopt.studies.paper.examples import Example, examples
from stlopt.studies.paper.likeliest import Survival, survival

SIGMA = 0.2  # where the plans are compared: failures there are near the paper's
ONE_VISIT = "one visit to each centre"


@dataclass(frozen=True)
class Effort:
    seeds: int = 5  # of each ascent, and of each plain method that starts at random
    margins: Sequence[float] = cases.MARGINS
    runs: int = disturbance.RUNS
    closed_loop_runs: int = 200
    closed_loop_sigmas: Sequence[float] = (0.1, SIGMA, 0.3)
    noisy: Sequence[str] = ("paper1", "paper2", "paper3")  # on which the likeliest plan is sought


@dataclass(frozen=True)
class Reproduction:
    examples: list[Example]
    cases: dict[str, Case]
    second_milp: Solution  # on paper1
    early: dict[tuple[str, str], Solution]  # by problem and method
    margins: dict[str, list[Solution]]
    one_visit: Solution
    disturbance: Disturbance
    disturbed: dict[str, tuple[Solution, Solution]]  # a plan, and one noisy run of it
    survival: list[Survival]


def reproduce(effort: Effort) -> Reproduction:
    problems = {name: load(shipped()[name]) for name in ("paper1", "paper2", "paper3")}
    # The closed loop takes as long as all the rest, so it gets the second core.
    loop = (effort.closed_loop_sigmas, effort.closed_loop_runs)
    with in_background("the closed loop", _closed_loop, *loop) as feedback:
        solved = {
            name: cases.case(problems[name], effort.seeds)
            for name in feedback.watching(progress(problems, "problems"))
        }
        margins = {
            name: cases.margin_curve(solved[name].ours["agm"], effort.margins)
            for name in feedback.watching(progress(("paper1", "paper2"), "margins"))
        }
        shown = [("paper1", "agm"), ("paper2", "smooth"), ("paper2", "agm")]
        early = {(n, method): cases.early(solved[n].best_ascent(method)) for n, method in shown}
        second = cases.another_optimum(solved["paper1"].ours["milp"])
        third, one_visit = solved["paper3"], cases.one_visit(problems["paper3"])
        plans = {f"{method} optimum": plan for method, plan in third.ours.items()}
        plans[ONE_VISIT] = one_visit
        for method in NONLINEAR:
            seeded = enumerate(third.ascents[method])
            plans |= {f"{method} ascent, seed {i}": each for i, each in seeded if each.satisfied}
        noisy = feedback.watching(progress(effort.noisy, "likeliest plans"))
        likeliest = [survival(name, solved[name].ours) for name in noisy]
        open_loop = disturbance.disturb(plans, runs=effort.runs)
        study = Disturbance(open_loop.noise, [*open_loop.rates, *feedback.result])
    pair = _disturbed_pair({ONE_VISIT: one_visit, "agm optimum": third.ours["agm"]})
    return Reproduction(
        examples(), solved, second, early, margins, one_visit, study, pair, likeliest
    )


def _closed_loop(sigmas: Sequence[float], runs: int) -> list[Rate]:
    problem = load(shipped()["paper3"])
    return [
        failure_rate(closed_loop(problem, "agm", sigma=sigma, runs=runs), sigma) for sigma in sigmas
    ]


def _disturbed_pair(plans: dict[str, Solution]) -> dict[str, tuple[Solution, Solution]]:
    """The first draw under which the first plan fails and the second holds, as in Fig. 7."""
    problem = next(iter(plans.values())).problem
    criteria = Criteria(problem)
    draws = itertools.chain.from_iterable(batches(problem, "input", 1000, seed=0))
    for draw in draws:
        runs = [
            disturbed(problem, problem.input_array(plan.inputs), SIGMA * draw, "input")
            for plan in plans.values()
        ]
        if [bool(criteria.succeeds(run)) for run in runs] == [False, True]:
            break
    return {
        label: (plan, observed(criteria, criteria.of_a_trial, run, plan.method))
        for (label, plan), run in zip(plans.items(), runs, strict=True)
    }
