"""What each semantics makes of an *and* of two operands."""

import math
from collections.abc import Iterable

import numpy as np
from matplotlib.figure import Figure

from stlopt.errors import OptionError
from stlopt.report.figures import style
from stlopt.semantics.definitions import BUILT_IN, Semantics, name_of
from stlopt.semantics.scoring import robustness

ACROSS = 4  # panels in a row
RANGES = {"a": (-1.0, 1.0), "b": (-1.0, 1.0)}


def plot_conjunctions(
    semantics: Iterable[Semantics | str] | None = None, figure: Figure | None = None
) -> Figure:
    """A map of `a > 0 & b > 0` for each semantics, by default the built-in ones."""
    if semantics is None:
        semantics = [name for name in BUILT_IN if name != "boolean"]
    if not (shown := [semantics] if isinstance(semantics, Semantics | str) else list(semantics)):
        raise OptionError("there is no semantics to plot")
    rows, columns = math.ceil(len(shown) / ACROSS), min(len(shown), ACROSS)
    figure = figure or Figure(figsize=(2.6 * columns + 0.8, 2.8 * rows), layout="constrained")
    a, b = np.meshgrid(*[np.linspace(-1, 1, 200)] * 2)
    signal, levels = {"a": a[..., None], "b": b[..., None]}, np.linspace(-1, 1, 21)
    for index, each in enumerate(shown):
        scores = robustness("a > 0 & b > 0", signal, each, ranges=RANGES)
        ax = figure.add_subplot(rows, columns, index + 1, aspect="equal")
        bands = ax.contourf(a, b, scores, levels, cmap="PuOr", extend="both")
        ax.contour(a, b, scores, [0], colors="black", linewidths=1)
        style.finish(ax, "a", "b", name_of(each)).set(xticks=[-1, 0, 1], yticks=[-1, 0, 1])
    label = "score of a > 0 & b > 0 (black: zero)"
    figure.colorbar(bands, ax=figure.axes, ticks=[-1, 0, 1], label=label, shrink=0.8)
    return figure
