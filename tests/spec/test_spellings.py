"""Other tools' formulas paste in, and their words remain usable as names."""

import itertools

import pytest

import stlopt as stl
from stlopt.spec.derived import next_step, previously, rise
from stlopt.spec.expr import Var
from stlopt.spec.formula import Flag, historically, once
from stlopt.spec.syntax.parser import SHIFTS, TEMPORAL

WORDS = [word for word in (*TEMPORAL, *SHIFTS, "iff", "xor", "t", "inf", "out") if word.isalpha()]
NAMES = sorted(set(WORDS) - {"G", "F", "U", "always", "eventually", "until"})


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        ("out = always[1:2s](pow(a, 2) > 1);", "G[1s,2s] a^2 > 1"),
        ("phi = (a > 0) implies eventually[1:20ms] b", "a > 0 -> F[1ms,20ms] b"),
        ("globally[0,inf] finally(ln(a) > 0)", "G F log(a) > 0"),
        ("G[2,inf] a", "G[2,2] G a"),
        ("alw_[0, 5] (a[t] > 0 => ev_[1,2] (F[t] < 1))", "G[0,5] (a > 0 -> F[1,2] 'F' < 1)"),
        ("alw (ev (a[t] > 0) until_[1,2] (b[t] > 0))", "G (F a > 0 U[1,2] b > 0)"),
        (r"[]_[0,3] (a /\ <>_[1,inf) b \/ X c)", "G[0,3] (a & F[1,1] F b | next c)"),
        ("[]<> a U_[0,2] !<>b", "G F a U[0,2] !F b"),
        ("a R_[0,2] b", "!(!a U[0,2] !b)"),
        ("historically[0:2] a since once b iff a W b", "(H[0,2] a S O b) <-> (a unless b)"),
        ("a -> b <-> c xor a", "((a -> b) <-> c) xor a"),
    ],
)
def test_a_peer_s_spelling_means_ours(theirs, ours):
    assert stl.parse(theirs) == stl.parse(ours)


def test_an_endless_window_starts_at_the_next_sample():
    expected = stl.parse("G[3,inf] a")
    assert stl.parse("G[0.25s,inf] a", dt=0.1) == expected
    assert stl.spec.formula.in_steps(stl.parse("G[0.25s,inf] a"), 0.1) == expected


@pytest.mark.parametrize("name", NAMES)
def test_an_operator_s_word_is_still_a_name(name):
    value, flag = Var(name), Flag(Var(name), ">", stl.spec.expr.Const(0.5))
    assert stl.parse(f"{name} -1 > {name}") == (value - 1 > value)
    assert stl.parse(f"G {name} and {name} U {name}") == stl.always(flag) & flag.until(flag)
    assert stl.parse(f"{name}.x != {name}") == (Var(f"{name}.x") != value)
    assert stl.parse(f"H {name} > 0") == historically(value > 0)
    assert str(value > 0) == f"{name} > 0"


def test_names_that_are_operators_print_back():
    flags = [stl.parse(name) for name in ("H", "S", "next", "xor", "W", "S_")]
    for p, q in itertools.product(flags, repeat=2):
        for formula in (
            once(p).since(q),
            (~p).since(historically(q)),
            stl.always(p).xor(previously(q)),
            next_step(p).unless(rise(q), (1, 2)),
            p.until(q).iff(p),
        ):
            assert stl.parse(str(formula)) == formula


def test_latex_of_the_past():
    assert stl.parse("H[0,2] a S prev b <-> c").latex() == (
        r"(\mathbf{H}_{[0,2]} a \mathbf{S} \mathbf{Y} b) \leftrightarrow c"
    )
