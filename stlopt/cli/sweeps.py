"""The command that runs benchmark sweeps."""

import dataclasses
from argparse import ArgumentParser, Namespace
from pathlib import Path

from stlopt.cli import library, options
from stlopt.cli.output import Result
from stlopt.errors import OptionError
from stlopt.files import check_writable
from stlopt.io.row_file import read_rows
from stlopt.semantics.definitions import SCORES


def _declare_bench(command: ArgumentParser) -> None:
    add = command.add_argument
    add("sweep", nargs="?", metavar="SWEEP.toml", help="the sweep; flags override its keys")
    add(
        "--problems",
        nargs="+",
        help="files, shipped names, suites (paper, stlpy, cost, nonlinear, field), tags (library "
        "for all; as in linear+team), or families "
        "(horizon, obstacles, targets, effort, agents; sizes as in targets:2,4); default paper",
    )
    options.add_parameters(command, swept=True)
    add("--methods", nargs="+", help=options.METHOD_HELP)
    add("--solvers", nargs="+", help="each goes to the methods that take it")
    add("--seeds", type=int, metavar="N", help="run seeds 0 to N-1 (default 1)")
    add("--time-limit", type=float, metavar="SECONDS", help="for each run (default 60)")
    add("--threads", type=int, metavar="N", help="for each run (default 1)")
    add("--score", choices=SCORES, help="judge every method by this one (default traditional)")
    add("--workers", type=int, metavar="N", help="runs at once (default: all cores)")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    add("--out", metavar="DIR", default="out/bench", help="for rows.jsonl, tables and figures")
    add("--report", metavar="ROWS", help="run nothing; make the tables and figures from this file")


def bench(arguments: Namespace) -> Result:
    """Run problems by methods by solvers by seeds. The same command resumes a stopped sweep."""
    from stlopt.report.studies.sweeps import write_sweep
    from stlopt.studies.bench import runner
    from stlopt.studies.bench.sweep import Sweep

    flags = {f.name: getattr(arguments, f.name, None) for f in dataclasses.fields(Sweep)}
    given = {name: value for name, value in flags.items() if value is not None}
    for name in given.keys() & {"problems", "methods", "solvers"}:  # a family keeps its commas
        given[name] = [w for i in given[name] for w in ([i] if ":" in i else options.words([i]))]
    out = Path(arguments.out)
    folder, path = (out.parent, out) if out.suffix == ".jsonl" else (out, out / "rows.jsonl")
    check_writable(folder, folder=True)
    if arguments.report:
        score = given.pop("score", Sweep.score)
        if any([given, arguments.param, arguments.sweep, arguments.workers, arguments.scheduler]):
            raise OptionError("--report runs nothing, so it takes only --out and --score")
        if not (rows := read_rows(arguments.report)):
            raise OptionError(f"{arguments.report} holds no rows")
    else:
        if arguments.sweep and not Path(arguments.sweep).suffix:
            raise OptionError(f"{arguments.sweep} is no sweep file; name problems after --problems")
        sweep = Sweep.read(arguments.sweep) if arguments.sweep else Sweep()
        given["parameters"] = {**sweep.parameters, **options.parameters(arguments)}
        sweep = dataclasses.replace(sweep, **given)
        rows = runner.bench(sweep, path, workers=arguments.workers, scheduler=arguments.scheduler)
        score = sweep.score
    report = write_sweep(rows, folder, score)
    failed = [row for row in rows if row["status"] in ("crash", "refused")]
    notes = dict.fromkeys(f"{row['label']} on {row['problem']}: {row['message']}" for row in failed)
    tables = (f"{table.title}\n{table}\n\n" for table in report.overview)
    text = f"{''.join(tables)}These tables, the details and the figures are in {folder}."
    document = {"folder": str(folder), "score": score, "leaderboard": report.leaderboard}
    document["summary"] = report.details.records()
    return Result(text, document, notes=[*notes, *report.notes])


COMMANDS = [(_declare_bench, bench), *library.COMMANDS]
