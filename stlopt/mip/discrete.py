"""Holding an input's column to its discrete values."""

import itertools

import numpy as np

from stlopt.errors import OptionError
from stlopt.mip.model import ONE, Linear, Logic, Model, add_up, combine
from stlopt.model.dynamics.discrete import Discrete
from stlopt.spec.expr import Var
from stlopt.spec.unrolling.graph import Gate, Graph, Leaf

MOST_GAPS = 200  # between the values of one input, for the branching engine


def by_binaries(model: Model, column: Linear, allowed: Discrete, name: str, step: int) -> None:
    """Evenly spaced values are counted in binary digits. Others have a binary each."""
    values, label = allowed.values, f"{name} t{step}"
    gaps = {1.0} if isinstance(values, range) else set(np.diff(values).tolist())
    if len(gaps) == 1:
        gap, digits = gaps.pop(), range((len(values) - 1).bit_length())
        chosen = combine((gap * 2**d, model.binary(f"digit {d} {label}")) for d in digits)
        chosen += values[0]
    else:
        picks = [model.binary(f"is {value:g} {label}") for value in values]
        model.require(f"one value {label}", add_up(picks) - 1, equal=True)
        chosen = combine(zip(values, picks, strict=True))
    [unit] = column.terms.values()
    model.require(f"values {label}", column - chosen, unit, equal=True)


def by_logic(model: Model, column: Linear, allowed: Discrete, name: str, step: int) -> None:
    """For the branching engine: the input lies to one side of each gap between its values."""
    if len(allowed.values) > MOST_GAPS:
        raise OptionError(
            f"inputs.{name}: the solver 'branch' takes at most {MOST_GAPS} values; "
            "use the method smooth or agm"
        )
    [unit] = column.terms.values()
    for low, high in itertools.pairwise(allowed.values):
        sides = [Leaf(Var(name) <= low, step), Leaf(Var(name) >= high, step)]
        graph = Graph([*sides, Gate(False, (0, 1))], [f"{name} t{step}"] * 3, (2,))
        slacks = (ONE * low - column) * (1 / unit), (column - high) * (1 / unit)
        model.logic.append(Logic(graph, dict(enumerate(slacks))))
