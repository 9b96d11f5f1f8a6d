"""The command that reproduces the paper."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from stlopt.cli.output import Result
from stlopt.io.files import check_writable
from stlopt.table import Table


def _declare_reproduce(command: ArgumentParser) -> None:
    command.add_argument("--out", metavar="DIR", default="out/paper", help="default: out/paper")


def reproduce(arguments: Namespace) -> Result:
    """Write the tables and figures of Mehdipour, Vasile and Belta (2019)."""
    from stlopt.report.paper import write_reproduction
    from stlopt.studies.paper import reproduction

    check_writable(folder := Path(arguments.out), folder=True)
    claims = write_reproduction(reproduction.reproduce(reproduction.Effort()), folder)
    closing = ["", f"Open {folder / 'index.html'} for the reasons, the tables and the figures."]
    brief = Table("", claims.header[:-1], [row[:-1] for row in claims.rows], closing)
    return Result(str(brief), {"folder": str(folder), "claims": claims.records()})


COMMANDS = [(_declare_reproduce, reproduce)]
