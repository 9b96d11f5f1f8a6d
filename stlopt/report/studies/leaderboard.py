"""A leaderboard as a table, as one LaTeX float, and as curves against time."""

import math
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import fmean

import numpy as np
from matplotlib.figure import Figure

from stlopt.report.figures import style
from stlopt.spec.syntax.printer import tex_escape
from stlopt.studies.bench.leaderboard import MEASURES, SHIFT, Board, ScoredRun
from stlopt.table import Cell, Table

COUNTS = MEASURES[:2]  # more is better. Of the other measures, less is.
TEX_HEADS = dict(
    zip(MEASURES, ("Sat.", "Proven", "First (s)", "End (s)", r"Gap (\%)", "PI (s)"), strict=True)
)
MEANINGS = {
    "satisfied": "problems with a satisfying plan",
    "proven": "those proven optimal or infeasible",
    "first plan s": f"time to a first plan, as a geometric mean shifted by {SHIFT:g} s",
    "end s": "time to the end, likewise",
    "gap %": "mean primal gap to the best known, 100% without a plan",
    "primal integral s": "mean primal integral",
}
TARGETS = (0.5, 0.1, 0.01, 0.001)  # primal gaps
MOST_NAMED = 20  # problems below a LaTeX table
LONGEST_LABEL = 24  # characters in a line of the first column


class Numbers(Table):
    """A table whose columns after the first are numbers, already written with fixed digits."""

    @property
    def _numeric(self) -> list[bool]:
        return [index > 0 for index in range(len(self.header))]


def digits(values: Sequence[float]) -> int:
    """The decimals of a column: two significant digits for its least, and at most five in all."""
    sizes = [math.floor(math.log10(abs(each))) for each in values if 1e-9 < abs(each) < math.inf]
    return max(min(1 - min(sizes), 3 - max(sizes), 4), 0) if sizes else 0


@dataclass(frozen=True)
class Leaderboard:
    """A board to show. It has a line for each of `labels`, empty for one that it has no runs of."""

    board: Board
    labels: Sequence[str]
    score: str
    limits: str  # a sentence on the time limit and the machine
    warnings: Sequence[str] = ()

    @cached_property
    def lines(self) -> dict[str, dict[str, tuple[float, float | None]]]:
        return {label: self.board.line(label) for label in self.board.runs}

    @cached_property
    def columns(self) -> dict[str, dict[str, tuple[str, str]]]:
        """Each measure that is not zero throughout: by method, its mean and its spread as text."""
        made = {}
        for measure in MEASURES:
            pairs = {label: line[measure] for label, line in self.lines.items()}
            means = [mean for mean, _ in pairs.values()]
            places = min(digits(means), 1 if measure == "gap %" else 3)
            if measure in COUNTS:
                places = int(any(mean % 1 or spread for mean, spread in pairs.values()))
            texts = {k: [f"{each or 0:.{places}f}" for each in pair] for k, pair in pairs.items()}
            varies = any(float(spread) for _, spread in texts.values())
            if measure == "satisfied" or any(float(mean) for mean, _ in texts.values()):
                made[measure] = {k: (mean, spread * varies) for k, (mean, spread) in texts.items()}
        return made

    @property
    def title(self) -> str:
        count = len(self.board.problems)
        return f"Methods on {count} common problem{'s' * (count != 1)}, by {self.score} robustness"

    @property
    def conditions(self) -> str:
        seeds = len({run.seed for runs in self.board.runs.values() for run in runs})
        spread = f"Mean and standard deviation over {seeds} seeds." if seeds > 1 else "One seed."
        return f"{spread} {self.limits}"

    def legend(self, names: Callable[[str], str]) -> str:
        zeros = [measure for measure in MEASURES if measure not in self.columns]
        parts = [
            *(f"{names(each)}: {MEANINGS[each]}." for each in self.columns),
            "An objective is the robustness less any cost.",
            "A run without an answer counts at the time limit.",
            f"Zero for every method: {', '.join(zeros)}." if zeros else "",
            "A dash: the method refused them." if set(self.labels) - self.lines.keys() else "",
        ]
        return " ".join(filter(None, parts))

    def table(self, *, explained: bool = True) -> Table:
        def cell(column: dict[str, tuple[str, str]], label: str) -> Cell:
            mean, spread = column.get(label, ("-", ""))
            widest = max(len(each) for _, each in column.values())
            return f"{mean} ± {spread:{widest}}" if spread else mean

        rows = [[k, *(cell(column, k) for column in self.columns.values())] for k in self.labels]
        notes = [f"No method here refused these: {', '.join(self.board.problems)}."]
        if explained:
            legend = self.legend(lambda measure: measure.rstrip("s%").strip().capitalize())
            notes += [legend, self.conditions, *self.warnings]
        return Numbers(self.title, ["method", *self.columns], rows, notes)

    def records(self) -> list[dict[str, Cell]]:
        """Each line with all its digits."""
        made = []
        for label, line in self.lines.items():
            record: dict[str, Cell] = {"method": label, "problems": len(self.board.problems)}
            for measure, (mean, spread) in line.items():
                record |= {measure: mean, f"{measure} sd": spread}
            made.append(record)
        return made

    def latex(self) -> str:
        """One float of a column's width, which needs booktabs and graphicx."""
        lines = {label: [_tex_label(label)] for label in self.labels}
        for measure, column in self.columns.items():
            best = (max if measure in COUNTS else min)(float(mean) for mean, _ in column.values())
            widest = max(len(spread) for _, spread in column.values())
            for label, line in lines.items():
                mean, spread = column.get(label, ("", ""))
                # The series b is as wide as the medium one, so that digits stay in line.
                text = (
                    rf"{{\fontseries{{b}}\selectfont {mean}}}"
                    if mean and float(mean) == best
                    else mean
                )
                pad = rf"\phantom{{{'0' * (widest - len(spread))}}}" * (len(spread) < widest)
                line.append(rf"{text}{{\tiny$\pm${spread}{pad}}}" if spread else text or "--")
        problems = self.board.problems
        caption = " ".join([f"{self.title}.", self.conditions, "Bold is best.", *self.warnings])
        legend = self.legend(lambda measure: TEX_HEADS[measure].partition(" ")[0])
        legend += f" Problems: {', '.join(problems)}." * (len(problems) <= MOST_NAMED)
        head = ["Method", *(rf"\multicolumn{{1}}{{c}}{{{TEX_HEADS[m]}}}" for m in self.columns)]
        return "\n".join([
            r"% Needs \usepackage{booktabs,graphicx}. The problems:",
            *(f"% {line}" for line in textwrap.wrap(", ".join(problems), 98)),
            r"\begin{table}[tbp]",
            rf"\caption{{{tex_escape(caption)}}}",
            r"\smallskip\centering\footnotesize\setlength{\tabcolsep}{2.5pt}",
            r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
            rf"\begin{{tabular}}{{@{{}}l{'r' * len(self.columns)}@{{}}}}",
            r"\toprule",
            " & ".join(head) + r" \\",
            r"\midrule",
            *(" & ".join(line) + r" \\" for line in lines.values()),
            r"\bottomrule",
            r"\end{tabular}}",
            rf"\par\smallskip\raggedright\scriptsize {tex_escape(legend)}\par",
            r"\end{table}",
            "",
        ])  # fmt: skip

    def quality_figure(self) -> Figure:
        """The mean gap of the plans that a method holds at each time."""
        return self._curves(ScoredRun.gap, "mean gap to the best known (%)")

    def targets_figure(self) -> Figure:
        """The share of pairs of a run and a target gap that have been reached by each time."""
        wanted = ", ".join(f"{100 * gap:g}" for gap in TARGETS)
        return self._curves(
            lambda run, seconds: fmean(run.least_gap(seconds) <= gap for gap in TARGETS),
            f"targets reached (%)\ngaps of {wanted}% on each problem",
        )

    def _curves(self, share: Callable[[ScoredRun, float], float], name: str) -> Figure:
        figure, (ax,) = style.panels(1, 1, width=6.4, height=3.6)
        every: list[ScoredRun] = [run for runs in self.board.runs.values() for run in runs]
        last = max(run.limit for run in every)
        first = max(min([last / 10, *(run.first for run in every)]) / 1.5, last * 1e-5)
        times = np.geomspace(first, last, 240)
        times[-1] = last
        for index, label in enumerate(self.labels):
            if runs := self.board.runs.get(label):
                values = [100 * fmean(share(run, t) for run in runs) for t in times]
                look = style.line(index, markevery=(7 * index % 30, 30), clip_on=False)
                ax.step(times, values, where="post", label=style.literal(label), **look)
        ax.set(xscale="log", xlim=(first, last), ylim=(-2, 102))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.legend(fontsize=8, frameon=False, loc="center left", bbox_to_anchor=(1.01, 0.5))
        style.finish(ax, "time (s)", name).set_title(self.title, fontsize=10)
        return figure


def _tex_label(label: str) -> str:
    """The braces keep a leading [ or * from being read as an argument of the line break above."""
    first, *rest = map(tex_escape, textwrap.wrap(label, LONGEST_LABEL) or [""])
    lines = r"\\{}".join([first, *rest])
    return (
        rf"\begin{{tabular}}[t]{{@{{}}l@{{}}}}{{}}{lines}\end{{tabular}}" if rest else "{}" + first
    )
