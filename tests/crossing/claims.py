"""What stlopt says about a case, held against the oracle. Only the public interface is used."""

import inspect
import itertools
import json
import re
import tempfile
import traceback
import warnings
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

import stlopt as stl
from crossing import truth
from crossing.cases import draw
from stlopt.methods import as_method

SLACK = 2e-5  # by which the two simulations, and the judge's tolerance, may move a level
PLANS = 3000  # on a grid: all of them if there are no more
NOISY_RUNS = 1500
REFUSALS = re.compile(  # each names what is in the way
    r"so the MILP cannot state it|needs equations, but .* cannot be traced"
    r"|probability needs Gaussian noise, and plans once|spec: it is always true"
)
KINDS = {
    "satisfied": "The plan meets every requirement, with its rates integrated accurately",
    "not satisfied": "`replay` passes a plan that meets them",
    "score": "The robustness and the cost are the oracle's",
    "optimal": "The printed gap is within the one asked for, and no plan is better by more",
    "bound": "No plan on a grid, or from a search near the best, is better",
    "infeasible": "No plan on a grid satisfies",
    "finds a plan": "`milp` has a plan wherever one on a grid has room",
    "guarantee": "No run at a corner of the disturbances, or inside, is worse",
    "probability": "Fresh random runs succeed about as often, or more",
    "worst run": "The disturbances that `verify` reports give the robustness that it reports",
    "verified bound": "No run is worse than the bound of `verify`",
    "holds": "No run breaks a requirement of a policy that is proven",
    "refutation": "Some run breaks the requirement that is named",
    "closed loop": "A controller that is not lost has satisfied, though the plant was pushed",
    "refusal": "The error names the feature that is in the way",
    "no crash": "No other error or warning is raised",
}


@dataclass
class Report:
    """The `claims` that were checked, by kind, and those found `false`, each with its reason."""

    seed: int
    features: frozenset
    claims: list = field(default_factory=list)
    false: list = field(default_factory=list)

    def check(self, kind, holds, reason):
        assert kind in KINDS
        self.claims.append(kind)
        if not holds:
            self.false.append((kind, reason))


def examine(seed):
    case = draw(seed)
    report = Report(seed, case.features)
    try:
        with warnings.catch_warnings(action="error"):
            check_case(report, case, np.random.default_rng(seed))
    except stl.StloptError as error:
        report.check("refusal", REFUSALS.search(str(error)), str(error))
    except Exception as error:
        report.check(
            "no crash", False, f"{error!r} in {traceback.extract_tb(error.__traceback__)[-1]}"
        )
    report.check("no crash", True, "")
    return report


def check_case(report, case, rng):
    problem = case.problem()
    check_replay(report, case, problem, rng)
    method = as_method(case.method, **case.options)
    solution = stl.solve(problem, method)
    check_plan(report, case, solution)
    if case.disturbances:
        check_guarantee(report, case, solution, rng)
        check_verify(report, case, solution, rng)
    else:
        check_proofs(report, case, solution, getattr(method, "gap", 0), rng)
    if "closed loop" in case.features:
        check_closed_loop(report, case, problem, method, solution, rng)


def free_states(case):
    return {name: each for name, each in case.start.items() if isinstance(each, tuple)}


def run_plans(case, points):
    """The path of plans given as columns: the inputs step by step, and then each free start."""
    count = len(case.inputs) * case.horizon
    inputs = points[:count].reshape(len(case.inputs), case.horizon, -1)
    start = dict(zip(free_states(case), points[count:], strict=True))
    return truth.simulate(case, truth.OpenLoop(inputs), start)


def as_point(case, solution):
    starts = [solution.states[name][0] for name in free_states(case)]
    return np.r_[np.ravel(list(solution.inputs.values())), starts][:, None]


def allowed_values(case):
    per_step = [each for each in case.inputs.values() for _ in range(case.horizon)]
    return [*per_step, *free_states(case).values()]


def grid(case, rng):
    axes = [
        sorted(each) if isinstance(each, set) else np.arange(each[0], each[1] + 0.125, 0.25)
        for each in allowed_values(case)
    ]
    if np.prod([len(each) for each in axes], dtype=float) <= PLANS:
        return np.array(list(itertools.product(*axes)), dtype=float).T
    return np.array([rng.choice(each, PLANS) for each in axes], dtype=float)


def meets(case, judged, slack):
    """Whether each run surely satisfies, or with a negative `slack`, whether it may."""
    return (judged.rho >= case.margin + slack) & (judged.room() >= slack)


def close(claimed, actual, tolerance=SLACK):
    return claimed == actual or abs(claimed - actual) <= tolerance + 2e-4 * abs(actual)


def check_replay(report, case, problem, rng):
    points = grid(case, rng)
    point = points[:, [rng.integers(points.shape[1])]]
    path = run_plans(case, point)
    judged = truth.judged(case, path)
    plan = {name: path[name][:, 0] for name in case.inputs}
    plan |= {name: path[name][:1, 0] for name in free_states(case)}
    replayed = stl.replay(problem, plan, **case.asked)
    check_plan(report, case, replayed)
    if surely_satisfies(case, judged, path)[0] and case.substeps is None:
        report.check("not satisfied", replayed.satisfied, f"replay: {replayed.violations}")


def surely_satisfies(case, judged, path):
    """Without rates a plan on the grid is simulated exactly, so it may lie on a boundary."""
    if case.rate:
        scored = judged.rho >= case.margin + SLACK
        exact = ("inputs", "start")
    else:
        scored = judged.true & (judged.rho >= case.margin)
        exact = ("inputs", "start", "states")
    for name, room in judged.rooms.items():
        least = 0 if name in exact else 0.05 if name == "between steps" else 5 * SLACK
        if name == "constraints" and not case.rate:
            with np.errstate(all="ignore"):
                on_boundary = (room == 0) & (
                    truth.score(case, case.constraints, path, "boolean") > 0
                )
            room = np.where(on_boundary, np.inf, room)
        scored = scored & (room >= least)
    return scored


def check_plan(report, case, solution):
    if not solution.states:
        return
    path = run_plans(case, as_point(case, solution))
    judged = truth.judged(case, path)
    if solution.satisfied:
        reason = f"rho is {judged.rho}, and the conditions have {judged.rooms}"
        report.check("satisfied", meets(case, judged, -SLACK)[0], reason)
        own = path | {name: values[:, None] for name, values in solution.states.items()}
        report.check("satisfied", truth.judged(case, own).true[0], "its own states do not satisfy")
    if case.substeps is not None:  # the scores are then those of so few substeps
        return
    rho = solution.robustness["traditional"]
    # Beside zero, a root turns the least error into a large one, or into no value at all.
    if "partial" not in case.features or solution.satisfied:
        tolerance = SLACK**0.5 if "partial" in case.features else SLACK
        report.check("score", close(rho, judged.rho[0], tolerance), f"{rho}, not {judged.rho[0]}")
    if case.cost:
        cost = truth.cost(case, path)[0]
        heavy = 1e6 * 1e-8 if case.rate and "heavy cost" in case.features else 0
        report.check("score", close(solution.cost, cost, SLACK + heavy), f"{solution.cost}, {cost}")


def objectives(case, semantics, points):
    """The objective of each plan that surely satisfies, and -inf for the others."""
    path = run_plans(case, points)
    with np.errstate(all="ignore"):
        score = truth.score(case, case.spec, path, semantics) if case.objective == "score" else 0.0
        value = score - (case.weight * truth.cost(case, path) if case.cost else 0.0)
    return np.where(surely_satisfies(case, truth.judged(case, path), path), value, -np.inf)


def best_objective(case, semantics, points, rng):
    """The best of the plans, improved by the cross-entropy method over the continuous inputs."""
    values = objectives(case, semantics, points)
    lower, upper = np.array([truth.limits(each) for each in allowed_values(case)]).T[..., None]
    movable = np.array([[not isinstance(each, set)] for each in allowed_values(case)])
    best, value = points[:, [values.argmax()]], values.max()
    steps = 0.1 * rng.standard_normal((len(best), 100))
    for _ in range(3 if case.rate else 20) if np.isfinite(value) and movable.any() else ():
        tried = (best + steps * movable).clip(lower, upper)
        values = objectives(case, semantics, tried)
        elite = tried[:, np.argsort(-values)[:15]] - best
        steps = elite @ rng.standard_normal((15, 100)) / 15**0.5
        if values.max() > value:
            best, value = tried[:, [values.argmax()]], values.max()
    return value


def check_proofs(report, case, solution, gap, rng):
    points = grid(case, rng)
    if solution.states:
        points = np.hstack([points, as_point(case, solution)])
    if case.substeps is not None and solution.status != "optimal":
        return  # a proof is then about so few substeps
    if solution.status == "infeasible":
        found = objectives(case, "traditional", points).max()
        report.check("infeasible", found == -np.inf, "a plan on the grid satisfies")
    if solution.status == "optimal":
        within = solution.gap is not None and solution.gap <= gap
        report.check("optimal", within, f"the printed gap is {solution.gap}")
    if solution.bound is not None and case.substeps is None:
        semantics = "agm" if case.method == "agm" else "traditional"
        best = best_objective(case, semantics, points, rng)
        # AGM's bound is for plans that clear zero by a little.
        slack = 1e-3 if semantics == "agm" else SLACK * (1 if case.objective == "score" else 0.01)
        allowed = solution.bound + slack + 1e-5 * abs(solution.bound)
        report.check("bound", best <= allowed, f"{solution.bound}, but a plan has {best}")
        if solution.status == "optimal" and np.isfinite(best):
            allowed = solution.objective + slack + (1.1 * gap + 4e-6) * abs(solution.objective)
            report.check("optimal", best <= allowed, f"{solution.objective}, but a plan has {best}")
    if case.method == "milp" and not case.between_steps:
        easy = meets(case, truth.judged(case, run_plans(case, points)), 1e-3).any()
        if easy:
            report.check("finds a plan", solution.satisfied, "one on the grid has room")


def controller(case, solution):
    """The solution's policy, as its file states it."""
    if solution.policy is None:
        return truth.OpenLoop(np.array(list(solution.inputs.values()))[..., None])
    if case.function:  # a file may be unable to hold it
        return truth.Feedback(solution.policy.document)
    with tempfile.TemporaryDirectory() as folder:
        stl.save(solution, path := Path(folder) / "plan.json")
        return truth.Feedback(json.loads(path.read_text())["policy"])


def disturbed(case, solution, acting):
    start = {name: solution.states[name][:1] for name in free_states(case)}
    return truth.simulate(case, controller(case, solution), start, acting)


def lowest_rate(case, solution, least, rng):
    """The share of noisy runs that may succeed, at the worst of some corners of the bounded box."""
    corners = truth.corners(case, rng, most=8)
    count = max((each.shape[1] for each in corners.values()), default=1)
    acting = {name: np.repeat(each, NOISY_RUNS, axis=1) for name, each in corners.items()}
    for name, entry in case.disturbances.items():
        if "sigma" in entry:
            acting[name] = np.tile(rng.normal(0, entry["sigma"], (case.horizon, NOISY_RUNS)), count)
    judged = truth.judged(case, disturbed(case, solution, acting))
    succeeds = (judged.rho >= least - SLACK) & (judged.room(ranges=False) >= -SLACK)
    if least == 0 and solution.satisfied and not case.rate:
        succeeds &= judged.true
    return succeeds.reshape(count, NOISY_RUNS).mean(axis=1).min()


def may_be(rate, probability):
    return rate >= probability - 5 * (probability * (1 - probability) / NOISY_RUNS) ** 0.5 - 0.005


def check_all_runs(report, kind, case, solution, least, rng, *, proven):
    """Without a proof, only the corners count: a search may miss a point between them."""
    acting = truth.corners(case, rng, inside=200 if proven else 0)
    judged = truth.judged(case, disturbed(case, solution, acting))
    slack = SLACK if proven else 50 * SLACK
    report.check(kind, judged.rho.min() >= least - slack, f"{least}, not {judged.rho.min()}")
    rooms = {name: each.min() for name, each in judged.rooms.items()}
    report.check(kind, min(rooms.values()) >= -slack, f"the conditions have {rooms}")
    if least >= 0 and not case.rate:
        fails = (judged.rho == 0) & ~judged.true
        report.check(kind, not (fails.any() and solution.satisfied), "a strict predicate fails")


def check_guarantee(report, case, solution, rng):
    if not (guarantee := solution.guarantee) or case.substeps is not None:
        return
    least, probability = guarantee["robustness"], guarantee["probability"]
    if solution.satisfied:
        report.check("guarantee", least >= case.margin - SLACK, f"{least} is below the margin")
    if "noise" in case.features:
        rate = lowest_rate(case, solution, least, rng)
        report.check("probability", may_be(rate, probability), f"{probability}, not {rate}")
    else:
        check_all_runs(report, "guarantee", case, solution, least, rng, proven=guarantee["proven"])


def stricter(case, rng):
    """The case itself, or one that asks more of a policy that was made for it."""
    name, allowed = next(iter(case.inputs.items()))
    variants = [case, case]
    if not (isinstance(allowed, set) or case.function):
        variants.append(replace(case, inputs=case.inputs | {name: {-1, 0, 1}}))
        variants.append(replace(case, inputs=case.inputs | {name: (-0.5, 0.5)}))
    for state in free_states(case):
        variants.append(replace(case, start=case.start | {state: (0, 0.25)}))
    return variants[rng.integers(len(variants))]


def check_verify(report, case, solution, rng):
    if solution.policy is None or case.substeps is not None:
        return
    case = stricter(case, rng)
    if "margin" not in inspect.signature(stl.verify).parameters:  # so that it runs on any release
        case = replace(case, margin=0.0, between_steps=False)
    asked = {name: value for name, value in case.asked.items() if value}
    finding = stl.verify(case.problem(), solution, runs=2000, risk=0.05, **asked)

    acting = {name: values[:, None] for name, values in finding.disturbances.items()}
    run = truth.judged(case, disturbed(case, solution, acting))
    if "partial" not in case.features:
        report.check("worst run", close(finding.worst, run.rho[0]), f"{finding.worst}, {run.rho}")
    if finding.probability is not None:
        rate = lowest_rate(case, solution, case.margin, rng)
        report.check("probability", may_be(rate, finding.interval[0]), f"{finding}, not {rate}")
        return
    judged = truth.judged(case, disturbed(case, solution, truth.corners(case, rng, inside=200)))
    if finding.bound is not None:
        least = judged.rho.min()
        report.check("verified bound", finding.bound <= least + SLACK, f"{finding}, not {least}")
    if finding.summary()["verdict"] == "holds":
        check_all_runs(report, "holds", case, solution, case.margin, rng, proven=True)
    for violation in finding.violations:
        if "formula" in violation:
            report.check("refutation", run.rho[0] <= SLACK, f"the run has {run.rho}")
        elif "range of" in violation and not case.features & {"nonlinear rate", "saturation"}:
            rooms = [judged.rooms[name].min() for name in judged.rooms.keys() & RANGES]
            report.check("refutation", min(rooms) <= SLACK, f"{violation}, but {rooms} is left")


RANGES = {"states", "inputs", "start"}


def check_closed_loop(report, case, problem, method, solution, rng):
    """A controller that is not lost at its last step has satisfied, though the plant was pushed."""
    loop = stl.Controller(problem, method)
    start = {name: np.array([each[0]], float) for name, each in free_states(case).items()}
    pushed = next(iter(case.states))

    def control(step, path):
        if step == 1 and case.horizon > 2:
            path[pushed][1] += rng.choice([0, 0.125, -0.25])
        state = {name: float(path[name][step, 0]) for name in case.states}
        return np.array([[value] for value in loop.step(state).values()])

    path = truth.simulate(case, control, start)
    if loop.lost:
        return
    judged = truth.judged(case, path)
    # The ranges and the segments bind only what is still to come.
    past = ("states", "between steps")
    rooms = {name: each[0] for name, each in judged.rooms.items() if name not in past}
    holds = judged.rho[0] >= case.margin - SLACK and min(rooms.values()) >= -SLACK
    report.check("closed loop", holds, f"it is not lost, with rho {judged.rho} and {rooms}")
