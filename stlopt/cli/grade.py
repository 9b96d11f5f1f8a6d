"""The command that grades submitted plans."""

from argparse import ArgumentParser, Namespace

from stlopt.cli import options
from stlopt.cli.output import Result, check_outputs, save_table
from stlopt.planning.backend import Backend
from stlopt.studies import grading


def _declare(command: ArgumentParser) -> None:
    options.add_problem(command)
    command.add_argument("folder", metavar="FOLDER", help="of plans: tables, or saved solutions")
    command.add_argument("--margin", default=0.0, **options.FLAGS["margin"])
    command.add_argument("--between-steps", **options.FLAGS["between_steps"])
    command.add_argument("--risk", default=Backend.risk, **options.FLAGS["risk"])
    command.add_argument("--out", metavar="FILE", help="write the table (.md, .csv, .tex)")


def grade(arguments: Namespace) -> Result:
    """Replay every plan in a folder on one problem, and list the verdicts and scores."""
    problem = options.load_problem(arguments.problem, arguments)
    Backend(margin=arguments.margin, risk=arguments.risk)  # checks them, before any file is blamed
    check_outputs([arguments.problem], table=arguments.out)
    own = [path for path in (arguments.problem, arguments.out) if path]
    criteria = {"margin": arguments.margin, "between_steps": arguments.between_steps}
    table = grading.grade(problem, arguments.folder, own, risk=arguments.risk, **criteria)
    return Result(str(table), table.records(), save=lambda: save_table(table, arguments.out))


COMMANDS = [(_declare, grade)]
