import tracemalloc

import numpy as np
import pytest

import manyspin as ms
from benchmarks.exact import Space, product_density, twisting
from manyspin.compute.threads import at_most
from tests.strategies import paper_model


def twisted(count, rates, times, method, tolerance=1e-9):
    spins = ms.Spins(count)
    channels = [ms.Local(jump, rate) for jump, rate in zip((spins.minus, spins.plus, spins.z), rates, strict=True)]
    observables = {"squeezing": ms.Squeezing(spins), "Sx": spins.x, "Sp^2": spins.plus**2}
    result = ms.solve(
        ms.Model(spins.z**2, channels), spins.coherent("+x"), times, observables, method=method, tolerance=tolerance
    )
    return result, twisting(count, 1, rates, times)


@pytest.mark.parametrize(
    ("count", "rates", "method"),
    [(100_000, [0, 0, 0], "dicke"), (150, [2, 0.5, 1], "dicke"), (10**9, [50, 10, 20], "closed-form")],
)
def test_large_ensembles_against_the_closed_form(count, rates, method):
    result, expected = twisted(count, rates, np.linspace(0, count ** (-2 / 3), 4), method, tolerance=1e-4)
    for name in result:
        assert np.all(np.abs(result[name] - expected[name]) <= result.error[name] + 1e-15 * np.abs(expected[name]))


def test_the_papers_size_far_past_the_optimum():
    spins = ms.Spins(10_000)
    times = np.linspace(0, 30e-4, 31)
    result = ms.solve(paper_model("tat", spins), spins.coherent("+x"), times, [ms.Squeezing(spins)], method="dicke")
    best = result.minimum("squeezing")
    assert (best.value, best.time) == (pytest.approx(3.911e-4, rel=1e-4), pytest.approx(13.32e-4, rel=1e-3))


def test_a_burst_keeps_only_the_diagonals():
    spins, times = ms.Spins(1000), np.linspace(0, 0.012, 4)
    result = ms.solve(
        ms.Model(0, ms.Jump(spins.minus)), spins.coherent("+z"), times, [spins.z], method=ms.Dicke(memory=0.01)
    )
    from scipy.linalg import expm

    flips = np.arange(1001)
    rates = (flips + 1.0) * (1000 - flips)
    ladder = np.diag(rates[:-1], -1) - np.diag(rates)
    assert result["Sz"] == pytest.approx([(500 - flips) @ expm(ladder * t)[:, 0] for t in times], abs=1e-6)


@pytest.mark.parametrize(("count", "gamma"), [(10_000, 1), (10**12, 0), (10**12, 1)])
def test_what_cannot_fit_is_refused_before_anything_is_allocated(count, gamma):
    spins = ms.Spins(count)
    tracemalloc.start()
    with pytest.raises(ms.LimitError, match=r"past the budget.* Other methods.*taylor"):
        ms.solve(paper_model("tat", spins, gamma), spins.coherent("+x"), [1 / count], [spins.x], method="dicke")
    assert tracemalloc.get_traced_memory()[1] < 1e7
    tracemalloc.stop()


def sampled_problem(bloch):
    spins = ms.Spins(5)
    channels = [
        ms.Local(0.6 * spins.z + (0.3 + 0.2j) * spins.plus - 0.5j * spins.minus + 0.3, 0.9),
        ms.Jump(spins.minus + (0.2 - 0.4j) * spins.z, ms.signal("0.6*t")),
        ms.Jump(spins.minus**2, 0.01),
    ]
    model = ms.Model(0.3 * spins.z**2 + ms.signal("cos(3*t)") * spins.y, channels, pulses=[ms.Pulse(0.5, spins.x)])
    return (
        model,
        spins.product(bloch),
        [0, 0.5, 1],
        {"xi2": ms.Squeezing(spins), "z": spins.z, "O": spins.plus * spins.z},
    )


@pytest.mark.parametrize("bloch", [(0.6, 0, 0.8), (0.5, -0.3, 0.6)])
def test_trajectories_agree_with_the_exact_answer_within_their_errors(bloch):
    sampled = ms.solve(*sampled_problem(bloch), method=ms.Trajectories(trajectories=4000, seed=3))
    exact = ms.solve(*sampled_problem(bloch), method="dicke")
    for name in exact:
        assert np.all(np.abs(sampled[name] - exact[name]) <= 4 * sampled.error[name] + 1e-9)
        assert sampled.error[name].max() < 0.06 * np.abs(exact[name]).max()


def test_standard_errors_are_the_scatter_between_seeds():
    results = [twisted(40, [6, 2, 4], [0.05], ms.Trajectories(trajectories=100, seed=seed)) for seed in range(40)]
    for name in ("squeezing", "Sx"):
        scores = [(result[name][0] - expected[name][0].real) / result.error[name][0] for result, expected in results]
        assert abs(np.mean(scores)) < 0.6 and 0.7 < np.std(scores) < 1.4


def test_a_seed_gives_the_same_numbers_on_any_number_of_workers():
    def run(threads, seed):
        with at_most(threads):
            return twisted(40, [6, 2, 4], [0.05], ms.Trajectories(trajectories=300, seed=seed))[0]["squeezing"][0]

    assert run(1, 7) == run(3, 7) != run(3, 8)


def test_steady_states_keep_what_is_conserved():
    spins, bloch = ms.Spins(4), [0.5, -0.3, 0.6]
    model, space = ms.Model(spins.x, ms.Jump(spins.minus)), Space.full(spins)
    late = space.evolve(model, product_density(4, bloch), np.array([200.0]))
    result = ms.solve(model, spins.product(bloch), "steady", [spins.z, spins.y], method="dicke", tolerance=1e-9)
    assert result["Sz"] == pytest.approx(space.measure(spins.z, late).real, abs=1e-9)
    dephased = ms.solve(
        ms.Model(spins.z, ms.Local(spins.z)),
        spins.product(bloch),
        "steady",
        {"x": spins.x, "z": spins.z},
        method="dicke",
    )
    assert [dephased["x"][0], dephased["z"][0]] == pytest.approx([0, 1.2], abs=1e-7)


def test_a_coherence_that_nothing_damps_has_no_steady_state():
    spins = ms.Spins(2)
    with pytest.raises(ms.NoSteadyStateError, match="still move"):
        ms.solve(ms.Model(spins.z, ms.Jump(spins.z**2)), spins.coherent("+x"), "steady", [spins.x**2])


@pytest.mark.parametrize("direction", ["+z", "-z"])
def test_a_ket_at_a_pole_has_its_projection_noise(direction):
    spins = ms.Spins(107)
    result = ms.solve(ms.Model(spins.z), spins.coherent(direction), [1], {"v": ms.var(spins.x)}, method="dicke")
    assert result["v"] == pytest.approx([107 / 4], rel=1e-12)
