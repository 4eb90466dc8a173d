from fractions import Fraction

import numpy as np
import pytest
import qutip
from hypothesis import given
from hypothesis import strategies as st

import manyspin as ms
from benchmarks.exact import Space, product_density
from tests.strategies import bloch_vectors, ensembles, operators


@given(st.data(), bloch_vectors)
def test_product_states_equal_matrices(data, bloch):
    spins = data.draw(ensembles)
    operator = data.draw(operators(spins, 5))
    expected = Space.full(spins).measure(operator, [product_density(spins.count, np.array(bloch, dtype=float))])
    assert complex(spins.product(bloch).expect(operator)) == pytest.approx(expected[0], abs=1e-11)


@given(st.data(), st.floats(-7, 7), st.floats(-7, 7))
def test_coherent_states_equal_qutips(data, theta, phi):
    spins = ms.Spins(9)
    operator = data.draw(operators(spins, 5))
    ket = qutip.spin_coherent(4.5, theta, phi).full().ravel()
    expected = Space.symmetric(spins).measure(operator, [ket])[0]
    assert complex(spins.coherent(theta, phi).expect(operator)) == pytest.approx(expected, abs=1e-8)


def test_a_coherent_state_is_exactly_pure_at_any_size():
    spins = ms.Spins(10**12)
    half = Fraction(spins.count, 2)
    for state in spins.coherent(0.7, 0.4), spins.product([3**-0.5] * 3):
        assert state.expect(spins.x**2 + spins.y**2 + spins.z**2) == half * (half + 1)
    assert spins.coherent(np.pi / 2, np.pi) == spins.coherent("-x")


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda s: s.product([1, 0, 0.1]), "length 1.00498.* at most 1"),
        (lambda s: s.product([1, 0]), "three numbers"),
        (lambda s: s.coherent("+w"), "unknown direction"),
        (lambda s: s.coherent(1j), "theta must be real"),
        (lambda s: s.coherent("+x") * s.coherent("+y"), "two states"),
        (lambda s: s.coherent("+x").expect(ms.Spins(2, "B").x), "has no state"),
    ],
)
def test_bad_input(attempt, message):
    with pytest.raises(ms.InputError, match=message):
        attempt(ms.Spins(4))


def test_an_exact_mean_takes_any_power():
    spins = ms.Spins(100)
    square = spins.coherent("+x").expect(spins.z**2)
    assert [complex(square**power) for power in (0.5, -0.5, 2.5, 2.0)] == pytest.approx([5, 0.2, 3125, 625])
