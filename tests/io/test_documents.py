import json
from pathlib import Path

import numpy as np
import pytest
from damage import damage
from hypothesis import given, settings
from hypothesis import strategies as st

import stlopt as stl
from stlopt.files import replacing
from stlopt.io import problem_file, solution_file
from stlopt.io.row_file import read_rows

PAPER3 = problem_file.shipped()["paper3"].read_text()
FORMAT_1 = Path(__file__).parents[1] / "data/format1"


@pytest.mark.slow
@pytest.mark.parametrize("name", problem_file.shipped())
def test_a_saved_problem_loads_equal(name, tmp_path):
    stl.save(problem := stl.load(name), tmp_path / "copy.toml")
    assert stl.load(tmp_path / "copy.toml") == problem


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_problem_file_may_come_from_windows(encoding, tmp_path):
    (path := tmp_path / "p.toml").write_text(
        PAPER3.replace("Reg1", "Région").replace("Région =", '"Région" ='), encoding, newline="\r\n"
    )
    assert list(stl.load(path).definitions) == ["Région", "Reg2"]


def with_region(name):
    return PAPER3.replace("Reg1 =", f'"{name}" =').replace("Reg1", f"'{name}'")


@pytest.mark.parametrize(
    "name",
    [
        *("Größe", "à côté", "l’œuf « été »", "¿Señal?", "Posição", "Kjøkken på øya", "Þórð", "Ø"),
        *("±5 °C", "m/s² × 2", "µ", "5 € – 7 €", "“Ziel”", "äöüß ÄÖÜ", "José Müller’s crème"),
    ],
)
def test_western_text_needs_no_declaration(name, tmp_path):
    (path := tmp_path / "p.toml").write_text(with_region(name), "cp1252")
    assert name in stl.load(path).definitions


@pytest.mark.parametrize(
    ("name", "page"),
    [
        *[("Цель", "cp1251"), ("х", "cp1251"), ("Στόχος", "cp1253"), ("יעד", "cp1255")],
        *[("目标", "gbk"), ("门", "gbk"), ("목표", "cp949"), ("벽", "cp949"), ("障礙", "cp950")],
        *[("ゴール", "cp932"), ("表", "cp932"), ("池", "cp932"), ("Překážka", "cp1250")],
        *[("Ładowarka", "cp1250"), ("Kapı", "cp1254")],
    ],
)
def test_another_code_page_is_named_and_read_once_declared(name, page, tmp_path):
    (path := tmp_path / "p.toml").write_text(with_region(name), page)
    with pytest.raises(stl.StloptError, match=f"line 3 is not UTF-8.*'{name}' in {page}.*coding:"):
        stl.load(path)
    for saved_as in (page, "utf-8"):
        path.write_text(f"# coding: {page}\n{with_region(name)}", saved_as)
        assert name in stl.load(path).definitions
    path.write_text(f"# {name}\n{PAPER3}", page)
    assert "Reg1" in stl.load(path).definitions


def test_a_stray_byte_in_utf8_is_harmless_only_in_a_comment(tmp_path):
    (path := tmp_path / "p.toml").write_bytes(b"# caf\xe9\n" + with_region("Цель").encode())
    assert "Цель" in stl.load(path).definitions
    path.write_bytes(with_region("Цель").encode().replace(b"Visit", b"Caf\xe9"))
    with pytest.raises(stl.StloptError, match="line 2 is not UTF-8"):
        stl.load(path)


def test_a_problem_without_a_finite_range_is_told_to_set_one(tmp_path):
    (path := tmp_path / "p.toml").write_text(PAPER3.replace("[0, 6]", "[0, inf]", 1))
    with pytest.raises(stl.StloptError, match="replace inf in the range of x with a number$"):
        stl.solve(stl.load(path), "agm")


def test_a_state_that_needs_quotes_is_pointed_out(tmp_path):
    text = PAPER3.replace("ux =", '"u[0]" =').replace("x + ux", "x + u[0]")
    (path := tmp_path / "p.toml").write_text(text)
    with pytest.raises(stl.StloptError, match=r'quote it: "u\[0\]"'):
        stl.load(path)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("] Reg2", "] Reg3", r"spec: unknown name 'Reg3'\n.*\n +\^{4}\nDid you mean"),
        ("description", "descripton", "unknown key 'descripton'. Did you mean 'description'"),
        ("start = 1", "start = 7", "states.y.start: 7 is outside"),
        ("x = [1, 2]", "x = [2, 1]", "regions.Reg1: region 'Reg1' is empty"),
        ("x + ux", "x + __import__('os')", "states.x.next: unknown function"),
        ("format = 1", "format = 4", "format 4 is unknown.*upgrade"),
        ("[regions]", '[define]\nA = "B"\nB = "A"\n[regions]', "defined by itself"),
        ("[regions]", "horizon = 3\n[regions]", "move horizon above"),
        ("[inputs]", "[inputs", r"not valid TOML.*line \d"),
    ],
)
def test_a_bad_problem_file_names_the_place_and_the_cause(old, new, message, tmp_path):
    (path := tmp_path / "p.toml").write_text(PAPER3.replace(old, new))
    with pytest.raises(stl.StloptError, match=f"p.toml: .*{message}"):
        stl.load(path)


@pytest.mark.slow
@settings(max_examples=200)
@given(st.data())
def test_a_damaged_solution_loads_and_shows_or_gives_our_error(data):
    document = json.loads((FORMAT_1 / "solution.json").read_text())
    damage(document, data, [None, True, -1, 1e308, 10**400, "", "x", [], [[]], {}])
    try:
        solution = solution_file.from_text(json.dumps(document))
    except stl.StloptError:
        return
    assert repr(solution).startswith("<Solution")


def test_a_saved_solution_loads_whole(solved, tmp_path):
    stl.save(solution := solved("paper3", "agm"), tmp_path / "plan.json")
    loaded = stl.load_solution(tmp_path / "plan.json")
    assert loaded.summary() == solution.summary()
    assert np.array_equal(loaded.inputs["ux"], solution.inputs["ux"])


def test_format_1_files_still_open_whole():
    saved = json.loads((FORMAT_1 / "solution.json").read_text())
    solution = stl.load_solution(FORMAT_1 / "solution.json")
    assert solution.problem == stl.load(FORMAT_1 / "problem.toml")
    again = json.loads(stl.files.to_json(solution_file.to_document(solution)))
    assert {key: again[key] for key in saved} == saved
    lines = (FORMAT_1 / "rows.jsonl").read_text().splitlines()
    assert read_rows(FORMAT_1 / "rows.jsonl") == [json.loads(line) for line in lines]


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (path := tmp_path / "kept.txt").write_text("old")

    def write():
        with replacing(path) as temporary:
            temporary.write_text("half")
            raise OSError(28, "No space left on device")

    with pytest.raises(stl.StloptError, match="kept.txt: cannot write it: No space"):
        write()
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
