"""The algebra of atoms with several levels and of weighted sums, against matrices of every single atom."""

import pickle
from functools import reduce
from operator import mul

import numpy as np
import pytest
import qutip
from hypothesis import given, settings
from hypothesis import strategies as st

import manyspin as ms
from manyspin.algebra.letters import factors_of
from manyspin.algebra.product_states import dense
from manyspin.algebra.spread.profiles import value_of

VALUES = np.array([0.3, -1.0, 2.0])
x = ms.spread("x", values=VALUES)
A, S = ms.Atoms(3, ["g", "e", "r"]), ms.Spins(3)
(SPREAD,) = next(iter(x.terms))[0][0].spreads


def on(k, matrix, holes=False):
    own = np.pad(matrix, (0, int(holes)))
    return reduce(np.kron, [own if j == k else np.eye(len(own)) for j in range(3)])


def matrix(operator, atoms, holes=False):
    def factor(profile, place):
        weights = value_of(profile, {SPREAD: VALUES}) + 0 * VALUES
        return sum(w * on(k, dense(atoms.letter(place), atoms.size), holes) for k, w in enumerate(weights))

    identity = np.eye((atoms.size + holes) ** 3)
    words = ((complex(c), [factor(*letter) for _, letter in factors_of(w)]) for w, c in operator.terms.items())
    return sum((c * reduce(np.matmul, own, identity) for c, own in words), 0 * identity)


def singles(atoms):
    return [A(i, j) for i in A.levels for j in A.levels] if atoms is A else [S.plus, S.z, S.minus, S.number]


@st.composite
def products(draw, atoms):
    weights = st.sampled_from([1, 1, x, np.cos(x), 1j * x**2 + 1])
    pairs = draw(st.lists(st.tuples(weights, st.sampled_from(singles(atoms))), min_size=1, max_size=3))
    return [ms.atom_sum(weight * one) for weight, one in pairs]


ENSEMBLES = st.sampled_from([A, S])


@given(st.data(), ENSEMBLES)
def test_products_and_adjoints_are_those_of_the_matrices(data, atoms):
    factors = data.draw(products(atoms)) + data.draw(products(atoms))
    whole, expected = reduce(mul, factors), reduce(np.matmul, [matrix(one, atoms) for one in factors])
    assert matrix(whole, atoms) == pytest.approx(expected, abs=1e-8)
    assert whole.dag() == reduce(mul, [one.dag() for one in reversed(factors)])
    assert pickle.loads(pickle.dumps(whole)).latex() == whole.latex()


@settings(max_examples=12)
@given(st.data(), ENSEMBLES)
def test_the_equations_of_motion_hold_with_local_jumps_and_loss_that_differ(data, atoms):
    observable, (first, second) = reduce(mul, data.draw(products(atoms))), singles(atoms)[1:3]
    model = ms.Model(0, [ms.Local(first + 0.5j * x * second + 0.3, 1 + x**2), ms.Loss(atoms, 3 + x)])
    own, size = matrix(observable, atoms, True), atoms.size
    one, two = (dense(atoms.letter(factors_of(next(iter(o.terms)))[0][1][1]), size) for o in (first, second))
    jumps = [np.sqrt(1 + v**2) * on(k, one + 0.5j * v * two + 0.3 * np.eye(size), True) for k, v in enumerate(VALUES)]
    for k, level in np.ndindex(3, size):
        jumps.append(np.sqrt(3 + VALUES[k]) * on(k, np.outer(*np.eye(size + 1)[[size, level]])))
    expected = sum(j.conj().T @ own @ j - (j.conj().T @ j @ own + own @ j.conj().T @ j) / 2 for j in jumps)
    assert matrix(model.derivative(observable), atoms, True) == pytest.approx(expected, abs=1e-8)


@given(st.data())
def test_means_in_states_that_differ_from_atom_to_atom(data):
    operator = reduce(mul, data.draw(products(A)))
    ket = reduce(np.kron, [np.array([1, 0.5j * v, np.cos(v)]) for v in VALUES])
    expected = ket.conj() @ matrix(operator, A) @ ket / (ket.conj() @ ket)
    assert complex(A.pure([1, 0.5j * x, np.cos(x)]).expect(operator)) == pytest.approx(expected, abs=1e-9)


def test_the_atoms_fill_a_distribution_evenly():
    spins, g = ms.Spins(50), ms.spread("g", mean=2, sigma=0.5)
    first, second = 2, 4.25
    expected = (50**2 * first * second - 50 * (8 + 3 * 2 * 0.25)) / 4 + 50 * (8 + 3 * 2 * 0.25) / 4
    assert float(spins.coherent("+x").expect(ms.atom_sum(g * spins.x) * ms.atom_sum(g * g * spins.x))) == pytest.approx(
        expected
    )
    assert float(spins.coherent("+z").expect(ms.atom_sum(g * spins.x) ** 2)) == pytest.approx(50 * second / 4)


def test_equations_print_as_a_study_spells_them():
    assert repr(ms.Model(A("e", "e"), ms.Local(A("g", "e"), 2)).derivative(A("g", "e"))) == "(-1 - 1j)*A(g,e)"
    assert repr(ms.Model(ms.atom_sum(np.cos(x) * S.z)).derivative(S.plus)) == "1j*sum(cos(x)*Sp)"
    assert ms.atom_sum(np.exp(1j * x) * S.plus + np.exp(-1j * x) * S.minus).is_hermitian


@pytest.mark.parametrize("spin", [0.5, 1, 4.5])
def test_spin_matrices_and_coherent_states_are_qutips(spin):
    for own, axis in zip(ms.spin_matrices(spin), "xyz", strict=True):
        assert own == pytest.approx(qutip.jmat(spin, axis).full())
    atom = ms.Atoms(1, int(2 * spin + 1))
    assert abs(ms.to_qutip(atom.coherent(1.1, 0.4)).overlap(qutip.spin_coherent(spin, 1.1, 0.4))) == pytest.approx(1)


@pytest.mark.parametrize("basis", ["symmetric", "full"])
def test_conversion_to_qutip_keeps_means_and_evolutions(basis):
    state, operator = A.pure({"g": 1, "e": 0.5j}), A("e", "g") * A("g", "r") * A("r", "e") + A("g", "e")
    hamiltonian = A("r", "e") + A("e", "r") + A("e", "e") ** 2
    ket, own, energy = (ms.to_qutip(one, basis=basis) for one in (state, operator, hamiltonian))
    assert qutip.expect(own, ket) == pytest.approx(complex(state.expect(operator)))
    result = ms.solve(ms.Model(hamiltonian), state, [0.7], {"o": operator}, method="dicke", tolerance=1e-9)
    assert abs(ms.to_qutip(result, basis=basis).overlap((-0.7j * energy).expm() * ket)) == pytest.approx(1)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ms.Atoms(5, 17), "at most 16 levels"),
        (lambda: ms.Atoms(5, ["g", "g"]), "its own name"),
        (lambda: ms.Atoms(5, "ge"), "list of names"),
        (lambda: A("g", "E"), "unknown level of A 'E'. Did you mean 'e'"),
        (lambda: A.pure({"g": 0}), "empty"),
        (lambda: A.mixed([[1, 2, 0], [2, 1, 0], [0, 0, 0]]), "negative populations"),
        (lambda: A.mixed([[1, 0.1, 0], [0, 1, 0], [0, 0, 0]]), "not Hermitian"),
        (lambda: ms.to_qutip(A.mixed({"g": 1, "e": 1})), "outside the symmetric states"),
        (lambda: ms.Model(x * S.z), "differs from atom to atom. Sum it"),
        (lambda: ms.atom_sum(x * S.z**2), r"write sum\(g\*Sz\)\^2"),
        (lambda: ms.atom_sum(x * S.z * A("g", "g")), "one ensemble"),
        (lambda: ms.Local(S.minus, ms.spread("r", mean=1, sigma=0.5)), "not negative for any atom"),
        (lambda: ms.Jump(S.minus, 3 + x), "one rate"),
        (lambda: ms.Local(ms.atom_sum(x * S.minus)), "Leave out the sum"),
        (lambda: np.cos(x + ms.signal("t")), "Write it as products"),
        (lambda: ms.solve(ms.Model(ms.atom_sum(x * S.z)), S.ghz(), [1], [S.x]), "product state"),
        (lambda: ms.solve(ms.Model(ms.atom_sum(np.log(x) * S.z)), S.coherent("+x"), [1], [S.x]), "x = -1"),
        (lambda: ms.Squeezing(S, weight=ms.spread("d", sigma=1)), "averages to zero"),
    ],
)
def test_bad_input_names_its_cause(make, message):
    with pytest.raises(ms.InputError, match=message):
        make()
