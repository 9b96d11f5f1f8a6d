"""Several methods on one problem, side by side."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from stlopt.errors import OptionError, StloptError
from stlopt.methods import BUILT_IN, as_method, solve
from stlopt.model.method import INTERRUPT, SIZES, Method
from stlopt.model.problem import Problem
from stlopt.model.solution import Solution
from stlopt.progress import progress
from stlopt.semantics.definitions import SCORES
from stlopt.table import Cell, Table


@dataclass(frozen=True, eq=False)
class Comparison:
    """`solutions` by label, and for each method that `refused` the problem, why."""

    problem: Problem
    solutions: Mapping[str, Solution]
    refused: Mapping[str, str] = field(default_factory=dict)

    def table(self, *, timed: bool = True) -> Table:
        header = ["method", "solver", "status", *SCORES, "bound", "steps in regions"]
        header += SIZES
        rows: list[list[Cell]] = []
        for label, each in self.solutions.items():
            rows.append([label, each.solver, each.status, *map(each.robustness.get, SCORES)])
            rows[-1] += [each.bound, each.itinerary, *map(each.size.get, header[-3:])]
            rows[-1] += [round(each.elapsed, 3)] * timed
        notes = [f"{label} does not apply: {reason}" for label, reason in self.refused.items()]
        title = f"{self.problem.name}: each plan under all three semantics"
        return Table(title, header + ["seconds"] * timed, rows, notes)

    def __repr__(self) -> str:
        return str(self.table())

    def _repr_html_(self) -> str:
        return self.table().html()


def compare(
    problem: Problem,
    methods: Iterable[Method | str] | Mapping[str, Method | str] = tuple(BUILT_IN),
) -> Comparison:
    """Solve `problem` with each method, by default the built-in ones. Ctrl-C ends it early."""
    solutions, refused = {}, {}
    for label, method in progress(_labelled(methods).items(), "methods"):
        try:
            solutions[label] = solve(problem, method)
        except StloptError as error:
            refused[label] = str(error)
        if any(each.stopped == INTERRUPT for each in solutions.values()):
            break
    if not solutions:
        raise OptionError("; ".join(refused.values()) or "there is no method to compare")
    return Comparison(problem, solutions, refused)


def _labelled(methods: Iterable[Method | str] | Mapping[str, Method | str]) -> dict[str, Method]:
    if isinstance(methods, Mapping):
        return {label: as_method(method) for label, method in methods.items()}
    found: dict[str, Method] = {}
    for method in map(as_method, [methods] if isinstance(methods, str) else methods):
        label = method.name + " ascent" * (getattr(method, "solver", None) == "ascent")
        found[f"{label} {len(found) + 1}" if label in found else label] = method
    return found
