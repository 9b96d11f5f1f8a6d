"""Logs and requirements that are easy to misread. Each right value is worked out by hand."""

import io
import re
import shlex
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import stlopt as stl

CASES = Path(__file__).parents[1] / "data/logs/cases"

TOA5 = """"TOA5","Mast","CR1000","4711","Std.32","CPU:mast.CR1","1234","Minute"
"TIMESTAMP","RECORD","temp","wind"
"TS","RN","Deg C","m/s"
"","","Avg","Smp"
"2025-05-06 08:00:00",0,3.5,"NAN"
"2025-05-06 08:01:00",1,7,2
"""


@pytest.fixture
def judge(cli, monkeypatch):
    """The command's results on a log, which must be the same when the log is followed."""

    def judge(spec, log, flags="", follow=True):
        spec = CASES / spec if (CASES / spec[:40]).is_file() else spec
        Path("log.csv").write_text(log if "\n" in log else (CASES / log).read_text())
        done = cli("monitor", spec, "log.csv", "--json", *shlex.split(flags))
        done.results = done.json and done.json.get("results", [done.json])
        done.scores = [each["robustness"]["traditional"] for each in done.results or ()]
        for by_line in (False, True) if follow else ():
            pipe = io.BytesIO(Path("log.csv").read_bytes())
            if by_line:
                pipe.read1 = lambda _, pipe=pipe: pipe.readline()
            monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(pipe))
            live = cli("monitor", spec, "-", "--follow", *shlex.split(flags))
            assert live.code == done.code, live.err
        return done

    return judge


def rows(header, *times):
    """A log in which x is 9, 9, and then 1."""
    return "".join(f"{a},{b}\n" for a, b in zip([header, *times], "x991111", strict=False))


@pytest.mark.parametrize(
    ("spec", "log", "flags", "scores"),
    [
        ("F[0min,30min] temp < 5", "two_days.csv", "", [-4]),
        ("G (speed > 5 -> F[0s,1s] speed < 1)", "two_cars.csv", "--by vehicle_id", [-7, 5]),
        ("G speed < 11", "two_cars.csv", "--by vehicle_id=b", [11]),
        ("G speed < 11", "two_cars.csv", "--by none", [-3]),
        ("late.stl", "events.csv", "", [-1]),
        ("G[2s,7s] p > 0", "events.csv", "--continuous", [-1]),
        ("F[0s,3s] x < 5", "packed.csv", "", [4]),
        ("param_again.stl", "drive.csv", "", [10, -10]),
        ("param_again.stl", "drive.csv", "--param limit=21", [1, 1]),
        ("handover.stl", "handover.csv", "", [-0.5]),
        ("brake >= 0.5 U[0s,3s] speed <= 1", "handover.csv", "", [0.5]),
        ("slew.stl", "ramp.csv", "", [-1]),
        ("G speed < 30", "long.csv", "", [-10]),
        ("G[0,2] rpm / speed > 20", "long.csv", "", [4.75]),
        ("G[0s,1s] p > 0", "steps.csv", "--time-unit s", [4]),
        ("G[6s,7s] p > 0", "steps.csv", "--time-unit s", [2]),
        ("bare.stl", "margin.csv", "", [1.5]),
        ("G[0s,0.2s] pressure < 3", "rig.lvm", "", [-0.5]),
        ("F[0h,2h] zone_temp > 20", "zone.csv", "", [1]),
        ("G ttc > 2", "ttc.csv", "", [-0.5]),
        ('G (mode == "RUN" -> v > 1)', "modes.csv", "", [-0.5]),
        ('F (mode != "IDLE" & mode[t-1] == "IDLE" & v > 3.75)', "modes.csv", "", [0.25]),
        ("G cmd == state", "t,cmd,state\n0,up,up\n1,down,up\n", "", [-0.5]),
        ("G x < 5", "run.jsonl", "", [-1]),
        ('G m == "RUN"', "m\nRUN\nrun\nRun.\n", "", [0.5]),
        ("G speed < 5", "t,name,value\n0,speed,1\n1,SPEED,9\n1,v,0\n", "", [-4]),
        ("G v < V", "t,name,value\n0,v,1\n0,V,9\n", "", [8]),
        ("F x > 5", "t,car,x\n0,Ann,1\n1,ANN,9\n", "--by car", [4]),
        ("G[0h,24h] x < 5", "Date Time x\n2025-05-06 08:00 1\n2025-05-07 08:00 2\n", "", [3]),
        ('G code == "007"', "code\n007\n7\n", "", [-0.5]),
        ("G[0s,60s] temp < 5", TOA5, "", [-2]),
        (
            "G[0s,2ms] '1' < 5",
            "x-axis,1,2\nsecond,Volt,Volt\n-1E-03,1,0\n0,2,0\n1E-03,4,0\n",
            "",
            [1],
        ),
        ("G[0s,2s] x < 7", "bare.csv", "--columns t,x,y", [1]),
        ("G[0,2] x < 5", "t,x\n0,1\n1,NaN\n2,3\n", "", [2]),
        ("G[0s,2s] x < 5", "t,x,y\n0,NA,1\n1,4,1\n2,,1\n3,3,1\n", "", [1]),
    ],
)
def test_the_right_value(spec, log, flags, scores, judge):
    done = judge(spec, log, flags)
    assert done.scores == scores, done.err
    assert done.code == (min(scores) < 0)


@pytest.mark.parametrize(
    ("spec", "log", "message"),
    [
        (
            "G speed < 99",
            "two_cars.csv",
            "'vehicle_id' sorts the rows into several .* --by vehicle_id",
        ),
        ("G x < 99", "t,k,x\n0,1,5\n0,2,6\n1,1,5\n1,2,6\n", "--by k"),
        ("G x < 99", "t,who,x\n0,ann,5\n1,ann,6\n0,bo,5\n1,bo,6\n", "--by who"),
        ("G x < 99", "t,robot,x\n0,r1,5\n0.1,r2,6\n1,r1,5\n1.1,r2,6\n", "--by robot"),
        ("G x < 99", "run_id,x\n1,5\n1,6\n2,5\n2,6\n", "--by run_id"),
        ("G value < 9999", "long.csv", "--by signal"),
        ("G sped < 30", "long.csv", "Did you mean 'speed'"),
        ("clash.stl", "drive.csv", "'rpm' is both a parameter and a signal"),
        ("G x < 7", "bare.csv", "no header.*--columns"),
        ("G x < 7", "Run 7\n0;4,5\n1;5,5\n", "no header.*--columns"),
        (
            "G x < 5",
            "nan_time.csv",
            "row 3, column 'time': the time is missing; fill it in, or del",
        ),
        ("G x < 99", "t,x\n0,1\ninf,2\n", "row 3, column 't': 'inf' is not a time"),
        ("G[0s,1s] p > 0", "steps.csv", "otherwise give --time-unit s"),
        ("G x < 99", rows("time", 120058, 120059, 120100), "--time-unit hhmmss"),
        ("G x < 99", rows("date,time", "2025-05-06,2350", "2025-05-07,10"), "nothing says what"),
        (
            "G x < 99",
            rows("time", 20250401120058, 20250401120059, 20250401120060),
            "row 4.* no yyyy",
        ),
        ("G mode > 1", "modes.csv", "row 2, column 'mode': 'IDLE' is not a number"),
        ("G x == y", "t,x,y\n0,1,1\n1,oops,1\n", "row 3, column 'x': 'oops'"),
    ],
)
def test_a_refusal_names_the_cause(spec, log, message, judge):
    done = judge(spec, log)
    assert done.code == 2
    assert re.search(message, done.err), done.err


@pytest.mark.parametrize(
    ("header", "times", "flags", "last"),
    [
        (
            "Time,Date",
            ["23:59:00,31.12.2024", "00:00:00,01.01.2025", "00:01:00,03.01.2025"],
            "",
            172920,
        ),
        ("Datum,Uhrzeit", ["06.05.2025,08:00", "06.05.2025,08:10", "07.05.2025,08:20"], "", 87600),
        ("date,time", ["20250531,08:00", "20250531,08:10", "20250601,08:20"], "", 87600),
        ("date,time", ["45783,08:00", ",08:10", "45784,08:20"], "", 87600),
        ("date,time", ["05/06,8:00 AM", "05/06,8:10 AM", "05/07,8:20 AM"], "", 87600),
        ("date,time", ["2025-05-06,23:00", "2025-05-06,24:00", "2025-05-07,01:00"], "", 7200),
        ("date,time", ["2025-05-06,080000", "2025-05-06,081000", "2025-05-07,082000"], "", 87600),
        ("date,time", ["45783,0.333333", "45783,0.340278", "45784,0.347222"], "", 87600),
        ("date,time (s)", ["2025-05-06,28800", "2025-05-06,29400", "2025-05-07,30000"], "", 87600),
        ("date,time", ["2025-05-06,0", "2025-05-06,600", "2025-05-07,1200"], "", 1200),
        ("Tag,n,Zeit", ["6.5.2025,0,08:00", "6.5.2025,0,08:10", "7.5.2025,0,08:20"], "", 87600),
        ("date,time", ["2025-05-06,23:00", "2025-05-06,00:00", "2025-05-06,01:00"], "", 7200),
        ("date,time", ["20250506,120000", "20250506,130000", "20250507,140000"], "", 93600),
        ("date,hour", ["2025-05-06,8", "2025-05-06,9", "2025-05-07,10"], "", 93600),
        ("month,day,time", ["5,6,08:00", "5,6,08:10", "6,7,08:00"], "", 32 * 86400),
        ("date", [20250130, 20250131, 20250201], "", 172800),
        ("time", [202504011258, 202504011259, 202504011300], "", 120),
        ("time", ["20250401T235958", "20250401T235959", "20250402T000000"], "", 2),
        ("time", [250401120058, 250401120059, 250401120100], "", 2),
        ("time", [120058, 120059, 120100], "--time-unit hhmmss", 2),
        ("timestamp", [45748.5, 45748.50001157, 45748.50002315], "", 2),
        ("time", [45748.5, 45748.54167, 45748.58333], "", 7200),
        ("time", [739708.5, 739708.500694, 739708.501389], "", 120),
        ("time", [45748.5, 45748.51, 45748.52], "", 0.02),
        ("time", [45748.5, 45748.75, 45749], "--time-unit days", 43200),
        ("time", ["Dec 31 23:59:59", "Jan  1 00:00:00", "Jan  1 00:00:01"], "", 2),
        ("time", ["02-28 23:00:00", "03-01 00:00:00", "03-01 01:00:00"], "", 7200),
        ("time", ["02-28 23:00:00", "02-29 00:00:00", "03-01 00:00:00"], "", 90000),
        ("time", ["25-05-06 12:00", "25-05-07 12:00", "25-05-08 12:00"], "", 172800),
    ],
)
def test_a_clock_gives_the_seconds_that_have_passed(header, times, flags, last, judge):
    log, unit = rows(header, *times), f"{flags} --continuous"
    assert judge(f"F[{last}s,{last}s] x < 5 & G[0s,{last * 0.99}s] x > 5", log, unit).code == 0


@pytest.mark.parametrize(
    ("spec", "log", "note"),
    [
        (
            "G[2s,7s] p > 0",
            "events.csv",
            "the log violates the formula, with .* -1. Give --continuous",
        ),
        ("G x < 5", "t,x\n0,1\n1,NaN\n2,3\n", "NaN in x are gaps"),
        ('G (mode == "RUNN" -> v > 1)', "modes.csv", "never 'RUNN'. Did you mean 'RUN'"),
        ("G x < 99", rows("Day,Time", "Mon,08:00", "Tue,08:10"), "'Day' holds no dates"),
        ("G x < 99", rows("time", 45748.5, 45748.75), "If it counts days"),
        ("G x < 99", rows("date", "01/03/2024", "02/03/2024"), "read with the day first"),
        ("G x < 9", "t,src,x\n0,a,1\n1,b,1\n2,a,1\n3,b,1\n4,a,1\n", "give --by src"),
        ("G x < 9", "t,lot,x\n0,A7,1\n1,A7,1\n2,B2,1\n3,B2,1\n", "give --by lot"),
        ("G x < 99", "t,bib,x\n0,7,1\n1,7,2\n2,7,3\n3,4,50\n4,4,51\n", "give --by bib"),
        ("G x < 99", rows("t", 0, 0, 1, 1, 2, 2), "Most times have several rows"),
        ("G x < 99", rows("step", 0, 1, 0, 1), "'step' starts again"),
        ("G x < 99", rows("time", "00:58", "00:59"), "read as hours and minutes"),
        ("param_again.stl", "drive.csv", "loose keeps limit = 30. Some versions of Breach"),
    ],
)
def test_a_doubt_gets_a_note(spec, log, note, judge):
    assert re.search(note, judge(spec, log).err)


@pytest.mark.parametrize(
    "log",
    [
        "t,gear,x\n0,1,0\n1,1,0\n1,2,0\n2,2,0\n2,1,0\n3,1,0\n",
        "t,mode,lane_id,x\n0,IDLE,1,0\n1,RUN,1,0\n2,RUN,2,0\n3,RUN,2,0\n",
        "id,t,x\n1,0,0\n2,0,0\n3,1,0\n4,1,0\n",
        "t,sensor,x,y\n0,imu,0,\n0,gps,,1\n1,imu,0,\n1,gps,,1\n",
    ],
)
def test_modes_counters_and_topics_are_not_series(log, judge):
    done = judge("G x < 1", log)
    assert (done.code, "--by" in done.err) == (0, False), done.err


@pytest.mark.parametrize("labels", [["AF12", "LH7", "KL9"], [211, 244, 538]])
@pytest.mark.parametrize("run", [1, 7, 1000])
@pytest.mark.parametrize("saved", [False, True])
def test_long_series_that_share_no_times_are_noted_whatever_their_name(
    labels, run, saved, tmp_path
):
    which, time = np.arange(3000) // run % 3, np.arange(3000) / 10
    log = pd.DataFrame({"time": time, "x": np.sin(time) + 5 * which, "q": np.take(labels, which)})
    log["fan"], log["mode"] = np.arange(3000) // 170 % 4, np.where(time > 99, "RUN", "IDLE")
    if saved:
        log.to_csv(log := tmp_path / "log.csv", index=False)
    [note] = [each for each in stl.monitor("G x < 99", log).notes if "--by" in each]
    assert "If 'q' tells several apart" in note


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("p := alw (0 < a[t] < 4)", "two comparisons"),
        ("p := a[t]^2^3 > 0", "add brackets"),
        ("p := ev (a[t] > a[0])", r"Breach's a\[0\] is not read"),
        ("p := av_ev_[0,1] (a[t] > 0)", "Breach's av_ev_ is not read"),
        ("signal a\np := a[t] > 0 and a[t] < 4 or a[t] > 9", "If the file is STLRom's"),
    ],
)
def test_what_breach_or_stlrom_reads_otherwise_is_not_passed_over(text, said, judge):
    Path("r.stl").write_text(text)
    assert re.search(said, judge("r.stl", "t,a\n0,1\n1,2\n", follow=False).err)


def test_a_refusal_names_the_gain_of_a_sweep_and_a_late_start():
    with pytest.raises(stl.StloptError, match="--by gain"):
        stl.monitor("G x < 5", {"t": [0, 1, 0, 1], "gain": [0.5, 0.5, 1.5, 1.5], "x": [1, 2, 3, 4]})
    with pytest.raises(
        stl.StloptError, match=r"lasts 1 s.*starts at 1 s, with the first value of x"
    ):
        stl.monitor("G[0s,2s] x < 5", {"t": [0, 1, 2], "x": [None, 1, 1]})


def test_a_followed_log_says_that_continuous_time_differs(cli, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(b"t,p\n0,-1\n5,1\n10,1\n")))
    done = cli("monitor", "G[2s,7s] p > 0", "-", "--follow")
    assert (done.code, "In continuous time it differs" in done.err) == (0, True)


def test_hhmmss_is_seen_however_late_the_minute_turns():
    times = np.r_[120000 + np.arange(600) / 10, 120100, 120100.1]
    with pytest.raises(stl.StloptError, match="--time-unit hhmmss"):
        stl.monitor("G x > 0", {"time": times, "x": times})


def test_pairs_are_continuous_even_if_they_are_even():
    verdict = stl.monitor("G[2s,7s] p > 0", {"p": [(0, -1), (5, 1), (10, 1)]})
    assert (verdict.continuous, verdict.robustness["traditional"]) == (True, -1)


@pytest.mark.parametrize(
    "index",
    [
        pd.Index([0, 1, 600], name="time"),
        pd.Index([0, 1.0, 600]),
        pd.to_timedelta([0, 1, 600], "s"),
        pd.to_datetime([0, 1, 600], unit="s", utc=True).tz_convert("Asia/Tokyo").rename("when"),
        pd.MultiIndex.from_product([["a"], [0, 1, 600]], names=["car", "t"]),
    ],
)
def test_a_frame_s_time_index_is_its_clock(index, tmp_path):
    frame = pd.DataFrame({"x": [9, 9, 1]}, index=index)
    frame.to_parquet(tmp_path / "log.parquet")
    for log in (frame, frame.x, tmp_path / "log.parquet"):
        assert stl.monitor("F[0s,2s] x < 5", log).robustness["traditional"] == -4


def test_series_may_have_several_keys_and_one_can_be_picked():
    index = pd.MultiIndex.from_product([[1, 2], ["a", "b"], [0, 1]], names=["run", "car", "t"])
    frame = pd.DataFrame({"x": np.arange(8)}, index=index)
    found = stl.check("G x < 6", {"day": frame}, by=["run", "car"])
    assert found.logs[-1] == "day run=2 car=b"
    assert [each.robustness["traditional"] for each in found] == [5, 3, 1, -1]
    assert "--by car" in next(iter(stl.check("G x < 6", frame, by="run"))).error
    assert stl.monitor("G x < 6", frame, by="run=2,car=a").robustness["traditional"] == 1
    with pytest.raises(stl.StloptError, match="there are 4 series; pick one"):
        stl.monitor("G x < 6", frame, by="run,car")


@pytest.mark.parametrize(
    ("text", "log", "score"),
    [
        ("p := (a[t] > 0) until_[0,2] (b[t] > 0)", "t,a,b\n0,2,-1\n1,-3,4\n2,0,-1\n", -1),
        ("(a > 0) until[0:2] (b > 0)", "t,a,b\n0,2,-1\n1,-3,4\n2,0,-1\n", 2),
        ("always[2:2]((a > 0) since (b > 0))", "t,a,b\n0,-3,4\n0.5,2,-1\n2,2,-1\n", -1),
        ("param T=1\nq := ev_[0,T] (a[t] > 0)\nparam T=2\np := not q", "t,a\n0,0\n1,0\n2,3\n", -3),
        ("param d=1\nv := a[t+d]-a[t]\np := alw (v < 5)", "t,a\n0,0\n0.5,3\n1,6\n1.5,7\n", -1),
        ("p := alw (a[t - 0.25] - a[t] > -4)", "t,a\n0,0\n1,3\n2,5\n", 1),
        ("always[1:](prev(a) < a)", "t,a\n0,0\n1,3\n2,5\n", 2),
        ("always[:1](a - b)", "t,a,b\n0,5,1\n1,3,1\n2,0,9\n", 2),
        ("float a\nbool b\nout = b implies a", "t,a,b\n0,-2,1\n1,3,1\n", -0.5),
        ("always((a - b) + 1e-3 * a > -b + a - 1 -> a + b > 0)", "t,a,b\n0,1,1\n1,1,1\n", 2),
    ],
)
def test_another_tool_s_file_means_what_it_means_there(text, log, score, judge):
    Path("r.stl").write_text(text)
    done = judge("r.stl", log, follow="since" not in text)
    assert done.scores == [score], done.err


def test_a_pattern_is_expanded(cli):
    Path("runs").mkdir()
    for name in ("b.csv", "a.csv", "c[1].txt"):
        Path("runs", name).write_text("x\n1\n")
    logs = cli("monitor", "G x < 2", "runs/*.csv", "runs/c[1].txt", "--json").json["logs"]
    assert [Path(log).name for log in logs] == ["a.csv", "b.csv", "c[1].txt"]
    assert "runs/*.tsv: cannot read it" in cli("monitor", "G x < 2", "runs/*.tsv").err
