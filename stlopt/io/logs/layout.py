"""Finding the table in a text file: its separator, its header, and the rows that are not data."""

import bisect
import csv
import re
import unicodedata
from collections.abc import Collection, Iterator
from dataclasses import dataclass

from stlopt.errors import SignalError
from stlopt.io.logs.cells import MISSING, is_value
from stlopt.spec.parser import SECONDS

SPACES = " "
SEPARATORS = ("\t", ";", ",", "|", SPACES)
HEAD_LINES = 300  # the header must be among these
SAMPLED_ROWS = 12  # below a line, to judge whether it is the header
COMMENT = re.compile(r"\s*(#(?![A-Z/]{3,}[!?0\W]|N/A)|//|%)+")
RULE = re.compile(r"[\s,;|+:]*(?:(?:-{3}|={3}|_{3}|\*{3})[-=_*\s,;|+:]*|```\w*)?")
SUMMARY = re.compile(r"(grand |sub)?totals?|sum|summe|gesamt|average|mean", re.IGNORECASE)
ONE = frozenset({"1", "(1)"})
# Between spaces: a quoted field, a date with its time, or a word with any unit that follows it.
WORD = re.compile(r'"((?:[^"]|"")*)"|([\d./-]{8,10} \d\d?:\S+|[^\W\d]\S* [(\[]\S*[)\]]|\S+)')


@dataclass(frozen=True)
class Layout:
    separator: str
    names: list[str]
    units: list[str]  # from a row under the header, or empty
    first: int  # the line after the header and units, counted from 0
    sample: list[list[str]]
    mark: str = ""  # that makes the header a comment, as in %time

    def unmarked(self, name: str) -> str:
        """`name`, less the header's comment mark if it is the first column's name with that."""
        bare = tidy(name.removeprefix(self.mark))
        return (
            bare if name not in self.names and bare.casefold() == self.names[0].casefold() else name
        )


def rows(lines: Iterator[str], separator: str, first: int) -> Iterator[tuple[int, list[str]]]:
    """Each row's cells with its line number, leaving out comments, rules and empty rows."""
    number = first
    for line in lines:
        number += 1
        if not line[:1].isdigit() and (COMMENT.match(line) or RULE.fullmatch(line)):
            continue
        if '"' not in line and separator != SPACES:
            yield number, line.rstrip("\n").split(separator)
            continue
        began = number
        while _open_quote(line, separator):
            if (more := next(lines, None)) is None or len(line) > csv.field_size_limit():
                raise SignalError(f"row {began}: a quote is opened and never closed")
            line, number = line + more, number + 1
        cells = split(line, separator)
        if len(cells) == 1 or any(cell.strip() for cell in cells):
            yield began, cells


def split(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        return [quoted.replace('""', '"') or bare for quoted, bare in WORD.findall(line)]
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return line.rstrip("\n").split(separator)


def find_layout(head: list[str], wanted: Collection[str], separator: str | None) -> Layout:
    """The header is the line that best fits the rows below it, and that has the `wanted` names."""
    if declared := re.fullmatch(r'"?sep=(.)"?\s*', head[0] if head else ""):
        separator = separator or declared[1]
    folded = {tidy(form).casefold() for name in wanted for form in (name, name.lstrip("%#"))}
    best: tuple[tuple[int, ...], Layout] | None = None
    present = [each for each in SEPARATORS if any(each in line for line in head)]
    # A file of one column has no separator, which any absent one stands for.
    absent = [each for each in SEPARATORS if each not in present][:1]
    for candidate in [separator] if separator else sorted(present + absent, key=SEPARATORS.index):
        below = _sample(head, candidate)
        valued = {number: sum(map(is_value, cells)) for number, cells in below}
        numbers = list(valued)
        for index, line in enumerate(head):
            comment = COMMENT.match(line)  # NumPy writes its header as a comment
            numbered = (
                comment and line[comment.end() :].startswith(candidate) and candidate != SPACES
            )
            text = line[comment.end() :] if comment and not numbered else line
            names = [tidy(name) for name in split(text, candidate)]
            found = len(folded.intersection(name.casefold() for name in names))
            if RULE.fullmatch(text) or not any(names) or (valued.get(index + 1) and not found):
                continue
            after = below[bisect.bisect(numbers, index + 1) :][:SAMPLED_ROWS]
            fitting = [valued[n] for n, cells in after if valued[n] and fits(cells, names)]
            fit = 2 * len(fitting) >= len(after) > 0 or 2 * bool(fitting) > len(after) / 2
            rank = fit, found, not valued.get(index + 1), not comment, sum(map(bool, names))
            if best is None or (*rank, len(fitting)) > best[0]:
                best = (*rank, len(fitting)), _layout(head, candidate, names, index, after)
    if best is None:
        if all(RULE.fullmatch(line) for line in head):
            raise SignalError("the file is empty")
        raise SignalError("no row names the columns; add a header, such as t,x,y")
    return best[1]


def fits(cells: list[str], names: list[str]) -> bool:
    """Whether a row has a cell for each name, give or take empty ones at the end."""
    return not any(names[len(cells) :]) and not "".join(cells[len(names) :]).strip()


def is_footer(line: str, layout: Layout) -> bool:
    """Whether a last line is a total or a closing remark, rather than a sample."""
    cells = [cell.strip() for cell in split(line, layout.separator)]
    labels = {cell.strip() for row in layout.sample[:1] for cell in row}
    if any(SUMMARY.fullmatch(cell.rstrip(":")) and cell not in labels for cell in cells[:3]):
        return True
    return len(cells) == 1 < len(layout.names) and " " in cells[0] and not is_value(cells[0])


def tidy(name: str) -> str:
    return unicodedata.normalize("NFC", name).replace("\xa0", " ").strip().strip("\ufeff\u200b")


def _layout(
    head: list[str], separator: str, names: list[str], at: int, after: list[tuple[int, list[str]]]
) -> Layout:
    """The table whose header is line `at`, counted from 0."""
    mark = comment[0].strip() if (comment := COMMENT.match(head[at])) else ""
    sample = [cells for _, cells in after]
    under = split(head[at + 1], separator) if head[at + 1 :] else []
    if len(under) == len(names) > 1 and under[0].strip() in ("%", "#") and _are_units(under):
        after = [(at + 2, under), *after]  # the first unit only looks like a comment's mark
    if len(after) > 1 and _are_units(after[0][1]):
        (first, units), *rest = after
        return Layout(separator, names, [*map(tidy, units)], first, [c for _, c in rest], mark)
    return Layout(separator, names, [], at + 1, sample, mark)


def _are_units(cells: list[str]) -> bool:
    filled = [cell.strip() for cell in cells if cell.strip()]
    if len(cells) == 1:  # a lone word may as well be a bad sample
        return any(word[0] in "([" and not is_value(word) for word in filled)
    words = [word for word in filled if not MISSING.fullmatch(word) and word not in ONE]
    if not words:
        return bool(filled) and not "".join(filled).strip("-")
    if any(map(is_value, words)):
        return False
    # Beside a label, a 1 is a sample; beside a unit of time, it is the unit of a pure number.
    return ONE.isdisjoint(filled) or any(word.strip("()[]") in SECONDS for word in words)


def _sample(head: list[str], separator: str) -> list[tuple[int, list[str]]]:
    found: list[tuple[int, list[str]]] = []
    try:
        for row in rows(iter(head), separator, 0):
            found.append(row)
    except SignalError:  # the head may end inside a quoted field
        pass
    return found


def _open_quote(line: str, separator: str) -> bool:
    """Whether a field starts with a quote that the line does not close. 5" alone is text."""
    if line.count('"') % 2 == 0:
        return False
    return bool(re.search(rf'(^|{re.escape(separator)}) *"([^"]|"")*$', line))
