"""What a team's variables and agents are called in a picture."""

import re
from collections.abc import Sequence

from stlopt.model.problem import Problem
from stlopt.spec.agents import qualified, stem


def copies(problem: Problem, name: str) -> tuple[str, list[str]]:
    """A variable's name without its agent, and every agent's copy of it."""
    agents, known = problem.system.agents, problem.system.ranges.keys()
    for own in sorted({stem(agent, name) for agent in agents} - {name}):
        if own not in known and known >= set(names := [qualified(each, own) for each in agents]):
            return own, names
    return name, [name]


def shared_name(names: Sequence[str]) -> str:
    """x for x1 and x2, or for a.x and b.x. A team that was saved has only these names left."""
    stems = {re.sub(r"^\w+\.|_?\d+$", "", name) for name in names}
    return stems.pop() if len(stems) == 1 < len(names) else ", ".join(names)


def tags(agents: Sequence[str]) -> list[str]:
    """The start or the end of each name, whichever tells the agents apart, or else numbers."""
    ends = [re.findall(r"\d+$|[^\W\d_]{,2}$", name)[0] for name in agents]
    for found in ([name[:2] for name in agents], ends):
        if all(found) and len(set(found)) == len(agents):
            return found
    return [str(number) for number in range(1, len(agents) + 1)]
