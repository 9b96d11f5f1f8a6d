"""Several series in one log, such as two cars or ten runs: finding them, and taking them apart."""

import re
from collections.abc import Collection, Mapping, Sequence
from itertools import islice, pairwise

import numpy as np

from stlopt.errors import SignalError, located, suggest
from stlopt.logs.cells import is_gap, is_text, number
from stlopt.logs.labels import Labelled, coded
from stlopt.logs.table import LogTable, Part, respelled, source_of, texts
from stlopt.spec.expr import Array

SERIES_NAME = re.compile(
    r"(?i)id|(?P<thing>vehicle|veh|car|robot|agent|drone|uav|device|sensor|machine|host|station"
    r"|subject|patient|series|run|trial|episode|experiment|scenario|trip|flight|session|trace"
    r"|trajectory|(?:track|node|object|unit|test)(?=.))[\W_]?(?P<suffix>id|name|no|nr|number|index)?"
)
KEY_NAME = re.compile(r"(?i)(id|idx|index|(\b|_)(no|nr|num|number|key|code))$")
MODE_NAME = re.compile(
    r"(?i)mode\b|mode_|state|status|phase|stage|gear|lane|level|flag|event|alarm|fault|error"
    r"|action|command|comment|note|remark|message"
)
STEP_NAME = re.compile(r"(?i)k|(time[\W_]?)?step|iter(ation)?|sample|frame|index|tick")
FEW = 4  # rows, in which repeated times are no pattern yet
RECENT = 200  # rows of a stream that are kept, to see a pattern across batches


def split(table: LogTable, by: Mapping[str, str | None], known: set[str]) -> dict[str, LogTable]:
    """Each series by a label such as car=a. A value in `by` picks the one series that has it.

    `known` collects the values, so that a stream keeps their spelling.
    """
    parts = {"": table}
    for name, wanted in by.items():
        with located("by"):
            source = source_of(table, name)
        found: dict[str, LogTable] = {}
        for outer, whole in parts.items():
            cells = whole.read([source], [source])[source]
            labels, codes = coded(respelled(cells, [*known, wanted or ""], table.notes))
            known.update(labels)
            groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
            found |= {
                f"{outer} {source}={label}".lstrip(): Part(whole, rows, len(codes))
                for label, rows in sorted(zip(labels, groups, strict=True), key=lambda p: p[1][0])
                if wanted in (None, label)
            }
        parts = found
    return parts


def no_such_series(table: LogTable, by: Mapping[str, str | None]) -> SignalError:
    wanted = " ".join(f"{name}={value}" for name, value in by.items() if value is not None)
    known = split(table, dict.fromkeys(by), set())
    return SignalError(f"no row has {wanted}. {suggest(wanted, known, 'Series')}")


class SeriesCheck:
    """Refuses rows that a column sorts into several series, and notes the columns that may.

    Series that share no times look just like modes, so an unused column of labels gets the note
    unless its name says that it holds a mode. Whole numbers are too common for that: they count as
    labels only if a signal, or time itself, jumps where they change.
    """

    def __init__(
        self, columns: Collection[str], used: Collection[str], untimed: bool, notes: list[str]
    ) -> None:
        self._columns, self._used, self._untimed, self._notes = columns, used, untimed, notes
        self._recent: dict[str, tuple[Array, Array]] = {}
        self._noted: set[str] = set()

    def check(self, table: LogTable, times: Array, signals: Sequence[Array]) -> None:
        """NaN marks a row without a time, or without a value of that signal."""
        gaps = [missing for missing in map(np.isnan, signals) if missing.any()]
        clocks = [times[~missing] for missing in gaps]  # the times at which each signal is given
        if not signals or len(gaps) < len(signals):
            clocks.append(times)
        every = len(times) <= RECENT or any(map(_is_tangled, clocks))
        to_read = self.suspects(table, every)
        self._note_repeats(table, clocks)
        doubted = [name for name in self._unexplained(table) if name not in to_read]
        if gaps:  # a label may only say which signals its row holds, so look before doubting
            to_read += doubted
            doubted = []
        for name, cells in table.read(to_read).items():
            if cells.shape != times.shape:
                continue
            only_a_jump_tells = not (every or gaps or SERIES_NAME.fullmatch(name))
            rows: Array | slice = slice(None)
            if only_a_jump_tells and cells.dtype == float:
                rows = _near_changes(cells)
            lines = np.array([each[rows] for each in (times, *signals)])
            cells, lines = self._after_recent(name, cells[rows], lines)
            for values in lines[1:] if signals else lines:
                filled = ~np.isnan(lines[0] + abs(values))
                if self._may_sort(name, cells[filled], lines[0, filled], values[filled]):
                    doubted.append(name)
        new = [name for name in dict.fromkeys(doubted) if name not in self._noted]
        if new:
            self._note(new, f"If {' or '.join(map(repr, new))} tells several apart", new[0])

    def _after_recent(self, name: str, cells: Array, lines: Array) -> tuple[Array, Array]:
        """A column's cells, and the times and signals beside them, after a stream's last rows."""
        if name in self._recent:
            recent_cells, recent_lines = self._recent[name]
            cells = np.r_[recent_cells, texts(cells)]
            lines = np.c_[recent_lines, lines]
        self._recent[name] = texts(cells[-RECENT:]), lines[:, -RECENT:].copy()
        return cells, lines

    def _note(self, causes: list[str], doubt: str, column: str) -> None:
        if not self._noted.issuperset(causes):
            self._noted.update(causes)
            self._notes.append(
                f"All rows count as one series. {doubt}, give --by {column}; if not, --by none "
                "ends this note (by= in Python)."
            )

    def _note_repeats(self, table: LogTable, clocks: list[Array]) -> None:
        """Series that no column tells apart still repeat their times, or their count of steps."""
        if any(map(_mostly_repeats, clocks)):
            self._note([""], "Most times have several rows; if they are several series", "COLUMN")
        for name in filter(STEP_NAME.fullmatch, self._columns if self._untimed else ()):
            if name in self._used or not table.head(name):
                continue
            cells = table.read([name])[name].ravel()
            steps = np.diff(cells) if cells.dtype == float else np.zeros(0)
            restarts, rises = (steps < 0).sum(), (steps > 0).sum()
            counts_by_one = (steps == 1).sum() == rises
            if counts_by_one and 0 < restarts < rises:
                self._note([name], f"{name!r} starts again; if a new series does too", "COLUMN")

    def suspects(self, table: LogTable, every: bool = False) -> list[str]:
        """The columns to read whole: those that suggest series, or else `every` one of labels."""
        numbered = [name for name in self._unexplained(table) if not is_text(table.head(name)[0])]
        others = [name for name in self._columns if self._is_suspect(table, name, every)]
        named_first = dict.fromkeys([*numbered, *others])
        return sorted(named_first, key=lambda name: not SERIES_NAME.fullmatch(name))

    def _is_suspect(self, table: LogTable, name: str, every: bool) -> bool:
        head = table.head(name)
        unused = name not in self._used
        if not _are_labels(head):
            return every and unused and _repeat(head)
        if named := SERIES_NAME.fullmatch(name):
            # A bare id that never repeats only counts the rows.
            return every or bool(named["thing"]) or _repeat(head) or _repeat(table.spread(name))
        return every and (unused or is_text(head[0]) or bool(KEY_NAME.search(name)))

    def _unexplained(self, table: LogTable) -> list[str]:
        """The unused columns in which a few labels recur, but for modes that last a while."""
        unexplained = []
        for name in self._columns:
            if name in self._used or not _are_labels(head := table.head(name)):
                continue
            changes = sum(one != other for one, other in pairwise(head))
            lasting_mode = MODE_NAME.search(name) and 2 * changes <= len(head)
            if not lasting_mode and _recur(head, table.spread(name)):
                unexplained.append(name)
        return unexplained

    def _may_sort(self, name: str, cells: Array, times: Array, values: Array) -> bool:
        """Whether the column may sort one signal's `values` into series. If it does, raise."""
        if (cells == cells[:1]).all():
            return False
        column = Labelled.of(cells, times, values)
        named, unused = SERIES_NAME.fullmatch(name), name not in self._used
        names_a_thing = bool(named and named["thing"])
        if len(column.labels) < 2 or not (column.recurs or names_a_thing):
            return False
        if (column.within_labels(column.times) < 0).any():  # each series runs forward in time
            return False
        # Fractions, such as the gains of a sweep, count as labels only where time starts again.
        if not (column.worded or all(map(_is_whole, column.labels)) or column.time_restarts):
            return False

        if named:
            overlap = column.time_restarts or bool(column.changes[column.same_time].any())
            certain = unused and (column.worded or named["suffix"] or column.busy)
        else:
            mostly_shared = 4 * column.same_time.sum() >= len(column.same_time)
            interleaved = column.take_turns and (column.worded or mostly_shared)
            overlap = column.time_restarts or interleaved
            certain = False
        if overlap or certain:
            raise SignalError(
                f"the column {name!r} sorts the rows into several series ({column.listed}), which "
                f"must not be merged; judge each with --by {name}, or give --by none if they "
                "are one"
            )

        if not (column.recurs and unused):
            return False
        is_label = column.worded or bool(KEY_NAME.search(name))
        if MODE_NAME.search(name):
            return column.take_turns or (column.busy and is_label)
        return bool(named) or column.take_turns or is_label or column.jumps


def _near_changes(cells: Array) -> Array:
    """The rows about the first changes of a column, which are enough to see a jump."""
    changes = np.flatnonzero(cells[1:] != cells[:-1])[:RECENT]
    return np.unique((changes[:, None] + np.arange(-9, 11)).clip(0, len(cells) - 1))


def _recur(*samples: list[str]) -> bool:
    """Whether a column has several labels, and in some sample each stands twice on average."""
    labels = (label for label in set().union(*samples) if not is_gap(label))
    return len([*islice(labels, 2)]) > 1 and any(2 * len(set(s)) <= len(s) for s in samples)


def _repeat(cells: list[str]) -> bool:
    return len(set(cells)) < len(cells)


def _are_labels(cells: list[str]) -> bool:
    return bool(cells) and all(is_text(cell) or _is_whole(cell) for cell in cells)


def _mostly_repeats(times: Array) -> bool:
    return len(times) > FEW and 2 * int(np.count_nonzero(times[1:] == times[:-1])) >= len(times)


def _is_tangled(times: Array) -> bool:
    """Whether time goes back, or stands still more than once, as when rows take turns."""
    before, after = times[:-1], times[1:]
    return bool((after < before).any() or np.count_nonzero(after == before) > 1)


def _is_whole(cell: str) -> bool:
    value = number(cell, ".")
    return value is not None and value % 1 == 0
