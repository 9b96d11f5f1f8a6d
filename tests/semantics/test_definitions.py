import json
from pathlib import Path

import numpy as np
import oracle
import pytest

import stlopt as stl
from stlopt.semantics import evaluator, groups
from stlopt.spec.unrolling import unroll as unrolling
from stlopt.spec.unrolling.unroll import Algebra, unroll

LINES = (Path(__file__).parents[1] / "data/monitor_cases.jsonl").read_text().splitlines()
CASES = [json.loads(line) for line in LINES]
MESSAGES = {
    "needs 4 samples, has 3": "needs 4 samples.* has 3",
    "needs 6 samples, has 4": "needs 6 samples.* has 4",
    "names sped and suggests speed": "'sped'. Did you mean 'speed'",
    "points at the interval": r"\n    G\[3,1\] x > 0\n     \^{5}$",
}
ALL_OPS = ("<", "<=", ">", ">=", "==", "!=")


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["why"])
def test_worked_case(case):
    spec, signal = case["spec"], case["signal"]
    if "error" in case:
        with pytest.raises(stl.StloptError, match=MESSAGES[case["error"]]):
            stl.robustness(stl.parse(spec), signal)
        return
    formula = stl.parse(spec)
    assert stl.satisfies(formula, signal) is case["satisfied"]
    assert stl.robustness(formula, signal) == pytest.approx(case["traditional"])
    if "agm" in case:
        agm = stl.robustness(formula, signal, "agm", ranges=case["ranges"])
        assert agm == pytest.approx(case["agm"], abs=1e-11)


def samples(seed, count, **options):
    rng = np.random.default_rng(seed)
    for _ in range(count):
        formula = oracle.random_formula(rng, 3, ops=ALL_OPS, extras=True, **options)
        yield formula, oracle.random_signal(rng, formula.horizon() + rng.integers(1, 6))


@pytest.mark.slow
@pytest.mark.parametrize("semantics", ["boolean", "traditional", "smooth", "agm"])
@pytest.mark.parametrize("tiny_pieces", [False, True])
def test_evaluator_equals_the_definitions(semantics, tiny_pieces, monkeypatch):
    if tiny_pieces:  # sends short signals down the paths that long ones take
        monkeypatch.setattr(evaluator, "CHUNK", 1)
        monkeypatch.setattr(groups, "MANY_ROWS", 2)
    for formula, signal in samples(tiny_pieces, 200):
        trace = stl.robustness_trace(formula, signal, semantics, ranges=oracle.RANGES)
        expected = np.array(
            [oracle.score(formula, signal, t, semantics) for t in range(len(trace))]
        )
        expected = expected > 0 if semantics == "boolean" else expected
        assert trace == pytest.approx(expected, abs=1e-9), formula
        first = stl.robustness(formula, signal, semantics, ranges=oracle.RANGES)
        assert first == pytest.approx(trace[0], abs=1e-9), formula
        with pytest.raises(oracle.OffTheEndError):
            oracle.score(formula, signal, len(trace), semantics)


def test_agm_and_traditional_scores_share_their_sign():
    for formula, signal in samples(2, 300):
        agm = stl.robustness_trace(formula, signal, "agm", ranges=oracle.RANGES)
        assert (np.sign(agm) == np.sign(stl.robustness_trace(formula, signal))).all(), formula


@pytest.mark.parametrize("semantics", ["boolean", "traditional", "smooth", "agm"])
def test_de_morgan_holds(semantics):
    rng = np.random.default_rng(3)
    for _ in range(60):
        p, q = (oracle.random_formula(rng, 2).named(name) for name in "pq")
        signal = oracle.random_signal(rng, 20)
        for pair in [(~(p & q), ~p | ~q), (~stl.always(p, (1, 3)), stl.eventually(~p, (1, 3)))]:
            left, right = (
                stl.robustness_trace(f, signal, semantics, ranges=oracle.RANGES) for f in pair
            )
            assert left == pytest.approx(right)


@pytest.mark.slow
@pytest.mark.parametrize("algebra", Algebra)
def test_unrolled_graph_equals_the_definitions(algebra, monkeypatch):
    monkeypatch.setattr(unrolling, "LONGEST_PLAIN_WINDOW", 1)
    for formula, signal in samples(4, 300, longest=4):
        graph = unroll([formula], len(signal["x"]) - 1, set(), algebra)
        expected = oracle.score(formula, signal, 0, "traditional")
        assert graph.robustness(signal)[graph.roots[0]] == pytest.approx(expected), formula


@pytest.mark.parametrize("semantics", ["traditional", "smooth", "agm"])
def test_a_batch_scores_as_its_members_do(semantics):
    rng = np.random.default_rng(5)
    for _ in range(40):
        formula = oracle.random_formula(rng, 3, extras=True)
        batch = oracle.random_signal(rng, (2, 3, formula.horizon() + 4))
        if not formula.names:
            continue
        together = stl.robustness_trace(formula, batch, semantics, ranges=oracle.RANGES)
        member = {name: values[1, 2] for name, values in batch.items()}
        alone = stl.robustness_trace(formula, member, semantics, ranges=oracle.RANGES)
        assert together[1, 2] == pytest.approx(alone)


def test_long_until_equals_the_definition():
    signal = oracle.random_signal(np.random.default_rng(6), 150)
    formula = stl.parse("x > -1.9 U[7,53] y > 4.5")
    expected = [oracle.score(formula, signal, t, "traditional") for t in range(97)]
    assert stl.robustness_trace(formula, signal) == pytest.approx(expected)


def test_smooth_score_does_not_overflow():
    trace = stl.robustness_trace("G[0,1] x > 0", {"x": [1e6, 1e6, -1e6, 3]}, "smooth", beta=1000)
    assert trace == pytest.approx([1e6 - np.log(2) / 1000, -1e6, -1e6], rel=1e-12)


def test_a_tiny_violation_keeps_its_sign_after_a_long_large_one():
    x = np.r_[np.full(200_000, -1.0), np.full(500, 0.5), -1e-200, np.full(500, 1e-200)]
    trace = stl.robustness_trace("G[0,99] x > 0", {"x": x}, "agm", ranges={"x": (-1, 1)})
    assert trace[200_450] * 1e200 == pytest.approx(-1 / 2 / 100)
    assert trace[-1] * 1e200 == pytest.approx(1 / 2)


@pytest.mark.parametrize(
    ("spec", "signal", "message"),
    [
        ("x > 0", {"x": [1, np.nan]}, "nan at step 1"),
        ("x > y", {"x": [1, 2], "y": [1]}, "differ in their number of samples"),
        ("G sqrt(x) > 0", {"x": [1, -1]}, "undefined at step 1"),
        ("G x", {"x": [0, 2]}, "not true/false"),
        ("x > 0", {"x": ["a"]}, "not an array of real numbers"),
        ("ab > 0", {"Ab": [1], "aB": [1]}, "could be"),
        ("F[0s,1s] x > 0", {"x": [1]}, "needs the sampling period"),
        ("x > 0", [1, 2], "expected named signals"),
    ],
)
def test_bad_signal_is_named(spec, signal, message):
    with pytest.raises(stl.StloptError, match=message):
        stl.robustness(spec, signal)


def test_agm_without_ranges_says_how_to_give_them():
    with pytest.raises(stl.StloptError, match="--range x=LO:HI"):
        stl.robustness("x > 0", {"x": [1]}, "agm")


def test_a_data_frame_is_a_signal():
    pandas = pytest.importorskip("pandas")
    frame = pandas.DataFrame({"Speed": [1, 2], "on": [True, False], "label": ["a", "b"]})
    assert stl.robustness("G (on -> speed < 4)", frame) == 2
