"""The names of a problem file, and the numbers, expressions and formulas written with them."""

import graphlib
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

from stlopt.errors import ProblemError, located
from stlopt.io.document import expect
from stlopt.model.dynamics.team import shares
from stlopt.spec.expr import Const, Expr
from stlopt.spec.formula import Formula, Named
from stlopt.spec.syntax.parser import mentioned, parse, parse_expr

Built = TypeVar("Built")

WHOLE = 1e-9  # how far "T / dt" may lie from a whole number, relatively


class _PersonalError(Exception):
    """What is being read differs from one agent to the next."""


@dataclass
class Namespace:
    """What has been defined so far. Each reader takes the agent whose copy it makes, or None."""

    dt: float | None = None
    agents: tuple[str, ...] = ()
    variables: dict[str, None] = field(default_factory=dict)
    signals: dict[str, Any] = field(default_factory=dict)
    signal_ranges: dict[str, Any] = field(default_factory=dict)
    values: dict[str, Expr] = field(default_factory=dict)
    definitions: dict[str, Named] = field(default_factory=dict)
    personal: set[str] = field(default_factory=set)  # the names of which each agent has a copy

    def each(self, build: Callable[[str | None], Built]) -> dict[str | None, Built]:
        """What `build` makes: once, or for each agent if it reads what is an agent's own."""
        try:
            return {None: build(None)}
        except _PersonalError:
            return {agent: build(agent) for agent in self.agents}

    def shared(self, build: Callable[[str | None], Built], place: str) -> Built:
        if None not in (found := self.each(build)):
            raise ProblemError(f"{place}: it must be the same for all agents")
        return found[None]

    def pick(self, value: Any, place: str, agent: str | None, depth: int = 0) -> Any:
        """The agent's entry, if `value` is a list of things that are lists `depth` deep."""
        if not isinstance(value, list) or (depth and not self.agents) or _depth(value) <= depth:
            return value
        found = dict(shares(value, self.agents, place))
        if agent is None:
            raise _PersonalError
        return found[agent]

    def notice(self, names: set[str], agent: str | None) -> None:
        if agent is None and not self.personal.isdisjoint(names):
            raise _PersonalError

    def expr(self, value: Any, place: str, agent: str | None) -> Expr:
        value = self.pick(value, place, agent)
        if isinstance(value, bool) or not isinstance(value, int | float | str):
            raise ProblemError(f"{place}: expected a number, or text in quotes, not {value!r:.60}")
        with located(place):
            if isinstance(value, float):
                return Const(value)
            return parse_expr(str(value), **self._scope(str(value), agent))

    def measure(self, value: Any, place: str, agent: str | None) -> Expr | float:
        """An expression, or a number, which may be inf."""
        value = self.pick(value, place, agent)
        if isinstance(value, float) or value in ("inf", "-inf"):
            return float(value)
        expr = self.expr(value, place, agent)
        return expr if expr.names else expr.constant

    def number(self, value: Any, place: str, agent: str | None) -> float:
        """A number, or text such as "2*pi"."""
        if isinstance(found := self.measure(value, place, agent), Expr):
            raise ProblemError(f"{place}: expected a number, but {min(found.names)!r} varies")
        return found

    def numbers(self, value: Any, place: str, agent: str | None) -> list[float]:
        listed = expect(self.pick(value, place, agent, depth=1), list, place)
        return [self.number(each, place, agent) for each in listed]

    def count(self, value: Any, place: str) -> Any:
        """`value`, or the whole number that it stands for if it is text."""
        if not isinstance(value, str):
            return value
        number = self.shared(lambda agent: self.expr(value, place, agent), place)
        if number.names or not math.isclose(number.constant, round(number.constant), rel_tol=WHOLE):
            shown = number if number.names else f"{number.constant:g}"
            raise ProblemError(f"{place} must be a whole number, not {shown}")
        return round(number.constant)

    def pair(self, value: Any, place: str, agent: str | None, *, moving: bool = False) -> Any:
        """Two numbers, as a range or a point is."""
        if isinstance(value, list) and all(isinstance(each, list) for each in value):
            value = self.pick(value, place, agent, depth=1)
        if not isinstance(value, list) or len(value) != 2:
            raise ProblemError(f"{place}: expected [low, high], not {value!r:.60}")
        return tuple((self.measure if moving else self.number)(v, place, agent) for v in value)

    def formula(self, value: Any, place: str, agent: str | None) -> Formula:
        text = expect(self.pick(value, place, agent), str, place)
        with located(place):
            return parse(text, self.definitions, **self._scope(text, agent), flags=self.signals)

    def _scope(self, text: str, agent: str | None) -> dict[str, Any]:
        if self.personal and agent is None:
            self.notice(mentioned(text), agent)
        names = {"variables": self.variables, "constants": self.values}
        return {"dt": self.dt, **names, "agents": self.agents, "agent": agent}


def in_order(
    entries: Mapping[str, tuple[str, Any]], agents: tuple[str, ...]
) -> Iterator[tuple[str, str, Any]]:
    """Each entry's name, section and value, after those that it uses."""
    numbered = {f"{n}{agent}": n for agent in agents if agent.isdecimal() for n in entries}
    uses = {}
    for name, (section, value) in entries.items():
        with located(f"{section}.{name}"):
            words = {word for text in _texts(value) for word in mentioned(text)}
        stems = (w.partition(".")[2] or numbered.get(w) for w in words - entries.keys())
        uses[name] = sorted(entries.keys() & {*words, *(stems if agents else ())})
    try:
        order = list(graphlib.TopologicalSorter(uses).static_order())
    except graphlib.CycleError as error:
        cycle = list(reversed(error.args[1]))
        place = f"{entries[cycle[0]][0]}.{cycle[0]}"
        raise ProblemError(f"{place}: it is defined by itself: {' -> '.join(cycle)}") from None
    return ((name, *entries[name]) for name in order)


def _texts(value: Any) -> Iterator[str]:
    """The expressions and formulas in an entry."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, list):
        for each in value:
            yield from _texts(each)
    elif isinstance(value, dict):
        names = ["file", "column", "time", "time_unit"] if "file" in value else []
        names = ["over"] if "corners" in value or {"over", "A", "b"} == value.keys() else names
        for key, each in value.items():
            yield from () if key in names else _texts(each)


def _depth(value: Any) -> int:
    return 1 + min(map(_depth, value), default=0) if isinstance(value, list) else 0
