"""The three ways to combine stages: in turn, on a condition, and in a loop.

A condition is a function of the solve. A loop is a generator that yields once before each turn, so
the code after a `yield` sees what that turn has found. `stlopt methods` prints the first line of
their docstrings, which therefore starts with "Whether" for a condition.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext, suppress
from dataclasses import KW_ONLY, dataclass
from itertools import groupby
from typing import TYPE_CHECKING, Any, TypeAlias

from stlopt.errors import OptionError
from stlopt.planning.stage import BaseStage

if TYPE_CHECKING:
    from stlopt.planning.runner import Runner


@dataclass(frozen=True)
class InTurn:
    """Runs the `stages` one after another, within a `share` of the time that remains.

    If they `may_refuse`, one that cannot state the problem ends these stages and not the solve.
    """

    name: str
    stages: Stages
    _: KW_ONLY
    share: float = 1.0
    may_refuse: bool = False

    def run(self, runner: Runner) -> None:
        with suppress(OptionError) if self.may_refuse else nullcontext():
            runner.run(self.stages)


@dataclass(frozen=True)
class When:
    """Runs the `stages` if the `condition` holds, and else those of `otherwise`."""

    condition: Callable[[Any], bool]
    stages: Stages
    _: KW_ONLY
    otherwise: Stages = ()
    share: float = 1.0

    def run(self, runner: Runner) -> None:
        runner.run(self.stages if self.condition(runner) else self.otherwise)


@dataclass(frozen=True)
class Repeat:
    """Runs the `stages` once for each of the `turns`. With a `name`, it is listed only once."""

    turns: Callable[[Any], Iterator[None]]
    stages: Stages
    _: KW_ONLY
    name: str = ""
    share: float = 1.0

    def run(self, runner: Runner) -> None:
        for _ in self.turns(runner):
            runner.run(self.stages)


Combinator: TypeAlias = InTurn | When | Repeat
Stages: TypeAlias = Sequence[BaseStage[Any] | Combinator]


def each_stage(stages: Stages) -> Iterator[BaseStage[Any]]:
    """Every stage that may run, as often as it is listed."""
    for item in stages:
        if isinstance(item, BaseStage):
            yield item
        else:
            yield from each_stage(item.stages)
        if isinstance(item, When):
            yield from each_stage(item.otherwise)


def outline(stages: Stages, shown: set[str]) -> list[str]:
    """The lines of a listing, with what belongs to a condition or a loop indented below it.

    `shown` gathers the names of the parts that have been listed.
    """
    lines = []
    for plain, items in groupby(stages, key=lambda item: isinstance(item, BaseStage)):
        if plain:
            lines.append(", ".join(stage.name for stage in each_stage(list(items))))
            continue
        for item in items:
            assert not isinstance(item, BaseStage)
            lines += _flow_lines(item, shown)
    return lines


def _flow_lines(flow: Combinator, shown: set[str]) -> list[str]:
    match flow:
        case InTurn(name=name) | Repeat(name=name) if name in shown:
            return [f"{name}, as above"]
        case InTurn(name, stages):
            shown.add(name)
            return _headed(name, outline(stages, shown))
        case When(condition, stages):
            heading = "if " + _first_line(condition).removeprefix("whether ")
            lines = _headed(heading, outline(stages, shown))
            if flow.otherwise:
                lines += _headed("else", outline(flow.otherwise, shown))
            return lines
        case Repeat(turns, stages, name=""):
            return _headed(f"repeat {_first_line(turns)}", outline(stages, shown))
        case Repeat(turns, stages, name=name):
            shown.add(name)
            return _headed(f"{name}, {_first_line(turns)}", outline(stages, shown))
    raise TypeError(flow)


def _headed(heading: str, body: list[str]) -> list[str]:
    if len(body) == 1 and ":" not in body[0]:
        return [f"{heading}: {body[0]}"]
    return [f"{heading}:", *(f"  {line}" for line in body)]


def _first_line(function: Callable[..., object]) -> str:
    line = (function.__doc__ or function.__name__).partition("\n")[0].rstrip(".")
    return line[0].lower() + line[1:]
