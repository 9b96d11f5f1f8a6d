"""The command that lists each method's stages."""

from argparse import ArgumentParser, Namespace

from stlopt.cli import options
from stlopt.cli.output import Result, facts
from stlopt.methods import NAMES, as_method
from stlopt.planning.backend import Backend


def _declare_methods(command: ArgumentParser) -> None:
    command.add_argument("name", nargs="?", metavar="NAME", help=options.METHOD_HELP)


def methods(arguments: Namespace) -> Result:
    """List the stages of every method, or of one. --skip takes their names."""
    found = {}
    for name in [arguments.name] if arguments.name else NAMES:
        method = as_method(name)
        found[name] = method.summaries() if isinstance(method, Backend) else {}
    alike: dict[str, list[str]] = {}
    for name, stages in found.items():
        alike.setdefault(facts(stages) if stages else "It has no stages.", []).append(name)
    text = "\n\n".join(f"{', '.join(names)}:\n{lines}" for lines, names in alike.items())
    document = {
        name: [{"name": stage, "summary": summary} for stage, summary in stages.items()]
        for name, stages in found.items()
    }
    return Result(text, document)


COMMANDS = [(_declare_methods, methods)]
