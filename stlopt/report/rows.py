"""The plain MILP's rows and binaries for a part of a formula, as a textbook would print them."""

import re
from collections import Counter

from stlopt.milp.plain import Encoding
from stlopt.mip.model import Model, Row
from stlopt.mip.structure import require_linear
from stlopt.model.problem import Problem
from stlopt.model.rewrites import REWRITES
from stlopt.model.rewrites.base import Chain
from stlopt.planning.task import Task
from stlopt.spec.formula import Formula, Named, eventually

MOST_LINES = 400  # of rows, and of binaries
DYNAMICS = re.compile(r"(next .+|speed) t\d+|first heading")  # the names of those rows


def listing(problem: Problem, part: Formula, step: int = 0, margin: float = 0.0) -> list[str]:
    """The logic of `part`, if it alone were required at `step`. The first line counts it.

    In the whole model, an *or* above the part switches these rows off with a binary of its own.
    """
    spec = eventually(part, (step, step)) if step else part
    nominal = problem.nominal  # a free start would shift the steps, and discrete inputs add rows
    alone = Problem(nominal.system.relaxed(), spec, nominal.start, horizon=nominal.horizon)
    require_linear(alone := Chain.of(alone, REWRITES).simplest)
    model = Encoding(Task(alone, margin=margin)).model
    binaries = {index for index, column in enumerate(model.columns) if column.binary}
    rows = [row for row in model.rows if not DYNAMICS.fullmatch(row.name)]
    names, meanings = _names(model, {index for row in rows for index in row.terms}, problem, part)

    def order(row: Row) -> tuple[bool, bool, int]:
        """The choices, then the predicates by their binaries, and last what only caps rho."""
        own = row.terms.keys() & binaries
        return own != row.terms.keys(), len(row.terms) < 2, min(own, default=0)

    rows.sort(key=order)
    counts = f"{len(rows)} row{'s' * (len(rows) != 1)}, {len(binaries)} "
    counts += "binary" if len(binaries) == 1 else "binaries"
    return [counts, *_some([_inequality(model, row, names) for row in rows]), *_some(meanings)]


def _names(
    model: Model, used: set[int], problem: Problem, part: Formula
) -> tuple[dict[int, str], list[str]]:
    """x[3] for a variable at a step, z1 for a binary and e1 for a helper, and what those mean."""
    names, meanings, counts = {}, [], Counter[str]()
    # A unicycle's model has velocities of its own; a user's name may hold any sign.
    variables = "|".join([*map(re.escape, problem.system.ranges), r"[^\s(]+?"])
    owners = {node.name for node in part.walk() if isinstance(node, Named)}
    for index in sorted(used):
        column = model.columns[index]
        sample = re.fullmatch(rf"({variables})(?:\[t-(\d+)\])? t(\d+)", column.name)
        if column.name == "rho":
            names[index] = "rho"
        elif sample and not column.binary:
            names[index] = f"{sample[1]}[{max(int(sample[3]) - int(sample[2] or 0), 0)}]"
        else:
            counts[letter := "z" if column.binary else "e"] += 1
            names[index] = f"{letter}{counts[letter]}"
            meant = _meaning(column.name.removeprefix("z "), owners)
            meanings.append(f"{names[index]}{' = 1' * column.binary}: {meant}")
    return names, meanings


def _meaning(label: str, owners: set[str]) -> str:
    """A node's label in words. "not Obs x < 3 t2" is the predicate x < 3, which serves !Obs."""
    label = re.sub(r" t(\d+)$", r" at step \1", label)
    parts = re.fullmatch(rf"(not )?({'|'.join(map(re.escape, owners))}) (.*[<>=].*)", label)
    if not parts:
        return label
    negation, owner, predicate = parts.groups()
    return f"{predicate}, for {'!' if negation else ''}{owner}"


def _some(lines: list[str]) -> list[str]:
    more = len(lines) - MOST_LINES
    return lines[:MOST_LINES] + [f"... and {more} more"] * (more > 0)


def _inequality(model: Model, row: Row, names: dict[int, str]) -> str:
    """A row in the problem's own units and, where it has that form, as l >= rho - M (1 - z)."""
    terms = {index: factor / model.columns[index].unit for index, factor in row.terms.items()}
    constant = -row.bound - sum(f * model.columns[index].centre for index, f in terms.items())
    rho = next((index for index in terms if names[index] == "rho"), None)
    scale = max(map(abs, terms.values())) if rho is None else -terms.pop(rho)
    switches = {
        i: terms.pop(i) for i, f in list(terms.items()) if model.columns[i].binary and f < 0
    }
    left = [(factor, names[index]) for index, factor in terms.items()]
    if rho is None:
        right = [*((-factor, names[index]) for index, factor in switches.items()), (-constant, "")]
    else:
        left.append((constant + sum(switches.values()), ""))
        right = [(scale, "rho"), *((f, f"(1 - {names[index]})") for index, f in switches.items())]
    return f"{_sum(left, scale)} {'==' if row.equal else '>='} {_sum(right, scale)}"


def _sum(terms: list[tuple[float, str]], scale: float) -> str:
    parts = []
    for factor, name in sorted(terms, key=lambda term: term[0] < 0):
        if size := float(f"{abs(round(factor / scale, 9)):.4g}"):
            shown = name if size == 1 and name else f"{size:g} {name}".rstrip()
            parts.append(f"{'-' if factor < 0 else '+'} {shown}")
    return " ".join(parts).removeprefix("+ ") or "0"
