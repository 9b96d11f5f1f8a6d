"""One table of plain values, written for a terminal, Markdown, CSV, LaTeX or HTML."""

import csv
import html
import io
import re
import textwrap
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from stlopt.spec.syntax.printer import tex_escape

Cell: TypeAlias = str | float | None

RUNS_AS_FORMULA = ("=", "+", "-", "@", "\t", "\r")  # what a spreadsheet would evaluate
LONG_CELL = 40  # characters past which a LaTeX column wraps
WRAPPED = 28  # characters in a line of such a column, at half an em each
COLUMN_GAP = 3  # characters
LINE_WIDTH = 95  # characters that fill a line of the article class
PANEL_WIDTH = 165  # characters that are still legible, at about 5 pt, when shrunk to that line
PAGE_LINES = 34  # of rows, which fill three quarters of that page
NOTE_WIDTH, NOTE_LINES = 80, 7  # what fits in the last quarter, with the caption
MOST_FLOATS = 10  # in a row, since LaTeX fails when too many wait for a page
# The counts above are estimates, so TeX measures each part and shrinks one that is too large.
SHRINK = (
    r"\resizebox*{!}{\ifdim\totalheight>0.75\textheight 0.75\textheight\else\totalheight\fi}{%",
    r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
)


@dataclass(frozen=True)
class Table:
    """Text in a cell stays text in every format. CSV keeps all digits; the others show four.

    On a screen, a wide table is shown as its `panels`, each of which lists some columns by name.
    """

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    notes: Sequence[str] = ()
    panels: Sequence[Sequence[str]] = ()

    def __str__(self) -> str:
        return "\n".join(["\n\n".join(each._aligned() for each in self._split()), *self.notes])

    def _split(self) -> list["Table"]:
        records = self.records()
        return [
            Table(self.title, names, [[record[name] for name in names] for record in records])
            for names in self.panels
        ] or [self]

    def _aligned(self) -> str:
        lines = [list(self.header), *self._shown]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        aligns = [str.rjust if numeric else str.ljust for numeric in self._numeric]
        padded = [
            "  ".join(align(c, w) for align, c, w in zip(aligns, line, widths, strict=True))
            for line in lines
        ]
        return "\n".join(map(str.rstrip, padded))

    def __iter__(self) -> Iterator[dict[str, Cell]]:
        """The `records`, so that `pandas.DataFrame(table)` takes it."""
        return iter(self.records())

    def records(self) -> list[dict[str, Cell]]:
        return [dict(zip(self.header, row, strict=True)) for row in self.rows]

    def markdown(self) -> str:
        grids = (each._grid() for each in self._split())
        parts = [f"## {_markdown(self.title)}", *grids, *map(_markdown, self.notes)]
        return "\n\n".join(parts) + "\n"

    def _grid(self) -> str:
        head, *body = ([*map(_markdown, line)] for line in (self.header, *self._shown))
        rule = ["--:" if numeric else "---" for numeric in self._numeric]
        return "\n".join(f"| {' | '.join(line)} |" for line in (head, rule, *body))

    def csv(self, comments: Sequence[str] = ()) -> str:
        text = io.StringIO()
        notes = [[f"# {comment}"] for comment in comments]
        lines = ([*map(_inert, line)] for line in (self.header, *self.rows, *notes))
        csv.writer(text, lineterminator="\n").writerows(lines)
        return text.getvalue()

    def latex(self) -> str:
        """One `table` environment for each page. They need only booktabs and graphicx."""
        title = tex_escape(self.title)
        parts = [[*SHRINK, *grid, "}}"] for grid in self._tabulars()]
        parts[0].insert(0, rf"\caption{{{title}}}")
        for part in parts[1:]:
            part.insert(0, rf"\tablename~\thetable: {title} (continued)\par\smallskip")
        notes = [rf"\par {_tex_breakable(note)}" for note in self.notes]
        if sum(_height(note, NOTE_WIDTH) for note in self.notes) <= NOTE_LINES:
            parts[-1], notes = parts[-1] + [r"\par\smallskip"] * bool(notes) + notes, []
        lines = []
        for number, part in enumerate(parts, 1):
            lines += [r"\begin{table}", r"\centering\small", *part, r"\end{table}"]
            lines += [r"\clearpage"] * (number % MOST_FLOATS == 0)
        if notes:  # as running text, which can break across pages
            lines += [r"\clearpage", r"{\small\raggedright", *notes, r"\par}"]
        return "\n".join(lines) + "\n"

    def _tabulars(self) -> Iterator[list[str]]:
        """The grid in pieces of a page. Each repeats the header and the columns that name a row."""
        lines, numeric = [list(self.header), *self._shown], self._numeric
        longest = [max(map(len, column)) for column in zip(*lines, strict=True)]
        wraps = [length > LONG_CELL for length in longest]
        widths = [(WRAPPED if length > LONG_CELL else length) + COLUMN_GAP for length in longest]
        names = min(len(widths), 1 if any(numeric[:2]) else 2)

        def tex(line: Sequence[str], columns: Sequence[int]) -> str:
            cells = (_tex_wrapped(line[c]) if wraps[c] else tex_escape(line[c]) for c in columns)
            # The braces keep a leading [ or * from being read as an argument of the \\ above.
            return "{}" + " & ".join(cells) + r" \\"

        for panel in _runs(widths[names:], PANEL_WIDTH - sum(widths[:names])):
            columns = [*range(names), *range(names, len(widths))[panel]]
            kinds = "".join("r" if numeric[c] else "l" for c in columns)
            head, *heights = (
                max((_height(line[c], WRAPPED) for c in columns if wraps[c]), default=1)
                for line in lines
            )
            shrunk = max(1, min(sum(widths[c] for c in columns), PANEL_WIDTH) / LINE_WIDTH)
            for page in _runs(heights, int(PAGE_LINES * shrunk) + 1 - head):
                yield [
                    *(rf"\begin{{tabular}}{{{kinds}}}", r"\toprule", tex(self.header, columns)),
                    r"\midrule",
                    *(tex(line, columns) for line in lines[1:][page]),
                    *(r"\bottomrule", r"\end{tabular}%"),
                ]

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


def _runs(sizes: Sequence[int], room: int) -> list[slice]:
    """The fewest consecutive runs that fit in `room`, evened out so that none is a stub."""
    fewest = len(list(_filled(sizes, room)))
    tightest = bisect_left(range(room), True, key=lambda r: len(list(_filled(sizes, r))) <= fewest)
    return list(_filled(sizes, tightest))


def _filled(sizes: Sequence[int], room: int) -> Iterator[slice]:
    """Consecutive runs that each fill `room`, or else hold a single item."""
    start = used = 0
    for index, size in enumerate(sizes):
        if used and used + size > room:
            yield slice(start, index)
            start, used = index, 0
        used += size
    yield slice(start, None)


def _height(text: str, width: int) -> int:
    return max(1, len(textwrap.wrap(text, width)))


def _tex_wrapped(text: str) -> str:
    return rf"\parbox[t]{{{WRAPPED / 2:g}em}}{{\raggedright\strut {_tex_breakable(text)}\strut}}"


def _tex_breakable(text: str) -> str:
    """Escaped text in which a word that may not fit a line, such as a path, can break anywhere."""
    return " ".join(
        r"\allowbreak{}".join(map(tex_escape, word if len(word) > WRAPPED * 3 // 4 else [word]))
        for word in text.split()
    )


def _markdown(text: str) -> str:
    special = r"[\\`*<|$~]|&(?=#?\w+;)|\](?=\()|(?<!\w)_|_(?!\w)"
    return re.sub(special, r"\\\g<0>", " ".join(text.split()))


def _inert(cell: Cell) -> Cell:
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(RUNS_AS_FORMULA) else cell
