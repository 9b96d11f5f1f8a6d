import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import stlopt as stl
from stlopt.logs.signal_file import Reading, read_signal

CLEAN = "t,x,note,on\n0,1.5,é,true\n0.1,-2.25,b,false\n0.2,1200.5,c,true\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
SAME = {
    "clean": CLEAN,
    "semicolons and decimal commas": EUROPEAN,
    "thousands": EUROPEAN.replace("1200", "1.200"),
    "quoted thousands": CLEAN.replace("1200.5", '"1,200.5"'),
    "tabs": CLEAN.replace(",", "\t"),
    "aligned spaces": CLEAN.replace(",", "   "),
    "spaces around cells": CLEAN.replace(",", " , "),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r"),
    "title": "Test drive,,,\nDate,2024-03-01\n\n" + CLEAN,
    "comments": "# x is the speed\n" + CLEAN.replace("0.2,", "#0.15,9,z,true\n\n,,,\n0.2,"),
    "numpy header": "# " + CLEAN,
    "units row": CLEAN.replace("on\n", "on\ns,m/s,,\n"),
    "units with a blank flag": CLEAN.replace("on\n", "on\n-,-,-,\n"),
    "units all dashes": CLEAN.replace("on\n", "on\n-,--,-,-\n"),
    "a pure number's unit": CLEAN.replace("on\n", "on\ns,1,,1\n"),
    "total row": CLEAN + "Total,1199.75,,\n",
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "capitals": CLEAN.replace("x", "X").replace("true", "TRUE"),
    "line break in text": CLEAN.replace(",b,", ',"b,\n2",'),
    "repeated header": CLEAN.replace("0.2,", "t,x,note,on\n0.2,"),
    "declared separator": "sep=;\n" + EUROPEAN,
}


@pytest.fixture
def read(tmp_path):
    def read(content, names=("x",), **how):
        (path := tmp_path / "log.csv").write_bytes(
            content.encode() if isinstance(content, str) else content
        )
        return read_signal(path, names, Reading(**how))

    return read


@pytest.mark.parametrize("form", SAME)
def test_each_way_of_saving_gives_the_clean_result(form, read):
    found = read(SAME[form], ["x", "on"])
    assert found.signal["x"].tolist() == [1.5, -2.25, 1200.5]
    assert found.signal["on"].tolist() == [1, 0, 1]
    assert found.dt == 0.1


@pytest.mark.parametrize(
    ("name", "page"),
    [
        ("скорость", "cp1251"),
        ("速度", "gbk"),
        ("속도", "cp949"),
        ("表示", "cp932"),
        ("溫度", "cp950"),
    ],
)
def test_the_code_page_is_the_one_that_spells_the_names_asked_for(name, page, read):
    content = f"{name},x\n3,1\n5,1\n".encode(page)
    assert read(content, [name]).signal[name].tolist() == [3, 5]
    assert read(content, time=name).dt == 2


@pytest.mark.parametrize("time", [None, "%time", "time"])
@pytest.mark.parametrize("start", [12 * 10**9, 17 * 10**17])
def test_ros_time_is_in_nanoseconds(start, time, read):
    content = f"%time,field.x\n{start},1\n{start + 10**8},2\n"
    assert read(content, ["field.x"], time=time).dt == pytest.approx(0.1)
    frame = pd.read_csv(io.StringIO(content))
    assert read_signal(frame, ["field.x"], Reading()).dt == pytest.approx(0.1)


def test_a_header_that_is_a_comment_keeps_its_first_name(read):
    assert read("#stamp [ms],x\n0,1\n20,1\n", time="#stamp [ms]").dt == 0.02
    assert read("%cpu,x\n7,1\n", ["%cpu"]).signal["%cpu"] == [7]


def test_a_units_row_may_start_with_percent(read):
    assert read("x,t\n%,ms\n1,0\n2,20\n").dt == 0.02


@pytest.mark.parametrize(
    "name", ["q[0]", "der(x)", "/cart/speed", "cart/speed", "motor-temp", "v (m/s)", "F[0]", "a::b"]
)
@pytest.mark.parametrize("form", ["{} > 0", "G {} > 0", "G[0,0] (1 < abs({}) | y > 0)"])
def test_a_column_that_needs_quotes_gets_advice_that_works(name, form):
    data = {name: [2], "y": [0]}
    with pytest.raises(stl.StloptError, match="[Qq]uote") as refusal:
        stl.monitor(form.format(name), data)
    assert f'"{name}"' in str(refusal.value)
    assert stl.monitor(form.format(f'"{name}"'), data).satisfied


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("y,x\n0,1\n1,\n2,3\n", "row 3, column 'x': a gap"),
        ("title\n\nt,x\n0,1\n1,?\n", "row 5, column 'x': '.' is not a number"),
        ("t,x\n0,1\n1,abc\n", "row 3, column 'x': 'abc'"),
        ("t,x\n0,1\n1,2\n2", "row 4, column 'x': a gap"),
        ("t,x\n0,1\n1,2,5\n2,3\n", "row 3 has 3 cells, but the header has 2"),
        ("t\tx\n0\t1,234\n1\t2,345\n", "decimals or thousands; settle it with --decimal"),
        ("x,x\n1,2\n", "two columns are named 'x'"),
        ("t,x (m)\n0,1\n", r"Quote a name .* \"x \(m\)\""),
        ("t,y,x\n0,1,1\n1,2,2\n2,3", "row 4, column 'x': a gap, as the row stops short"),
        ("t,x\n0,1\n1,1\n0.5,1\n", "row 4, column 't': time does not increase"),
        ('x,y\n1,a\n2,"b\n3,c\n', "row 3: a quote is opened"),
        ("1,2\n3,4\n", "no row names the columns"),
        ("t,x\n", "no samples"),
        ("", "is empty"),
    ],
)
def test_a_bad_file_names_the_place_and_the_cause(content, message, read):
    with pytest.raises(stl.StloptError, match=f"log.csv: .*{message}"):
        read(content)


def test_an_option_settles_the_ambiguous_comma(read):
    values = [read("t\tx\n0\t1,234\n", decimal=mark).signal["x"][0] for mark in ",."]
    assert values == [1.234, 1234]


@pytest.mark.parametrize(
    ("name", "times", "dt"),
    [
        ("time", ["0", "0.033", "0.067", "0.1", "0.133"], 1 / 30),
        ("t (ms)", ["0", "20", "40"], 0.02),
        ("timestamp", ["1700000000.1", "1700000000.2", "1700000000.3"], 0.1),
        ("timestamp", ["1700000000000", "1700000000250"], 0.25),
        ("when", ["2024-03-01T23:59:59.5", "2024-03-02T00:00:00.0"], 0.5),
        ("time", ["2024-03-31T01:00:00+01:00", "2024-03-31T03:00:00+02:00"], 3600),
        ("time", ["23:59:58", "23:59:59", "00:00:00"], 1),
        ("date", ["01/03/2024", "02/03/2024", "03/03/2024"], 86400),
        ("date", ["1 Mar 2024 11:00 AM", "1 Mar 2024 12:00 PM"], 3600),
        ("time", ["0 days 23:59:59.5", "1 days 00:00:00"], 0.5),
        ("T", ["20", "19", "25"], None),
    ],
)
def test_a_time_column_gives_the_period(name, times, dt, read):
    assert read(f"{name},x\n" + "".join(f"{time},1\n" for time in times)).dt == dt


def test_resampling_interpolates_numbers_and_holds_flags(read):
    found = read("t,x,on\n0,0,true\n0.4,4,false\n0.5,0.5,true\n", ["x", "on"], resample=0.25)
    assert (found.signal["x"].tolist(), found.signal["on"].tolist()) == ([0, 2.5, 0.5], [1, 1, 1])


def test_other_sources_give_the_same_verdict(tmp_path, monkeypatch):
    frame = pd.DataFrame({"time": pd.date_range("2024", periods=3, freq="500ms"), "x": [0, 1, 3]})
    np.savez(tmp_path / "log.npz", t=[0, 0.5, 1], x=[0, 1, 3], other=np.array([{}]))
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(frame.to_csv().encode())))
    for source in (frame, tmp_path / "log.npz", "-"):
        assert stl.monitor("F[0s,0.5s] x > 0.25", source).robustness["traditional"] == 0.75


def test_a_file_past_the_limit_is_refused(read, monkeypatch):
    monkeypatch.setattr("stlopt.logs.signal_file.MAX_SIGNAL_BYTES", 10)
    with pytest.raises(stl.StloptError, match="larger than the limit"):
        read(CLEAN)


CELLS = [
    "x",
    "t",
    "1",
    "2.5",
    "1,5",
    "1e999",
    '"',
    "",
    "true",
    "12:30",
    "2024-01-02",
    "#",
    "{",
    "é",
]
PIECES = st.lists(st.sampled_from([*CELLS, *",;\t \n\n\n"]), max_size=30).map("".join)


@pytest.mark.slow
@settings(max_examples=500, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.one_of(st.binary(), st.text(), PIECES, PIECES.map("t,x\n0,1\n".__add__)))
def test_any_file_gives_numbers_or_our_error(read, content):
    try:
        values = read(content).signal["x"]
    except stl.StloptError:
        return
    assert values.size
    assert not np.isnan(values).any()
