"""Commands on one problem: solve, replay, compare, export, and the list of shipped problems."""

from argparse import ArgumentParser, Namespace

from stlopt import methods
from stlopt.cli import library, options
from stlopt.cli.output import Result, check_outputs, facts, save_plans, save_table
from stlopt.errors import OptionError, located
from stlopt.files import decode
from stlopt.io import problem_file, solution_file
from stlopt.milp.backend import MILP
from stlopt.milp.export import export as export_model
from stlopt.mip.structure import is_linear
from stlopt.model.plans.solution import Solution
from stlopt.model.rewrites import REWRITES
from stlopt.model.rewrites.base import Chain
from stlopt.nlp.backend import NonlinearBackend
from stlopt.studies import comparison
from stlopt.table import Table

OUT_HELP = "save the solution as JSON, or the plan as a table (.csv)"
JUDGE_THE_PLAN = ("margin", "between_steps")
SHAPE_THE_MODEL = ("margin", "between_steps", "encoding")


def _declare_solve(command: ArgumentParser) -> None:
    options.add_problem(command)
    command.add_argument("--method", default="agm", help=f"{options.METHOD_HELP} (default agm)")
    command.add_argument("--start", metavar="FILE", help="a plan to start from (.json, .csv)")
    options.add_plot(command)
    command.add_argument("--out", metavar="FILE", help=OUT_HELP)
    options.add_method_flags(command)


def solve(arguments: Namespace) -> Result:
    """Plan for one problem, then replay and score the plan."""
    problem = options.load_problem(arguments.problem, arguments)
    method = methods.as_method(arguments.method, **options.method_options(arguments))
    check_outputs([arguments.problem], arguments.out, plot=arguments.plot)
    solution_file.check_suffix(arguments.out or "")
    with located(arguments.problem):
        solution = methods.solve(problem, method, start=arguments.start or None)
    return _result(solution, arguments)


def _declare_replay(command: ArgumentParser) -> None:
    options.add_problem(command)
    command.add_argument("plan", metavar="PLAN", help="a table with a column for each input")
    command.add_argument("--score", default="traditional", help="the score in the objective")
    for name in JUDGE_THE_PLAN:
        command.add_argument(f"--{name.replace('_', '-')}", **options.FLAGS[name])
    options.add_plot(command)
    command.add_argument("--out", metavar="FILE", help=OUT_HELP)


def replay(arguments: Namespace) -> Result:
    """Simulate a plan from anywhere, and judge it."""
    problem = options.load_problem(arguments.problem, arguments)
    check_outputs([arguments.problem, arguments.plan], arguments.out, plot=arguments.plot)
    given = {name: value for name in JUDGE_THE_PLAN if (value := getattr(arguments, name))}
    solution = methods.replay(problem, arguments.plan, score=arguments.score, **given)
    return _result(solution, arguments)


def _result(solution: Solution, arguments: Namespace) -> Result:
    out, notes = arguments.out, [*solution.notes]
    if out and solution_file.is_table(out) and not solution.states:
        out, notes = None, [*notes, f"There is no plan, so {out} is not written."]

    def save() -> None:
        if out:
            solution_file.save(solution, out)
        save_plans(solution, arguments.plot)

    document = solution_file.to_document(solution)
    return Result(describe(solution), document, solution.satisfied, notes, save)


def describe(solution: Solution) -> str:
    shown = solution.summary()
    if "clearance" in solution.details and "bound" in shown:
        shown["bound"] += f", at a clearance of {solution.details['clearance']:g}"
    if "error_bound" in solution.details and "smooth" in shown:
        least, most = solution.details["error_bound"]
        shown["smooth"] += f" (always within {least:+.3g} to {most:+.3g} of traditional)"
    if "linearized" in solution.details:
        repair = ", before its repair" if solution.details.get("repaired") else ""
        shown["linearized"] = f"{solution.details['linearized'] + 0.0:.5g}{repair}"
    if "worst_cost" in solution.details:
        shown["worst cost"] = f"at most {solution.details['worst_cost']:.5g}"
    if solution.states:
        chosen = (
            f"{name} = {solution.states[name][0]:.5g}" for name in solution.problem.free_start
        )
        shown["start"] = ", ".join(chosen)
    shown["visits"] = solution.itinerary
    shown["model"] = ", ".join(f"{count} {kind}" for kind, count in solution.size.items() if count)
    shown["stages"] = ", ".join(dict.fromkeys(each["name"] for each in solution.stages))
    shown["seconds"] = f"{solution.elapsed:.2f}" if solution.seconds else ""
    solver = f" ({solution.solver})" if solution.solver else ""
    heading = f"{solution.problem.name} by {solution.method}{solver}"
    return f"{heading}\n{facts({label: text for label, text in shown.items() if text})}"


def _declare_compare(command: ArgumentParser) -> None:
    options.add_problem(command)
    command.add_argument(
        "--methods", nargs="+", default=[*methods.BUILT_IN], help=options.METHOD_HELP
    )
    command.add_argument("--ascent", action="store_true", help="add the paper's optimizer")
    command.add_argument("--html", metavar="FILE", help="write an interactive page, with --ascent")
    options.add_plot(command)
    command.add_argument("--out", metavar="FILE", help="write the table (.md, .csv, .tex)")
    options.add_method_flags(command)


def compare(arguments: Namespace) -> Result:
    """Solve one problem with every method, side by side."""
    problem = options.load_problem(arguments.problem, arguments)
    chosen = options.several_methods(
        options.words(arguments.methods), options.method_options(arguments)
    )
    if arguments.ascent or arguments.html:
        chosen += [
            m.ascent() for m in chosen if isinstance(m, NonlinearBackend) and m.solver != "ascent"
        ]
    check_outputs([arguments.problem], arguments.html, plot=arguments.plot, table=arguments.out)
    with located(arguments.problem):
        found = comparison.compare(problem, chosen)

    def save() -> None:
        save_table(found.table(), arguments.out)
        save_plans(found, arguments.plot)
        if arguments.html:
            from stlopt.report.page import write_page

            write_page(found, arguments.html)

    plans = found.solutions
    solutions = {label: solution_file.to_document(plan) for label, plan in plans.items()}
    document = {"problem": problem.name, "solutions": solutions, "refused": found.refused}
    notes = [f"{label}: {note}" for label, plan in plans.items() for note in plan.notes]
    return Result(repr(found), document, any(p.satisfied for p in plans.values()), notes, save)


def _declare_export(command: ArgumentParser) -> None:
    options.add_problem(command)
    command.add_argument("--out", metavar="FILE", required=True, help="model.mps or model.lp")
    options.add_method_flags(command, SHAPE_THE_MODEL)


def export(arguments: Namespace) -> Result:
    """Write a problem's MILP for any other solver."""
    problem = options.load_problem(arguments.problem, arguments)
    given = options.method_options(arguments)
    if idle := given.keys() - set(SHAPE_THE_MODEL):
        raise OptionError(f"{min(idle)} does not change the model, so export does not take it")
    check_outputs([arguments.problem], arguments.out)
    size = export_model(problem, arguments.out, MILP(**given))
    counts = ", ".join(f"{count} {kind}" for kind, count in size.items())
    text = f"Wrote {arguments.out}: {counts}. It minimizes cost - rho."
    return Result(text, {"file": arguments.out, "size": size})


def _declare_problems(command: ArgumentParser) -> None:
    command.add_argument("name", nargs="?", metavar="NAME", help="print this problem's file")
    command.add_argument("--best", action="store_true", help="show the best-known values")
    options.add_parameters(command)


def problems(arguments: Namespace) -> Result:
    """List the shipped problems, or print one to start your own from."""
    if arguments.best:
        options.refuse_parameters(arguments)
        return library.best([arguments.name] if arguments.name else [])
    shipped = problem_file.shipped()
    if arguments.name:
        problem = options.load_problem(shipped.get(arguments.name, arguments.name), arguments)
        path = None if arguments.param else shipped.get(arguments.name)
        text = decode(path.read_bytes()) if path else problem_file.to_text(problem)
        return Result(text.rstrip(), problem_file.to_document(problem))
    options.refuse_parameters(arguments)
    rows = []
    for each in map(problem_file.load, shipped.values()):
        linear = is_linear(Chain.of(each, REWRITES).simplest, curved=True)
        able = " ".join(name for name in methods.BUILT_IN if name != "milp" or linear)
        rows.append((each.name, each.horizon, able, each.description))
    table = Table("", ["name", "horizon", "methods", "description"], rows)
    return Result(str(table), table.records())


COMMANDS = [
    (_declare_solve, solve),
    (_declare_replay, replay),
    (_declare_compare, compare),
    (_declare_problems, problems),
    (_declare_export, export),
]
