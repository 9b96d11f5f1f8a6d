"""Finding the table in a text file: its separator, its header, and the rows that are not data."""

import bisect
import csv
import itertools
import re
import sys
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from stlopt.errors import SignalError
from stlopt.logs.cells import MISSING, TRUTHS, is_gap, is_text, is_value
from stlopt.spec.syntax.parser import SECONDS

SPACES = " "
SEPARATORS = ("\t", ";", ",", "|", SPACES)
HEAD_LINES = 300  # the header must be among these
SAMPLED_ROWS = 12  # below a line, to judge whether it is the header
COMMENT = re.compile(r"\s*(#(?![A-Z/]{3,}[!?0\W]|N/A)|//|%)+")
LINE = re.compile(r".*\n|.+")
RULE = re.compile(r"[\s,;|+:]*(?:(?:-{3}|={3}|_{3}|\*{3})[-=_*\s,;|+:]*|```\w*)?")
SUMMARY = re.compile(r"(grand |sub)?totals?|sum|summe|gesamt|average|mean", re.IGNORECASE)
REMARKS = re.compile(r"|(comment|note|remark|event|marker)s?", re.IGNORECASE)  # rows may omit these
MOST_UNDER = 3  # rows between a header and its samples: units, and what else an instrument adds
ONE = frozenset({"1", "(1)"})
# Between spaces: a quoted field, a date with its time, or a word with any unit that follows it.
WORD = re.compile(r'"((?:[^"]|"")*)"|([\d./-]{8,10} \d\d?:\S+|[^\W\d]\S* [(\[]\S*[)\]]|\S+)')


class NoHeaderError(SignalError):
    """No row names the columns."""


@dataclass(frozen=True)
class Layout:
    separator: str
    names: list[str]
    units: list[str]  # from a row under the header, or empty
    first: int  # the line after the header and units, counted from 0
    sample: list[list[str]]
    mark: str = ""  # that makes the header a comment, as in %time
    decimal: str | None = None
    notes: tuple[str, ...] = ()

    @cached_property
    def columns(self) -> list[str]:
        """The names, of which repeats get .1, .2 and so on, as in pandas."""
        seen: Counter[str] = Counter()
        numbered = []
        for name in self.names:
            numbered.append(f"{name}.{seen[name]}" if name and seen[name] else name)
            seen[name] += 1
        return numbered

    def unmarked(self, name: str) -> str:
        """`name`, less the header's comment mark if it is the first column's name with that."""
        bare = tidy(name.removeprefix(self.mark))
        is_first = bare.casefold() == "".join(self.names[:1]).casefold()
        return bare if name not in self.names and is_first else name


def lines_of(text: str, begin: int = 0, stop: int = sys.maxsize) -> Iterator[str]:
    return (line[0] for line in LINE.finditer(text, begin, stop))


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
            if valued.get(index + 1) and _is_like(names, after) and not any(map(is_value, folded)):
                continue  # a sample, in which a signal's name is a cell
            if candidate == SPACES and after and len(after[0][1]) == len(names) - 1:
                names = _date_with_time(names)
            if width := _width_before_settings(after):
                names = names[:width]
                after = [(number, cells[:width]) for number, cells in after]
            fitting = [valued[n] for n, cells in after if valued[n] and fits(cells, names)]
            fit = 2 * len(fitting) >= len(after) > 0 or 2 * bool(fitting) > len(after) / 2
            rank = fit, found, not valued.get(index + 1), not comment, sum(map(bool, names))
            if best is None or (*rank, len(fitting)) > best[0]:
                best = (*rank, len(fitting)), _layout(head, candidate, names, index, after)
    if best is None and all(RULE.fullmatch(line) for line in head):
        raise SignalError("the file is empty")
    if best is None or (not best[0][1] and _lacks_header(head, best[1], present)):
        raise NoHeaderError(
            "there is no header: no row names the columns; add one, or name them with --columns, "
            "as in --columns t,x,y"
        )
    return best[1]


def named_layout(head: list[str], names: Sequence[str], separator: str | None) -> Layout:
    """A table without a header. It starts at the first row that has mostly values."""
    starts = {}
    for candidate in [separator] if separator else SEPARATORS:
        below = _sample(head, candidate)
        if valued := [row for row in below if 2 * sum(map(_is_sample, row[1])) >= len(row[1])]:
            line, cells = valued[0]
            starts[candidate] = -line, fits(cells, list(names)), len(cells), below[0][0] < line
    if not starts:
        raise SignalError("there are no samples")
    best = max(starts, key=lambda candidate: (starts[candidate][1], starts[candidate]))
    line, fitting, width, skips = starts[best]
    if not fitting:
        raise SignalError(f"row {-line} has {width} cells, but --columns names {len(names)}")
    notes = (f"What stands above row {-line} is left out.",) * skips
    return Layout(best, list(names), [], -line - 1, [], notes=notes)


def _date_with_time(names: list[str]) -> list[str]:
    """Between spaces, a date and its time are one cell, so their names are joined too."""
    for at in range(len(names) - 1):
        if (both := " ".join(names[at : at + 2])).casefold() == "date time":
            return [*names[:at], both, *names[at + 2 :]]
    return names


def _width_before_settings(below: list[tuple[int, list[str]]]) -> int | None:
    """How many columns have samples, if the row of units goes on past them.

    An oscilloscope keeps its settings there, such as the first time and the increment.
    """
    if len(below) < 2:
        return None
    units, *samples = (cells for _, cells in below)
    width = len(list(itertools.takewhile(is_text, units)))
    if not width or not any(map(is_value, units[width:])):
        return None
    filled = all(map(is_value, samples[0][:width]))
    ends_there = not any(cell.strip() for cells in samples for cell in cells[width:])
    return width if filled and ends_there else None


def _is_like(cells: list[str], below: list[tuple[int, list[str]]]) -> bool:
    """Whether a row has a number or a time in the first column where the rows `below` it do."""
    columns = zip(cells, *(row for _, row in below if len(row) == len(cells)), strict=True)
    own = next((cell for cell, *others in columns if all(map(is_value, others))), "")
    return is_value(own) and own.casefold() not in TRUTHS


def _is_sample(cell: str) -> bool:
    return is_value(cell) or (bool(cell.strip()) and is_gap(cell))


def _lacks_header(head: list[str], layout: Layout, separators: list[str]) -> bool:
    """Whether the best header is itself a row of values, or else a title above wider rows."""
    for name in layout.names if len(layout.names) == 1 else ():  # as 1.5,1 is above 1,1 and 0,0
        if any(all(map(is_value, split(name, each))) for each in separators):
            return True
    line = head[min(layout.first, len(head) - 1)]
    cells = max((split(line, each) for each in separators), key=len, default=[])
    lone = len([name for name in layout.names if name]) == 1
    return (
        lone
        and len(cells) > 1
        and not is_value(line)
        and 2 * sum(map(is_value, cells)) >= len(cells)
    )


def fits(cells: list[str], names: list[str]) -> bool:
    """Whether a row has a cell for each name, give or take empty ones and remarks at the end."""
    return (
        all(map(REMARKS.fullmatch, names[len(cells) :]))
        and not "".join(cells[len(names) :]).strip()
    )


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
        count = 1
        while count < min(MOST_UNDER, len(after) - 1) and _are_units(after[count][1]):
            count += 1
        notes = tuple(f"Row {n} holds no sample, so it is read as units." for n, _ in after[:count])
        units, first = [*map(tidy, after[0][1])], after[count - 1][0]
        return Layout(separator, names, units, first, sample[count:] or sample, mark, notes=notes)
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
