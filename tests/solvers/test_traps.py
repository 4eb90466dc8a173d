"""Problems on which every approximation agrees with the next, and all are wrong."""

import contextlib
import warnings

import numpy as np
import pytest

import manyspin as ms
from benchmarks.calibration import FAMILIES
from benchmarks.exact import Space, coherent_ket
from benchmarks.sequence_problems import SEQUENCE_FAMILIES

pytestmark = pytest.mark.filterwarnings("ignore::manyspin.TrustWarning")


def assert_right_or_withheld(result, name, expected, delivered):
    assert not np.any(np.abs(result[name] - expected) > result.error[name] + 1e-8)
    assert np.isfinite(result[name]).sum() >= delivered


def test_switching_between_wells_at_finite_times():
    mode, times = ms.Mode(), np.array([0.1, 1e4, 1e7])
    model, space = ms.Model(0, [ms.Jump(mode.a**2 - 9), ms.Jump(mode.a)]), Space.full(mode, levels=30)
    rates, vectors = np.linalg.eig(space.liouvillian(model).toarray().real)
    field = np.cumprod([1, *(3 / np.sqrt(np.arange(1, 30)))])
    weights = np.linalg.solve(vectors, np.outer(field, field).ravel() / (field @ field))
    late = [(vectors @ (weights * np.exp(rates * t))).reshape(30, 30) for t in times]
    result = ms.solve(model, mode.coherent(3), times, [mode.a], method=ms.Hierarchy(budget=4))
    assert not np.any(np.abs(result["a"] - space.measure(mode.a, late)) > 3e-4) and result.trusted_until == 0.1


@pytest.mark.parametrize("omega", [1e3, 1e6, 1e9, 1e12, 2.7e15])
def test_an_optical_clock_decays_to_its_ground_state(omega):
    spins = ms.Spins(10)
    problem = ms.Model(omega * spins.z, ms.Local(spins.minus, 0.01)), spins.coherent("+z"), "steady", [spins.z]
    assert ms.solve(*problem)["Sz"] == pytest.approx([-5])
    exact = ms.solve(*problem, method=ms.Dicke(budget=1))
    assert_right_or_withheld(exact, "Sz", -5, delivered=omega <= 1e6)
    assert exact.complete or "approached too slowly" in exact.advice


@pytest.mark.parametrize(("rate", "delivered"), [(1e-3, 1), (1e-6, 1), (1e-13, 0)])
def test_a_very_weak_channel_breaks_a_conservation_law(rate, delivered):
    spins = ms.Spins(10)
    model = ms.Model(0, [ms.Jump(spins.minus), ms.Local(spins.z, rate)])
    result = ms.solve(model, spins.product([0, 0, 0]), "steady", [spins.z], method=ms.Dicke(budget=1))
    assert_right_or_withheld(result, "Sz", -5, delivered)
    assert result.complete or "approached too slowly" in result.advice


@pytest.mark.parametrize("count", [10, 1000])
@pytest.mark.parametrize("drive", [1e-5, 1e-7, 1e-9])
def test_relaxation_at_second_order(count, drive):
    spins = ms.Spins(count)
    result = ms.solve(ms.Model(drive * spins.x, ms.Local(spins.z)), spins.coherent("+z"), "steady", [spins.z])
    assert result["Sz"] == pytest.approx([0], abs=1e-4)


def test_collective_dephasing_has_a_steady_state():
    spins = ms.Spins(100)
    assert ms.solve(ms.Model(0, ms.Jump(spins.z)), spins.coherent("+x"), "steady", [spins.x])["Sx"] == pytest.approx(
        [0], abs=1e-4
    )


@pytest.mark.parametrize("field", [0, 1e-6])
def test_an_effect_that_enters_the_series_at_order_26(field):
    a, b, c = ms.Spins(4, "A"), ms.Spins(3, "B"), ms.Spins(1, "C")
    chain = a.minus**3 * b.plus / 10 + b.minus**3 * c.plus / 5
    model, times = ms.Model(a.x + chain + chain.dag() + field * c.x), np.array([0.1, 10, 100])
    space = Space.symmetric(a) * Space.symmetric(b) * Space.symmetric(c)
    expected = space.measure(c.z, space.evolve(model, np.eye(40)[-1], times))
    state = a.coherent("-z") * b.coherent("-z") * c.coherent("-z")
    assert_right_or_withheld(ms.solve(model, state, times, [c.z], method=ms.Taylor(budget=1)), "Cz", expected, 1)


@pytest.mark.parametrize("method", ["closed-form", "hierarchy", "dicke"])
@pytest.mark.parametrize("omega", [700, 2 * np.pi * 256])
def test_the_minimum_of_a_fast_oscillation(method, omega):
    spins = ms.Spins(20)
    model = ms.Model(omega * spins.z, ms.Local(spins.z, 2))
    best = ms.solve(model, spins.coherent("+x"), np.linspace(0, 1, 5), [spins.x], method=method).minimum("Sx")
    time = (np.pi - np.arctan(1 / omega)) / omega
    assert abs(best.value - 10 * np.exp(-time) * np.cos(omega * time)) <= best.error + 1e-9 < 0.1
    assert abs(best.time - time) <= best.time_error


def test_the_cost_of_writing_the_equations_down_counts():
    a, b = ms.Spins(12, "A"), ms.Spins(1, "B")
    model = ms.Model(a.x + a.plus**4 * a.minus**4 * b.x)
    with pytest.raises(ms.LimitError, match="writing down the equations"):
        ms.solve(model, a.coherent("-z") * b.coherent("+z"), [1], [b.z], method=ms.Hierarchy(budget=1))


def test_an_echo_in_the_laboratory_frame():
    def squeezing(omega, axis):
        model = ms.Model(spins.z**2 + omega * spins.z, ms.Local(spins.minus, 50), pulses=[ms.Pulse(6e-5, np.pi * axis)])
        return ms.solve(
            model, spins.coherent("+x"), [1e-4], [ms.Squeezing(spins), spins.plus], method=ms.Hierarchy(budget=5)
        )

    spins = ms.Spins(10**6)
    lab, turning = squeezing(2e6, spins.x), squeezing(0, np.cos(120) * spins.x - np.sin(120) * spins.y)
    assert lab["squeezing"] == pytest.approx(turning["squeezing"], rel=2e-4)
    assert lab["Sp"] == pytest.approx(turning["Sp"] * np.exp(200j), rel=2e-4)


@pytest.mark.parametrize("method", [ms.Hierarchy, ms.Galerkin, ms.Dicke])
def test_a_run_that_ends_at_a_pulse_does_not_give_the_value_before_it(method):
    """Each budget cuts the runs at another place."""
    random = np.random.default_rng([200_042, *b"large_pulses"])
    random.integers(2, 9)  # the calibration draws its tolerance first
    case, delivered = SEQUENCE_FAMILIES["large_pulses"](random), 0
    for budget in (0.003, 0.01, 0.03, 0.1, 0.2, 0.3):
        with contextlib.suppress(ms.LimitError):
            problem = case.model, case.state, case.times, case.observables
            values = ms.solve(*problem, method=method(budget=budget), tolerance=1e-8)["Sy"]
            assert not np.any(np.abs(values - case.answers["Sy"]) > 1e-5)
            delivered = max(delivered, np.isfinite(values).sum())
    assert delivered >= 1 + (method is not ms.Galerkin)


def test_approximants_that_rounding_rules_do_not_agree_by_chance():
    """At this order the lower ones lie near the median of the highest, and all miss the burst by 1.6 tolerances."""
    random = np.random.default_rng([400237, *b"huge_burst"])
    random.integers(2, 9)
    case = FAMILIES["huge_burst"](random)
    with pytest.warns(ms.TrustWarning):
        result = ms.solve(
            case.model, case.state, case.times, case.observables, method=ms.Taylor(order=146), tolerance=1e-3
        )
    is_delivered = np.isfinite(result["Sz"])
    assert is_delivered.sum() >= 140
    assert result["Sz"][is_delivered] == pytest.approx(
        case.answers["Sz"][is_delivered], abs=1e-3 * abs(result["Sz"][0])
    )


def test_a_signal_far_below_the_quantum_noise_is_not_left_to_two_runs_with_the_same_steps():
    random = np.random.default_rng([600229, *b"independent"])
    random.integers(2, 9)
    case = FAMILIES["independent"](random)
    with warnings.catch_warnings(action="ignore"):
        signal = ms.solve(case.model, case.state, case.times, case.observables, method="hierarchy", tolerance=1e-7)[
            "Sp"
        ]
    is_delivered = np.isfinite(signal)
    assert is_delivered.sum() >= 10
    assert signal[is_delivered] == pytest.approx(case.answers["Sp"][is_delivered], abs=1e-7 * abs(signal[0]))


@pytest.mark.parametrize(("count", "order"), [(14, 12), (16, 14)])
def test_weights_just_below_the_number_of_spins_miss_the_coherence_of_a_ghz_state(count, order):
    S, times = ms.Spins(count), np.linspace(0, 1.6, 17) / np.sqrt(count)
    model, space, ket = ms.Model(S.x**2), Space.symmetric(S), np.eye(count + 1)[[0, count]].sum(axis=0) / np.sqrt(2)
    result = ms.solve(model, S.symmetric(ket), times, {"z": S.z**2}, method=ms.Hierarchy(order=order), tolerance=1e-3)
    assert_right_or_withheld(result, "z", space.measure(S.z**2, space.evolve(model, ket, times)), delivered=8)


def test_even_weights_past_half_the_spins_share_their_error():
    S, times = ms.Spins(17), np.linspace(0, 1.9, 20)
    model, space = ms.Model(0.842788 * S.y - 0.072891 * S.x**2, ms.Jump(S.minus, 0.146985)), Space.symmetric(S)
    answer = space.measure(ms.Squeezing(S), space.evolve(model, coherent_ket(17, np.pi, 0), times))
    problem = model, S.coherent("-z"), times, {"squeezing": ms.Squeezing(S)}
    result = ms.solve(*problem, method=ms.Hierarchy(order=14), tolerance=1e-5)
    assert_right_or_withheld(result, "squeezing", answer, delivered=13)


def test_an_early_approximant_that_shares_what_the_later_ones_miss():
    S, times = ms.Spins(58), np.linspace(0, 15.1295, 41)
    model, space = ms.Model((S.z**2 - 0.23012 * S.y**2) / 58), Space.symmetric(S)
    answer = space.measure(S.x, space.evolve(model, coherent_ket(58, np.pi / 2, 0), times))
    result = ms.solve(model, S.coherent("+x"), times, [S.x], method=ms.Taylor(order=146), tolerance=1e-2)
    assert_right_or_withheld(result, "Sx", answer, delivered=27)


@pytest.mark.parametrize(
    ("count", "exchange", "pumping", "tolerance"), [(108, 0.820928, 53.113716, 1e-4), (51, 0, 1.754989, 1e-3)]
)
def test_two_spectra_that_cross_at_the_only_frequency(count, exchange, pumping, tolerance):
    S = ms.Spins(count)
    model = ms.Model(exchange * S.plus * S.minus, [ms.Jump(S.minus), ms.Local(S.plus, pumping)])
    problem = model, S.coherent("-z"), ms.Frequencies([-0.3 * count]), {"S": ms.Spectrum(S.plus, S.minus)}
    answer = ms.solve(*problem, method="dicke", tolerance=1e-6)["S"]
    assert_right_or_withheld(ms.solve(*problem, method="galerkin", tolerance=tolerance), "S", answer, delivered=1)


@pytest.mark.parametrize("seed", [800109, 800450])
def test_two_linewidths_that_agree_by_chance(seed):
    random = np.random.default_rng([seed, *b"laser_line"])
    tolerance, case = 10.0 ** -random.integers(2, 9), FAMILIES["laser_line"](random)
    width = {"width": case.observables["width"]}
    result = ms.solve(case.model, case.state, "steady", width, method="galerkin", tolerance=tolerance)
    assert_right_or_withheld(result, "width", case.answers["width"][0], delivered=1)
