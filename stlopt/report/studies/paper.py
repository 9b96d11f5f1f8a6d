"""The folder that `stlopt reproduce` writes."""

from html import escape
from pathlib import Path

from stlopt.files import write_text
from stlopt.progress import progress
from stlopt.report import page
from stlopt.report.studies.folder import write_figure, write_table
from stlopt.report.studies.paper_figures import figures
from stlopt.studies.paper import claims, examples, likeliest, side_by_side
from stlopt.studies.paper.reproduction import Reproduction
from stlopt.table import Table

TITLE = "Mehdipour, Vasile and Belta (2019), reproduced"
SOURCE = (
    '"Arithmetic-Geometric Mean Robustness for Control from Signal Temporal Logic '
    'Specifications", ACC 2019, arXiv:1903.05186.'
)
SYMBOLS = (
    "Each row below is a claim of the paper, beside what stlopt finds. There, rho is the "
    "traditional robustness, smooth rho its approximation, and eta the AGM robustness. Higher is "
    "better."
)


def write_reproduction(found: Reproduction, folder: Path) -> dict[str, Table]:
    """Write every table and figure, an index and a page. Returns the tables by name."""
    tables = {
        "claims": claims.claims(found),
        "methods": side_by_side.table(found),
        "likeliest": likeliest.table(found.survival),
        "plans": claims.plans(found),
        "examples": examples.table(found.examples),
        "margin": claims.margins(found),
        "disturbance": found.disturbance.table(),
    }
    for name, table in tables.items():
        write_table(table, folder / name)
    captions = {}
    for name, caption, figure in progress(figures(found), "figures"):
        write_figure(figure, folder / name)
        captions[folder / f"{name}.png"] = caption

    links = ", ".join(f"[{table.title}]({name}.md)" for name, table in tables.items())
    tally = claims.tally(tables["claims"])
    introductions = {
        "claims": SYMBOLS,
        "methods": side_by_side.findings(found),
        "likeliest": likeliest.answer(found.survival),
    }
    index = [f"# {TITLE}", f"{SOURCE} Written by `stlopt reproduce`."]
    index.append("\n".join(f"- {line}" for line in tally))
    for name, introduction in introductions.items():
        index += [introduction, tables[name].markdown()]
    index += ["## Tables", f"{links}. Each is also in CSV and LaTeX.", "## Figures"]
    index += [f"{caption}\n\n![{caption}]({path.name})" for path, caption in captions.items()]
    write_text(folder / "index.md", "\n\n".join(part.strip() for part in index) + "\n")

    items = "".join(f"<li>{escape(line)}</li>" for line in tally)
    parts = [page.paragraph(SOURCE), f"<ul>{items}</ul>"]
    for name, introduction in introductions.items():
        parts += [page.paragraph(introduction), page.table(tables[name])]
    parts += [page.section(case.comparison, timed=False) for case in found.cases.values()]
    parts += [page.picture(path, caption) for path, caption in captions.items()]
    parts += [page.table(table) for name, table in tables.items() if name not in introductions]
    write_text(folder / "index.html", page.document(TITLE, parts))
    return tables
