"""Probabilities, parity, fidelity, entropy, Fisher information and functions on the sphere."""

from functools import reduce

import numpy as np
import pytest
import qutip
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm
from scipy.special import entr
from scipy.stats import binom, poisson

import manyspin as ms
from benchmarks.exact import Space, coherent_ket, dicke_density, product_density
from tests.solvers.test_catalogue import check, short_times
from tests.strategies import bloch_vectors, ensembles, models

pytestmark = pytest.mark.filterwarnings(r"ignore:\w+ is small:manyspin.TrustWarning")
BOTH = pytest.mark.parametrize("method", ["closed-form", "dicke"])


def chances(space, component, density):
    outcomes, vectors = np.linalg.eigh(space.matrix(component).toarray())
    return np.bincount(np.round(outcomes - outcomes[0]).astype(int), np.diag(vectors.conj().T @ density @ vectors).real)


def fisher(space, generators, density):
    p, vectors = np.linalg.eigh(density)
    weights = 2 * (p[:, None] - p) ** 2 / np.maximum(p[:, None] + p, 1e-14)
    each = [vectors.conj().T @ space.matrix(one).toarray() @ vectors for one in generators]
    return np.linalg.eigvalsh([[(weights * a * b.conj()).sum().real for a in each] for b in each])[-1]


def answers(space, ensembles, component, start, states):
    """The observables, and their values in the full space."""
    count, spin = sum(part.count for part in ensembles), [sum(getattr(part, a) for part in ensembles) for a in "xyz"]
    tables = np.array([chances(space, component, one) for one in states])
    pairs = {
        "p": (ms.probability(component, 1 - count / 2) + 1, tables[:, 1] + 1),
        "parity": (ms.parity(component), tables[:, ::-1] @ (-1) ** np.arange(count + 1)),
        "fidelity": (ms.fidelity() + 1, [np.trace(start @ one).real + 1 for one in states]),
        "entropy": (ms.entropy(), [entr(np.maximum(np.linalg.eigvalsh(one), 0)).sum() for one in states]),
        "best": (ms.fisher(*ensembles), [fisher(space, spin, one) for one in states]),
        "square": (ms.fisher(spin[1] ** 2), [fisher(space, [spin[1] ** 2], one) for one in states]),
    }
    return {name: pair[0] for name, pair in pairs.items()}, {name: np.array(pair[1]) for name, pair in pairs.items()}


@settings(max_examples=20)
@given(data=st.data(), bloch=bloch_vectors | st.sampled_from([(1, 0, 0), (0, 0, -1), (0, 0, 0.5)]))
def test_any_model_against_the_full_space(data, bloch):
    spins = data.draw(ensembles)
    model, space = data.draw(models(spins)), Space.full(spins)
    component = data.draw(st.sampled_from([-spins.z, spins.y, (2 * spins.x + 3 * spins.y - 6 * spins.z) / 7]))
    start, times = product_density(spins.count, np.array(bloch, dtype=float)), 3 * short_times(space, model)
    problem = answers(space, [spins], component, start, space.evolve(model, start, times))
    check("dicke", model, spins.product(bloch), times, *problem, tolerance=1e-6)


@pytest.mark.parametrize("rate", [0, 0.4])
@pytest.mark.parametrize("has_lower_spin", [False, True])
def test_two_ensembles_in_a_turning_frame(rate, has_lower_spin):
    a, b = ms.Spins(3, "A"), ms.Spins(2, "B")
    model = ms.Model(9 * (a.z + b.z) + a.plus * b.minus + a.minus * b.plus + a.z**2, ms.Local(b.minus, rate))
    space, times = Space.full(a, b), np.array([0, 0.4, 1])
    first = dicke_density(3, 0.5, 0.5) if has_lower_spin else product_density(3, [0.6, 0, 0.8])
    state = (a.dicke(0.5, j=0.5) if has_lower_spin else a.product([0.6, 0, 0.8])) * b.coherent("+y")
    start = np.kron(first, product_density(2, [0, 1, 0]))
    problem = answers(space, [a, b], a.x - b.z, start, space.evolve(model, start, times))
    result = check("dicke", model, state, times, *problem, tolerance=1e-6)
    for name, values in answers(space, [a, b], a.x - b.z, start, space.evolve(model, start, [0.7]))[1].items():
        assert result.at([0.7])[name] == pytest.approx(values, abs=1e-5)


def test_a_steady_state():
    spins = ms.Spins(4)
    model, space = ms.Model(spins.x + spins.z**2, [ms.Local(spins.minus), ms.Jump(spins.minus)]), Space.full(spins)
    problem = answers(space, [spins], spins.y, product_density(4, [1, 0, 0]), [space.steady(model)])
    check("auto", model, spins.coherent("+x"), "steady", *problem, tolerance=1e-6)


def test_the_quanta_of_a_mode():
    a = ms.Mode()
    observables = {"p": ms.probability(a.number, 2), "parity": ms.parity(a.number), "entropy": ms.entropy()}
    result = ms.solve(ms.Model(0, ms.Jump(a)), a.coherent(1.5), [0.5], observables)
    quanta = 2.25 * np.exp(-0.5)
    assert [result[name][0] for name in result] == pytest.approx(
        [poisson.pmf(2, quanta), np.exp(-2 * quanta), 0], abs=1e-4
    )
    result = ms.solve(ms.Model(0, [ms.Jump(a, 2), ms.Jump(a.dag())]), a.vacuum(), "steady", observables)
    assert [result[name][0] for name in result] == pytest.approx([1 / 8, 1 / 3, 2 * np.log(2)], rel=1e-4)


def test_trajectories_count_too():
    spins, times = ms.Spins(5), np.array([0, 0.3, 0.8])
    model, space = ms.Model(spins.z**2 + spins.y, ms.Local(spins.minus, 0.5)), Space.full(spins)
    start = product_density(5, [1, 0, 0])
    observables, expected = answers(space, [spins], spins.y, start, space.evolve(model, start, times))
    chosen = {name: observables[name] for name in ("p", "parity", "fidelity")} | {"x": spins.x}
    result = ms.solve(model, spins.coherent("+x"), times, chosen, method="trajectories")
    for name in ("p", "parity", "fidelity"):
        assert np.all(np.abs(result[name] - expected[name]) <= 4.5 * result.error[name] + 1e-12)
        assert result.error[name].max() < 0.02


@BOTH
@pytest.mark.parametrize("count", [127, 1100])
def test_the_histogram_of_a_coherent_state_is_binomial(method, count):
    spins = ms.Spins(count)
    histogram = ms.distribution(ms.Model(spins.z), spins.coherent(1.0, 0.3), 0.5, spins.y, method=method)
    expected = binom.pmf(np.arange(count + 1), count, (1 + np.sin(1.0) * np.sin(0.8)) / 2)
    assert np.all(np.abs(histogram.probabilities - expected) <= histogram.errors + 1e-12 * expected)
    assert histogram.outcomes[[0, -1]].tolist() == [-count / 2, count / 2]

    def variance(one):
        return one.probabilities @ one.outcomes**2 - (one.probabilities @ one.outcomes) ** 2

    assert variance(histogram.detected(3)) == pytest.approx(variance(histogram) + 9)


@pytest.mark.parametrize("tolerance", [1e-2, 1e-8])
def test_both_methods_give_the_histogram_of_noisy_ions(tolerance):
    spins = ms.Spins(60)
    noise = [ms.Local(spins.minus, 9), ms.Local(spins.z, 171), ms.Jump(spins.z, 3)]
    problem = (
        ms.sequence([(110 * spins.z**2, 1e-3), np.pi * spins.y, (110 * spins.z**2, None)], noise),
        spins.coherent("+x"),
    )
    first, second = (
        ms.distribution(*problem, 2e-3, spins.y, method=m, tolerance=tolerance) for m in ("closed-form", "dicke")
    )
    assert np.all(np.abs(first.probabilities - second.probabilities) <= first.errors + second.errors)


def test_tiny_probabilities_and_huge_ensembles():
    spins = ms.Spins(10**12)
    result = ms.solve(
        ms.Model(0, ms.Local(spins.minus)), spins.coherent("+z"), [1e-10], [ms.probability(spins.z, 5 * 10**11)]
    )
    assert result["probability(Sz, 500000000000)"] == pytest.approx(np.exp(-100), rel=1e-9, abs=0)
    spins = ms.Spins(100)
    result = ms.solve(ms.Model(spins.z**2), spins.coherent("+x"), [0.3], {"p": ms.probability(spins.z, 48)})
    assert result["p"] == pytest.approx(binom.pmf(2, 100, 0.5), rel=1e-4, abs=0)


def test_a_pure_state_has_its_fisher_information_at_any_size():
    spins = ms.Spins(10**9)
    observables = {"z": ms.fisher(spins.z), "best": ms.fisher(spins), "entropy": ms.entropy()}
    result = ms.solve(ms.Model(spins.z**2), spins.coherent("+x"), [0, 0.1], observables)
    assert result["z"] == pytest.approx([1e9, 1e9]) and result["best"] == pytest.approx([1e9, 5e17], rel=1e-6)
    assert result["entropy"].tolist() == [0, 0]


@pytest.mark.parametrize("method", ["closed-form", "dicke", "taylor"])
def test_the_bound_rises_from_the_squeezing_towards_the_fisher_information(method):
    spins, space = ms.Spins(5), Space.full(ms.Spins(5))
    model, times = ms.Model(spins.z**2, ms.Local(spins.z, 0.3)), np.array([0, 0.2, 0.4])
    observables = {str(k): ms.fisher_bound(spins.y, order=k) for k in (1, 2)} | {
        "best": ms.fisher_bound(spins, order=1)
    }
    result = ms.solve(model, spins.coherent("+x"), times, observables | {"xi2": ms.Squeezing(spins)}, method=method)
    assert result["best"] == pytest.approx(5 / result["xi2"], rel=2e-4)
    x, y, z = axes = [space.matrix(axis).toarray() for axis in spins.spin]
    readouts = axes + [a @ b + b @ a for a, b in [(x, x), (y, y), (z, z), (x, y), (x, z), (y, z)]]
    for k, density in enumerate(space.evolve(model, product_density(5, [1, 0, 0]), times)):
        centred = [one - np.trace(density @ one) * np.eye(32) for one in readouts]
        covariance = np.array([[np.trace(density @ a @ b).real for a in centred] for b in centred])
        slopes = np.array([np.trace(density @ (y @ one - one @ y)).imag for one in readouts])
        assert result["2"][k] == pytest.approx(slopes @ np.linalg.pinv(covariance, 1e-11) @ slopes, rel=2e-4)
        assert result["1"][k] - 1e-3 <= result["2"][k] <= fisher(space, [spins.y], density) + 1e-3


def test_where_the_state_is_out_of_reach_the_message_names_the_bound():
    spins = ms.Spins(10**6)
    problem = ms.Model(spins.z**2, ms.Local(spins.z, 1)), spins.coherent("+x"), [3e-4]
    with pytest.raises(ms.LimitError, match="fisher_bound"):
        ms.solve(*problem, [ms.fisher(spins)])
    first, second = (ms.solve(*problem, {"F": ms.fisher_bound(spins, order=k)})["F"][0] for k in (1, 2))
    assert 1e8 < 1.5 * first < second < 1e12
    with pytest.raises(ms.MethodError, match=r"cannot take a probability.*closed-form"):
        ms.solve(*problem, [ms.parity(spins.x)], method="taylor")


@BOTH
@pytest.mark.parametrize("detection", [0, 1.5])
def test_the_classical_fisher_information_of_an_echo(method, detection):
    spins, space = ms.Spins(5), Space.full(ms.Spins(5))
    twist, untwist = (ms.Model(sign * spins.z**2, ms.Local(spins.minus, 0.2)) for sign in (1, -1))
    (middle,), y = space.evolve(twist, product_density(5, [1, 0, 0]), [0.4]), space.matrix(spins.y).toarray()
    weights = np.exp(-((np.arange(-20, 21) / (detection or 1e-3)) ** 2) / 2)
    p, slope = (
        np.convolve(chances(space, spins.y, space.evolve(untwist, one, [0.4])[0]), weights / weights.sum())
        for one in (middle, 1j * (middle @ y - y @ middle))
    )
    problem = ms.sequence([(twist, 0.4), (untwist, None)]), spins.coherent("+x"), 0.8, spins.y, spins.y
    information = ms.classical_fisher(*problem, at=0.4, detection=detection, method=method)
    assert abs(information.value - (slope[p > 0] ** 2 / p[p > 0]).sum()) <= information.error


def test_a_cat_and_a_twin_fock_state_reach_their_limits():
    spins = ms.Spins(100)
    assert ms.classical_fisher(ms.Model(0), spins.ghz(), 0, spins.x, spins.z).value == pytest.approx(1e4, rel=1e-3)
    assert ms.classical_fisher(ms.Model(0), spins.dicke(0), 0, spins.z, spins.y).value == pytest.approx(5100, rel=1e-3)


@BOTH
@pytest.mark.parametrize(("theta", "phi"), [(0, 0), (np.pi, 0), (1.1, 2.0), (2.5, -0.7)])
def test_the_husimi_function_of_a_coherent_state_peaks_at_its_own_angles(method, theta, phi):
    spins = ms.Spins(1100)
    polar, azimuths = np.clip(theta + np.linspace(-0.1, 0.1, 5), 0, np.pi), phi + np.linspace(-0.1, 0.2, 7)
    picture = ms.husimi(
        ms.Model(spins.z**2), spins.coherent(theta, phi), 1e-12, theta=polar, phi=azimuths, method=method
    )
    cosine = np.cos(polar)[:, None] * np.cos(theta) + np.sin(polar)[:, None] * np.sin(theta) * np.cos(azimuths - phi)
    assert picture.values == pytest.approx(((1 + cosine) / 2) ** 1100, abs=1e-6)


@BOTH
@pytest.mark.parametrize("last", [0, 0.7, np.pi])
def test_the_husimi_function_of_a_noisy_state(method, last):
    spins, space = ms.Spins(4), Space.full(ms.Spins(4))
    model, turn = (
        ms.Model(spins.z**2 + spins.z, ms.Local(spins.minus, 0.4)),
        expm(-1j * last * space.matrix(spins.x).toarray()),
    )
    density = turn @ space.evolve(model, product_density(4, [0.6, 0.8, 0]), [0.5])[0] @ turn.conj().T
    picture = ms.husimi(ms.sequence([(model, 0.5), last * spins.x]), spins.product([0.6, 0.8, 0]), 0.5, method=method)
    for i, j in [(0, 0), (20, 33), (70, 150), (-1, 5)]:
        ket = reduce(np.kron, [coherent_ket(1, picture.theta[i], picture.phi[j])] * 4)
        assert abs(picture.values[i, j] - ket.conj() @ density @ ket) <= picture.error + 1e-14


@pytest.mark.parametrize("count", [1, 6, 7])
def test_the_wigner_function_is_that_of_qutip(count):
    spins, theta, phi = ms.Spins(count), np.linspace(0, np.pi, 6), np.linspace(-3, 3, 5)
    problem = ms.Model(spins.z**2 + spins.y, ms.Jump(spins.minus, 0.1)), spins.coherent(1, 2), 0.6
    (density,) = Space.symmetric(spins).evolve(problem[0], coherent_ket(count, 1, 2), [0.6])
    expected = qutip.spin_wigner(qutip.Qobj(density), theta, phi)[0].T.real
    values = ms.wigner_function(*problem, theta=theta, phi=phi, tolerance=1e-8).values
    assert values / values.max() == pytest.approx(expected / expected.max(), abs=1e-7)


@pytest.mark.parametrize(("count", "rate"), [(1100, 0), (12, 0.5)])
@pytest.mark.parametrize("start", [0, 1.2])
def test_the_wigner_function_has_the_norm_and_the_mean_spin_of_its_state(count, rate, start):
    spins, (cosines, weights) = ms.Spins(count), np.polynomial.legendre.leggauss(count // 2 + 2)
    phi = np.arange(count + 2) * 2 * np.pi / (count + 2)
    problem = ms.Model(spins.z**2, ms.Local(spins.z, rate)), spins.coherent(start, 0.9), 0.01
    values = (
        ms.wigner_function(*problem, theta=np.arccos(cosines), phi=phi, tolerance=1e-6).values
        * weights[:, None]
        * phi[1]
    )
    assert values.sum() == pytest.approx(1, abs=1e-6)
    if not rate:
        (plus,) = ms.solve(*problem[:2], [0.01], {"p": spins.plus})["p"]
        length = np.sqrt(count / 2 * (count / 2 + 1))
        assert length * np.sqrt(1 - cosines**2) @ values @ np.exp(1j * phi) == pytest.approx(plus, abs=1e-6)


def test_a_study_spells_them_all():
    names = ["probability(Sx, N/2)", "parity(cos(1)*Sx + sin(1)*Sy)", "fidelity", "entropy", "fisher", "fisher(Sy)"]
    content = {
        "spins": 6,
        "hamiltonian": "Sz^2",
        "decoherence": [{"local": "Sz", "rate": 1}],
        "state": "+x",
        "times": [0],
    }
    result = ms.Study(
        content | {"observables": [*names, "fisher(S)/N", "fisher_bound(2)", "fisher_bound(Sz, 1)"]}
    ).run()
    assert [result[name][0] for name in result] == pytest.approx([1, np.cos(1) ** 6, 1, 0, 6, 6, 1, 6, 6], abs=1e-4)
    for observable, cause in [
        ("probability(Sx, 0.5)", "from -3 to 3 in steps of 1"),
        ("probability(Sx + Sy, 0)", "length 1.41421"),
        ("parity(Sx^2)", "takes a spin component"),
        ("entropy(Sx)", "whole system"),
        ("fisher(Sp)", "not Hermitian"),
        ("fisher_bound(Sy)", "comes last"),
        ("fisher_bound(5)", "order 4"),
        ("fidelty", "Did you mean 'fidelity'"),
    ]:
        with pytest.raises(ms.InputError, match=cause):
            ms.Study(content | {"observables": [observable]})
    with pytest.raises(ms.InputError, match="cannot go with an origin"):
        ms.Study(content | {"observables": ["fidelity"], "origin": 1})


def test_the_fisher_bound_of_a_coherent_field_is_four_times_its_photons():
    mode = ms.Mode()
    result = ms.solve(ms.Model(mode.number), mode.coherent(1.5), [0.1], {"f": ms.fisher_bound(mode.number)})
    assert result["f"] == pytest.approx(9, rel=1e-4)
