"""`dicke` and `trajectories` on several ensembles and modes, with the cut-offs and the entries that they choose."""

import contextlib
import warnings
from contextlib import nullcontext

import numpy as np
import pytest
import qutip
from qutip import piqs
from scipy.stats import poisson

import manyspin as ms
from benchmarks.exact import Space, coherent_ket, dicke_density, product_density, twisting

MODE = ms.Mode()


def within_error(result, name, answer, slack=1e-11):
    return np.all(np.abs(result[name] - answer) <= result.error[name] + slack * np.abs(answer).max())


@pytest.mark.parametrize("frequency", [0, 1e7])
def test_collapse_and_revival_take_a_ket_at_once(frequency):
    atom, times, quanta = ms.Spins(1), np.linspace(0, 50, 26), np.arange(200)
    model = ms.Model(frequency * (atom.z + MODE.number) + MODE.dag() * atom.minus + MODE * atom.plus)
    result = ms.solve(model, atom.coherent("-z") * MODE.coherent(5), times, {"z": ms.mean(atom.z)})

    def inversion(points):
        return -np.cos(2 * np.outer(points, np.sqrt(quanta))) @ poisson.pmf(quanta, 25) / 2

    assert result.method["reason"] == "dicke met the tolerance" and result.method["representation"] == "state vector"
    assert within_error(result, "z", inversion(times)) and within_error(result.at([31.4]), "z", inversion([31.4]))


@pytest.mark.parametrize("rate", [0, 0.2])
def test_the_cut_off_follows_a_field_far_beyond_its_first_guess(rate):
    times = np.linspace(0, 4, 5)
    model = ms.Model(3 * (MODE + MODE.dag()), [ms.Jump(MODE, rate)])
    result = ms.solve(model, MODE.vacuum(), times, {"n": MODE.number}, method="dicke", tolerance=1e-7)
    amplitudes = -6 * np.expm1(-rate * times / 2) / rate if rate else 3 * times
    assert within_error(result, "n", amplitudes**2) and result.method["levels of a"] > 150


def test_an_amplifier_is_followed_until_the_budget_ends_and_no_further():
    times = np.linspace(0, 12, 13)
    with pytest.warns(ms.TrustWarning, match="budget"):
        result = ms.solve(
            ms.Model(0, ms.Jump(MODE.dag())), MODE.vacuum(), times, {"n": MODE.number}, method=ms.Dicke(budget=1)
        )
    known = np.isfinite(result["n"])
    assert known.sum() > 3 and result["n"][known] == pytest.approx(np.expm1(times[known]), rel=1e-4)


def test_correlators_of_a_closed_system_need_no_density_matrix():
    spins, times, origin = ms.Spins(3), np.array([0, 0.4, 1.5]), 0.7
    model = ms.Model(2 * MODE.number + 2.5 * spins.z + MODE.dag() * spins.minus + MODE * spins.plus)
    space = Space.symmetric(spins) * Space.full(MODE, levels=8)
    (ket,) = space.evolve(model, np.kron(coherent_ket(3, 1, 0.3), np.eye(8)[1]), [origin])
    observables = {
        "g1": ms.Correlation(MODE.dag() + spins.z, MODE, connected=True),
        "g2": ms.Correlation(MODE.dag(), spins.x, spins.minus),
    }
    result = ms.solve(model, spins.coherent(1, 0.3) * MODE.fock(1), times, observables, origin=origin, method="dicke")
    assert result.method["representation"] == "state vector"
    for name, observable in observables.items():
        assert within_error(result, name, space.two_time(model, np.outer(ket, ket.conj()), times, observable))


def test_a_kerr_cavity_settles_in_the_well_beyond_the_valley():
    """Its lower branch holds three photons, and the levels between that and the upper one are all but empty."""
    model = ms.Model(-4 * MODE.number + 0.08 * MODE.dag() ** 2 * MODE**2 + 6 * (MODE + MODE.dag()), ms.Jump(MODE))
    space = Space.full(MODE, levels=70)
    expected = space.measure(MODE.number, [space.steady(model)]).real
    result = ms.solve(model, MODE.vacuum(), "steady", {"n": MODE.number}, method="dicke")
    assert expected > 20 and result["n"] == pytest.approx(expected, rel=1e-4)


def test_the_steady_state_and_spectrum_of_a_thermal_mode():
    model, frequencies = ms.Model(2 * MODE.number, [ms.Jump(MODE, 4), ms.Jump(MODE.dag(), 3)]), np.array([0, 2, 2.3])
    observables = {"S": ms.Spectrum(MODE.dag(), MODE), "n2": MODE.dag() ** 2 * MODE**2}
    result = ms.solve(model, MODE.coherent(1), ms.Frequencies(frequencies), observables, method="dicke")
    assert within_error(result, "S", 3 / ((frequencies - 2) ** 2 + 0.25)) and within_error(result, "n2", np.full(3, 18))


def test_twisting_dephasing_and_large_pulses_take_no_steps():
    spins, (chi, rate, time) = ms.Spins(350), (62.8, 12.6, 8.5e-4)
    model = ms.sequence([(chi * spins.z**2, time), 2.1 * spins.y, (-chi * spins.z**2, time)], ms.Jump(spins.z, rate))
    result = ms.solve(
        model, spins.coherent("+x"), [2 * time], {"Sx": spins.x, "y2": spins.y**2}, method=ms.Dicke(budget=0.5)
    )
    space, ket, m = Space.symmetric(spins), coherent_ket(350, np.pi / 2, 0), 175 - np.arange(351)
    twist, blur = np.exp(-1j * chi * time * (m[:, None] ** 2 - m**2)), np.exp(-rate * time * (m[:, None] - m) ** 2 / 2)
    turn = (-2.1j * qutip.jmat(175, "y")).expm().full()
    density = turn @ (np.outer(ket, ket) * twist * blur) @ turn.conj().T * twist.conj() * blur
    assert within_error(result, "Sx", space.measure(spins.x, [density]).real)
    assert within_error(result, "y2", space.measure(spins.y**2, [density]).real)


def test_entries_are_left_out_as_the_state_moves_and_the_error_covers_them():
    spins, times, rates = ms.Spins(600), np.linspace(0, 0.02, 4), [2, 0, 1]
    model = ms.Model(spins.z**2, [ms.Local(spins.minus, 2), ms.Local(spins.z, 1)])
    result = ms.solve(model, spins.coherent("+x"), times, [spins.x, spins.z], method=ms.Dicke(budget=3), tolerance=1e-2)
    expected = twisting(600, 1, rates, times)
    assert all(within_error(result, name, expected[name].real, 0) for name in result)


def test_a_steady_state_in_three_dimensions_is_that_of_piqs():
    spins, (x, _, z) = ms.Spins(22), piqs.jspin(22)
    model = ms.Model(spins.z**2 / 16 + spins.x, ms.piqs_channels(spins, emission=0.25, dephasing=0.125))
    liouvillian = piqs.Dicke(22, hamiltonian=z * z / 16 + x, emission=0.25, dephasing=0.125).liouvillian()
    late = qutip.mesolve(liouvillian, piqs.ground(22), [0, 70], e_ops=[z], options={"nsteps": 10**5}).expect[0][1]
    assert ms.solve(model, spins.coherent("-z"), "steady", [spins.z], method="dicke")["Sz"] == pytest.approx(
        late, abs=2e-4
    )


@pytest.mark.parametrize("field", [MODE.thermal(0.3), MODE.coherent(0.5)], ids=["thermal", "coherent"])
def test_trajectories_of_ensembles_and_a_mode(field):
    a, b = ms.Spins(3, "A"), ms.Spins(2, "B")
    coupling = MODE.dag() * (a.minus + 0.5 * b.minus)
    hamiltonian = coupling + coupling.dag() + ms.signal("sin(2*t)/2") * (MODE + MODE.dag()) + a.z
    channels = [ms.Jump(MODE, 0.4), ms.Local(a.minus + 0.3 * a.z, ms.signal("t")), ms.Jump(a.minus + b.minus, 0.2)]
    model, state = (
        ms.Model(hamiltonian, channels, pulses=[ms.Pulse(0.5, 4 * a.y)]),
        a.product([0.5, 0, 0.6]) * b.dicke(0) * field,
    )
    problem = model, state, [0, 0.5, 1.3], {"n": MODE.number, "a": MODE, "z": a.z, "O": a.plus * a.minus * b.z + b.z**2}
    sampled, exact = (ms.solve(*problem, method=method) for method in (ms.Trajectories(trajectories=1000), "dicke"))
    for name in exact:
        assert np.all(np.abs(sampled[name] - exact[name]) <= 4 * sampled.error[name] + 1e-9), name
        assert sampled.error[name].max() < 0.15 * np.abs(exact[name]).max(), name


def test_trajectories_raise_their_cut_off():
    model = ms.Model(3 * (MODE + MODE.dag()), [ms.Jump(MODE, 0.2)])
    result = ms.solve(model, MODE.vacuum(), [3], {"n": MODE.number}, method=ms.Trajectories(trajectories=4))
    assert result["n"] == pytest.approx((30 * np.expm1(-0.3)) ** 2, rel=1e-8)


def test_the_subradiant_state_stays_dark():
    spins = ms.Spins(40)
    for method in ("dicke", "trajectories"):
        result = ms.solve(ms.Model(0, ms.Jump(spins.minus)), spins.dicke(5, j=5), [20], [spins.z], method=method)
        assert result["Sz"] == pytest.approx(-5, abs=1e-6)


@pytest.mark.parametrize("exchange", [-1, 1])
def test_a_ground_state_is_sought_in_every_total_spin(exchange):
    spins = ms.Spins(5)
    hamiltonian, space = (
        exchange * spins.plus * spins.minus + 0.3 * spins.z**2 + 0.8 * spins.y + 2.2 * spins.z**3,
        Space.full(spins),
    )
    hamiltonian += 9 * max(exchange, 0) * (spins.x**2 + spins.y**2 + spins.z**2)
    energies, kets = np.linalg.eigh(space.matrix(hamiltonian).toarray())
    state, quench = ms.ground_state(hamiltonian), ms.Model(spins.x**2, ms.Local(spins.minus, 0.2))
    lowest = kets[:, energies < energies[0] + 1e-9]
    assert float(state.expect(hamiltonian).real) == pytest.approx(energies[0]) and (lowest.shape[1] > 1) == (
        exchange > 0
    )
    expected = space.measure(spins.y, space.evolve(quench, lowest @ lowest.conj().T / lowest.shape[1], [0.3])).real
    for method in ("dicke", "taylor"):
        assert ms.solve(quench, state, [0.3], [spins.y], method=method, tolerance=1e-8)["Sy"] == pytest.approx(expected)


def test_the_ground_state_of_the_dicke_model_entangles_atoms_and_field():
    spins, other = ms.Spins(4), ms.Spins(2, "B")
    hamiltonian, space = (
        MODE.number + spins.z + 0.6 * (MODE + MODE.dag()) * spins.x,
        Space.symmetric(spins) * Space.full(MODE, levels=30),
    )
    ket, state = np.linalg.eigh(space.matrix(hamiltonian).toarray())[1][:, 0], ms.ground_state(hamiltonian)
    observable, model = (MODE + MODE.dag()) * spins.x, ms.Model(hamiltonian + spins.z, ms.Jump(MODE, 0.5))
    assert complex((state * other.coherent("+z")).expect(observable * other.z)) == pytest.approx(
        space.measure(observable, [ket])[0]
    )
    result = ms.solve(model, state, [0.8], {"O": observable})
    assert within_error(result, "O", space.measure(observable, space.evolve(model, ket, [0.8])).real, 1e-9)
    assert abs(ms.to_qutip(state, levels=30).overlap(qutip.Qobj(ket, dims=[[5, 30], [1]]))) == pytest.approx(1)


def test_the_ground_state_of_many_spins_is_squeezed_as_that_of_an_oscillator():
    spins = ms.Spins(4000)
    state = ms.ground_state(3 * spins.z**2 / 4000 - spins.x)
    assert float(state.expect(spins.z**2).real) == pytest.approx(4000 / 4 / 2, rel=1e-3)


@pytest.mark.parametrize(
    ("hamiltonian", "message"),
    [
        (-(ms.Spins(6).z ** 2), "degenerate"),
        (ms.Spins(4).z ** 2, "symmetric one"),
        (-MODE.number, "bounded from below"),
    ],
)
def test_a_ground_state_that_is_not_the_only_one_is_refused(hamiltonian, message):
    with pytest.raises(ms.InputError, match=message):
        ms.ground_state(hamiltonian)


@pytest.mark.parametrize("times", [[0.2, 0.7], "steady"])
def test_the_evolved_state_goes_to_qutip_whole(times):
    spins, bloch = ms.Spins(3), [0.5, -0.3, 0.6]
    model = ms.Model(
        7 * (spins.z + MODE.number) + MODE.dag() * spins.minus + MODE * spins.plus,
        [ms.Local(spins.plus, 0.1), ms.Jump(MODE, 2)],
    )
    result = ms.solve(model, spins.product(bloch) * MODE.fock(1), times, [spins.z], method="dicke", tolerance=1e-7)
    space, start = Space.full(MODE, spins, levels=9), np.kron(np.diag(np.eye(9)[1]), product_density(3, bloch))
    expected = space.steady(model) if times == "steady" else space.evolve(model, start, [0.2])[0]
    time = None if times == "steady" else 0.2
    assert ms.to_qutip(result, [MODE, spins], basis="full", levels=9, time=time).full() == pytest.approx(
        expected, abs=1e-6
    )
    state, z = ms.to_qutip(result, basis="piqs", levels=9), ms.to_qutip(spins.z, [spins, MODE], basis="piqs", levels=9)
    assert qutip.expect(z, state) == pytest.approx(result["Sz"][-1], abs=1e-6)
    with pytest.raises(ms.InputError, match="outside the symmetric"):
        ms.to_qutip(result)


def test_a_pure_state_stays_a_ket_in_qutip_and_other_methods_hold_none():
    spins = ms.Spins(6)
    problem = ms.Model(spins.z**2 + 3 * spins.z), spins.coherent(1, 0.2), [0.4], [spins.x]
    (expected,) = Space.symmetric(spins).evolve(problem[0], coherent_ket(6, 1, 0.2), [0.4])
    assert abs(ms.to_qutip(ms.solve(*problem, method="dicke")).overlap(qutip.Qobj(expected))) == pytest.approx(1)
    assert ms.to_qutip(spins.dicke(1, j=2), basis="full").full() == pytest.approx(dicke_density(6, 2, 1), abs=1e-12)
    with pytest.raises(ms.InputError, match='only a result of the method "dicke"'):
        ms.to_qutip(ms.solve(*problem, method="taylor"))


@pytest.mark.parametrize("frequency", [0, 7.3])
def test_a_single_entry_only_decays(frequency):
    spins = ms.Spins(2)
    model = ms.Model(frequency * spins.z**2, ms.Local(spins.minus, 0.3))
    emitted = ms.Correlation(spins.minus, spins.plus)
    result = ms.solve(model, spins.coherent("-z"), [0, 1], {"o": emitted}, origin="steady", method="dicke")
    assert result["o"] == pytest.approx(2 * np.exp((1j * frequency - 0.15) * result.times))
    result = ms.solve(model, spins.ghz(), [0, 1], {"o": spins.minus**2}, method="dicke")
    assert result["o"] == pytest.approx(np.exp(-0.3 * result.times))


@pytest.mark.parametrize(("gain", "is_delivered"), [(1.5e-3, False), (1e-4, True)])
def test_a_well_at_the_cut_off_does_not_drain_away(gain, is_delivered):
    a, n = ms.Mode(), np.arange(600.0)
    jumps = [ms.Jump(a), ms.Jump(a.dag(), 0.05), ms.Jump(a.dag() * a.number, gain), ms.Jump(a * a.number**2, 1e-7)]
    balance = np.exp(np.cumsum(np.log(np.append(1, (0.05 + gain * n[:-1] ** 2) / (1 + 1e-7 * n[1:] ** 4)))))
    with nullcontext() if is_delivered else pytest.warns(ms.TrustWarning):
        (value,) = ms.solve(ms.Model(0, jumps), a.vacuum(), "steady", {"n": a.number}, method="dicke")["n"]
    assert value == pytest.approx(n @ balance / balance.sum(), rel=1e-4) if is_delivered else np.isnan(value)


def test_photon_blockade_at_a_weak_drive():
    def hamiltonian(a, minus):
        return 2 * (a.dag() * minus + a * minus.dag() + a.dag() * a + minus.dag() * minus) + 0.01 * (a + a.dag())

    spins, mode = ms.Spins(1), ms.Mode()
    model = ms.Model(hamiltonian(mode.a, spins.minus), [ms.Jump(mode), ms.Jump(spins.minus)])
    g2 = ms.mean(mode.dag() ** 2 * mode.a**2) / ms.mean(mode.number) ** 2
    result = ms.solve(model, spins.coherent("-z") * mode.vacuum(), "steady", {"g2": g2}, method="dicke")
    a, minus = qutip.destroy(6) & qutip.qeye(2), qutip.qeye(6) & qutip.sigmam()
    steady = qutip.steadystate(hamiltonian(a, minus), [a, minus])
    expected = qutip.expect(a.dag() ** 2 * a**2, steady) / qutip.expect(a.dag() * a, steady) ** 2
    assert result["g2"] == pytest.approx([expected], rel=1e-5)


def test_a_ground_state_is_found_in_a_far_well():
    spins, a = ms.Spins(1), ms.Mode()
    displaced = a.number + 60 * spins.z + 8 * (spins.z + 0.5) * (a + a.dag()) + 0.1 * spins.x
    assert complex(ms.ground_state(displaced).expect(a.number)) == pytest.approx(64, abs=1e-3)
    assert complex(ms.ground_state(a.number * (a.number - 100) ** 2 - a.number).expect(a.number)) == pytest.approx(100)
    quartic = (a + a.dag()) ** 4 / 4 - (a - a.dag()) ** 2 / 2  # p² + x⁴, as in Hioe and Montroll
    assert complex(ms.ground_state(quartic).expect(quartic)) == pytest.approx(1.0603620905)
    with pytest.raises(ms.LimitError, match="bounded from below"):
        ms.ground_state(a.number - 0.001 * a.number**2)


def beside_a_decaying_spin(count):
    many, one = ms.Spins(count, "A"), ms.Spins(1, "B")
    return many, one, many.coherent("+x") * one.coherent("-z"), ms.Jump(one.minus, 1)


@pytest.mark.parametrize("axis", ["z", "y"])
def test_a_collapse_that_revives_for_ever_is_no_steady_state(axis):
    many, one, state, decay = beside_a_decaying_spin(100 if axis == "z" else 60)
    along = getattr(many, axis)
    model = ms.Model(along**2 + along * one.z, decay)
    assert ms.solve(model, state, [4 * np.pi], {"x": many.x}, method="dicke")["x"] == pytest.approx(many.count / 2)
    with warnings.catch_warnings(action="ignore"), contextlib.suppress(ms.NoSteadyStateError):
        assert np.isnan(ms.solve(model, state, "steady", {"x": many.x}, method=ms.Dicke(budget=2))["x"])


def test_what_is_blind_to_an_endless_motion_settles_though_the_state_does_not():
    many, one, _, decay = beside_a_decaying_spin(2)
    problem = ms.Model(many.y, decay), many.coherent("+x") * one.coherent("+z"), "steady", {"z": one.z}
    result = ms.solve(*problem, method="dicke")
    assert result["z"] == pytest.approx(-0.5)
    with pytest.raises(ms.NoSteadyStateError, match="undamped"):
        ms.to_qutip(result)


@pytest.mark.parametrize("count", [8, 40])
def test_spins_with_two_wells_get_the_true_steady_state_or_none(count):
    spins, m, far = ms.Spins(count), np.arange(count + 1) - count / 2, count / 2 + 2
    model = ms.Model(0, [ms.Jump(spins.plus * (spins.z + far), 1.1), ms.Jump(spins.minus * (far - spins.z), 1)])
    balance = np.cumprod([1, *(1.1 * (m[:-1] + far) ** 2 / (far - m[1:]) ** 2)])
    with warnings.catch_warnings(action="ignore"):
        (value,) = ms.solve(model, spins.coherent("-z"), "steady", {"z": spins.z}, method="dicke")["z"]
    assert value == pytest.approx(balance @ m / balance.sum(), rel=1e-4) or (count == 40 and np.isnan(value))
