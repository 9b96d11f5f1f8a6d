"""Control and monitoring from Signal Temporal Logic. The names here are the public interface."""

import inspect
from importlib import import_module
from types import FunctionType
from typing import TYPE_CHECKING, Any

from stlopt._version import __version__
from stlopt.agm.backend import AGM
from stlopt.control.controller import Controller
from stlopt.errors import StloptError
from stlopt.io.problem_file import load
from stlopt.io.requirements.requirement_file import load_requirements
from stlopt.io.solution_file import load_solution, save
from stlopt.maximize.backend import Maximize
from stlopt.methods import replay, solve, verify
from stlopt.milp.backend import MILP
from stlopt.milp.export import export
from stlopt.model.arguments import explaining
from stlopt.model.dynamics.catalog import (
    LinearSystem,
    double_integrator,
    single_integrator,
    unicycle,
)
from stlopt.model.dynamics.system import System
from stlopt.model.dynamics.team import team
from stlopt.model.plans.method import Method, Plan
from stlopt.model.plans.solution import Solution
from stlopt.model.problem import Problem
from stlopt.model.schedule import Schedule
from stlopt.monitoring.findings import check
from stlopt.monitoring.live.monitor import Monitor
from stlopt.monitoring.verdict import monitor
from stlopt.semantics.definitions import Semantics
from stlopt.semantics.scoring import robustness, robustness_trace, satisfies
from stlopt.smooth.backend import Smooth
from stlopt.spec.derived import fall, next_step, previously, rise
from stlopt.spec.expr import (
    atan2,
    clip,
    cos,
    exp,
    log,
    maximum,
    minimum,
    norm,
    sin,
    sqrt,
    tan,
    tanh,
    variables,
)
from stlopt.spec.formula import Formula, all_of, always, any_of, eventually, historically, once
from stlopt.spec.regions import ball, box, polygon, polytope
from stlopt.spec.syntax.parser import parse
from stlopt.studies.comparison import compare
from stlopt.studies.disturbance import disturb
from stlopt.uncertainty.probability import Probability

if TYPE_CHECKING:
    from stlopt.agm.plain import PlainAGM
    from stlopt.milp.plain import PlainMILP
    from stlopt.report.figures.conjunctions import plot_conjunctions
    from stlopt.report.figures.noise import plot_failures
    from stlopt.report.figures.plans import plot_history, plot_plan, plot_signal
    from stlopt.report.figures.signals import plot_scores
    from stlopt.smooth.plain import PlainSmooth

__all__ = [
    "AGM", "MILP", "Controller", "Formula", "LinearSystem", "Maximize", "Method", "Monitor",
    "PlainAGM", "PlainMILP", "PlainSmooth", "Plan", "Probability", "Problem", "Schedule",
    "Semantics", "Smooth", "Solution", "StloptError", "System", "__version__", "all_of", "always",
    "any_of", "atan2", "ball", "box", "check", "clip", "compare", "cos", "disturb",
    "double_integrator", "eventually", "exp", "export", "fall", "historically", "load",
    "load_requirements", "load_solution", "log", "maximum", "minimum", "monitor", "next_step",
    "norm", "once", "parse", "plot_conjunctions", "plot_failures", "plot_history", "plot_plan",
    "plot_scores", "plot_signal", "polygon", "polytope", "previously", "replay", "rise",
    "robustness", "robustness_trace", "satisfies", "save", "sin", "single_integrator", "solve",
    "sqrt", "tan", "tanh", "team", "unicycle", "variables", "verify",
]  # fmt: skip

_LAZY = {  # loaded on first use, since they bring in Matplotlib or CasADi
    "plot_conjunctions": "report.figures.conjunctions",
    "plot_failures": "report.figures.noise",
    "plot_scores": "report.figures.signals",
    **dict.fromkeys(("plot_history", "plot_plan", "plot_signal"), "report.figures.plans"),
    **{"PlainAGM": "agm.plain", "PlainMILP": "milp.plain", "PlainSmooth": "smooth.plain"},
}

_METHODS = {  # those that the reference lists, beside each class's constructor
    "Controller": ("step",),
    "Formula": ("implies", "until", "since", "unless", "iff", "xor", "weighted", "named"),
    "Monitor": ("update",),
    "Problem": ("simulate",),
    "System": ("from_control",),
}


def _public(name: str, value: Any) -> Any:
    """`value`, such that a wrong argument raises a `StloptError`."""
    if isinstance(value, FunctionType):
        value = explaining(value, name)
        value.__module__, value.__qualname__ = __name__, name  # where pickle finds it
    elif isinstance(value, type) and name != "Method":
        for method in vars(value).keys() & {"__init__", *_METHODS.get(name, ())}:
            label = name if method == "__init__" else f"{name}.{method}"
            wrapped = explaining(inspect.unwrap(vars(value)[method]), label)
            of_class = isinstance(vars(value)[method], classmethod)
            setattr(value, method, classmethod(wrapped) if of_class else wrapped)
    return value


if not TYPE_CHECKING:
    globals().update({name: _public(name, globals()[name]) for name in {*__all__} - {*_LAZY}})

    def __getattr__(name: str) -> Any:
        if name not in _LAZY:
            raise AttributeError(f"module 'stlopt' has no attribute {name!r}")
        globals()[name] = _public(name, getattr(import_module(f"stlopt.{_LAZY[name]}"), name))
        return globals()[name]
