"""The command that grades submitted plans or formulas."""

from argparse import ArgumentParser, Namespace

from stlopt.cli import options
from stlopt.cli.output import Result, check_outputs, save_table
from stlopt.errors import OptionError
from stlopt.planning.backend import Backend
from stlopt.studies import grading


def _declare(command: ArgumentParser) -> None:
    options.add_problem(command)
    command.add_argument("folder", metavar="FOLDER", help="of plans: tables, JSON or solutions")
    command.add_argument(
        "--formulas",
        action="store_true",
        help="each file holds a formula, which is compared with the problem's own",
    )
    command.add_argument("--margin", default=0.0, **options.FLAGS["margin"])
    command.add_argument("--between-steps", **options.FLAGS["between_steps"])
    command.add_argument("--risk", default=Backend.risk, **options.FLAGS["risk"])
    command.add_argument("--out", metavar="FILE", help="write the table (.md, .csv, .tex)")


def grade(arguments: Namespace) -> Result:
    """Judge every plan or formula in a folder on one problem, and list the verdicts."""
    problem = options.load_problem(arguments.problem, arguments)
    Backend(margin=arguments.margin, risk=arguments.risk)  # checks them, before any file is blamed
    check_outputs([arguments.problem], table=arguments.out)
    own = [path for path in (arguments.problem, arguments.out) if path]
    criteria = {"margin": arguments.margin, "between_steps": arguments.between_steps}
    if not arguments.formulas:
        table = grading.grade(problem, arguments.folder, own, risk=arguments.risk, **criteria)
    elif any(criteria.values()) or arguments.risk != Backend.risk:
        raise OptionError("--margin, --between-steps and --risk judge plans, and not --formulas")
    else:
        table = grading.grade_formulas(problem, arguments.folder, own)
    return Result(str(table), table.records(), save=lambda: save_table(table, arguments.out))


COMMANDS = [(_declare, grade)]
