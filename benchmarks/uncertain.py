"""Plans against disturbances: proven margins, the likeliest plans, and what they cost in time."""

import itertools
import statistics
import time
from functools import partial

import numpy as np
from measure import run, timed

import stlopt as stl
from stlopt.table import Table

HIGHS = {"solver": "highs"}
SCENES = [
    *("reach_avoid", "either_or_20", "either_or_40", "narrow_passage_25", "narrow_passage_50"),
    *("multitarget", "stepping_stones", "door_puzzle"),
]
GUST = 0.02  # on each velocity, where the accelerations' limit is 0.5


def margins() -> Table:
    cases = [
        ("paper3_gust", {}, stl.MILP(**HIGHS)),
        ("paper3_gust", {"gust": 0.05}, stl.MILP(feedback=False, **HIGHS)),
        ("upload", {}, stl.MILP(**HIGHS)),
        ("satellite_box", {}, stl.MILP()),
        ("satellite_box", {}, stl.MILP(margin=0.0868)),
    ]
    rows = []
    for name, parameters, method in cases:
        problem = stl.load(name, **parameters)
        seconds, solution = timed(partial(stl.solve, problem, method))
        guarantee, finding = solution.guarantee, stl.verify(problem, solution, time_limit=2)
        label = ", ".join([name, *(f"{key} {value}" for key, value in parameters.items())])
        rows.append([label, method.name, method.margin, "yes" if method.feedback else "no"])
        rows[-1] += [guarantee["robustness"], "yes" if guarantee["proven"] else "no", finding.worst]
        rows[-1] += [solution.details.get("worst_cost"), _dearest_corner(solution), seconds]
    header = ["problem", "method", "margin", "feedback", "guarantee", "proven", "adversary's worst"]
    header += ["bound on the cost", "dearest corner", "seconds"]
    note = (
        "The satellite's objective is its guarantee less 0.00005 times its cost. So it gives up "
        "some margin for fuel, unless the margin is asked for."
    )
    return Table("Guaranteed margins", header, rows, [note])


def _dearest_corner(solution: stl.Solution) -> float | None:
    """The greatest cost over the corners of a box of starts. A convex cost has none greater."""
    problem, costs = solution.problem, []
    if problem.cost is None:
        return None
    declared = problem.system.disturbances
    for corner in itertools.product(*(each.range for each in declared.values())):
        controller, inputs = solution.controller(), []
        states = [problem.initial(dict(zip(declared, corner, strict=True)))]
        while not controller.done:
            inputs.append(controller.step(states[-1]))
            states.append(problem.system.simulate(states[-1], inputs[-1][:, None])[:, -1])
        costs.append(problem.spent(problem.signal(np.transpose(states), np.transpose(inputs))))
    return float(max(costs))


def likeliest() -> Table:
    rows = []
    for name in ("paper1_noise", "paper2_noise", "paper3_noise"):
        problem = stl.load(name)
        method = stl.Probability(feedback=False)
        seconds, solution = timed(partial(stl.solve, problem, method))
        finding = stl.verify(problem, solution, runs=400_000)
        failures = [100 * (1 - each) for each in (finding.probability, *finding.interval[::-1])]
        rows.append([name, *failures, seconds])
    header = ["problem", "failure %", "99% from", "99% to", "seconds"]
    return Table("The likeliest open-loop plan", header, rows, ["Each rate is of 400,000 runs."])


def gusty(name: str) -> stl.Problem:
    problem = stl.load(name)
    gusts = {f"w{axis}": stl.variables(f"w{axis}")[0] for axis in "xy"}
    pushed = {f"v{axis}": problem.system.next[f"v{axis}"] + gusts[f"w{axis}"] for axis in "xy"}
    system = problem.system.replace(
        next={**problem.system.next, **pushed}, disturbances=dict.fromkeys(gusts, (-GUST, GUST))
    )
    return problem.replace(system=system)


def overhead() -> Table:
    rows, method = [], stl.MILP(**HIGHS)
    stl.solve(gusty(SCENES[0]), method)  # so that no row pays for imports
    for name in SCENES:
        nominal, plain = timed(lambda name=name: stl.solve(stl.load(name), method))
        robust, solution = timed(lambda name=name: stl.solve(gusty(name), method))
        rows.append([name, plain.objective, solution.guarantee["robustness"]])
        rows[-1] += [nominal, robust, robust / nominal]
    header = ["scene", "nominal rho", "guarantee", "nominal s", "robust s", "ratio"]
    note = (
        f"A gust of up to {GUST} acts on each velocity. The method is milp, on HiGHS. The "
        f"geometric mean of the ratios is {statistics.geometric_mean(row[-1] for row in rows):.2f}."
    )
    return Table("A robust solve against a nominal one, on stlpy's scenes", header, rows, [note])


def steps() -> Table:
    rows = []
    for name in ("paper3_gust", "upload"):
        solution = stl.solve(problem := stl.load(name), method := stl.MILP(**HIGHS))
        policy = _median_step(problem, solution.controller(), 200)
        warm = _median_step(problem, stl.Controller(problem, method), 3)
        rows.append([name, 1e6 * policy, 1e6 * warm, warm / policy])
    header = ["problem", "policy, microseconds", "warm step of milp, microseconds", "ratio"]
    return Table("A step of the policy and of the controller", header, rows)


def _median_step(problem: stl.Problem, controller: stl.Controller, runs: int) -> float:
    """Over runs with random disturbances, with the state by name. Step 0 is left out."""
    system, rng, seconds = problem.system, np.random.default_rng(0), []
    for _ in range(runs):
        controller.reset()
        state = problem.initial({})
        while not controller.done:
            named = dict(zip(system.states, state.tolist(), strict=True))
            began = time.perf_counter()
            inputs = controller.step(named)
            seconds += [time.perf_counter() - began] * (controller.now > 1)
            acting = {name: rng.uniform(*each.range) for name, each in system.disturbances.items()}
            column = np.array([[*inputs.values()]]).T
            state = system.simulate(state, column, disturbances=acting)[:, -1]
    return statistics.median(seconds)


if __name__ == "__main__":
    parts = (margins, likeliest, overhead, steps)
    run(__file__, "Disturbances", {part.__name__: part for part in parts})
