import csv

from stlopt.table import Table, spans

TABLE = Table("50% <b>", ["name", "score"], [["=cmd|x_1 & <b>\\input", -0.123456], ["[a]", None]])


def test_text_stays_text_in_every_format():
    assert list(csv.reader(TABLE.csv().splitlines()))[1] == ["'=cmd|x_1 & <b>\\input", "-0.123456"]
    assert r"| =cmd\|x_1 & \<b>\\input | -0.1235 |" in TABLE.markdown()
    assert r"x\_1 \& \textless{}b\textgreater{}\textbackslash{}input & -0.1235" in TABLE.latex()
    assert r"\caption{50\% " in TABLE.latex()
    assert "<b>" not in TABLE.html()


def test_steps_are_listed_as_spans():
    assert spans([1, 2, 3, 7, 9, 10]) == "1-3, 7, 9-10"
