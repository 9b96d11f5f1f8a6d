"""What a command hands back, and the checks on the files that it is asked to write."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from stlopt.errors import OptionError
from stlopt.files import check_writable, write_text
from stlopt.table import Table

ANIMATED = ("solve", "compare", "replay", "mpc", "verify")  # commands whose --plot shows plans
TABLE_FORMATS = {".md": Table.markdown, ".csv": Table.csv, ".tex": Table.latex}


@dataclass(frozen=True)
class Result:
    """`text` or, with --json, `document` is printed; `notes` go to standard error."""

    text: str
    document: Any
    satisfied: bool = True
    notes: Sequence[str] = ()
    save: Callable[[], object] = lambda: None
    errors: Sequence[str] = ()  # bad input that did not stop the rest of the work


def facts(values: Mapping[str, object]) -> str:
    width = max(map(len, values))
    return "\n".join(f"{label:{width}}  {value}" for label, value in values.items())


def check_outputs(
    read: Sequence[str], *written: str | None, plot: str | None = None, table: str | None = None
) -> None:
    """Refuse, before any long work, a file that cannot be written or that would replace another."""
    taken = {os.path.realpath(path) for path in read if os.path.exists(path)}
    for path in (path for path in (*written, plot, table) if path is not None):
        check_writable(path)
        if os.path.realpath(path) in taken:
            raise OptionError(f"{path}: this command also uses that file; choose another name")
        taken.add(os.path.realpath(path))
    if table is not None and Path(table).suffix.lower() not in TABLE_FORMATS:
        raise OptionError(f"{table}: a table's name must end in .md, .csv or .tex")
    if plot is not None:
        from stlopt.report.figures.style import check_figure_path

        check_figure_path(plot, animated=True)


def still_plot(command: str, plot: str | None) -> list[str]:
    """Refuse a video of what does not move, and note that its GIF has one frame."""
    kind = Path(plot or "").suffix.lower()
    if command in ANIMATED or kind not in (".gif", ".mp4"):
        return []
    if kind == ".mp4":
        raise OptionError(f"{plot}: only plans are animated; {command} writes .png, .pdf or .svg")
    return [f"Only plans are animated, so {plot} is a still picture."]


def save_table(table: Table, path: str | None) -> None:
    if path:
        write_text(path, TABLE_FORMATS[Path(path).suffix.lower()](table))


def save_plans(plans: Any, path: str | None) -> None:
    if path:
        from stlopt.report.figures.animation import save_animation
        from stlopt.report.figures.plans import plan_figure
        from stlopt.report.figures.style import ANIMATIONS, check_figure_path, save_figure

        if check_figure_path(path, animated=True) in ANIMATIONS:
            save_animation(plans, path)
        else:
            save_figure(plan_figure(plans), path)
