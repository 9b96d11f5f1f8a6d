"""Commands on a recorded signal: monitor and explain."""

import os
import re
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Sequence
from dataclasses import fields
from typing import Any

from stlopt.cli import options
from stlopt.cli.output import Result, check_outputs, facts
from stlopt.errors import OptionError, StloptError, located
from stlopt.io import problem_file
from stlopt.io.logs.recording import Reading
from stlopt.model.problem import Problem
from stlopt.monitoring.verdict import Verdict
from stlopt.monitoring.verdict import monitor as judge
from stlopt.report import verdicts
from stlopt.semantics.definitions import DEFAULT_BETA
from stlopt.spec.formula import Formula
from stlopt.spec.intervals import Range
from stlopt.spec.parser import BOUNDS, SECONDS, parse, parse_expr

DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


def _declare(command: ArgumentParser) -> None:
    add = command.add_argument
    add("spec", metavar="SPEC", help="a formula, a problem file, or a shipped problem's name")
    add("file", metavar="FILE", help="CSV, TSV, .npz, a saved solution, or - for standard input")
    add(
        "--range",
        action="append",
        type=_range,
        default=[],
        metavar="x=LO:HI",
        help="one or more ranges, which AGM needs",
    )
    add("--beta", type=float, default=DEFAULT_BETA, help="sharpness of the smooth score")
    add("--bounds", choices=BOUNDS, help="what a bound without a unit counts (default steps)")
    add("--trace", metavar="FILE", help="write the scores over time as CSV")
    options.add_plot(command)
    add = command.add_argument_group("reading the file (each is detected if left out)").add_argument
    add("--time", metavar="COLUMN", help='the time column, or "none"')
    add("--time-unit", metavar="UNIT", help="of the time column: s, ms, us, ns, min or h")
    add("--dt", type=_period, metavar="PERIOD", help="the period, in place of a time column")
    add("--resample", type=_period, metavar="PERIOD", help="interpolate, as in 0.1 or 100ms")
    add("--delimiter", type=lambda name: DELIMITERS.get(name, name), help="a character, or tab")
    add("--decimal", metavar="MARK", help="the decimal mark: . or ,")
    add("--encoding", help="such as cp1250")


def monitor(arguments: Namespace) -> Result:
    """Judge and score a recorded signal."""
    verdict = _judge(arguments)
    text = "\n".join([facts(verdicts.summary(verdict)), *verdicts.caveats(verdict)])
    return _result(arguments, verdict, text)


def explain(arguments: Namespace) -> Result:
    """Show why a signal satisfies or violates a formula."""
    verdict = _judge(arguments)
    cause = verdict.explanation.cause
    return _result(
        arguments,
        verdict,
        str(verdicts.tree(verdict)),
        cause={"predicate": str(cause.formula), "step": cause.step, "time": cause.time},
        tree=verdicts.tree_document(verdict.explanation),
    )


def _judge(arguments: Namespace) -> Verdict:
    spec = _spec(arguments.spec, arguments.bounds)
    check_outputs([arguments.spec, arguments.file], arguments.trace, plot=arguments.plot)
    ranges = dict(arguments.range)
    if twice := [name for name, bounds in arguments.range if ranges[name] != bounds]:
        raise OptionError(f"--range: {twice[0]} is given two ranges")
    reading = {field.name: getattr(arguments, field.name) for field in fields(Reading)}
    return judge(
        spec, arguments.file, ranges=ranges, beta=arguments.beta, bounds=arguments.bounds, **reading
    )


def _result(arguments: Namespace, verdict: Verdict, text: str, **more: Any) -> Result:
    def save() -> None:
        if arguments.trace:
            verdicts.write_trace(verdict, arguments.trace)
        if arguments.plot:
            from stlopt.report.signals import monitor_figure
            from stlopt.report.style import save_figure

            save_figure(monitor_figure(verdict), arguments.plot)

    document = verdicts.document(verdict) | more
    return Result(text, document, verdict.satisfied, verdict.notes, save)


def _spec(text: str, bounds: str | None) -> Formula | Problem:
    if text.lower().endswith(".toml") or text in problem_file.shipped() or os.path.isfile(text):
        return problem_file.load(text)
    with located("SPEC"):
        # Under an ASCII locale, other letters arrive as escaped bytes.
        return parse(
            text.encode(errors="surrogateescape").decode(errors="replace"), bounds=bounds or "steps"
        )


def _range(text: str) -> tuple[str, Range]:
    name, _, bounds = text.rpartition("=")
    try:
        lower, upper = (parse_expr(end, variables=()).constant for end in bounds.split(":"))
    except (StloptError, ValueError):
        name = ""
    if not name.strip():
        raise ArgumentTypeError(f"expected NAME=LO:HI, as in x=0:10, not {text!r}")
    return name.strip().strip("'\"`"), (lower, upper)


def one_range_each(words: Sequence[str]) -> list[str]:
    """Give each range its own flag, so that SPEC and FILE may come after a list of ranges."""
    spread: list[str] = []
    for word in words:
        follows = spread[-2:-1] == ["--range"] and re.fullmatch(r".*[^<>=!]=[^=:]+:[^=:]+", word)
        spread += ["--range", word] if follows else [word]
    return spread


def _period(text: str) -> float:
    unit = max((unit for unit in SECONDS if text.endswith(unit)), key=len, default="s")
    try:
        return float(text.removesuffix(unit)) * SECONDS[unit]
    except ValueError:
        raise ArgumentTypeError(f"expected a period, as in 0.1 or 100ms, not {text!r}") from None


COMMANDS = [(_declare, monitor), (_declare, explain)]
