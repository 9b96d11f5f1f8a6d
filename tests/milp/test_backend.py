import os
import shutil
import subprocess
import sys

import highspy
import pytest
from scenes import line

import stlopt as stl


@pytest.mark.parametrize(
    ("cost", "weight", "objective"),
    [
        ("abs(ux)", 0.5, 2 - 0.5 * 4),  # each unit of distance gains 1 and costs 0.5
        ("abs(ux)", 2, 0 - 2 * 2),
        ("ux", 0.25, 2 - 0.25 * 4),
        ("ux^2", 0.8, 0.5 - 0.8 * 2.5**2 / 4),  # d - 2 - 0.8 d^2 / 4 peaks at d = 2.5
    ],
)
def test_costs_reach_the_optimum_worked_by_hand(cost, weight, objective, solver):
    problem = line("F[0,4] x >= 2", cost=cost, weight=weight)
    solution = stl.solve(problem, stl.MILP(solver=solver))
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(objective, abs=5e-4)


def test_a_conflict_is_named_with_the_least_violating_plan(solver):
    problem = line("G[0,4] x > -4 & F[0,4] x > 3 & F[0,4] x > 1 & G[0,4] x < 2")
    solution = stl.solve(problem, stl.MILP(solver=solver))
    assert solution.details["conflict"] == ["F[0,4] (x > 3)", "G[0,4] (x < 2)"]
    assert solution.robustness["traditional"] == pytest.approx(-0.5)


def test_strict_predicates_cannot_share_a_boundary(solver):
    closed, strict = (line(f"F[1,2] (x {op} 1 & x <= 1)") for op in (">=", ">"))
    assert stl.solve(closed, stl.MILP(solver=solver)).status == "optimal"
    assert stl.solve(strict, stl.MILP(solver=solver)).status == "infeasible"


def unicycle(turn):
    ranges = {"east": (0, 6), "north": (0, 6), "psi": (-7, 7)}
    moves = {"east": "s * cos(psi) + east", "north": "north + sin(psi) * s", "psi": "psi + r"}
    system = stl.System(ranges, {"r": (-turn, turn), "s": (0, 1)}, moves)
    return stl.Problem(
        system, stl.eventually(stl.box("Up", east=(0, 3), north=(3, 5)), (0, 7)), [1, 1, 0]
    )


def test_a_unicycle_is_found_under_any_names_and_repaired_where_it_turns_too_fast():
    solution = stl.solve(unicycle(0.6), "milp")
    assert solution.satisfied
    assert solution.details["linearized"] == pytest.approx(1)
    assert solution.details["repaired"]


def test_a_linear_plan_that_the_unicycle_cannot_follow_is_not_called_satisfied():
    assert stl.solve(unicycle(0.05), "milp").status in ("not_found", "infeasible")


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("pendulum", r"states.angle.next: sin\(angle\)"),
        ("discs", "regions.Sample.*the solver branch"),
    ],
)
def test_other_nonlinearity_is_refused_by_name(name, message):
    with pytest.raises(stl.StloptError, match=f"{message}.*the method smooth"):
        stl.solve(stl.load(name), stl.MILP(solver="highs"))


@pytest.mark.slow
@pytest.mark.parametrize(("name", "program"), [("glpk", "glpsol"), ("cbc", "cbc")])
def test_any_pyomo_solver_works_by_name(name, program):
    if not shutil.which(program):
        pytest.skip(f"{program} is not installed")
    method = stl.MILP(solver=name, heuristic=False, time_limit=30)
    solution = stl.solve(stl.load("paper3"), method)
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(0.5))
    assert stl.solve(line("F[0,3] x > 2 & F[0,3] x < -2"), method).status == "infeasible"


def test_a_missing_solver_lists_those_present():
    with pytest.raises(stl.StloptError, match="Did you mean 'highs'.*Present: .*highs"):
        stl.solve(stl.load("paper3"), stl.MILP(solver="hihgs"))


@pytest.mark.slow
@pytest.mark.parametrize(("choice", "code"), [("auto", 0), ("gurobi", 2)])
def test_an_unusable_licence_gets_one_line(choice, code, tmp_path):
    (licence := tmp_path / "gurobi.lic").write_text("not a licence")
    command = [
        sys.executable,
        "-m",
        "stlopt",
        "solve",
        "paper3",
        "--method",
        "milp",
        "--solver",
        choice,
    ]
    environment = os.environ | {"GRB_LICENSE_FILE": str(licence)}
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == code
    (message,) = done.stderr.splitlines()
    assert "licence is unusable" in message
    assert "highs" in message.lower()


def test_a_model_past_the_licence_still_solves():
    solution = stl.solve(line("G[0,2100] x > -1"), stl.MILP(heuristic=False))
    assert solution.status == "optimal"
    assert solution.solver == "gurobi" or "Using HiGHS" in solution.notes[0]


@pytest.mark.parametrize("suffix", ["mps", "lp"])
def test_an_exported_model_has_the_optimum_and_readable_names(suffix, tmp_path):
    stl.export(stl.load("paper3"), path := tmp_path / f"model.{suffix}")
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(path))
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(-0.5)
    assert {"rho", "x_t3", "pick_Reg1_t3"} <= set(highs.getLp().col_names_)
