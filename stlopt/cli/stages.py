"""The command that lists each method's stages."""

from argparse import ArgumentParser, Namespace

from stlopt.cli import options
from stlopt.cli.output import Result, facts
from stlopt.methods import NAMES, as_method
from stlopt.planning.backend import Backend
from stlopt.planning.flow import outline


def _declare_methods(command: ArgumentParser) -> None:
    command.add_argument("name", nargs="?", metavar="NAME", help=options.METHOD_HELP)


def methods(arguments: Namespace) -> Result:
    """List the stages of every method, or how one runs them. --skip takes their names."""
    chosen = {name: as_method(name) for name in ([arguments.name] if arguments.name else NAMES)}
    summaries = {
        name: method.summaries() if isinstance(method, Backend) else {}
        for name, method in chosen.items()
    }
    alike: dict[str, list[str]] = {}
    for name, stages in summaries.items():
        alike.setdefault(facts(stages) if stages else "It has no stages.", []).append(name)
    parts = [f"{', '.join(names)}:\n{lines}" for lines, names in alike.items()]
    if arguments.name and isinstance(method := chosen[arguments.name], Backend):
        parts += _outlines(method)
    document = {
        name: [{"name": stage, "summary": summary} for stage, summary in stages.items()]
        for name, stages in summaries.items()
    }
    return Result("\n\n".join(parts), document)


def _outlines(method: Backend) -> list[str]:
    shown: set[str] = set()
    listings = {"In this order, each stage only where it applies": outline(method.stages(), shown)}
    if method.stages(closed_loop=True) != method.stages():
        listings["At each step of a closed loop"] = outline(method.stages(closed_loop=True), shown)
    return ["\n  ".join([f"{title}:", *lines]) for title, lines in listings.items() if lines]


COMMANDS = [(_declare_methods, methods)]
