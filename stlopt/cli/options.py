"""The flags that several commands share, and the methods that they describe."""

import tomllib
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Collection, Sequence
from typing import Any

from stlopt.errors import OptionError, located
from stlopt.files import PathLike
from stlopt.io import problem_file
from stlopt.methods import NAMES, accepts, as_method, takes_solver
from stlopt.model.plans.method import Method
from stlopt.model.problem import Problem
from stlopt.planning.backend import Backend

METHOD_HELP = (
    f"{', '.join(NAMES)}, or your own method or semantics as module:Class or file.py:Class"
)
FLAGS: dict[str, dict[str, Any]] = {
    "solver": {
        "help": "milp: auto, branch, gurobi, highs, a Pyomo name; others: auto, sqp, ipopt, ascent"
    },
    "margin": {"type": float, "metavar": "M", "help": "require this much traditional robustness"},
    "between_steps": {"action": "store_true", "help": "keep the path between samples clear too"},
    "seed": {"type": int, "metavar": "N", "help": "of the random choices (default 0)"},
    "time_limit": {"type": float, "metavar": "SECONDS", "help": "then return the best so far"},
    "gap": {"type": float, "help": "relative gap that counts as optimal (milp 0.0001, agm 0.01)"},
    "beta": {"type": float, "help": "smooth: sharpness of log-sum-exp (default 10)"},
    "encoding": {"help": "milp: tight (default) or standard"},
    "skip": {
        "nargs": "+",
        "action": "extend",
        "metavar": "STAGE",
        "help": "leave out these stages, which `stlopt methods` lists",
    },
    "solver_option": {
        "action": "append",
        "type": lambda text: _setting(text),
        "metavar": "NAME=VALUE",
        "help": "an option of the solver, under its own name, such as MIPFocus=1",
    },
    "nominal": {"action": "store_true", "help": "take each disturbance at its middle"},
    "risk": {
        "type": float,
        "help": "chance of failure allowed under Gaussian noise (default 0.05)",
    },
    "open_loop": {"action": "store_true", "help": "plan fixed inputs against the disturbances"},
    "log": {"action": "store_true", "help": "show each stage, each gain and the solver's output"},
}


def add_problem(command: ArgumentParser) -> None:
    command.add_argument("problem", metavar="PROBLEM", help="a TOML file, or a shipped name")
    add_parameters(command)


def add_parameters(command: ArgumentParser, *, swept: bool = False) -> None:
    command.add_argument(
        "--param",
        action="append",
        type=_swept if swept else _parameter,
        default=[],
        metavar="NAME=VALUE",
        help="a parameter's values, as in gap=0.3,0.5" if swept else "a parameter's value",
    )


def parameters(arguments: Namespace) -> dict[str, Any]:
    names = [name for name, _ in arguments.param]
    if twice := [name for name in names if names.count(name) > 1]:
        raise OptionError(f"--param: {twice[0]} is given twice")
    return dict(arguments.param)


def load_problem(source: PathLike, arguments: Namespace) -> Problem:
    return problem_file.load_with(source, parameters(arguments))


def refuse_parameters(arguments: Namespace) -> None:
    if arguments.param:
        raise OptionError("--param needs a problem file, or a shipped problem's name")


def add_plot(command: ArgumentParser) -> None:
    command.add_argument("--plot", metavar="FILE", help="write a figure (.png, .pdf, .svg)")


def add_method_flags(command: ArgumentParser, names: Collection[str] = tuple(FLAGS)) -> None:
    group = command.add_argument_group("options of the method")
    for name in names:
        group.add_argument(f"--{name.replace('_', '-')}", default=None, **FLAGS[name])
    group.add_argument(
        "--set",
        action="append",
        type=_setting,
        default=[],
        metavar="NAME=VALUE",
        help="any other option, such as starts=8 or threads=2",
    )


def method_options(arguments: Namespace) -> dict[str, Any]:
    given = {name: getattr(arguments, name, None) for name in FLAGS}
    given["skip"] = given["skip"] and words(given["skip"])
    given["solver_options"] = dict(given.pop("solver_option") or ()) or None
    given["feedback"] = False if given.pop("open_loop") else None
    settings = {name.replace("-", "_"): value for name, value in arguments.set}
    return {name: value for name, value in given.items() if value is not None} | settings


def several_methods(names: Sequence[str], options: dict[str, Any]) -> list[Method]:
    """Each method with the options that it has. An option that none of them has is refused."""

    def fits(name: str, option: str) -> bool:
        return takes_solver(name, options[option]) if option == "solver" else accepts(name, option)

    for option, value in options.items():
        if not any(fits(name, option) for name in names):
            raise OptionError(f"none of {', '.join(names)} can honour {option}={value}")
    skip = options.get("skip", [])
    skip = [skip] if isinstance(skip, str) else skip
    stages = {name: _stages(name) if skip else [] for name in names}
    methods = []
    for name in names:
        own = {option: value for option, value in options.items() if fits(name, option)}
        if isinstance(skip, list) and "skip" in own:  # it leaves another's stage to the other
            others = {stage for each in stages.values() for stage in each} - set(stages[name])
            own["skip"] = [stage for stage in skip if stage not in others]
        with located(name):
            methods.append(as_method(name, **own))
    return methods


def _stages(name: str) -> list[str]:
    method = as_method(name) if accepts(name, "skip") else None
    return list(method.summaries()) if isinstance(method, Backend) else []


def words(items: Sequence[str]) -> list[str]:
    """A list that may be given with spaces or with commas."""
    return [word.strip() for item in items for word in item.split(",") if word.strip()]


def _parameter(text: str) -> tuple[str, Any]:
    name, values = _swept(text)
    if len(values) > 1:
        raise ArgumentTypeError(
            f"only bench takes several values of {name}. "
            f"Write a decimal as 0.5, and a value for each agent as {name}=[1,2]"
        )
    return name, values[0]


def _swept(text: str) -> tuple[str, list[Any]]:
    name, _, listed = text.partition("=")
    if not name.strip() or not listed.strip():
        raise ArgumentTypeError(f"expected NAME=VALUE, not {text!r}")
    return name.strip(), [
        [*map(_number, _items(item[1:-1]))] if item[:1] + item[-1:] == "[]" else _number(item)
        for item in _items(listed)
    ]


def _items(text: str) -> list[str]:
    """What lies between the commas that are outside brackets."""
    depth, items = 0, [""]
    for character in text:
        depth += (character in "([") - (character in ")]")
        if character == "," and not depth:
            items.append("")
        else:
            items[-1] += character
    return [item.strip().strip("'\"") for item in items]


def _number(text: str) -> float | str:
    """A number, or text such as 2*pi for the file's reader."""
    try:
        return float(text)
    except ValueError:
        return text


def _setting(text: str) -> tuple[str, Any]:
    name, equals, value = text.partition("=")
    if not equals:
        raise ArgumentTypeError(f"expected NAME=VALUE, not {text!r}")
    try:
        return name, tomllib.loads(f"value = {value}")["value"]
    except (ValueError, RecursionError):
        return name, value
