import numpy as np
import pytest
from matplotlib.path import Path

import stlopt as stl
from stlopt.model.plans.replay import Criteria

ELL = [(0, 0), (4, 0), (4, 1), (1, 1), (1, 4), (0, 4)]
SPIRAL = [(0, 0), (5, 0), (5, 5), (1, 5), (1, 2), (3, 2), (3, 3), (2, 3), (2, 4), (4, 4), (4, 1), (0, 1)]  # fmt: skip  # noqa: E501
COMB = [(0, 0), (2, 0), (5, 0), (5, 4), (4, 4), (4, 1), (3, 1), (3, 4), (2, 4), (2, 1), (1, 1), (1, 4), (0, 4)]  # fmt: skip  # noqa: E501


def star(seed):
    rng = np.random.default_rng(seed)
    turns = np.exp(2j * np.pi * (np.arange(11) + rng.uniform(0, 0.9, 11)) / 11)
    return [(z.real, z.imag) for z in 2 + 2j + rng.uniform(0.3, 3, 11) * turns]


def scores(region, points):
    return stl.robustness_trace(region, dict(zip("xy", points.T, strict=True)))


@pytest.mark.parametrize("corners", [ELL, ELL[::-1], SPIRAL, COMB, *map(star, range(8))])
def test_the_sign_says_inside_and_the_size_is_at_most_the_distance(corners):
    points = np.random.default_rng(0).uniform(-2, 7, (2000, 2))
    found = scores(stl.polygon("P", ("x", "y"), corners), points)
    assert np.array_equal(found > 0, Path(corners).contains_points(points))
    begin = np.array(corners, float)[:, None]
    side = np.roll(begin, -1, axis=0) - begin
    along = (((points - begin) * side).sum(-1) / (side * side).sum(-1)).clip(0, 1)
    distance = np.linalg.norm(begin + along[..., None] * side - points, axis=-1).min(0)
    assert (abs(found) <= distance + 1e-12).all()


def test_a_convex_polygon_scores_the_distance_to_its_nearest_face():
    triangle = stl.polygon("T", ("x", "y"), [(0, 0), (4, 0), (0, 3)])
    assert scores(triangle, np.array([(1, 1), (2, 1), (4, 3)])) == pytest.approx([1, 0.4, -2.4])


def hop(region, start, scale=1):
    plane = stl.single_integrator(dict.fromkeys("xy", (-9 * scale, 9 * scale)), speed=9 * scale)
    return stl.Problem(plane, stl.always(~region), np.multiply(start, scale), horizon=1)


@pytest.mark.parametrize("scale", [1e-12, 1, 1e9])
@pytest.mark.parametrize(
    ("kind", "start", "move", "enters"),
    [
        ("polygon", (2, 2), (0, -3), True),
        ("polygon", (3.5, 1.5), (-2, 2), False),  # within the convex hull
        ("polygon", (-1, 1), (2, -2), False),  # it touches a corner
        ("ball", (-2, 0.99), (4, 0), True),
        ("ball", (-2, 1), (4, 0), False),
        ("box", (-1, 1.01), (2, -2), True),
        ("box", (-1, 1), (2, -2), False),
    ],
)
def test_a_crossing_between_steps_is_seen_in_any_unit(kind, start, move, enters, scale):
    region = {
        "polygon": stl.polygon("R", ("x", "y"), np.multiply(ELL, scale).tolist()),
        "ball": stl.ball("R", {"x": 0, "y": 0}, scale),
        "box": stl.box("R", x=(0, scale), y=(0, scale)),
    }[kind]
    criteria = Criteria(hop(region, start, scale), between_steps=True)
    found = criteria.replay(scale * np.array([move], float).T).violations
    assert found == ("the path enters R after step 0",) * enters


@pytest.mark.slow
@pytest.mark.parametrize("method", [stl.MILP, stl.Smooth])
@pytest.mark.parametrize("drift", [0, 0.3])
def test_a_plan_between_steps_goes_around_a_polygon(method, drift):
    (t,) = stl.variables("t")
    wall = stl.polygon("Wall", ("x", "y"), [(x + drift * t if drift else x, y) for x, y in ELL])
    plane = stl.single_integrator(dict.fromkeys("xy", (-3, 8)), speed=3)
    spec = stl.always(~wall) & stl.eventually(stl.box("Goal", x=(-2, -1), y=(-2, -1)))
    plan = stl.solve(stl.Problem(plane, spec, [2, 2], horizon=5), method(between_steps=True))
    times = np.linspace(0, 5, 2001)
    x, y = (np.interp(times, range(6), plan.states[axis]) for axis in "xy")
    assert plan.satisfied
    assert not Path(ELL).contains_points(np.c_[x - drift * times, y], radius=-1e-5).any()
