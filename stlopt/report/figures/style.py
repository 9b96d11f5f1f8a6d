"""The look that all figures share, and writing them."""

import math
import warnings
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from stlopt.errors import OptionError
from stlopt.files import PathLike, check_writable, replacing
from stlopt.report.scene import COLOURS as COLOURS
from stlopt.report.scene import colour as colour

MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*")
DASHES = ("-", "--", ":", "-.")
GOAL, OBSTACLE, GUIDE = "#ffe9a8", "#c4c4c4", "#666666"
GOAL_EDGE, FAULT = "#c9a227", "#b3122e"
DPI, LEGEND_SIZE = 130, 8
ANIMATIONS = ("gif", "mp4")
UNDATED: dict[str, Any] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}


def line(index: int, **changes: Any) -> dict[str, Any]:
    marker = MARKERS[index % len(MARKERS)]
    return {"color": colour(index), "marker": marker, "markersize": 4, "lw": 1.5, **changes}


def literal(text: object) -> str:
    """`text` so that Matplotlib neither reads mathematics in it nor hides it from a legend."""
    escaped = str(text).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def panels(
    rows: int, columns: int, width: float = 4.2, height: float = 4.0, **shared: Any
) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(columns * width, rows * height), layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False, **shared).flat)


def own(ax: Axes | None) -> Axes:
    """The caller's axes, or new ones that a notebook or `pyplot.show` will display."""
    if ax is None:
        from matplotlib import pyplot

        return pyplot.subplots(layout="constrained")[1]
    return ax


def finish(ax: Axes, x: str, y: str, title: str = "") -> Axes:
    ax.set(xlabel=literal(x), ylabel=literal(y))
    ax.spines[["top", "right"]].set_visible(False)
    return entitle(ax, title)


def legend(ax: Axes) -> None:
    """The legend, in rows between the axes and their title, where it can cover no data."""
    if labels := ax.get_legend_handles_labels()[1]:
        place: dict[str, Any] = {
            "loc": "lower center",
            "bbox_to_anchor": (0.5, 1),
            "borderaxespad": 0.1,
        }
        tight: dict[str, Any] = {"columnspacing": 1.2, "handletextpad": 0.5, "frameon": False}
        ax.legend(fontsize=LEGEND_SIZE, ncols=_columns(ax, labels), **place, **tight)
        entitle(ax, ax.get_title().replace(r"\$", "$"))


def entitle(ax: Axes, title: str) -> Axes:
    """Set the title, above the legend if there is one."""
    labels = [text.get_text() for text in shown.texts] if (shown := ax.get_legend()) else []
    rows = math.ceil(len(labels) / _columns(ax, labels)) if labels else 0
    ax.set_title(literal(title), fontsize=10, pad=6 + 1.55 * LEGEND_SIZE * rows)
    return ax


def _columns(ax: Axes, labels: list[str]) -> int:
    """As many as fit, at about 0.55 em for a letter and 3.7 em for a line and its spaces."""
    points = ax.get_position(original=True).width * ax.figure.bbox.width * 72 / ax.figure.dpi
    return max(int(1.1 * points / (LEGEND_SIZE * (0.55 * max(map(len, labels)) + 3.7))), 1)


def check_figure_path(path: PathLike, *, animated: bool = False) -> str:
    """The file's format. Call it before long work, which a bad name would waste."""
    kind = Path(path).suffix.lower().lstrip(".")
    kinds = {*FigureCanvasBase.get_supported_filetypes(), *ANIMATIONS * animated} - {"pgf"}
    if kind not in kinds:
        moving = ", or for an animation .gif or .mp4" if animated else ""
        raise OptionError(f"{path}: a figure's name must end in .png, .pdf or .svg{moving}")
    check_writable(path)
    return kind


def save_figure(figure: Figure, path: PathLike) -> None:
    kind = check_figure_path(path)
    with replacing(path) as temporary, warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # of a missing glyph, or a tight layout
        figure.savefig(
            temporary, format=kind, dpi=DPI, bbox_inches="tight", metadata=UNDATED.get(kind)
        )
