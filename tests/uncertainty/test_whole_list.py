"""The adversary, the sampler and the certificate go through every requirement, as it is stated."""

import signal
from pathlib import Path

import pytest

import stlopt as stl
from stlopt.methods import as_method
from stlopt.planning import certain
from stlopt.planning.budget import Budget
from stlopt.studies.grading import grade
from stlopt.uncertainty.plant import Plant

CASES = Path(__file__).parents[1] / "data/claims"


def case(name):
    return stl.load(CASES / f"{name}.toml")


def line(spec, start=0, inputs=(-1, 1), w=(-0.2, 0.2), after="x + u + w", **more):
    system = stl.System({"x": (-5, 5)}, {"u": inputs}, {"x": after}, disturbances={"w": w})
    return stl.Problem(system, spec, {"x": start}, **more)


def test_a_gust_attacks_the_constraints_too_under_noise():
    """The gust spans 2, and the corridor between the formula and the constraint 1.5."""
    problem = case("mixed_noise")
    solution = stl.solve(problem, stl.Probability(starts=1, runs=2000))
    assert not solution.satisfied
    assert solution.guarantee is None
    assert stl.verify(problem, {"u": [1.2]}, runs=2000).probability == 0


def test_a_guarantee_of_zero_does_not_meet_a_strict_predicate():
    problem = case("strict_zero")
    assert not stl.solve(problem, "milp").satisfied
    assert stl.verify(problem, {"u": [0.1] * 3}).violations == ("the formula does not hold",)


def test_a_delay_in_a_rate_proves_no_false_margin():
    """x[1] = u + w - x[0] is at least -2.1 + 0.05 under the worst w."""
    rate = {"x": "u + w - 2 * x[t-1]"}
    system = stl.System(
        {"x": (-9, 9)}, {"u": (-0.1, 0.1)}, rate=rate, dt=1, disturbances={"w": (-0.05, 0.05)}
    )
    problem = stl.Problem(system, "G[1,1] x <= -1.8", {"x": (1, 2)})
    solution = stl.solve(problem, "milp")
    assert solution.guarantee["robustness"] == pytest.approx(0.25, abs=1e-5)
    assert stl.verify(problem, solution).bound == pytest.approx(0.25, abs=1e-5)


def test_feedback_onto_a_discrete_input_is_refuted(tmp_path):
    hold = "G[1,6] abs(x) <= 0.3"
    solution, stricter = stl.solve(line(hold), "milp"), line(hold, inputs={-1, 0, 1})
    finding = stl.verify(stricter, solution)
    assert finding.violations == ("the set of values of u does not hold",)
    assert not finding.proven
    stl.save(solution, tmp_path / "policy.json")
    assert grade(stricter, tmp_path).notes == ["0 of 1 passed."]


def test_a_start_outside_its_range_is_refuted():
    high, inputs, gust = "G[0,3] x >= 3", (-0.3, 0.3), (-0.1, 0.1)
    solution = stl.solve(line(high, (0, 4), inputs, gust), "milp")
    finding = stl.verify(line(high, (0, 1), inputs, gust), solution)
    assert finding.violations == ("the range of the start of x does not hold",)


def test_a_delayed_start_is_exempt_from_the_range_as_the_start_is():
    bias = {"w": {"range": (-0.5, 0.5), "constant": True}}
    after = {"x": "x + u + 0.01 * x[t-1]"}
    system = stl.System({"x": (0, 5)}, {"u": (-3, 3)}, after, disturbances=bias)
    assert stl.verify(stl.Problem(system, "G[1,2] x > 1", {"x": "w"}), {"u": [2, 0]}).proven


def test_an_undefined_operand_of_an_or_spoils_the_guarantee():
    problem = line("G[1,1] (x >= -4 | sqrt(x) >= 0)", 0.1, (0, 0.1), (-2, 2))
    solution = stl.solve(problem, "smooth")
    assert not solution.satisfied
    assert stl.verify(problem, solution).violations == ("the formula does not hold",)


def test_verify_does_not_guess_a_free_start():
    system = stl.System({"x": (-5, 5)}, {}, {"x": "0.5 * x + w"}, disturbances={"w": (-0.1, 0.1)})
    with pytest.raises(stl.StloptError, match="the start of x is free"):
        stl.verify(stl.Problem(system, "G[0,3] abs(x) <= 1", {"x": (-3, 3)}))


def test_grade_asks_the_margin_of_the_noisy_runs(tmp_path):
    """The nominal robustness is 0.5, so half of the runs miss a margin of 0.5."""
    problem = line("G[1,1] x >= 0.5", w={"sigma": 0.05})
    (tmp_path / "plan.csv").write_text("u\n1\n")
    assert grade(problem, tmp_path, margin=0.2).notes == ["1 of 1 passed."]
    assert grade(problem, tmp_path, margin=0.5).notes == ["0 of 1 passed."]


def test_grade_asks_the_disturbed_runs_to_stay_clear_between_the_steps(tmp_path):
    """The step passes the wall at y = w / 2, and its ends are far from it."""
    after = {"x": "x + u", "y": "y + w"}
    system = stl.System(
        {"x": (0, 9), "y": (-9, 9)}, {"u": (0, 4)}, after, disturbances={"w": (-1, 1)}
    )
    wall = stl.box("Wall", x=(1.9, 2.1), y=(0.3, 5))
    problem = stl.Problem(system, "G[0,1] !Wall", [0, 0], definitions=[wall])
    (tmp_path / "plan.csv").write_text("u\n4\n")
    assert grade(problem, tmp_path).notes == ["1 of 1 passed."]
    assert grade(problem, tmp_path, between_steps=True).notes == ["0 of 1 passed."]


def test_a_time_limit_cuts_the_final_sample_and_widens_the_interval():
    problem = line("G[0,200] abs(x) <= 1", w={"sigma": 0.01})
    finding = stl.verify(problem, {"u": [0] * 200}, runs=10**9, time_limit=0.01)
    assert any("time limit cut the sample" in note for note in finding.notes)
    assert finding.interval[0] < 1 - 1e-5


def test_the_batches_of_a_slow_simulator_fit_a_time_limit():
    def sticky(x, u, w):
        return [x[0] + w[0] + (u[0] if u[0] > 0.1 else 0)]

    noise = {"w": {"sigma": 0.01}}
    system = stl.System({"x": (-5, 5)}, {"u": (-1, 1)}, sticky, disturbances=noise)
    plant = Plant(stl.Problem(system, "G[0,10] x <= 1", [0]))
    [box] = plant.system.black_boxes
    box.seconds = 0.01
    assert next(plant.batches(1000)) == 1000
    with Budget(100):
        assert next(plant.batches(1000)) * 10 * box.seconds < 10


def test_the_search_for_a_guarantee_keeps_a_record_of_its_own(capsys):
    solution = stl.solve(stl.load("upload"), stl.MILP(log=True))
    assert [stage["name"] for stage in solution.stages][:2] == ["lqr", "tightened"]
    assert solution.progress[-1]["objective"] == pytest.approx(solution.guarantee["robustness"])
    assert "] lqr (riccati) took" in capsys.readouterr().err


def test_a_delay_longer_than_the_horizon_adds_no_more_states_than_steps():
    solution = stl.solve(case("delay300"), "milp")
    assert solution.guarantee["robustness"] == pytest.approx(1.97)
    assert solution.size["continuous"] < 50


@pytest.mark.parametrize("method", ["milp", "smooth", "probability"])
def test_ctrl_c_before_the_first_plan_starts_no_other_solve(monkeypatch, method):
    planned, solves = certain._planned, []

    def interrupted(*given):
        solves.append(given)
        signal.raise_signal(signal.SIGINT)
        return planned(*given)

    monkeypatch.setattr(certain, "_planned", interrupted)
    solution = stl.solve(
        stl.load("paper3_noise" if method == "probability" else "satellite_box"),
        as_method(method),
    )
    assert len(solves) == 1
    assert solution.stopped == "interrupt"


def test_ctrl_c_ends_the_grading_and_passes_nobody(monkeypatch, tmp_path):
    def interrupted(*given):
        signal.raise_signal(signal.SIGINT)
        return draw(*given)

    draw = Plant.draw
    monkeypatch.setattr(Plant, "draw", interrupted)
    (tmp_path / "plan.json").write_text('{"u": [1]}')
    with pytest.raises(KeyboardInterrupt):
        grade(line("G[1,1] x >= 0.5", w={"sigma": 0.05}), tmp_path)


def test_verify_reads_a_list_for_each_input(cli):
    stl.save(line("G[1,1] x >= 0.5"), "line.toml")
    Path("plan.json").write_text('{"u": [1]}')
    done = cli("verify", "line.toml", "plan.json", "--json", "--plot", "run.png")
    assert done.json["worst"] == pytest.approx(0.3)
