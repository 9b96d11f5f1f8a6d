import io
import sys

import numpy as np
import pytest

import stlopt as stl
from stlopt.logs.recording import Reading
from stlopt.monitoring.findings import as_requirements
from stlopt.monitoring.live import continuous
from stlopt.monitoring.live.follow import follow

SHAPES = [
    "G[0,{n}] {p}",
    "G {p}",
    "F ({p} & {q})",
    "G ({p} -> F[0,{n}] {q})",
    "{p} U[0,{n}] {q}",
    "F[{n},{n}] H[0,{n}] ({p} | {q})",
]


def random_text(rng, scale=1):
    def atom():
        one, other = scale * rng.integers(-3, 4, 2)
        return f"x[t{one:+d}] - y[t{other:+d}] > {rng.integers(-4, 2)}"

    return rng.choice(SHAPES).format(n=scale * rng.integers(1, 4), p=atom(), q=atom())


@pytest.mark.slow
def test_a_live_monitor_gives_the_offline_scores():
    rng = np.random.default_rng(0)
    for _ in range(60):
        text, (x, y) = random_text(rng), rng.integers(-2, 3, (2, 12))
        watch = stl.Monitor(text)
        for count, sample in enumerate(zip(x, y, strict=True), 1):
            status = watch.update(dict(zip("xy", sample, strict=True)))
            if status.step is not None:
                trace = stl.robustness_trace(text, {"x": x[:count], "y": y[:count]})
                assert (status.step, status.robustness) == (len(trace) - 1, trace[-1]), text
        assert watch.conclude() == stl.satisfies(text, {"x": x, "y": y}), text


@pytest.mark.slow
def test_an_uneven_log_equals_a_fine_grid_whether_read_or_followed(monkeypatch):
    monkeypatch.setattr(continuous, "LEAST_BATCH", 1)
    for seed in range(60):
        text, finer = (random_text(np.random.default_rng(seed), scale) for scale in (1, 4))
        rng = np.random.default_rng(seed)
        times = np.r_[0, np.cumsum(rng.choice([0.5, 1, 2.5], 16))]
        log = dict(zip("xy", rng.integers(-2, 3, (2, 17)), strict=True))
        rows = np.searchsorted(times, np.arange(4 * times[-1] + 1) / 4, "right") - 1
        grid = stl.monitor(finer, {name: values[rows] for name, values in log.items()})
        verdict = stl.monitor(text, {"t": times, **log}, bounds="seconds")
        assert verdict.robustness["traditional"] == grid.robustness["traditional"], text
        assert len(verdict.open) == len(grid.open), text
        lines = ["t,x,y", *map("{},{},{}".format, times, *log.values())]
        monkeypatch.setattr("stlopt.logs.stream.CHUNK", 30)
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO("\n".join(lines).encode())))
        wanted = as_requirements(text, "seconds")
        [live] = follow(wanted, "-", Reading(), lambda _: None, pytest.fail)
        assert live.satisfied == grid.satisfied, text


def test_a_slope_is_not_undefined_while_the_next_sample_is_awaited():
    watch = stl.Monitor("(x[t+1] - x) / (s[t+1] - s) < 5")
    scores = [watch.update({"x": x, "s": s}).robustness for x, s in [(0, 0), (4, 2), (5, 3)]]
    assert scores == [None, 3, 4]


def test_an_explanation_has_each_value_that_is_read_and_the_end_stays_open():
    verdict = stl.monitor("G x[t+2] - x < 5", {"x": [0, 1, 2, 9]})
    assert verdict.explanation.cause.values == {"x": 1, "x[t+2]": 9}
    assert [each.steps for each in verdict.open] == [((2, 3),)]


def test_a_shift_in_samples_is_refused_on_an_uneven_log():
    with pytest.raises(stl.StloptError, match=r"counts samples.*as in x\[t-1s\]"):
        stl.monitor("G x[t-1] < x", {"t": [0, 1, 3], "x": [1, 2, 3]})
