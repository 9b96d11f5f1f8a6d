"""Several series in one log, such as two cars or ten runs: finding them, and taking them apart."""

import re
from collections.abc import Collection, Mapping, Sequence
from itertools import islice

import numpy as np

from stlopt.errors import SignalError, located, suggest
from stlopt.logs.cells import is_gap, is_text, number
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
JUMP = 3  # times the upper quartile of the steps within a label: so large a step suggests series
RECENT = 200  # rows of a stream that are kept, to see a pattern across batches
LISTED = 3  # labels in a message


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
            labels, codes = _coded(respelled(cells, [*known, wanted or ""], table.notes))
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
        gapped = [gaps for each in signals if (gaps := np.isnan(each)).any()]
        clocks = [times[~gaps] for gaps in gapped] + [times] * (len(gapped) < max(len(signals), 1))
        every = len(times) <= RECENT or any(map(_is_tangled, clocks))
        whole = self.suspects(table, every)
        self._note_repeats(table, clocks)
        doubted = [name for name in self._unexplained(table) if name not in whole]
        if gapped:  # a label may only say which signals its row holds
            whole, doubted = whole + doubted, []
        for name, cells in table.read(whole).items():
            if cells.shape != times.shape:
                continue
            is_plain = cells.dtype == float and not (every or gapped or SERIES_NAME.fullmatch(name))
            rows = _near_changes(cells) if is_plain else slice(None)
            cells, lines = cells[rows], np.array([each[rows] for each in (times, *signals)])
            if before := self._recent.get(name):
                cells, lines = np.r_[before[0], texts(cells)], np.c_[before[1], lines]
            self._recent[name] = texts(cells[-RECENT:]), lines[:, -RECENT:].copy()
            for values in lines[1:] if signals else lines:
                filled = ~np.isnan(lines[0] + abs(values))
                if self._may_sort(name, cells[filled], lines[0, filled], values[filled]):
                    doubted.append(name)
        if new := [name for name in dict.fromkeys(doubted) if name not in self._noted]:
            self._note(new, f"If {' or '.join(map(repr, new))} tells several apart", new[0])

    def _note(self, causes: list[str], doubt: str, column: str) -> None:
        if not self._noted.issuperset(causes):
            self._noted.update(causes)
            self._notes.append(
                f"All rows count as one series. {doubt}, give --by {column}; if not, --by none "
                "ends this note (by= in Python)."
            )

    def _note_repeats(self, table: LogTable, clocks: list[Array]) -> None:
        """Series that no column tells apart still repeat their times, or their count of steps."""
        if any(2 * np.count_nonzero(t[1:] == t[:-1]) >= len(t) > FEW for t in clocks):
            self._note([""], "Most times have several rows; if they are several series", "COLUMN")
        for name in filter(STEP_NAME.fullmatch, self._columns if self._untimed else ()):
            if name in self._used or not table.head(name):
                continue
            cells = table.read([name])[name].ravel()
            steps = np.diff(cells) if cells.dtype == float else np.zeros(0)
            if 0 < (steps < 0).sum() < (steps == 1).sum() == (steps > 0).sum():
                self._note([name], f"{name!r} starts again; if a new series does too", "COLUMN")

    def suspects(self, table: LogTable, every: bool = False) -> list[str]:
        """The columns to read whole: those that suggest series, or else `every` one of labels."""
        found = [name for name in self._unexplained(table) if not is_text(table.head(name)[0])]
        for name in self._columns:
            if not _are_labels(head := table.head(name)):
                found += [name] * (every and name not in self._used and _repeat(head))
                continue
            if named := SERIES_NAME.fullmatch(name):
                # A bare id that never repeats only counts the rows.
                counts = (
                    not named["thing"] and not _repeat(head) and not _repeat(table.spread(name))
                )
                found += [name] * (every or not counts)
            elif every and (name not in self._used or is_text(head[0]) or KEY_NAME.search(name)):
                found.append(name)
        return sorted(dict.fromkeys(found), key=lambda name: not SERIES_NAME.fullmatch(name))

    def _unexplained(self, table: LogTable) -> list[str]:
        """The unused columns in which a few labels recur, but for modes that last a while."""
        return [
            name
            for name in self._columns
            if name not in self._used
            and _are_labels(head := table.head(name))
            and (not MODE_NAME.search(name) or 2 * sum(map(str.__ne__, head, head[1:])) > len(head))
            and _recur(head, table.spread(name))
        ]

    def _may_sort(self, name: str, cells: Array, times: Array, values: Array) -> bool:
        """Whether the column may sort one signal's `values` into series. If it does, raise."""
        if (cells == cells[:1]).all():
            return False
        kept = cells == cells if cells.dtype == float else (cells := texts(cells)) != ""
        distinct, codes = _coded(cells[kept])
        named, recurs = SERIES_NAME.fullmatch(name), 2 * len(distinct) <= len(codes)
        if len(distinct) < 2 or not (recurs or (named and named["thing"])):
            return False
        labels, times = texts(distinct).tolist(), times[kept]
        worded = any(map(is_text, labels))
        order = np.argsort(codes, kind="stable")
        same = np.diff(codes[order]) == 0
        own_steps = np.diff(times[order])[same]
        steps, changes = np.diff(times), np.diff(codes) != 0
        # Fractions, such as the gains of a sweep, count as labels only where time starts again.
        if (own_steps < 0).any() or not (worded or all(map(_is_whole, labels)) or steps.min() < 0):
            return False
        shared = steps == 0
        # A value that jumps at an event also tells two rows apart, but it then stays.
        in_turn = changes[shared].all() and (own_steps > 0).all() and changes[~shared].any()
        in_turn &= shared.sum() > 1
        mostly = in_turn and (worded or 4 * shared.sum() >= len(steps))
        overlap = (steps < 0).any() or (changes[shared].any() if named else mostly)
        busy = recurs and 2 * changes.sum() > len(changes) + 1
        sure = named and (worded or named["suffix"] or busy)
        shown = ", ".join(f"{label:.20}" for label in labels[:LISTED])
        shown += ", ..." * (len(labels) > LISTED)
        if overlap or (sure and name not in self._used):
            raise SignalError(
                f"the column {name!r} sorts the rows into several series ({shown}), which must "
                f"not be merged; judge each with --by {name}, or give --by none if they are one"
            )
        if not recurs or name in self._used:
            return False
        is_label = worded or bool(KEY_NAME.search(name))
        if MODE_NAME.search(name):
            return bool(in_turn or (busy and is_label))
        with np.errstate(invalid="ignore"):  # between two infinite values
            jumps = any(
                np.median(abs(np.diff(each)[changes]))
                > JUMP * np.quantile(abs(np.diff(each[order])[same]), 0.75)
                for each in (times, values[kept])
            )
        return bool(named or in_turn or is_label or jumps)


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


def _is_tangled(times: Array) -> bool:
    """Whether time goes back, or stands still more than once, as when rows take turns."""
    before, after = times[:-1], times[1:]
    return bool((after < before).any() or np.count_nonzero(after == before) > 1)


def _is_whole(cell: str) -> bool:
    value = number(cell, ".")
    return value is not None and value % 1 == 0


def _coded(cells: Array) -> tuple[Array, Array]:
    """The distinct cells, and the place of each cell among them."""
    if cells.dtype == float:
        return np.unique(cells, return_inverse=True)
    listed = cells.tolist()
    places = {cell: place for place, cell in enumerate(dict.fromkeys(listed))}
    return np.array([*places], dtype=object), np.fromiter(map(places.__getitem__, listed), int)
