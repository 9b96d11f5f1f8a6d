"""Figures of plans: in the plane, over time, and an optimizer's progress."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from stlopt.errors import OptionError, suggest
from stlopt.model.dynamics.team import own_names
from stlopt.model.problem import Problem
from stlopt.report.figures import style
from stlopt.report.figures.drawing import Drawing, Plans
from stlopt.spec.agents import qualified


def plot_plan(plans: Plans | Problem, ax: Axes | None = None) -> Axes:
    """Paths among the regions or, for a problem with no plane, its first signal over time.

    A problem alone gives its regions and its start. Plans of different scenes get axes of their
    own in a new figure, of which the first are returned.
    """
    drawing = Drawing.of(plans)
    if len(parts := drawing.by_scene()) == 1:
        return drawing.main(style.own(ax))
    if ax is not None:
        first, second = (next(iter(part.plans)) for part in parts[:2])
        raise OptionError(
            f"{first!r} and {second!r} are plans of different scenes, which one axes cannot show; "
            "leave out ax to draw each on its own, or plot them one by one"
        )
    from matplotlib import pyplot

    size = 4.4 * len(parts), 4.6
    axes = pyplot.subplots(1, len(parts), figsize=size, layout="constrained")[1]
    return next(iter([part.main(each) for part, each in zip(parts, axes, strict=True)]))


def plot_signal(plans: Plans, name: str, ax: Axes | None = None) -> Axes:
    """A state, input or signal over time, with the thresholds that the formula sets on it.

    In a team, a name such as x stands for every agent's own.
    """
    drawing = Drawing.of(plans)
    system = drawing.problem.system
    names = [qualified(a, name) for a in system.agents] if name in own_names(system) else [name]
    for known in (problem.system.ranges for problem in drawing.problems):
        if names[0] not in known:
            raise OptionError(f"unknown name {name!r}. {suggest(name, known, 'Variables')}")
    return drawing.over_time(style.own(ax), name, names)


def plot_history(plans: Plans, ax: Axes | None = None) -> Axes:
    """The best objective so far and, faintly, each iterate's own."""
    labelled, ax = Drawing.of(plans).plans, style.own(ax)
    for index, (label, plan) in enumerate(labelled.items()):
        every = len(plan.history) // 10 + 1
        look = style.line(index, markevery=every)
        ax.plot(plan.history, ".", color=look["color"], markersize=2, alpha=0.3)
        ax.plot(np.maximum.accumulate(plan.history), label=style.literal(label), **look)
    ax.axhline(0, color=style.GUIDE, lw=0.8, ls=":")
    style.legend(ax)
    return style.finish(ax, "iteration", "objective")


def plan_figure(plans: Plans | Problem) -> Figure:
    return Drawing.of(plans).figure()
