import numpy as np
import pytest

import manyspin as ms
from benchmarks.exact import Space, coherent_ket
from tests.strategies import paper_model


def test_the_squared_commutator_of_one_axis_twisting_grows_as_the_paper_says():
    spins = ms.Spins(10_000)
    times, observable = np.linspace(0, 3e-4, 7), ms.SquaredCommutator(spins.plus, spins.minus)
    values = ms.solve(paper_model("oat", spins), spins.coherent("+x"), times, {"D": observable})["D"] / 5000**2
    assert values == pytest.approx(values[0] + (10_001 * times) ** 2, rel=2e-3)
    assert values[0] == pytest.approx(4 / 10_000)


def test_correlators_are_continued_past_the_radius_of_their_series():
    spins, time = ms.Spins(300), 9 / 300
    model, space, ket = paper_model("tat", spins), Space.symmetric(spins), coherent_ket(300, np.pi / 2, 0)
    energies, vectors = np.linalg.eigh(space.matrix(model.hamiltonian).toarray())
    unitary = vectors * np.exp(-1j * energies * time) @ vectors.conj().T
    later, b = unitary.conj().T @ space.matrix(spins.y) @ unitary, space.matrix(spins.z).toarray()
    observables = {"C": ms.Correlation(spins.y, spins.z), "D": ms.SquaredCommutator(spins.y, spins.z)}
    result = ms.solve(model, spins.coherent("+x"), [time], observables, method="taylor")
    assert result["C"][0] == pytest.approx(np.vdot(ket, later @ b @ ket), rel=1e-4)
    assert result["D"][0] == pytest.approx(np.linalg.norm((later @ b - b @ later) @ ket) ** 2, rel=1e-4)
    assert result.series.breakdown("D").time < time


def test_the_short_time_response_is_that_of_a_really_perturbed_model_to_second_order():
    spins, strength = ms.Spins(1000), 1e-3
    model, state, times = paper_model("tnt", spins, gamma=30), spins.coherent(1.0, 0.3), np.array([1e-5, 2e-5, 4e-5])

    def evolved(sign):
        perturbed = ms.Model(model.hamiltonian + sign * spins.y, model.decoherence)
        return ms.solve(perturbed, state, times, {"z": spins.z}, tolerance=1e-13)["z"]

    response = ms.solve(model, state, times, {"R": ms.ShortTimeResponse(spins.z, spins.y)}, tolerance=1e-12)["R"]
    true = (evolved(1) - evolved(-1)) / 2
    assert response == pytest.approx(true, rel=strength)
    assert np.log2(np.abs(response - true)[1:] / np.abs(response - true)[:-1]) == pytest.approx([3, 3], abs=0.1)
