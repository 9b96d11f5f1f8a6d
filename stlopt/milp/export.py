"""Writing the model as an MPS or LP file, with names that say what each row and column is."""

from dataclasses import replace
from pathlib import Path

from stlopt.errors import OptionError
from stlopt.files import PathLike, replacing
from stlopt.milp.backend import MILP
from stlopt.mip.encoding import Encoder
from stlopt.mip.formats import Listing, lp, mps
from stlopt.mip.model import Model
from stlopt.mip.structure import require_linear
from stlopt.model.problem import Problem
from stlopt.model.rewrites import REWRITES
from stlopt.model.rewrites.base import Chain
from stlopt.planning.reach import rules_out
from stlopt.planning.task import Task

FORMATS = {".mps": mps, ".lp": lp}


def export(problem: Problem, path: PathLike, method: MILP | None = None) -> dict[str, int]:
    """Write the MILP to an .mps or .lp file, and return its size. It minimizes cost - rho."""
    lines = FORMATS.get(Path(path).suffix.lower())
    if lines is None:
        raise OptionError(f"{path}: the name must end in .mps or .lp")
    listing = Listing.of(build(problem, method or MILP()))
    with replacing(path) as temporary, temporary.open("w", encoding="ascii") as file:
        file.writelines(f"{line}\n" for line in lines(listing))
    return listing.model.size


def build(problem: Problem, method: MILP) -> Model:
    """The whole model, as a solver is given it."""
    problem = Chain.of(problem.nominal, REWRITES, method).simplest
    require_linear(problem)
    encoder = Encoder(Task.of(problem, method), method.encoding)
    if len(encoder.bands) > 1:  # one file must hold every band of rho
        problem = problem.variant(units=replace(problem.units, predicates=()))
        encoder = Encoder(Task.of(problem, method), method.encoding)
    model = encoder.build(method.margin).model
    if model.contradictory or rules_out(encoder.task, encoder.span[1]):
        model.require("out of reach", model.variable("nothing", 0, 0) - 1)
    return model
