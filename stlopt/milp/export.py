"""Writing the model as an MPS or LP file, with names that say what each row and column is."""

import re
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

from stlopt.errors import OptionError
from stlopt.io.files import PathLike, replacing
from stlopt.milp.backend import MILP
from stlopt.milp.encoding import Encoder
from stlopt.milp.model import Model
from stlopt.milp.structure import require_linear
from stlopt.model.problem import Problem
from stlopt.model.reach import rules_out
from stlopt.model.task import Task

WORDS = {">=": "ge", "<=": "le", "==": "eq", "!=": "ne", ">": "gt", "<": "lt", "-": "minus"}
LONGEST_NAME = 100


def export(problem: Problem, path: PathLike, method: MILP | None = None) -> dict[str, int]:
    """Write the MILP to an .mps or .lp file, and return its size. It minimizes cost - rho."""
    from stlopt.milp.pyomo_adapter import write

    method = method or MILP()
    kind = Path(path).suffix.lower()
    if kind not in (".mps", ".lp"):
        raise OptionError(f"{path}: the name must end in .mps or .lp")
    model = build(problem, method)
    columns, rows = readable(c.name for c in model.columns), readable(r.name for r in model.rows)
    with replacing(path) as temporary:
        write(model, temporary, kind[1:], columns, rows)
    return model.size


def build(problem: Problem, method: MILP) -> Model:
    """The whole model, as a solver is given it."""
    require_linear(problem)
    encoder = Encoder(Task.of(problem, method), method.encoding)
    model = encoder.build(method.margin).model
    if model.contradictory or rules_out(encoder.task, encoder.span[1]):
        model.require("out of reach", model.variable("nothing", 0, 0) - 1)
    return model


def readable(labels: Iterable[str]) -> list[str]:
    """Distinct names in letters, digits and underscores, as every reader of these formats takes."""
    names, used = [], Counter[str]()
    for label in labels:
        words = re.sub("|".join(WORDS), lambda found: f" {WORDS[found[0]]} ", label)
        name = re.sub(r"[^A-Za-z0-9]+", "_", re.sub(r"(?<=\d)\.", "p", words)).strip("_")
        name = (name if name[:1].isalpha() else f"v_{name}")[:LONGEST_NAME]
        used[name] += 1
        names.append(name if used[name] == 1 else f"{name}__{used[name]}")
    return names
