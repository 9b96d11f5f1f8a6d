"""The `stlopt` command: arguments in, a library call, text out."""

import argparse
import contextlib
import io
import os
import signal
import sys
import textwrap
import threading
import traceback
from collections.abc import Iterator, Sequence
from typing import NoReturn

from stlopt._version import __version__
from stlopt.cli import grade, lab, monitoring, noise, paper, planning, stages, sweeps
from stlopt.cli.examples import EXAMPLES
from stlopt.cli.output import Result, still_plot
from stlopt.errors import OptionError, StloptError
from stlopt.files import to_json

BAD_INPUT, OUR_FAULT, INTERRUPTED, PIPE_CLOSED = 2, 70, 130, 141


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise OptionError(f"{message}; see {self.prog} --help")


def parser() -> argparse.ArgumentParser:
    top = _Parser(
        prog="stlopt",
        description="Control and monitoring from Signal Temporal Logic.",
        epilog="Exit code 0: satisfied or done. 1: not satisfied. 2: bad input. 70: a bug.\n\n"
        "example:\n  stlopt lab paper2",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    top.add_argument("--version", action="version", version=f"stlopt {__version__}")
    commands = top.add_subparsers(title="commands", metavar="COMMAND", required=True)
    groups = (planning, stages, lab, grade, monitoring, paper, noise, sweeps)
    for declare, run in (pair for group in groups for pair in group.COMMANDS):
        # An abbreviated flag would stop working as soon as a similar flag was added.
        command = commands.add_parser(
            run.__name__,
            help=run.__doc__,
            description=textwrap.fill(run.__doc__ or ""),
            epilog=f"example:\n  stlopt {run.__name__} {EXAMPLES.get(run.__name__, '')}",
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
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
        notes = still_plot(arguments.run.__name__, getattr(arguments, "plot", None))
        arguments.stdout = sys.stdout  # for a command that reports as it goes
        # Whatever a user's method prints must stay out of the result.
        with contextlib.redirect_stdout(sys.stderr), _sigterm_as_ctrl_c():
            result = arguments.run(arguments)
        if arguments.json or result.text:
            print(to_json(result.document) if arguments.json else result.text, flush=True)
        for note in (*result.notes, *notes):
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
    except Exception as error:  # Python would exit with 1, which means "not satisfied"
        print(_describe(error), file=sys.stderr)
        return OUR_FAULT
    return BAD_INPUT if result.errors else 0 if result.satisfied else 1


def _describe(error: Exception) -> str:
    if os.environ.get("STLOPT_TRACEBACK"):
        return traceback.format_exc()
    frame = traceback.extract_tb(error.__traceback__)[-1]
    cause = (str(error).strip().splitlines() or [""])[-1][:200]
    return (
        f"Unexpected {type(error).__name__} at {os.path.basename(frame.filename)}:{frame.lineno}: "
        f"{cause}\nThis is a bug, in stlopt or in code of yours that it ran, and no verdict. "
        "Set STLOPT_TRACEBACK=1 for the traceback."
    )


@contextlib.contextmanager
def _sigterm_as_ctrl_c() -> Iterator[None]:
    """So that a solve which a scheduler or `timeout` ends still prints its best plan."""
    ours = threading.current_thread() is threading.main_thread()
    if ours := ours and signal.getsignal(signal.SIGTERM) is signal.SIG_DFL:
        signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        if ours:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
