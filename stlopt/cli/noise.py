"""Commands on a noisy plant: disturb and mpc."""

import statistics
from argparse import ArgumentParser, Namespace

from stlopt.cli import options
from stlopt.cli.output import Result, check_outputs, facts, save_plans, save_table
from stlopt.control.closed_loop import closed_loop
from stlopt.control.noise import check_noise
from stlopt.errors import OptionError, located
from stlopt.io import solution_file
from stlopt.methods import BUILT_IN, accepts, as_method
from stlopt.model.solution import Solution
from stlopt.studies import disturbance
from stlopt.studies.comparison import compare
from stlopt.studies.disturbance import failure_rate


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
    add("--sigma", nargs="+", help="standard deviations (default 0 to 0.3)")
    add("--out", metavar="FILE", help="write the table (.md, .csv, .tex)")
    _declare_noise(command, disturbance.RUNS)


def disturb(arguments: Namespace) -> Result:
    """Measure how often plans fail under noise, open loop."""
    try:
        sigmas = [*map(float, options.words(arguments.sigma or []))] or disturbance.SIGMAS
    except ValueError as error:
        raise OptionError(f"--sigma: {error}") from None
    noise = {"runs": arguments.runs, "noise": arguments.noise, "seed": arguments.seed or 0}
    check_noise(sigmas, **noise)
    check_outputs(arguments.sources, plot=arguments.plot, table=arguments.out)
    plans, notes = _plans(arguments)
    if not plans:
        return Result("No method found a plan to disturb.", {"rates": []}, False, notes)
    study = disturbance.disturb(plans, sigmas, **noise)

    def save() -> None:
        save_table(study.table(), arguments.out)
        if arguments.plot:
            from stlopt.report.noise import failures_figure
            from stlopt.report.style import save_figure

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
    options.add_problem(command)
    add = command.add_argument
    add("--method", default="agm", help=f"{options.METHOD_HELP} (default agm)")
    add("--sigma", type=float, default=0.0, help="the noise's standard deviation (default 0)")
    add("--steps", type=int, help="the run's length, if a G without an interval lets it go on")
    add("--out", metavar="FILE", help="save the first run as a solution")
    _declare_noise(command, 1)


def mpc(arguments: Namespace) -> Result:
    """Control a noisy plant in closed loop, replanning at each step."""
    problem = options.load_problem(arguments.problem, arguments)
    given = options.method_options(arguments)
    seed = given.get("seed", 0) if accepts(arguments.method, "seed") else given.pop("seed", 0)
    method = as_method(arguments.method, **given)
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
    heading = f"{problem.name} by {method.name}, closed loop for {first.problem.horizon} steps"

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


COMMANDS = [(_declare_disturb, disturb), (_declare_mpc, mpc)]
