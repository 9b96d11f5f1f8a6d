"""Agents' names, and each agent's copy of an expression or a formula."""

from collections.abc import Collection, Iterable
from dataclasses import replace
from numbers import Integral
from typing import Any

from stlopt.errors import ProblemError
from stlopt.spec.expr import Tree, Var, substitute
from stlopt.spec.formula import Named
from stlopt.spec.limits import MAX_AGENTS
from stlopt.spec.regions import Shape


def roster(agents: int | Iterable[str]) -> tuple[str, ...]:
    """The agents' names, checked. A count numbers them from 1."""
    if isinstance(agents, Integral) and not isinstance(agents, bool):
        agents = map(str, range(1, min(int(agents), MAX_AGENTS + 1) + 1))
    if isinstance(agents, str) or not isinstance(agents, Iterable):
        raise ProblemError(f"agents: expected a list of names or a count, not {agents!r:.60}")
    names = tuple(agents)
    if not 1 <= len(names) <= MAX_AGENTS:
        raise ProblemError(f"agents: there must be from 1 to {MAX_AGENTS:,}")
    for place, name in enumerate(names):
        if not isinstance(name, str) or not (name.isidentifier() or name.isdecimal()):
            raise ProblemError(f'agents: {name!r:.60} is no plain name, such as "a" or "rover_1"')
        if name in names[:place]:
            raise ProblemError(f"agents: {name!r} is listed twice")
    return names


def qualified(agent: str | None, name: str) -> str:
    """An agent's own `name`: a.x for the agent a, and x1 for the agent 1."""
    if agent is None:
        return name
    return name + agent if agent.isdecimal() else f"{agent}.{name}"


def stem(agent: str, name: str) -> str:
    """The reverse of `qualified`. A name that is not the agent's stays as it is."""
    return name.removesuffix(agent) if agent.isdecimal() else name.removeprefix(f"{agent}.")


def copy_for(agent: str, tree: Tree, own: Collection[str]) -> Tree:
    """`tree` over the agent's copies of the `own` variables, and of the regions that read them."""

    def rename(name: str) -> str:
        return qualified(agent, name) if name in own else name

    def copy(node: Any) -> Any:
        if isinstance(node, Shape):
            return replace(node.with_children(copy), axes=tuple(map(rename, node.axes)))  # type: ignore[call-arg]
        if not any(name in own for name in node.names):
            return node
        if isinstance(node, Var):
            return substitute(node, {name: Var(rename(name)) for name in node.names})
        node = node.with_children(copy)
        return replace(node, name=qualified(agent, node.name)) if type(node) is Named else node

    return copy(tree)
