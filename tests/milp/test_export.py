import math
import re
import shutil
import subprocess
from pathlib import Path

import highspy
import pyscipopt
import pytest
from scenes import line

import stlopt as stl
from stlopt.io.problem_file import from_document, shipped
from stlopt.milp.export import FORMATS
from stlopt.mip.formats import Listing
from stlopt.mip.model import Model
from stlopt.studies.bench.families import SUITES

NONLINEAR = {"discs", "parking", "pendulum", "quarantine", "satellite_box", "swap2", "swap4"}
AWKWARD = [
    *("inflow", "Inf", "infinity", "nan", "NaNo", "e", "e1", "E5x", "ee", "free", "end", "st"),
    *("bounds", "bound", "min", "Maximize", "bin", "binary", "gen", "integer", "semi", "sos"),
    *("subject", "to", "RHS", "BOUND", "RANGES", "MARKER", "NAME", "OBJSENSE", "ENDATA", "1x"),
    *("θ", "φ", "", "x", "x", "x__2", "x 2", "constant", "long" * 90, "long" * 91),
]


@pytest.fixture(params=["lp", "mps"])
def path(request, tmp_path):
    return tmp_path / f"model.{request.param}"


def highs(path):
    reader = highspy.Highs()
    reader.silent()
    assert reader.readModel(str(path)) == highspy.HighsStatus.kOk
    return reader


def scip(path):
    reader = pyscipopt.Model()
    reader.hideOutput()
    reader.readProblem(str(path))
    return reader


def highs_minimum(path):
    (reader := highs(path)).run()
    status = reader.getModelStatus().name
    return {"kOptimal": reader.getObjectiveValue(), "kInfeasible": math.inf}[status]


def scip_minimum(path):
    (reader := scip(path)).optimize()
    return math.inf if reader.getStatus() == "infeasible" else reader.getObjVal()


def program_minimum(program, path):
    out = path.with_suffix(".txt")
    words = {
        "cbc": [path, "-solve", "-solu", out],
        "glpsol": ["--lp" if path.suffix == ".lp" else "--freemps", path, "-o", out],
    }
    subprocess.run([program, *words[program]], check=True, capture_output=True)
    found = re.search(r"(?:^Optimal - objective value|cost_minus_rho =) (\S+)", out.read_text())
    return float(found[1])


def assert_minimum(path, expected):
    found = {"highs": highs_minimum(path), "scip": scip_minimum(path)}
    if math.isfinite(expected):
        found |= {p: program_minimum(p, path) for p in ("cbc", "glpsol") if shutil.which(p)}
    assert found == pytest.approx(dict.fromkeys(found, expected), abs=1e-6)


def write(model, path):
    path.write_text("\n".join(FORMATS[path.suffix](Listing.of(model))) + "\n")


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(shipped().keys() - NONLINEAR - set(SUITES["field"])))
def test_each_shipped_problem_is_read_back_whole(name, path):
    size = stl.export(stl.load(name), path)
    expected = size["continuous"] + size["binary"], size["binary"], size["constraints"]
    model = highs(path).getLp()
    binaries = model.integrality_.count(highspy.HighsVarType.kInteger)
    assert (model.num_col_, binaries, model.num_row_) == expected
    other = scip(path)
    own = name in SUITES["cost"]  # SCIP moves a quadratic objective into a row and a column
    assert (other.getNVars() - own, other.getNBinVars(), other.getNConss() - own) == expected


@pytest.mark.parametrize("encoding", ["tight", "standard"])
def test_the_papers_optimum_is_read_back(encoding, path):
    stl.export(stl.load("paper3"), path, stl.MILP(encoding=encoding))
    assert_minimum(path, -0.5)


@pytest.mark.parametrize(
    ("spec", "cost", "minimum"),
    [
        ("F[0,4] x >= 2", "abs(ux)", 0.5 * 4 - 2),
        ("F[0,4] x >= 2", "abs(ux) + 3", 0.5 * (4 + 4 * 3) - 2),
        ("F[0,4] x >= 2", "ux - 3", 0.5 * (4 - 4 * 3) - 2),
        ("x >= -2", None, -2),  # the start decides it, so the model is empty
        ("x >= 2", None, math.inf),
        ("F[0,2] x >= 4", None, math.inf),
        ("G[0,2] x >= 9", "abs(ux)", math.inf),
    ],
)
def test_the_optimum_worked_by_hand_is_read_back(spec, cost, minimum, path):
    stl.export(line(spec, **({"cost": cost, "weight": 0.5} if cost else {})), path)
    assert_minimum(path, minimum)


@pytest.mark.slow
def test_a_quadratic_cost_with_a_constant_is_read_back(path):
    stl.export(stl.load(Path(__file__).parents[1] / "data" / "tracking.toml"), path)
    assert highs(path).getModel().hessian_.value_.count(pytest.approx(2 * 0.1)) == 6
    # The best path is 1, 2, 2, 2.5, 3.5, 4.5, which costs 9.75 + 4.5 and scores 0.5.
    assert scip_minimum(path) == pytest.approx(0.1 * 14.25 - 0.5, abs=1e-5)


def test_products_of_columns_keep_their_factor(path):
    model = Model()
    x, y = model.variable("x", -math.inf, math.inf), model.variable("y", -math.inf, 9)
    model.squares = [x + y * 2 - 3, x - 1]
    model.require("apart", y - x - 2)  # at y = x + 2, (3x + 1)^2 + (x - 1)^2 is least at x = -0.2
    write(model, path)
    assert [highs_minimum(path), scip_minimum(path)] == pytest.approx([1.6, 1.6], abs=1e-5)


def test_no_name_is_taken_for_a_number_a_keyword_or_another_name(path):
    model = Model()
    for index, name in enumerate(AWKWARD):
        whole, part = model.binary(name), model.variable(name, -2, math.inf)
        model.require(name, whole * 2 - part - 1)
        model.objective += part * index - whole * 0.5
    write(model, path)
    assert highs(path).getNumCol() == scip(path).getNVars() == 2 * len(AWKWARD)
    assert_minimum(path, -sum(index - 0.5 for index in range(1, len(AWKWARD))))


def test_a_state_may_be_named_like_a_number(path):
    document = {
        "format": 1,
        "spec": "F[0,2] nanos >= 1",
        "states": {"nanos": {"range": [-5, 5], "start": 0, "next": "nanos + inflow"}},
        "inputs": {"inflow": {"range": [-1, 1]}},
    }
    stl.export(from_document(document, "tank"), path)
    assert "v_inflow_t0" in highs(path).getLp().col_names_
    assert_minimum(path, -1)


def test_a_model_without_rows_or_objective_keeps_its_columns(path):
    write(Model(), path)
    assert_minimum(path, 0)
    (model := Model()).variable("idle", -3, -1)
    write(model, path)
    assert "idle" in highs(path).getLp().col_names_
    assert_minimum(path, 0)
