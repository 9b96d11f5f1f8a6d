import contextlib
import pickle

import numpy as np
import oracle
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import stlopt as stl
from stlopt.spec.syntax.parser import parse_expr

x, y = stl.variables("x y")
p, q, r = x > 0, y > 0, x > y
WORDS = ["x", "y", "G", "F", "U", "[0,2]", "[1s:2s]", "[", "]", ",", "(", ")", "&", "|", "->", "!"]
WORDS += [
    "<",
    ">=",
    "==",
    "+",
    "-",
    "*",
    "/",
    "^",
    "0",
    "9",
    "1e308",
    "abs",
    "log",
    "true",
    "'",
    " ",
]


@pytest.mark.parametrize(
    ("text", "formula"),
    [
        ("x > 0 & y > 0 | x > y", (p & q) | r),
        ("x > 0 -> y > 0 -> x > y", p.implies(q.implies(r))),
        ("G[0,2] x > 0 U[1,3] y > 0 & x > y", stl.always(p, (0, 2)).until(q, (1, 3)) & r),
        ("not x > 0 and always[0:2] (y > 0)", ~p & stl.always(q, (0, 2))),
        ("¬ x > 0 ∨ eventually y > 0", ~p | stl.eventually(q)),
        ("0 <= x <= 1", stl.parse("0 <= x") & (x <= 1)),
        ("x > 0 & (y > 0 & x > y)", p & q & r),
        ("-x^2 + 2 * y > 1", -(x**2) + 2 * y > 1),
        ("'speed (m/s)' > 0", stl.spec.expr.Var("speed (m/s)") > 0),
    ],
)
def test_text_means_the_python_formula(text, formula):
    assert stl.parse(text) == formula


@pytest.mark.slow
def test_print_then_parse_is_the_identity():
    rng = np.random.default_rng(0)
    for _ in range(300):
        formula = oracle.random_formula(rng, 4, ops=("<", "<=", "==", "!="), extras=True, past=True)
        assert stl.parse(str(formula), formula.definitions) == formula
        assert pickle.loads(pickle.dumps(formula)) == formula


@settings(max_examples=700)
@given(st.one_of(st.text(), st.lists(st.sampled_from(WORDS), max_size=14).map(" ".join)))
def test_any_text_gives_a_formula_that_prints_back_or_our_error(text):
    try:
        formula = stl.parse(text)
    except stl.StloptError:
        return
    assert stl.parse(str(formula)) == formula
    with contextlib.suppress(stl.StloptError):
        stl.robustness(formula, {"x": [0, 1, 2], "y": [1, 0, -1]}, "smooth", dt=1)


def test_bounds_with_units_survive_rounding():
    assert stl.parse("F[0s,0.3s] x > 0", dt=0.1) == stl.eventually(p, (0, 3))
    assert stl.parse("F[700ms,1s] x > 0", dt=0.1) == stl.eventually(p, (7, 10))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("(" * 10_000 + "x > 0" + ")" * 10_000, "nested more than 200"),
        ("!" * 10_000 + "x > 0", "nested more than 200"),
        ("x > 9^9^9^9", "not a finite number"),
        ("x > 0 & " * 30_000 + "x > 0", "longer than 200,000"),
        ("x = 1", "Write == for equality"),
        ("sinn(x) > 0", "Did you mean 'sin'"),
        ("Y(x) < y", "applies to a whole formula"),
        ("x - rise(x) > 0", "applies to a formula"),
        ("brake = true -> x < 1", "Write == for equality"),
        ("gear = 2 & x < 1", "Write == for equality"),
        ("G[0,2) x > 0", "includes both its ends"),
        ("G[1s,2] x > 0", "both bounds a unit"),
        ("G[inf,inf] x > 0", "not finite"),
        ("x > 0 U[1s,inf] y > 0", "must start at 0"),
        ("pow(x) > 0", "takes two arguments"),
        ("G[0,1.5] x > 0", "whole numbers"),
        ("(x > 0", r"'\)' is missing"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_text_is_refused_with_its_cause(text, message):
    with pytest.raises(stl.StloptError, match=message):
        stl.parse(text)


def test_python_cannot_silently_misread_a_formula():
    with pytest.raises(TypeError, match="no truth value"):
        _ = 0 <= x <= 1
    assert (np.float64(2) * x >= 1) == stl.parse("2 * x >= 1")


def test_notebooks_show_mathematics_with_names_as_text():
    formula = stl.always(stl.box("a_1 %", x=(0, 1)), (0, 4))
    assert formula._repr_latex_() == r"$\mathbf{G}_{[0,4]} \text{a\_1 \%}$"


def test_constants_stand_wherever_a_number_does():
    known = {"T": 4, "low": -2, "x": 9}
    text = "G[T/4, T-1] x > low^2"
    assert stl.parse(text, constants=known, variables=["x"]) == stl.parse("G[1,3] x > (-2)^2")
    assert stl.parse("F[0, T s] y > 0", constants=known, dt=0.5) == stl.eventually(q, (0, 8))
    assert stl.parse("F[0, 0.3 / dt] y > 0", dt=0.1) == stl.eventually(q, (0, 3))
    assert parse_expr("T * y", constants=known).same(4 * y)


def test_bare_bounds_can_count_seconds():
    assert stl.parse("F[0.5,2] x > 0", bounds="seconds") == stl.parse("F[0.5s,2s] x > 0")
    assert stl.parse("F[0.5,2] x > 0", bounds="seconds", dt=0.5) == stl.eventually(p, (1, 4))


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("G[0,Tt] x > 0", {"constants": {"T": 1}}, "(?s)'Tt' is no constant.*Did you mean 'T'"),
        ("G[0,T] x > 0", {"constants": {"T": 1}, "variables": "xT"}, "'T' is no constant"),
        ("x > T", {"constants": {"T": [1, 2]}}, "'T' must be a finite number"),
        ("G T", {"constants": {"T": 1}}, "this is a number"),
        ("x > 0", {"bounds": "ms"}, "'steps' or 'seconds'"),
    ],
)
def test_bad_constants_and_options_are_refused(text, options, message):
    with pytest.raises(stl.StloptError, match=message):
        stl.parse(text, **options)


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("prev(x) < x", "x[t-1] < x"),
        ("G (x - prev(x) > 0)", "G x - x[t-1] > 0"),
        ("abs(next(x + y) - x) < 1", "abs((x[t+1] + y[t+1]) - x) < 1"),
        ("(prev(x)) < prev(prev(x))", "x[t-1] < x[t-2]"),
        ("prev(p) -> next(x > 0)", "(Y p) -> X x > 0"),
        ("always[:10] x > 0", "G[0,10] x > 0"),
        ("x > 0 until[:2s] y > 0", "x > 0 U[0s,2s] y > 0"),
        ("eventually[3:] x > 0", "F[3,inf] x > 0"),
    ],
)
def test_prev_shifts_a_number_and_an_interval_may_leave_out_an_end(text, meant):
    assert stl.parse(text) == stl.parse(meant)


def test_definitions_may_be_a_list_as_in_a_problem():
    home = stl.parse("x > 1").named("Home")
    assert stl.parse("F Home", [home]) == stl.parse("F Home", {"Home": home})
    with pytest.raises(stl.StloptError, match="definitions must be"):
        stl.parse("F Home", ["Home"])
