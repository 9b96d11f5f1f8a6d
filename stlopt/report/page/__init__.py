"""The page: one HTML file that holds its own style, script and numbers, and so works offline."""

import base64
from collections.abc import Iterable
from html import escape
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any

from stlopt.files import PathLike, to_json, write_text
from stlopt.report.page.data import plan_data, problem_data
from stlopt.report.page.outline import outline
from stlopt.report.scene import Scene
from stlopt.studies.comparison import Comparison
from stlopt.table import Table


def write_page(comparison: Comparison, path: PathLike) -> None:
    """Write the interactive page of a comparison. It works offline."""
    write_text(path, document(comparison.problem.name, [section(comparison)], heading=False))


def inline(comparison: Comparison) -> str:
    """The page for a notebook, in a frame so that neither disturbs the other's style."""
    name = comparison.problem.name
    page = document(name, [live(comparison_data(comparison))], heading=False)
    look = "width:100%;height:640px;border:0"
    return f'<iframe title="{escape(name)}" style="{look}" srcdoc="{escape(page)}"></iframe>'


def document(title: str, parts: Iterable[str], *, heading: bool = True) -> str:
    return Template(asset("page.html")).substitute(
        title=escape(title),
        style=asset("page.css"),
        script=asset("plots.js") + asset("page.js"),
        body="\n".join([f"<h1>{escape(title)}</h1>" * heading, *parts]),
    )


def asset(name: str, package: str = "stlopt.report.page") -> str:
    return files(package).joinpath(name).read_text(encoding="utf-8")


def section(comparison: Comparison, *, timed: bool = True) -> str:
    return live(comparison_data(comparison)) + table(comparison.table(timed=timed))


def live(data: dict[str, Any]) -> str:
    """What the script turns into maps, charts and scores."""
    script = f'<script type="application/json">{inert(data)}</script>'
    return f'<section class="comparison">{script}</section>'


def inert(data: Any) -> str:
    """JSON in which no text can end the script that holds it."""
    return to_json(data).replace("<", "\\u003c")


def comparison_data(comparison: Comparison) -> dict[str, Any]:
    problem, plans = comparison.problem, comparison.solutions
    rows, signals = outline(problem), [plan.signal for plan in plans.values() if plan.states]
    return {
        "problem": problem_data(problem, rows, Scene.of(problem, signals), comparison.beta),
        "plans": [plan_data(label, plan, rows, comparison.beta) for label, plan in plans.items()],
    }


def paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def table(content: Table) -> str:
    named = f'role="region" aria-label="{escape(content.title)}"'
    return f'<div class="scroll" tabindex="0" {named}>{content.html()}</div>'


def picture(path: Path, caption: str) -> str:
    source = f"data:image/png;base64,{base64.b64encode(path.read_bytes()).decode()}"
    image = f'<img alt="{escape(caption)}" src="{source}">'
    return f"<figure>{image}<figcaption>{escape(caption)}</figcaption></figure>"
