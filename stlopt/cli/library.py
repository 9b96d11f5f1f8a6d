"""The command on the benchmark library: its records, better plans, and its MILPs."""

from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from stlopt.cli import options
from stlopt.cli.output import Result
from stlopt.errors import OptionError, suggest
from stlopt.files import check_writable
from stlopt.io.problem_file import shipped
from stlopt.io.row_file import read_rows
from stlopt.studies.bench.families import SUITES
from stlopt.studies.library import records
from stlopt.studies.library.models import export_models
from stlopt.table import Cell, Table

PLAN = ("start", "inputs")  # the keys of a record that are too long to list


def _declare_library(command: ArgumentParser) -> None:
    command.add_argument(
        "names", nargs="*", metavar="NAME", help="shipped problems, suites or tags (default: all)"
    )
    add = command.add_mutually_exclusive_group().add_argument
    add("--submit", metavar="PLAN", help="replay this plan (.json or .csv), and keep it if better")
    add("--update", nargs="+", metavar="ROWS", help="improve the records from sweeps' row files")
    add("--export", metavar="DIR", help="write the MILPs in both encodings, with their optima")
    command.add_argument("--source", metavar="TEXT", help="who or what found the submitted plan")


def library(arguments: Namespace) -> Result:
    """Show the best-known values of the shipped problems, improve them, or export their MILPs."""
    names = _chosen(arguments.names)
    if (arguments.submit is None) != (not arguments.source):
        raise OptionError("--submit and --source go together: a record names who found its plan")
    if arguments.export is not None:
        check_writable(arguments.export, folder=True)
        table = export_models(names, Path(arguments.export))
        return Result(f"{table}\nThe files are in {arguments.export}.", table.records())
    if arguments.update:
        rows = [row for path in arguments.update for row in read_rows(path)]
        changes = records.update([row for row in rows if row["problem"] in names])
        return Result("\n".join(changes) or "No row improves a record.", {"changes": changes})
    if arguments.submit is None:
        return best(names)
    if len(names) > 1:
        raise OptionError("name the one problem that the plan is for, before --submit")
    keeper = records.Keeper(names[0])
    violations = keeper.offer(arguments.submit, arguments.source)
    changes = keeper.save()
    fault = f"does not satisfy: {'; '.join(violations)}" if violations else "improves no record"
    document = {"changes": changes, "violations": violations}
    return Result("\n".join(changes) or f"The plan {fault}.", document, bool(changes))


def best(words: Sequence[str]) -> Result:
    """The records of some problems, or of all."""
    tags, lines, document = records.tags(), list[list[Cell]](), dict[str, Any]()
    for name in _chosen(words):
        line: list[Cell] = [name]
        for score, record in records.load(name).items():
            line += [record.objective, record.bound, status := record.status(score)]
            facts = {key: value for key, value in asdict(record).items() if key not in PLAN}
            document.setdefault(name, {})[score] = {**facts, "status": status}
        lines.append([*line, " ".join(tags[name])])
    columns = [column for s in records.GAPS for column in (s, f"{s} bound", f"{s} is")]
    note = f"Library version {records.version()}. The plans are in {records.folder() / 'records'}."
    return Result(str(Table("", ["name", *columns, "tags"], lines, [note])), document)


def _chosen(words: Sequence[str]) -> list[str]:
    names, known = list[str](), shipped()
    for word in options.words(words) if words else ["library"]:
        if not (found := [word] if word in known else SUITES.get(word) or records.tagged(word)):
            hint = suggest(word, [*known, *SUITES, *set().union(*records.tags().values())], "Names")
            raise OptionError(f"the library has no problem, suite or tag {word!r}. {hint}")
        names += found
    return list(dict.fromkeys(names))


COMMANDS = [(_declare_library, library)]
