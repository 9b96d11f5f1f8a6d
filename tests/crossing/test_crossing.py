"""No claim is false where features meet. `benchmarks/crossing.py` makes far more draws."""

import itertools
from collections import Counter
from dataclasses import replace

import pytest

import stlopt as stl
from crossing import claims
from crossing.cases import EXCLUSIVE, FEATURES, covering, draw

HARD = [1402, 4783, 8149, 8582]  # rare draws: three with mixed noise, and a bound on rates
SEEDS = [*covering(200), *HARD]
SHARES = 10  # so that several workers can take them


@pytest.mark.slow
@pytest.mark.parametrize("share", range(SHARES))
def test_every_claim_stands_against_the_oracle(share):
    reports = [claims.examine(seed) for seed in SEEDS[share::SHARES]]
    assert [(each.seed, each.false) for each in reports if each.false] == []
    checked = Counter(kind for each in reports for kind in each.claims)
    assert checked["satisfied"]
    assert checked["bound"]
    assert checked["worst run"]


def test_the_draws_hold_each_pair_of_features_that_can_be_stated():
    drawn = {
        pair for seed in SEEDS for pair in itertools.combinations(sorted(draw(seed).features), 2)
    }
    missing = set(itertools.combinations(sorted(FEATURES), 2)) - drawn
    assert set(map(frozenset, missing)) == EXCLUSIVE


@pytest.mark.parametrize(
    ("kind", "falsify"),
    [
        ("bound", lambda solution: replace(solution, bound=solution.objective - 0.5)),
        ("infeasible", lambda solution: replace(solution, status="infeasible")),
        ("score", lambda solution: replace(solution, robustness={"traditional": 9.0})),
    ],
)
def test_the_oracle_exposes_a_false_claim(monkeypatch, kind, falsify):
    plain = next(seed for seed in itertools.count() if draw(seed).features <= {"strict"})
    solve = stl.solve
    monkeypatch.setattr(stl, "solve", lambda *given: falsify(solve(*given)))
    assert kind in dict(claims.examine(plain).false)
