"""`solve`, and methods by name or import path."""

import dataclasses
import importlib
import importlib.util
import inspect
import sys
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from stlopt.agm.backend import AGM
from stlopt.errors import OptionError, located, suggest
from stlopt.maximize.backend import Maximize
from stlopt.milp.backend import MILP
from stlopt.model.method import Method, Plan
from stlopt.model.problem import Problem
from stlopt.model.solution import Solution, judge
from stlopt.nlp.backend import SOLVERS
from stlopt.planning.task import Task
from stlopt.semantics import definitions
from stlopt.semantics.base import Semantics
from stlopt.smooth.backend import Smooth
from stlopt.spec.expr import Array

BUILT_IN = {each.name: each for each in (MILP, Smooth, AGM)}  # the paper's, compared by default
PLAIN = {  # loaded on first use, since two of them bring in CasADi
    "plain-milp": "stlopt.milp.plain:PlainMILP",
    "plain-smooth": "stlopt.smooth.plain:PlainSmooth",
    "plain-agm": "stlopt.agm.plain:PlainAGM",
}
TUNED = [*BUILT_IN, *(name for name in definitions.BUILT_IN if name not in (*BUILT_IN, "boolean"))]
NAMES = [*TUNED, *PLAIN]


def solve(
    problem: Problem,
    method: Method | Semantics | str = "agm",
    *,
    start: Solution | Mapping[str, Array] | Array | None = None,
) -> Solution:
    """Plan with `method`, then replay and score the plan. Any solution can be the warm `start`."""
    if not isinstance(problem, Problem):
        raise OptionError(f"expected a problem, such as load('paper1'), not {problem!r:.60}")
    method = as_method(method)
    began = time.perf_counter()
    if start is None:
        plan = method.plan(problem)
    elif not takes_start(method):
        raise OptionError(f"{method.name} takes no warm start")
    else:
        with located("start"):
            inputs = problem.input_array(start.inputs if isinstance(start, Solution) else start)
        plan = method.plan(problem, start=inputs)  # type: ignore[call-arg]
    return conclude(problem, method, plan, time.perf_counter() - began)


def conclude(problem: Problem, method: Method, plan: Plan, seconds: float) -> Solution:
    plan = checked_plan(method, plan)
    plan = dataclasses.replace(plan, seconds={"build": 0.0, "solve": seconds, **plan.seconds})
    gap = getattr(method, "gap", 0.0)
    return judge(Task.of(problem, method), plan, method.name, gap, options_of(method))


def checked_plan(method: Method, plan: object) -> Plan:
    if not isinstance(plan, Plan):
        kind = type(plan).__name__
        raise OptionError(f"{method.name}.plan must return a stlopt.Plan, not {kind}")
    return plan


def takes_start(method: Method) -> bool:
    return "start" in inspect.signature(method.plan).parameters


def options_of(method: Method) -> dict[str, Any]:
    built: object = method
    fields = dataclasses.fields(built) if dataclasses.is_dataclass(built) else ()
    return {field.name: getattr(method, field.name) for field in fields}


def as_method(method: Method | Semantics | str, **options: Any) -> Method:
    """A method from a built-in name, "module:Class" or "file.py:Class", with its options.

    A semantics stands for the method that maximizes it.
    """
    made = _factory(method) if isinstance(method, str) else _maximizing(method)
    if isinstance(made, type) or (callable(made) and not hasattr(made, "plan")):
        known = inspect.signature(made).parameters
        takes_any = any(each.kind is each.VAR_KEYWORD for each in known.values())
        if not takes_any and (refused := [name for name in options if name not in known]):
            hint = suggest(refused[0], known, "Its options")
            raise OptionError(f"{method} cannot honour the option {refused[0]}. {hint}")
        try:
            made = made(**options)
        except TypeError as error:
            raise OptionError(f"cannot build {method}: {error}") from None
    elif options:
        raise OptionError(f"{method} is already built, so it takes no {min(options)}")
    if not isinstance(made, Method):
        raise OptionError(
            f"{method!r} is not a method: it needs a name and a plan(problem), or to be a Semantics"
        )
    return made


def accepts(method: str, option: str) -> bool:
    factory = _factory(method)
    return callable(factory) and option in inspect.signature(factory).parameters


def takes_solver(method: str, solver: str) -> bool:
    """Whether `solver` is of the method's kind. A user's method is offered any."""
    if method not in NAMES and not hasattr(_factory(method), "maximizes"):
        return accepts(method, "solver")
    if method in PLAIN and solver in ("ascent", "branch"):
        return False
    return solver == "auto" or (solver in SOLVERS) != (method in ("milp", "plain-milp"))


def source_of(method: str) -> str | None:
    """The text of the file that a user's method is imported from."""
    if method in NAMES:
        return None
    _factory(method)
    path = getattr(_module(method.rpartition(":")[0]), "__file__", None) or ""
    return importlib.util.decode_source(Path(path).read_bytes()) if path.endswith(".py") else None


def _factory(name: str) -> Any:
    if name in BUILT_IN:
        return BUILT_IN[name]
    if name in TUNED:
        return _maximizing(definitions.BUILT_IN[name])
    source, _, attribute = PLAIN.get(name, name).rpartition(":")
    if not source:
        hint = suggest(name, NAMES, "Methods")
        raise OptionError(
            f"unknown method {name!r}. {hint} Your own is module:Class or file.py:Class."
        )
    try:
        return _maximizing(getattr(_module(source), attribute))
    except Exception as error:  # a user's module can fail in any way
        raise OptionError(f"cannot load {name}: {type(error).__name__}: {error}") from None


def _maximizing(made: Any) -> Any:
    """For a semantics or its class, a factory that takes its parameters beside `Maximize`'s."""
    is_class = isinstance(made, type) and issubclass(made, Semantics)
    if not (is_class or isinstance(made, Semantics)):
        return made
    own = dict(inspect.signature(made).parameters) if is_class else {}
    shared = dict(inspect.signature(Maximize).parameters)
    del shared["score"]

    def factory(**options: Any) -> Maximize:
        parameters = {name: options.pop(name) for name in own.keys() & options.keys()}
        if is_class and not parameters and made in definitions.BUILT_IN.values():
            return Maximize(made.name, **options)
        return Maximize(made(**parameters) if is_class else made, **options)

    keyword = inspect.Parameter.KEYWORD_ONLY
    listed = [each.replace(kind=keyword) for each in (own | shared).values()]
    vars(factory).update(__signature__=inspect.Signature(listed), maximizes=made)
    return factory


def _module(source: str) -> Any:
    if not source.endswith(".py"):
        if "" not in sys.path:  # as `python -m` does
            sys.path.append("")
        return importlib.import_module(source)
    path = Path(source).resolve(strict=True)
    key = f"stlopt_method_{path.stem}_{abs(hash(path)):x}"
    if key not in sys.modules:
        spec: Any = importlib.util.spec_from_file_location(key, path)
        sys.modules[key] = importlib.util.module_from_spec(spec)
        try:
            spec.loader.exec_module(sys.modules[key])
        except BaseException:
            del sys.modules[key]
            raise
    return sys.modules[key]
