"""Several methods on one problem, side by side."""

import contextlib
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from importlib import import_module

from stlopt.errors import OptionError, StloptError
from stlopt.methods import BUILT_IN, as_method, solve
from stlopt.model.plans.method import INTERRUPT, SIZES, Method
from stlopt.model.plans.replay import Criteria
from stlopt.model.plans.solution import Solution
from stlopt.model.problem import Problem
from stlopt.progress import progress
from stlopt.semantics.definitions import DEFAULT_BETA, SCORES, Semantics
from stlopt.semantics.scoring import robustness
from stlopt.table import Cell, Table


@dataclass(frozen=True, eq=False)
class Comparison:
    """`solutions` by label, and for each method that `refused` the problem, why."""

    problem: Problem
    solutions: Mapping[str, Solution]
    refused: Mapping[str, str] = field(default_factory=dict)
    others: Mapping[str, Semantics] = field(default_factory=dict)  # maximized, beyond the paper's
    beta: float = DEFAULT_BETA  # of every plan's smooth score

    @property
    def scores(self) -> list[str]:
        return [*SCORES, *self.others]

    def scored(self, solution: Solution) -> dict[str, float | None]:
        """The plan under the paper's three scores, and under any other that a method maximized."""
        found = {name: solution.robustness.get(name) for name in SCORES}
        for name, semantics in self.others.items():
            found[name] = None
            with contextlib.suppress(StloptError):  # there is no plan, or it is undefined
                found[name] = robustness(self.problem.spec, solution.signal, semantics)
        return found

    def table(self, *, timed: bool = True) -> Table:
        costs = ["cost", "objective"] * (self.problem.cost is not None)
        header = ["method", "solver", "status", *self.scores, *costs, "bound", "steps in regions"]
        header += SIZES
        rows: list[list[Cell]] = []
        for label, each in self.solutions.items():
            rows.append([label, each.solver, each.status, *self.scored(each).values()])
            rows[-1] += [getattr(each, key) for key in costs]
            rows[-1] += [each.bound, each.itinerary, *map(each.size.get, header[-3:])]
            rows[-1] += [round(each.elapsed, 3)] * timed
        notes = [f"{label} does not apply: {reason}" for label, reason in self.refused.items()]
        count = "three" if len(self.scores) == len(SCORES) else len(self.scores)
        title = f"{self.problem.name}: each plan under all {count} semantics"
        header += ["seconds"] * timed
        cut = header.index("steps in regions")
        panels = [header[:cut], ["method", *header[cut:]]] if self.others else []
        return Table(title, header, rows, notes, panels)

    def __repr__(self) -> str:
        return str(self.table())

    def _repr_html_(self) -> str:
        page = import_module("stlopt.report.page")  # a later layer, and only for a notebook
        return page.inline(self) + self.table().html()


def compare(
    problem: Problem,
    methods: Iterable[Method | Semantics | str] | Mapping[str, Method | Semantics | str] = tuple(
        BUILT_IN
    ),
) -> Comparison:
    """Solve `problem` with each method, by default the paper's three. Ctrl-C ends it early.

    Every plan's smooth score is at one beta: that of the first method that has one.
    """
    labelled = _labelled(methods)
    betas = (method.beta for method in labelled.values() if hasattr(method, "beta"))
    beta = next(betas, DEFAULT_BETA)
    solutions, refused, others = {}, {}, {}
    for label, method in progress(labelled.items(), "methods"):
        try:
            solutions[label] = _at_beta(solve(problem, method), beta)
            if (criteria := Criteria.of(problem, method)).score not in SCORES:
                others[f"{label} score" if label in SCORES else label] = criteria.semantics
        except StloptError as error:
            refused[label] = str(error)
        if any(each.stopped == INTERRUPT for each in solutions.values()):
            break
    if not solutions:
        raise OptionError("; ".join(refused.values()) or "there is no method to compare")
    return Comparison(problem, solutions, refused, others, beta)


def _at_beta(solution: Solution, beta: float) -> Solution:
    """The solution with its smooth score at `beta`, and a note if that changes the score."""
    own = solution.robustness.get("smooth")
    if own is None:
        return solution
    smooth = Criteria(solution.problem, beta=beta).scores(solution.signal)["smooth"]
    if smooth is None or math.isclose(smooth, own):
        return solution
    note = (
        f"Its smooth score is given at beta = {beta:g}, like the others that it is compared with."
    )
    scores = {**solution.robustness, "smooth": smooth}
    return replace(solution, robustness=scores, notes=[*solution.notes, note])


def _labelled(
    methods: Iterable[Method | Semantics | str] | Mapping[str, Method | Semantics | str],
) -> dict[str, Method]:
    if isinstance(methods, Mapping):
        return {label: as_method(method) for label, method in methods.items()}
    found: dict[str, Method] = {}
    for method in map(as_method, [methods] if isinstance(methods, str | Semantics) else methods):
        label = method.name + " ascent" * (getattr(method, "solver", None) == "ascent")
        found[f"{label} {len(found) + 1}" if label in found else label] = method
    return found
