"""Correlators from any origin, spectra and linewidths, by every method that takes them."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import manyspin as ms
from benchmarks.exact import Space, half_width, product_density
from tests.solvers.test_catalogue import check, short_times
from tests.strategies import bloch_vectors, ensembles, models, operators

EVERY_METHOD = pytest.mark.parametrize("method", ["dicke", "galerkin", "hierarchy"])
pytestmark = pytest.mark.filterwarnings(r"ignore:\w+ is small:manyspin.TrustWarning")
S = ms.Spins(4)
LASER = ms.Model(S.z + 0.3 * S.z**2, [ms.Jump(S.minus, 0.7), ms.Local(S.plus, 1.5), ms.Local(S.z, 0.4)])
DRIVEN = ms.Model(3 * S.x + 0.5 * S.z**2, [ms.Jump(S.minus, 0.3), ms.Local(S.minus, 0.5)])
BOTH_MODELS = pytest.mark.parametrize("model", [LASER, DRIVEN], ids=["laser", "driven"])


def correlators(a, b):
    return {
        "plain": ms.Correlation(a, b),
        "connected": ms.Correlation(a, b, connected=True, reverse=True),
        "three": ms.Correlation(b.dag(), a, b),
        "mixed": ms.Correlation(a, b, b, connected=True),
        "response": ms.ShortTimeResponse(a, b),
    }


def agree(result, expected):
    for name, answer in expected.items():
        assert np.all(np.abs(result[name] - answer) <= result.error[name] + 1e-10 * (1 + np.abs(answer).max())), name


@pytest.mark.parametrize("method", ["dicke", "galerkin", "hierarchy", "taylor"])
@settings(max_examples=6)
@given(data=st.data(), bloch=bloch_vectors)
def test_random_correlators_from_a_later_origin(method, data, bloch):
    spins = data.draw(ensembles)
    model, space = data.draw(models(spins)), Space.full(spins)
    observables, times = (
        correlators(data.draw(operators(spins, 2)), data.draw(operators(spins, 1))),
        short_times(space, model),
    )
    origin = 0 if method == "taylor" else times[1]
    (start,) = space.evolve(model, product_density(spins.count, np.array(bloch, dtype=float)), [origin])
    expected = {name: space.two_time(model, start, times, observable) for name, observable in observables.items()}
    check(method, model, spins.product(bloch), times, observables, expected, origin=origin)


@EVERY_METHOD
@BOTH_MODELS
@pytest.mark.parametrize("origin", [0, 0.4, "steady"])
def test_every_charge_from_every_origin(method, model, origin):
    space, times, bloch = Space.full(S), np.array([0, 0.3, 1.1]), [0.5, -0.3, 0.6]
    start = space.steady(model) if origin == "steady" else space.evolve(model, product_density(4, bloch), [origin])[0]
    observables = correlators(S.x + S.z + S.minus**2, S.minus + 0.5j * S.z + 0.3 * S.plus)
    expected = {name: space.two_time(model, start, times, observable) for name, observable in observables.items()}
    expected["growing"] = times * space.measure(S.z, space.evolve(model, start, times)).real
    observables["growing"] = ms.mean(S.z) * ms.signal("t")
    result = ms.solve(model, S.product(bloch), times, observables, method=method, origin=origin, tolerance=1e-7)
    agree(result, expected)
    agree(result.at(times[1:2]), {name: values[1:2] for name, values in expected.items()})


@EVERY_METHOD
def test_pulses_and_a_fast_precession_around_the_origin(method):
    model = ms.Model(40 * S.z + 0.3 * S.z**2, LASER.decoherence)
    pulses = [ms.Pulse(0.2, np.pi * S.x), ms.Pulse(0.4, 0.3 * S.z), ms.Pulse(0.6, np.pi * (0.6 * S.x + 0.8 * S.y))]
    space, times, b = Space.full(S), np.array([0, 0.1, 0.5]), S.x + S.z
    (start,) = space.drive([(lambda t: 1, model)], pulses[:2], product_density(4, [0.6, 0, 0.8]), [0.4])
    later = space.drive([(lambda t: 1, model)], [ms.Pulse(0.2, pulses[2].rotate)], space.matrix(b) @ start, times)
    pulsed, observables = (
        ms.Model(model.hamiltonian, model.decoherence, pulses=pulses),
        {"C": ms.Correlation(S.y + S.z, b)},
    )
    result = ms.solve(pulsed, S.product([0.6, 0, 0.8]), times, observables, method=method, origin=0.4, tolerance=1e-6)
    assert result["C"] == pytest.approx(space.measure(S.y + S.z, later), abs=3e-6)


@EVERY_METHOD
@BOTH_MODELS
def test_spectra_their_width_and_their_coherent_peak(method, model):
    space, frequencies = Space.full(S), np.array([2.5, -7, 0, 0.3, 40])
    steady, pairs = space.steady(model), {"light": (S.plus, S.minus), "cross": (S.x + S.z, S.y * S.z), "z": (S.z, S.z)}
    observables = {name: ms.Spectrum(*pair) for name, pair in pairs.items()} | {"width": ms.Linewidth(S.plus, S.minus)}
    observables["shape"] = observables["light"] / ms.mean(S.plus * S.minus)
    result = ms.solve(model, S.coherent("-z"), ms.Frequencies(frequencies), observables, method=method, tolerance=1e-6)
    expected = {name: space.spectrum(model, steady, *pair)(frequencies) for name, pair in pairs.items()}
    expected["shape"] = expected["light"] / space.measure(S.plus * S.minus, [steady])
    agree(result, expected)
    width = half_width(space.spectrum(model, steady, S.plus, S.minus), np.linspace(-20, 20, 401))
    assert result["width"] == pytest.approx(width, rel=1e-6) and result["light"].dtype == float
    for name in ("light", "z"):
        weight = 2 * np.pi * abs(space.measure(pairs[name][1], [steady])[0]) ** 2
        assert result.coherent_peak(name).weight == pytest.approx(weight, abs=1e-5)
    again = pickle.loads(pickle.dumps(result)).at([1.7])
    agree(again, {"light": space.spectrum(model, steady, S.plus, S.minus)(np.array([1.7]))})


@EVERY_METHOD
def test_a_line_a_million_times_narrower_than_its_frequency(method):
    model = ms.Model(1e6 * S.z, [ms.Local(S.minus, 0.6), ms.Local(S.plus, 0.4)])
    detunings, observables = (
        np.array([-1e6, -3, 0, 0.5]),
        {"S": ms.Spectrum(S.plus, S.minus), "w": ms.Linewidth(S.plus, S.minus)},
    )
    result = ms.solve(model, S.coherent("-z"), ms.Frequencies(1e6 + detunings), observables, method=method)
    assert result["S"] == pytest.approx(4 * 0.4 / (detunings**2 + 0.25), abs=1e-6)
    assert result["w"] == pytest.approx(1, rel=1e-6)


def test_a_narrow_line_on_a_broad_one_is_the_one_whose_width_counts():
    a, b = ms.Spins(1, "A"), ms.Spins(1, "B")
    channels = [ms.Local(one, rate) for part, rate in ((a, 50), (b, 1e-5)) for one in (part.plus, part.minus)]
    light = a.minus + 0.01 * b.minus
    result = ms.solve(
        ms.Model(300 * b.z, channels),
        a.coherent("-z") * b.coherent("-z"),
        "steady",
        {"w": ms.Linewidth(light.dag(), light)},
    )
    pedestal, peak = 50 / (300**2 + 50**2), 1e-4 / 1e-5
    assert result["w"] == pytest.approx(2e-5 * np.sqrt((peak + pedestal) / (peak - pedestal)), rel=1e-5)


@pytest.mark.parametrize("method", ["hierarchy", "cumulant"])
def test_the_vacuum_rabi_doublet_of_many_atoms(method):
    spins, mode, frequencies = ms.Spins(10**9), ms.Mode(), np.linspace(-4, 4, 9)
    coupling = 2 / np.sqrt(1e9) * mode.dag() * spins.minus
    model = ms.Model(
        coupling + coupling.dag(), [ms.Jump(mode, 1.5), ms.Jump(mode.dag(), 0.5), ms.Local(spins.minus, 0.6)]
    )
    observables, state = {"S": ms.Spectrum(mode.dag(), mode)}, spins.coherent("-z") * mode.vacuum()
    result = ms.solve(model, state, ms.Frequencies(frequencies), observables, method=method)
    assert result["S"] == pytest.approx(
        0.5 / np.abs(0.5 - 1j * frequencies + 4 / (0.3 - 1j * frequencies)) ** 2, abs=1e-6
    )


def test_second_order_cumulants_give_the_linewidth_of_the_literature():
    """The regression of Meiser, Ye, Carlson and Holland (Phys. Rev. Lett. 102, 163601), with the mode taken out."""
    spins, pump = ms.Spins(1000), 300
    model, observables = (
        ms.Model(0, [ms.Jump(spins.minus), ms.Local(spins.plus, pump)]),
        [spins.z, ms.Linewidth(spins.plus, spins.minus)],
    )
    result = ms.solve(model, spins.coherent("-z"), "steady", observables, method="cumulant")
    assert result["linewidth(Sp, Sm)"] == pytest.approx(pump + 1 - 2 * result["Sz"] * 999 / 1000, rel=1e-6)


def test_the_line_and_g2_of_a_laser_agree_between_the_boxes_and_the_lattice():
    spins = ms.Spins(80)
    model = ms.Model(
        0.01 * spins.plus * spins.minus, [ms.Jump(spins.minus), ms.Local(spins.plus, 35), ms.Local(spins.z, 5)]
    )
    width = {"w": ms.Linewidth(spins.plus, spins.minus)}
    g2 = {"g2": ms.Correlation(spins.plus, spins.plus * spins.minus, spins.minus, connected=True)}
    for times, observables in (("steady", width), (np.linspace(0, 0.05, 6), g2)):
        boxes, lattice = (
            ms.solve(model, spins.coherent("-z"), times, observables, origin="steady", method=method)
            for method in ("galerkin", "dicke")
        )
        agree(boxes, {name: lattice[name] for name in lattice})


def test_deep_in_its_range_a_laser_of_many_atoms_has_the_width_of_its_phase_diffusion():
    """Phase diffusion at half the upper threshold gives 3/2 of the collective rate, up to order 1/N."""
    spins = ms.Spins(100_000)
    model = ms.Model(0, [ms.Jump(spins.minus), ms.Local(spins.plus, 50_000)])
    problem = model, spins.coherent("-z"), "steady", {"w": ms.Linewidth(spins.plus, spins.minus)}
    for method in ("auto", "galerkin"):
        assert ms.solve(*problem, method=method, tolerance=1e-3)["w"] == pytest.approx(1.5, rel=1e-3)


def test_what_never_decays_is_withheld_at_its_own_frequency_alone():
    model, frequencies = ms.Model(S.x, ms.Jump(S.minus)), ms.Frequencies([-1, 0, 1])
    with pytest.warns(ms.TrustWarning, match="at omega = 0:"):
        result = ms.solve(model, S.product([0, 0, 0.3]), frequencies, [ms.Spectrum(S.z, S.z)], method="dicke")
    assert np.isnan(result["spectrum(Sz, Sz)"]).tolist() == [False, True, False]


@pytest.mark.parametrize(
    ("times", "origin", "observable", "message"),
    [
        ([1], 0, ms.Spectrum(S.plus, S.minus), "needs frequencies"),
        ([1], 0, ms.Linewidth(S.plus, S.minus), 'Give "steady"'),
        (ms.Frequencies([1]), 0, S.z, "only a spectrum"),
        (ms.Frequencies([1]), 2, ms.Spectrum(S.z, S.z), "no origin"),
        ("steady", 0, ms.Correlation(S.z, S.z), '"steady" as the origin'),
        ([1], -1, S.z, "from 0 on"),
        ([1e-9], 1e9, S.z, "too late"),
    ],
)
def test_what_does_not_go_together_is_explained(times, origin, observable, message):
    with pytest.raises(ms.InputError, match=message):
        ms.solve(LASER, S.coherent("-z"), times, [observable], origin=origin)


@EVERY_METHOD
@BOTH_MODELS
def test_a_steady_origin_needs_no_later_time(method, model):
    space = Space.full(S)
    observables = {"z": S.z, "C": ms.Correlation(S.plus, S.minus)}
    result = ms.solve(model, S.coherent("-z"), [0], observables, origin="steady", method=method)
    for name, operator in {"z": S.z, "C": S.plus * S.minus}.items():
        assert result[name] == pytest.approx(space.measure(operator, [space.steady(model)]), rel=1e-4)
