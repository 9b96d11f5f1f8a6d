"""A predicate on a min or max keeps its robustness, and its optimum, as logic over pieces."""

import numpy as np
import pytest

import stlopt as stl
from stlopt.methods import as_method
from stlopt.spec.polynomial import affine
from stlopt.spec.unrolling.pieces import in_pieces
from stlopt.spec.unrolling.unroll import Algebra, unroll

SPLIT = [
    "max(abs(x - 1), abs(y)) >= 1.5",
    "max(abs(x - 1), abs(y)) < 2",
    "x - 2 * min(y, 1 - x, 0.5) > 0.3",
    "clip(x + y, -1, 2) / 2 >= 0.25",
    "!(min(x, max(y, -x)) <= -1)",
    "max(x, y) != 1",
]
WHOLE = ["abs(x) >= 1", "max(x, y) + max(x, -y) >= 1", "max(sin(x), y) >= 0", "x >= max(1, 2)"]


@pytest.mark.parametrize("text", SPLIT)
def test_pieces_are_linear_and_score_as_the_whole(text):
    formula, rng = stl.parse(f"G[0,2] F[0,1] ({text})"), np.random.default_rng(0)
    graph = unroll([formula], 3, set(), Algebra.LATTICE)
    assert all(affine(each.level) for each in graph.predicates)
    for _ in range(20):
        signal = {"x": rng.normal(0, 2, 4), "y": rng.normal(0, 2, 4)}
        rho = graph.robustness(signal)[graph.roots[0]]
        assert rho == pytest.approx(stl.robustness(formula, signal))


@pytest.mark.parametrize("text", WHOLE)
def test_other_predicates_stay_whole(text):
    assert in_pieces(stl.parse(text)) is None


def scene(tmp_path, text, unit):
    text = text.replace("max", "MAX").replace("x", f"(x / {unit})").replace("MAX", "max")
    path = tmp_path / "scene.toml"
    path.write_text(f"""
        format = 2
        spec = "G[1,4] ({text}) & F[2,4] (y >= 0.5 & x / {unit} <= 0.5)"
        [states]
        x = {{ range = [{-3 * unit}, {3 * unit}], start = {unit}, next = "x + {unit} * u" }}
        y = {{ range = [-3, 3], start = -1, next = "y + v" }}
        [inputs]
        u = {{ range = [-1, 1] }}
        v = {{ range = [-1, 1] }}
    """)
    return stl.load(path)


@pytest.mark.slow
@pytest.mark.parametrize("unit", [1, 1e-7, 1e8])
@pytest.mark.parametrize("text", SPLIT)
def test_every_engine_agrees_with_the_encoding_that_keeps_it_whole(tmp_path, text, unit):
    whole = stl.solve(scene(tmp_path, text, 1), stl.MILP(encoding="standard", solver="highs"))
    problem = scene(tmp_path, text, unit)
    for method in (stl.MILP(solver="highs"), stl.MILP(solver="branch"), as_method("traditional")):
        found = stl.solve(problem, method)
        assert found.status == whole.status
        if whole.status == "optimal":
            assert found.objective == pytest.approx(whole.objective, abs=1e-3)


def test_a_min_that_is_flat_around_the_start_takes_no_unit_from_rounding(tmp_path):
    units = scene(tmp_path, "x - y >= 0", 1).units
    x, y = stl.variables("x y")
    flat = stl.minimum(y - 0.4, 2 * x + 1) - stl.minimum(y, x + 1)
    assert units.of(flat) == 1
