"""The command that opens the lab."""

import contextlib
import threading
import webbrowser
from argparse import ArgumentParser, Namespace
from pathlib import Path

from stlopt import methods
from stlopt.cli import options
from stlopt.cli.output import Result
from stlopt.errors import located
from stlopt.files import to_json
from stlopt.io import problem_file
from stlopt.io.document import read_text
from stlopt.model.plans.method import check_number

TIME_LIMIT = 10.0  # seconds


def _declare(command: ArgumentParser) -> None:
    command.add_argument(
        "problem", nargs="?", default="paper2", metavar="PROBLEM",
        help="a TOML file, which is not changed, or a shipped name (default paper2)",
    )  # fmt: skip
    options.add_parameters(command)
    command.add_argument(
        "--methods", nargs="+", default=[*methods.BUILT_IN], help=options.METHOD_HELP
    )
    command.add_argument("--port", type=int, default=0, help="on 127.0.0.1 (default: a free one)")
    command.add_argument("--no-browser", action="store_true", help="only print the address")
    options.add_method_flags(command, ("solver", "margin", "between_steps", "seed", "time_limit"))


def lab(arguments: Namespace) -> Result:
    """Change a problem in the browser, and watch the methods answer."""
    from stlopt.lab.editing import standalone
    from stlopt.lab.server import Lab

    problem = options.load_problem(arguments.problem, arguments)
    path = Path(arguments.problem)
    path = path if path.is_file() else problem_file.shipped().get(arguments.problem, path)
    text = read_text(path) if path.is_file() else problem_file.to_text(problem)
    given = options.method_options(arguments)
    margin, time_limit = given.pop("margin", 0.0), given.pop("time_limit", TIME_LIMIT)
    check_number("margin", margin, 0)
    check_number("time_limit", time_limit, 0, strictly=True)
    on = list(dict.fromkeys(options.words(arguments.methods)))
    options.several_methods(on, given)
    offered = {
        name: {key: value for key, value in given.items() if _takes(name, key, value)}
        for name in (*methods.BUILT_IN, *methods.PLAIN, *on)
    }
    with located(arguments.problem):
        text = standalone(text, problem, options.parameters(arguments))
        limits = {"margin": margin, "time_limit": time_limit, "port": arguments.port}
        server = Lab(text, problem.name, offered, on, **limits)
    with server, contextlib.suppress(KeyboardInterrupt):
        said = f"The lab is at {server.url}\nCtrl-C closes it."
        print(
            to_json({"url": server.url}) if arguments.json else said,
            file=arguments.stdout,
            flush=True,
        )
        if not arguments.no_browser:  # one that runs in the terminal would block the server
            threading.Thread(target=webbrowser.open, args=(server.url,), daemon=True).start()
        server.serve_forever()
    arguments.json = False  # the one JSON value has been printed
    return Result("", None)


def _takes(method: str, option: str, value: str) -> bool:
    return (
        methods.takes_solver(method, value)
        if option == "solver"
        else methods.accepts(method, option)
    )


COMMANDS = [(_declare, lab)]
