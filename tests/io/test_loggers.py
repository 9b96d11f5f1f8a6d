"""What robots, CAN loggers, oscilloscopes and scripts write."""

import struct
import zipfile
from pathlib import Path

import openpyxl
import pyarrow as arrow
import pytest
import scipy.io
from pyarrow import parquet

import stlopt as stl

CASES = Path(__file__).parents[1] / "data/logs/cases"
STOPS = "G (stop > 0.5 -> F[0s,1s] speed < 0.1)"


@pytest.fixture
def log(tmp_path):
    def written(text):
        (tmp_path / "log.csv").write_text(text)
        return tmp_path / "log.csv"

    return written


def rho(spec, source, **reading):
    return stl.monitor(spec, source, **reading).robustness["traditional"]


@pytest.mark.parametrize(
    ("name", "spec", "reading", "expected"),
    [
        ("nanoseconds.csv", STOPS, {}, -0.5),
        ("hex_bytes.csv", "G D1 < 64", {"hex": "D1"}, 64 - 73),
        ("units_row.csv", "G Probe < 3", {}, 0.25),
        ("unused_time.parquet", "G v < 30", {}, -20),
        ("unused_time.parquet", "G[0s,1.5s] v < 30", {"time": "other"}, 10),
        ("version4.mat", "G v < 30", {}, -20),
    ],
)
def test_each_kind_of_log_gets_its_verdict(name, spec, reading, expected):
    assert rho(spec, CASES / name, **reading) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("whole", "fraction", "per_second"),
    [
        ("sec", "nanosec", 10**9),
        ("header.stamp.secs", "header.stamp.nsecs", 10**9),
        ("tv_sec", "tv_usec", 10**6),
        ("Time_Sec", "Time_nSec", 10**9),
    ],
)
def test_a_clock_in_two_columns_is_their_sum(whole, fraction, per_second, log):
    rows = [(7, 1, 10), (7, 9, 20), (8, 0, 30), (8, 3, 40)]  # at 7.1, 7.9, 8.0 and 8.3 s
    lines = [f"{tenths * per_second // 10},{seconds},{v}" for seconds, tenths, v in rows]
    assert rho("F[0s,1s] v > 0", log("\n".join([f"{fraction},{whole},v", *lines]))) == 30


def test_one_time_in_two_units_is_not_added_to_itself(log):
    twice = log("time_sec,time_usec,v\n0,0,1\n0.5,500000,2\n1,1000000,3\n1.5,1500000,4\n")
    assert rho("F[0s,1s] v > 0", twice) == 3
    rows = "".join(f"0,{n},1\n" for n in range(20))
    with pytest.raises(stl.StloptError, match=r"row 22, column 'usec'.*fraction of a second"):
        rho("G v > 0", log(f"sec,usec,v\n{rows}1,1000000,1\n"))


@pytest.mark.parametrize(
    ("text", "doubted"),
    [
        ((CASES / "hex_bytes.csv").read_text(), True),
        ("t,ID,D1\n0,0x200,10\n1,0x200,49\n", True),
        ("t,D0,D1\n0,FF,10\n1,3C,49\n", True),
        ("t,D1\n0,08\n1,49\n", True),
        ("t,month,D1\n0,05,10\n1,05,49\n", False),
        ("t,ID,D1\n0,0x200,10.5\n1,0x200,49\n", False),
    ],
)
def test_a_note_says_where_cells_look_hexadecimal(text, doubted, log):
    verdict = stl.monitor("G D1 < 64", log(text))
    assert verdict.robustness["traditional"] == 15
    assert any("--hex D1" in note for note in verdict.notes) == doubted
    assert not any("hex" in note for note in stl.monitor("G D1 < 64", log(text), hex="none").notes)


def test_hexadecimal_cells_are_read_by_their_prefix_or_on_request(cli, log):
    frames = log("Time Stamp,ID,D1\n0,0x200,1E3\n2,0X1ff,0a\n4,0x200,\n")
    assert rho("G[0s,2s] ID > 500", frames) == 511 - 500
    done = cli("monitor", "G D1 < 500", frames, "--hex", "D1", "--json")
    assert done.json["robustness"]["traditional"] == 500 - 483
    assert "give --hex D1" in cli("monitor", "G D1 < 500", frames).err
    assert "hex: unknown name 'D9'" in cli("monitor", "G D1 < 500", frames, "--hex", "D9").err
    with pytest.raises(stl.StloptError, match=r"row 3, column 'D1': '1\.5' is not a hexadecimal"):
        rho("G D1 < 500", log("t,D1\n0,10\n1,1.5\n"), hex="D1")


@pytest.mark.parametrize("spec", ["G v < 30", 'G v != "fast"'])
def test_a_formula_without_a_result_is_refused_only_where_it_is_read(spec, tmp_path):
    book = openpyxl.Workbook()
    for row in [("time", "raw", "v"), (0, 10, "=B2*3.6"), (1, 50, "=B3*3.6")]:
        book.active.append(row)
    book.save(tmp_path / "empty.xlsx")
    assert rho("G raw < 30", tmp_path / "empty.xlsx") == -20
    for path in (tmp_path / "empty.xlsx", CASES / "uncomputed.xlsx"):
        with pytest.raises(stl.StloptError, match=r"row 2, column 'v'.*never calculated"):
            stl.monitor(spec, path)


def test_a_calculated_zero_is_a_value(tmp_path):
    path = tmp_path / "saved.xlsx"
    with zipfile.ZipFile(CASES / "uncomputed.xlsx") as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b' fullCalcOnLoad="1"', b""))
    assert rho("G v < 30", path) == 30


def test_an_oscilloscopes_settings_are_no_samples(log):
    text = "X;CH1;CH2;Start;Increment\nSequence;Volt;Volt;-6,0e-03;2,0e-05\n0;0,5;1\n1;2,5;4\n"
    assert rho("G CH2 > CH1", log(text)) == 0.5


def test_a_parquet_column_that_cannot_be_read_matters_only_if_it_is_used(tmp_path):
    far = arrow.array([[2**62], [0]], arrow.list_(arrow.time64("ns")))
    parquet.write_table(arrow.table({"v": [10, 50], "far": far}), tmp_path / "log.parquet")
    assert rho("G v < 30", tmp_path / "log.parquet") == -20
    with pytest.raises(stl.StloptError, match="'far'"):
        rho("G far < 30", tmp_path / "log.parquet")


def test_a_mat_file_of_version_4_is_read_in_either_byte_order(tmp_path):
    scipy.io.savemat(tmp_path / "little.mat", {"v": [10.0, 50.0] * 20}, format="4")
    big = struct.pack(">5i2s2d", 1000, 2, 1, 0, 2, b"v", 10, 50)
    (tmp_path / "big.mat").write_bytes(big)
    assert [rho("G v < 30", tmp_path / name) for name in ("little.mat", "big.mat")] == [-20, -20]
    (tmp_path / "cut.mat").write_bytes(big[:-4])
    with pytest.raises(stl.StloptError, match=r"not a readable \.mat"):
        rho("G v < 30", tmp_path / "cut.mat")
