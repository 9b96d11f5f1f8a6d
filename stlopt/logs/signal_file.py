"""Recorded signals: a file, a saved solution, or any mapping or data frame."""

import glob
import json
import os
import re
from collections.abc import Callable, Collection, Iterable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, TypeAlias

import numpy as np

from stlopt.errors import FileError, OptionError, SignalError, located
from stlopt.files import decode, read_bytes
from stlopt.logs import containers, series
from stlopt.logs.decoder import Decoder, compared, find_clock, widened
from stlopt.logs.delimited import Delimited
from stlopt.logs.layout import tidy
from stlopt.logs.recording import NONE, Reading, Recording, Track, timed, untimed
from stlopt.logs.table import Arrays, LogTable, source_of
from stlopt.model.plans.solution import Solution
from stlopt.semantics.signal import Signal, match_name, numbers

MAX_SIGNAL_BYTES = 2**31
Load: TypeAlias = Callable[[str], Solution | LogTable]  # from the text of a saved solution

SHEET = "sheet"  # what --by calls the sheets of a workbook


@dataclass(frozen=True)
class Source:
    """One series of a log, from which any of the `wanted` signals can be taken."""

    data: LogTable | Solution
    wanted: Collection[str]
    how: Reading
    place: str = ""

    def take(self, names: Collection[str]) -> Recording:
        with _placed(self.place):
            if isinstance(self.data, Solution):
                log = _from_solution(self.data, self.how, names)
            else:
                log = _from_table(self._table, self.how, names)
        return replace(log, continuous=self.how.continuous)

    def compared(self, left: str, right: str) -> str | None:
        """The name of the signal that stands for `left == right`, if `left` holds text."""
        with _placed(self.place):
            return None if isinstance(self.data, Solution) else compared(self._table, left, right)

    @cached_property
    def _table(self) -> LogTable:
        assert isinstance(self.data, LogTable)
        return widened(self.data, self.wanted, self.how)


def read_signal(source: Any, names: Collection[str], how: Reading) -> Recording:
    """The signals called `names`, from a path or from data in memory."""
    return open_log(source, names, how, partial(_plan, names)).take(names)


def open_log(source: Any, wanted: Collection[str], how: Reading, load: Load) -> Source:
    """A log of one series."""
    (label, only), *others = open_series(source, wanted, how, load).items()
    if others:
        picked = label.replace(" ", ",")
        raise OptionError(
            f"there are {len(others) + 1} series; pick one, as in --by {picked}, or judge them all "
            "with `stlopt monitor` or `check`"
        )
    return only


def open_series(
    source: Any, wanted: Collection[str], how: Reading, load: Load
) -> dict[str, Source]:
    """Read `source` once, and give each series by its label, which is empty without `how.by`."""
    is_file = isinstance(source, str | os.PathLike)
    place = "" if not is_file else "standard input" if source == "-" else str(source)
    found: dict[str, Source] = {}
    with _placed(place):
        wholes = _from_file(source, wanted, how, load) if is_file else {"": source}
        for sheet, whole in wholes.items():
            if isinstance(whole, Solution):
                return {"": Source(whole, wanted, how, place)}
            table = whole if isinstance(whole, LogTable) else containers.named(whole, how.names)
            if isinstance(table, Arrays) and not table.lines:
                _refuse_text_options(how)
            by = {name: value for name, value in how.series.items() if not sheet or name != SHEET}
            if not (parts := series.split(table, by, set())):
                raise series.no_such_series(table, by)
            for own, part in parts.items():
                label = f"{sheet} {own}".strip()
                found[label] = Source(part, wanted, how, f"{place} {label}".strip())
    return found


def expanded(paths: Iterable[Any]) -> list[Any]:
    """`paths` with each pattern such as runs/*.csv replaced by its files, as a Unix shell would."""
    found = []
    for path in paths:
        is_pattern = (
            isinstance(path, str) and glob.escape(path) != path and not os.path.exists(path)
        )
        found += (is_pattern and sorted(glob.glob(path, recursive=True))) or [path]
    return found


def _placed(place: str) -> AbstractContextManager[None]:
    return located(place) if place else nullcontext()


def _from_file(
    path: Any, wanted: Collection[str], how: Reading, load: Load
) -> dict[str, LogTable | Solution]:
    data = containers.decompressed(read_bytes(path, MAX_SIGNAL_BYTES), MAX_SIGNAL_BYTES)
    if table := containers.arrays(data, how.names, MAX_SIGNAL_BYTES):
        _refuse_text_options(how)
        return {"": table}
    if data.startswith(containers.ZIP):
        return dict(_from_workbook(data, wanted, how))
    text = decode(data, how.encoding, [tidy(name) for name in (*wanted, how.time or "")])
    del data
    if containers.is_json_lines(text):
        return {"": json_table(text, how)}
    if re.match(r"\s*\[\s*\{", text):
        raise FileError("this is a JSON array; save it as JSON Lines, with one object on each line")
    if text[:100].lstrip().startswith("{"):
        return {"": load(text)}
    return {"": Delimited.of(text, wanted, how)}


def json_table(text: str, how: Reading) -> LogTable:
    if how.delimiter or how.columns:
        raise OptionError("JSON Lines name their fields; leave out --delimiter and --columns")
    return containers.json_lines(text)


def _from_workbook(data: bytes, wanted: Collection[str], how: Reading) -> dict[str, LogTable]:
    """The sheet that has most of the `wanted` signals. Several such are as many series."""
    if how.delimiter or how.encoding:
        raise OptionError("a workbook takes neither --delimiter nor --encoding")
    tables, errors, folded = {}, [], {name.casefold() for name in wanted}
    for title, text in containers.sheets(data, MAX_SIGNAL_BYTES).items():
        try:
            if how.series.get(SHEET) in (None, title):
                tables[title] = Delimited.of(text, wanted, replace(how, delimiter="\t"))
        except SignalError as error:
            errors.append(f"sheet {title!r}: {error}")
    if not tables:
        raise FileError("; ".join(errors) or f"there is no sheet {how.series.get(SHEET)!r}")
    counts = {
        title: len(folded & {name.casefold() for name in widened(table, wanted, how).names})
        for title, table in tables.items()
    }
    best = [title for title, count in counts.items() if count == max(counts.values())]
    if SHEET in how.series:
        return {
            f"{SHEET}={title}": tables[title] for title in tables if counts[title] or title in best
        }
    if best[1:] and counts[best[0]]:
        raise SignalError(
            f"the sheets {', '.join(best)} each hold a series; judge each with --by {SHEET}, or "
            f"one with --by {SHEET}={best[0]}"
        )
    tables[best[0]].notes += [f"Only the sheet {best[0]!r} is read."] * (len(tables) > 1)
    return {"": tables[best[0]]}


def _from_table(table: LogTable, how: Reading, names: Collection[str]) -> Recording:
    notes = list(table.notes)

    def tracks(table: LogTable, names: Collection[str]) -> list[Track]:
        decoder = Decoder(table, names, how)
        found = decoder.read(table)
        if decoder.faults:
            raise SignalError(decoder.fault(min(decoder.faults)))
        notes.extend([*decoder.notes, *decoder.unseen()])
        return found

    if pairs := _pairs(table, how, names):
        log = timed([tracks(each, [name])[0] for name, each in pairs.items()], how)
        log = replace(log, dense=True)
    elif (found := tracks(table, names))[0].name is None:
        log = untimed(Signal(found[0].columns, len(found[0].times)), how)
    else:
        log = timed(found, how)
    return replace(log, notes=[*dict.fromkeys([*log.notes, *notes])])


def _pairs(table: LogTable, how: Reading, names: Collection[str]) -> dict[str, LogTable]:
    """A table for each signal, if they are all given as (time, value) pairs."""
    if not isinstance(table, Arrays) or not how.reads_time or find_clock(table, how) is not None:
        return {}
    found = {}
    for name in sorted(names):
        if " == " in name and name not in table.names:
            return {}
        [cells] = table.read([source_of(table, name)]).values()
        if cells.shape[1:] != (2,):
            return {}
        found[name] = Arrays({"time": cells[:, 0], name: cells[:, 1]}, owner=name)
    return dict(found)


def _plan(names: Collection[str], text: str) -> LogTable:
    """Some signals of a saved solution. Its problem is not read, since a problem may be asking."""
    try:
        saved = json.loads(text)
        known, dt = (
            saved["states"] | saved["inputs"] | saved.get("signals", {}),
            saved["problem"].get("dt"),
        )
        columns = {name: known[match_name(name, known)] for name in names}
        steps = np.arange(min(map(len, columns.values())))
        return Arrays({"time (s)": dt * steps} | columns if dt else columns)
    except SignalError:
        raise
    except (AttributeError, KeyError, RecursionError, TypeError, ValueError) as error:
        raise FileError(f"not a solution file, or a damaged one: {error!r:.100}") from None


def _from_solution(solution: Solution, how: Reading, names: Collection[str]) -> Recording:
    _refuse_text_options(how)
    if how.resample or how.time_unit or how.time not in (None, NONE):
        raise OptionError("a solution is evenly sampled, and takes neither time nor resample")
    if how.hex:
        raise OptionError("a solution holds decimal numbers; leave out hex")
    if how.series or how.columns:
        raise OptionError("a solution is one series with names, and takes neither by nor columns")
    whole = solution.signal
    sources = {name: match_name(name, whole.keys()) for name in sorted(names)}
    late = frozenset(name for name, source in sources.items() if source in whole.late)
    columns = {name: numbers(whole[source], source) for name, source in sources.items()}
    dt = how.dt or solution.problem.system.dt
    return Recording(Signal(columns, whole.samples, late), dt, problem=solution.problem)


def _refuse_text_options(how: Reading) -> None:
    for option in ("delimiter", "decimal", "encoding"):
        if getattr(how, option):
            raise OptionError(f"{option} applies only to CSV and TSV files")
