"""The `stlopt` command: arguments in, a library call, text out."""

import argparse
import contextlib
import io
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

from stlopt._version import __version__
from stlopt.cli import monitoring, noise, paper, planning, sweeps
from stlopt.cli.output import Result
from stlopt.errors import OptionError, StloptError
from stlopt.io.files import to_json

BAD_INPUT, INTERRUPTED, PIPE_CLOSED = 2, 130, 141


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise OptionError(f"{message}; see {self.prog} --help")


def parser() -> argparse.ArgumentParser:
    top = _Parser(
        prog="stlopt",
        description="Control and monitoring from Signal Temporal Logic.",
        epilog="Exit code 0: satisfied or done. 1: not satisfied. 2: bad input.",
        allow_abbrev=False,
    )
    top.add_argument("--version", action="version", version=f"stlopt {__version__}")
    commands = top.add_subparsers(title="commands", metavar="COMMAND", required=True)
    groups = (planning, monitoring, paper, noise, sweeps)
    for declare, run in (pair for group in groups for pair in group.COMMANDS):
        # An abbreviated flag would stop working as soon as a similar flag was added.
        about = {"help": run.__doc__, "description": run.__doc__}
        command = commands.add_parser(run.__name__, allow_abbrev=False, **about)
        declare(command)
        command.add_argument("--json", action="store_true", help="print one JSON value instead")
        command.set_defaults(run=run)
    return top


def main(argv: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    result = Result("", None)
    try:
        words = monitoring.one_range_each(sys.argv[1:] if argv is None else argv)
        arguments = parser().parse_args(words or ["--help"])
        arguments.stdout = sys.stdout  # for a command that reports as it goes
        with contextlib.redirect_stdout(sys.stderr):  # whatever a user's method prints
            result = arguments.run(arguments)
        if arguments.json or result.text:
            print(to_json(result.document) if arguments.json else result.text, flush=True)
        for note in result.notes:
            print(f"note: {note}", file=sys.stderr)
        for message in result.errors:
            print(message, file=sys.stderr)
        result.save()  # after the printing, so that a full disk does not lose the result
    except StloptError as error:
        print(error, file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        result.save()
        return PIPE_CLOSED
    return BAD_INPUT if result.errors else 0 if result.satisfied else 1
