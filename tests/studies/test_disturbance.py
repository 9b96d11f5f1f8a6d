import math

import pytest
from scenes import line

import stlopt as stl
from stlopt.studies.disturbance import Rate


@pytest.mark.parametrize("noise", ["input", "state"])
def test_the_rate_of_a_random_walk_is_the_normal_tail(noise):
    plan = stl.solve(line("F[4,4] x >= 3"), "milp")  # ends at 4, and noise adds up to 2 sigma
    (rate,) = stl.disturb(plan, [0.5], runs=50_000, noise=noise).rates
    assert rate.interval[0] < math.erfc(1 / math.sqrt(2)) / 2 < rate.interval[1]


@pytest.mark.parametrize(
    ("method", "expected"), [("smooth", [5.4, 36.5, 61.8]), ("agm", [4.1, 36.3, 62.4])]
)
def test_the_optima_of_paper3_fail_at_their_known_rates(method, expected, solved):
    rates = stl.disturb(solved("paper3", method), [0.1, 0.2, 0.3]).rates
    assert [100 * each.rate for each in rates] == pytest.approx(expected, abs=2)


def test_all_plans_meet_the_same_noise(solved):
    first, second = stl.disturb(dict.fromkeys("ab", solved("paper3", "agm")), [0.2]).rates
    assert first.failures == second.failures


def test_the_interval_is_wilsons():
    assert Rate("", 0, 0, 200).interval == pytest.approx((0, 0.01885), abs=1e-5)
    assert Rate("", 0, 50, 100).interval == pytest.approx((0.4038, 0.5962), abs=1e-4)
