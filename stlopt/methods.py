"""`solve`, `verify`, `replay`, and methods by name or import path."""

import dataclasses
import importlib
import importlib.util
import inspect
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from stlopt.agm.backend import AGM
from stlopt.errors import OptionError, located, suggest
from stlopt.files import PathLike
from stlopt.io.plan_file import read_plan
from stlopt.maximize.backend import Maximize
from stlopt.milp.backend import MILP
from stlopt.model.plans.judge import REPLAY, judge
from stlopt.model.plans.method import Method, Plan, check_choice, check_number
from stlopt.model.plans.replay import Criteria
from stlopt.model.plans.solution import Solution
from stlopt.model.problem import Problem
from stlopt.nlp.backend import SOLVERS
from stlopt.planning.certain import takes_start
from stlopt.semantics import definitions
from stlopt.semantics.base import Semantics
from stlopt.smooth.backend import Smooth
from stlopt.solving import options_of, solution_of
from stlopt.spec.expr import Array
from stlopt.uncertainty.options import Options
from stlopt.uncertainty.probability import Probability
from stlopt.uncertainty.runs.sampling import RUNS
from stlopt.uncertainty.verification import PROOF_SECONDS, Finding, finding_on

BUILT_IN = {each.name: each for each in (MILP, Smooth, AGM)}  # the paper's, compared by default
PLAIN = {  # loaded on first use, since two of them bring in CasADi
    "plain-milp": "stlopt.milp.plain:PlainMILP",
    "plain-smooth": "stlopt.smooth.plain:PlainSmooth",
    "plain-agm": "stlopt.agm.plain:PlainAGM",
}
PEERS = {  # other groups' packages, from the extra "peers"
    "stlpy-gradient": "stlopt.studies.peers.stlpy:Gradient",
    "stlpy-milp": "stlopt.studies.peers.stlpy:MILP",
    "stljax": "stlopt.studies.peers.stljax:Adam",
}
TUNED = [*BUILT_IN, *(name for name in definitions.BUILT_IN if name not in (*BUILT_IN, "boolean"))]
NAMES = [*TUNED, *PLAIN, Probability.name]


def solve(
    problem: Problem,
    method: Method | Semantics | str = "agm",
    *,
    start: Solution | Mapping[str, Array] | Array | PathLike | None = None,
    nominal: bool | None = None,
    feedback: bool | None = None,
    risk: float | None = None,
) -> Solution:
    """Plan with `method`, then replay and score the plan.

    The warm `start` is any plan: a solution, inputs by name or by row, a data frame, or a file.

    A problem with disturbances is planned against them, unless `nominal`: with `feedback` or
    without, and under Gaussian noise at a `risk` of failure. These replace the method's options.
    """
    _check_problem(problem)
    method, inputs = as_method(method), None
    stated = {"nominal": nominal, "feedback": feedback, "risk": risk}
    stated = {name: value for name, value in stated.items() if value is not None}
    options = Options.of(method, **stated)
    if own := {name: stated[name] for name in stated.keys() & options_of(method).keys()}:
        method = dataclasses.replace(method, **own)  # type: ignore[type-var]
    if risk is not None and isinstance(method, Probability):
        raise OptionError("probability makes the risk as small as it can, so it takes none")
    if start is not None:
        if not takes_start(method):
            raise OptionError(f"{method.name} takes no warm start")
        with located("start"):
            given = read_plan(start, problem)
        problem, inputs = problem.starting(given.start(problem)), given.inputs
    return solution_of(problem, method, options, inputs)


def verify(
    problem: Problem,
    plan: Solution | Mapping[str, Array] | Array | PathLike | None = None,
    *,
    runs: int = RUNS,
    risk: float | None = None,
    seed: int = 0,
    time_limit: float | None = PROOF_SECONDS,
    margin: float = 0.0,
    between_steps: bool = False,
) -> Finding:
    """The worst that the problem's disturbances do to a solution's policy, or to any plan's inputs.

    A system without inputs needs no `plan`. Where the closed loop is piecewise linear, a MILP
    proves within the `time_limit` that nothing is worse. Under Gaussian noise, so many random
    `runs` give the probability, which must not be below 1 - `risk`: by default the plan's own.
    `margin` and `between_steps` ask of each run what they ask of a plan in `replay`.
    """
    _check_problem(problem)
    criteria = _criteria(problem, "traditional", margin, between_steps)
    return finding_on(criteria, plan, runs=runs, risk=risk, seed=seed, limit=time_limit)


def replay(
    problem: Problem,
    inputs: Solution | Mapping[str, Array] | Array | PathLike,
    *,
    score: str | Semantics = "traditional",
    margin: float = 0.0,
    between_steps: bool = False,
) -> Solution:
    """Simulate `inputs` from anywhere, and judge them as any method's plan is judged.

    They are given by name or by row, or as a data frame, a solution or a file. States that come
    with them are compared with the replay. Only a free start is taken from them.
    """
    _check_problem(problem)
    given = read_plan(inputs, problem)
    start = given.whole_start(problem)
    criteria = _criteria(given.model(problem), score, margin, between_steps)
    options = {"score": score, "margin": margin, "between_steps": between_steps}
    solution = judge(criteria, Plan(inputs=given.inputs, start=start), REPLAY, 0.0, options)
    errors, notes = given.compared(solution)
    if problem.system.disturbances:
        notes.append("Each disturbance was at its middle. `verify` looks for the worst.")
    details = {**solution.details, **({"state_errors": errors} if errors else {})}
    return dataclasses.replace(solution, details=details, notes=(*notes, *solution.notes))


def _check_problem(problem: object) -> None:
    if not isinstance(problem, Problem):
        raise OptionError(f"expected a problem, such as load('paper1'), not {problem!r:.60}")


def _criteria(
    problem: Problem, score: str | Semantics, margin: float, between_steps: bool
) -> Criteria:
    check_number("margin", margin, 0)
    check_choice("between_steps", between_steps, (True, False))
    return Criteria(problem, score, margin, between_steps)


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
    if method == Probability.name or (method in PLAIN and solver in ("ascent", "branch")):
        return False
    return solver == "auto" or (solver in SOLVERS) != (method in ("milp", "plain-milp"))


def source_of(method: str) -> str | None:
    """The text of the file that a user's method is imported from."""
    if method in NAMES or method in PEERS:
        return None
    _factory(method)
    path = getattr(_module(method.rpartition(":")[0]), "__file__", None) or ""
    return importlib.util.decode_source(Path(path).read_bytes()) if path.endswith(".py") else None


def _factory(name: str) -> Any:
    if name in BUILT_IN:
        return BUILT_IN[name]
    if name == Probability.name:
        return Probability
    if name in TUNED:
        return _maximizing(definitions.BUILT_IN[name])
    source, _, attribute = (PLAIN | PEERS).get(name, name).rpartition(":")
    if not source:
        hint = suggest(name, [*NAMES, *PEERS], "Methods")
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
