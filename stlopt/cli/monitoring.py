"""Commands on logs: monitor and explain."""

import os
import re
import sys
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Sequence
from dataclasses import asdict, fields, replace
from typing import Any

from stlopt.cli import options
from stlopt.cli.output import Result, check_outputs, facts, save_table
from stlopt.errors import OptionError, StloptError, located
from stlopt.files import write_text
from stlopt.io import problem_file, solution_file
from stlopt.io.requirements.requirement_file import holds_requirements, load_requirements
from stlopt.io.requirements.stl_file import tool_of
from stlopt.logs.recording import Reading
from stlopt.logs.signal_file import expanded, open_log
from stlopt.model.problem import Problem
from stlopt.model.requirements import Requirements
from stlopt.monitoring.bounds import read_formula
from stlopt.monitoring.findings import as_requirements, check
from stlopt.monitoring.live.follow import follow
from stlopt.monitoring.verdict import Verdict, given_ranges, judge_log
from stlopt.monitoring.verdict import monitor as judge
from stlopt.report import findings, verdicts
from stlopt.semantics.definitions import DEFAULT_BETA
from stlopt.spec.formula import Formula
from stlopt.spec.intervals import Range
from stlopt.spec.syntax.parser import BOUNDS, SECONDS, mentioned, parse, parse_expr

DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


def _declare_monitor(command: ArgumentParser) -> None:
    _declare(command, "+")
    add = command.add_argument
    add("--junit", metavar="FILE", help="write each requirement on each log as JUnit XML")
    add("--out", metavar="FILE", help="write their table as .md, .csv or .tex")
    add("--follow", action="store_true", help="judge a pipe or a growing file as its rows come")


def _declare(command: ArgumentParser, logs: str | int = 1) -> None:
    add = command.add_argument
    add("spec", metavar="SPEC", help="a formula, requirements (.toml, .stl), or a problem")
    kinds = "CSV, JSON Lines, Parquet, .xlsx, .mat, .npy, .npz, a solution, or - for standard input"
    add("files", metavar="FILE", nargs=logs, help=kinds)
    add("--only", action="append", default=[], metavar="NAME", help="just this requirement")
    options.add_parameters(command)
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
    add(
        "--continuous",
        action="store_true",
        help="hold each value until the next, even if the log is even",
    )
    add("--trace", metavar="FILE", help="write the scores over time as CSV")
    options.add_plot(command)
    add = command.add_argument_group("reading the file (each is detected if left out)").add_argument
    add("--time", metavar="COLUMN", help='the time column, or "none"')
    add(
        "--time-unit",
        metavar="UNIT",
        help="of the time column: s, ms, us, ns, min, h, days or hhmmss",
    )
    add(
        "--by",
        metavar="COLUMN",
        help='judge each series by itself; COLUMN=VALUE picks one, and "none" merges them',
    )
    add("--columns", metavar="a,b,c", help="the names, for a file without a header")
    add("--dt", type=_period, metavar="PERIOD", help="the period, in place of a time column")
    add("--resample", type=_period, metavar="PERIOD", help="even it out, as in 0.1 or 100ms")
    add("--delimiter", type=lambda name: DELIMITERS.get(name, name), help="a character, or tab")
    add("--decimal", metavar="MARK", help="the decimal mark: . or ,")
    add("--hex", metavar="a,b", help='the columns that are hexadecimal without 0x, or "none"')
    add("--encoding", help="such as cp1250")


def monitor(arguments: Namespace) -> Result:
    """Judge logs against a formula or requirements."""
    spec, arguments.files = _spec(arguments), expanded(arguments.files)
    if arguments.follow:
        return _follow(arguments, spec)
    several = arguments.files[1:] or None in Reading(**_reading(arguments)).series.values()
    if isinstance(spec, Requirements) or several or arguments.junit or arguments.out:
        return _check(arguments, spec)
    verdict = _judge(arguments, spec)
    text = "\n".join([facts(verdicts.summary(verdict)), *verdicts.caveats(verdict)])
    return _result(arguments, verdict, text)


def explain(arguments: Namespace) -> Result:
    """Show why a log satisfies or violates a formula."""
    arguments.files = expanded(arguments.files)
    if arguments.files[1:]:
        raise OptionError(f"explain takes one log, but {len(arguments.files)} files match")
    verdict = _judge(arguments, _spec(arguments))
    cause = verdict.explanation.cause
    return _result(
        arguments,
        verdict,
        str(verdicts.tree(verdict)),
        cause={"predicate": str(cause.formula), "step": cause.step, "time": cause.time},
        tree=verdicts.tree_document(verdict.explanation),
    )


def _judge(arguments: Namespace, spec: Formula | Problem | Requirements) -> Verdict:
    check_outputs([arguments.spec, *arguments.files], arguments.trace, plot=arguments.plot)
    given = _options(arguments)
    if isinstance(spec, Requirements):
        if len(spec.formulas) > 1:
            raise OptionError(f"pick one requirement with --only: {', '.join(spec.formulas)}")
        [formula] = spec.formulas.values()
        ranges = {**spec.ranges, **given_ranges(formula.names, given["ranges"])}
        log = open_log(
            arguments.files[0],
            formula.names,
            Reading(**_reading(arguments)),
            solution_file.from_text,
        )
        verdict = judge_log(formula, log, ranges, arguments.beta, tool=tool_of(spec))
        return replace(verdict, notes=(*spec.notes, *verdict.notes))
    return judge(spec, arguments.files[0], **given)


def _check(arguments: Namespace, spec: Formula | Problem | Requirements) -> Result:
    _refuse(arguments, ("trace", "plot"), "takes one formula on one log; give it to explain")
    check_outputs([arguments.spec, *arguments.files], arguments.junit, table=arguments.out)
    if arguments.junit and not arguments.junit.lower().endswith(".xml"):
        raise OptionError(f"--junit: the name must end in .xml, unlike {arguments.junit}")
    found = check(spec, arguments.files, **_options(arguments))

    def save() -> None:
        if arguments.junit:
            write_text(arguments.junit, findings.junit(found))
        save_table(found.table(), arguments.out)

    shown = findings.text(found), findings.document(found)
    return Result(*shown, found.satisfied, findings.notes(found), save, findings.errors(found))


def _follow(arguments: Namespace, spec: Formula | Problem | Requirements) -> Result:
    """Each verdict is printed as it comes, and so is each bad row."""
    _refuse(arguments, ("trace", "plot", "junit", "out", "range"), "does not go with --follow")
    if arguments.files[1:]:
        raise OptionError("--follow takes one log")
    wanted, decisions, bad = as_requirements(spec, None), [], 0

    def complain(message: str) -> None:
        nonlocal bad
        bad += 1
        print(f"left out: {message}", file=sys.stderr, flush=True)

    for each in follow(
        wanted,
        arguments.files[0],
        Reading(**_reading(arguments)),
        lambda note: print(f"note: {note}", file=sys.stderr, flush=True),
        complain,
        spec.system.dt if isinstance(spec, Problem) else None,
    ):
        decisions.append(each)
        label = f"{each.series}: " * bool(each.series)
        label += f"{each.requirement}: " * isinstance(spec, Requirements)
        stream = sys.stderr if arguments.json or each.error else arguments.stdout
        print(label + (each.error or verdicts.decision(each)), file=stream, flush=True)
    found = {each.satisfied for each in decisions}
    errors = [f"No verdict on {each.requirement}." for each in decisions if each.error]
    if bad and False not in found:
        errors.append(f"No violation was found, but {bad} of the rows could not be read.")
    satisfied = False if False in found else None if bad or None in found else True
    document = {"satisfied": satisfied, "bad_rows": bad, "results": [*map(asdict, decisions)]}
    return Result("", document, bool(satisfied), wanted.notes, errors=errors)


def _refuse(arguments: Namespace, flags: Sequence[str], reason: str) -> None:
    if given := [flag for flag in flags if getattr(arguments, flag)]:
        raise OptionError(f"--{given[0]} {reason}")


def _reading(arguments: Namespace) -> dict[str, Any]:
    return {field.name: getattr(arguments, field.name) for field in fields(Reading)}


def _options(arguments: Namespace) -> dict[str, Any]:
    ranges = dict(arguments.range)
    if twice := [name for name, bounds in arguments.range if ranges[name] != bounds]:
        raise OptionError(f"--range: {twice[0]} is given two ranges")
    return {"ranges": ranges, "beta": arguments.beta, **_reading(arguments)}


def _result(arguments: Namespace, verdict: Verdict, text: str, **more: Any) -> Result:
    def save() -> None:
        if arguments.trace:
            verdicts.write_trace(verdict, arguments.trace)
        if arguments.plot:
            from stlopt.report.figures.signals import monitor_figure
            from stlopt.report.figures.style import save_figure

            save_figure(monitor_figure(verdict), arguments.plot)

    document = verdicts.document(verdict) | more
    return Result(text, document, verdict.satisfied, verdict.notes, save)


def _spec(arguments: Namespace) -> Formula | Problem | Requirements:
    """SPEC, read with --param, --only and --bounds."""
    text, parameters = arguments.spec, options.parameters(arguments)
    named = text.lower().endswith((".toml", ".stl")) or os.path.isfile(text)
    if named and holds_requirements(text):
        only = options.words(arguments.only)
        return load_requirements(text, parameters, only=only, bounds=arguments.bounds)
    _refuse(arguments, ["only"], "needs a requirements file")
    if named or text in problem_file.shipped():
        problem = problem_file.load_with(text, parameters)
        read_formula(problem, arguments.bounds)
        return problem
    with located("SPEC"):
        # Under an ASCII locale, other letters arrive as escaped bytes.
        text = text.encode(errors="surrogateescape").decode(errors="replace")
        if parameters and (unused := parameters.keys() - mentioned(text)):
            raise OptionError(f"it does not use the parameter {min(unused)!r}")
        return parse(text, constants=parameters, bounds=arguments.bounds or "steps")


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


COMMANDS = [(_declare_monitor, monitor), (_declare, explain)]
