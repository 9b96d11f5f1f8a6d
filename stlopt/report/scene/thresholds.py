"""The lines that a formula draws across a chart or a map."""

from collections.abc import Iterable, Iterator

import numpy as np

from stlopt.model.problem import Problem
from stlopt.spec.expr import Array
from stlopt.spec.formula import Formula, Predicate
from stlopt.spec.intervals import Range
from stlopt.spec.polynomial import affine

SAMPLES = 2001  # of a predicate that is not linear, between which its zeros are interpolated
MOST_ZEROS = 6  # of one predicate; more, as of sin(x) > 0, would fill the chart


def thresholds(
    formulas: Iterable[Formula], name: str, span: Range, *, regions: bool = True
) -> list[float]:
    """The values at which a predicate on `name` alone changes its verdict.

    Those of a predicate that is not linear, such as abs(x - 5) < 1, are sought near `span`.
    Without `regions`, the sides of those are left out.
    """
    found = set()
    for node in _predicates(formulas, regions):
        if node.names == {name}:
            if form := affine(node.left - node.right):
                if len(form.slopes) == 1:  # x[t+1] - x has no threshold on x
                    found.add(-form.offset / sum(form.slopes.values()))
            elif not node.shifts:
                found.update(_zeros(node, name, span))
    return sorted(found)


def _predicates(formulas: Iterable[Formula], regions: bool) -> Iterator[Predicate]:
    for formula in formulas:
        shapes = [] if regions else [each for each in formula.definitions.values() if each.shape]
        sides = {id(node) for shape in shapes for node in shape.walk()}
        yield from (n for n in formula.walk() if isinstance(n, Predicate) and id(n) not in sides)


def _zeros(predicate: Predicate, name: str, span: Range) -> list[float]:
    beyond = (span[1] - span[0]) / 2 or 1
    with np.errstate(all="ignore"):
        xs = np.linspace(span[0] - beyond, span[1] + beyond, SAMPLES)
        ys = np.broadcast_to(predicate.level.function({name: xs}), SAMPLES)
        [at] = np.nonzero(((ys[:-1] > 0) != (ys[1:] > 0)) & np.isfinite(np.diff(ys)))
    zeros = xs[at] - ys[at] * np.diff(xs)[at] / np.diff(ys)[at]
    return zeros.tolist() if len(zeros) <= MOST_ZEROS else []


def moving_thresholds(problem: Problem, names: Iterable[str]) -> list[tuple[str, Array]]:
    """The same over time, for predicates that compare one of `names` with the signals named."""
    found: dict[object, tuple[str, Array]] = {}
    own = set(names) - problem.known.keys()
    for node in _predicates(problem.formulas, regions=True) if problem.known else ():
        if len(node.names) > 1 and not node.shifts:
            free = node.names - problem.known.keys()
            if len(free) == 1 and free <= own:
                forms = [affine(problem.at(node.level, k)) for k in range(problem.horizon + 1)]
                levels = [-f.offset / sum(f.slopes.values()) for f in forms if f and f.slopes]
                if len(levels) == len(forms):
                    found[tuple(levels)] = ", ".join(sorted(node.names - free)), np.array(levels)
    return list(found.values())
