"""Atoms with several levels, and atoms that differ, through every method that takes them."""

import pickle
import warnings

import numpy as np
import pytest
from scipy.linalg import eigh_tridiagonal
from scipy.special import i0e, j0

import manyspin as ms
from benchmarks.atom_problems import ATOM_FAMILIES, ising, random_recipe
from benchmarks.each_atom import PLUS, Recipe, X, Y, Z, even, unit
from manyspin.moments.variables import Variables

TIMES = np.linspace(0, 1.5, 4)


def assert_solves(case, method, tolerance=1e-6):
    result = ms.solve(case.model, case.state, case.times, case.observables, method=method, tolerance=tolerance)
    for name, answer in case.answers.items():
        assert result[name] == pytest.approx(answer, abs=tolerance * max(np.abs(answer).max(), 1)), name
    return result


@pytest.mark.parametrize("method", ["taylor", "hierarchy", "dicke"])
@pytest.mark.parametrize("seed", range(3))
def test_few_atoms_with_any_jumps_agree_with_the_full_space(method, seed):
    assert_solves(random_recipe(np.random.default_rng(seed), 3, [0.0] * 2, True).case(TIMES), method)


@pytest.mark.parametrize("method", ["hierarchy", "dicke"])
@pytest.mark.parametrize("seed", [1, 2, 4])
def test_few_unequal_spins_agree_with_the_full_space(method, seed):
    recipe = random_recipe(np.random.default_rng(seed), 2, [0.4, -1.0, 1.3], True, as_spins=True)
    assert_solves(recipe.case(TIMES), method)


def ladder(**changes):
    return Recipe(
        **{
            "values": [0.0] * 2,
            "state": lambda x: [1, 0.5j, 0],
            "hamiltonian": lambda total, a: (
                total(unit(3, 0, 1)) * total(unit(3, 1, 0)) + total(unit(3, 0, 1) + unit(3, 1, 0))
            ),
            "observables": lambda total, a: {
                "e": total(unit(3, 1, 1)),
                "r": total(unit(3, 2, 2)) * total(unit(3, 0, 1)),
            },
            "local": [([(unit(3, 2, 1), even)], even), ([(unit(3, 0, 2), even)], lambda x: 0.7)],
        }
        | changes
    )


@pytest.mark.parametrize("method", ["hierarchy", "dicke"])
def test_a_steady_state_of_atoms(method):
    assert_solves(ladder().case("steady"), method)


def test_loss_that_differs_from_atom_to_atom():
    assert_solves(ladder(values=[0.2, 1.0], loss=lambda x: x).case(TIMES), "hierarchy")


@pytest.mark.parametrize("method", ["dicke", "trajectories"])
def test_atoms_beside_a_mode(method):
    def coupling(total, a):
        return total(unit(3, 0, 1)) * a.dag() + total(unit(3, 1, 0)) * a

    case = ladder(hamiltonian=coupling, jumps=lambda total, a: [a], levels=4).case(TIMES)
    if method == "dicke":
        assert_solves(case, method)
        return
    result = ms.solve(case.model, case.state, TIMES, case.observables, method=ms.Trajectories(trajectories=400))
    assert (
        np.all(np.abs(result["e"] - case.answers["e"]) <= 4.5 * result.error["e"] + 1e-12)
        and result.error["e"].max() < 0.05
    )


def test_variables_that_a_symmetry_keeps_zero_are_left_out():
    atoms = ms.Atoms(1e6, 16)
    cascade = [ms.Local(atoms(k - 1, k)) for k in range(1, 16)]
    model, state = ms.Model(atoms(3, 4) + atoms(4, 3), cascade), atoms.pure(5)
    assert Variables(state, model, read=[]).count == 5 + 2 and Variables(state, model).count == 255
    result = ms.solve(model, state, TIMES, {"top": atoms(5, 5), "across": atoms(5, 4), "above": atoms(9, 9)})
    assert (
        result["top"] == pytest.approx(1e6 * np.exp(-TIMES), rel=1e-4)
        and not result["across"].any() | result["above"].any()
    )


@pytest.mark.parametrize("method", ["taylor", "hierarchy", "dicke", ms.Cumulant(order=3), "wigner"], ids=str)
def test_two_levels_are_spins(method):
    def solved(spins):
        model = ms.Model(spins.z**2 / 100 + 0.3 * spins.x, [ms.Local(spins.minus, 0.1), ms.Jump(spins.z, 0.001)])
        observables = {"z": spins.z, "squeezing": ms.Squeezing(spins), "pair": spins.plus * spins.minus}
        return ms.solve(model, spins.coherent(1.2, 0.3), [0.3, 0.6], observables, method=method, tolerance=tolerance)

    count, tolerance = 4 if method == "dicke" else 200, 0.03 if method == "wigner" else 1e-7
    spins, atoms = solved(ms.Spins(count)), solved(ms.Atoms(count, ["up", "down"]))
    for name in spins:
        assert atoms[name] == pytest.approx(spins[name], rel=2 * tolerance)


def test_paths_of_three_levels():
    def hamiltonian(total, a):
        lowering = total(unit(3, 0, 1) + 0.6 * unit(3, 0, 2))
        return lowering.dag() * lowering / 80 + 0.3 * total(unit(3, 2, 2))

    recipe = Recipe([0.0] * 80, lambda x: [1, 0.7, 0.4j], hamiltonian, lambda total, a: {"f": total(unit(3, 2, 2))})
    assert_solves(recipe.case(TIMES), "wigner", 0.02)


def test_spin_mixing_is_exact_through_its_saturation():
    atoms, pairs = ms.Atoms(2000, ["p", "z", "m"]), np.arange(1001.0)
    both, rest = atoms("p", "p") + atoms("m", "m"), 2000 - 2 * pairs
    mixing = atoms("p", "z") * atoms("m", "z")
    model = ms.Model(0.3 * both - (mixing + mixing.dag() + atoms("z", "z") * both) / 2000)
    energies, vectors = eigh_tridiagonal(
        2 * pairs * (0.3 - rest / 2000), -pairs[1:] * np.sqrt(rest * (rest - 1))[:-1] / 2000
    )
    expected = np.abs(np.exp(-1j * np.outer([3, 9], energies)) * vectors[0] @ vectors.T) ** 2 @ pairs
    result = ms.solve(model, atoms.pure("z"), [3, 9], {"p": atoms("p", "p")})
    assert result["p"] == pytest.approx(expected, abs=1e-4 * expected.max())


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("size", [2, 3])
def test_the_factored_equations_are_the_cumulant_expansion(order, size):
    """A third factor in an observable leaves only the expanded equations."""
    recipe, mode = (
        random_recipe(np.random.default_rng(size), size, [0.4, 1.0] * 20, True, as_spins=size == 2),
        ms.Mode(),
    )
    model, state, observables = recipe.posed()
    atoms = state.subsystems[0]
    drive = ms.signal("cos(t)") * (mode.dag() * atoms.minus + mode * atoms.plus) / 5 + mode**2 / 9 + mode.dag() ** 2 / 9
    channels = [*model.decoherence, ms.Jump(mode + 0.1 * atoms.minus + 0.3j), ms.Loss(atoms, 0.2)]
    whole = ms.Model(model.hamiltonian + drive, channels, pulses=ms.Pulse(0.2, atoms.y))
    observables |= {"n": mode.number, "spread": ms.cov(atoms.x, mode + mode.dag())}
    factored, expanded = (
        ms.solve(whole, state * mode.thermal(0.5), [0.5], own, method=ms.Cumulant(order=order))
        for own in (observables, observables | {"third": mode**3})
    )
    assert all(factored[name] == pytest.approx(expanded[name], rel=1e-6, abs=1e-8) for name in observables)


def test_ten_levels_at_second_order():
    """Under (sum of Fz)², each atom's coherence turns with the binomial spread of all the others."""
    atoms, times = ms.Atoms(1e6, 10), np.array([0.5, 1]) * 2e-6
    expected = 4.5e6 * np.cos(times) ** (9e6 - 1)
    for method in ("cumulant", "auto"):
        result = ms.solve(ms.Model(atoms.z**2), atoms.coherent("+x"), times, {"x": atoms.x}, method=method)
        assert 4.5e6 - result["x"] == pytest.approx(4.5e6 - expected, rel=1e-3)


@pytest.mark.parametrize("axis", [X, Y, Z])
def test_the_closed_form_of_one_unequal_twist_agrees_with_the_full_space(axis):
    _, vectors = np.linalg.eigh(axis)
    lowering = np.outer(vectors[:, 0], vectors[:, 1].conj())
    lowering = np.round(2 * lowering / lowering.flat[np.argmax(np.abs(lowering))], 9) / 2
    recipe = Recipe(
        [0.3, 1.0, 1.0, -0.7],
        lambda x: [1, 0.4 + 0.5j * x],
        lambda total, a: total(axis, np.cos) * total(axis, lambda x: x) + total(axis) ** 2 + total(axis, np.sin),
        lambda total, a: {
            "one": total(PLUS, np.cos),
            "two": total(PLUS) * total(Z, np.sin),
            "three": total(X) * total(Y),
        },
        lambda total, a: [total(axis, lambda x: 0.3 * x)],
        [([(lowering, even)], lambda x: 0.3 * x * x), ([(lowering.conj().T, np.cos)], even), ([(axis, even)], even)],
        has_squeezing=True,
        as_spins=True,
    )
    assert_solves(recipe.case(TIMES), "closed-form", 1e-8)


@pytest.mark.parametrize(("method", "count", "tolerance"), [("closed-form", 10**7, 1e-6), ("hierarchy", 10**5, 1e-3)])
def test_squeezing_in_a_standing_wave(method, count, tolerance):
    spins, times = ms.Spins(count), np.array([3, 10]) / count
    model = ms.Model(
        ms.atom_sum(np.cos(ms.spread("x", uniform=(0, np.pi))) ** 2 * spins.z) ** 2, ms.Local(spins.z, count / 100)
    )
    couplings = np.cos((np.arange(12) + 0.5) * np.pi / 24) ** 2
    result = ms.solve(model, spins.coherent("+x"), times, [ms.Squeezing(spins)], method=method, tolerance=tolerance)
    assert result["squeezing"] == pytest.approx(
        [ising(count, couplings, 0, count / 100, t)[1] for t in times], rel=tolerance
    )


def test_the_weighted_spin_squeezes_like_fewer_atoms_with_equal_couplings():
    """Only a third of the atoms couple, and those all alike."""
    spins, few, times = ms.Spins(300), ms.Spins(100), [0, 0.02, 0.05]
    weight = 2 * ms.spread("eta", values=[0, 1], weights=[2, 1])
    model = ms.Model(ms.atom_sum(weight * spins.z) ** 2 / 4)
    result = ms.solve(model, spins.coherent("+x"), times, [ms.Squeezing(spins, weight=weight)])
    expected = ms.solve(ms.Model(few.z**2), few.coherent("+x"), times, [ms.Squeezing(few)])
    assert result["squeezing"] == pytest.approx(expected["squeezing"], rel=1e-4)
    assert result.squeezing().mean_spin == pytest.approx(expected.squeezing().mean_spin, rel=1e-4, abs=1e-6)
    assert pickle.loads(pickle.dumps(result)).at([0.03])["squeezing"] == pytest.approx(
        expected.at([0.03])["squeezing"], rel=1e-4
    )


@pytest.mark.parametrize("method", ["closed-form", "hierarchy", ms.Cumulant(order=1)], ids=str)
def test_too_few_classes_never_fake_a_revival(method):
    """Three classes revive fully at t = 2 pi / sqrt(3), and the next two rules near it."""
    spins, revival = ms.Spins(1e6), 2 * np.pi / np.sqrt(3)
    model = ms.Model(ms.atom_sum(ms.spread("delta", sigma=1) * spins.z))
    result = ms.solve(model, spins.coherent("+x"), [0, revival, 2 * revival], [spins.x], method=method)
    assert result["Sx"] == pytest.approx(5e5 * np.exp(-(result.times**2) / 2), abs=50)


def test_classes_that_the_budget_cannot_hold_are_withheld():
    spins, times = ms.Spins(1e6), np.append(np.linspace(0, 3, 4), np.geomspace(10, 1e4, 40))
    model = ms.Model(ms.atom_sum(ms.spread("delta", sigma=1) * spins.z))
    with pytest.warns(ms.TrustWarning, match="classes"):
        result = ms.solve(model, spins.coherent("+x"), times, [spins.x], method=ms.ClosedForm(budget=0.2))
    shown = np.isfinite(result["Sx"])
    assert shown.sum() >= 4 and result["Sx"][shown] == pytest.approx(5e5 * np.exp(-(times[shown] ** 2) / 2), abs=50)


@pytest.mark.parametrize(
    ("profile", "mean"),
    [
        (lambda x: np.cos(np.pi * x), lambda t: j0(t)),
        (lambda x: np.sign(x - 0.123), lambda t: 0.123 * np.exp(-1j * t) + 0.877 * np.exp(1j * t)),
        (lambda x: abs(x - 0.5) + x, lambda t: np.exp(0.5j * t) * (0.5 + (np.exp(1j * t) - 1) / (2j * t))),
    ],
)
def test_smooth_and_rough_functions_of_a_parameter(profile, mean):
    spins, times = ms.Spins(1000), np.array([1.0, 9.0])
    model = ms.Model(ms.atom_sum(profile(ms.spread("x", uniform=(0, 1))) * spins.z))
    assert ms.solve(model, spins.coherent("+x"), times, {"p": spins.plus}, tolerance=1e-3)["p"] == pytest.approx(
        500 * mean(times), abs=0.25
    )


def test_a_narrow_resonance_between_the_classes_is_not_missed():
    spins, drive, decay = ms.Spins(1e9), 1e-3, 2e-2
    delta = ms.spread("delta", uniform=(-0.63, 1.37))
    model = ms.Model(ms.atom_sum(delta * spins.z) + drive * spins.x, ms.Local(spins.minus, decay))
    width = np.sqrt(decay**2 / 4 + drive**2 / 2)
    expected = 1e9 * drive**2 / 8 / width * (np.arctan(1.37 / width) + np.arctan(0.63 / width))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = ms.solve(
            model, spins.coherent("-z"), "steady", [spins.z], method=ms.Hierarchy(budget=1), tolerance=1e-4
        )
    assert abs(result.untrusted["Sz"][0] + 5e8 - expected) <= result.solution.requested("Sz").errors[0]


@pytest.mark.parametrize(("family", "seed"), [("exchange", 3), ("broadened_line", 1), ("listed_classes", 4)])
def test_many_classes(family, seed):
    assert_solves(ATOM_FAMILIES[family](np.random.default_rng([seed, *family.encode()])), "hierarchy", 1e-3)


def test_a_three_level_laser_follows_its_rate_equations():
    atoms, mode, pump = ms.Atoms(1e8, ["g", "e", "r"]), ms.Mode(), 4
    channels = [
        ms.Jump(mode, 10),
        ms.Local(atoms("r", "g"), pump),
        ms.Local(atoms("e", "r"), 20),
        ms.Local(atoms("g", "e")),
    ]
    model = ms.Model(1e-3 * (mode.dag() * atoms("g", "e") + mode * atoms("e", "g")), channels)
    inversion = 10 * (pump + 1) / 4 / 100
    ground = (1 - inversion) / (2 + pump / 20)
    result = ms.solve(model, atoms.pure("g") * mode.vacuum(), "steady", {"n": mode.number}, tolerance=1e-3)
    assert result["n"] == pytest.approx([1e8 * (pump * ground - ground - inversion) / 10], rel=1e-3)


MANY = ms.Spins(1e6)
PLACE, OFFSET, ERROR = ms.spread("x", uniform=(0, np.pi)), ms.spread("u", uniform=(-1, 1)), ms.spread("e", sigma=1)
BEAM = np.exp(-(((OFFSET - 0.2) / 0.03) ** 2))
WINDOW = (1 + np.sign(OFFSET - 0.2)) * (1 + np.sign(0.4 - OFFSET)) / 4


@pytest.mark.parametrize(
    ("hamiltonian", "channels", "state", "times", "observable", "answer", "is_delivered"),
    [
        (0, ms.Local(MANY.minus, np.cos(PLACE) ** 2), "+z", [2500], MANY.z, 1e6 * i0e(1250) - 5e5, True),
        (
            0,
            [ms.Local(MANY.plus, 1e5 * np.cos(PLACE) ** 2), ms.Local(MANY.minus)],
            "-z",
            "steady",
            MANY.z,
            496837.7,
            False,
        ),
        (0, ms.Local((ERROR - 0.4) * MANY.z, 2), "+x", [1e3], MANY.x, 10318.6, False),
        (BEAM * MANY.x + 0.01 * OFFSET * MANY.z, (), "+z", [2], MANY.z, 485178, True),
        (ERROR * MANY.z, (), "+z", [1], ms.atom_sum((1 + np.sign(ERROR - 2)) * MANY.z), 22750.1, False),
        (WINDOW * MANY.x, (), "+z", [3], MANY.z, 400500.4, False),
        (0, (), 25.25 * ERROR, [0], MANY.x + 5e5, 5e5, True),
    ],
    ids=["nodes", "steady nodes", "dark spot", "beam", "tail", "window", "phases"],
)
@pytest.mark.filterwarnings("ignore::manyspin.TrustWarning")
def test_atoms_that_hide_between_the_classes(hamiltonian, channels, state, times, observable, answer, is_delivered):
    start = MANY.coherent(state) if isinstance(state, str) else MANY.coherent(np.pi / 2, state)
    model = ms.Model(ms.atom_sum(hamiltonian), channels)
    result = ms.solve(
        model, start, times, {"o": observable}, method=ms.Auto(budget=2 if is_delivered else 0.4), tolerance=1e-3
    )
    assert abs(result.untrusted["o"][0] - answer) <= result.solution.requested("o").errors[0] + 1
    assert result.complete or not is_delivered
    assert pickle.loads(pickle.dumps(result)).complete == result.complete


def test_means_of_windows_and_steps_are_exact():
    assert float(MANY.coherent("+z").expect(ms.atom_sum(WINDOW * MANY.z))) == pytest.approx(5e4, rel=1e-10)
    assert float(MANY.coherent("+z").expect(ms.atom_sum(np.sign(OFFSET - 0.3) * OFFSET * MANY.z))) == pytest.approx(
        227500, rel=1e-10
    )


@pytest.mark.filterwarnings("ignore::manyspin.TrustWarning")
def test_the_coherent_peak_has_the_error_of_the_classes():
    spins = ms.Spins(1000)
    model = ms.Model(spins.x + ms.atom_sum(3 * OFFSET * spins.z), ms.Local(spins.minus))
    light = {"S": ms.Spectrum(spins.plus, spins.minus)}
    result = ms.solve(model, spins.coherent("-z"), ms.Frequencies([300]), light, method=ms.Hierarchy(budget=0.5))
    both, _ = result.solution.peak_and_area("S")
    assert abs(2 * np.pi * both.values[0] - 96777.6) <= 2 * np.pi * both.errors[0]


def test_a_dark_state_that_fills_slowly_is_no_limit_cycle():
    atoms = ms.Atoms(100, ["g", "e", "r"])
    lowering = 0.03 * (atoms("g", "e") + atoms("r", "e"))
    model = ms.Model(lowering + lowering.dag() + 0.1 * atoms("r", "r"), [ms.Local(atoms(k, "e")) for k in "gr"])
    problem = model, atoms.pure("g"), "steady", {"g": atoms("g", "g")}
    assert ms.solve(*problem, method="hierarchy")["g"] == pytest.approx([49.8], abs=0.2)


def test_a_listed_spread_whose_square_rounds_stays_hermitian_in_the_dicke_basis():
    random = np.random.default_rng([100_005, *b"listed_classes"])
    random.integers(2, 9)  # the calibration draws its tolerance first
    assert_solves(ATOM_FAMILIES["listed_classes"](random), "dicke", tolerance=1e-4)


def test_two_rules_of_classes_that_cross_do_not_pass_for_converged():
    """At the fifteenth time five and six detunings agree to 0.4%, and are 1% off."""
    random = np.random.default_rng([200_020, *b"unequal_twist"])
    random.integers(2, 9)
    case = ATOM_FAMILIES["unequal_twist"](random)
    for budget in (0.2, 0.3, 0.4, 30):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ms.TrustWarning)
            problem = case.model, case.state, case.times, case.observables
            result = ms.solve(*problem, method=ms.ClosedForm(budget=budget), tolerance=1e-2)
        assert not np.any(np.abs(result["squeezing"] / case.answers["squeezing"] - 1) > 1e-2)
    assert result.complete


def test_a_complex_drive_keeps_both_quadratures_among_listed_atoms():
    """Rabi's formula for each atom, at its own detuning from the drive."""
    spins, drive, times = ms.Spins(2), ms.signal("exp(-1j*t)"), np.linspace(0, 3, 4)
    detunings = ms.atom_sum(ms.spread("d", values=[1, 2]) * spins.z)
    model = ms.Model(detunings + drive * spins.plus + drive.conjugate() * spins.minus)
    expected = np.sin(times) ** 2 + 0.8 * np.sin(np.sqrt(1.25) * times) ** 2 - 1
    assert ms.solve(model, spins.coherent("-z"), times, [spins.z], method="dicke")["Sz"] == pytest.approx(
        expected, abs=1e-4
    )


def test_one_mixed_atom_among_pure_ones_has_its_entropy():
    spins, angle = ms.Spins(8), ms.spread("angle", values=[0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 1])
    length = 0.5 - 0.5 * np.sign(angle - 0.95)
    state = spins.product([length * np.cos(angle), length * np.sin(angle), 0])
    result = ms.solve(ms.Model(spins.z), state, [0.1], {"entropy": ms.entropy(), "x": spins.x})
    assert result["entropy"] == pytest.approx(np.log(2), abs=1e-4)


def test_a_problem_that_needs_no_mean_at_all():
    spins, u = ms.Spins(100), ms.spread("u", uniform=(0, 1))
    model = ms.Model(ms.atom_sum(u * spins.z) + spins.x**2)
    assert ms.solve(model, spins.coherent("+x"), [0.01], {"entropy": ms.entropy()})["entropy"] == [0]


def test_a_formula_of_the_spectrum_of_listed_atoms():
    spins, detuning = ms.Spins(2), ms.spread("detuning", values=[-1, 1])
    model = ms.Model(ms.atom_sum(detuning * spins.z), [ms.Local(spins.minus, 1), ms.Local(spins.plus, 2)])
    twice, omega = {"S": 2 * ms.Spectrum(spins.plus, spins.minus)}, np.array([0, 1, 3.0])
    result = ms.solve(model, spins.coherent("-z"), ms.Frequencies(omega), twice, method="dicke")
    assert result["S"] == pytest.approx(sum(4 / (2.25 + (omega - one) ** 2) for one in (-1, 1)), rel=1e-4)
