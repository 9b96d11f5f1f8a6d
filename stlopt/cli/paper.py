"""The command that reproduces the paper."""

import textwrap
from argparse import ArgumentParser, Namespace
from pathlib import Path

from stlopt.cli.output import Result
from stlopt.files import check_writable
from stlopt.table import Table


def _declare_reproduce(command: ArgumentParser) -> None:
    command.add_argument("--out", metavar="DIR", default="out/paper", help="default: out/paper")


def reproduce(arguments: Namespace) -> Result:
    """Write the tables and figures of Mehdipour, Vasile and Belta (2019)."""
    from stlopt.report.studies.paper import write_reproduction
    from stlopt.studies.paper import claims, likeliest, reproduction, side_by_side

    check_writable(folder := Path(arguments.out), folder=True)
    tables = write_reproduction(found := reproduction.reproduce(reproduction.Effort()), folder)
    main, verdicts = tables["methods"], tables["claims"]
    brief = Table("", verdicts.header[:-1], [row[:-1] for row in verdicts.rows])
    findings = f"{side_by_side.findings(found)} {likeliest.answer(found.survival)}"
    closing = f"Open {folder / 'index.html'} for the reasons, the tables and the figures."
    tally = "\n".join(claims.tally(verdicts))
    parts = [tally, brief, textwrap.fill(findings, 100), main, tables["likeliest"], closing]
    text = "\n\n".join(map(str, parts))
    document = {"folder": str(folder), "methods": main.records(), "claims": verdicts.records()}
    document["likeliest"] = tables["likeliest"].records()
    return Result(text, document)


COMMANDS = [(_declare_reproduce, reproduce)]
