"""Shipped problems in format 2, against the same problems written out in format 1."""

import json
from pathlib import Path

import numpy as np
import pytest

import stlopt as stl

TWINS = Path(__file__).parents[1] / "data/twins"
DIGITS = 2e-5  # format 1 has each coefficient to nine digits, and a hundred steps add up


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(TWINS.glob("*.toml")), ids=lambda path: path.stem)
def test_twins_score_the_same_inputs_alike(path):
    new, old = stl.load(path.stem), stl.load(path)
    assert (list(new.system.inputs.items()), new.horizon) == (
        list(old.system.inputs.items()),
        old.horizon,
    )
    shape = (3, len(old.system.inputs), old.horizon)
    inputs = np.random.default_rng(0).uniform(*old.system.input_limits, shape)
    ours, theirs = new.simulate(inputs), old.simulate(inputs)
    for name in new.system.states:
        assert ours[name] == pytest.approx(theirs[name], abs=DIGITS * abs(theirs[name]).max())
        assert new.system.states[name] == pytest.approx(old.system.states[name])
    for name in new.known.keys() & old.system.states.keys():
        assert ours[name] == pytest.approx(theirs[name])
    for kind in ("traditional", "smooth", "agm"):
        scores = [
            stl.robustness(problem.spec, signal, kind, ranges=problem.system.ranges)
            for problem, signal in ((new, ours), (old, theirs))
        ]
        assert scores[0] == pytest.approx(scores[1], rel=DIGITS, abs=1e-7)
    assert new.weight * new.spent(ours) == pytest.approx(old.weight * old.spent(theirs))


@pytest.mark.parametrize("name", ["doorpuzzle1", "rover2", "satellite2", "wall2"])
def test_a_known_plan_satisfies_both(name):
    inputs = json.loads((TWINS / f"{name}.witness.json").read_text())["inputs"]
    scores = [
        stl.robustness(problem.spec, problem.simulate(problem.input_array(inputs)))
        for problem in (stl.load(name), stl.load(TWINS / f"{name}.toml"))
    ]
    assert scores[0] == pytest.approx(scores[1], abs=DIGITS)
    assert min(scores) > 0


@pytest.mark.slow
@pytest.mark.parametrize(("name", "optimum"), [("hvac", 1.081), ("grid", 0.05583)])
def test_the_optima_stay(name, optimum):
    solution = stl.solve(stl.load(name), stl.MILP(solver="highs"))
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(optimum, rel=5e-4))
