import itertools
import math
from statistics import NormalDist

import numpy as np
import pytest

import stlopt as stl
from stlopt.model.plans import segments
from stlopt.studies.disturbance import spread

Z = NormalDist().inv_cdf


def walker(spec, disturbances, equation="x + u + w", limit=1.0, start=0, **more):
    system = stl.System(
        {"x": (-10, 10)}, {"u": (-limit, limit)}, {"x": equation}, disturbances=disturbances
    )
    return stl.Problem(system, spec, {"x": start}, **more)


def margin(problem, **options):
    solution = stl.solve(problem, stl.MILP(**options))
    assert solution.guarantee["proven"]
    assert (solution.status, solution.bound) == ("feasible", None)
    return solution.guarantee["robustness"]


@pytest.mark.parametrize(
    ("name", "parameters", "feedback", "expected"),
    [
        ("paper3_gust", {}, True, 0.5 - 0.1),  # the last gust
        ("paper3_gust", {"gust": 0.05}, False, 0.5 - 6 * 0.05),  # the gusts up to step 6
        ("upload", {}, True, 0.5 - 3 * 0.1),  # two on the position, and one on the velocity
    ],
)
def test_the_margin_is_the_half_width_less_the_errors_that_cannot_be_helped(
    name, parameters, feedback, expected
):
    found = margin(stl.load(name, **parameters), feedback=feedback)
    assert found == pytest.approx(expected, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["smooth", "agm", "plain-milp"])
def test_any_method_plans_the_tightened_problem(method):
    solution = stl.solve(stl.load("paper3_gust"), method)
    assert solution.satisfied
    assert ("own score" in " ".join(solution.notes)) == (method != "plain-milp")
    assert 0 <= solution.guarantee["robustness"] <= stl.verify(solution.problem, solution).worst


def test_a_nominal_plan_has_no_guarantee_and_keeps_its_problem():
    problem = stl.load("paper3_gust")
    solution = stl.solve(problem, "milp", nominal=True)
    assert (solution.guarantee, solution.objective) == (None, pytest.approx(0.5))
    assert solution.problem == problem


def test_feedback_waits_while_the_plan_needs_the_whole_input():
    # At full speed and with every gust against it, x reaches 4 * 0.9. Feedback on the way would
    # take input from the plan. Later it must act, or the gusts add up to 0.1 * 12.
    problem = walker("F[4,4] x >= 3.3 & G[12,12] abs(x - 4) <= 0.45", {"w": (-0.1, 0.1)})
    assert margin(problem) == pytest.approx(0.3, abs=1e-4)


def test_a_constant_bias_is_learnt_and_cancelled():
    bias = {"w": {"range": (-0.4, 0.4), "constant": True}}
    assert margin(walker("G[3,6] abs(x - 1) <= 0.5", bias)) == pytest.approx(0.5, abs=1e-5)


def test_a_delayed_input_costs_one_more_gust():
    problem = walker("G[5,8] abs(x - 1) <= 0.5", {"w": (-0.1, 0.1)}, "x + u[t-1] + w")
    solution = stl.solve(problem, "milp")
    assert solution.guarantee["robustness"] == pytest.approx(0.3, abs=1e-5)
    for gusts in itertools.product((-0.1, 0.1), repeat=8):
        controller, path, inputs = solution.controller(), [0.0], []
        for gust in gusts:
            inputs.append(controller.step({"x": path[-1]})["u"])
            path.append(path[-1] + inputs[max(len(inputs) - 2, 0)] + gust)
        assert max(abs(x - 1) for x in path[5:]) <= 0.2 + 1e-5


def test_the_planner_chooses_a_free_start():
    problem = walker("G[0,4] abs(x - 3) <= 0.5", {"w": (-0.1, 0.1)}, start=(0, 5))
    solution = stl.solve(problem, "milp")
    assert solution.guarantee["robustness"] == pytest.approx(0.4, abs=1e-5)
    assert stl.verify(problem, solution).bound == pytest.approx(0.4, abs=1e-4)


def test_a_discrete_input_gets_no_feedback():
    gust = {"w": (-0.1, 0.1)}
    system = stl.System({"x": (-9, 9)}, {"u": {0, 1}}, {"x": "x + u + w"}, disturbances=gust)
    solution = stl.solve(stl.Problem(system, "F[2,5] abs(x - 2) <= 0.5", [0]), "milp")
    assert solution.guarantee["robustness"] == pytest.approx(0.3)
    assert not solution.policy.gains


def test_the_least_cost_keeps_just_the_margin():
    problem = walker("F[4,4] x >= 2", {"w": (-0.1, 0.1)}, cost="abs(u)", objective="cost")
    solution = stl.solve(problem, stl.MILP(feedback=False, margin=0.25))
    assert solution.satisfied
    assert solution.cost == pytest.approx(2 + 0.25 + 0.4, abs=1e-4)


def test_the_risk_goes_to_the_one_face_that_needs_it():
    # Split evenly among the 11 leaves, it would leave 2 - 0.2 Z(1 - 0.05 / 11) = 1.478.
    problem = walker("F[4,4] x >= 2 & G[0,9] x >= -8", {"w": {"sigma": 0.1}})
    assert margin(problem, feedback=False) == pytest.approx(2 - 0.2 * Z(0.95), abs=1e-4)


def test_the_chance_of_clipping_counts_against_the_risk():
    noise, spec = {"w": {"sigma": 0.1}}, "G[9,9] abs(x) <= 1"
    roomy, tight = (margin(walker(spec, noise, limit=limit)) for limit in (5, 0.1))
    assert roomy == pytest.approx(1 - 0.1 * Z(0.975), abs=1e-4)
    assert 1 - 0.3 * Z(0.975) < tight < roomy - 0.05  # better than no feedback, all the same


@pytest.mark.parametrize(
    "pond", [stl.box("Pond", x=(1, 3), y=(-1, 1)), stl.ball("Pond", {"x": 2, "y": 0}, 1)]
)
def test_no_disturbed_segment_enters_an_obstacle(pond):
    system = stl.System(
        {"x": (-1, 5), "y": (-3, 3)},
        dict.fromkeys("uv", (-4.5, 4.5)),
        {"x": "x + u + a", "y": "y + v + b"},
        disturbances=dict.fromkeys("ab", (-0.1, 0.1)),
    )
    problem = stl.Problem(
        system, "F[3,3] x >= 4 & G !Pond", [0, 0], definitions=[pond], cost="abs(v)", weight=1
    )

    def crossings(between_steps):
        solution = stl.solve(
            problem, stl.MILP(between_steps=between_steps, feedback=False, skip=["branch"])
        )
        assert solution.satisfied
        inputs = problem.input_array(solution.inputs)
        corners = np.reshape([*itertools.product((-0.1, 0.1), repeat=6)], (-1, 2, 3))
        runs = (problem.simulate(inputs, disturbances={"a": a, "b": b}) for a, b in corners)
        return sum(bool(segments.crossings(problem, run)) for run in runs)

    assert crossings(False) > 0 == crossings(True)


def test_the_margin_outside_a_ball_is_the_distance_to_the_tube():
    # The tube is the square [2, 4] x [-0.5, 1.5]. Its side is nearest, and not its corner.
    start = {name: {"range": (-1, 1), "constant": True} for name in "ab"}
    system = stl.System(
        dict.fromkeys("xy", (-9, 9)), {"u": (-1, 1)}, {"x": "x", "y": "y + u"}, disturbances=start
    )
    problem = stl.Problem(system, "norm(x, y) >= 1", {"x": "3 + a", "y": "0.5 + b"}, horizon=1)
    assert margin(problem) == pytest.approx(1)


def test_a_nonlinear_plan_may_visit_at_a_step_that_depends_on_the_disturbance():
    # At no one step is every run inside, so no tightened problem has a plan.
    gain = {"g": {"range": (0.7, 1.3), "constant": True}}
    problem = walker("F[0,12] abs(x - 3) <= 0.4", gain, "x + g * u")
    solution = stl.solve(problem, "milp", feedback=False)
    assert (solution.satisfied, solution.solver) == (True, "bfgs")
    paths = np.outer(np.linspace(0.7, 1.3, 2001), np.cumsum(solution.inputs["u"]))
    assert (0.4 - abs(paths - 3)).max(axis=1).min() >= solution.guarantee["robustness"] - 5e-3 > 0


@pytest.mark.parametrize("method", ["milp", "plain-milp"])
def test_a_failure_names_the_requirement_that_the_tube_does_not_fit(method):
    spec = "F[2,3] abs(x - 1) <= 1 & F[6,8] abs(x - 3) <= 0.2"
    solution = stl.solve(walker(spec, {"w": (-0.3, 0.3)}), method)
    assert (solution.status, solution.satisfied) == ("not_found", False)
    assert solution.guarantee["robustness"] == pytest.approx(-0.1, abs=1e-5)
    assert "does not fit F[6,8] (abs(x - 3) <= 0.2), by 0.1." in solution.notes[0]


def test_a_failure_names_the_range_that_the_tube_does_not_fit():
    solution = stl.solve(walker("F[0,30] x >= 0", {"w": (-0.5, 0.5)}), "milp", feedback=False)
    assert (solution.satisfied, solution.guarantee) == (False, None)
    assert "does not fit the range of x" in solution.notes[0]


def test_a_nonlinear_guarantee_is_no_proof_and_survives_corners():
    gain = {"w": (-0.05, 0.05), "g": {"range": (0.8, 1.2), "constant": True}}
    problem = walker("G[5,7] abs(x - 2) <= 0.5", gain, "x + g * u + 0.2 * sin(x) + w")
    solution = stl.solve(problem, "traditional")
    assert solution.satisfied
    assert not solution.guarantee["proven"]
    assert "not proven" in solution.notes[-1]
    assert solution.guarantee["robustness"] > 0.35  # the last gust alone leaves 0.45
    for g, *gusts in itertools.product((0.8, 1.2), *[(-0.05, 0.05)] * 7):
        controller, path = solution.controller(), [0.0]
        for gust in gusts:
            x = path[-1]
            path.append(x + g * controller.step([x])[0] + 0.2 * math.sin(x) + gust)
        assert 0.5 - max(abs(x - 2) for x in path[5:]) >= solution.guarantee["robustness"] - 1e-9


def test_a_nonlinear_guarantee_under_noise_is_what_fresh_runs_show():
    solution = stl.solve(stl.load("paper2_noise"), stl.MILP(risk=0.1))
    guarantee = solution.guarantee
    assert (guarantee["probability"], guarantee["proven"]) == (0.9, False)
    runs = spread(solution, runs=20_000, seed=5).runs
    below = stl.robustness(solution.problem.spec, runs) < guarantee["robustness"]
    assert 0.085 < below.mean() < 0.11  # 0.098 is expected, with a standard error of 0.0023


def test_the_likeliest_plan_creeps_through_a_narrow_target():
    problem = walker("F[2,9] abs(x - 1) <= 0.2 & G[9,9] x >= 4", {"w": {"sigma": 0.1}})
    solution = stl.solve(problem, stl.Probability(feedback=False, starts=1, runs=20_000))
    lower, upper = solution.details["interval"]
    assert solution.guarantee == {"robustness": 0, "probability": lower, "proven": False}
    # One try at the middle, at step 2, succeeds in 84%.
    assert 0.95 < lower < solution.details["probability"] < upper
    assert stl.verify(problem, solution, runs=20_000).probability > 0.95
    assert not solution.policy.gains


def test_the_likeliest_policy_leaves_only_the_last_noise():
    problem = walker("G[5,5] abs(x - 1) <= 0.2", {"w": {"sigma": 0.1}})
    rate = stl.solve(problem, stl.Probability(starts=1, runs=20_000)).details["probability"]
    assert rate == pytest.approx(math.erf(2 / 2**0.5), abs=0.008)  # five standard errors


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: stl.solve(stl.load("paper3_noise"), "milp", risk=1), "risk must lie between"),
        (lambda: stl.solve(stl.load("paper3"), "probability"), "needs Gaussian noise"),
        (lambda: stl.solve(stl.load("paper3_gust"), "probability"), "needs Gaussian noise"),
        (lambda: stl.Probability(feedback="no"), "feedback must be true or false"),
        (lambda: stl.solve(walker("G[0,9000] x < 1", {"w": (-1, 1)}), "milp"), "use fewer steps"),
    ],
)
def test_what_cannot_be_honoured_is_refused(call, message):
    with pytest.raises(stl.StloptError, match=message):
        call()
