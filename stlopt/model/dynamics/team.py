"""Several agents as one system."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from stlopt.errors import ProblemError
from stlopt.model.dynamics.system import Equation, System
from stlopt.spec.agents import copy_for, qualified, roster, stem
from stlopt.spec.expr import Expr, as_expr, total
from stlopt.spec.syntax.parser import mentioned

OWN = ("states", "inputs", "disturbances", "next", "rate", "let")


def team(members: System | Mapping[str, System], agents: int | Sequence[str] = ()) -> System:
    """One system of copies, `team(robot, ["a", "b"])`, or of a system for each agent by name.

    The agent a has its own states, inputs, disturbances and named expressions, as a.x. A count of
    agents numbers them, as x1. Signals are shared.
    """
    if isinstance(members, System):
        members = dict.fromkeys(roster(agents), members)
    elif agents:
        raise ProblemError("agents: the systems are named already; leave agents out")
    names, first = roster(members), next(iter(members.values()))
    parts: dict[str, Any] = {key: {} for key in OWN}
    signals: dict[str, Any] = {}
    calls: dict[str, Expr] = {}
    spans = {name: span for each in members.values() for name, span in each.signal_ranges.items()}
    for agent, system in members.items():
        if (system.dt, system.substeps) != (first.dt, first.substeps):
            raise ProblemError(f"agents: {agent} has another dt or substeps than {names[0]}")
        own, given = {**system.states, **system.inputs, **system.disturbances}, system.arguments
        for key, found in parts.items():
            for name, value in given[key].items():
                if qualified(agent, name) in found:
                    raise ProblemError(f"agents: two would have a {qualified(agent, name)!r}")
                copied = copy_for(agent, value, own) if isinstance(value, Expr) else value
                found[qualified(agent, name)] = copied
        for name, call in system.calls.items():
            calls[qualified(agent, name)] = copy_for(agent, call, own)
        for name, source in given["signals"].items():
            if repr(signals.setdefault(name, source)) != repr(source):
                raise ProblemError(f"agents: {agent} has another signal {name!r}; rename one")
    parts |= {"signals": signals, "signal_ranges": spans}
    fixed = (each.substeps for each in members.values() if each.fixes_substeps)
    whole = System(**parts, dt=first.dt, substeps=next(fixed, first.substeps), agents=names)
    return whole.traced_from(calls)


def own_names(system: System) -> set[str]:
    """The names, such as x, of which every agent has a copy, and which stand for nothing else."""
    if not system.agents:
        return set()
    names = {**system.ranges, **system.let, **system.disturbances}
    stems = {stem(system.agents[0], name) for name in names} - names.keys()
    return {s for s in stems if all(qualified(agent, s) in names for agent in system.agents)}


def summed(system: System, cost: Equation, constants: Mapping[str, float]) -> Expr:
    """`cost`, summed over the agents if it reads a name of which each has a copy."""
    own = own_names(system)
    if isinstance(cost, str):
        agents = system.agents if own and mentioned(cost) & own else [None]
        return total([system.expression(cost, constants, agent) for agent in agents])
    if not (expr := as_expr(cost)).names & own:
        return system.expression(expr)
    return total([system.expression(copy_for(agent, expr, own)) for agent in system.agents])


def shares(
    value: Any, agents: Sequence[str], place: str, *, always: bool = False
) -> list[tuple[str | None, Any]]:
    """Each agent with its entry of a list. A lone value is no agent's, or `always` everyone's."""
    if not isinstance(value, list | tuple | np.ndarray):
        return [(agent, value) for agent in agents] if always else [(None, value)]
    if not agents:
        raise ProblemError(f"{place}: a list gives one value for each agent, and there are none")
    if len(value) != len(agents):
        raise ProblemError(
            f"{place}: the list has {len(value)} values, but there are {len(agents)} agents"
        )
    return list(zip(agents, value, strict=True))
