"""Writing a table or figure in each of its formats."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

from stlopt.files import write_text
from stlopt.report.figures.style import save_figure
from stlopt.table import Table


def write_table(table: Table, stem: Path, csv_notes: Sequence[str] = ()) -> None:
    write_text(stem.with_suffix(".md"), table.markdown())
    write_text(stem.with_suffix(".csv"), table.csv(csv_notes))
    write_text(stem.with_suffix(".tex"), table.latex())


def write_figure(figure: Figure, stem: Path) -> None:
    for suffix in (".png", ".pdf"):
        save_figure(figure, stem.with_suffix(suffix))
