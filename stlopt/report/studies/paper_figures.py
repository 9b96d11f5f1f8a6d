"""A counterpart of each of the paper's figures, and three that it lacks."""

from collections.abc import Iterator, Mapping

from matplotlib.figure import Figure

from stlopt.model.plans.solution import Solution
from stlopt.report.figures import style
from stlopt.report.figures.noise import failures_figure, survival_figure
from stlopt.report.figures.plans import plot_history, plot_plan
from stlopt.studies.paper.examples import SIGNALS
from stlopt.studies.paper.reproduction import ONE_VISIT, SIGMA, Reproduction


def figures(found: Reproduction) -> Iterator[tuple[str, str, Figure]]:
    """Each figure's file name, its caption, and the figure."""
    first, third = found.cases["paper1"], found.cases["paper3"]
    yield "overview", "The three methods on the paper's three problems.", _overview(found)
    yield "fig1_signals", "Fig. 1: signals that rho ties and AGM tells apart.", _signals(found)
    optima = {"one optimum": first.ours["milp"], "another": found.second_milp}
    yield "fig2_milp", "Fig. 2: two MILP plans with the same optimal robustness.", _row(optima)
    for number, ((name, method), early) in enumerate(found.early.items(), 3):
        caption = (
            f"Fig. {number}: the {method} ascent on {name}, early and late, and the tuned method."
        )
        yield f"fig{number}_{name}_{method}", caption, _ascent(found, name, method, early)
    plans = {ONE_VISIT: found.one_visit, **{m: third.ours[m] for m in ("smooth", "agm")}}
    yield "fig6_paper3", "Fig. 6: the paper's smooth plan, and the two optima.", _row(plans)
    caption = (
        f"Fig. 7: one draw of noise at sigma {SIGMA}, on the paper's smooth plan and on AGM's."
    )
    yield "fig7_disturbed", caption, _disturbed(found)
    caption = "Failures on paper3. Every plan meets the same noise."
    yield "disturbance", caption, failures_figure(found.disturbance, "paper3")
    caption = "Runs under noise: AGM's optimum, the likeliest open-loop plan, and the policy."
    yield "likeliest", caption, survival_figure(found.survival)
    yield "margin", "The best AGM robustness against the margin required.", _margins(found)


def _overview(found: Reproduction) -> Figure:
    figure, axes = style.panels(1, len(found.cases), width=3.7, height=3.7)
    for case, ax in zip(found.cases.values(), axes, strict=True):
        plot_plan(case.ours, ax)
    return figure


def _signals(found: Reproduction) -> Figure:
    figure, axes = style.panels(1, len(SIGNALS), height=3.6)
    scored = {(each.formula, each.name): each for each in found.examples}
    for (formula, signals), ax in zip(SIGNALS.items(), axes, strict=True):
        for index, (name, values) in enumerate(signals.items()):
            each = scored[formula, name]
            label = f"{name}: rho {each.traditional:.3g}, eta {each.agm:.3g}"
            look = style.line(index, markersize=9 - 2 * index, ls=("-", "--", ":")[index])
            ax.plot(values, label=label, **look)
        ax.axhline(0.5, color=style.GUIDE, lw=0.8)
        ax.set(xticks=range(5), ylim=(-0.1, 1.1))
        style.legend(ax)
        style.finish(ax, "step", "s", formula)
    return figure


def _row(plans: Mapping[str, Solution]) -> Figure:
    figure, axes = style.panels(1, len(plans), height=4.3)
    for (label, plan), ax in zip(plans.items(), axes, strict=True):
        plot_plan({label: plan}, ax)
    return figure


def _ascent(found: Reproduction, name: str, method: str, early: Solution) -> Figure:
    case = found.cases[name]
    late, ours = case.best_ascent(method), case.ours[method]
    figure, axes = style.panels(2, 2)
    plans = {f"ascent after {len(each.history) - 1} iterations": each for each in (early, late)}
    for (label, plan), ax in zip({**plans, "tuned": ours}.items(), axes, strict=False):
        plot_plan({label: plan}, ax)
    ax = plot_history({f"seed {i}": each for i, each in enumerate(case.ascents[method])}, axes[-1])
    best = ours.objective or 0.0
    ax.axhline(best, color="black", lw=1, label="tuned")
    ax.set(ylim=(-best, 1.15 * best), ylabel=f"{method} robustness")
    style.legend(ax)
    return figure


def _disturbed(found: Reproduction) -> Figure:
    figure, axes = style.panels(1, len(found.disturbed), height=4.3)
    for (label, (plan, run)), ax in zip(found.disturbed.items(), axes, strict=True):
        verdict = (
            f"{'holds' if run.satisfied else 'fails'}, rho {run.robustness['traditional']:.3f}"
        )
        style.entitle(plot_plan({"planned": plan, "disturbed": run}, ax), f"{label}: {verdict}")
    return figure


def _margins(found: Reproduction) -> Figure:
    figure, axes = style.panels(1, len(found.margins), height=3.4)
    for (name, curve), ax in zip(found.margins.items(), axes, strict=True):
        margins = [each.options["margin"] for each in curve]
        bounds, best = ([getattr(each, key) for each in curve] for key in ("bound", "objective"))
        ax.plot(margins, best, label="best plan", **style.line(0))
        ax.plot(margins, bounds, label="proven bound", ls="--", **style.line(1))
        style.legend(ax)
        style.finish(ax, "margin (least traditional robustness)", "AGM robustness", name)
    return figure
