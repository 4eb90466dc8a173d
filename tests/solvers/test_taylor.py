import pickle
from math import factorial

import numpy as np
import pytest
from flint import arb, arb_poly, ctx, fmpq

import manyspin as ms
from benchmarks.exact import Space, coherent_ket
from manyspin.compute.precision import precision
from manyspin.solvers.taylor.continuation import Continuation
from manyspin.solvers.taylor.series import Series
from tests.strategies import paper_model

S = ms.Spins(10_000)
SQUEEZING = {"xi2": ms.Squeezing(S)}
quiet = pytest.mark.filterwarnings("ignore::manyspin.TrustWarning")


def twist(name, gamma, stop, points=41, **options):
    times = np.linspace(0, stop / S.count, points)
    return ms.solve(paper_model(name, S, gamma), S.coherent("+x"), times, SQUEEZING, **({"method": "taylor"} | options))


def exact_closed(model, spins, times, observable):
    space = Space.symmetric(spins)
    return space.measure(observable, space.evolve(model, coherent_ket(spins.count, np.pi / 2, 0), times))


def continued(coefficient, times, order=60, may_end=False):
    with precision(384):
        polynomial = arb_poly([arb(coefficient(k)) for k in range(order + 1)])
    with np.errstate(all="ignore"):
        return Continuation(Series(polynomial, polynomial, order + 1), may_end).continued(np.array(times))


@pytest.mark.parametrize(
    ("coefficient", "function"),
    [
        (lambda k: (-1) ** k, lambda t: 1 / (1 + t)),
        (lambda k: 0 if k % 2 else (-1) ** (k // 2), lambda t: 1 / (1 + t * t)),
        (lambda k: fmpq((-1) ** (k // 2), k) if k % 2 else 0, np.arctan),
        (lambda k: fmpq(-((-1) ** k), k) if k else 0, np.log1p),
        (lambda k: 0 if k % 3 else (-1) ** (k // 3), lambda t: 1 / (1 + t**3)),
        (lambda k: 1 if k == 1 else 0 if k % 2 else fmpq((-1) ** (k // 2), factorial(k)), lambda t: t + np.cos(t)),
        (lambda k: 0, lambda t: 0 * t),
        (lambda k: [3, 0, 2][k] if k < 3 else 0, lambda t: 3 + 2 * t * t),
    ],
    ids=["rational", "even", "odd", "branch", "every-third", "holes", "zero", "finite"],
)
def test_special_series_are_continued_past_their_radius(coefficient, function):
    times = np.array([0, 0.5, 1.0, 1.3])
    estimate = continued(coefficient, times, may_end=True)
    assert estimate.errors.max() < 1e-4
    assert np.all(np.abs(estimate.values - function(times)) <= estimate.errors + 1e-15)


def test_precision_is_scoped():
    before = ctx.prec
    twist("tat", 0, 3)
    assert ctx.prec == before


@pytest.mark.parametrize(
    ("name", "gamma", "stop", "best", "when"),
    [("tat", 0, 14, 3.911e-4, 13.3), ("tat", 1, 13, 1.254e-3, 12.2), ("tat", 100, 9, 7.702e-2, 7.9)],
)
def test_the_optimum_past_the_breakdown_is_found_between_coarse_points(name, gamma, stop, best, when):
    minimum = twist(name, gamma, stop, points=3).minimum("xi2")
    assert minimum.value == pytest.approx(best, rel=5e-4)
    assert minimum.time * S.count == pytest.approx(when, abs=0.06)
    assert minimum.edge is None and 0 < minimum.error < 1e-4 * best


def test_an_easy_problem_stays_at_a_low_order():
    assert twist("tat", 100, 2).method["order"] <= 24


@quiet
@pytest.mark.parametrize(
    ("name", "gamma", "negative"), [("tat", 0, 14.2), ("tnt", 0, 9.1), ("tat", 100, 15.9), ("tnt", 100, 10)]
)
def test_the_plain_sum_turns_negative_where_the_papers_does(name, gamma, negative):
    breakdown = twist(name, gamma, 20, method=ms.Taylor(order=35, continuation=False)).series.breakdown("xi2")
    assert negative - 0.1 < breakdown.negative_squeezing * S.count <= negative
    assert breakdown.time < breakdown.beyond_bound


@quiet
@pytest.mark.parametrize(("name", "last"), [("tat", 8.6), ("tnt", 6.6)])
def test_the_plain_sum_is_delivered_until_its_breakdown(name, last):
    result = twist(name, 0, 10, 101, method=ms.Taylor(order=35, continuation=False), tolerance=1e-2)
    assert result.trusted_until * S.count == pytest.approx(last)
    assert result.untrusted["xi2"] == pytest.approx(result.series.untrusted_sum("xi2"))


@quiet
def test_a_minimum_at_the_end_of_trust_says_so():
    minimum = twist("tat", 0, 14, method=ms.Taylor(order=24)).minimum("xi2")
    assert minimum.edge == "trust" and "only at the edge of the trusted range" in str(minimum)


@quiet
def test_a_very_low_order_is_summed_as_it_is_and_still_judged():
    spins, times = ms.Spins(2), np.array([0, 0.05, 1.0])
    result = ms.solve(ms.Model(spins.z), spins.coherent("+x"), times, {"x": spins.x}, method=ms.Taylor(order=2))
    assert result.untrusted["x"] == pytest.approx(1 - times**2 / 2)
    assert result.trusted_until == 0.05


@quiet
@pytest.mark.parametrize(("count", "order"), [(100, 198), (100, 267), (80, 198), (60, 147)])
def test_approximants_that_agree_on_a_wrong_function_are_not_believed(count, order):
    spins = ms.Spins(count)
    model, times = paper_model("tat", spins), np.linspace(0, 22 / count, 89)
    observables = {"xi2": ms.Squeezing(spins), "x": spins.x}
    result = ms.solve(model, spins.coherent("+x"), times, observables, method=ms.Taylor(order=order), tolerance=1e-3)
    for name, observable in observables.items():
        off = np.abs(result[name] - exact_closed(model, spins, times, observable))
        assert not np.any(off > result.error[name] + 1e-10)
    assert result.trusted_until > 10 / count


@quiet
@pytest.mark.parametrize("count", [10, 30, 60, 200, 5000])
def test_a_revival_is_right_or_withheld(count):
    spins, times = ms.Spins(count), np.array([0, 2 / np.sqrt(count), np.pi / 2, np.pi])
    values = ms.solve(ms.Model(spins.z**2), spins.coherent("+x"), times, {"x": spins.x}, method=ms.Taylor(budget=1))[
        "x"
    ]
    assert not np.any(np.abs(values - count / 2 * np.cos(times) ** (count - 1)) > 1e-4 * count / 2)
    assert np.isfinite(values[:2]).all()  # through the collapse


@quiet
@pytest.mark.parametrize("order", [20, 26, 28, 30, 32, 45, 60])
def test_an_instability_that_starts_at_one_over_n_is_not_missed(order):
    spins = ms.Spins(10**12)
    times = np.linspace(0, 120, 121) / spins.count
    result = ms.solve(
        paper_model("tat", spins), spins.coherent("+x"), times, {"x": spins.x}, method=ms.Taylor(order=order)
    )
    lost = np.sinh(times * spins.count / 3) ** 2  # the pairs of a parametric amplifier, while they are few
    assert not np.any(np.abs(spins.count / 2 - lost - result["x"]) > 1e-4 * spins.count / 2)
    assert result.trusted_until * spins.count >= 10


def test_a_correlator_that_starts_late_is_not_taken_for_zero():
    spins = ms.Spins(30)
    observable = spins.plus**12 * spins.minus**12
    result = ms.solve(ms.Model(spins.x), spins.coherent("-z"), [1.0], {"O": observable}, method="taylor")
    assert result["O"][0] == pytest.approx(float(spins.coherent(np.pi - 1, np.pi / 2).expect(observable)), rel=1e-4)


def test_conserved_quantities_are_delivered():
    model = paper_model("tnt", S)
    result = ms.solve(model, S.coherent(0.7, 0.4), [2e-4], {"H": model.hamiltonian}, method="taylor", tolerance=1e-12)
    assert result["H"][0] == pytest.approx(float(S.coherent(0.7, 0.4).expect(model.hamiltonian)), rel=1e-13)


def test_the_budget_ends_the_rise_reproducibly():
    with pytest.warns(ms.TrustWarning, match=r"xi2 from t = .* stopped at order \d+.*budget") as caught:
        first = twist("tat", 1, 20, method=ms.Taylor(budget=0.1))
    assert len(caught) == 1
    with pytest.warns(ms.TrustWarning):
        assert twist("tat", 1, 20, method=ms.Taylor(budget=0.1)).method == first.method
    with pytest.raises(ms.LimitError, match=r"order 900.*memory = 0\.01"):
        twist("tat", 1, 20, method=ms.Taylor(order=900, memory=0.01))


def test_the_series_is_evaluated_at_new_times_even_after_pickling():
    result = pickle.loads(pickle.dumps(twist("tnt", 100, 5, points=2)))
    direct = twist("tnt", 100, 4, points=9, tolerance=1e-9)
    assert result.at(direct.times)["xi2"] == pytest.approx(direct["xi2"], rel=1e-4)
    with pytest.warns(ms.TrustWarning, match="Solve again"):
        assert np.isnan(result.at([1.0])["xi2"][0])


@pytest.mark.parametrize("stop", [4, 13.5])
@pytest.mark.parametrize("gamma", [1e-9, 1e-200, 1e-300])
def test_a_nearly_even_series_gives_what_an_even_one_does(gamma, stop):
    weak, closed = (twist("tat", rate, stop, method=ms.Taylor(order=150))["xi2"] for rate in (gamma, 0))
    assert weak == pytest.approx(closed, rel=1e-4)


def test_a_slow_curve_survives_an_order_at_which_its_terms_underflow():
    spins, times = ms.Spins(263), np.array([0, np.pi])
    model = ms.Model(spins.z**2, ms.Local(spins.minus, 0.05))
    with pytest.warns(ms.TrustWarning, match="withheld for Sx from"):
        result = ms.solve(model, spins.coherent("+x"), times, [spins.x, spins.z], method=ms.Taylor(order=130))
    assert result["Sz"] == pytest.approx(131.5 * np.expm1(-0.05 * times), rel=1e-9)


def test_a_breakdown_counts_from_the_origin():
    spins, plain = ms.Spins(50), ms.Taylor(order=20, continuation=False)
    problem = ms.Model(spins.z**2), spins.coherent("+x")
    with pytest.warns(ms.TrustWarning):
        whole = ms.solve(*problem, [0, 0.5], {"x": spins.x}, method=plain)
        later = ms.solve(*problem, [0, 0.4], {"x": spins.x}, method=plain, origin=0.1)
    assert later.series.breakdown("x").time == pytest.approx(whole.series.breakdown("x").time - 0.1, abs=1e-3)
