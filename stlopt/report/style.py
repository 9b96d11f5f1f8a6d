"""The look that all figures share, and writing them."""

import colorsys
import warnings
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from stlopt.errors import OptionError
from stlopt.io.files import PathLike, check_writable, replacing

# Okabe and Ito's colours, which colour-blind readers can tell apart. Markers back them up.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*")
DASHES = ("-", "--", ":", "-.")
GOAL, OBSTACLE, GUIDE = "#d7ecf8", "#c4c4c4", "#666666"
DPI = 130
UNDATED: dict[str, Any] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}


def colour(index: int) -> str:
    """One of `COLOURS`. After those, hues a golden angle apart, so that none repeats."""
    if index < len(COLOURS):
        return COLOURS[index]
    return to_hex(colorsys.hsv_to_rgb(index * 0.381966 % 1, 0.75, (0.85, 0.6, 0.72)[index % 3]))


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
    ax.set_title(literal(title), fontsize=10)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def check_figure_path(path: PathLike) -> str:
    """The file's format. Call it before long work, which a bad name would waste."""
    kind = Path(path).suffix.lower().lstrip(".")
    if kind not in FigureCanvasBase.get_supported_filetypes() or kind == "pgf":
        raise OptionError(f"{path}: a figure's name must end in .png, .pdf or .svg")
    check_writable(path)
    return kind


def save_figure(figure: Figure, path: PathLike) -> None:
    kind = check_figure_path(path)
    with replacing(path) as temporary, warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # of a missing glyph, or a tight layout
        figure.savefig(
            temporary, format=kind, dpi=DPI, bbox_inches="tight", metadata=UNDATED.get(kind)
        )
