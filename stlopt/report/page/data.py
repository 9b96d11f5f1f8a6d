"""The numbers that the page draws. Every score is computed here, and none in the browser."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from stlopt.errors import FormulaError
from stlopt.model.plans.solution import Solution
from stlopt.model.problem import Problem
from stlopt.report.page.outline import OutlineRow, faults
from stlopt.report.scene import COLOURS, Scene, colour, step_label
from stlopt.report.scene.agents import copies, tags
from stlopt.report.scene.patches import patches
from stlopt.report.scene.thresholds import moving_thresholds, thresholds
from stlopt.semantics.definitions import SCORES, by_name
from stlopt.semantics.evaluator import evaluate
from stlopt.semantics.signal import Signal
from stlopt.spec.expr import Array
from stlopt.studies.disturbance import spread

MOST_CHARTS, MOST_RUNS = 6, 30
RATE_RUNS = 1000  # behind a rate of failure
LONGEST_LABEL = 200  # characters of a subformula
SCORE_DIGITS, RUN_DIGITS, SIGNAL_DIGITS = 4, 6, 9


def problem_data(
    problem: Problem, rows: Sequence[OutlineRow], scene: Scene, beta: float
) -> dict[str, Any]:
    """All that does not depend on a plan: the maps, the charts over time, and the formula."""
    charted = dict(zip(scene.titles, scene.series, strict=True))
    charted |= dict(copies(problem, name) for name in problem.system.inputs)
    maps = [
        {
            "across": [x for x, _ in view.robots],
            "up": [y for _, y in view.robots],
            "labels": view.labels,
            "limits": [scene.limits[axis] for axis in view.robots[0]],
            "patches": [asdict(patch) for patch in view.patches],
            "uprights": view.levels[0],
            "levels": view.levels[1],
        }
        for view in scene.views
    ]
    return {
        **{key: getattr(problem, key) for key in ("name", "description", "horizon", "start")},
        "spec": str(problem.spec),
        "settings": {**problem.parameters, "smooth ρ's β": beta},
        "free": problem.free_start,
        "dt": problem.system.dt,
        "agents": tags(scene.agents),
        "colours": [colour(index) for index in range(max(len(scene.agents), 2 * len(COLOURS)))],
        "maps": maps,
        "charts": [_chart(problem, scene, *each) for each in list(charted.items())[:MOST_CHARTS]],
        "rows": [
            {
                "label": f"{row.formula!s:.{LONGEST_LABEL}}",
                "depth": row.depth,
                "hard": row.hard,
                "steps": [row.steps[0], row.steps[-1]],
                "window": [row.window[0], row.window[-1]],
                "regions": [name for name, each in row.formula.definitions.items() if each.shape],
            }
            for row in rows
        ],
    }


def _chart(problem: Problem, scene: Scene, title: str, names: list[str]) -> dict[str, Any]:
    limits = {**scene.limits, "": (0, problem.horizon)}  # a region is a band, open along time
    bands = [] if scene.views else patches(problem, [("", name) for name in names], limits)
    known = names[0] in problem.known
    return {
        "across": None,
        "up": names,
        "labels": [step_label(problem.system.dt), title],
        "limits": [limits[""], limits[names[0]]],
        "patches": [asdict(band) for band in bands if len(band.frames) == 1],
        "held": names[0] not in problem.system.states,
        "known": [rounded(problem.known[name]) for name in names if name in problem.known],
        "levels": [] if known else thresholds(problem.formulas, names[0], limits[names[0]]),
        "whole": not known and names[0] in problem.system.discrete,
        "starts": [end for name in names for end in problem.free_start.get(name, ())],
        "guides": [(name, rounded(each)) for name, each in moving_thresholds(problem, names)],
    }


def signal_data(
    problem: Problem, rows: Sequence[OutlineRow], signal: Signal, beta: float
) -> dict[str, Any]:
    """A path, with each row's verdict and scores at each step that the formula reads it."""
    scores: dict[str, Any] = {}
    for kind in ("boolean", *SCORES):
        semantics = by_name(kind, problem.system.ranges, beta)
        try:
            traces = [evaluate(r.formula, signal, semantics, r.steps, lenient=True) for r in rows]
        except FormulaError:  # AGM without ranges
            continue
        scores[kind] = [rounded(trace, SCORE_DIGITS) for trace in traces]
        if kind == "boolean":
            scores["faults"] = faults(problem, rows, traces)
    return {
        "signal": {key: rounded(each) for key, each in signal.items() if key not in problem.known},
        "scores": scores,
        "cost": None if problem.cost is None else float(problem.spent(signal)),
    }


def plan_data(
    label: str, plan: Solution, rows: Sequence[OutlineRow], beta: float
) -> dict[str, Any]:
    conflict = plan.details.get("conflict", ())
    found = {
        "label": label,
        "status": plan.status.replace("_", " "),
        "objective": None if plan.problem.cost is None else plan.objective,
        "stopped": plan.stopped,
        "margin": plan.options.get("margin"),
        "guarantee": plan.guarantee,
        "notes": plan.notes,
        "conflict": [i for i, r in enumerate(rows) if r.depth == 1 and str(r.formula) in conflict],
        "history": rounded(plan.history, SCORE_DIGITS) if plan.solver == "ascent" else [],
    }
    if disturbed := spread(plan, RATE_RUNS):
        found |= runs_data({name: disturbed.runs[name] for name in plan.states}, disturbed.holds)
        if disturbed.tube:
            found["tube"] = {
                n: [rounded(e, RUN_DIGITS) for e in ends] for n, ends in disturbed.tube.items()
            }
            found["width"] = f"±{disturbed.sigmas:g} σ" if disturbed.sigmas else "all runs"
    if plan.states:
        found |= signal_data(plan.problem, rows, plan.signal, beta)
    return found


def runs_data(states: Mapping[str, Array], holds: Array) -> dict[str, Any]:
    """The share of disturbed runs that fail, and the first few of them to draw."""
    runs = [
        {
            "holds": bool(holds[run]),
            "signal": {n: rounded(v[run], RUN_DIGITS) for n, v in states.items()},
        }
        for run in range(min(len(holds), MOST_RUNS))
    ]
    return {"runs": runs, "failures": float(1 - holds.mean())}


def rounded(values: Array | Sequence[float], digits: int = SIGNAL_DIGITS) -> list[float]:
    return [float(f"{value:.{digits}g}") for value in np.asarray(values).tolist()]
