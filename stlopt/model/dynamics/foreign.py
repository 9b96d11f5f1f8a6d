"""Models of python-control and SciPy: their names and their clocks."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from stlopt.errors import ProblemError, suggest
from stlopt.model.dynamics.discrete import admissible
from stlopt.model.dynamics.disturbances import checked_range
from stlopt.model.dynamics.functions.tracing import equations
from stlopt.model.schedule import TIME
from stlopt.spec.expr import Expr, Output
from stlopt.spec.intervals import ANYTHING

LETTERS = {"state": "x", "input": "u", "output": "y"}
PROBED_STEPS = 100  # a trace is checked at times up to so many steps


def own_names(model: Any, kind: str, count: int) -> list[str]:
    """The model's labels, with python-control's default x[0] as x0. Without labels, x0, x1, ..."""
    labels = getattr(model, f"{kind}_labels", None) or [f"{LETTERS[kind]}{n}" for n in range(count)]
    return [re.sub(r"\[(\d+)\]$", r"\1", label) for label in labels]


def in_order(given: Mapping[str, Any] | None, own: Sequence[str], kind: str) -> dict[str, Any]:
    """The ranges `given`, in the model's order.

    They may use its `own` names, in any order, and leave some out. Other names go by their place.
    """
    plain = {re.sub(r"\[(\d+)\]$", r"\1", name): name for name in given or {}}
    if plain.keys() <= set(own):
        names = [plain.get(name, name) for name in own]
        return {name: (given or {}).get(name, ANYTHING) for name in names}
    moved = [name for place, name in enumerate(plain) if name in own and own.index(name) != place]
    if moved or len(plain) != len(own):
        odd = next(name for name in plain if name not in own)
        hint = suggest(odd, own, f"Its {kind}s")
        raise ProblemError(
            f"{kind}s: the model has no {kind} {odd!r}. {hint} To rename them, list all {len(own)} "
            "in the model's order."
        )
    return dict(given or {})


def timing(model: Any, dt: float | None, continuous: bool = False) -> tuple[bool, float | None]:
    """Whether a model is continuous, and the step. A step of True has no length."""
    own = model.dt
    if own is None and hasattr(model, "state_labels") and not continuous:
        raise ProblemError(
            "the model has dt=None, which python-control leaves open; build it with dt=0 if it is "
            "continuous, or else with its step"
        )
    if not own and dt is None:
        raise ProblemError("the system is continuous, so give dt, the seconds per step")
    if not own or own is True:
        return not own, dt
    if dt is not None and not math.isclose(dt, own):
        raise ProblemError(f"dt is {dt:g}, but the system's steps take {own:g} s")
    return False, float(own)


def nonlinear(
    model: Any, states: Mapping[str, Any] | None, inputs: Mapping[str, Any] | None, dt: float | None
) -> tuple[dict[str, Any], dict[str, Expr]]:
    """The arguments of `System` for a `NonlinearIOSystem`, and the calls behind its equations.

    Its outputs are kept if they trace.
    """
    if not hasattr(model, "updfcn"):
        raise ProblemError(
            f"expected python-control's nlsys or ss, not {type(model).__name__}; control.ss "
            "converts a transfer function"
        )
    named = {}
    for kind, given in (("state", states), ("input", inputs)):
        if (count := getattr(model, f"n{kind}s")) is None and not given:
            raise ProblemError(f"the model does not say how many {kind}s it has; name them")
        own = [*(given or ())] if count is None else own_names(model, kind, count)
        named[f"{kind}s"] = in_order(given, own, kind)
    continuous, dt = timing(model, dt)
    if TIME in {**named["states"], **named["inputs"]}:
        raise ProblemError(f"{TIME!r} is the model's time; give that variable another name")
    operands: list[dict[str, Any]] = [
        {
            name: checked_range(span, f"states.{name}.range")
            for name, span in named["states"].items()
        },
        {name: admissible(given, f"inputs.{name}") for name, given in named["inputs"].items()},
        {TIME: (0.0, PROBED_STEPS * (dt or 1))},
    ]

    def traced(function: Callable[..., Any], size: int) -> tuple[list[Expr], list[Expr]]:
        def model_function(x: Any, u: Any, t: Any) -> Any:
            return function(t[0], x, u, dict(model.params))

        model_function.__name__ = getattr(function, "__name__", "the model")
        return equations(model_function, operands, size)

    updates, calls = traced(model.updfcn, len(operands[0]))
    found = dict(zip(named["states"], updates, strict=True))
    outputs = traced(model.outfcn, model.noutputs)[0] if model.outfcn and model.noutputs else []
    readings = zip(own_names(model, "output", len(outputs)), outputs, strict=False)
    taken = {*named["states"], *named["inputs"]}
    let = {n: each for n, each in readings if n not in taken and not isinstance(each, Output)}
    arguments = {**named, "rate" if continuous else "next": found, "dt": dt, "let": let}
    return arguments, dict(zip(named["states"], calls, strict=False))
