"""A sweep's tables, performance profile and scaling plots."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from stlopt.io.row_file import Row
from stlopt.model.method import SIZES
from stlopt.report import style
from stlopt.report.folder import write_figure, write_table
from stlopt.semantics.definitions import SCORES
from stlopt.studies.bench.summary import Entry, entries, label_order, median, profiles
from stlopt.table import Cell, Table

GUROBI = (
    "This table has Gurobi timings. The licence that comes with gurobipy forbids publishing "
    "benchmark results: check yours, or rerun with the solver highs."
)


def sweep_table(rows: Sequence[Row]) -> Table:
    names, sizes = ["problem", "method"], list(SIZES)
    groups = [
        ["runs", "satisfied %", "optimal", "infeasible", "timed out", "crashed", "refused"],
        [*SCORES, "objective", "gap %"],
        ["first plan s", "median s", "q1 s", "q3 s", *sizes],
    ]
    lines: list[list[Cell]] = []
    for entry in entries(rows):
        solved, (low, middle, high) = entry.solved, entry.seconds or (None, None, None)
        counts = [entry.count("optimal"), entry.count("infeasible"), entry.timeouts]
        counts += [entry.count("crash"), entry.count("refused")]
        scores = [median(row["robustness"].get(name) for row in solved) for name in SCORES]
        objective, gap, first = (
            median(row[key] for row in solved) for key in ("objective", "gap", "first_seconds")
        )
        size = [median(row["size"].get(name) for row in entry.rows) for name in sizes]
        share = round(100 * len(solved) / len(entry.rows), 1)
        lines.append([entry.problem, entry.label, len(entry.rows), share, *counts, *scores])
        lines[-1] += [
            objective,
            gap and 100 * gap,
            first,
            middle,
            low,
            high,
            *(n and round(n) for n in size),
        ]
    limits = ", ".join(f"{limit:g}" for limit in sorted({row["time_limit"] for row in rows}))
    machines = ", ".join(sorted({str(row["hardware"].get("cpu")) for row in rows}))
    notes = [
        "Scores, gaps and the time to a first plan are medians over the runs that satisfy. The "
        "other times are the median and quartiles "
        "of all runs that were not refused and did not crash, time-outs included. "
        f"Limit: {limits} s. Hardware: {machines}."
    ]
    notes += [GUROBI] * _has_gurobi(rows)
    header = names + [name for group in groups for name in group]
    return Table("Benchmark", header, lines, notes, [names + group for group in groups])


def plot_profile(rows: Sequence[Row], ax: Axes | None = None) -> Axes:
    """The share of runs that each method satisfies within a factor of the fastest one's time."""
    ax, ratios = style.own(ax), profiles(entries(rows))
    end = 1.5 * max(each[np.isfinite(each)].max(initial=2) for each in ratios.values())
    for index, (label, each) in enumerate(ratios.items()):
        factors = np.unique(np.r_[1, each[np.isfinite(each)], end])
        share = 100 * np.searchsorted(each, factors, side="right") / len(each)
        look = style.line(index, markevery=len(factors) // 8 + 1)
        ax.step(factors, share, where="post", label=style.literal(label), **look)
    ax.set(xscale="log", xlim=(1, end), ylim=(-2, 102))
    ax.legend(fontsize=8, loc="lower right")
    return style.finish(ax, "time over the fastest method's", "% of runs satisfied")


def plot_scaling(rows: Sequence[Row], family: str, ax: Axes | None = None) -> Axes:
    """Median time and quartiles against a family's size. A cross marks a size with time-outs."""
    ax = style.own(ax)
    for index, (label, series) in enumerate(_series(rows, family).items()):
        timed = [(e.rows[0]["scale"], *e.seconds, e.timeouts) for e in series if e.seconds]
        sizes, low, middle, high, late = np.array(timed).reshape(-1, 5).T
        look = style.line(index)
        ax.plot(sizes, middle, label=style.literal(label), **look)
        ax.fill_between(sizes, low, high, color=look["color"], alpha=0.15, lw=0)
        ax.plot(sizes[late > 0], middle[late > 0], "x", color=look["color"], markersize=11)
    ax.set_yscale("log" if any(np.size(line.get_xydata()) for line in ax.lines) else "linear")
    ax.legend(fontsize=8)
    return style.finish(ax, family, "seconds (x: with time-outs)")


def scaling_figure(rows: Sequence[Row], families: Sequence[str]) -> Figure:
    """A column for each family: time, the share satisfied, and the traditional robustness."""
    figure, axes = style.panels(3, len(families), width=3.6, height=2.7, sharex="col")
    for column, family in enumerate(families):
        time, success, score = axes[column :: len(families)]
        plot_scaling(rows, family, time).set_xlabel("")
        for index, series in enumerate(_series(rows, family).values()):
            sizes = [entry.rows[0]["scale"] for entry in series]
            shares = [100 * len(entry.solved) / len(entry.rows) for entry in series]
            scores = [median(r["robustness"].get("traditional") for r in e.solved) for e in series]
            success.plot(sizes, shares, **style.line(index))
            score.plot(sizes, [math.nan if s is None else s for s in scores], **style.line(index))
            score.set_xscale("log")
            score.set_xticks(sizes, map(str, sizes))
            score.set_xticks([], minor=True)
        style.finish(success, "", "% satisfied").set_ylim(-5, 105)
        style.finish(score, family, "traditional robustness").set_ylim(bottom=0)
    return figure


def write_sweep(rows: Sequence[Row], folder: Path) -> Table:
    table = sweep_table(rows)
    write_table(table, folder / "summary", csv_notes=[GUROBI] * _has_gurobi(rows))
    figure, (ax,) = style.panels(1, 1, width=6, height=4)
    plot_profile(rows, ax)
    write_figure(figure, folder / "profile")
    if families := list(dict.fromkeys(r["family"] for r in rows if r["family"] and r["scale"])):
        write_figure(scaling_figure(rows, families), folder / "scaling")
    return table


def _series(rows: Sequence[Row], family: str) -> dict[str, list[Entry]]:
    found = entries([row for row in rows if row["family"] == family and row["scale"]])
    found.sort(key=lambda entry: entry.rows[0]["scale"])
    labels = sorted({entry.label for entry in found}, key=label_order)
    return {label: [entry for entry in found if entry.label == label] for label in labels}


def _has_gurobi(rows: Sequence[Row]) -> bool:
    return any("gurobi" in (row["solver"] or "").lower() and row["seconds"] for row in rows)
