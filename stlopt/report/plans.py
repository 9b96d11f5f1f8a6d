"""Figures of plans: in the plane, over time, and an optimizer's progress."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse, Rectangle
from matplotlib.ticker import MaxNLocator

from stlopt.errors import OptionError, suggest
from stlopt.model.solution import Solution
from stlopt.report import style
from stlopt.report.scene import Patch, Scene, thresholds
from stlopt.semantics.definitions import SCORES
from stlopt.studies.comparison import Comparison

Plans: TypeAlias = Solution | Comparison | Mapping[str, Solution]

MOST_NAMED = 16  # regions; more names would hide the scene
MOST_MARKED = 60  # samples
MOST_SKEW = 4  # a view whose sides differ by more is not drawn to scale
NUMBERED = 5  # about this many steps of a lone plan carry their number


def plot_plan(plans: Plans, ax: Axes | None = None) -> Axes:
    """Paths among the regions or, for a problem with no plane, its first signal over time."""
    labelled, scene = _prepare(plans)
    if not scene.robots:
        return plot_signal(plans, scene.series[0], ax)
    ax = style.own(ax)
    for patch in scene.patches:
        _draw(ax, patch, named=len(scene.patches) <= MOST_NAMED)
    for index, (label, plan) in enumerate(labelled.items()):
        for agent, (x, y) in enumerate(scene.robots if plan.states else ()):
            look = style.line(index if len(labelled) > 1 else agent)
            xs, ys = plan.states[x], plan.states[y]
            name = f"{x}, {y}" if len(labelled) == 1 else "" if agent else label
            ax.plot(xs, ys, label=style.literal(name), markevery=len(xs) // MOST_MARKED + 1, **look)
            ax.plot(xs[0], ys[0], "o", color=look["color"], markersize=9, markerfacecolor="white")
            if len(labelled) == len(scene.robots) == 1:
                _number_steps(ax, np.array([xs, ys]).T, scene.limits[x][1] - scene.limits[x][0])
    x, y = scene.robots[0]
    ax.set(xlim=scene.limits[x], ylim=scene.limits[y])
    if 1 / MOST_SKEW < np.ptp(scene.limits[x]) / np.ptp(scene.limits[y]) < MOST_SKEW:
        ax.set_aspect("equal")
    if len(ax.get_legend_handles_labels()[0]) > 1:
        ax.legend(fontsize=8, loc="best")
    return style.finish(ax, x, y, _title(labelled))


def plot_signal(plans: Plans, name: str, ax: Axes | None = None) -> Axes:
    """One state or input over time, with the thresholds that the formula sets on it."""
    labelled, _ = _prepare(plans)
    problem = next(iter(labelled.values())).problem
    if name not in problem.system.ranges:
        hint = suggest(name, problem.system.ranges, "Variables")
        raise OptionError(f"unknown name {name!r}. {hint}")
    ax = style.own(ax)
    for level in thresholds(problem.spec, name):
        ax.axhline(level, color=style.GUIDE, lw=0.8, ls=":")
    for index, (label, plan) in enumerate(labelled.items()):
        look, label = style.line(index), style.literal(label)
        if name in plan.states:
            every = len(plan.states[name]) // MOST_MARKED + 1
            ax.plot(plan.states[name], label=label, markevery=every, **look)
        elif name in plan.inputs:
            ax.stairs(plan.inputs[name], baseline=None, label=label, color=look["color"], lw=1.5)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    if len(ax.get_legend_handles_labels()[0]) > 1:
        ax.legend(fontsize=8)
    dt = problem.system.dt
    return style.finish(ax, f"step ({dt:g} s each)" if dt else "step", name)


def plot_history(plans: Plans, ax: Axes | None = None) -> Axes:
    """The best objective so far and, faintly, each iterate's own."""
    ax = style.own(ax)
    labelled, _ = _prepare(plans)
    for index, (label, plan) in enumerate(labelled.items()):
        every = len(plan.history) // 10 + 1
        look = style.line(index, markevery=every)
        ax.plot(plan.history, ".", color=look["color"], markersize=2, alpha=0.3)
        ax.plot(np.maximum.accumulate(plan.history), label=style.literal(label), **look)
    ax.axhline(0, color=style.GUIDE, lw=0.8, ls=":")
    ax.legend(fontsize=8)
    return style.finish(ax, "iteration", "objective")


def plan_figure(plans: Plans) -> Figure:
    """The plane, if there is one, beside the other signals that matter."""
    labelled, scene = _prepare(plans)
    columns = bool(scene.robots) + bool(scene.series)
    height = 5.0 if scene.robots else 1.0 + 1.5 * len(scene.series)
    figure = Figure(figsize=(5.4 * columns if scene.robots else 7.5, height), layout="constrained")
    grid = figure.add_gridspec(max(len(scene.series), 1), columns)
    if scene.robots:
        plot_plan(plans, figure.add_subplot(grid[:, 0])).set_title("")
    for row, name in enumerate(scene.series):
        ax = plot_signal(plans, name, figure.add_subplot(grid[row, -1]))
        if row < len(scene.series) - 1:
            ax.set_xlabel("")
        if (row or scene.robots) and (legend := ax.get_legend()):
            legend.remove()
    figure.suptitle(style.literal(_title(labelled)), fontsize=10)
    return figure


def scores_text(plan: Solution) -> str:
    scores = ((name, plan.robustness[name]) for name in SCORES)
    return ", ".join(f"{name} {value:.3f}" for name, value in scores if value is not None)


def _prepare(plans: Plans) -> tuple[Mapping[str, Solution], Scene]:
    if isinstance(plans, Solution):
        plans = {plans.method: plans}
    labelled = plans.solutions if isinstance(plans, Comparison) else plans
    if not isinstance(labelled, Mapping) or not labelled:
        raise OptionError("expected a solution, a comparison, or solutions by label")
    signals = [plan.signal for plan in labelled.values() if plan.inputs]
    return labelled, Scene.of(next(iter(labelled.values())).problem, signals)


def _title(labelled: Mapping[str, Solution]) -> str:
    (label, plan), *others = labelled.items()
    if others:
        return plan.problem.name
    verdict = "" if plan.satisfied else ", not satisfied"
    return f"{plan.problem.name}: {label}{verdict}\n{scores_text(plan)}"


def _draw(ax: Axes, patch: Patch, *, named: bool) -> None:
    (left, right), (bottom, top) = patch.x, patch.y
    middle, size = ((left + right) / 2, (bottom + top) / 2), (right - left, top - bottom)
    shape = Ellipse(middle, *size) if patch.round else Rectangle((left, bottom), *size)
    fill, edge = (style.OBSTACLE, style.GUIDE) if patch.avoided else (style.GOAL, style.COLOURS[5])
    shape.set(facecolor=fill, edgecolor=edge, linewidth=0.8, alpha=0.8)
    ax.add_patch(shape)
    if named:
        at = middle[0], top - size[1] * (0.1 if patch.round else 0.03)
        name = style.literal(patch.name)
        ax.text(*at, name, ha="center", va="top", fontsize=8, color="#333333", clip_on=True)


def _number_steps(ax: Axes, points: np.ndarray, width: float) -> None:
    placed = [points[0]]
    stride = 5 * (len(points) // (5 * NUMBERED) + 1)
    for step in range(stride, len(points), stride):
        if np.linalg.norm(placed - points[step], axis=1).min() > width / 20:
            placed.append(points[step])
            ax.annotate(
                str(step), tuple(points[step]), (5, -10), textcoords="offset points", size=8
            )
