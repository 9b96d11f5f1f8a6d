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
    from stlopt.studies.paper import likeliest, reproduction, side_by_side

    check_writable(folder := Path(arguments.out), folder=True)
    tables = write_reproduction(found := reproduction.reproduce(reproduction.Effort()), folder)
    main, claims = tables["methods"], tables["claims"]
    closing = ["", f"Open {folder / 'index.html'} for the reasons, the tables and the figures."]
    brief = Table("", claims.header[:-1], [row[:-1] for row in claims.rows], closing)
    findings = f"{side_by_side.findings(found)} {likeliest.answer(found.survival)}"
    text = f"{textwrap.fill(findings, 100)}\n\n{main}\n\n{tables['likeliest']}\n\n{brief}"
    document = {"folder": str(folder), "methods": main.records(), "claims": claims.records()}
    document["likeliest"] = tables["likeliest"].records()
    return Result(text, document)


COMMANDS = [(_declare_reproduce, reproduce)]
