"""The figures of disturbance studies."""

import itertools
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from stlopt.report.figures import style
from stlopt.report.figures.plans import plot_plan
from stlopt.studies.disturbance import Disturbance
from stlopt.studies.paper.likeliest import LIKELIEST, POLICY, Survival


def plot_failures(study: Disturbance, ax: Axes | None = None) -> Axes:
    """Failure rate against sigma, with 95% intervals. Plans called "NAME, seed N" share a look."""
    ax = style.own(ax)
    groups: list[str] = []
    for plan in dict.fromkeys(each.plan for each in study.rates):
        rates = sorted((each for each in study.rates if each.plan == plan), key=lambda r: r.sigma)
        group, seeded, _ = plan.partition(", seed ")
        label = "" if group in groups else style.literal(group + " (each seed)" * bool(seeded))
        groups += [group] * (group not in groups)
        look = style.line(groups.index(group))
        look |= {"lw": 0.8, "ls": "--", "markersize": 2.5, "alpha": 0.8} if seeded else {}
        sigmas, percent = np.array([(each.sigma, 100 * each.rate) for each in rates]).T
        errors = abs(100 * np.array([each.interval for each in rates]).T - percent)
        ax.errorbar(sigmas, percent, errors, capsize=2, label=label, **look)
    ax.set_ylim(-2, 102)
    ax.grid(alpha=0.25)
    style.legend(ax)
    return style.finish(
        ax, f"sigma of the {study.noise} noise", "failures in %, with 95% intervals"
    )


def failures_figure(study: Disturbance, title: str) -> Figure:
    figure, (ax,) = style.panels(1, 1, width=6.5, height=4.5)
    style.entitle(plot_failures(study, ax), title)
    return figure


def survival_figure(found: Sequence[Survival]) -> Figure:
    """A row for each problem: AGM's optimum, the likeliest plan and the policy, with runs."""
    labels = ("agm optimum", LIKELIEST, POLICY)
    figure, axes = style.panels(len(found), len(labels), width=3.9, height=4.2)
    for (each, label), ax in zip(itertools.product(found, labels), axes, strict=True):
        title = f"{each.name}: {100 * each.rates[label].rate:.3g}% fail"
        style.entitle(plot_plan({label: each.plans[label]}, ax), title)
    return figure
