"""A self-contained page. Every score on it is computed here; its script only draws them."""

import base64
from collections.abc import Iterable, Iterator
from dataclasses import asdict
from html import escape
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any

import numpy as np

from stlopt.errors import FormulaError
from stlopt.io.files import PathLike, to_json, write_text
from stlopt.model.solution import Solution
from stlopt.monitoring.explanation import windows
from stlopt.report.scene import Scene, moving_thresholds, thresholds
from stlopt.report.style import COLOURS, colour
from stlopt.report.verdicts import label
from stlopt.semantics.definitions import DEFAULT_BETA, SCORES, by_name
from stlopt.semantics.evaluator import evaluate
from stlopt.semantics.signal import Signal
from stlopt.spec.expr import Array
from stlopt.spec.formula import Formula, Named, Temporal
from stlopt.studies.comparison import Comparison
from stlopt.table import Table

MOST_NODES = 300  # of the formula's tree; a larger one is shown down to fewer levels


def write_page(comparison: Comparison, path: PathLike) -> None:
    """Write the interactive page of a comparison. It works offline."""
    write_text(path, document("stlopt: methods side by side", [section(comparison)]))


def document(title: str, parts: Iterable[str]) -> str:
    def asset(name: str) -> str:
        return files("stlopt.report").joinpath(name).read_text(encoding="utf-8")

    return Template(asset("page.html")).substitute(
        title=escape(title), style=asset("page.css"), script=asset("page.js"), body="\n".join(parts)
    )


def section(comparison: Comparison, *, timed: bool = True) -> str:
    problem = comparison.problem
    data = to_json(_data(comparison)).replace("<", "\\u003c")  # so that no text can end the script
    return (
        f'<section class="comparison"><h2>{escape(problem.name)}</h2>'
        f"{paragraph(problem.description)}<p><code>{escape(str(problem.spec))}</code></p>"
        f'<script type="application/json">{data}</script><div class="live"></div>'
        f"{table(comparison.table(timed=timed))}</section>"
    )


def paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def table(content: Table) -> str:
    named = f'role="region" aria-label="{escape(content.title)}"'
    return f'<div class="scroll" tabindex="0" {named}>{content.html()}</div>'


def picture(path: Path, caption: str) -> str:
    source = f"data:image/png;base64,{base64.b64encode(path.read_bytes()).decode()}"
    image = f'<img alt="{escape(caption)}" src="{source}">'
    return f"<figure>{image}<figcaption>{escape(caption)}</figcaption></figure>"


def _data(comparison: Comparison) -> dict[str, Any]:
    problem = comparison.problem
    planned = {name: plan for name, plan in comparison.solutions.items() if plan.inputs}
    scene = Scene.of(problem, [plan.signal for plan in planned.values()])
    frame = Signal({}, problem.horizon + 1, frozenset(problem.system.inputs))
    nodes = list(_nodes(problem.spec, range(1), frame, 0))
    depths = sorted(depth for _, _, depth in nodes)
    nodes = [node for node in nodes if len(nodes) <= MOST_NODES or node[2] < depths[MOST_NODES]]

    def described(node: Formula, steps: range, depth: int) -> dict[str, Any]:
        reads = [each for each in windows(node, steps, frame) if each]
        active = reads if isinstance(node, Temporal) and reads else [steps]
        window = [min(each[0] for each in active), max(each[-1] for each in active)]
        return {
            **{"label": label(node), "depth": depth, "first": steps[0], "window": window},
            "region": node.name if isinstance(node, Named) else None,
            "spans": len(steps) == 1 and (depth == 0 or node.horizon() > 0 or not node.bounded),
        }

    return {
        "horizon": problem.horizon,
        "dt": problem.system.dt,
        "scene": asdict(scene),
        "thresholds": [thresholds(problem.spec, names[0]) for names in scene.series],
        "bounds": [list(map(_short, moving_thresholds(problem, names))) for names in scene.series],
        "colours": [colour(index) for index in range(max(len(scene.agents), len(COLOURS)))],
        "nodes": [described(*node) for node in nodes],
        "plans": [_plan(name, plan, nodes) for name, plan in planned.items()],
    }


def _nodes(
    formula: Formula, steps: range, frame: Signal, depth: int
) -> Iterator[tuple[Formula, range, int]]:
    """Each node down to the regions, with the steps at which the whole formula reads it."""
    yield formula, steps, depth
    if not (isinstance(formula, Named) and formula.shape):
        for operand, read in zip(formula.operands, windows(formula, steps, frame), strict=True):
            yield from _nodes(operand, read, frame, depth + 1) if read else ()


def _plan(name: str, plan: Solution, nodes: list[tuple[Formula, range, int]]) -> dict[str, Any]:
    scores = {}
    for kind in ("boolean", *SCORES):
        semantics = by_name(
            kind, plan.problem.system.ranges, plan.options.get("beta", DEFAULT_BETA)
        )
        try:
            traces = [evaluate(n, plan.signal, semantics, at, lenient=True) for n, at, _ in nodes]
        except FormulaError:  # AGM without ranges
            continue
        scores[kind] = [_short(trace) for trace in traces]
    return {
        "label": name,
        "status": plan.status,
        "signal": [[key, _short(values)] for key, values in plan.signal.items()],
        "scores": scores,
        "history": _short(np.array(plan.history)) if plan.solver == "ascent" else [],
    }


def _short(values: Array) -> list[float]:
    return [float(f"{value:.5g}") for value in values.tolist()]
