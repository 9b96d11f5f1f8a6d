import csv
import re
import shutil
import subprocess

import pytest

from stlopt.table import Table, spans

TABLE = Table("50% <b>", ["name", "score"], [["=cmd|x_1 & <b>\\input", -0.123456], ["[a]", None]])


def test_text_stays_text_in_every_format():
    assert list(csv.reader(TABLE.csv().splitlines()))[1] == ["'=cmd|x_1 & <b>\\input", "-0.123456"]
    assert r"| =cmd\|x_1 & \<b>\\input | -0.1235 |" in TABLE.markdown()
    assert r"x\_1 \& \textless{}b\textgreater{}\textbackslash{}input & -0.1235" in TABLE.latex()
    assert r"\caption{50\% " in TABLE.latex()
    assert "<b>" not in TABLE.html()


LONG = Table("Long", ["name", "n"], [[f"row{i}", i] for i in range(2000)], ["A note."])
WIDE = Table("Wide", ["name", *(f"column{i}" for i in range(400))], [["only", *range(400)]])
WORDY = Table("Wordy", ["a", "b"], [["W" * 200, "word " * 600]] * 2, ["A note. " * 30] * 40)


def test_a_split_latex_table_keeps_each_cell_and_repeats_its_header_and_row_names():
    long, wide = LONG.latex(), WIDE.latex()
    assert re.findall(r"row(\d+)", long) == [str(i) for i in range(2000)]
    assert long.count("{}name & n") == long.count(r"\begin{table}") > 1
    assert long.count(r"\caption") == long.count("A note.") == 1
    assert re.findall(r"column(\d+)", wide) == [str(i) for i in range(400)]
    assert wide.count("{}only") == wide.count(r"\begin{table}") > 1


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.parametrize("layout", ["onecolumn", "twocolumn"])
def test_any_latex_table_fits_the_page_with_only_booktabs_and_graphicx(layout, tmp_path):
    tables = [TABLE, LONG, WIDE, WORDY, Table("Empty", ["a"], [])]
    (tmp_path / "paper.tex").write_text(
        rf"\documentclass[{layout}]{{article}}\usepackage{{booktabs,graphicx}}\begin{{document}}"
        + "".join(table.latex() for table in tables)
        + r"\end{document}"
    )
    command = ["pdflatex", "-draftmode", "-interaction=nonstopmode", "paper.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert not re.findall(r"(?m)^!.*|Overfull.*|Float too large.*", done.stdout)
    assert done.returncode == 0


def test_steps_are_listed_as_spans():
    assert spans([1, 2, 3, 7, 9, 10]) == "1-3, 7, 9-10"


def test_a_wide_table_is_shown_in_panels_and_saved_whole():
    table = Table("T", ["name", "a", "b"], [["p", 1, 2]], ["note"], [["name", "a"], ["name", "b"]])
    assert str(table) == "name  a\np     1\n\nname  b\np     2\nnote"
    assert "| p | 1 |\n\n| name | b |" in table.markdown()
    assert table.csv() == "name,a,b\np,1,2\n"
