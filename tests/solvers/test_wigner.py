import os
import subprocess
import sys
import warnings

import numpy as np
import pytest

import manyspin as ms
from benchmarks.exact import twisting

A = ms.Mode("a")


def two_axes(count=10_000):
    spins = ms.Spins(count)
    model = ms.Model((spins.z**2 - spins.y**2) / 3)
    return model, spins.coherent("+x"), np.array([6, 10, 12.6]) / count, [ms.Squeezing(spins)]


def test_the_bias_near_the_two_axis_optimum_is_taken_off_and_plain_paths_say_that_they_are_uncontrolled():
    exact = ms.solve(*two_axes(), method="dicke")["squeezing"]
    checked = ms.solve(*two_axes(), method="wigner", tolerance=0.03)
    assert checked["squeezing"] == pytest.approx(exact, rel=0.03)
    assert (np.abs(checked["squeezing"] - exact) <= checked.error["squeezing"]).all()
    plain = ms.solve(*two_axes(), method=ms.Wigner(check=False), tolerance=0.01)
    assert plain.error_kind == "uncontrolled" and 0.03 < abs(plain["squeezing"][-1] / exact[-1] - 1) < 0.5


@pytest.mark.parametrize("seed", range(3))
def test_the_steps_are_short_enough_for_the_correction_too(seed):
    model, start, _, observables = two_axes(100_000)
    problem = model, start, np.array([10, 15, 16]) / 1e5, observables
    result = ms.solve(*problem, method=ms.Wigner(seed=seed), tolerance=0.03)
    assert result["squeezing"] == pytest.approx(ms.solve(*problem)["squeezing"], rel=0.03)


@pytest.mark.parametrize("count", [1000, 10**9])
def test_noisy_twisting_at_any_size(count):
    spins, end = ms.Spins(count), count ** (-2 / 3)
    times, rates = np.linspace(0, end, 5), np.array([0.2, 0.1, 0.3]) / end
    noise = [ms.Local(jump, rate) for jump, rate in zip((spins.minus, spins.plus, spins.z), rates, strict=True)]
    problem = ms.Model(spins.z**2, noise), spins.coherent("+x"), times, {"x": spins.x, "yy": spins.y**2}
    result, exact = ms.solve(*problem, method="wigner", tolerance=0.02), ms.solve(*problem, method="closed-form")
    for name in ("x", "yy"):
        assert result[name] == pytest.approx(exact[name], abs=0.02 * exact[name].max())


def test_a_revival_is_not_delivered_as_a_collapse():
    spins, times = ms.Spins(40), np.linspace(0, 2 * np.pi, 41)
    with pytest.warns(ms.TrustWarning):
        result = ms.solve(ms.Model(spins.z**2), spins.coherent("+x"), times, [spins.x], method="wigner", tolerance=0.03)
    known = np.isfinite(result["Sx"])
    assert known[:2].all() and result["Sx"][known] == pytest.approx(20 * np.cos(times[known]) ** 39, abs=0.6)


def test_loss_a_drive_and_a_pulse_agree_with_the_hierarchy():
    spins = ms.Spins(2000)
    hamiltonian = spins.z**2 / 2000 + ms.signal("cos(3*t)") * spins.x
    model = ms.Model(hamiltonian, ms.Loss(spins, 0.3), pulses=[ms.Pulse(0.7, 0.9 * spins.y)])
    problem = model, spins.coherent("+x"), [0.5, 1, 2], {"n": spins.number, "z": spins.z, "var": ms.var(spins.y)}
    result, expected = ms.solve(*problem, method="wigner", tolerance=0.03), ms.solve(*problem, method="hierarchy")
    for name in ("n", "z", "var"):
        assert result[name] == pytest.approx(expected[name], abs=0.03 * np.abs(expected[name]).max())


def test_a_stiff_mode_costs_no_steps():
    spins, times = ms.Spins(100_000), np.linspace(0, 2, 5)
    model = ms.Model(np.sqrt(2.5) * (A.dag() * spins.minus + A * spins.plus), ms.Jump(A, 1e6))
    result = ms.solve(model, spins.coherent("+x") * A.vacuum(), times, [spins.z], method="wigner", tolerance=0.01)
    assert result["Sz"] == pytest.approx(-5e4 * np.tanh(times / 2), abs=400) and result.method["steps"] < 1e4


def test_a_stiff_detuned_mode_keeps_the_lamb_shift_of_each_atom():
    spins, times, g = ms.Spins(35), np.linspace(0, 4, 5), np.sqrt(1e9 * 10 / 4 / 35)
    model = ms.Model(1.5e9 * A.number + g * (A.dag() * spins.minus + A * spins.plus), ms.Jump(A, 1e9))
    follower = ms.Model(-1.5 / 35 * spins.plus * spins.minus, ms.Jump(spins.minus, 1 / 35))
    start = spins.coherent(1.8, 0)
    result = ms.solve(model, start * A.vacuum(), times, [spins.y], method="wigner", tolerance=0.025)
    exact = ms.solve(follower, start, times, [spins.y], method="dicke")["Sy"]
    assert result["Sy"] == pytest.approx(exact, abs=0.025 * np.abs(exact).max())


def test_two_coupled_stiff_modes_are_resolved_and_not_stepped_over():
    spins, b, response = ms.Spins(35), ms.Mode("b"), 1 / (0.5 + 0.09 / (0.5 + 0.5j))
    fields = 300 * (0.5 * b.number + 0.3 * (A.dag() * b + A * b.dag()))
    model = ms.Model(fields + 2 * (A.dag() * spins.minus + A * spins.plus), [ms.Jump(A, 300), ms.Jump(b, 300)])
    start, plain = spins.coherent(1.8, 0), ms.Wigner(check=False)
    result = ms.solve(model, start * A.vacuum() * b.vacuum(), [2], [spins.y], method=plain, tolerance=0.05)
    shift, rate = response.imag / 75, 2 * response.real / 75
    follower = ms.Model(shift * spins.plus * spins.minus, ms.Jump(spins.minus, rate))
    assert result.method["steps"] > 1000
    assert result["Sy"] == pytest.approx(ms.solve(follower, start, [2], [spins.y])["Sy"], abs=0.1)


def test_the_square_of_a_fast_noise_is_not_averaged_away():
    spins = ms.Spins(1000)
    warm = ms.Model(A.number * spins.z / 1000, [ms.Jump(A, 0.6), ms.Jump(A.dag(), 0.4)])
    plain = {"method": ms.Wigner(check=False), "tolerance": 0.03}
    result = ms.solve(warm, spins.coherent("+x") * A.thermal(2), [400], [spins.y], **plain)
    assert result["Sy"] == pytest.approx([500 * np.sin(0.8) * np.exp(-0.012)], rel=0.03)
    dephased = ms.Model(0, [ms.Local(spins.z, 300), ms.Jump(spins.minus, 1e-1 / 1000), ms.Local(spins.minus, 1e-4)])
    result = ms.solve(
        dephased, spins.coherent("+z"), [3], {"lost": 500 - spins.z}, method=ms.Wigner(check=False), tolerance=0.05
    )
    assert result["lost"] == pytest.approx([0.6], abs=0.05)


def test_the_steady_state_of_a_driven_warm_mode():
    model = ms.Model(0.5 * A.number + 3 * (A + A.dag()), [ms.Jump(A, 3), ms.Jump(A.dag(), 2)])
    result = ms.solve(model, A.vacuum(), "steady", {"n": A.number}, method="wigner", tolerance=0.03)
    assert result["n"] == pytest.approx([2 + 9 / 0.5], rel=0.03)


PROGRAM = """
import manyspin as ms
S = ms.Spins(500)
def solved(seed):
    model = ms.Model(S.z**2 / 500, ms.Local(S.minus, 0.3))
    return ms.solve(model, S.coherent("+x"), [2], [S.x], method=ms.Wigner(seed=seed), tolerance=0.01)["Sx"][0].hex()
"""


def test_a_seed_gives_the_same_numbers_on_one_core_on_two_and_on_dask():
    from dask.distributed import Client

    def on(threads, more=""):
        command = [sys.executable, "-c", f"{PROGRAM}print(solved(3){more})"]
        return subprocess.check_output(command, env=os.environ | {"MANYSPIN_THREADS": threads}, text=True).split()

    (one,), (two, other_seed) = on("1"), on("2", ", solved(4)")
    spins = ms.Spins(500)
    problem = ms.Model(spins.z**2 / 500, ms.Local(spins.minus, 0.3)), spins.coherent("+x"), [2], [spins.x]
    with Client(processes=False, n_workers=2, dashboard_address=None) as client:
        remote = ms.solve(*problem, method=ms.Wigner(seed=3), tolerance=0.01, client=client)["Sx"][0].hex()
    assert one == two == remote != other_seed and one != "nan"


def test_what_it_cannot_sample_or_check_is_refused():
    spins = ms.Spins(4)
    with pytest.raises(ms.MethodError, match="fewer than 10 atoms"):
        ms.solve(ms.Model(spins.z**2), spins.coherent("+x"), [1], [spins.x], method="wigner")
    with pytest.raises(ms.MethodError, match="coherent or thermal"):
        ms.solve(ms.Model(A.number), A.fock(2), [1], [A.number], method="wigner")
    with pytest.raises(ms.InputError, match="true or false"):
        ms.Wigner(check="no")


@pytest.mark.parametrize("method", ["wigner", ms.Trajectories(trajectories=64)])
def test_a_formula_that_jumps_within_the_error_of_its_mean_is_not_called_sharp(method):
    spins = ms.Spins(100)
    model, y = ms.Model(1e-6 * spins.z, ms.Jump(spins.y + spins.z, 0.01)), ms.mean(spins.y)
    problem = model, spins.coherent("+x"), [1]
    noisy = ms.solve(*problem, {"y": y + 50}, method=method, tolerance=0.05)
    near = y - (noisy["y"][0] - 50 - noisy.error["y"][0] / 2)
    observables = {"y": y + 50, "sign": np.sign(near), "steep": np.tanh(1e6 * near), "far": np.sign(y + 50)}
    with warnings.catch_warnings(action="ignore"):
        result = ms.solve(*problem, observables, method=method, tolerance=0.05)
    assert not result.error["sign"][0] < 1 and not result.error["steep"][0] < 1
    assert result["far"][0] == 1 and result.error["far"][0] < 0.05


def test_the_tail_of_a_collapse_is_within_its_errors_though_the_paths_start_gaussian():
    spins, times = ms.Spins(81), np.linspace(0, 0.3, 16)
    observables = {"squeezing": ms.Squeezing(spins), "Sx": spins.x, "inverse": 1 / ms.mean(spins.x)}
    with pytest.warns(ms.TrustWarning):
        result = ms.solve(
            ms.Model(spins.z**2), spins.coherent("+x"), times, observables, method="wigner", tolerance=0.02
        )
    exact = twisting(81, 1.0, [0] * 3, times)
    for name, answer in (("squeezing", exact["squeezing"]), ("Sx", exact["Sx"]), ("inverse", 1 / exact["Sx"])):
        is_delivered = np.isfinite(result[name])
        assert is_delivered.sum() >= 2 and np.all(
            np.abs(result[name] - answer)[is_delivered] <= result.error[name][is_delivered]
        )
    assert np.isfinite(result["Sx"]).all()
