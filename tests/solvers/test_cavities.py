"""Time scales far apart, broken symmetries, and the line of a laser with its cavity."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import manyspin as ms

A = ms.Mode("a")


def laser(count, g, kappa, pump):
    spins = ms.Spins(count)
    model = ms.Model(g * (A.dag() * spins.minus + A * spins.plus), [ms.Jump(A, kappa), ms.Local(spins.plus, pump)])
    return spins, model, spins.coherent("-z") * A.vacuum()


def test_a_cavity_a_million_times_faster_than_the_atoms_acts_as_a_collective_jump():
    spins, times = ms.Spins(100_000), np.linspace(0, 2, 11)
    model = ms.Model(np.sqrt(2.5) * (A.dag() * spins.minus + A * spins.plus), ms.Jump(A, 1e6))
    result = ms.solve(model, spins.coherent(np.pi / 2, 0) * A.vacuum(), times, [spins.z], method="hierarchy")
    assert result["Sz"] == pytest.approx(-5e4 * np.tanh(times / 2), abs=5)


def test_mirror_images_are_one_attractor_and_what_tells_them_apart_averages_to_zero():
    spins = ms.Spins(1000)
    model = ms.Model(spins.z - spins.x**2 * 4 / 1000, ms.Local(spins.minus, 0.5))
    result = ms.solve(model, spins.coherent(2.0, 0.1), "steady", [spins.x, spins.z], method="hierarchy", tolerance=0.01)
    assert result["Sx"] == [0] and result["Sz"] == pytest.approx([-500 * (1 + 1 / 16) / 4], rel=0.01)


def test_true_bistability_is_withheld_and_its_branches_are_named():
    spins = ms.Spins(1000)
    model = ms.Model(spins.z - spins.x**2 * 4 / 1000 + 0.02 * spins.x, ms.Local(spins.minus, 0.5))
    with pytest.warns(ms.TrustWarning, match=r"several attractors.*Sx"):
        result = ms.solve(model, spins.coherent(2.0, 0.1), "steady", [spins.x, spins.z], method="hierarchy")
    assert np.isnan([result["Sx"], result["Sz"]]).all() and abs(result.untrusted["Sx"][0]) > 100


def test_the_open_dicke_model_above_threshold_is_at_its_mean_field():
    def mean_field(_, y):
        field, (x, sy, z) = y[0] + 1j * y[1], y[2:]
        change, turn = -(1j + 0.5) * field - 2j * x, 4 * y[0]
        return [change.real, change.imag, -sy - 0.1 * x, x - turn * z - 0.1 * sy, turn * sy - 0.2 * (z + 0.5)]

    end = solve_ivp(mean_field, (0, 2000), [0.1, 0, 0.1, 0, -0.4], rtol=1e-9, atol=1e-12).y[:, -1]
    spins = ms.Spins(10**8)
    model = ms.Model(A.number + spins.z + 2e-4 * (A + A.dag()) * spins.x, [ms.Jump(A), ms.Local(spins.minus, 0.2)])
    result = ms.solve(model, spins.coherent("-z") * A.vacuum(), "steady", {"n": A.number, "z": spins.z, "x": spins.x})
    expected = [1e8 * (end[0] ** 2 + end[1] ** 2), 1e8 * end[4], 0]
    assert [result[name][0] for name in "nzx"] == pytest.approx(expected, rel=1e-4) and expected[0] > 1e6


def test_a_side_that_is_conserved_is_not_averaged_away():
    cat = ms.Model(0, ms.Jump(A**2 - 400))
    with pytest.warns(ms.TrustWarning):
        result = ms.solve(cat, A.coherent(19), "steady", {"a": A, "n": A.number}, method="hierarchy")
    assert np.isnan(result["a"][0])


def test_the_line_of_a_laser_in_a_bad_cavity_is_that_of_the_collective_jump():
    spins, model, start = laser(100_000, 5e4, 1e10, 5e4)
    observables = {"width": ms.Linewidth(spins.plus, spins.minus), "Sz": spins.z}
    result = ms.solve(model, start, "steady", observables, tolerance=3e-3)
    eliminated = ms.Model(0, [ms.Jump(spins.minus), ms.Local(spins.plus, 5e4)])
    expected = ms.solve(eliminated, spins.coherent("-z"), "steady", observables, method="galerkin", tolerance=1e-3)
    assert result.method["name"] == "hierarchy"
    assert [result[name][0] for name in observables] == pytest.approx(
        [expected[name][0] for name in observables], rel=3e-3
    )


def test_a_line_of_few_atoms_is_not_taken_from_the_diffusion_of_a_phase_that_they_hardly_have():
    _, model, start = laser(8, 1, 4, 3)
    problem = model, start, "steady", {"width": ms.Linewidth(A.dag(), A)}
    with pytest.warns(ms.TrustWarning):
        assert np.isnan(ms.solve(*problem, method=ms.Hierarchy(budget=5), tolerance=0.1)["width"][0])
    assert ms.solve(*problem, tolerance=0.1).complete
