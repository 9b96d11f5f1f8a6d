"""One table of plain values, written for a terminal, Markdown, CSV, LaTeX or HTML."""

import csv
import html
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

from stlopt.spec.printer import tex_escape

Cell: TypeAlias = str | float | None

RUNS_AS_FORMULA = ("=", "+", "-", "@", "\t", "\r")  # what a spreadsheet would evaluate
MOST_COLUMNS = 7  # past which a LaTeX table is scaled to the line
LONG_CELL = 40  # characters past which a LaTeX column wraps


@dataclass(frozen=True)
class Table:
    """Text in a cell stays text in every format. CSV keeps all digits; the others show four."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    notes: Sequence[str] = ()

    def __str__(self) -> str:
        lines = [list(self.header), *self._shown]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        aligns = [str.rjust if numeric else str.ljust for numeric in self._numeric]
        padded = [
            "  ".join(align(c, w) for align, c, w in zip(aligns, line, widths, strict=True))
            for line in lines
        ]
        return "\n".join([*map(str.rstrip, padded), *self.notes])

    def records(self) -> list[dict[str, Cell]]:
        return [dict(zip(self.header, row, strict=True)) for row in self.rows]

    def markdown(self) -> str:
        head, *body = ([*map(_markdown, line)] for line in (self.header, *self._shown))
        rule = ["--:" if numeric else "---" for numeric in self._numeric]
        grid = "\n".join(f"| {' | '.join(line)} |" for line in (head, rule, *body))
        return (
            "\n\n".join([f"## {_markdown(self.title)}", grid, *map(_markdown, self.notes)]) + "\n"
        )

    def csv(self, comments: Sequence[str] = ()) -> str:
        text = io.StringIO()
        notes = [[f"# {comment}"] for comment in comments]
        lines = ([*map(_inert, line)] for line in (self.header, *self.rows, *notes))
        csv.writer(text, lineterminator="\n").writerows(lines)
        return text.getvalue()

    def latex(self) -> str:
        """A `table` environment that needs the packages booktabs and graphicx."""
        long = [max(map(len, column)) > LONG_CELL for column in zip(*self._shown, strict=True)]
        kinds = [
            "r" if numeric else r"p{0.3\linewidth}" if long and long[index] else "l"
            for index, numeric in enumerate(self._numeric)
        ]
        # The braces keep a leading [ or * from being read as an argument of the \\ above.
        head, *body = (
            "{}" + " & ".join(map(tex_escape, line)) + r" \\"
            for line in (self.header, *self._shown)
        )
        opening = [r"\begin{table}", r"\centering\small", rf"\caption{{{tex_escape(self.title)}}}"]
        grid = [rf"\begin{{tabular}}{{{''.join(kinds)}}}", r"\toprule", head, r"\midrule", *body]
        grid += [r"\bottomrule", r"\end{tabular}"]
        if len(self.header) > MOST_COLUMNS or any(long):
            grid = [r"\resizebox{\linewidth}{!}{%", *grid, "}"]
        notes = [rf"\par {tex_escape(note)}" for note in self.notes]
        return "\n".join([*opening, *grid, *notes, "\\end{table}\n"])

    def html(self) -> str:
        aligns = [f' style="text-align:{"right" if n else "left"}"' for n in self._numeric]

        def line(tag: str, cells: Sequence[str]) -> str:
            pairs = zip(aligns, map(html.escape, cells), strict=True)
            return f"<tr>{''.join(f'<{tag}{align}>{cell}</{tag}>' for align, cell in pairs)}</tr>"

        body = "".join(line("td", cells) for cells in self._shown)
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self.notes)
        return (
            f"<table><caption>{html.escape(self.title)}</caption>"
            f"<thead>{line('th', self.header)}</thead><tbody>{body}</tbody></table>{notes}"
        )

    _repr_html_ = html

    @property
    def _shown(self) -> list[list[str]]:
        return [[shown(cell) for cell in row] for row in self.rows]

    @property
    def _numeric(self) -> list[bool]:
        columns = range(len(self.header))
        return [not any(isinstance(row[index], str) for row in self.rows) for index in columns]


def shown(cell: Cell) -> str:
    if isinstance(cell, float):
        return f"{cell + 0.0:.4g}" if abs(cell) < 1e4 else f"{cell:.6g}"
    return "-" if cell is None else re.sub(r"\s", " ", str(cell))


def spans(steps: Sequence[int]) -> str:
    """Sorted steps in short: "1-3, 7"."""
    present = set(steps)
    firsts = [step for step in steps if step - 1 not in present]
    lasts = [step for step in steps if step + 1 not in present]
    return ", ".join(f"{a}-{b}" if a < b else str(a) for a, b in zip(firsts, lasts, strict=True))


def _markdown(text: str) -> str:
    special = r"[\\`*<|$~]|&(?=#?\w+;)|\](?=\()|(?<!\w)_|_(?!\w)"
    return re.sub(special, r"\\\g<0>", " ".join(text.split()))


def _inert(cell: Cell) -> Cell:
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(RUNS_AS_FORMULA) else cell
