from math import factorial

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import manyspin as ms
from benchmarks.exact import Space, coherent_ket, twisting
from tests.strategies import paper_model

quiet = pytest.mark.filterwarnings("ignore::manyspin.TrustWarning")


@pytest.mark.parametrize(("count", "omega"), [(10**6, 2e6), (10**9, 1e13)])
def test_fast_precession_through_the_optimum(count, omega):
    spins, times = ms.Spins(count), np.linspace(0, 1.2 * count ** (-2 / 3), 7)
    model = ms.Model(spins.z**2 + omega * spins.z, [ms.Local(spins.minus, 50), ms.Local(spins.z, 20)])
    result = ms.solve(
        model, spins.coherent("+x"), times, {"xi2": ms.Squeezing(spins), "p": spins.plus}, method="hierarchy"
    )
    expected = twisting(count, 1, [50, 0, 20], times)
    assert result["xi2"] == pytest.approx(expected["squeezing"].real, rel=1e-4)
    assert result["p"] == pytest.approx((expected["Sx"] + 1j * expected["Sy"]) * np.exp(1j * omega * times), rel=1e-4)


@quiet
def test_each_weight_gains_powers_of_n():
    def error(count, order):
        spins, times = ms.Spins(count), np.array([2 / count])
        method = ms.Hierarchy(order=order)
        result = ms.solve(
            ms.Model(spins.z**2), spins.coherent("+x"), times, [ms.Squeezing(spins)], method=method, tolerance=1e-9
        )
        return abs(result.untrusted["squeezing"][0] - twisting(count, 1, [0, 0, 0], times)["squeezing"][0])

    assert np.log2(error(200, 4) / error(400, 4)) == pytest.approx(2, abs=0.2)
    assert np.log2(error(200, 6) / error(400, 6)) == pytest.approx(4, abs=0.2)


@quiet
def test_weights_that_agree_by_symmetry_are_not_believed():
    spins, times = ms.Spins(60), np.array([0, 1e-4, 0.002, 0.01, 0.3])
    term = spins.plus**5 / (60**5 * factorial(5)) ** 0.5
    model, space = ms.Model(term + term.dag()), Space.symmetric(spins)
    result = ms.solve(model, spins.coherent("+z"), times, [spins.z], method=ms.Hierarchy(budget=4), tolerance=1e-6)
    expected = space.measure(spins.z, space.evolve(model, coherent_ket(60, 0, 0), times)).real
    assert not np.any(np.abs(result["Sz"] - expected) > 3e-5) and result.trusted_until > 0


@quiet
@pytest.mark.parametrize("method", [ms.Hierarchy(budget=1), ms.Taylor(budget=1)])
def test_the_coherence_of_a_ghz_state_is_not_taken_for_a_mixture(method):
    spins, times = ms.Spins(60), np.array([0, 0.01, np.pi / 2])
    problem = ms.Model(spins.x**2), spins.ghz(np.pi / 2), times, [spins.z]
    assert abs(ms.solve(*problem, method="dicke")["Sz"][2]) == pytest.approx(30)
    assert ms.solve(*problem, method=method)["Sz"] == pytest.approx([0, 0, np.nan], abs=1e-6, nan_ok=True)


def test_a_late_burst_is_withheld_with_a_reason():
    spins = ms.Spins(1000)
    with pytest.warns(ms.TrustWarning, match="spreads too far|budget"):
        result = ms.solve(
            ms.Model(0, ms.Jump(spins.minus)),
            spins.coherent("+z"),
            [0.002, 0.012],
            [spins.z],
            method=ms.Hierarchy(budget=2),
        )
    assert result.trusted_until == 0.002


def test_rates_nine_orders_apart():
    spins, mode = ms.Spins(1000), ms.Mode()
    model = ms.Model(1e9 * (mode.a + mode.dag()), [ms.Jump(mode.a, 1e9), ms.Local(spins.minus, 1)])
    result = ms.solve(
        model, spins.coherent("+z") * mode.vacuum(), [2.0], [spins.z, mode.a], method=ms.Hierarchy(budget=3)
    )
    assert [result["Sz"][0], result["a"][0]] == pytest.approx([1000 * np.exp(-2) - 500, -2j], rel=1e-6)


@pytest.mark.parametrize("method", ["auto", "hierarchy", "dicke", "cumulant"])
def test_the_steady_state_of_pumped_spins(method):
    spins = ms.Spins(10)
    model = ms.Model(0, [ms.Local(spins.minus, 1), ms.Local(spins.plus, 2)])
    assert ms.solve(model, spins.coherent("-z"), "steady", [spins.z], method=method)["Sz"] == pytest.approx(
        [5 / 3], rel=1e-7
    )


def test_steady_fluorescence_agrees_with_the_exact_solver():
    spins = ms.Spins(100)
    problem = (
        ms.Model(25 * spins.x, ms.Jump(spins.minus)),
        spins.coherent("-z"),
        "steady",
        [spins.z, ms.Squeezing(spins)],
    )
    result, exact = (ms.solve(*problem, method=method, tolerance=1e-6) for method in ("hierarchy", "dicke"))
    for name in exact:
        assert abs(result[name] - exact[name]) <= result.error[name] + exact.error[name]


def test_a_very_slow_channel_decides_the_steady_state():
    spins = ms.Spins(10**6)
    model = ms.Model(0, [ms.Local(spins.z, 1), ms.Local(spins.plus, 1e-9)])
    assert ms.solve(model, spins.coherent("+x"), "steady", [spins.z])["Sz"] == pytest.approx([5e5])


def test_where_there_is_no_steady_state():
    spins = ms.Spins(10**6)
    with pytest.raises(ms.NoSteadyStateError, match="closed system"):
        ms.solve(ms.Model(spins.x), spins.coherent("-z"), "steady", [spins.z])
    with pytest.raises(ms.NoSteadyStateError, match="limit cycle"):
        model = ms.Model(1e6 * spins.x, ms.Jump(spins.minus))
        ms.solve(model, spins.coherent("-z"), "steady", [spins.z], method="hierarchy")


def test_second_order_cumulants_are_the_laser_equations_of_the_literature():
    count, g, detuning, kappa, gamma, pump, dephasing = 200_000, 1000, 2500, 5e6, 1, 1000, 1000

    def literature(_, y):
        photons, excited, field, pair = y[0], y[1], y[2] + 1j * y[3], y[4]
        width = (gamma + pump + dephasing) / 2
        source = excited + (count - 1) * pair + photons * (2 * excited - 1)
        change = (1j * detuning - kappa / 2 - width) * field + 1j * g * source
        emission = 2 * g * field.imag
        return [
            count * emission - kappa * photons,
            pump * (1 - excited) - gamma * excited - emission,
            change.real,
            change.imag,
            emission * (2 * excited - 1) - 2 * width * pair,
        ]

    spins, mode, times = ms.Spins(count), ms.Mode(), np.linspace(0, 0.02, 9)
    expected = solve_ivp(literature, (0, 0.02), np.zeros(5), "Radau", times, rtol=1e-9, atol=1e-14).y[0]
    channels = [
        ms.Jump(mode.a, kappa),
        ms.Local(spins.minus, gamma),
        ms.Local(spins.plus, pump),
        ms.Local(spins.z, dephasing),
    ]
    model = ms.Model(detuning * mode.number + g * (mode.dag() * spins.minus + mode.a * spins.plus), channels)
    result = ms.solve(model, spins.coherent("-z") * mode.vacuum(), times, {"n": mode.number}, method="cumulant")
    assert result["n"] == pytest.approx(expected, rel=1e-4, abs=1e-9)
    assert result.error_kind == "uncontrolled" and np.isnan(result.error["n"]).all() and "UNCONTROLLED" in repr(result)


def test_cumulants_of_low_and_of_full_order():
    spins, times = ms.Spins(4), np.array([0.0, 0.7])
    problem = paper_model("tnt", spins, gamma=0.3), spins.coherent(0.7, 0.4), times, {"O": spins.x**3, "z": spins.z}
    assert ms.solve(*problem, method=ms.Cumulant(order=4))["O"] == pytest.approx(
        ms.solve(*problem, method="dicke")["O"]
    )
    mean_field = ms.solve(ms.Model(spins.z**2), spins.coherent(0.7), times, [spins.plus], method=ms.Cumulant(order=1))
    assert mean_field["Sp"] == pytest.approx(2 * np.sin(0.7) * np.exp(3j * np.cos(0.7) * times))


def test_higher_cumulants_close_a_fock_state_as_they_should():
    mode = ms.Mode()
    # With the moments <n> = 1 and <a†² a²> = 0 given, a zero sixth cumulant demands <a†³ a³> = 9·0 - 12.
    result = ms.solve(
        ms.Model(mode.number), mode.fock(1), [0.0], {"O": mode.dag() ** 3 * mode.a**3}, method=ms.Cumulant(order=4)
    )
    assert result["O"] == pytest.approx([-12])


def test_ten_ensembles_act_as_one_if_they_are_alike():
    parts, times = [ms.Spins(10**5, name) for name in "ABCDEFGHIJ"], np.array([0, 1e-6])
    state = np.prod([part.coherent("+x") for part in parts])
    model = ms.Model(sum(part.z for part in parts) ** 2, [ms.Local(part.minus, 1e4) for part in parts])
    result = ms.solve(model, state, times, {"xi2": ms.Squeezing(*parts)})
    assert result["xi2"] == pytest.approx(twisting(10**6, 1, [1e4, 0, 0], times)["squeezing"].real, rel=1e-4)


def test_emulated_loss_is_the_papers_rule():
    spins, time = ms.Spins(1000), 2e-4
    model, state = ms.Model(spins.z**2, ms.Loss(spins, 500, "emulated")), spins.coherent(1.2, 0.4)
    assert ms.Model(0, model.decoherence).derivative(spins.ordered(2, 1, 1)) == -2000 * spins.ordered(2, 1, 1)
    observables = {"O": spins.plus * spins.z, "zz": spins.z**2, "n": spins.number}
    result = ms.solve(model, state, [time], observables, tolerance=1e-7)
    for name, operator in observables.items():
        total = 0
        for order in range(14):
            total += complex(state.expect(operator)) * time**order / factorial(order)
            operator = model.derivative(operator)
        assert result[name][0] == pytest.approx(total, rel=1e-7)
