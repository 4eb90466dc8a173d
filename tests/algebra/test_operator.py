import pickle
from fractions import Fraction
from math import comb, factorial

import numpy as np
import pytest
from flint import fmpz
from hypothesis import given
from hypothesis import strategies as st

import manyspin as ms
from benchmarks.exact import Space
from tests.strategies import assert_same_matrix, ensembles, operators

S = ms.Spins(10)


@given(st.data())
def test_arithmetic_equals_matrices(data):
    spins = data.draw(ensembles)
    a, b = data.draw(operators(spins, 4)), data.draw(operators(spins, 4))
    matrix = Space.full(spins).matrix
    assert_same_matrix(matrix(a * b), matrix(a) @ matrix(b))
    assert_same_matrix(matrix(a - 2 * b), matrix(a) - 2 * matrix(b))
    assert_same_matrix(matrix(a**2), matrix(a) @ matrix(a))
    assert_same_matrix(matrix(a.dag()), matrix(a).conj().T)
    assert_same_matrix(matrix(ms.commutator(a, b)), matrix(a) @ matrix(b) - matrix(b) @ matrix(a))


@given(operators(S), operators(S), operators(S))
def test_products_associate_exactly(a, b, c):
    assert (a * b) * c == a * (b * c)
    assert (a * b).dag() == b.dag() * a.dag()


@pytest.mark.parametrize(("m", "n"), [(1, 1), (3, 2), (4, 7), (6, 6)])
def test_structure_constants_are_the_papers_sums_over_stirling_numbers(m, n):
    def zeta(p, q):
        terms = (abs(int(fmpz.stirling_s1(p, s))) * comb(s, q) * (m + n - 2 * p) ** (s - q) for s in range(q, p + 1))
        return (-1) ** p * 2**q * sum(terms)

    expected = sum(
        factorial(p) * comb(m, p) * comb(n, p) * zeta(p, q) * S.ordered(n - p, q, m - p)
        for p in range(min(m, n) + 1)
        for q in range(p + 1)
    )
    assert S.minus**m * S.plus**n == expected


def test_commutation_relations():
    assert ms.commutator(S.x, S.y) == 1j * S.z
    assert ms.commutator(S.x**2 + S.y**2 + S.z**2, S.plus) == 0
    assert ms.commutator(ms.Spins(2, "A").x, ms.Spins(2, "B").y) == 0


def test_coefficients_are_exact_and_never_pruned():
    assert (S.z / 3 + S.z * Fraction(2, 3)) == S.z
    assert S.z * 0.1 + S.z * 0.2 == 0.3 * S.z
    assert (S.z + 1e-200 * S.plus - S.z).coefficient(S.plus) == Fraction(1, 10**200)


def test_numpy_scalars_are_numbers():
    assert np.float64(2) * S.z == S.z * np.int32(2) == S.z / np.float32(0.5) == np.array(2.0) * S.z
    assert (np.complex128(1j) * S.z + np.int64(1)) ** np.int64(2) == (1j * S.z + 1) ** 2
    assert ms.Spins(np.int64(10)) == ms.Spins(1e1) == S


def test_operators_are_immutable_values():
    operator = original = S.x
    operator += S.z
    assert original == S.x
    assert {S.x: 1}[pickle.loads(pickle.dumps(S.x))] == 1
    with pytest.raises(TypeError):
        original.terms[()] = 1


def test_printing():
    operator = S.minus * S.plus / 3 - 0.1j * S.z**2 + (1 + 2j)
    assert str(operator) == "1/3*Sp*Sm - 0.1j*Sz^2 - 2/3*Sz + (1 + 2j)"
    assert operator.latex() == r"\frac{1}{3} S_+ S_- - 0.1i S_z^{2} - \frac{2}{3} S_z + \left(1 + 2i\right)"
    assert S.y._repr_latex_() == r"$-\frac{i}{2} S_+ + \frac{i}{2} S_-$"
    assert (1e-9 * S.z).latex() == r"1 \times 10^{-9} S_z"
    assert str(0 * S.z) == "0"


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: ms.Spins(2.5), "whole number of at least 1, got 5/2"),
        (lambda: ms.Spins(0), "at least 1"),
        (lambda: ms.Spins(True), "finite real number"),
        (lambda: ms.Spins(10**400), "at most 1e"),
        (lambda: S.z**-1, "whole number of at least 0"),
        (lambda: (S.x + S.y) ** 1000, "at most 64"),
        (lambda: S.z * float("nan"), "finite"),
        (lambda: S.z / 0, "division by zero"),
        (lambda: S.z * ms.Spins(11).z, "differ but have one name"),
        (lambda: S.z + ms.Spins(11).z, "differ but have one name"),
    ],
)
def test_bad_input(attempt, message):
    with pytest.raises(ms.InputError, match=message):
        attempt()


def test_a_mode_stands_for_its_annihilation_operator():
    a = ms.Mode()
    assert a * a.dag() == a.number + 1 and ms.commutator(a, a.dag()) == 1
    assert np.float64(2) * a - a / 2 + S.z * a**2 - (1 - a) == 2.5 * a.a + S.z * a.a * a.a - 1
    assert ms.solve(ms.Model(0, ms.Jump(a, 2)), [S.coherent("+x"), a.coherent(1)], [1], [a])["a"] == pytest.approx(
        [np.exp(-1)]
    )
