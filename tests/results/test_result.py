import numpy as np
import pytest

import manyspin as ms
from manyspin.observables.estimate import Estimate
from manyspin.observables.observable import Size
from manyspin.problem.trust import delivered_count

S = ms.Spins(100)
UP, ALONG_X = S.coherent("+z"), S.coherent("+x")


@pytest.mark.parametrize(
    ("values", "errors", "size", "count"),
    [
        ([0, 0, 1000], [0, 0.05, 0.05], Size.LARGEST_OR_ONE, 3),  # the largest delivered value is the size of all
        ([0, 0, 1000], [0, 0.05, 5], Size.LARGEST_OR_ONE, 1),  # one that is withheld is not
        ([0, 0], [5e-5, 2e-4], Size.LARGEST_OR_ONE, 1),  # the size is at least 1
        ([0, 1e-9, 2e-9], [0, 1e-14, 1e-12], Size.LARGEST, 2),  # but not for a formula
        ([1, 1, 1], [0, 1, 0], Size.LARGEST_OR_ONE, 1),  # nothing follows a failure
        ([1, 1e-3, 1], [1e-5, 1e-5, 0], Size.OWN_VALUE, 1),
        ([1, np.nan, 1], [0, 0, 0], Size.LARGEST_OR_ONE, 1),
        ([1, 1], [np.nan, 0], Size.OWN_VALUE, 0),
    ],
)
def test_the_rule_of_trust(values, errors, size, count):
    assert delivered_count(Estimate(np.array(values, float), np.array(errors, float)), 1e-4, size) == count


def test_a_value_beyond_the_physical_bound_is_distrusted_whatever_its_error():
    assert Estimate(np.array([49.0, 51.0]), np.zeros(2)).bounded(50).errors.tolist() == [0, np.inf]


def test_each_observable_is_judged_on_its_own():
    with pytest.warns(ms.TrustWarning, match="withheld for x from t = 3 on"):
        result = ms.solve(ms.Model(S.z**2), ALONG_X, [0, 0.1, 3], {"x": S.x, "zz": S.z**2}, method=ms.Taylor(order=30))
    assert result["zz"].tolist() == [25, 25, 25]
    assert np.isnan(result["x"][2]) and np.isnan(result.error["x"][2]) and np.isfinite(result.untrusted["x"][2])
    assert (result.trusted_until, result.trusted_ends["zz"], result.complete) == (0.1, 3, False)
    assert "x: trusted until 0.1" in repr(result)
    with pytest.raises(ms.InputError, match="Did you mean 'zz'"):
        result["z"]


def test_squeezing_without_a_mean_spin_is_missing_at_that_point_alone():
    times = np.array([0, 0.3, np.log(2), 1, 2])
    with pytest.warns(ms.UndefinedWarning, match=r"not defined at t = 0\.693147: no mean spin"):
        result = ms.solve(ms.Model(0, [ms.Local(S.minus)]), UP, times, {"xi2": ms.Squeezing(S)}, method="taylor")
    assert np.isnan(result["xi2"][2]) and result.complete
    assert np.delete(result["xi2"], 2) == pytest.approx((2 * np.exp(-np.delete(times, 2)) - 1) ** -2.0, rel=1e-4)


def test_the_other_measures_of_squeezing_are_kitagawa_and_uedas():
    times = np.linspace(0, 0.05, 6)
    report = ms.solve(ms.Model(S.z**2), ALONG_X, times, [ms.Squeezing(S)], method="taylor", tolerance=1e-8).squeezing()
    a, b = 1 - np.cos(2 * times) ** 98, 4 * np.sin(times) * np.cos(times) ** 98
    ueda, angle = 1 + 99 / 4 * (a - np.hypot(a, b)), np.arctan2(b, a)[1:] / 2
    assert report.kitagawa_ueda == pytest.approx(ueda, rel=1e-8)
    assert report.decibels == pytest.approx(10 * np.log10(ueda / np.cos(times) ** 198), abs=1e-7)
    assert report.direction[1:] == pytest.approx(np.column_stack([0 * angle, -np.sin(angle), np.cos(angle)]), abs=1e-8)
    assert np.isnan(report.direction[0]).all()
    assert report.error["kitagawa_ueda"].max() < 1e-8


def test_minimum_between_points_and_at_the_ends():
    def least(times):
        return ms.solve(ms.Model(S.z), ALONG_X, times, {"x": S.x}, method="taylor", tolerance=1e-9).minimum("x")

    inside = least([0, 2, 5])
    assert abs(inside.value + 50) <= inside.error < 1e-6 and abs(inside.time - np.pi) <= inside.time_error < 1e-3
    assert [inside.edge, least([0, 2]).edge, least([4, 5]).edge] == [None, "end", "start"]


def test_hermitian_observables_are_real_and_others_complex():
    result = ms.solve(ms.Model(S.z), ALONG_X, 1, [S.z, S.plus])
    assert result["Sz"].dtype == float and result["Sp"] == pytest.approx([50 * np.exp(1j)], rel=1e-4)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"times": [0, -1]}, r"times\[1\] is -1.0, but the evolution starts at 0"),
        ({"times": [np.nan]}, "finite"),
        ({"times": []}, "at least one"),
        ({"times": np.zeros(10**6)}, "at most 100,000 times"),
        ({"observables": {}}, "no observables"),
        ({"observables": {"x": "Sx"}}, "observable 'x' must be an operator"),
        ({"state": "+x"}, "must be a State"),
        ({"state": ms.Spins(5).coherent("+x")}, "differ but have one name"),
        ({"method": "tailor"}, "Did you mean 'taylor'"),
        ({"tolerance": 0}, "tolerance is relative"),
    ],
)
def test_bad_input(changes, message):
    arguments = {"model": ms.Model(S.z), "state": ALONG_X, "times": [0, 1], "observables": [S.x]}
    with pytest.raises(ms.InputError, match=message):
        ms.solve(**arguments | changes)


def test_a_minimum_long_before_the_second_point_is_found():
    spins = ms.Spins(10**9)
    with pytest.warns(ms.UndefinedWarning):
        result = ms.solve(ms.Model(spins.z**2), spins.coherent("+x"), np.linspace(0, 1, 11), [ms.Squeezing(spins)])
    assert result.minimum("squeezing").value == pytest.approx(3 ** (2 / 3) / 2 * 1e-6, rel=2e-3)
