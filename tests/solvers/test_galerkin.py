import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.linalg import expm

import manyspin as ms
from benchmarks import exact
from benchmarks.calibration import judge
from benchmarks.exact import Space
from manyspin.compute import block_matrix
from manyspin.solvers.galerkin.boxes.mesh import Mesh

BOXES, TENSORS = "boxes on the Dicke lattice", "spherical tensors"
TIMES = np.linspace(0, 2, 5)


def galerkin(*problem, tolerance=1e-6, basis=BOXES):
    result = ms.solve(*problem, method="galerkin", tolerance=tolerance)
    assert result.complete and result.method["representation"] == basis
    return result


def assert_agree(result, answers, tolerance=1e-6):
    for name, answer in answers.items():
        assert result[name] == pytest.approx(answer, abs=tolerance * np.abs(answer).max() + 1e-10)


def observables_of(spins):
    return {"z": spins.z, "p": spins.plus, "light": spins.plus * spins.minus, "mixed": spins.y**2 * spins.z + spins.x}


@settings(max_examples=12)
@given(count=st.integers(1, 5), seed=st.integers(0, 10**6), is_driven=st.integers(0, 1))
def test_every_channel_against_the_full_space(count, seed, is_driven):
    spins, random = ms.Spins(count), np.random.default_rng(seed)
    hamiltonian = np.dot(random.normal(size=3), [spins.z, spins.z**2, spins.plus * spins.minus]) + is_driven * spins.x
    jumps = [spins.minus, spins.plus * (spins.z + 0.5j), spins.z**2, spins.minus**2 / 3]
    channels = [ms.Jump(jump, random.exponential(0.1)) for jump in jumps]
    tilted = spins.minus + is_driven * (0.3j * spins.z + 0.2)
    channels += [ms.Local(jump, random.exponential(0.3)) for jump in (tilted, spins.plus, spins.z)]
    bloch = random.uniform(-0.57, 0.57, size=3)
    model, space, observables = ms.Model(hamiltonian, channels), Space.full(spins), observables_of(spins)
    result = galerkin(model, spins.product(bloch), TIMES, observables, basis=TENSORS if is_driven else BOXES)
    states = space.evolve(model, exact.product_density(count, bloch), TIMES)
    assert_agree(result, {name: space.measure(one, states) for name, one in observables.items()})


@pytest.mark.parametrize(
    ("family", "seed"),
    [
        ("noisy_burst", 0),
        ("laser", 1),
        ("laser", 6),
        ("through_zero", 1),
        ("crystal", 2),
        ("huge_burst", 1),
        ("huge_burst", 3),
        ("huge_twisting", 2),
        ("independent", 5),
        ("blind", 0),
        ("entangled", 5),
    ],
)
def test_a_calibration_problem_is_delivered_and_right(family, seed):
    (verdict,) = judge((family, seed), ["galerkin"], budget=5)
    assert verdict.wrong == 0 and verdict.delivered >= 0.9 * verdict.accurate > 0


def test_the_steady_laser_has_the_known_limits_below_at_and_above_threshold():
    """Meiser and Holland, Phys. Rev. A 81, 063827: the light is coherent between the thresholds, and thermal above."""
    spins = ms.Spins(10**7)
    light = spins.plus * spins.minus
    observables = {"light": light, "g2": ms.mean(spins.plus**2 * spins.minus**2) / ms.mean(light) ** 2}

    def steady(pump):
        model = ms.Model(0, [ms.Jump(spins.minus), ms.Local(spins.plus, pump * spins.count)])
        return galerkin(model, spins.coherent("-z"), "steady", observables, tolerance=1e-4)

    assert_agree(steady(0.5), {"light": spins.count**2 / 8, "g2": 1}, 1e-4)
    assert steady(1)["g2"] == pytest.approx(np.pi / 2, rel=3e-3)  # the intensity is half a Gaussian
    assert_agree(steady(2), {"light": 2 * spins.count, "g2": 2}, 1e-4)


def test_a_slow_local_rate_still_decides_the_steady_state():
    spins = ms.Spins(30)
    model = ms.Model(0, [ms.Jump(spins.z), ms.Local(spins.minus, 3e-20), ms.Local(spins.plus, 1e-20)])
    assert_agree(galerkin(model, spins.coherent("+x"), "steady", {"z": spins.z}), {"z": -7.5})


def test_a_collective_bath_gives_each_j_its_own_thermal_state():
    many, few = ms.Spins(10**9), ms.Spins(4)
    models = [ms.Model(spins.z**2, [ms.Jump(spins.minus, 3), ms.Jump(spins.plus, 2)]) for spins in (many, few)]
    result = galerkin(models[0], many.coherent("+x"), "steady", {"n": many.z + many.count / 2})
    assert_agree(result, {"n": 2})
    space, bloch = Space.full(few), [0.3, 0, 0.4]
    late = space.evolve(models[1], exact.product_density(4, bloch), np.array([20.0]))
    assert_agree(galerkin(models[1], few.product(bloch), "steady", {"z": few.z}), {"z": space.measure(few.z, late)})


def test_the_driven_steady_state_has_the_closed_form_of_puri_and_lawande():
    spins, drive = ms.Spins(120), 0.45
    shifted = Space.symmetric(spins).matrix(spins.minus + 1j * drive * spins.count).toarray()
    root = np.linalg.inv(shifted)
    density = root @ root.conj().T
    model, observables = ms.Model(drive * spins.x, ms.Jump(spins.minus, 1 / spins.count)), {"z": spins.z, "y": spins.y}
    answers = {n: Space.symmetric(spins).measure(o, [density / np.trace(density)]) for n, o in observables.items()}
    assert_agree(galerkin(model, spins.coherent("+z"), "steady", observables, basis=TENSORS), answers)


@pytest.mark.parametrize(("angle", "basis"), [(np.pi, BOXES), (0.4, TENSORS)])
def test_pulses_and_signals_against_the_symmetric_space(angle, basis):
    spins = ms.Spins(40)
    pulses = [
        ms.Pulse(0, 0.7 * spins.y),
        ms.Pulse(0.6, angle * spins.x),
        ms.Pulse(1, spins.z),
        ms.Pulse(2, np.pi * spins.y),
    ]
    twist, decay = spins.z**2 / 40, ms.Jump(spins.minus, 1 / 40)
    model = ms.Model(twist + ms.signal("3*cos(t)") * spins.z, ms.Jump(spins.minus, ms.signal("t/40")), pulses=pulses)
    pieces = [(lambda t: 1, ms.Model(twist)), (np.cos, ms.Model(3 * spins.z)), (lambda t: t, ms.Model(0, decay))]
    space, observables = Space.symmetric(spins), observables_of(spins)
    states = space.drive(pieces, pulses, np.diag(np.eye(41)[0]), TIMES)
    result = galerkin(model, spins.coherent("+z"), TIMES, observables, basis=basis)
    assert_agree(result, {name: space.measure(one, states) for name, one in observables.items()})


def test_local_decay_on_the_tensors_of_thousands_of_spins():
    spins = ms.Spins(5000)
    bloch = expm(np.array([[-0.5, 0, 0, 0], [0, -0.5, -2, 0], [0, 2, -1, -1], [0, 0, 0, 0]]) * 1.5) @ [0, 0, 1, 1]
    model, observables = ms.Model(2 * spins.x, ms.Local(spins.minus)), {"y": spins.y, "var": ms.var(spins.z)}
    result = galerkin(model, spins.coherent("+z"), [1.5], observables, tolerance=1e-2, basis=TENSORS)
    assert_agree(result, {"y": 2500 * bloch[1], "var": 1250 * (1 - bloch[2] ** 2)}, 1e-4)


@pytest.mark.parametrize("bloch", [(1e-13, 0, -0.5), (0.6, 0, 0)])
def test_a_weak_signal_survives_the_preparation_of_a_mixed_state(bloch):
    spins = ms.Spins(1000)
    result = galerkin(ms.Model(0, ms.Local(spins.z)), spins.product(bloch), TIMES, {"x": spins.x / bloch[0]})
    assert_agree(result, {"x": 500 * np.exp(-TIMES / 2)})


def test_a_revival_is_right_or_withheld():
    spins, times = ms.Spins(300), np.linspace(0, np.pi, 5)
    with pytest.warns(ms.TrustWarning):
        result = ms.solve(ms.Model(spins.x**2), spins.coherent("+z"), times, [spins.z], method=ms.Galerkin(budget=0.5))
    assert result["Sz"][0] == pytest.approx(150) and np.isnan(result["Sz"][-1])
    assert_agree(
        galerkin(ms.Model(spins.z**2), spins.coherent("+x"), times, [spins.x]), {"Sx": 150 * np.cos(times) ** 299}
    )


@pytest.mark.parametrize(
    ("count", "drive", "local", "times"),
    [(10**6, 0, 0.05, [0, 30]), (10**5, 0, 0.995, "steady"), (1000, 1, 0, [0, 60]), (10**5, 1, 0, "steady")],
)
def test_auto_goes_to_it_before_the_hierarchy(count, drive, local, times):
    spins = ms.Spins(count)
    model = ms.Model(drive * spins.x, [ms.Jump(spins.minus, 1 / count), ms.Local(spins.plus, local)])
    result = ms.solve(model, spins.coherent("+z"), times, [spins.z])
    assert result.complete and result.method["name"] == "galerkin"
    assert "hierarchy" not in result.method["reason"] or times == "steady"  # which the hierarchy glances at first


@pytest.mark.parametrize(
    ("count", "model", "times", "message"),
    [
        (10**10, lambda s: ms.Model(0, ms.Jump(s.minus)), [1], "more than 1,000,000,000 spins"),
        (10**5, lambda s: ms.Model(s.x, ms.Local(s.minus)), [1], "more than 10,000 spins with local jumps"),
        (10, lambda s: ms.Model(s.z, ms.Jump(s.minus**2)), "steady", "a steady state without decay or pumping"),
    ],
)
def test_what_it_cannot_take_is_refused_with_the_cause(count, model, times, message):
    spins = ms.Spins(count)
    with pytest.raises(ms.MethodError, match=message):
        ms.solve(model(spins), spins.coherent("+z"), times, [spins.z], method="galerkin")


@given(top=st.integers(0, 60), is_line=st.booleans(), seed=st.integers(0, 100))
def test_every_lattice_point_lies_in_exactly_one_box(top, is_line, seed):
    mesh, random = Mesh.first(top, is_line, np.array([[1, -1]])), np.random.default_rng(seed)
    for _ in range(3):
        mesh = mesh.split(*(random.random((2, len(mesh.boxes))) < 0.4))
    points = [(a, s - a) for s in range(top, top - 1 if is_line else -1, -2) for a in range(s + 1)]
    assert all(sum(x.a0 <= a <= x.a1 and x.b0 <= b <= x.b1 for x in mesh.boxes) == 1 for a, b in points)


@given(seed=st.integers(0, 100), transposed=st.booleans())
def test_the_block_factors_solve_the_shifted_matrix(seed, transposed):
    random = np.random.default_rng(seed)
    mesh = Mesh.first(200, False, np.array([[1, -1], [0, -2], [1, 1]]))
    sizes, pairs = random.integers(1, 5, len(mesh.boxes)), np.array([(row[0], k) for row in mesh.rows for k in row])
    blocks, grid = np.zeros((len(pairs), 4, 4)), np.full((len(sizes), len(sizes)), None)
    for block, (row, column) in zip(blocks, pairs, strict=True):
        grid[row, column] = block[: sizes[row], : sizes[column]] = random.normal(size=(sizes[row], sizes[column]))
    dense, vector = sparse.block_array(grid).toarray(), random.normal(size=sizes.sum())
    dense, pattern = dense.T if transposed else dense, block_matrix.Pattern.of(sizes, pairs, mesh.starts, mesh.members)
    solved = block_matrix.solve(pattern, block_matrix.factorise(pattern, blocks, 0.1), vector, transposed)
    assert solved - 0.1 * dense @ solved == pytest.approx(vector, abs=1e-10)
    assert block_matrix.multiply(pattern, blocks, vector, transposed) == pytest.approx(dense @ vector)


def test_coarse_ranks_that_agree_on_the_wrong_well_are_not_believed():
    spins = ms.Spins(120)
    model = ms.Model(
        0.9173717261 * spins.x + 0.0238668104 * spins.z**2 + 0.7122287149 * spins.z, ms.Jump(spins.minus, 0.0044002313)
    )
    with pytest.warns(ms.TrustWarning, match="withheld"):  # ranks 33 and 43 both give -11.4
        result = ms.solve(model, spins.coherent("+x"), "steady", [spins.z], method="galerkin", tolerance=1e-2)
    assert result.untrusted["Sz"] == pytest.approx(-53.7, rel=1e-2)  # from the full Liouvillian


@pytest.mark.parametrize("bloch", [(0, 0, 0), (0.3, 0, -0.5)])
def test_the_steady_state_forgets_how_a_mixed_state_was_prepared(bloch):
    spins = ms.Spins(10)
    assert_agree(galerkin(ms.Model(0, ms.Local(spins.plus)), spins.product(bloch), "steady", {"z": spins.z}), {"z": 5})


@pytest.mark.filterwarnings("ignore::manyspin.TrustWarning")
@pytest.mark.parametrize("count", [2, 3, 4])
@pytest.mark.parametrize("is_steady", [False, True])
def test_rates_many_decades_apart_are_right_or_withheld(count, is_steady):
    spins, space = ms.Spins(count), Space.full(ms.Spins(count))

    def model(slow):
        return ms.Model(0, [ms.Jump(spins.minus, 2), ms.Jump(spins.plus), ms.Local(spins.minus, slow)])

    late = expm(space.liouvillian(model(1e-6)).toarray() * (1e8 if is_steady else 1e6))[:, 0].reshape(2**count, -1)
    problems = [(model(0.1**k), spins.coherent("+z"), "steady" if is_steady else [10.0**k]) for k in range(5, 22)]
    values = np.array([ms.solve(*problem, [spins.z], method="galerkin")["Sz"][0] for problem in problems])
    assert np.isfinite(values[0]) and np.nanmax(np.abs(values / space.measure(spins.z, [late]) - 1)) < 1e-4


@pytest.mark.filterwarnings("ignore::manyspin.TrustWarning")
@pytest.mark.parametrize("count", [4, 10**5])
def test_a_settled_state_does_not_fade_at_absurdly_late_times(count):
    spins = ms.Spins(count)
    problem = ms.Model(0, ms.Local(spins.minus)), spins.coherent("+z")
    results = [ms.solve(*problem, [10.0**k], [spins.z], method=ms.Galerkin(budget=1)) for k in (4, 10, 14, 18, 30)]
    values = np.array([result["Sz"][0] for result in results])
    assert np.isfinite(values[0]) and np.nanmax(np.abs(values / (-count / 2) - 1)) < 1e-4


def test_the_coherence_of_a_ghz_state_is_not_cut_off_unseen():
    spins = ms.Spins(20)
    problem = ms.Model(spins.x**2), spins.ghz(np.pi / 2), [0, np.pi / 2], {"ups": spins.z + 10}
    result = pickle.loads(pickle.dumps(galerkin(*problem, basis=TENSORS)))
    assert_agree(result, {"ups": [10, 0]})


def test_a_mean_that_collapses_before_the_first_time_is_not_taken_for_zero_there():
    S, times = ms.Spins(1768), 0.0785 * np.arange(41)
    model = ms.Model(S.z**2, [ms.Local(S.minus, 123.4), ms.Local(S.plus, 75.1)])
    result = ms.solve(model, S.coherent("+x"), times, {"Sp^2": S.plus**2}, method="galerkin", tolerance=1e-8)
    answer = exact.twisting(S.count, 1.0, [123.4, 75.1, 0], times)["Sp^2"]
    assert abs(answer[1]) > 1e-8 * abs(answer[0]) and abs(result["Sp^2"][1] - answer[1]) <= result.error["Sp^2"][1]
