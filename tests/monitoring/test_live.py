import functools
import tracemalloc

import numpy as np
import oracle
import pytest

import stlopt as stl
from stlopt.monitoring.live import proofs
from stlopt.spec.formula import (
    Always,
    And,
    Backward,
    Historically,
    Implies,
    Named,
    Not,
    Or,
    Predicate,
    Temporal,
    Truth,
)

RESPONSE = "G (x > 0 -> F[0,3] y > 0)"


def cases(seed, count, samples):
    rng = np.random.default_rng(seed)
    for _ in range(count):
        formula = oracle.random_formula(rng, rng.integers(1, 4), extras=True, past=True)
        formula = [formula, formula, stl.always(formula), stl.eventually(formula)][rng.integers(4)]
        signal = oracle.random_signal(rng, formula.horizon() + samples)
        try:
            yield formula, signal, stl.Monitor(formula)
        except stl.StloptError as error:
            assert "memory without a bound" in str(error)  # noqa: PT017


def rows(signal):
    return [dict(zip(signal, row, strict=True)) for row in zip(*signal.values(), strict=True)]


def decided(formula, signal, samples):
    """Kleene's three-valued verdict at step 0: 1, -1, or 0 while later samples may tip it."""

    @functools.cache
    def at(node, t):
        match node:
            case Predicate() | Truth():
                return oracle.score(node, signal, t, "boolean") if t < samples else 0
            case Named(_, body):
                return at(body, t)
            case Not(operand):
                return -at(operand, t)
            case And(parts) | Or(parts):
                return (min if isinstance(node, And) else max)(at(part, t) for part in parts)
            case Implies(premise, conclusion):
                return max(-at(premise, t), at(conclusion, t))
        assert isinstance(node, Temporal)
        way = -1 if isinstance(node, Backward) else 1
        endless = way > 0 and not node.interval
        first, last = node.interval.steps if node.interval else (0, t if way < 0 else samples - t)
        delays = [k for k in range(first, max(last, 0) + 1) if t + way * k >= 0]
        *left, right = node.operands
        goals = [0 if endless and t + k >= samples else at(right, t + way * k) for k in delays]
        if isinstance(node, Always | Historically):
            return min(goals, default=1)
        ways = zip(delays, goals, strict=True)
        held = ([goal, *(at(p, t + way * j) for p in left for j in range(k))] for k, goal in ways)
        return max(map(min, held), default=-1)

    return at(formula, 0)


def test_each_score_is_the_offline_one():
    followed = 0
    for formula, signal, watch in cases(1, 200, 12):
        followed += 1
        for count, row in enumerate(rows(signal), 1):
            reading = watch.update(row)
            if count <= formula.horizon():
                assert (reading.step, reading.robustness) == (None, None)
            elif count % 3 == 0:
                trace = stl.robustness_trace(formula, {n: v[:count] for n, v in signal.items()})
                assert (reading.step, reading.robustness) == (len(trace) - 1, trace[-1]), formula
        assert watch.conclude() in (None, stl.satisfies(formula, signal)), formula
    assert followed > 180


@pytest.mark.slow
def test_the_verdict_comes_as_soon_as_the_samples_decide_it(monkeypatch):
    monkeypatch.setattr(proofs, "LEAST_ROUND", 1)
    for formula, signal, watch in cases(2, 200, 10):
        for count, row in enumerate(rows(signal), 1):
            verdict = watch.update(row).satisfied
            if expected := decided(formula, signal, count):
                assert verdict == (expected > 0), formula
            if verdict is not None:
                ends = range(max(count, formula.horizon() + 1), len(signal["x"]) + 1, 3)
                for end in ends:
                    assert (
                        stl.satisfies(formula, {n: v[:end] for n, v in signal.items()}) == verdict
                    ), formula
                break


def test_a_violation_is_reported_at_the_sample_that_decides_it():
    watch = stl.Monitor("G (x < 5 & (x > 0 -> F[0s,1s] y > 0))", dt=0.01)
    verdicts = [watch.update({"x": x, "y": 0}).satisfied for x in (0, 1, 9, 0)]
    assert verdicts == [None, None, False, False]


def test_weights_count_as_they_do_offline():
    text = "{2} G[0,2]{1,2,4} x > 0 | {0.5} O[1,2]{4,2} y > 0"
    signal, watch = oracle.random_signal(np.random.default_rng(0), 30), stl.Monitor(text)
    scores = [watch.update(row).robustness for row in rows(signal)]
    assert scores[2:] == stl.robustness_trace(text, signal).tolist()


@pytest.mark.parametrize(
    ("sample", "message"),
    [
        ({"x": 1}, "unknown name 'y'"),
        ({"x": float("nan"), "y": 1}, "'x' must be a finite number"),
        ({"x": "high", "y": 1}, "'x' must be a finite number"),
        ({"x": [1, 2], "y": 1}, "'x' must be a finite number"),
        ({"x": 1, "y": -1}, "is undefined"),
        (None, "expected named signals"),
    ],
)
def test_a_bad_sample_counts_for_nothing(sample, message):
    watch = stl.Monitor("G[0,1] (x > 0 & sqrt(y) > 1)")
    watch.update({"x": 3, "y": 25})
    with pytest.raises(stl.StloptError, match=f"step 1: .*{message}"):
        watch.update(sample)
    reading = watch.update({"x": 2, "y": 25})
    assert (reading.step, reading.robustness, reading.satisfied) == (0, 2, True)


@pytest.mark.parametrize(
    ("text", "dt", "message"),
    [
        ("F[0s,1s] x > 0", None, "give dt"),
        ("F[1s,2s] x > 0", 20, "holds no sample"),
        ("F (F x > 0 & F y > 0)", None, "memory without a bound"),
    ],
)
def test_what_cannot_be_followed_is_refused_at_once(text, dt, message):
    with pytest.raises(stl.StloptError, match=message):
        stl.Monitor(text, dt=dt)


@pytest.mark.slow
@pytest.mark.parametrize(
    "text", [RESPONSE, "G (x > 0 -> F y > 9)", "G (x > 0 -> x > -9 U y > 9)", "x > -9 S y > 0"]
)
def test_memory_does_not_grow_with_the_samples(text):
    watch, samples = stl.Monitor(text), [{"x": 1.0, "y": 1.0}, {"x": -1.0, "y": -1.0}] * 2048
    sizes = []
    tracemalloc.start()
    for _ in range(2):
        for sample in samples:
            watch.update(sample)
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[1] - sizes[0] < len(samples)  # less than a byte for each
