"""Commands on a noisy plant: verify, disturb and mpc."""

import statistics
from argparse import ArgumentParser, Namespace

from stlopt import methods
from stlopt.cli import options
from stlopt.cli.output import Result, check_outputs, facts, save_plans, save_table
from stlopt.control.closed_loop import closed_loop
from stlopt.control.noise import check_noise
from stlopt.errors import OptionError, located
from stlopt.io import solution_file
from stlopt.io.plan_file import load_plan
from stlopt.methods import BUILT_IN, accepts, as_method
from stlopt.model.plans.method import Method
from stlopt.model.plans.solution import Solution
from stlopt.studies import disturbance
from stlopt.studies.comparison import compare
from stlopt.studies.disturbance import failure_rate
from stlopt.uncertainty.runs.sampling import RUNS
from stlopt.uncertainty.verification import PROOF_SECONDS


def _declare_noise(command: ArgumentParser, runs: int) -> None:
    command.add_argument("--runs", type=int, default=runs, help=f"noisy runs (default {runs})")
    command.add_argument("--noise", default="input", help="added to each input (default) or state")
    options.add_plot(command)
    options.add_method_flags(command)


def _declare_disturb(command: ArgumentParser) -> None:
    add = command.add_argument
    add("sources", nargs="+", metavar="PROBLEM", help="a problem to solve, or saved solutions")
    options.add_parameters(command)
    add("--methods", nargs="+", help=options.METHOD_HELP)
    add("--sigma", nargs="+", help="of added noise (default 0 to 0.3, or 0 with disturbances)")
    add("--out", metavar="FILE", help="write the table (.md, .csv, .tex)")
    _declare_noise(command, disturbance.RUNS)


def disturb(arguments: Namespace) -> Result:
    """Measure how often plans fail under their disturbances, or under added noise."""
    try:
        sigmas = [*map(float, options.words(arguments.sigma or []))] or None
    except ValueError as error:
        raise OptionError(f"--sigma: {error}") from None
    noise = {"runs": arguments.runs, "noise": arguments.noise, "seed": arguments.seed or 0}
    check_noise(sigmas or (), **noise)
    check_outputs(arguments.sources, plot=arguments.plot, table=arguments.out)
    plans, notes = _plans(arguments)
    if not plans:
        return Result("No method found a plan to disturb.", {"rates": []}, False, notes)
    study = disturbance.disturb(plans, sigmas, **noise)

    def save() -> None:
        save_table(study.table(), arguments.out)
        if arguments.plot:
            from stlopt.report.figures.noise import failures_figure
            from stlopt.report.figures.style import save_figure

            title = next(iter(plans.values())).problem.name
            save_figure(failures_figure(study, title), arguments.plot)

    document = {**noise, "rates": [each.record() for each in study.rates]}
    satisfied = any(plan.satisfied for plan in plans.values())
    return Result(repr(study), document, satisfied, notes, save)


def _plans(arguments: Namespace) -> tuple[dict[str, Solution], list[str]]:
    saved = [source for source in arguments.sources if source.lower().endswith(".json")]
    named = [source for source in arguments.sources if source not in saved]
    given = options.method_options(arguments)
    if len(named) > 1:
        raise OptionError("give one problem, or saved solutions, whose names end in .json")
    if not named:
        options.refuse_parameters(arguments)
    problem = options.load_problem(named[0], arguments) if named else None
    if problem and not saved:
        names = options.words(arguments.methods or [*BUILT_IN])
        if not any(accepts(name, "seed") for name in names):
            given.pop("seed", None)  # it still seeds the noise
        with located(named[0]):
            found = compare(problem, options.several_methods(names, given))
        plans = {label: plan.uninterrupted() for label, plan in found.solutions.items()}
        notes = list(found.table().notes)
    elif arguments.methods or given.keys() - {"seed"}:
        raise OptionError("saved solutions are not solved again, so they take no method's options")
    else:
        plans, notes = {path: solution_file.load_solution(path) for path in saved}, []
    for label, plan in plans.items():
        if problem and plan.problem != problem:
            raise OptionError(f"{label} solves another problem than {named[0]}")
        notes += [f"{label} is {plan.status}, even without noise."] * (not plan.satisfied)
    return {label: plan for label, plan in plans.items() if plan.inputs}, notes


def _declare_mpc(command: ArgumentParser) -> None:
    add = command.add_argument
    add("problem", metavar="PROBLEM", help="a problem, or a saved solution whose policy is run")
    options.add_parameters(command)
    add("--method", help=f"{options.METHOD_HELP} (default agm)")
    add("--sigma", type=float, default=0.0, help="of added noise (default 0)")
    add("--steps", type=int, help="the run's length, if a G without an interval lets it go on")
    add("--out", metavar="FILE", help="save the first run as a solution")
    _declare_noise(command, 1)


def mpc(arguments: Namespace) -> Result:
    """Control a noisy plant in closed loop, by replanning at each step or by a saved policy."""
    given, name = options.method_options(arguments), arguments.method or "agm"
    seed = given.get("seed", 0) if accepts(name, "seed") else given.pop("seed", 0)
    method: Method | Solution
    if arguments.problem.lower().endswith(".json"):
        options.refuse_parameters(arguments)
        if arguments.method or given.keys() - {"seed"}:
            raise OptionError("a saved policy is not solved again, so it takes no method's options")
        method = solution_file.load_solution(arguments.problem)
        problem = method.problem
    else:
        problem = options.load_problem(arguments.problem, arguments)
        if idle := given.keys() & {"feedback", "risk"}:
            raise OptionError(
                f"replanning uses the nominal problem, so it cannot honour {min(idle)}; "
                "save a solution with solve --out, and give mpc that file"
            )
        method = as_method(name, **given)
    check_outputs([arguments.problem], arguments.out, plot=arguments.plot)
    loop = {key: getattr(arguments, key) for key in ("sigma", "runs", "steps", "noise")}
    with located(arguments.problem):
        runs = list(closed_loop(problem, method, seed=seed, **loop))
    first, rate = runs[0].outcome, failure_rate(runs, arguments.sigma)
    step = statistics.median(seconds for run in runs for seconds in run.seconds)
    shown = first.summary() | {"status": "satisfied" if first.satisfied else "violated"}
    shown |= {"visits": first.itinerary} if first.itinerary else {}
    if len(runs) > 1:
        interval = "{:.1%} to {:.1%}".format(*rate.interval)
        shown = {"failures": f"{rate.failures} of {rate.runs} (95% interval {interval})"}
    heading = f"{problem.name} by {first.method}, closed loop for {first.problem.horizon} steps"

    def save() -> None:
        if arguments.out:
            solution_file.save(first, arguments.out)
        planned = {"first plan": runs[0].plan} if runs[0].plan else {}
        save_plans({"closed loop": first, **planned}, arguments.plot)

    lost = sum(bool(run.outcome.notes) for run in runs)
    notes = [f"In {lost} runs, satisfaction was out of reach at some step."] * bool(lost)
    document = solution_file.to_document(first) | rate.record() | {"step_seconds": step}
    text = f"{heading}\n{facts(shown | {'median step': f'{step:.3g} s'})}"
    return Result(text, document, not rate.failures, notes if len(runs) > 1 else first.notes, save)


def _declare_verify(command: ArgumentParser) -> None:
    options.add_problem(command)
    add = command.add_argument
    add("plan", nargs="?", metavar="PLAN", help="a saved solution, or a table of inputs")
    add("--runs", type=int, default=RUNS, help=f"under Gaussian noise (default {RUNS})")
    add("--risk", type=float, help="the chance of failure allowed (default the plan's, or 0.05)")
    add("--seed", type=int, default=0, metavar="N", help="of the random choices (default 0)")
    add(
        "--time-limit",
        type=float,
        default=PROOF_SECONDS,
        metavar="SECONDS",
        help=f"for the proof (default {PROOF_SECONDS:g})",
    )
    add("--margin", default=0.0, **options.FLAGS["margin"])
    add("--between-steps", **options.FLAGS["between_steps"])
    add(
        "--out", metavar="FILE", help="write the worst run, with its disturbances (.csv, .md, .tex)"
    )
    options.add_plot(command)


def verify(arguments: Namespace) -> Result:
    """Find the worst disturbance for a plan, a policy, or a system without inputs."""
    problem = options.load_problem(arguments.problem, arguments)
    sources = [arguments.problem, arguments.plan or ""]
    check_outputs(sources, plot=arguments.plot, table=arguments.out)
    keys = ("runs", "risk", "seed", "time_limit", "margin", "between_steps")
    settings = {key: getattr(arguments, key) for key in keys}
    with located(arguments.problem):
        finding = methods.verify(problem, arguments.plan, **settings)

    def save() -> None:
        save_table(finding.table(), arguments.out)
        if arguments.plot:
            plan = load_plan(arguments.plan, problem) if arguments.plan else None
            plans = {"plan": plan} if isinstance(plan, Solution) else {}
            save_plans(plans | {"worst run": finding.run}, arguments.plot)

    names = ("satisfied", "worst", "bound", "probability", "interval", "violations", "notes")
    document = {name: getattr(finding, name) for name in (*names, "proven", "disturbances")}
    document |= {"name": problem.name, "states": finding.run.states, "inputs": finding.run.inputs}
    text = f"{problem.name} against its disturbances\n{facts(finding.summary())}"
    if not finding.satisfied and finding.probability is None:
        text += f"\n\nThe worst run:\n{finding.table()}"
    return Result(text, document, finding.satisfied, finding.notes, save)


COMMANDS = [(_declare_verify, verify), (_declare_disturb, disturb), (_declare_mpc, mpc)]
