import io
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import oracle
import pytest

import stlopt as stl
from stlopt.logs import stream
from stlopt.logs.recording import Reading
from stlopt.monitoring.findings import as_requirements
from stlopt.monitoring.live import continuous
from stlopt.monitoring.live.follow import follow

LOGS = Path(__file__).parents[1] / "data/logs"
RESPONSE = "G (req -> F[0s,0.2s] gnt)"


@pytest.fixture
def pipe(monkeypatch):
    """Makes standard input deliver a text one line at a time."""

    def feed(text, encoding="utf-8"):
        file = io.BytesIO(text.encode(encoding))
        buffer = SimpleNamespace(read1=lambda _: file.readline())
        monkeypatch.setattr(sys, "stdin", SimpleNamespace(buffer=buffer))

    return feed


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["even", "uneven", "events"])
def test_following_a_log_gives_its_offline_verdict(kind, pipe, monkeypatch):
    monkeypatch.setattr(continuous, "LEAST_BATCH", 1)
    rng, compared = np.random.default_rng(5), 0
    for _ in range(COUNT := 60):
        formula = oracle.random_formula(rng, rng.integers(1, 4), extras=True, past=True)
        formula = [formula, stl.always(formula), stl.eventually(formula)][rng.integers(3)]
        steps = {"even": [1], "uneven": [0.3, 1, 1.7, 2], "events": [0, 0.5, 1, 3]}[kind]
        times = np.r_[0, steps[0], steps[0] + np.cumsum(rng.choice(steps[::-1], 25))].round(6)
        times[2:] += kind != "even"
        log = {"t": times, **oracle.random_signal(rng, len(times))}
        rows = [log, *zip(*log.values(), strict=True)]
        pipe("".join(",".join(map(str, row)) + "\n" for row in rows))
        try:
            offline = stl.monitor(formula, log, bounds="seconds")
            wanted = as_requirements(formula, "seconds")
            [live] = follow(wanted, "-", Reading(), lambda _: None, pytest.fail)
        except stl.StloptError:
            continue
        assert live.satisfied in (offline.satisfied, None), (formula, times)
        compared += live.satisfied is not None
    assert compared > COUNT / 2


def test_an_edge_is_not_missed_while_more_rows_may_share_its_time(cli, pipe):
    pipe("t,x\n0,0\n0.3,0\n1.3,1\n2,0\n3,0\n3.5,0\n")
    assert cli("monitor", "F G[1s,1s] rise(x > 0.5)", "-", "--follow").code == 0


def test_nested_operators_without_an_interval_are_decided_at_the_end():
    rng = np.random.default_rng(1)
    for text in ("G (x > 0 -> F y >= 1)", "F G x > 0 | G F y > 0", "G (x > 0 -> x > -1 U y > 0)"):
        for _ in range(30):
            signal = {name: rng.integers(-1, 2, 4) for name in "xy"}
            watch = stl.Monitor(text)
            for x, y in zip(*signal.values(), strict=True):
                watch.update({"x": x, "y": y})
            assert watch.conclude() == stl.satisfies(text, signal)


@pytest.mark.parametrize(
    ("times", "line"),
    [
        ([0, 0.1, 0.2, 0.3, 0.4], "violated at row 5 (0.3 s), after 4 samples"),
        ([0, 0.11, 0.2, 0.3, 0.42, 0.5], "violated at row 6 (0.42 s), after 5 samples"),
        ([0, 0.11, 0.2, 0.3], "satisfied at the end (0.3 s), after 4 samples"),
    ],
)
def test_the_row_that_decides_is_named(times, line, cli, pipe):
    pipe("t,req,gnt\n" + "".join(f"{t},{int(k == 1)},0\n" for k, t in enumerate(times)))
    assert cli("monitor", RESPONSE, "-", "--follow").out == line + "\n"


def test_a_problem_s_period_must_be_the_log_s(cli, pipe):
    Path("p.toml").write_text(
        "spec = 'G[0,3] x < 5'\ndt = 0.5\n"
        "states.x = { range = [0, 9], start = 0, next = 'x + u' }\n"
        "inputs.u = { range = [0, 1] }"
    )
    pipe("t,x\n0,1\n0.1,1\n0.2,1\n0.3,1\n")
    done = cli("monitor", "p.toml", "-", "--follow")
    assert (done.code, "row 3 comes after 0.1 s" in done.err) == (2, True)


def test_a_first_step_that_misleads_closes_no_window(cli, pipe):
    pipe("t,x\n0,0\n0.6,0\n0.9,1\n1.5,0\n")
    assert cli("monitor", "F[0s,1s] x", "-", "--follow").code == 0


@pytest.mark.parametrize(("last", "code"), [(9, 1), (1, 2)])
def test_a_bad_row_is_reported_and_the_rest_is_judged(last, code, cli, pipe):
    pipe(f"Run 7\n\nt;x\ns;m\n0;1,5\n1;oops\n2;-1\n1;3\n3;1;1\n4;{last}\n", "utf-16")
    done = cli("monitor", "G sqrt(x) < 2", "-", "--follow")
    assert done.code == code
    for fault in ("6, column 'x': 'oops'", "7: sqrt(x) < 2 is undefined", "9 has 3 cells"):
        assert f"left out: row {fault}" in done.err


def test_topics_and_clocks_are_read_as_offline(cli, pipe):
    pipe((LOGS / "topics.csv").read_text())
    braking = "G ('/cart/brake' > 0.5 -> F[0s,0.2s] '/cart/speed' < 0.5)"
    done = cli("monitor", braking, "-", "--follow")
    assert (done.code, "starts at 10.03 s" in done.err) == (0, True)
    words = "monitor", "G (command > 0.5 -> F[0s,0.1s] rate > 1)", "-", "--follow"
    pipe((LOGS / "boot_clock.csv").read_text())
    assert "--time-unit us" in cli(*words).err
    pipe((LOGS / "boot_clock.csv").read_text())
    assert cli(*words, "--time-unit", "us").code == 0


def test_a_growing_file_is_read_by_whole_rows_until_ctrl_c(cli, monkeypatch):
    Path("r.toml").write_text("[requirements]\nlow = 'G x < 5'\nsane = 'G x < 99'\n")
    Path("log.csv").write_text("t,x\n0,1\n1,7")
    pieces = ["e-1\n2,", "6\n"]

    def wait(_):
        if not pieces:
            raise KeyboardInterrupt
        with open("log.csv", "a") as file:
            file.write(pieces.pop(0))

    monkeypatch.setattr(stream.time, "sleep", wait)
    done = cli("monitor", "r.toml", "log.csv", "--follow")
    assert done.code == 1
    assert done.out.splitlines() == [
        "low: violated at row 4 (2 s), after 3 samples",
        "sane: satisfied at the end (2 s), after 3 samples",
    ]


@pytest.mark.slow
def test_a_violation_is_reported_while_the_pipe_is_open():
    command = [sys.executable, "-m", "stlopt", "monitor", "G x < 5", "-", "--follow"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        process.stdin.write(b"x\n1\n9\n")
        process.stdin.flush()
        assert process.wait(60) == 1
        assert process.stdout.read().startswith(b"violated at row 3")
