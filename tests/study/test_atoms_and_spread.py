"""Atoms and [spread] as study files spell them."""

import numpy as np
import pytest

import manyspin as ms

ATOMS = {
    "atoms": {"A": {"count": 20, "levels": ["g", "3P0", -1]}},
    "hamiltonian": "A(g, 3P0) + A(3P0,g) + sum(A(-1,-1)*Az)",
    "state": "g",
    "times": [0.4],
    "observables": ["A(3P0,3P0)"],
}
SPREAD = {
    "spins": 100,
    "hamiltonian": "sum(delta*Sz)",
    "state": "+x",
    "times": [1],
    "observables": ["Sp"],
    "spread": {"delta": {"sigma": "width"}},
    "parameters": {"width": 0.5, "delta": 2},
}


def last(content):
    result = ms.Study(content).run()
    return result[next(iter(result))][-1]


@pytest.mark.parametrize(
    ("state", "share"),
    [
        ("g", 0),
        ({"A": "3P0"}, 1),
        ({"g": 2, "-1": 0}, 0),
        ({"A": {"populations": {"g": 3, "3P0": 1}}}, 0.25),
        ({"density": [[1, 0, 0], [0, 1, 0], [0, 0, 0]]}, 0.5),
        ([0, "1j", 0], 1),
        ("+z", 0),
        ({"theta": 0}, 0),
    ],
)
def test_the_states_of_atoms(state, share):
    assert last(ATOMS | {"state": state}) == pytest.approx(20 * (share + (1 - 2 * share) * np.sin(0.4) ** 2), rel=1e-4)


def test_a_sweep_over_n_counts_atoms():
    table = ms.sweep(ms.Study(ATOMS | {"sweep": {"N": [10, 30]}}), workers=1)
    assert table["A(3P0,3P0)"].values.ravel() == pytest.approx(np.array([10, 30]) * np.sin(0.4) ** 2, rel=1e-4)


def test_a_gaussian_lies_about_its_parameter_and_has_slopes():
    expected = 50 * np.exp(2j - 0.125)
    assert last(SPREAD) == pytest.approx(expected, rel=1e-4)
    assert last(SPREAD | {"observables": ["slope(Sp, width)"]}) == pytest.approx(-0.5 * expected, rel=1e-4)
    assert last(SPREAD | {"noise": {"delta": {"sigma": 0.3}}}) == pytest.approx(expected * np.exp(-0.045), rel=1e-4)
    assert last(SPREAD | {"parameters": {"width": 0, "delta": 2}}) == pytest.approx(50 * np.exp(2j))


def test_rates_angles_and_parameters_that_differ():
    content = {
        "spins": 100,
        "decoherence": [{"local": "Sm", "rate": "gamma"}],
        "state": {"theta": "x"},
        "times": [1],
        "observables": ["sum(gamma*Sz) / sum(gamma)"],
        "parameters": {"gamma": "2*x"},
        "spread": {"x": {"values": [0.5, 1.5], "weights": [1, 3]}},
    }
    x = np.array([0.5, 1.5])
    assert last(content) == pytest.approx(
        np.average(np.cos(x / 2) ** 2 * np.exp(-2 * x) - 0.5, weights=x * [1, 3]), rel=1e-4
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (ATOMS | {"hamiltonian": "A(g,e)"}, "hamiltonian: unknown level of A 'e'"),
        (ATOMS | {"hamiltonian": "A(g)"}, "takes two levels"),
        (ATOMS | {"hamiltonian": "A"}, r"Write A\(i,j\)"),
        (ATOMS | {"atoms": {"A": {"count": 5}}}, "atoms: A: the key 'levels' is missing"),
        (ATOMS | {"atoms": {"A": {"count": 5, "levels": 1e9}}}, "at most 16 levels"),
        (ATOMS | {"state": {"density": [[1, 0, 0], [0, 1], [0, 0, 1]]}}, "3 rows of 3 numbers"),
        (SPREAD | {"spread": {"delta": [1, 2]}}, "values = "),
        (ATOMS | {"state": {"g": 1, "x": 1}}, "state: unknown level"),
        (SPREAD | {"hamiltonian": "delta*Sz"}, r"hamiltonian: .* as in sum\(delta\*Sz\)"),
        (SPREAD | {"hamiltonian": "sum(sum(delta*Sz)*Sz)"}, "no other sum"),
        (SPREAD | {"observables": ["delta*mean(Sz)"]}, "delta"),
        (SPREAD | {"times": ["delta"]}, "times: delta differs from atom to atom"),
        (SPREAD | {"spread": {"delta": {"sigma": "delta"}}}, "defined by each other"),
        (SPREAD | {"spread": {"delta": {"sigma": -1}}}, "spread.delta: sigma must not be negative"),
        (SPREAD | {"spread": {"N": {"sigma": 1}}}, r"\[noise\]"),
        (
            SPREAD | {"spread": {"delta": {"uniform": [0, 1]}}, "sweep": {"delta": [1, 2]}},
            "nothing in the study uses delta",
        ),
    ],
)
def test_mistakes_are_named(content, message):
    with pytest.raises(ms.InputError, match=message):
        ms.Study(content)


def test_a_spread_that_nothing_uses_is_reported():
    with pytest.warns(ms.UnusedWarning, match="Nothing uses the parameter x"):
        ms.Study(SPREAD | {"spread": SPREAD["spread"] | {"x": {"sigma": 1}}}).run()
