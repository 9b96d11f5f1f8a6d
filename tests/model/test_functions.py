import math

import casadi as ca
import control
import numpy as np
import pytest

import stlopt as stl

STATES, INPUTS = {"p": (-2, 2), "v": (-3, 3)}, {"a": (-1, 1)}
RNG = np.random.default_rng(1)
W1, W2, W3 = RNG.normal(size=(16, 3)), RNG.normal(size=(16, 16)) / 4, RNG.normal(size=(2, 16)) / 9


def filled_in(x, u):
    after = np.zeros(2, dtype=float)
    after[0] = math.sin(x[0]) + max(x[1], 0)
    after[1] = float(u[0])
    after += np.clip(x, -1, 1)
    return after


def network(x, u):
    hidden = np.maximum(W1 @ np.array([x[0], x[1], u[0]], dtype=float) + 0.1, 0)
    return x + W3 @ np.tanh(W2 @ hidden)


def arm(x, u):
    inertia = np.array([[2 + np.cos(x[1]), 0.3], [0.3, 1]])
    return np.linalg.solve(inertia, np.hstack([u, -x[0]])) * np.linalg.norm(x)


class Plant:
    gain = 0.5

    def __call__(self, x, u):
        p, v = x
        return [p + self.gain * v, np.arctan(v) + np.sum(x**2) * u]


def in_casadi(x, u):
    return ca.vertcat(x[1] ** 2, 2 * ca.fmax(ca.sin(x[0]), u[0]) / 3)


def compiled(kind):
    x, u = kind.sym("x", 2), kind.sym("u")
    return ca.Function("f", [x, u], [in_casadi(x, u)])


def branching(x, u):
    return [x[0] + x[1], u[0] if x[0] > 0 else -u[0]]


def stepped(function, start, inputs):
    states = [np.array(start, dtype=float)]
    for each in inputs.T:
        result = function(states[-1], each)
        states.append(np.hstack(result) if isinstance(result, list) else np.array(result).ravel())
    return np.array(states).T


@pytest.mark.parametrize(
    ("function", "traced"),
    [
        *((each, True) for each in (filled_in, network, arm, Plant(), in_casadi)),
        *((compiled(kind), True) for kind in (ca.SX, ca.MX)),
        (branching, False),
        (lambda x, u: np.where(x > 0, u, np.floor(x)), False),
        (lambda x, u: x * (1 if isinstance(x[0], float) else 2), False),
    ],
)
def test_a_system_simulates_as_its_function_does(function, traced):
    system = stl.System(STATES, INPUTS, function)
    assert bool(system.opaque) != traced
    plans = np.random.default_rng(2).uniform(-1, 1, (3, 1, 4))
    expected = [stepped(function, [0.3, -0.2], plan) for plan in plans]
    assert system.simulate(np.array([0.3, -0.2]), plans) == pytest.approx(np.array(expected))


def test_a_linear_function_is_its_matrices():
    a, b = np.array([[0, 1], [-2, -0.5]]), np.array([[0], [1]])
    traced = stl.System(STATES, INPUTS, rate=lambda x, u: a @ x + b @ u, dt=0.1)
    assert traced == stl.LinearSystem(a, b, states=STATES, inputs=INPUTS, dt=0.1, continuous=True)


def test_numpy_takes_variables():
    x = stl.variables("p v")
    layer = np.maximum(np.array([[1, 0], [2, 3]]) @ x, 0)
    assert [str(each) for each in layer] == ["max(p, 0)", "max(2 * p + 3 * v, 0)"]
    assert str(np.sin(x[0]) * np.float64(2)) == "sin(p) * 2"
    assert [str(each) for each in x[0] * np.arange(2, 4)] == ["p * 2", "p * 3"]
    assert str(stl.System(STATES, INPUTS, layer).next["p"]) == "max(p, 0)"
    with pytest.raises(stl.StloptError, match="floor has no counterpart"):
        np.floor(x[0])


def test_a_function_may_read_disturbances():
    system = stl.System(STATES, INPUTS, lambda x, u, w: x + u * w, disturbances={"gain": (1, 3)})
    assert (str(system.disturbed["p"]), str(system.next["p"])) == ("p + a * gain", "p + a * 2")


def test_a_traced_network_is_saved_and_an_opaque_function_is_not(tmp_path):
    problem = stl.Problem(stl.System(STATES, INPUTS, network), "F[0,3] p > 1", [0, 0])
    stl.save(problem, path := tmp_path / "network.toml")
    assert path.stat().st_size < 30_000
    assert stl.load(path) == problem
    opaque = stl.Problem(stl.System(STATES, INPUTS, branching), "F[0,3] p > 1", [0, 0])
    with pytest.raises(
        stl.StloptError, match=r"cannot be traced: it branches on a value in line \d"
    ):
        stl.save(opaque, path)
    assert stl.load(path) == problem


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda x, u: x[:1], "returns 1 values, but must return 2"),
        (lambda x, u: x * np.nan, "returns NaN"),
        (lambda x, u: None, "must return a vector"),
        (lambda t, x, u: x, "fails on vectors of 2 and 1 numbers: TypeError"),
        (lambda x, u: [x[2], 0], "IndexError"),
        (lambda x, u: np.eye(3) @ x, "ValueError"),
        (lambda x, u: x + RNG.normal(size=2), "different results for the same arguments"),
    ],
)
def test_a_bad_function_is_refused(function, message):
    with pytest.raises(stl.StloptError, match=f"next: .*{message}"):
        stl.System(STATES, INPUTS, function)


def test_a_function_that_is_undefined_at_the_start_is_refused():
    system = stl.System(STATES, INPUTS, lambda x, u: np.sqrt(x) + u)
    with pytest.raises(stl.StloptError, match=r"states\.v: the function returns NaN"):
        stl.Problem(system, "F[0,3] p > 1", [1, -1])


def test_the_unicycle_of_stlpy_as_a_function_scores_as_the_text_does():
    def unicycle(x, u):
        return x + 0.1 * np.array([u[0] * np.cos(x[2]), u[0] * np.sin(x[2]), u[1]])

    text = stl.load("stlpy_nonlinear")
    traced = text.replace(
        system=stl.System(text.system.states, text.system.inputs, unicycle, dt=0.1)
    )
    plan = stl.solve(traced, stl.Smooth(starts=1))
    assert plan.satisfied
    assert stl.replay(text, plan, score="smooth").objective == pytest.approx(plan.objective)


def test_a_function_without_a_trace_is_planned_by_simulation_and_nothing_is_proven():
    system = stl.System(STATES, INPUTS, branching)
    problem = stl.Problem(system, "F[0,3] 1 <= p <= 1.5", [0, 0])
    plan = stl.solve(problem, stl.Maximize("traditional", starts=1))
    assert (plan.status, plan.bound) == ("feasible", None)
    assert plan.objective == pytest.approx(0.25, abs=1e-4)  # half the goal's width
    assert "only simulated" in plan.notes[0]
    assert stl.solve(problem.replace(spec="F[0,3] p > 9"), stl.AGM(starts=1)).status == "not_found"
    for method in ("milp", "plain-smooth", stl.Smooth(solver="ipopt")):
        with pytest.raises(stl.StloptError, match="needs equations"):
            stl.solve(problem, method)


def test_a_model_of_python_control_keeps_its_names_and_its_order():
    def update(t, x, u, params):
        return np.array([x[1], -params["g"] * np.sin(x[0]) + u[0] + t])

    named = {
        "states": ["p", "v"],
        "inputs": "a",
        "outputs": "height",
        "params": {"g": 2},
        "dt": 0.5,
    }
    model = control.nlsys(update, lambda t, x, u, params: -np.cos(x[0]), **named)
    system = stl.System.from_control(model, states={"v": (-3, 3), "p": (-2, 2)}, inputs=INPUTS)
    assert (system.states, system.dt, str(system.let["height"])) == (STATES, 0.5, "-cos(p)")
    inputs = np.array([[1, -1, 0.5, 0]])
    theirs = control.input_output_response(model, np.arange(4) / 2, inputs, [1, 0]).states
    assert system.simulate(np.array([1, 0]), inputs[:, :3]) == pytest.approx(theirs)


def test_a_state_space_model_keeps_its_names_and_its_order():
    matrices = [[1, 1], [0, 1]], [[0], [1]], [[2, 0]], 0
    model = control.ss(*matrices, dt=1, states=["p", "v"], inputs="a", outputs="far")
    system = stl.LinearSystem(model, states={"v": (-3, 3), "p": (-2, 2)})
    assert [*system.states.items()] == [*STATES.items()]
    assert [str(each) for each in (system.next["v"], system.let["far"])] == ["v + a", "2 * p"]
    assert str(system.expression("x1 + y0")) == "v + 2 * p"
    with pytest.raises(stl.StloptError, match="no state 'pos'"):
        stl.LinearSystem(model, states={"v": (-3, 3), "pos": (-2, 2)})
    with pytest.raises(stl.StloptError, match="dt=None"):
        stl.LinearSystem(control.ss(*matrices, dt=None), dt=1)


def test_the_methods_of_a_model_are_traced_and_leave_it_as_it_was():
    class Cart:
        last = 0.0

        squash = staticmethod(lambda value: math.tanh(value))

        def force(self, u):
            self.last = self.squash(u[0])
            return self.last

        def rate(self, x, u):
            found = np.full(2, 0.0)
            found[0], found[1] = x.astype(float)[1], self.force(u)
            return found

    cart = Cart()
    system = stl.System({"p": (0, 1), "v": (0, 1)}, {"a": (0, 1)}, rate=cart.rate, dt=1)
    assert (str(system.rate["v"]), type(cart.last)) == ("tanh(a)", float)


def test_a_casadi_function_with_its_arguments_swapped_is_told_so():
    x, u = ca.SX.sym("x", 2), ca.SX.sym("u")
    with pytest.raises(stl.StloptError, match=r"lengths \[1, 2\], but must take \[2, 1\]"):
        stl.System({"p": (0, 1), "v": (0, 1)}, {"a": (0, 1)}, ca.Function("f", [u, x], [x + u]))


@pytest.mark.parametrize("listed", [False, True])
def test_casadi_code_that_is_only_simulated_raises_no_warning(listed, recwarn):
    def step(x, u):
        after = ca.floor(ca.DM(x[0])) + u[0]
        return [after] if listed else after

    system = stl.System({"x": (-3, 3)}, {"u": (-1, 1)}, step)
    run = stl.replay(stl.Problem(system, "F[0,2] x > 1", [0.5]), [1, 0.5])
    assert system.opaque
    assert run.states["x"].tolist() == [0.5, 1, 1.5]
    assert system.simulate([0.5], np.ones((3, 1, 1)))[:, 0, 1].tolist() == [1, 1, 1]
    assert not recwarn.list
