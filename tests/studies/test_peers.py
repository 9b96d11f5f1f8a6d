import numpy as np
import pytest

import stlopt as stl
from stlopt.studies.peers import stlpy as peer

pytest.importorskip("stlpy")
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")
CART = stl.single_integrator({"x": (0, 5)}, speed=1)
# The most that x can reach is 3. Less 0.25 u^2 a step, full speed still pays.
REACH = stl.Problem(CART, "(x <= 4 U[0,3] x >= 2) & G x >= -9", start=[0])
COSTLY = REACH.replace(cost=f"{next(iter(CART.inputs))}^2", weight=0.25)


@pytest.mark.parametrize(("problem", "optimum"), [(REACH, 1), (COSTLY, 0.25)])
@pytest.mark.parametrize("name", ["stlpy-milp", "stlpy-gradient"])
def test_stlpy_finds_the_optimum(name, problem, optimum):
    found = stl.solve(problem, name)
    assert found.status == ("optimal" if name == "stlpy-milp" else "feasible")
    assert found.objective == pytest.approx(optimum, abs=1e-3)
    assert found.progress


@pytest.mark.parametrize("name", ["door_puzzle", "discs"])
def test_stlpy_scores_a_signal_as_we_do(name):
    problem = stl.load(name)
    inputs = np.random.default_rng(0).uniform(-0.2, 0.2, (2, problem.horizon))
    signal = problem.simulate(inputs)
    outputs = np.array([np.resize(signal[n], signal.samples) for n in peer._outputs(problem)])
    theirs = peer.specification(problem).robustness(outputs, 0)
    assert theirs == pytest.approx(stl.robustness(problem.spec, signal))


@pytest.mark.parametrize(
    ("name", "problem", "cause"),
    [
        ("stlpy-milp", "pendulum", "dynamics other than"),
        ("stlpy-milp", "swap2", "not linear"),
        ("stlpy-gradient", "satellite2", "a cost other than"),
        ("stlpy-gradient", "navigation", "a constraint"),
    ],
)
def test_a_peer_refuses_what_it_cannot_state(name, problem, cause):
    with pytest.raises(stl.StloptError, match=f"{name} cannot state .*{cause}"):
        stl.solve(stl.load(problem), name)


def test_stljax_climbs_to_the_optimum():
    pytest.importorskip("stljax")
    found = stl.solve(COSTLY, "stljax")
    assert found.objective == pytest.approx(0.25, abs=0.04)  # smoothing moves the optimum
