from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import manyspin as ms
from benchmarks.exact import Space
from manyspin.problem.schedule.pieces import knots_of
from tests.strategies import assert_same_matrix, ensembles, models, operators

S = ms.Spins(10)


@given(st.data())
def test_derivative_equals_the_lindblad_equation_in_matrices(data):
    spins = data.draw(ensembles)
    model, operator = data.draw(models(spins)), data.draw(operators(spins, 5))
    space = Space.full(spins)
    matrix = space.matrix(operator).toarray()
    expected = (space.liouvillian(model).conj().T @ matrix.ravel()).reshape(matrix.shape)
    assert_same_matrix(space.matrix(model.derivative(operator)), expected)


@pytest.mark.parametrize(("p", "m", "n"), list(product([0, 1, 3], [0, 2], [0, 2, 3])))
def test_dissipators_are_those_of_the_papers_appendices(p, m, n):
    half, z = S.count // 2, S.z

    def between(middle, lowered=0):
        return S.plus ** max(p - lowered, 0) * middle * S.minus ** max(n - lowered, 0)

    def dissipated(channel):
        return ms.Model(0, channel).derivative(S.ordered(p, m, n))

    shifted = (half + z) * (z - 1) ** m
    assert dissipated(ms.Local(S.minus)) == between(shifted - (half + (p + n) / 2 + z) * z**m)
    assert dissipated(ms.Local(z)) == between(-(p + n) / 2 * z**m) + p * n * between(shifted, 1)
    assert dissipated(ms.Local(S.plus)) == (
        between((half - p - n - z) * (1 + z) ** m - (half - (p + n) / 2 - z) * z**m)
        + p * n * (2 * half - p - n + 2) * between(z**m, 1)
        + p * n * (p - 1) * (n - 1) * between(shifted, 2)
    )
    assert dissipated(ms.Jump(z)) == -((p - n) ** 2) / 2 * between(z**m)


def test_rounding_does_not_make_a_hamiltonian_non_hermitian():
    assert ms.Model(0.1 * 3 * S.plus + 0.3 * S.minus + np.exp(1j * np.pi) * S.z).hamiltonian.is_hermitian


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: ms.Model(S.x * S.y), r"not Hermitian.*Sx\*Sy \+ Sy\*Sx"),
        (lambda: ms.Model(1e15 * S.z + S.plus), "not Hermitian"),
        (lambda: ms.Model("Sz"), "must be an operator"),
        (lambda: ms.Model(S.z, [S.minus]), r"decoherence\[0\] must be a channel"),
        (lambda: ms.Jump(S.minus, -1), "must not be negative, got -1"),
        (lambda: ms.Local(S.minus, np.inf), "finite"),
        (lambda: ms.Local(S.minus, 1j), "must be real"),
        (lambda: ms.Local(S.minus**2), "on one spin Sm.2 is the number 0"),
        (lambda: ms.Local(S.minus + ms.Spins(2, "B").minus), "acts on the spins of one ensemble"),
    ],
)
def test_bad_input(attempt, message):
    with pytest.raises(ms.InputError, match=message):
        attempt()


@given(st.data())
def test_any_polynomial_is_a_local_jump(data):
    spins = data.draw(ensembles)
    jump, operator, space = data.draw(operators(spins, 4)) + 7 * spins.z, data.draw(operators(spins)), Space.full(spins)
    matrix = space.matrix(operator)
    each = [space.matrix(jump, {spins: site}) for site in space.sites[spins]]
    expected = sum(j.conj().T @ matrix @ j - (j.conj().T @ j @ matrix + matrix @ j.conj().T @ j) / 2 for j in each)
    assert_same_matrix(space.matrix(ms.Model(0, ms.Local(jump)).derivative(operator)), expected)


@pytest.mark.parametrize("method", ["closed-form", "taylor", "hierarchy", "dicke"])
def test_a_local_projector_dephases(method):
    result = ms.solve(ms.Model(0, ms.Local(S.plus * S.minus)), S.coherent("+x"), [1], [S.x], method=method)
    assert result["Sx"] == pytest.approx([5 * np.exp(-0.5)], rel=1e-6)


@pytest.mark.parametrize("clock", [ms.signal([0, 0.2, 1], [0, 0.2, 1]), ms.signal("t")], ids=["samples", "formula"])
def test_a_short_pulse_in_a_function_of_samples_is_not_stepped_over(clock):
    spins, pulse = ms.Spins(100), 1e3 * np.e ** (-(((clock - 0.43) / 1e-3) ** 2))
    result = ms.solve(ms.Model(pulse * spins.z), spins.coherent("+x"), [1], {"x": spins.x}, method="hierarchy")
    assert result["x"] == pytest.approx(50 * np.cos(np.sqrt(np.pi)), abs=1e-4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ms.signal(lambda: 1), "takes the time alone"),
        (lambda: ms.atom_sum(None), "an operator of one atom"),
        (lambda: ms.Pulse(10**400, ms.Spins(2).x), "below 1e308"),
        (lambda: ms.Spins(2).coherent(10**400), "below 1e308"),
        (lambda: ms.Atoms(10**15, 3).occupations(), "states can be listed"),
    ],
)
def test_a_bad_argument_is_named(call, message):
    with pytest.raises(ms.InputError, match=message):
        call()


def test_atoms_take_sparse_matrices_and_numpy_levels_and_list_their_states():
    atoms = ms.Atoms(2, 3)
    assert atoms.operator(sparse.eye_array(3, k=1)) == atoms(0, 1) + atoms(1, 2)
    assert atoms.pure(np.int64(1)).expect(atoms(1, 1)) == 2
    assert atoms.occupations().tolist() == [[2, 0, 0], [1, 1, 0], [1, 0, 1], [0, 2, 0], [0, 1, 1], [0, 0, 2]]


def test_listed_observables_that_print_alike_are_all_kept():
    spins = ms.Spins(2)
    formulas = [ms.mean(spins.x) * ms.signal(function) for function in (lambda t: 2 * t, lambda t: 3 * t)]
    result = ms.solve(ms.Model(0), spins.coherent("+x"), [1], formulas)
    assert [result[name][0] for name in result] == pytest.approx([2, 3])


def test_samples_that_cancel_or_touch_zero_need_few_pieces():
    rising, level = ms.signal([0, 1, 2, 3], [1, 2, 3, 4]), ms.signal([0, 1, 2, 3], [1, 2, 2, 2])
    teeth = ms.signal(np.linspace(0, 3, 101), np.arange(101) % 2)
    assert knots_of((rising - level) ** 0.5, 3)[1] == 1
    assert len(knots_of((teeth**2) ** 0.5, 3)) == 101
