"""Following a log as it is written, until its rows decide each requirement or it ends."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial

from stlopt.errors import SignalError, StloptError, located
from stlopt.files import PathLike
from stlopt.io.requirements.stl_file import tool_of
from stlopt.logs.decoder import Decoder, compared
from stlopt.logs.recording import Reading
from stlopt.logs.stream import LogRow, Series, Stream, batches
from stlopt.logs.table import LogTable
from stlopt.model.requirements import Requirements
from stlopt.monitoring.bounds import check_outlook
from stlopt.monitoring.dialects import with_text
from stlopt.monitoring.live.follower import Follower
from stlopt.spec.formula import Formula


@dataclass(frozen=True)
class Decision:
    """A requirement's verdict, and the row that decided it. With no row, the log's end did.

    With no verdict, `error` says why.
    """

    requirement: str
    satisfied: bool | None
    samples: int
    row: int | None
    time: float | None
    error: str | None = None
    series: str = ""  # its label, with --by


class _Watch:
    """The requirements that one series has yet to decide."""

    def __init__(self, label: str, series: Series) -> None:
        self.label, self.series = label, series
        self.waiting: dict[str, Follower] = {}

    def take(self, rows: Iterable[LogRow], ended: bool) -> Iterator[Decision]:
        for row in rows if self.waiting else ():
            try:
                samples = [(name, each, each.sample(row)) for name, each in self.waiting.items()]
            except SignalError as error:
                self.series.complain(f"row {row.line}: {error}")
                continue
            for name, each, sample in samples:
                try:
                    if sample is not None and (verdict := each.update(row, sample)) is not None:
                        yield self._decided(name, verdict, False)
                except StloptError as error:
                    yield self._decided(name, None, False, str(error))
            if not self.waiting:
                return
        for name, each in list(self.waiting.items()):
            try:
                if (verdict := each.verdict(ended)) is not None:
                    yield self._decided(name, verdict, ended)
            except StloptError as error:
                yield self._decided(name, None, ended, str(error))

    def _decided(
        self, name: str, verdict: bool | None, ended: bool, error: str | None = None
    ) -> Decision:
        follower = self.waiting.pop(name)
        row, samples = follower.row, follower.samples
        time = None if row is None or row.time is None else self.series.start + row.time
        line = None if ended or row is None else row.line
        if verdict is not None:
            self.series.notes += follower.other_reading(verdict, ended)
            self.series.notes += self.series.decoder.unseen()
        return Decision(name, verdict, samples, line, time, error, self.label)


def follow(
    requirements: Requirements,
    source: PathLike,
    how: Reading,
    note: Callable[[str], None],
    complain: Callable[[str], None],
    period: float | None = None,
) -> Iterator[Decision]:
    """Each verdict as soon as it is certain. Ctrl-C ends the log.

    A bad row is reported to `complain`, and left out. `period` is that of the formulas' steps.
    """
    stream, tool = Stream(requirements.names, how), tool_of(requirements)
    stream.notes += [each for f in requirements.formulas.values() for each in check_outlook(f)]
    watches: dict[str, _Watch] = {}
    formulas: dict[str, Formula] = {}
    said: set[str] = set()

    def begin(table: LogTable) -> None:
        for name, formula in requirements.formulas.items():
            formulas[name] = with_text(formula, partial(compared, table))
        Decoder(table, Requirements(formulas).names, how)

    def take(tables: Mapping[str, LogTable], ended: bool) -> Iterator[Decision]:
        for label in [label for label in tables if label not in watches]:
            decoder = Decoder(tables[label], Requirements(formulas).names, how)
            watch = watches[label] = _Watch(label, Series(decoder, complain))
            for name, formula in formulas.items():
                try:
                    given = how.dt or period, watch.series, tool, how.continuous
                    watch.waiting[name] = Follower(formula, *given)
                except StloptError as error:
                    yield Decision(name, None, 0, None, None, str(error), label)
        try:
            for label in watches if ended else tables:
                yield from watches[label].take(
                    watches[label].series.rows(tables.get(label), ended), ended
                )
        finally:
            for notes in (
                stream.notes,
                *(watches[n].series.notes for n in (watches if ended else tables)),
            ):
                for message in notes:
                    if message not in said:
                        note(message)
                    said.add(message)
                notes.clear()

    with located("standard input" if source == "-" else source):
        try:
            for lines, ended in batches(source, how, requirements.names):
                yield from take(stream.read(lines, ended, begin), ended)
                # Unless each column picks one value, another series may begin at any time.
                complete = watches and None not in how.series.values()
                if complete and not any(watch.waiting for watch in watches.values()):
                    return
        except KeyboardInterrupt:
            note("Interrupted, so the log is taken to end here.")
            yield from take(stream.read([], True, begin), True)
        if not watches:
            raise SignalError("no row belongs to the series that --by picks")
