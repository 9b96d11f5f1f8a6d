import gzip
import io
import json
import sys
from pathlib import Path

import numpy as np
import oracle
import pandas as pd
import pytest
import scipy.io

import stlopt as stl
from stlopt.logs.recording import Reading
from stlopt.monitoring.findings import as_requirements
from stlopt.monitoring.live.follow import follow

START = pd.Timestamp("2025-02-28 23:59:55")


def layouts(frame):
    """The same log as other tables."""
    stamps = START + pd.to_timedelta(frame.t, "s")
    signals = frame.drop(columns="t")
    long = frame.melt("t", var_name="signal").sort_values("t", kind="stable")
    other = frame.assign(**{name: -frame[name] for name in signals})
    cars = pd.concat([frame.assign(car="a"), other.assign(car="b")]).sort_values("t", kind="stable")
    day, time = (stamps.dt.strftime(form) for form in ("%d.%m.%Y", "%H:%M:%S.%f"))
    return {
        "seconds": (frame, {}),
        "milliseconds": (signals.assign(time_ms=1000 * frame.t), {}),
        "timestamps": (signals.assign(timestamp=stamps), {}),
        "date and time": (signals.assign(Date=day, Time=time), {}),
        "no year": (signals.assign(time=stamps.dt.strftime("%b %d %H:%M:%S.%f")), {}),
        "packed": (signals.assign(time=stamps.dt.strftime("%Y%m%d%H%M%S").astype(int)), {}),
        "day numbers": (signals.assign(date=45716 + (86395 + frame.t) / 86400), {}),
        "long": (long, {}),
        "two cars": (cars, {"by": "car=a"}),
    }


def containers(frame, folder):
    """The table in each container, with the options that it needs."""
    text = {
        name: frame[name].astype(str).tolist() for name in frame.select_dtypes(exclude="number")
    }
    arrays = {name: np.array(text.get(name, frame[name])) for name in frame}
    records = [
        dict(zip(arrays, row, strict=True))
        for row in zip(*(a.tolist() for a in arrays.values()), strict=True)
    ]
    frame.to_csv(folder / "plain.csv", index=False)
    frame.to_csv(folder / "german.csv", index=False, sep=";", decimal=",", encoding="utf-16")
    frame.to_csv(folder / "packed.csv.gz", index=False)
    (folder / "lines.jsonl").write_text("".join(json.dumps(each) + "\n" for each in records))
    frame.to_parquet(folder / "table.parquet", index=False)
    frame.to_excel(folder / "book.xlsx", index=False, startrow=2)
    np.savez(folder / "arrays.npz", **arrays)
    np.save(folder / "records.npy", np.rec.fromarrays(list(arrays.values()), names=list(arrays)))
    scipy.io.savemat(folder / "struct.mat", {"log": arrays}, do_compression=True)
    found = [(path, {}) for path in sorted(folder.glob("*.*"))]
    frame.to_csv(folder / "bare", index=False, header=False)
    found.append((folder / "bare", {"columns": list(frame)}))
    if not text:
        (folder / "matrix").write_bytes(saved(np.save, frame.to_numpy()))
        found.append((folder / "matrix", {"columns": list(frame)}))
    return [(frame, {}), *found]


def saved(save, *data, **options):
    save(file := io.BytesIO(), *data, **options)
    return file.getvalue()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_one_log_has_one_verdict_in_each_container_and_layout(seed, tmp_path, monkeypatch):
    rng = np.random.default_rng(seed)
    times = np.cumsum(np.r_[0, rng.choice([1, 1, 2, 3] if seed % 2 else [1], 29)])
    frame = pd.DataFrame({"t": times, **oracle.random_signal(rng, 30)}).astype(float)
    if seed >= 2:
        frame.iloc[rng.integers(1, 29, 4), 1] = np.nan
    inner = oracle.random_formula(rng, 2, past=True)
    names = " + ".join(frame.columns[1:])
    formula = stl.parse(f"G[0,9] ({inner} | F[1,3] {names} > 1) & G {names} < 99", bounds="seconds")
    clean = stl.monitor(formula, frame.ffill())
    trace = pd.Series(clean.traces["traditional"], clean.times)
    for layout, (table, options) in layouts(frame).items():
        for source, more in containers(table, tmp_path):
            place, how = (layout, getattr(source, "name", "frame")), options | more
            verdict = stl.monitor(formula, source, **how)
            assert verdict.satisfied == clean.satisfied, place
            own = pd.Series(verdict.traces["traditional"], (verdict.times - verdict.start).round(6))
            assert own[trace.index].tolist() == trace.tolist(), place
            if place[1] in ("plain.csv", "lines.jsonl", "bare"):
                monkeypatch.setattr("stlopt.logs.stream.CHUNK", int(rng.integers(40, 400)))
                monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(source.read_bytes())))
                wanted = as_requirements(formula, None)
                [live] = follow(wanted, "-", Reading(**how), lambda _: None, pytest.fail)
                assert live.satisfied == clean.satisfied, place


@pytest.fixture
def score(tmp_path):
    def score(data, text="G x < 5", **how):
        (path := tmp_path / "log").write_bytes(data)
        return stl.monitor(text, path, **how).robustness["traditional"]

    return score


def workbook(**sheets):
    with pd.ExcelWriter(file := io.BytesIO(), engine="openpyxl") as writer:
        for name, columns in sheets.items():
            pd.DataFrame(columns).to_excel(writer, sheet_name=name, index=False)
    return file.getvalue()


def test_the_sheet_with_the_signals_is_read_and_two_are_two_series(score):
    assert score(workbook(about={"rig": [7]}, data={"x": [1.234, 2]})) == 3
    two = workbook(first={"x": [1]}, second={"x": [9]})
    assert score(two, by="sheet=second") == -4
    with pytest.raises(stl.StloptError, match="first, second each hold a series.*--by sheet"):
        score(two)


def test_json_may_nest_leave_out_fields_and_mix_types(score):
    lines = b'{"t": 0, "p": {"x": 1}, "id": 1}\n\n{"t": 1, "id": "b"}\n{"t": 2, "p": {"x": 7}}\n'
    assert score(lines, "G p.x < 5") == score(lines.replace(b'"b"', b"2"), "G p.x < 5") == -2


def test_a_matrix_may_have_a_row_for_each_signal(score):
    matrix = saved(scipy.io.savemat, {"ans": [[0, 1, 2], [1, 7, 1]]})
    assert score(matrix, "G[1s,1s] x < 5", columns="t,x") == -2


ZEROS = np.zeros(300_000)
LARGE = {
    "gzip": lambda: gzip.compress(b"x\n" + b"0\n" * 600_000),
    "npz": lambda: saved(np.savez_compressed, x=ZEROS),
    "mat": lambda: saved(scipy.io.savemat, {"x": ZEROS}, do_compression=True),
    "parquet": lambda: pd.DataFrame({"x": ZEROS}).to_parquet(),
    "xlsx": lambda: workbook(data={"x": ["0" * 30_000] * 40}),
}


@pytest.mark.parametrize("kind", LARGE)
def test_the_limit_counts_what_is_unpacked_and_damage_is_named(kind, score, monkeypatch):
    data = LARGE[kind]()
    with pytest.raises(stl.StloptError, match="log: not a readable"):
        score(data[: len(data) * 2 // 3])
    monkeypatch.setattr("stlopt.logs.signal_file.MAX_SIGNAL_BYTES", 2**20)
    with pytest.raises(stl.StloptError, match="unpacked, it is larger than the limit of 1 MiB"):
        score(data)


@pytest.mark.parametrize(
    ("data", "how", "message"),
    [
        (saved(np.save, np.ones((4, 2))), {}, "has no names.*--columns"),
        (
            saved(np.save, np.ones((4, 2))),
            {"columns": "t,x,y"},
            r"3 names, but the shape is \(4, 2",
        ),
        (b"0,1\n1,2\n", {"columns": "t,x,y"}, "row 1 has 2 cells, but --columns names 3"),
        (b'{"x": 1}\n{"x": \n{"x": 1}\n', {}, "row 2 is not a JSON object"),
        (b'{"x": 1}\n{"x": "high"}\n', {}, "row 2, column 'x': 'high' is not a number"),
        (workbook(data={"x": [1, "#DIV/0!", 2]}), {}, "row 3, column 'x': '#DIV/0!'"),
        (b"MATLAB 7.3".ljust(126) + b"IM", {}, "save it with -v7"),
    ],
    ids=range(7),
)
def test_a_bad_container_names_the_cause(data, how, message, score):
    with pytest.raises(stl.StloptError, match=message):
        score(data, **how)


@pytest.mark.parametrize(("module", "kind"), [("openpyxl", "xlsx"), ("scipy.io", "mat")])
def test_a_missing_library_names_the_extra(module, kind, score, monkeypatch):
    data = LARGE[kind]()
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(stl.StloptError, match=r"pip install 'stlopt\[formats\]'"):
        score(data)


def test_a_problem_takes_a_signal_from_a_saved_solution(tmp_path):
    text = (Path(__file__).parents[1] / "data/format1/solution.json").read_text()
    (tmp_path / "plan.json").write_text(text)
    name, values = next(iter(json.loads(text)["states"].items()))
    (tmp_path / "p.toml").write_text(
        f"format = 2\ndt = {json.loads(text)['problem'].get('dt', 1)}\nspec = 'G[0,2] z > lead'\n"
        f"signals.lead = {{ file = 'plan.json', column = '{name}' }}\n"
        "states.z = { range = [0, 9], start = 0, next = 'z + u' }\ninputs.u = { range = [0, 1] }"
    )
    assert stl.load(tmp_path / "p.toml").known["lead"].tolist() == values[:3]
