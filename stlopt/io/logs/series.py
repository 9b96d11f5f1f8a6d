"""Several series in one log, such as two cars or ten runs: finding them, and taking them apart."""

import re
from collections.abc import Collection, Mapping

import numpy as np

from stlopt.errors import SignalError, located, suggest
from stlopt.io.logs.cells import is_text, number
from stlopt.io.logs.table import Part, Table, respelled, source_of, texts
from stlopt.spec.expr import Array

SERIES_NAME = re.compile(
    r"(?i)id|(?P<thing>vehicle|veh|car|robot|agent|drone|uav|device|sensor|machine|host|station"
    r"|subject|patient|series|run|trial|episode|experiment|scenario|trip|flight|session|trace"
    r"|trajectory|(?:track|node|object|unit|test)(?=.))[\W_]?(?P<suffix>id|name|no|nr|number|index)?"
)
RECENT = 200  # rows of a stream that are kept, to see a pattern across batches
LISTED = 3  # labels in a message


def split(table: Table, by: Mapping[str, str | None], known: set[str]) -> dict[str, Table]:
    """Each series by a label such as car=a. A value in `by` picks the one series that has it.

    `known` collects the values, so that a stream keeps their spelling.
    """
    parts = {"": table}
    for name, wanted in by.items():
        with located("by"):
            source = source_of(table, name)
        found: dict[str, Table] = {}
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


def no_such_series(table: Table, by: Mapping[str, str | None]) -> SignalError:
    wanted = " ".join(f"{name}={value}" for name, value in by.items() if value is not None)
    known = split(table, dict.fromkeys(by), set())
    return SignalError(f"no row has {wanted}. {suggest(wanted, known, 'Series')}")


class SeriesCheck:
    """Refuses rows that a column sorts into several series, and notes a column that may."""

    def __init__(self, columns: Collection[str], used: Collection[str], notes: list[str]) -> None:
        self._columns, self._used, self._notes = columns, used, notes
        self._recent: dict[str, tuple[Array, Array, Array]] = {}

    def check(self, table: Table, times: Array, filled: Array) -> None:
        """`filled` has a line for each signal, which marks the rows that hold a value of it."""
        if not self._columns:
            return
        lines = (times,) if filled.all() else (times[line] for line in filled)
        every = len(times) <= RECENT or any(map(_is_tangled, lines))
        for name, cells in table.read(self.suspects(table, every)).items():
            if cells.shape != times.shape:
                continue
            rows = cells, times, filled
            if before := self._recent.get(name):
                pairs = zip(before, (texts(cells), times, filled), strict=True)
                cells, when, held = (np.concatenate(pair, axis=-1) for pair in pairs)
                rows = cells, when, held
            self._recent[name] = texts(rows[0][-RECENT:]), rows[1][-RECENT:], rows[2][:, -RECENT:]
            for line in rows[2][:1] if rows[2].all() else rows[2]:
                self._judge(name, rows[0][line], rows[1][line])

    def suspects(self, table: Table, every: bool = False) -> list[str]:
        """The columns whose name or first cells suggest series, or else `every` one of labels."""
        found = []
        for name in self._columns:
            if (head := table.head(name)) and all(is_text(c) or _is_whole(c) for c in head):
                labels = is_text(head[0]) or name.casefold().endswith("id")
                busy = len(set(head)) < len(head) < 2 * sum(map(str.__ne__, head, head[1:]))
                unused = name not in self._used
                if (
                    SERIES_NAME.fullmatch(name)
                    or (every and labels)
                    or (unused and (every or (labels and busy)))
                ):
                    found.append(name)
        return sorted(found, key=lambda name: not SERIES_NAME.fullmatch(name))

    def _judge(self, name: str, cells: Array, times: Array) -> None:
        if (cells == cells[:1]).all():
            return
        kept = cells == cells if cells.dtype == float else (cells := texts(cells)) != ""
        distinct, codes = _coded(cells[kept])
        named, recurs = SERIES_NAME.fullmatch(name), 2 * len(distinct) <= len(codes)
        if len(distinct) < 2 or not (recurs or (named and named["thing"])):
            return
        labels, times = texts(distinct).tolist(), times[kept]
        worded = any(map(is_text, labels))
        order = np.argsort(codes, kind="stable")
        own_steps = np.diff(times[order])[np.diff(codes[order]) == 0]
        if (own_steps < 0).any() or not (worded or all(map(_is_whole, labels))):
            return
        steps, changes = np.diff(times), np.diff(codes) != 0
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
        suspect = named or in_turn or (busy and (worded or name.casefold().endswith("id")))
        if suspect and recurs and name not in self._used:
            self._notes.append(
                f"All rows count as one series. If {name!r} tells several apart, give --by {name}."
            )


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
