import os
import subprocess
import sys
from fractions import Fraction
from math import factorial

import numpy as np
import pytest
from flint import arb, arb_poly, ctx
from hypothesis import given
from hypothesis import strategies as st

import manyspin as ms
from benchmarks.exact import twisting
from manyspin.compute.threads import at_most
from manyspin.moments.monomials import list_monomials, monomial_count, rank
from tests.strategies import bloch_vectors, models, operators, paper_model


def iterated(model, state, operator, order):
    coefficients = []
    for k in range(order + 1):
        coefficients.append(complex(state.expect(operator) / factorial(k)))
        operator = model.derivative(operator) if k < order else operator
    return coefficients


def coefficients(model, state, operator, order, **options):
    return ms.solve(model, state, [0], {"O": operator}, method=ms.Taylor(order=order)).series.coefficients(
        "O", **options
    )


@given(st.data(), st.sampled_from([1, 2, 5, 1000, 10**12]), bloch_vectors)
def test_coefficients_equal_those_from_iterating_the_derivative(data, count, bloch):
    spins = ms.Spins(count)
    model, operator, state = data.draw(models(spins)), data.draw(operators(spins, 2)), spins.product(bloch)
    expected = iterated(model, state, operator, 3)
    assert coefficients(model, state, operator, 3) == pytest.approx(
        expected, rel=1e-13, abs=1e-25 * max(map(abs, expected))
    )


def test_deep_coefficients_of_the_papers_model():
    spins = ms.Spins(10_000)
    problem = paper_model("tat", spins, gamma=100), spins.coherent("+x"), spins.y**2, 8
    assert coefficients(*problem) == pytest.approx(iterated(*problem), rel=1e-14)


def test_rounding_estimate_covers_the_true_rounding():
    spins, order = ms.Spins(1001), 150
    result = ms.solve(
        ms.Model(spins.z**2 / 3), spins.coherent("+x"), [0], {"x": spins.x}, method=ms.Taylor(order=order)
    )
    (series,) = result.solution.curves.means[ms.mean(spins.x)].parts
    with ctx.workprec(2000):
        cosine = arb_poly([0 if k % 2 else (-arb(1) / 9) ** (k // 2) / factorial(k) for k in range(order + 1)])
        expected = arb_poly([arb(1001) / 2])
        for _ in range(1000):
            expected = (expected * cosine).truncate(order + 1)
        true, estimated = (
            np.array([abs(float(((other[k] - series.best[k]) / expected[k]).mid())) for k in range(2, order + 1, 2)])
            for other in (expected, series.perturbed)
        )
    assert 0 < true.max() < estimated.max() < 1e-26


@pytest.mark.parametrize("count", [2, 10**6, 10**12])
@pytest.mark.parametrize("chi", [1e-150, 1, 1e150])
def test_nothing_overflows_at_any_size_or_unit_of_time(count, chi):
    spins, rates = ms.Spins(count), np.array([0.3, 0.1, 0.2])
    jumps = [ms.Local(jump, rate * chi) for jump, rate in zip((spins.minus, spins.plus, spins.z), rates, strict=True)]
    times = np.linspace(0, count ** (-2 / 3), 5)
    observables = {"squeezing": ms.Squeezing(spins), "Sx": spins.x}
    model, method = ms.Model(chi * spins.z**2, jumps), ms.Taylor(order=120)
    result = ms.solve(model, spins.coherent("+x"), times / chi, observables, method=method, tolerance=1e-9)
    for name in observables:
        assert result[name] == pytest.approx(twisting(count, 1, rates, times)[name].real, rel=1e-9)


def test_coefficients_in_a_unit_of_time():
    spins = ms.Spins(3)
    problem = ms.Model(10**30 * spins.z), spins.coherent("+x"), spins.plus, 30
    with pytest.raises(ms.InputError, match=r"overflow.*time_unit"):
        coefficients(*problem)
    expected = [1.5 * 1j**k / factorial(k) for k in range(31)]
    assert coefficients(*problem, time_unit=Fraction(1, 10**30)) == pytest.approx(expected, rel=1e-15, abs=0)


def test_threads_do_not_change_the_numbers():
    spins = ms.Spins(10_000)
    problem = paper_model("tnt", spins, gamma=1), spins.coherent("+x"), spins.x, 120
    with at_most(1):
        alone = coefficients(*problem, time_unit=1e-4)
    with at_most(3):
        assert coefficients(*problem, time_unit=1e-4).tolist() == alone.tolist()


@pytest.mark.parametrize(("variables", "degree"), [(1, 5), (2, 9), (30, 3)])
def test_monomials_are_listed_in_the_order_of_their_ranks(variables, degree):
    exponents = list_monomials(variables, degree)
    assert rank(exponents).tolist() == list(range(monomial_count(variables, degree)))
    assert exponents.min() == 0 and np.all(np.diff(exponents.sum(axis=1)) >= 0)


def test_kernels_work_where_no_cache_can_be_written(tmp_path):
    (tmp_path / "file").touch()
    nowhere = {"NUMBA_CACHE_DIR": str(tmp_path / "file/cache")}
    script = (
        "from numba.core.caching import CacheImpl; del CacheImpl._locator_classes[1:];"  # only that folder is left
        "import manyspin as ms; from manyspin.moments.push import step_rows; S = ms.Spins(2);"
        "result = ms.solve(ms.Model(S.z), S.coherent('+x'), [1], {'x': S.x}, method='taylor');"
        "print(result['x'][0], step_rows.dispatcher.stats.cache_path)"
    )
    run = subprocess.run([sys.executable, "-c", script], env=os.environ | nowhere, capture_output=True, text=True)
    value, cache = run.stdout.split()
    assert (float(value), cache) == (pytest.approx(np.cos(1)), "None")
