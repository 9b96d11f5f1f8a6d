"""Plans in their scene, on Matplotlib axes: regions, paths, tubes and signals."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Bbox, TransformedBbox

from stlopt.errors import OptionError
from stlopt.model.plans.solution import Solution
from stlopt.model.problem import Problem
from stlopt.report.figures import style
from stlopt.report.figures.regions import MOST_NAMED, Move, between, draw_regions
from stlopt.report.scene import Scene, View, step_label
from stlopt.report.scene.thresholds import moving_thresholds, thresholds
from stlopt.semantics.definitions import SCORES
from stlopt.spec.expr import Array
from stlopt.studies.comparison import Comparison
from stlopt.studies.disturbance import Spread, spread

Plans: TypeAlias = Solution | Comparison | Mapping[str, Solution]

MOST_MARKED = 60  # samples
MOST_SKEW = 4  # a view whose sides differ by more is not drawn to scale
WIDE = 0.5  # height over width, below which planes are stacked
NUMBERED = 5  # about this many steps of a lone plan carry their number
BESIDE = (5, -10)  # points from a sample to its number
NUMBER_OUTLINE = np.array([(-1, -1), (12, -1), (12, 8), (-1, 8), (-1, -1)])  # points
TUBE_ALPHA = 0.15
THRESHOLD: dict[str, Any] = {"color": style.GUIDE, "lw": 1, "ls": "--"}
OVERHANG = Bbox([[-0.03, -0.03], [1.03, 1.03]])  # shares of the axes, in which a path shows


@dataclass(frozen=True)
class Drawing:
    """Plans by label, in the scene of `problem`. If `animated`, what moves is left to `moves`."""

    problem: Problem
    plans: Mapping[str, Solution]
    scene: Scene
    animated: bool = False
    moves: list[Move] = field(default_factory=list)

    @classmethod
    def of(cls, plans: Plans | Problem, *, animated: bool = False) -> "Drawing":
        if isinstance(plans, Problem):
            return cls(plans, {}, Scene.of(plans), animated)
        if isinstance(plans, Solution):
            plans = {plans.method: plans}
        labelled = plans.solutions if isinstance(plans, Comparison) else plans
        values = labelled.values() if isinstance(labelled, Mapping) else ()
        if not values or not all(isinstance(each, Solution) for each in values):
            raise OptionError("expected a problem, a solution, a comparison, or solutions by label")
        problem = next(iter(values)).problem
        signals = [plan.signal for plan in values if plan.states]
        alike = [each for each in signals if each.keys() >= problem.system.ranges.keys()]
        return cls(problem, labelled, Scene.of(problem, alike), animated)

    @property
    def problems(self) -> list[Problem]:
        found = {id(plan.problem): plan.problem for plan in self.plans.values()}
        return list(found.values()) or [self.problem]

    def by_scene(self) -> list["Drawing"]:
        """A drawing for each set of plans that have the same axes and the same regions."""
        groups: dict[str, dict[str, Solution]] = {}
        for label, plan in self.plans.items() if self.problems[1:] else ():
            scene, regions = Scene.of(plan.problem), plan.problem.definitions.items()
            shapes = sorted(f"{name} {region.shape}" for name, region in regions if region.shape)
            moving = [
                patch.frames for view in scene.views for patch in view.patches if patch.frames[1:]
            ]
            key = str([scene.robots, shapes, moving] if scene.robots else scene.series[0])
            groups.setdefault(key, {})[label] = plan
        return [*map(Drawing.of, groups.values())] if len(groups) > 1 else [self]

    @property
    def title(self) -> str:
        if len(self.plans) != 1:
            return self.problem.name
        [(label, plan)] = self.plans.items()
        return f"{plan.problem.name}: {_judged(label, plan)}\n{scores_text(plan)}"

    def figure(self) -> Figure:
        """The plane, if there is one, beside its side views and the other signals that matter."""
        scene = self.scene
        rows, plane = len(scene.views[1:]) + len(scene.series), bool(scene.views)
        if plane and not rows and scene.robots[1:] and len(self.plans) > 1:
            return self._side_by_side()
        heights = [2] * len(scene.views[1:]) + [1] * len(scene.series)
        size = 7.5, 1.0 + 1.5 * rows
        if plane:
            aspect = self._aspect(scene.views[0]) or 0.8
            wide = float(np.clip(4.4 / aspect, 3, 7.5))
            size = (
                wide + 0.7 + 4.6 * bool(rows),
                max(min(wide * aspect, 5) + 1.2, 1.1 * sum(heights)),
            )
        figure = Figure(figsize=size, layout="constrained")
        widths = [wide, 4] if plane and rows else [1]
        grid = figure.add_gridspec(
            max(rows, 1), len(widths), width_ratios=widths, height_ratios=heights or None
        )
        axes = [self.plane(figure.add_subplot(grid[:, 0]), scene.views[0])] if plane else []
        places = (figure.add_subplot(grid[row, -1]) for row in range(rows))
        axes += [self.plane(next(places), view) for view in scene.views[1:]]
        series = zip(scene.titles, scene.series, strict=True)
        charts = [self.over_time(next(places), title, names) for title, names in series]
        for ax in charts[:-1]:
            ax.set_xlabel("")
        for legend in [legend for ax in axes + charts if (legend := ax.get_legend())][1:]:
            legend.remove()
        figure.suptitle(style.literal(self.title), fontsize=10)
        return figure

    def _side_by_side(self) -> Figure:
        """A plane for each plan of a team, since colour is needed to tell the agents apart."""
        view, count = self.scene.views[0], len(self.plans)
        aspect = self._aspect(view) or 0.8
        columns, width = (1, 7.0) if aspect < WIDE else (min(count, 3), 4.2)
        rows = -(-count // columns)
        figure, axes = style.panels(rows, columns, width, min((width - 0.6) * aspect, 6) + 1.2)
        for ax, (label, plan) in zip(axes, self.plans.items(), strict=False):
            replace(self, plans={label: plan}).main(ax)
        for ax in axes[count:]:
            ax.remove()
        return figure

    def main(self, ax: Axes) -> Axes:
        if self.scene.views:
            return style.entitle(self.plane(ax, self.scene.views[0]), self.title)
        return self.over_time(ax, self.scene.titles[0], self.scene.series[0])

    def _aspect(self, view: View) -> float | None:
        """Height over width, if the view is drawn to scale."""
        across, up = (float(np.ptp(self.scene.limits[axis])) for axis in view.robots[0])
        return up / across if 1 / MOST_SKEW < up / across < MOST_SKEW else None

    def plane(self, ax: Axes, view: View) -> Axes:
        limits = [self.scene.limits[axis] for axis in view.robots[0]]
        ax.set(xlim=limits[0], ylim=limits[1], aspect="equal" if self._aspect(view) else "auto")
        paths = []
        for agent, (x, y) in enumerate(view.robots):
            starts = [] if self.plans else [(self.problem.start, style.colour(agent))]
            for index, plan in enumerate(self.plans.values()):
                if plan.states:
                    look = _look(index, agent, len(view.robots), len(self.plans))
                    self._path(ax, plan.states[x], plan.states[y], look)
                    paths.append(np.c_[plan.states[x], plan.states[y]])
                    self._spread(ax, plan, x, y, look["color"])
                    starts.append(({n: plan.states[n][0] for n in (x, y)}, look["color"]))
                    if len(self.plans) == len(view.robots) == 1 and not self.animated:
                        paths += _number_steps(ax, paths[-1], np.ptp(limits, axis=1))
            for at, colour in starts:
                paths.append(np.array([[at[x], at[y]]] * 2))
                _line(ax, [at[x]], [at[y]], marker="o", color=colour, markersize=9, mfc="white")
        for line, levels in zip((ax.axvline, ax.axhline), view.levels, strict=True):
            for level in levels:
                line(level, **THRESHOLD)
        self.moves[:0] = draw_regions(ax, view.patches, paths, animated=self.animated)
        self._legend(ax, self.scene.agents[: len(view.robots)])
        return style.finish(ax, *view.labels)

    def over_time(self, ax: Axes, title: str, names: Sequence[str]) -> Axes:
        for problem in self.problems:
            span = self.scene.limits[names[0]]
            for level in {at for name in names for at in thresholds(problem.formulas, name, span)}:
                ax.axhline(level, **THRESHOLD)
            for name, bound in moving_thresholds(problem, names):
                ax.plot(bound, drawstyle="steps-post", **THRESHOLD)
                end, text = (len(bound) - 1, bound[-1]), style.literal(name)
                ax.annotate(text, end, (0, 3), textcoords="offset points", ha="right", size=8)
        for agent, name in enumerate(names):
            if name in self.problem.known:
                colour = style.colour(agent) if names[1:] else style.GUIDE
                ax.plot(self.problem.known[name], drawstyle="steps-post", color=colour, lw=1.5)
            elif not any(plan.states for plan in self.plans.values()):
                ax.update_datalim(np.c_[(0, self.problem.horizon), self.scene.limits[name]])
                start = [self.problem.start[name]] if name in self.problem.start else []
                ax.plot(start, "o", color=style.colour(agent), mfc="white")
            for index, plan in enumerate(self.plans.values()):
                look = _look(index, agent, len(names), len(self.plans))
                if name in plan.inputs:
                    held = {"color": look["color"], "ls": look["ls"], "lw": look["lw"]}
                    ax.stairs(plan.inputs[name], baseline=None, **held)
                elif name in plan.states:
                    self._path(ax, np.arange(len(plan.states[name])), plan.states[name], look)
                    self._spread(ax, plan, None, name, look["color"])
        if self.animated:
            cursor = ax.axvline(0, color="black", lw=0.8, animated=True)

            def move(step: float) -> list[Artist]:
                cursor.set_xdata([step, step])
                return [cursor]

            self.moves.append(move)
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
        if names[0] in self.problem.system.discrete:
            ax.yaxis.set_major_locator(MaxNLocator("auto", integer=True))
        if names[0] not in self.problem.known:
            self._legend(ax, self.problem.system.agents if names[1:] else names)
        return style.finish(ax, step_label(self.problem.system.dt), title)

    def _path(self, ax: Axes, xs: Array, ys: Array, look: dict[str, Any]) -> None:
        every = len(xs) // MOST_MARKED + 1
        _line(ax, xs, ys, markevery=every, alpha=0.2 if self.animated else None, **look)
        if not self.animated:
            return
        trail = _line(ax, [], [], markevery=every, animated=True, **look)
        head: dict[str, Any] = {"markersize": 10, "markeredgecolor": "white"}
        robot = _line(ax, [], [], animated=True, **look | head)

        def move(step: float) -> list[Artist]:
            x, y = between(np.c_[xs, ys], step)
            trail.set_data([*xs[: int(step) + 1], x], [*ys[: int(step) + 1], y])
            robot.set_data([x], [y])
            return [trail, robot]

        self.moves.append(move)

    @cached_property
    def spreads(self) -> dict[Solution, Spread]:
        return {plan: found for plan in self.plans.values() if (found := spread(plan))}

    def _spread(self, ax: Axes, plan: Solution, x: str | None, y: str, colour: str) -> None:
        """Sampled runs, and the tube: in a plane a box for each step, and over time a band."""
        if not (found := self.spreads.get(plan)):
            return
        steps = np.arange(plan.problem.horizon + 1)
        for run, holds in enumerate(found.holds):
            xs, hue = found.runs[x][run] if x else steps, colour if holds else style.FAULT
            ax.plot(
                xs, found.runs[y][run], color=hue, lw=0.5, alpha=0.3 if holds else 0.7, zorder=1.5
            )
        look: dict[str, Any] = {"fc": colour, "ec": colour, "lw": 0.5, "alpha": TUBE_ALPHA}
        if found.tube and not x:
            ax.fill_between(steps, *found.tube[y], **look)
        elif found.tube and x:
            for corners in np.array([found.tube[x], found.tube[y]]).T:
                ax.add_patch(Rectangle(corners[0], *np.ptp(corners, axis=0), **look))

    def _legend(self, ax: Axes, agents: Sequence[str]) -> None:
        count = len(self.plans)
        planned = [
            (index, _judged(label, plan))
            for index, (label, plan) in enumerate(self.plans.items())
            if plan.states
        ]
        looks = [(label, _look(index, 0, len(agents), count)) for index, label in planned]
        if agents[1:]:
            grey = [(label, look | {"color": style.GUIDE}) for label, look in looks]
            looks = grey if count > 1 else []
            plain = {"marker": ""} if looks else {}
            looks += [(name, style.line(i, **plain)) for i, name in enumerate(agents[:MOST_NAMED])]
        for found in list(self.spreads.values())[:1]:
            looks += [("sampled runs", {"color": style.GUIDE, "lw": 0.5})]
            if not all(each.holds.all() for each in self.spreads.values()):
                looks += [("that fail", {"color": style.FAULT, "lw": 0.5})]
            if found.tube:
                band = {
                    "color": style.GUIDE,
                    "lw": 8,
                    "alpha": 2 * TUBE_ALPHA,
                    "solid_capstyle": "butt",
                }
                looks += [(f"tube of {found.sigmas:g} σ" if found.sigmas else "tube", band)]
        for label, look in looks:
            ax.plot([], [], label=style.literal(label), **look)
        if len(ax.get_legend_handles_labels()[0]) > 1:
            style.legend(ax)


def _line(ax: Axes, xs: Any, ys: Any, **look: Any) -> Line2D:
    """A line that shows whole where it runs along an axis, as a plan at its limits does."""
    [line] = ax.plot(xs, ys, zorder=3, **look)
    line.set(clip_box=TransformedBbox(OVERHANG, ax.transAxes), in_layout=False)
    return line


def _look(plan: int, agent: int, agents: int, plans: int) -> dict[str, Any]:
    """A colour for each plan. In a team, a colour for each agent and a dash for each plan."""
    if agents == 1 or plans == 1:
        extra = 1 - plan / (plans - 1) if plans > 1 else 0  # so that no plan hides an earlier one
        return style.line(max(plan, agent), ls="-", lw=1.4 + 1.2 * extra, markersize=4 + 2 * extra)
    return style.line(plan, color=style.colour(agent), ls=style.DASHES[plan % len(style.DASHES)])


def _judged(label: str, plan: Solution) -> str:
    return label if plan.satisfied else f"{label}, not satisfied"


def _number_steps(ax: Axes, points: Array, view: Array) -> list[Array]:
    """Number some steps. Returns each number's outline, which regions' names keep clear of."""
    ax.apply_aspect()
    point = view / (np.array(ax.bbox.size) * 72 / ax.figure.dpi)  # in the units of the axes
    placed, covered = [points[0]], []
    stride = 5 * (len(points) // (5 * NUMBERED) + 1)
    for step in range(stride, len(points), stride):
        if np.linalg.norm((placed - points[step]) / view, axis=1).min() > 1 / 20:
            placed.append(points[step])
            ax.annotate(str(step), tuple(points[step]), BESIDE, textcoords="offset points", size=8)
            covered.append(points[step] + point * (BESIDE + NUMBER_OUTLINE))
    return covered


def scores_text(plan: Solution) -> str:
    scores = [(name, plan.robustness[name]) for name in SCORES]
    scores += [("cost", plan.cost)] * (plan.problem.cost is not None)
    return ", ".join(f"{name} {value:.3f}" for name, value in scores if value is not None)
