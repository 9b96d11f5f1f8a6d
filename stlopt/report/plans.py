"""Figures of plans: in the plane, over time, and an optimizer's progress."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse, Polygon, Rectangle
from matplotlib.patches import Patch as Artist
from matplotlib.ticker import MaxNLocator

from stlopt.errors import OptionError, suggest
from stlopt.model.solution import Solution
from stlopt.model.team import own_names
from stlopt.report import style
from stlopt.report.scene import Patch, Scene, moving_thresholds, thresholds
from stlopt.semantics.definitions import SCORES
from stlopt.spec.agents import qualified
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
        return _over_time(labelled, scene, 0, style.own(ax))
    ax = style.own(ax)
    for patch in scene.patches:
        _draw(ax, patch, named=len(scene.patches) <= MOST_NAMED)
    for index, plan in enumerate(labelled.values()):
        for agent, (x, y) in enumerate(scene.robots if plan.states else ()):
            look = _look(index, agent, len(scene.robots), len(labelled))
            xs, ys = plan.states[x], plan.states[y]
            ax.plot(xs, ys, markevery=len(xs) // MOST_MARKED + 1, **look)
            ax.plot(xs[0], ys[0], "o", color=look["color"], markersize=9, markerfacecolor="white")
            if len(labelled) == len(scene.robots) == 1:
                _number_steps(ax, np.array([xs, ys]).T, scene.limits[x][1] - scene.limits[x][0])
    x, y = scene.robots[0]
    ax.set(xlim=scene.limits[x], ylim=scene.limits[y])
    if 1 / MOST_SKEW < np.ptp(scene.limits[x]) / np.ptp(scene.limits[y]) < MOST_SKEW:
        ax.set_aspect("equal")
    _legend(ax, labelled, scene.agents[: len(scene.robots)])
    return style.finish(ax, scene.axes[0], scene.axes[1], _title(labelled))


def plot_signal(plans: Plans, name: str, ax: Axes | None = None) -> Axes:
    """A state, input or signal over time, with the thresholds that the formula sets on it.

    In a team, a name such as x stands for every agent's own.
    """
    labelled, scene = _prepare(plans)
    system = next(iter(labelled.values())).problem.system
    names = [qualified(a, name) for a in system.agents] if name in own_names(system) else [name]
    if names[0] not in system.ranges:
        raise OptionError(f"unknown name {name!r}. {suggest(name, system.ranges, 'Variables')}")
    return _over_time(labelled, replace(scene, series=[names], titles=[name]), 0, style.own(ax))


def _over_time(labelled: Mapping[str, Solution], scene: Scene, panel: int, ax: Axes) -> Axes:
    problem, names = next(iter(labelled.values())).problem, scene.series[panel]
    for level in {level for name in names for level in thresholds(problem.spec, name)}:
        ax.axhline(level, color=style.GUIDE, lw=0.8, ls=":")
    for bound in moving_thresholds(problem, names):
        ax.plot(bound, color=style.GUIDE, lw=0.8, ls=":")
    for index, plan in enumerate(labelled.values()):
        for agent, name in enumerate(names if plan.inputs else ()):
            look, values = _look(index, agent, len(names), len(labelled)), plan.signal[name]
            if name in plan.inputs:
                ax.stairs(values, baseline=None, color=look["color"], ls=look["ls"], lw=1.5)
            elif name in plan.states:
                ax.plot(values, markevery=len(values) // MOST_MARKED + 1, **look)
            elif index == 0:
                colour = look["color"] if names[1:] else style.GUIDE
                ax.plot(values, drawstyle="steps-post", color=colour, lw=1.5)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    if names[0] not in problem.known:
        _legend(ax, labelled, problem.system.agents if names[1:] else names)
    dt = problem.system.dt
    return style.finish(ax, f"step ({dt:g} s each)" if dt else "step", scene.titles[panel])


def _look(plan: int, agent: int, agents: int, plans: int) -> dict[str, Any]:
    """A colour for each plan. In a team, a colour for each agent and a dash for each plan."""
    if agents == 1 or plans == 1:
        return style.line(max(plan, agent), ls="-")
    return style.line(plan, color=style.colour(agent), ls=style.DASHES[plan % len(style.DASHES)])


def _legend(ax: Axes, labelled: Mapping[str, Solution], agents: Sequence[str]) -> None:
    planned = [(index, label) for index, (label, p) in enumerate(labelled.items()) if p.inputs]
    looks = [(label, _look(index, 0, len(agents), len(labelled))) for index, label in planned]
    if agents[1:]:
        grey = [(label, look | {"color": style.GUIDE}) for label, look in looks]
        looks = grey if len(labelled) > 1 else []
        plain = {"marker": ""} if looks else {}
        looks += [(name, style.line(i, **plain)) for i, name in enumerate(agents[:MOST_NAMED])]
    for label, look in looks:
        ax.plot([], [], label=style.literal(label), **look)
    if len(ax.get_legend_handles_labels()[0]) > 1:
        ax.legend(fontsize=8, loc="best", ncols=len(looks) // 7 + 1)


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
    for row in range(len(scene.series)):
        ax = _over_time(labelled, scene, row, figure.add_subplot(grid[row, -1]))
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
    """A patch where it starts. If it moves, its track and its outline at some later steps."""
    frames = np.array(patch.frames)
    lower, upper = frames.min(axis=1), frames.max(axis=1)
    middle, size = (lower + upper) / 2, upper - lower
    fill, edge = (style.OBSTACLE, style.GUIDE) if patch.avoided else (style.GOAL, style.COLOURS[5])
    edge = edge if patch.agent is None else style.colour(patch.agent)
    for step in np.unique(np.linspace(0, len(frames) - 1, NUMBERED).round().astype(int)):
        shape: Artist = Rectangle(lower[step], *size[step])
        if patch.kind == "round":
            shape = Ellipse(middle[step], *size[step])
        elif patch.kind == "polygon":
            shape = Polygon(frames[step])
        shape.set(facecolor=fill, edgecolor=edge, linewidth=0.8, alpha=0.3 if step else 0.8)
        ax.add_patch(shape)
        if step:
            x, y = middle[step]
            ax.text(x, y, str(step), ha="center", size=7, color=style.GUIDE, clip_on=True)
    if len(frames) > 1:
        ax.plot(*middle.T, color=edge, lw=0.8, ls=":")
    if named:
        x, y = middle[0, 0], upper[0, 1] - size[0, 1] * (0.1 if patch.kind == "round" else 0.03)
        name, align = style.literal(patch.name), "top"
        if patch.kind == "polygon":
            (x, y), align = frames[0, 0] + patch.label, "center"
        ax.text(x, y, name, ha="center", va=align, fontsize=8, color="#333333", clip_on=True)


def _number_steps(ax: Axes, points: np.ndarray, width: float) -> None:
    placed = [points[0]]
    stride = 5 * (len(points) // (5 * NUMBERED) + 1)
    for step in range(stride, len(points), stride):
        if np.linalg.norm(placed - points[step], axis=1).min() > width / 20:
            placed.append(points[step])
            ax.annotate(
                str(step), tuple(points[step]), (5, -10), textcoords="offset points", size=8
            )
