"""Any semantics serves as a method."""

import json

import numpy as np
import pytest
from scenes import line

import stlopt as stl
from stlopt.cli import main
from stlopt.methods import TUNED, as_method

OWN = """
import numpy as np
import stlopt as stl

class WorstOrMean(stl.Semantics):
    def __init__(self, gain=1.0):
        self.gain = gain

    def predicate(self, predicate, level):
        return self.gain * level

    def conjunction(self, scores, group):
        worst = group.fold(np.minimum, scores)
        return np.where(worst > 0, group.fold(np.add, scores) / group.size, worst)
"""
exec(OWN, namespace := {})
WorstOrMean = namespace["WorstOrMean"]
# The mean of x + 1 is highest at full speed: (1 + 2 + 3 + 4 + 5) / 5.
RAMP = "G[0,4] x > -1"


class Opaque(WorstOrMean):
    def conjunction(self, scores, group):
        return super().conjunction(np.asarray(scores), group)


class TwoFaced(WorstOrMean):
    """Its trace runs, but is not what it computes on numbers."""

    def conjunction(self, scores, group):
        return super().conjunction(scores, group) * (1 if isinstance(scores, np.ndarray) else -1)


def test_a_users_semantics_is_maximized_by_its_derivatives():
    solution = stl.solve(line(RAMP), WorstOrMean())
    assert solution.method == "WorstOrMean"
    assert "sqp" in [stage["solver"] for stage in solution.stages]
    assert solution.objective == solution.robustness["WorstOrMean"] == pytest.approx(3, abs=1e-4)


@pytest.mark.parametrize("kind", [Opaque, TwoFaced])
def test_code_that_cannot_be_traced_is_sampled_and_the_solution_says_so(kind):
    solution = stl.solve(line(RAMP), stl.Maximize(kind(), starts=1))
    assert (solution.solver, solution.objective) == ("sampling", pytest.approx(3, rel=0.005))
    assert any("cannot be traced" in note for note in solution.notes)
    with pytest.raises(stl.StloptError, match="cannot be traced"):
        stl.solve(line(RAMP), stl.Maximize(kind(), solver="ipopt"))


@pytest.mark.slow
def test_the_commands_take_a_semantics_from_a_file_with_its_parameters(tmp_path, capsys):
    (tmp_path / "own.py").write_text(OWN)
    stl.save(line(RAMP), problem := tmp_path / "ramp.toml")
    method, out = f"{tmp_path / 'own.py'}:WorstOrMean", tmp_path / "plan.json"
    assert main(["solve", str(problem), "--method", method, "--set=gain=2", f"--out={out}"]) == 0
    assert stl.load_solution(out).objective == pytest.approx(6, abs=1e-3)
    main(["bench", "--problems", str(problem), "--methods", method, f"--out={tmp_path}"])
    row = json.loads((tmp_path / "rows.jsonl").read_text())
    assert row["objective"] == pytest.approx(3, abs=1e-3)


def test_a_parameter_reaches_the_semantics_and_an_unknown_one_is_refused():
    assert as_method("varnai", nu=2, seed=1).score.nu == 2
    with pytest.raises(stl.StloptError, match="cannot honour the option nu"):
        as_method("gmsr", nu=2)


@pytest.mark.slow
def test_no_method_is_beaten_at_its_own_score_on_a_problem_of_the_paper():
    found = stl.compare(stl.load("paper3"), TUNED[1:])
    assert len(found.scores) == len(found.solutions) == len(TUNED) - 1
    scored = {label: found.scored(plan) for label, plan in found.solutions.items()}
    for name, own in scored.items():
        best = max(each[name] for each in scored.values())
        assert own[name] >= best - 0.01 * abs(best), name


@pytest.mark.slow
def test_smooth_takes_the_wide_way_round_a_narrow_passage(solved):
    rival = solved("narrow_passage_25", "milp").robustness["smooth"]
    assert stl.solve(stl.load("narrow_passage_25"), "smooth").objective >= rival


def test_traditional_is_proven_by_the_milp_or_by_the_geometry():
    linear = stl.solve(stl.load("paper3"), "traditional")
    assert (linear.solver, linear.status) == ("branch", "optimal")
    curved = stl.solve(line("F[0,4] (x - 2)^2 <= 0.25 & G x^3 < 27"), "traditional")
    assert (curved.status, curved.objective) == ("optimal", pytest.approx(0.25, abs=1e-4))


def test_traditional_balances_two_curved_predicates():
    # x^2 - 1 = 9 - x^3 at x = 1.86746
    solution = stl.solve(line("F[3,4] (x^2 >= 1 & x^3 <= 9 & x > -5) & G x > -9"), "traditional")
    assert solution.objective >= 1.86746**2 - 1 - 1e-4


@pytest.mark.parametrize("solver", ["auto", "sqp", "ipopt"])
def test_weights_move_the_traditional_optimum(solver):
    # min(3 x, 2 - x) peaks at x = 0.5.
    problem = line("F[3,3] ({3} x > 0 & x < 2)")
    solution = stl.solve(problem, as_method("traditional", solver=solver))
    assert solution.objective == pytest.approx(1.5, abs=1e-4)


@pytest.mark.parametrize("solver", ["sqp", "ipopt"])
def test_weights_move_the_agm_optimum_and_count_in_the_margin(solver):
    # The heavier side pulls x up, until 0.5 (2 - x) is down to the margin.
    problem = line("F[3,3] ({3} x > 0 & {0.5} x < 2)")
    solution = stl.solve(problem, stl.AGM(solver=solver, margin=0.2))
    assert solution.states["x"][3] == pytest.approx(1.6, abs=1e-4)
    assert solution.bound is None or solution.bound >= solution.objective


@pytest.mark.slow
def test_agm_is_not_beaten_by_the_plan_of_the_milp_with_a_cost():
    problem = stl.load("stepping_stones_cost")
    rival = stl.solve(problem, "milp")
    cost = rival.robustness["traditional"] - rival.objective
    assert stl.solve(problem, "agm").objective >= rival.robustness["agm"] - cost - 1e-5
