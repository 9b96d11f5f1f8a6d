"""A monitor's verdict as a figure."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from stlopt.monitoring.verdict import Verdict
from stlopt.report.figures import style
from stlopt.report.scene import MOST_PANELS
from stlopt.report.scene.thresholds import thresholds
from stlopt.spec.expr import Array

MOST_POINTS = 4000  # in one line; a longer signal is drawn as the envelope of its stretches


def plot_scores(verdict: Verdict, ax: Axes | None = None) -> Axes:
    """Each score over time, with the steps at which the formula fails shaded."""
    ax = style.own(ax)
    scores = dict(verdict.traces)
    holds, steps = scores.pop("satisfied"), verdict.steps
    for index, (name, values) in enumerate(scores.items()):
        look = style.line(index, lw=1.2, markevery=0.15 if len(values) > 30 else 1)
        ax.plot(*_thinned(verdict, steps, values), label=name, **_drawn(verdict), **look)
    if not holds.all():
        times, holds = _thinned(verdict, steps, holds.astype(float))
        if verdict.continuous:
            edges = np.c_[times, np.append(times[1:], times[-1])].ravel()
        else:
            edges = np.add.outer(times, np.array([-0.5, 0.5]) * (verdict.dt or 1)).ravel()
        shade: dict[str, Any] = {"color": style.OBSTACLE, "alpha": 0.5, "lw": 0.5, "label": "fails"}
        failing = np.repeat(holds == 0, 2)
        ax.fill_between(edges, 0, 1, where=failing, transform=ax.get_xaxis_transform(), **shade)
    ax.axhline(0, color=style.GUIDE, lw=0.8)
    style.legend(ax)
    return style.finish(
        ax, "step" if verdict.end is None else "seconds from the start", "robustness"
    )


def monitor_figure(verdict: Verdict) -> Figure:
    names = list(verdict.signal)[:MOST_PANELS]
    figure, axes = style.panels(len(names) + 1, 1, width=8, height=2, sharex=True)
    for name, ax in zip(names, axes, strict=False):
        points = _thinned(verdict, verdict.log.sampled, verdict.signal[name])
        ax.plot(*points, color="black", lw=1, **_drawn(verdict))
        for level in thresholds([verdict.formula], name, ax.get_ylim()):
            ax.axhline(level, color=style.GUIDE, lw=0.8, ls=":")
        style.finish(ax, "", name)
    plot_scores(verdict, axes[-1])
    outcome = "satisfied" if verdict.satisfied else "violated"
    figure.suptitle(style.literal(f"{verdict.formula!s:.90}: {outcome}"), fontsize=10)
    return figure


def _drawn(verdict: Verdict) -> dict[str, Any]:
    return {"drawstyle": "steps-post" if verdict.continuous else "default"}


def _thinned(verdict: Verdict, steps: Array, values: Array) -> tuple[Array, Array]:
    """Times and values to draw. The extremes of each stretch stay, so no spike is lost."""
    kept = np.arange(len(values))
    if len(values) > MOST_POINTS:
        size = 2 * len(values) // MOST_POINTS + 1
        stretches = np.pad(values, (0, -len(values) % size), mode="edge").reshape(-1, size)
        picked = np.array([stretches.argmin(1), stretches.argmax(1)]) + kept[::size]
        if verdict.continuous:  # a held extreme ends at the next sample
            picked = np.r_[picked, picked + 1]
        kept = np.unique(np.r_[0, picked.ravel().clip(max=len(values) - 1), len(values) - 1])
    times = verdict.log.time(steps[kept])
    return steps[kept] if times is None else times - verdict.start, values[kept]
