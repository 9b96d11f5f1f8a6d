import json
from pathlib import Path

import numpy as np
import oracle
import pandas as pd
import pytest

import stlopt as stl
from stlopt.spec.formula import Derived, Interval, Temporal, rebuild

DATA = Path(__file__).parents[1] / "data"
SHIFTS = ("prev", "next")
FINE = 8  # steps of the grid in a second


def test_scores_equal_rtamt_s_dense_ones():
    for text in (DATA / "dense.jsonl").read_text().splitlines():
        case = json.loads(text)
        verdict = stl.monitor(case["spec"], case["signal"], bounds="seconds")
        assert verdict.robustness["traditional"] == float(case["robustness"]), case["spec"]


def finer(node):
    """Each bound times FINE. An edge or a shift stays one step."""
    if isinstance(node, Derived) and node.name in ("rise", "fall"):
        (now, before) = node.body.parts
        return Derived(node.name, type(node.body)((finer(now), rebuild(before, finer))))
    if isinstance(node, Temporal) and node.interval:
        node = node.over(Interval(FINE * node.interval.first, FINE * node.interval.last))
    return rebuild(node, finer)


@pytest.mark.slow
def test_an_uneven_log_equals_a_fine_grid_of_the_held_signal():
    rng = np.random.default_rng(3)
    for _ in range(150):
        formula = oracle.random_formula(rng, rng.integers(1, 4), extras=True, past=True)
        if not formula.names or any(getattr(n, "name", "") in SHIFTS for n in formula.walk()):
            continue
        formula = [formula, formula, stl.always(formula), stl.eventually(formula)][rng.integers(4)]
        end = finer(formula).horizon() // FINE + 7
        times = np.r_[0, 1, np.flatnonzero(rng.random(end - 3) < 0.6) + 2, end]
        log = oracle.random_signal(rng, len(times))
        held = np.searchsorted(times, np.arange(FINE * end + 1) / FINE, "right") - 1
        grid = stl.monitor(finer(formula), {name: values[held] for name, values in log.items()})
        verdict = stl.monitor(formula, {"t": times, **log}, bounds="seconds")
        if not verdict.continuous:  # by chance, no time was left out
            continue
        assert verdict.satisfied == grid.satisfied, formula
        assert verdict.robustness["traditional"] == grid.robustness["traditional"], formula
        root = verdict.explanation
        assert abs(root.cause.robustness["traditional"]) == abs(root.robustness["traditional"]), (
            formula
        )
        whole = verdict.times % 1 == 0
        at = (FINE * verdict.times[whole]).astype(int)
        assert (verdict.traces["traditional"][whole] == grid.traces["traditional"][at]).all(), (
            formula
        )
        assert len(verdict.open) == len(grid.open), formula
        assert verdict.vacuous == grid.vacuous


def test_two_rows_at_one_time_change_nothing_at_another():
    log = {"t": [0, 0.3, 1.3, 2, 3, 3.5], "x": [0, 0, 1, 0, 0, 0]}
    doubled = {name: [*values, values[-1]] for name, values in log.items()}
    for text in ("F G[1,1] rise(x > 0.5)", "F H[1,1] fall(x > 0.5)", "G F[0,0] !rise(x > 0.5)"):
        once, twice = (stl.monitor(text, each, bounds="seconds") for each in (log, doubled))
        assert once.satisfied == twice.satisfied == text.startswith("F"), text


BRAKING = "G ('/cart/brake' > 0.5 -> F[0s,0.2s] '/cart/speed' < 0.5)"
RESPONSE = "G (command > 0.5 -> F[0s,0.1s] rate > 1)"


@pytest.mark.parametrize(
    ("file", "text", "satisfied", "score"),
    [
        ("variable_step", "G rpm < 4750", False, -450),
        ("variable_step", "G gear != 2", True, 1),
        ("events", "G h >= 0 & F[0s,0.45s] v > 3", True, 0),
        ("events", "F[0.45s,0.45s] v < -4 & F[0.45s,0.45s] v > 3", True, 0.1),
        ("events", "F (v < -4 & F[0s,0s] v > 3) & !F (v > 3 & F v < -4)", True, 0.1),
        ("topics", BRAKING, True, 0.25),
        ("two_clocks", "G (door > 0.5 -> speed < 1)", True, 0.5),
        ("variable_step", "G ({2} gear < 4 & {0.001} rpm < 6000)", True, 0.8),
    ],
)
def test_a_log_is_judged_as_it_is(file, text, satisfied, score):
    path = DATA / f"logs/{file}.csv"
    for source in (path, pd.read_csv(path, skiprows=[1] * (file == "two_clocks"))):
        verdict = stl.monitor(text, source)
        assert verdict.satisfied == satisfied
        assert verdict.robustness == {
            "traditional": pytest.approx(score),
            "smooth": None,
            "agm": None,
        }
        assert "--resample" in verdict.notes[-1]


@pytest.mark.parametrize(
    "text", ["a,time,b,time\n1,0,0,0\n0,1,1,2\n", "n,time,a,time,b\n0,0,1,0,0\n1,1,0,2,1\n"]
)
def test_each_signal_keeps_its_own_clock_in_any_order(text, tmp_path):
    (tmp_path / "log.csv").write_text(text)
    assert stl.monitor("F (!a & !b)", tmp_path / "log.csv").satisfied


def test_notes_say_where_judging_starts_and_where_a_signal_drops_out():
    assert "Judging starts at 10.03 s" in stl.monitor(BRAKING, DATA / "logs/topics.csv").notes[0]
    times = np.r_[np.arange(20), 50, 51] / 10
    notes = stl.monitor("G x > 0", {"t": times, "x": np.ones(22)}).notes
    assert notes[0].startswith("Dropout: x has no sample for 3.1 s after 1.9 s")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("F[0,1] rpm > 0", "--bounds seconds"),
        ("G next rpm > 0", "next means one sample"),
        ("F[0s,1s]{1,2} rpm > 0", "weights count samples"),
        ("F[0s,3s] rpm > 0", "needs 3 s, but the log lasts 2 s"),
    ],
)
def test_what_needs_samples_or_more_time_is_refused(text, message):
    with pytest.raises(stl.StloptError, match=message):
        stl.monitor(text, DATA / "logs/variable_step.csv")


@pytest.mark.slow
@pytest.mark.parametrize("resample", [None, 0.02])
@pytest.mark.parametrize("jitter", [0, 900])
def test_a_clock_in_microseconds_is_not_read_as_seconds(jitter, resample):
    log = pd.read_csv(DATA / "logs/boot_clock.csv")
    log.loc[6, "timestamp"] += jitter
    with pytest.raises(stl.StloptError, match="shorter than one sample.*--time-unit us"):
        stl.monitor(RESPONSE, log, resample=resample)
    verdict = stl.monitor(RESPONSE, log, time_unit="us", resample=resample)
    assert (verdict.satisfied, verdict.robustness["traditional"]) == (True, 0.5)


def test_resampling_invents_no_gear_and_owns_up_to_a_lost_spike():
    path = DATA / "logs/variable_step.csv"
    assert set(stl.monitor("G gear != 2", path, resample=0.01).signal["gear"]) == {1, 3}
    verdict = stl.monitor("G rpm < 4750", path, resample=0.3)
    assert verdict.satisfied
    assert (
        "the log itself violates the formula, with a traditional score of -450" in verdict.notes[0]
    )


def test_explain_trace_and_figure_are_in_the_log_s_time(cli):
    path = DATA / "logs/variable_step.csv"
    done = cli("explain", "G[0,0.5] rpm < 4750", path, "--bounds", "seconds", "--trace", "t.csv")
    assert done.code == 0
    trace = pd.read_csv("t.csv")
    assert trace.time[trace.satisfied.diff().fillna(False)].tolist() == [0.47, 1.02]
    done = cli("explain", "G rpm < 4750", path, "--plot", "f.png")
    assert "rpm < 4750 fails at 0.97 to 1.02 s." in done.out
    assert Path("f.png").stat().st_size
