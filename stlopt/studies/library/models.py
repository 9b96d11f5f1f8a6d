"""The library's MILPs as MPS files, with what is known of their optima."""

from collections.abc import Sequence
from pathlib import Path

from stlopt.errors import OptionError
from stlopt.files import write_text
from stlopt.milp.backend import MILP
from stlopt.milp.export import export
from stlopt.mip.encoding import ENCODINGS
from stlopt.mip.unicycle import unicycles
from stlopt.model.plans.method import SIZES
from stlopt.model.rewrites import REWRITES
from stlopt.model.rewrites.base import Chain
from stlopt.progress import progress
from stlopt.studies.library import records
from stlopt.table import Cell, Table

HEADER = ["file", "problem", "encoding", *SIZES, "status", "best known", "lower bound"]


def export_models(names: Sequence[str], folder: Path) -> Table:
    """Write NAME.ENCODING.mps for each problem that has a MILP, index.csv and library.solu.

    The files minimize cost - rho, so each value is minus a record's. A unicycle's MILP relaxes
    its problem: there the best known is an upper bound, and the optimum is not marked as known.
    """
    rows, solutions, left_out = list[list[Cell]](), [], []
    distinct = list(dict.fromkeys(map(records.keeping, names)))
    for name in progress(distinct, "problems", len(distinct)):
        problem, record = records.problem(name), records.load(name)["traditional"]
        problem = Chain.of(problem, REWRITES).simplest
        exact = not unicycles(problem.system)
        status = record.status("traditional") if exact else "relaxation"
        best, least = (None if v is None else 0 - v for v in (record.objective, record.bound))
        for encoding in ENCODINGS:
            try:
                size = export(
                    problem, path := folder / f"{name}.{encoding}.mps", MILP(encoding=encoding)
                )
            except OptionError:
                left_out.append(name)
                break
            counts = [size[kind] for kind in SIZES]
            rows.append(
                [path.name, name, encoding, *counts, status, best, least if exact else None]
            )
            known = f"={'opt' if status == 'solved' else 'best'}= {path.stem} {best!r}"
            solutions.append(f"=unkn= {path.stem}" if best is None else known)
    notes = [f"No MILP states {', '.join(left_out)}."] * bool(left_out)
    table = Table(f"The MILPs of the library, version {records.version()}", HEADER, rows, notes)
    write_text(folder / "index.csv", table.csv())
    write_text(folder / "library.solu", "".join(f"{line}\n" for line in solutions))
    return table
