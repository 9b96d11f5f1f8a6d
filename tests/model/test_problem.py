import numpy as np
import pytest
from scenes import line

import stlopt as stl


class Fixed:
    name = "fixed"

    def __init__(self, inputs, **claims):
        self.inputs, self.claims = inputs, claims

    def plan(self, problem):
        return stl.Plan(inputs={"ux": self.inputs}, **self.claims)


def test_a_linear_system_follows_its_matrices():
    system = stl.LinearSystem([[1, 1], [0, 1]], [[0], [1]])
    assert system.simulate(np.zeros(2), np.ones((1, 3))).tolist() == [[0, 0, 1, 3], [0, 1, 2, 3]]


@pytest.mark.parametrize(
    ("name", "limit", "curvature"), [("paper1", 1.3, False), ("paper2", 2, True)]
)
def test_the_ready_made_unicycles_are_the_papers(name, limit, curvature):
    inputs = (-limit, limit)
    made = stl.unicycle(x=(0, 10), y=(0, 10), v=inputs, w=inputs, curvature=curvature)
    assert made == stl.load(name).system


def test_the_cost_reads_each_input_and_the_state_after_it():
    problem = line("G[0,2] x >= -1", cost="x + 10 * ux", weight=0.5)
    solution = stl.solve(problem, Fixed([1, 0.5]))
    assert (solution.cost, solution.objective) == (17.5, 1 - 8.75)


@pytest.mark.parametrize(
    ("inputs", "claims", "status"),
    [
        ([1, 1], {}, "feasible"),
        ([1, 1], {"bound": 0.5}, "optimal"),
        ([1, 1], {"bound": 0.1}, "feasible"),
        ([1, 1], {"infeasible": True}, "feasible"),
        ([1, 0.5], {"bound": 0}, "not_found"),
        ([2, 2], {}, "not_found"),
    ],
)
def test_the_replay_decides_the_status(inputs, claims, status):
    assert stl.solve(line("F[0,2] x > 1.5"), Fixed(inputs, **claims)).status == status


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (
            lambda: line("F[0,2] x > 1", start=7),
            r"states.x.start: 7 is outside the range \[-5, 5\]",
        ),
        (lambda: line("F[0,2] z > 1"), "unknown name 'z'"),
        (lambda: line("F[0,5] x > 1", horizon=3), "the formula needs 5"),
        (lambda: line("G x > 1"), "set horizon"),
        (lambda: line("G[0,1000000000] x > 1"), "past the limit of 10,000"),
        (lambda: stl.box("Goal", x=(3, 1)), "'Goal' is empty"),
        (lambda: stl.solve(line("F[0,2] x > 1"), Fixed([1])), r"shape \(1, 1\)"),
        (lambda: stl.solve(line("F[0,2] x > 1"), "amg"), "Did you mean 'agm'"),
        (lambda: stl.AGM(margin=-1), "margin must be"),
        (lambda: stl.Smooth(solver="highs"), "unknown solver 'highs'"),
    ],
)
def test_bad_input_names_its_cause(build, message):
    with pytest.raises(stl.StloptError, match=message):
        build()


def test_a_formula_that_unrolls_past_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr("stlopt.spec.unrolling.unroll.MAX_UNROLLED", 500)
    with pytest.raises(stl.StloptError, match="more than 500 operands; shorten"):
        stl.solve(line("G[0,30] F[0,30] x > 1"))
