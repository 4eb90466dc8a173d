import json
import pickle
from pathlib import Path

import numpy as np
import pytest
import xarray
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import pyplot

import manyspin as ms
from benchmarks.exact import Space, coherent_ket, product_density, twisting
from manyspin import cov, least_var, mean, var
from manyspin.observables.estimate import Estimate
from manyspin.observables.operations import OPERATIONS, TAKING_COMPLEX, power
from manyspin.solvers.method import all_methods

S = ms.Spins(4)
NAMES = ["var", "cov", "complex", "least", "g2", "decibels", "rate"]


def formulas(spins):
    values = [
        var(spins.x * spins.x + spins.z),
        cov(spins.y, spins.z),
        cov(spins.plus, spins.z * spins.minus + spins.y),
        least_var(spins.y, spins.z),
        mean(spins.plus**2 * spins.minus**2) / mean(spins.plus * spins.minus) ** 2,
        10 * np.log10(ms.Squeezing(spins)),
        abs(mean(spins.plus)) * ms.signal("exp(-t)") - np.sqrt(var(spins.y)),
    ]
    return dict(zip(NAMES, values, strict=True))


def by_matrices(space, spins, states, times):
    def m(operator):
        return space.measure(operator, states)

    def c(a, b):
        return m((a * b + b * a) / 2) - m(a) * m(b)

    x, y, z, plus, minus = spins.x, spins.y, spins.z, spins.plus, spins.minus
    values = [
        c(x * x + z, x * x + z),
        c(y, z),
        c(plus, z * minus + y),
        np.linalg.eigvalsh(np.array([[c(y, y), c(y, z)], [c(y, z), c(z, z)]]).T)[:, 0],
        m(plus**2 * minus**2) / m(plus * minus) ** 2,
        10 * np.log10(m(ms.Squeezing(spins))),
        np.abs(m(plus)) * np.exp(-times) - np.sqrt(c(y, y)),
    ]
    return dict(zip(NAMES, values, strict=True))


FOR_FEW_SPINS = [method for method in all_methods() if method.name != "wigner"]


@pytest.mark.parametrize("method", FOR_FEW_SPINS, ids=lambda method: method.name)
@pytest.mark.parametrize("is_open", [False, True])
def test_every_method_gives_formulas(method, is_open):
    model = ms.Model(S.z**2 + 3 * S.z, [ms.Local(S.minus, 0.3), ms.Jump(S.z, 0.2)] * is_open)
    times, space = np.linspace(0, 0.3, 4), Space.full(S)
    expected = by_matrices(space, S, space.evolve(model, product_density(4, [0.8, 0, 0.6]), times), times)
    method = {"cumulant": ms.Cumulant(order=4), "trajectories": ms.Trajectories(trajectories=20_000)}.get(
        method.name, method
    )
    result = ms.solve(model, S.product([0.8, 0, 0.6]), times, formulas(S), method=method, tolerance=1e-7)
    for name, values in expected.items():
        errors = {"estimated": result.error[name], "sampled": 4 * result.error[name], "uncontrolled": 1e-7}
        assert np.all(np.abs(result[name] - values) <= errors[result.error_kind] + 1e-11), name
        assert np.all(errors[result.error_kind] < 0.3 * np.abs(values).max())
        assert np.iscomplexobj(result[name]) == (name == "complex")


@pytest.mark.parametrize("method", ["taylor", "hierarchy", "dicke"])
def test_formulas_of_many_spins_against_their_ket(method):
    spins, times = ms.Spins(600), np.linspace(0, 4 / 600, 4)
    model, space = ms.Model((spins.z**2 - spins.y**2) / 3 + 40 * spins.z), Space.symmetric(spins)
    expected = by_matrices(space, spins, space.evolve(model, coherent_ket(600, 1.4, 0.1), times), times)
    result = ms.solve(model, spins.coherent(1.4, 0.1), times, formulas(spins), method=method)
    for name, values in expected.items():
        assert np.all(np.abs(result[name] - values) <= result.error[name] + 1e-9 * np.abs(values).max()), name


@pytest.mark.parametrize("method", ["closed-form", "taylor", "hierarchy"])
def test_central_moments_hold_for_a_billion_spins(method):
    spins, times = ms.Spins(10**9), np.linspace(0, 1e-6, 3)
    observables = {"least": least_var(spins.y, spins.z)}
    twisted = ms.solve(ms.Model(spins.z**2), spins.coherent("+x"), times, observables, method=method)
    expected = twisting(10**9, 1, [0, 0, 0], times)
    assert twisted["least"] == pytest.approx((expected["squeezing"] * expected["Sx"] ** 2).real / 1e9, rel=1e-4)
    decayed = ms.solve(
        ms.Model(0, ms.Local(spins.minus)), spins.coherent("+z"), times, {"v": var(spins.z)}, method=method
    )
    assert decayed["v"] == pytest.approx(-1e9 * np.exp(-times) * np.expm1(-times), rel=1e-6)


def test_a_formula_has_no_floor_under_its_size():
    spins = ms.Spins(100)
    problem = ms.Model(spins.z**2), spins.coherent("+x"), [0, 0.1, 3], {"tiny": 1e-68 * mean(spins.x)}
    with pytest.warns(ms.TrustWarning, match="withheld for tiny from t = 3"):
        result = ms.solve(*problem, method=ms.Taylor(order=30))
    assert result["tiny"][1] == pytest.approx(5e-67 * np.cos(0.1) ** 99, rel=1e-4, abs=0)


@pytest.mark.parametrize("method", FOR_FEW_SPINS, ids=lambda method: method.name)
def test_zero_over_zero_is_missing_at_that_point_alone(method):
    model, times = ms.Model(0, ms.Local(S.plus)), [0, 0.5, 1]
    with pytest.warns(ms.UndefinedWarning, match="g2 is not defined at t = 0: a divisor vanishes"):
        result = ms.solve(model, S.coherent("-z"), times, {"g2": formulas(S)["g2"]}, method=method)
    assert np.isnan(result["g2"][0]) and result.complete
    assert result["g2"][1:] == pytest.approx([1.5, 1.5], rel=0.1 if result.error_kind == "sampled" else 1e-5)


def test_the_standard_error_of_a_formula_is_its_scatter_between_seeds():
    model, g2 = ms.Model(0, ms.Local(S.plus)), {"g2": formulas(S)["g2"]}
    methods = [ms.Trajectories(trajectories=200, seed=seed) for seed in range(40)]
    results = [ms.solve(model, S.coherent("-z"), [1], g2, method=method) for method in methods]
    scores = [(result["g2"][0] - 1.5) / result.error["g2"][0] for result in results]
    assert abs(np.mean(scores)) < 0.6 and 0.7 < np.std(scores) < 1.4


numbers = st.floats(-3, 3).map(lambda x: round(x, 3))
shares = st.floats(-1, 1)
WAYS = {**OPERATIONS, **{f"^{n}": lambda x, n=n: power(x, n) for n in (-2, -0.5, 0, 1, 2.5, 3)}}


@pytest.mark.parametrize("name", WAYS)
@given(
    st.lists(st.tuples(numbers, numbers, st.sampled_from([0, 1e-6, 0.1, 1]), shares, shares), min_size=2, max_size=2)
)
def test_the_error_of_an_operation_covers_all_that_its_arguments_allow(name, draws):
    unit = 1j if name in TAKING_COMPLEX or name in ("^-2", "^3") else 0
    draws = draws[: 1 + (name in "+-*/")]
    given = [Estimate(np.array([x + unit * y]), np.array([error * 1.0])) for x, y, error, _, _ in draws]
    moved = [
        Estimate(one.values + one.errors * size * (np.exp(4j * angle) if unit else 1), np.zeros(1))
        for one, (*_, size, angle) in zip(given, draws, strict=True)
    ]
    with np.errstate(all="ignore"):
        estimate, other = WAYS[name](*given), WAYS[name](*moved)
    assert (
        other.undefined[0]
        or abs(other.values - estimate.values) <= estimate.errors + other.errors + 1e-14
        or (np.isinf(estimate.errors[0]))
    )
    if max(error for _, _, error, _, _ in draws) <= 1e-6 and min(abs(one.values[0]) for one in given) > 0.1:
        assert estimate.undefined[0] or estimate.errors[0] < 1e-2 * (1 + abs(estimate.values[0])) or name == "angle"


STUDY = {
    "spins": 200,
    "hamiltonian": "chi*Sz^2",
    "state": "+x",
    "times": {"stop": 0.06, "points": 4},
    "observables": {"least": "least_var(Sy, Sz) / (N/4)", "turn": "mean(Sp)"},
    "parameters": {"chi": 1},
}


def test_a_study_spells_what_python_builds():
    sources = [
        "var(Sx^2 + Sz)",
        "Cov(Sy, Sz)",
        "cov(Sp, Sz*Sm + Sy)",
        "least_var(Sy, Sz)",
        "mean(Sp^2*Sm^2) / mean(Sp*Sm)^2",
        "10*log10(squeezing)",
        "abs(mean(Sp)) * exp(-t) - sqrt(var(Sy))",
    ]
    study = ms.Study(STUDY | {"spins": 4, "observables": dict(zip(NAMES, sources, strict=True))})
    built = formulas(S)
    assert [name for name in NAMES[:-1] if study.observables[name] != built[name]] == []
    assert study.run()["rate"] == pytest.approx(ms.solve(study.model, study.state, study.times, built)["rate"])


def test_a_list_of_formulas_names_them_as_they_are_spelled():
    given = [var(S.x), mean(S.z) / (mean(S.x) - 2) ** 2, 1 - (cov(S.x, S.y) - var(S.y))]
    names = list(ms.solve(ms.Model(S.z**2), S.coherent(1.0), [1], given))
    assert names == ["var(Sx)", "mean(Sz)/(mean(Sx) - 2)^2", "1 - (cov(Sx, Sy) - var(Sy))"]


def kitagawa_ueda(times):
    a, b = 1 - np.cos(2 * times) ** 198, 4 * np.sin(times) * np.cos(times) ** 198
    return 1 + 199 / 4 * (a - np.hypot(a, b))


def test_a_formula_has_a_minimum_a_file_a_table_and_a_picture(command):
    result, dense = ms.Study(STUDY).run(), kitagawa_ueda(np.linspace(0, 0.06, 60_001))
    best = result.minimum("least")
    assert (best.value, best.time) == pytest.approx((dense.min(), dense.argmin() * 1e-6), rel=1e-4)
    result.save("result.json")
    assert ms.load_result("result.json").minimum("least") == best == pickle.loads(pickle.dumps(result)).minimum("least")
    assert json.loads(Path("result.json").read_text())["format"] == 1
    assert result.plot("least").lines[0].get_ydata() == pytest.approx(kitagawa_ueda(result.times))
    pyplot.close("all")
    Path("study.toml").write_text(
        'spins = 4\nhamiltonian = "Sz"\nstate = "+x"\ntimes = [0, 4]\nobservables = "mean(Sx)"'
    )
    assert "least mean(Sx): -2 " in command("run", "study.toml")[1]
    assert command("equations", "study.toml")[1] == "d<Sx>/dt = <1j/2*Sp - 1j/2*Sm>\n"


def test_a_sweep_holds_the_minimum_of_a_formula_and_draws_it_as_it_is(solved, tmp_path):
    ms.sweep(ms.Study(STUDY), {"chi": [1, 2]}, output=tmp_path / "sweep.nc")
    sweep = xarray.load_dataset(tmp_path / "sweep.nc", engine="h5netcdf")
    least = kitagawa_ueda(np.linspace(0, 0.06, 60_001)).min()
    assert ms.plot.sweep_curves(sweep, "best_least").lines[0].get_ydata() == pytest.approx([least, least], rel=1e-6)
    assert sweep["best_least_time"][0] == pytest.approx(2 * sweep["best_least_time"][1].item(), rel=1e-4)
    pyplot.close("all")


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("mean(Sx) + Sy", r"takes the means of operators.*Write mean\("),
        ("Sx / Sy", r"write mean\(...\) / mean"),
        ("sqrt(Sx)", r"write sqrt\(mean"),
        ("var(mean(Sx))", r"expected an operator, but mean\(Sx\) is a number"),
        ("var(Sx, Sy)", r"var takes one operator, as in var\(Sz\), got 2"),
        ("expect(Sx)", "Known: squeezing, mean, var"),
        ("variance(Sx)", "Did you mean 'var'"),
        ("least_var(Sp, Sz)", "takes Hermitian operators"),
        ("log(mean(Sp))", "is complex. Take its abs, real or imag"),
        ("mean(t*Sx)", "can depend on t"),
        ("var(Sx^13)", "at most 24 factors"),
        ("mean(Sx)" + "+1" * 200, "at most 300 means, numbers and operations"),
    ],
)
def test_bad_formulas(source, message):
    with pytest.raises(ms.InputError, match=message):
        ms.Study(STUDY | {"observables": [source]})


def test_a_steady_state_has_no_time_for_a_formula():
    with pytest.raises(ms.InputError, match="no observable can contain t"):
        ms.solve(ms.Model(0, ms.Local(S.minus)), S.coherent("+x"), "steady", [var(S.x) * ms.signal("t")])


@pytest.mark.parametrize("factor", ["exp(-2.7e15j*t)", "(1 - cos(1e-7*t))"])
def test_rounding_inside_a_function_of_time_counts(factor):
    study = STUDY | {
        "hamiltonian": "2.7e15*Sz",
        "times": [0.7],
        "observables": [f"mean(Sp) * {factor}"],
        "parameters": {},
    }
    with pytest.warns(ms.TrustWarning, match="withheld"):
        assert not ms.Study(study | {"method": "closed-form"}).run().complete


def test_a_complex_python_function_takes_a_precession_out():
    turned = {"f": +mean(S.plus).conjugate() * ms.signal(lambda t: np.exp(1j * t))}
    assert ms.solve(ms.Model(S.z), S.coherent("+x"), [0, 1, 2], turned)["f"] == pytest.approx([2, 2, 2])


def test_a_divisor_too_small_for_its_error_costs_its_own_point_alone(tmp_path):
    with pytest.warns(ms.TrustWarning, match="withheld for g2 at t = 1e-05:"):
        result = ms.solve(ms.Model(S.x), S.coherent("-z"), [1, 1e-5, np.pi], {"g2": formulas(S)["g2"]}, method="dicke")
    result.save(tmp_path / "result.json")
    assert np.isfinite(result["g2"]).tolist() == [True, False, True] and not result.complete
    assert result["g2"][2] == pytest.approx(1.5) == ms.load_result(tmp_path / "result.json")["g2"][2]


def test_a_divisor_that_has_died_down_is_not_taken_for_zero():
    mode = ms.Mode()
    g2 = {"g2": mean(mode.dag() ** 2 * mode.a**2) / mean(mode.number) ** 2}
    problem = ms.Model(0, ms.Jump(mode)), mode.fock(3) * S.coherent("+x"), [0, 1, 60], g2
    with pytest.warns(ms.TrustWarning, match="withheld for g2 from t = 60"):
        assert ms.solve(*problem, method=ms.Hierarchy(budget=0.3))["g2"][:2] == pytest.approx([2 / 3] * 2, rel=1e-4)
