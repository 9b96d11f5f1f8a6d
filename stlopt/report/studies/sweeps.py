"""A sweep's report: the leaderboards, the tables of details, and the figures."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from stlopt.files import write_text
from stlopt.io.row_file import Row
from stlopt.model.plans.method import SIZES
from stlopt.report.figures import style
from stlopt.report.studies.folder import write_figure
from stlopt.report.studies.leaderboard import Leaderboard, Numbers, digits
from stlopt.semantics.definitions import SCORES
from stlopt.studies.bench.families import FAMILIES
from stlopt.studies.bench.leaderboard import best_known, boards, primal_gap
from stlopt.studies.bench.summary import (
    Entry,
    entries,
    idle_solvers,
    label_order,
    median,
    profiles,
)
from stlopt.studies.library import records
from stlopt.table import Cell, Table

GUROBI = (
    "This table has Gurobi timings. The licence that comes with gurobipy forbids publishing "
    "benchmark results: check yours, or rerun with the solver highs."
)


def sweep_table(rows: Sequence[Row], score: str = "traditional") -> Table:
    names, sizes = ["problem", "method"], list(SIZES)
    groups = [
        ["runs", "satisfied %", "optimal", "infeasible", "timed out", "crashed", "refused"],
        [*SCORES, "objective", "gap %"],
        ["first plan s", "median s", "q1 s", "q3 s", "build s", *sizes],
    ]
    lines: list[list[Cell]] = []
    for entry in entries(rows):
        solved, (low, middle, high) = entry.solved, entry.seconds or (None, None, None)
        counts = [entry.count("optimal"), entry.count("infeasible"), entry.timeouts]
        counts += [entry.count("crash"), entry.count("refused")]
        scores = [median(row["robustness"].get(name) for row in solved) for name in SCORES]
        gap, first = (median(row[key] for row in solved) for key in ("gap", "first_seconds"))
        size = [median(row["size"].get(name) for row in entry.rows) for name in sizes]
        share = round(100 * len(solved) / len(entry.rows), 1)
        lines.append([entry.problem, entry.label, len(entry.rows), share, *counts, *scores])
        lines[-1] += [
            entry.objective(score),
            gap and 100 * gap,
            first,
            middle,
            low,
            high,
            median(row.get("build_seconds") for row in entry.rows),
            *(n and round(n) for n in size),
        ]
    notes = [
        f"The objective is {score} robustness less any cost. Optimal and the gap to the method's "
        "bound are by the method's own score. "
        "Scores, gaps and the time to a first plan are medians over the runs that satisfy. The "
        "other times are the median and quartiles "
        f"of all runs that were not refused and did not crash, time-outs included. {_limits(rows)}"
    ]
    notes += [GUROBI] * _has_gurobi(rows)
    header = names + [name for group in groups for name in group]
    return Table(
        "Each method on each problem", header, lines, notes, [names + group for group in groups]
    )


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
    ax.legend(fontsize=8, frameon=False, loc="center left", bbox_to_anchor=(1.01, 0.5))
    return style.finish(ax, "time to the end, over the fastest method's", "runs satisfied (%)")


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
    style.legend(ax)
    return style.finish(ax, _counted(family), "time to the end (s); x: a time-out")


def scaling_figure(rows: Sequence[Row], families: Sequence[str]) -> Figure:
    """A column for each family: time, the share satisfied, and the traditional robustness."""
    figure, axes = style.panels(3, len(families), width=3.6, height=2.7, sharex="col")
    for column, family in enumerate(families):
        time, success, score = axes[column :: len(families)]
        plot_scaling(rows, family, time).set_xlabel("")
        if column and (legend := time.get_legend()):
            legend.remove()
        for index, series in enumerate(_series(rows, family).values()):
            sizes = [entry.rows[0]["scale"] for entry in series]
            shares = [100 * len(entry.solved) / len(entry.rows) for entry in series]
            scores = [median(r["robustness"].get("traditional") for r in e.solved) for e in series]
            success.plot(sizes, shares, **style.line(index))
            score.plot(sizes, [math.nan if s is None else s for s in scores], **style.line(index))
            score.set_xscale("log")
            score.set_xticks(sizes, map(str, sizes))
            score.set_xticks([], minor=True)
        style.finish(success, "", "runs satisfied (%)").set_ylim(-5, 105)
        style.finish(score, _counted(family), "traditional robustness").set_ylim(bottom=0)
    return figure


def by_problem(found: Sequence[Entry], score: str, best: Mapping[str, float]) -> list[Table]:
    """Tables with a line for each problem and a column for each method."""
    labels = sorted({entry.label for entry in found}, key=label_order)
    grid: dict[str, dict[str, Entry]] = {entry.problem: {} for entry in found}
    for entry in found:
        grid[entry.problem][entry.label] = entry

    def cells(own: Mapping[str, Entry], text: Callable[[Entry], str]) -> list[Cell]:
        ran = {k: e for k, e in own.items() if e.count("refused") < len(e.rows)}
        return [text(ran[k]) if k in ran else "refused" if k in own else None for k in labels]

    def fixed(value: float | None, places: int) -> str:
        return "-" if value is None else f"{round(value, places) + 0.0:.{places}f}"

    counts, objectives, firsts = (list[list[Cell]]() for _ in range(3))
    for name, own in grid.items():
        hashes = {row["hash"] for entry in own.values() for row in entry.rows}
        known = median(best.get(each) for each in hashes)
        places = max(digits([known or 0]) + 1, 4)
        counts.append([name, *cells(own, lambda e: f"{len(e.solved)}/{len(e.rows)}")])
        scores = cells(own, lambda e: fixed(e.objective(score), places))  # noqa: B023
        objectives.append([name, fixed(known, places), *scores])
        times = cells(own, lambda e: fixed(median(r["first_seconds"] for r in e.solved), 3))
        firsts.append([name, *times])
    note = ["Medians over the runs that satisfy."]
    return [
        Numbers("Runs that satisfy", ["problem", *labels], counts),
        Numbers(
            f"Objective by {score} robustness", ["problem", "best known", *labels], objectives, note
        ),
        Numbers("Seconds to a first plan", ["problem", *labels], firsts, note),
    ]


@dataclass(frozen=True)
class Report:
    leaderboard: list[dict[str, Cell]]  # the lines of every board, with all their digits
    overview: list[Table]  # the boards, then the tables by problem
    details: Table
    notes: list[str]


def write_sweep(rows: Sequence[Row], folder: Path, score: str = "traditional") -> Report:
    found, recorded = entries(rows), records.best_objectives(score)
    best, labels = (
        best_known(rows, score, recorded),
        sorted({e.label for e in found}, key=label_order),
    )
    licence, notes = [GUROBI] * _has_gurobi(rows), idle_solvers(rows)
    if beaten := {r["problem"]: 0 for r in rows if _beats(best, recorded, r["hash"])}:
        notes.append(
            f"The library's record is beaten on {', '.join(beaten)}: see stlopt library --update."
        )
    shown = [
        Leaderboard(board, list(board.runs) if index else labels, score, _limits(rows), licence)
        for index, board in enumerate(boards(found, score, best))
    ]
    overview = [each.table(explained=not index) for index, each in enumerate(shown)]
    overview += by_problem(found, score, best)
    details, lines = sweep_table(rows, score), [line for each in shown for line in each.records()]
    opening = replace(overview[0], notes=[*overview[0].notes, *notes])
    write_text(
        folder / "summary.md", "\n".join(t.markdown() for t in (opening, *overview[1:], details))
    )
    write_text(folder / "summary.csv", details.csv(licence))
    write_text(folder / "summary.tex", shown[0].latex() if shown else overview[0].latex())
    write_text(folder / "details.tex", "".join([*(b.latex() for b in shown[1:]), details.latex()]))
    if shown:
        numbers = Table("", list(lines[0]), [list(line.values()) for line in lines])
        write_text(folder / "leaderboard.csv", numbers.csv(licence))
        write_figure(shown[0].quality_figure(), folder / "quality")
        write_figure(shown[0].targets_figure(), folder / "targets")
    figure, (ax,) = style.panels(1, 1, width=6.4, height=3.6)
    plot_profile(rows, ax)
    write_figure(figure, folder / "profile")
    if families := list(dict.fromkeys(r["family"] for r in rows if r["family"] and r["scale"])):
        write_figure(scaling_figure(rows, families), folder / "scaling")
    return Report(lines, overview, details, notes)


def _beats(best: Mapping[str, float], recorded: Mapping[str, float], key: str) -> bool:
    return key in recorded and primal_gap(recorded[key], best[key]) > records.GAPS["traditional"]


def _limits(rows: Sequence[Row]) -> str:
    def each(values: Iterable[object]) -> str:
        return " or ".join(sorted({str(value) for value in values if value is not None}))

    limit, threads = (
        each(f"{r['time_limit']:g}" for r in rows),
        each(r.get("threads") for r in rows),
    )
    machine, library = (
        each(r["hardware"].get("cpu") for r in rows),
        each(r.get("library") for r in rows),
    )
    version = f" Library version {library}." * bool(library)
    return (
        f"Time limit {limit} s, on {threads} thread{'s' * (threads != '1')} of {machine}.{version}"
    )


def _counted(family: str) -> str:
    return FAMILIES[family].counts if family in FAMILIES else family


def _series(rows: Sequence[Row], family: str) -> dict[str, list[Entry]]:
    found = entries([row for row in rows if row["family"] == family and row["scale"]])
    found.sort(key=lambda entry: entry.rows[0]["scale"])
    labels = sorted({entry.label for entry in found}, key=label_order)
    return {label: [entry for entry in found if entry.label == label] for label in labels}


def _has_gurobi(rows: Sequence[Row]) -> bool:
    timed = (row for row in rows if row["seconds"])
    solvers = (each.get("solver") for row in timed for each in (row, *row.get("stages", ())))
    return any("gurobi" in str(solver).lower() for solver in solvers)
