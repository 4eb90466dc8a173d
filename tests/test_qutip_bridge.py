import numpy as np
import pytest
import qutip
from hypothesis import given
from qutip import piqs

import manyspin as ms
from tests.strategies import operators

S, MODE = ms.Spins(3), ms.Mode()


@pytest.mark.parametrize("basis", ["symmetric", "piqs", "full"])
@given(operator=operators(S))
def test_expectation_values_carry_over(basis, operator):
    states = [S.coherent(0.7, 0.4), S.dicke(0.5), S.ghz(0.3)] + [S.product([0.5, -0.3, 0.6])] * (basis != "symmetric")
    for state in states:
        converted = qutip.expect(ms.to_qutip(operator, [S], basis=basis), ms.to_qutip(state, basis=basis))
        assert converted == pytest.approx(complex(state.expect(operator)), abs=1e-12)


@pytest.mark.parametrize("field", [MODE.coherent(0.3j), MODE.thermal(0.2), MODE.fock(2)], ids=str)
def test_spins_with_a_mode(field):
    state, operator = S.coherent("+y") * field, (MODE.a + MODE.dag() + MODE.number) * S.y
    converted = [ms.to_qutip(value, [MODE, S], levels=25) for value in (operator, state)]
    assert converted[0].dims[0] == [25, 4]
    assert qutip.expect(*converted) == pytest.approx(complex(state.expect(operator)), abs=1e-12)


def test_a_qutip_ket_is_a_state():
    state = S.symmetric(qutip.spin_coherent(1.5, 0.7, 0.4))
    assert complex(state.expect(S.plus * S.z)) == pytest.approx(complex(S.coherent(0.7, 0.4).expect(S.plus * S.z)))


def test_the_six_rates_of_piqs():
    names = ["emission", "dephasing", "pumping", "collective_emission", "collective_dephasing", "collective_pumping"]
    spins, rates = ms.Spins(8), dict(zip(names, [2, 3, 0.5, 0.1, 0.2, 0.03], strict=True))
    state, times = spins.coherent(0.7, 0.4), np.linspace(0, 0.4, 3)
    hamiltonian, start, y = (ms.to_qutip(value, basis="piqs") for value in (spins.z**2 + spins.x, state, spins.y))
    expected = qutip.mesolve(piqs.Dicke(8, hamiltonian, **rates).liouvillian(), start, times, e_ops=[y]).expect[0]
    result = ms.solve(ms.Model(spins.z**2 + spins.x, ms.piqs_channels(spins, **rates)), state, times, [spins.y])
    assert result["Sy"] == pytest.approx(np.real(expected), abs=2e-4)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: ms.to_qutip(MODE.a), "levels, the cut-off of the mode a"),
        (lambda: ms.to_qutip(S.product([0, 0, 0.5])), "basis='piqs'"),
        (lambda: ms.to_qutip(ms.Spins(100).z, basis="full"), "at most"),
        (lambda: ms.to_qutip(S.z, [MODE], levels=3), "list every subsystem"),
        (lambda: ms.piqs_channels(S, pumping=-1), "pumping: the rate must not be negative"),
        (lambda: S.symmetric(qutip.basis(8)), "ket of 4 amplitudes"),
        (lambda: S.dicke(0), "from -3/2 to 3/2"),
    ],
)
def test_bad_input(attempt, message):
    with pytest.raises(ms.InputError, match=message):
        attempt()


@pytest.mark.parametrize(("field", "kept"), [(MODE.coherent(3), "0.32"), (MODE.thermal(3), "0.89")], ids=str)
def test_a_cut_off_that_loses_probability_is_named(field, kept):
    with pytest.warns(ms.TrustWarning, match=f"levels=8 keeps only {kept}"):
        ms.to_qutip(field, levels=8)


TURNING = {"spins": 2, "hamiltonian": "w*Sz", "state": "+x", "times": [1], "parameters": {"w": 1}, "method": "dicke"}


def test_the_state_of_a_result_at_other_times_is_that_at_their_last():
    earlier = ms.Study(TURNING | {"observables": ["Sx"]}).run().at([0.25])
    assert qutip.expect(qutip.jmat(1, "x"), ms.to_qutip(earlier)) == pytest.approx(np.cos(0.25))


@pytest.mark.parametrize("observable", ["Sx", "slope(mean(Sx), w)"])
def test_an_average_over_shots_gives_no_state(observable):
    averaged = ms.Study(TURNING | {"observables": [observable], "noise": {"w": {"sigma": 0.1}}}).run()
    with pytest.raises(ms.InputError, match="average over shots"):
        ms.to_qutip(averaged)
