"""Slopes and noise from shot to shot, against closed forms and sums by hand."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import poisson

import manyspin as ms
from benchmarks.exact import Space, coherent_ket, squeezing, twisting

RAMSEY = {"spins": 100, "hamiltonian": "delta*Sz", "state": "+x", "times": [0, 0.5, 1], "observables": ["Sx"]}


def close(result, name, expected, slack=1e-12):
    assert np.all(np.abs(result[name] - expected) <= result.error[name] + slack * np.abs(expected).max()), name


def echo(N=1000, phi=0.0, detection=0):
    spins, twist = ms.Spins(N), N**-0.5
    model = ms.sequence([(spins.z**2, twist), phi * spins.y, (-(spins.z**2), None)])
    return ms.Problem(model, spins.coherent("+x"), [2 * twist], {"gain": ms.gain(spins.y, "phi", detection)})


@pytest.mark.parametrize("count", [1000, 10**6, 10**12])
@pytest.mark.parametrize("noise", [0, 1])
def test_twist_and_untwist_gain_n_over_e(count, noise):
    result, twist = ms.experiment(echo, N=count, detection=noise * count**0.5 / 2).run(), count**-0.5
    exact = (count - 1) ** 2 * np.sin(twist) ** 2 * np.exp((count - 2) * np.log1p(-(np.sin(twist) ** 2))) / (1 + noise)
    close(result, "gain", exact)
    assert exact == pytest.approx(count / np.e / (1 + noise), rel=1e-3)


@pytest.mark.parametrize("method", ["auto", "taylor", "hierarchy", "dicke"])
def test_slopes_by_a_field_a_rate_at_zero_and_the_state(method):
    content = {
        "spins": 20,
        "hamiltonian": "delta*Sz",
        "decoherence": [{"local": "Sz", "rate": "gamma"}],
        "state": {"theta": "theta"},
        "times": [0, 0.4, 1],
        "parameters": {"delta": 0.7, "gamma": 0, "theta": 1},
        "observables": {name: f"slope(Sx, {name})" for name in ("delta", "gamma", "theta")} | {"xi2": "squeezing"},
        "method": method,
    }
    result = ms.Study(content).run()
    t = result.times
    close(result, "delta", -10 * np.sin(1) * t * np.sin(0.7 * t))
    close(result, "gamma", -5 * np.sin(1) * t * np.cos(0.7 * t))
    close(result, "theta", 10 * np.cos(1) * np.cos(0.7 * t))
    assert result.squeezing().mean_spin[0] == pytest.approx([10 * np.sin(1), 0, 10 * np.cos(1)], abs=1e-3)


@settings(max_examples=15)
@given(scale=st.integers(-6, 9), offset=st.sampled_from([0, 0.3, 1000.0]), count=st.sampled_from([1, 10**9]))
def test_the_step_follows_the_scale_of_the_parameter(scale, offset, count):
    def turned(p=offset / 10**scale):
        spins = ms.Spins(count)
        return ms.Model(p * 10**scale * spins.z), spins.coherent("+x"), [1], {"s": ms.slope(spins.y, "p")}

    close(ms.experiment(turned).run(), "s", count / 2 * 10.0**scale * np.cos(offset))


def test_a_fringe_of_a_cat_and_the_slope_of_a_formula():
    content = RAMSEY | {"state": "ghz", "times": [1], "parameters": {"delta": "pi/2 + 0.01"}}
    result = ms.Study(content | {"observables": {"s": "slope(parity(Sx), delta)"}}).run()
    close(result, "s", -100 * np.sin(1))
    content = RAMSEY | {
        "parameters": {"delta": 0.3},
        "observables": {"s": "slope(slope(delta*mean(Sy), delta), delta)"},
    }
    result = ms.Study(content).run()
    t = result.times
    close(result, "s", 50 * (2 * t * np.cos(0.3 * t) - 0.3 * t**2 * np.sin(0.3 * t)))


@pytest.mark.parametrize("field", ["abs(delta)", "sqrt(delta)", "step(delta)"])
def test_a_kink_has_no_slope(field):
    content = RAMSEY | {"hamiltonian": f"{field}*Sz", "parameters": {"delta": 0}, "times": [1]}
    with pytest.warns(ms.TrustWarning, match="kink"):
        assert np.isnan(ms.Study(content | {"observables": {"s": "slope(Sy, delta)"}}).run()["s"]).all()


@pytest.mark.parametrize(
    ("noise", "average"),
    [
        ({"sigma": 0.8}, lambda t: np.exp(2j * t - (0.8 * t) ** 2 / 2)),
        ({"sigma": 8}, lambda t: np.exp(2j * t - (8 * t) ** 2 / 2)),
        ({"uniform": [-3, 10]}, lambda t: np.exp(3.5j * t) * np.sinc(6.5 * t / np.pi)),
        ({"values": [1, "-2"], "weights": [3, 1]}, lambda t: 0.75 * np.exp(1j * t) + 0.25 * np.exp(-2j * t)),
        (
            {"values": np.linspace(0, 1, 500) ** 2},
            lambda t: np.exp(1j * np.outer(t, np.linspace(0, 1, 500) ** 2)).mean(1),
        ),
        ("poisson", lambda t: np.exp(2 * (np.exp(1j * t) - 1))),
    ],
)
def test_means_are_averaged_before_any_formula(noise, average):
    observables = {"p": "Sp", "v": "var(Sy)", "square": "mean(Sx)^2", "s": "slope(Sy, delta)"}
    if "poisson" in noise or noise.get("sigma") == 8:
        del observables["s"]
    times = {"stop": 1, "points": 9}
    result = ms.Study(
        RAMSEY | {"times": times, "observables": observables, "parameters": {"delta": 2}, "noise": {"delta": noise}}
    ).run()
    first, second = average(result.times), average(2 * result.times)
    close(result, "p", 50 * first)
    close(result, "square", 2500 * first.real**2)
    close(result, "v", (2525 - 2475 * second.real) / 2 - 2500 * first.imag**2)
    if "s" in observables:
        close(result, "s", 50 * result.times * first.real)


@pytest.mark.parametrize(("count", "time"), [(4, 0.3), (400, 0.02), (100, np.pi / 2), (1000, np.pi)])
def test_a_poissonian_number_of_atoms_even_where_twisting_feels_its_parity(count, time):
    content = {"spins": count, "hamiltonian": "Sz^2", "state": "+x", "times": [0, time], "noise": {"N": "poisson"}}
    result = ms.Study(content | {"observables": ["Sx", "Sn", "Sx^2"]}).run()
    numbers = np.arange(1, 3 * count + 30)
    chances = poisson.pmf(numbers, count) / poisson.sf(0, count)
    t = result.times[:, None]
    close(result, "Sn", np.full(2, chances @ numbers), 1e-10)
    close(result, "Sx", numbers / 2 * np.cos(t) ** (numbers - 1) @ chances, 1e-10)
    square = numbers / 8 * (numbers + 1 + (numbers - 1) * np.cos(2 * t) ** np.maximum(numbers - 2, 0))
    close(result, "Sx^2", square @ chances, 1e-10)


def test_a_billion_atoms_take_a_few_shots():
    content = {"spins": 1e9, "hamiltonian": "Sz^2", "state": "+x", "times": [0, 1e-6], "observables": ["squeezing"]}
    result = ms.Study(content | {"noise": {"N": {"sigma": 1e4}}}).run()
    assert result.method["shots"] < 20
    assert result["squeezing"] == pytest.approx(twisting(10**9, 1, [0] * 3, result.times)["squeezing"].real, rel=1e-3)


@pytest.mark.parametrize("method", ["taylor", "dicke", "cumulant"])
def test_two_axis_squeezing_is_that_of_the_averaged_moments(method):
    def twisted(chi=1.0):
        spins = ms.Spins(300)
        noise = {"chi": {"values": [0.9, 1, 1.2]}}
        model, times = ms.Model(chi * (spins.z**2 - spins.y**2) / 3), np.linspace(0, 7 / 300, 5)
        return ms.Problem(model, spins.coherent("+x"), times, [ms.Squeezing(spins)], noise=noise, method=method)

    result, spins = ms.experiment(twisted).run(), ms.Spins(300)
    space = Space.symmetric(spins)
    kets = [space.evolve(twisted(chi).model, coherent_ket(300, np.pi / 2, 0), result.times) for chi in (0.9, 1, 1.2)]
    first = np.mean([[space.measure(a, each).real for a in spins.spin] for each in kets], axis=0).T
    second = np.mean(
        [[[space.measure(a * b, each).real for a in spins.spin] for b in spins.spin] for each in kets], axis=0
    ).T
    if method == "cumulant":
        assert result.error_kind == "uncontrolled" and np.isnan(result.error["squeezing"]).all()
        assert result["squeezing"][:3] == pytest.approx(squeezing(300, first, second)[:3], rel=0.02)
    else:
        close(result, "squeezing", squeezing(300, first, second), 1e-9)
        assert pickle.loads(pickle.dumps(result)).squeezing().mean_spin == pytest.approx(first, abs=1e-3)


def test_six_noisy_parameters_do_not_cost_their_product():
    names = [f"d{k}" for k in range(6)]
    content = RAMSEY | {"hamiltonian": f"({' + '.join(names)})*Sz", "parameters": dict.fromkeys(names, 0)}
    result = ms.Study(content | {"noise": {name: {"sigma": 0.5 / 2**k} for k, name in enumerate(names)}}).run()
    close(result, "Sx", 50 * np.exp(-(result.times**2) * sum(0.25 / 4**k for k in range(6)) / 2))
    assert result.method["shots"] < 5**6 / 20


def test_two_parameters_that_act_only_together():
    content = RAMSEY | {"hamiltonian": "a*b*c*Sz", "parameters": {"a": 0, "b": 0, "c": 1}}
    result = ms.Study(content | {"noise": {"a": {"sigma": 0.2}, "b": {"sigma": 1}, "c": {"values": [1, 1, 2]}}}).run()
    close(result, "Sx", 50 / 3 * (2 / np.sqrt(1 + result.times**2 / 25) + 1 / np.sqrt(1 + result.times**2 * 0.16)))


def test_a_spectrum_and_its_peak_are_averaged():
    content = {"spins": 1, "hamiltonian": "w*Sx", "decoherence": [{"local": "Sm", "rate": 1}], "state": "-z"}
    content |= {"frequencies": [-3, 0, 1], "observables": {"S": "spectrum(Sp, Sm)"}}
    result = ms.Study(content | {"noise": {"w": {"values": [1, 3]}}}).run()
    each = [ms.Study(content | {"parameters": {"w": w}}).run() for w in (1, 3)]
    assert result["S"] == pytest.approx((each[0]["S"] + each[1]["S"]) / 2)
    assert result.coherent_peak("S").weight == pytest.approx(np.mean([one.coherent_peak("S").weight for one in each]))


def test_a_function_is_swept_like_a_study():
    sweep = ms.sweep(echo, {"N": [100, 400]}, workers=1)
    assert sweep["gain"].values[:, 0] == pytest.approx([ms.experiment(echo, N=n).run()["gain"][0] for n in (100, 400)])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"noise": {"delat": {"sigma": 1}}}, "noise: delat: unknown parameter 'delat'. Did you mean 'delta'"),
        ({"noise": {"delta": "gauss"}}, "unknown distribution"),
        ({"noise": {"delta": {"sigma": -1}}}, "must not be negative"),
        ({"noise": {"delta": {"uniform": [2, 1]}}}, "low below high"),
        ({"noise": {"delta": {"values": [1, 2], "weights": [1]}}}, "as many weights"),
        ({"noise": {"N": {"values": [1.5]}}}, "whole numbers"),
        ({"noise": {"other": {"uniform": [0, 1]}}}, "nothing in the study uses other"),
        ({"noise": {"delta": {"uniform": [0, 1]}}, "sweep": {"delta": [1, 2]}}, "cannot be varied"),
        ({"noise": {"delta": {"sigma": 1}}, "observables": ["fisher"]}, "fisher_bound"),
        ({"noise": {"delta": {"sigma": 1}}, "observables": ["entropy"]}, "not linear"),
        ({"noise": {"delta": {"sigma": 1}}, "observables": ["connected(Sp, Sm)"]}, "as a formula"),
        ({"noise": {"delta": {"sigma": 1}}, "method": "trajectories"}, "cannot serve"),
        (
            {"noise": {"delta": {"sigma": 1}}, "decoherence": [{"local": "Sz", "rate": "delta"}]},
            "in a shot with delta = -",
        ),
        ({"observables": ["slope(Sx, phi)"]}, "phi is no parameter"),
        ({"observables": ["slope(Sx, 2*delta)"]}, "name of a parameter"),
        ({"observables": ["slope(Sx, p)"], "parameters": {"delta": 1, "p": 0}}, "no slope by it"),
        ({"observables": ["slope(Sx, n)"], "spins": "n", "parameters": {"delta": 1, "n": 4}}, "counts atoms"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(ms.InputError, match=message):
        ms.Study(RAMSEY | {"parameters": {"delta": 1}} | changes).run()


def test_bad_functions():
    stated = echo()
    with pytest.raises(ms.MethodError, match=r"ms\.experiment"):
        ms.solve(stated.model, stated.state, stated.times, stated.observables)
    for function, parameters, message in [
        (lambda chi: stated, {}, "chi has no value"),
        (echo, {"phy": 1}, "Did you mean 'phi'"),
        (lambda: stated.model, {}, "must return Problem"),
        (lambda: stated, {}, "unknown parameter 'phi'"),
    ]:
        with pytest.raises(ms.InputError, match=message):
            ms.experiment(function, **parameters).run()


def test_a_range_about_the_parameter_itself_moves_once():
    content = RAMSEY | {"parameters": {"delta": 0}, "noise": {"delta": {"uniform": ["delta - 0.1", "delta + 0.1"]}}}
    result = ms.Study(content | {"observables": {"s": "slope(Sy, delta)"}}).run()
    close(result, "s", 500 * np.sin(0.1 * result.times))


def test_outside_a_mean_a_noisy_parameter_is_its_own_mean():
    content = RAMSEY | {"hamiltonian": 0, "noise": {"N": {"values": [5, 35]}}, "observables": {"v": "var(Sy)/N"}}
    close(ms.Study(content).run(), "v", np.full(3, 0.25))


def test_a_line_far_narrower_than_the_noise_is_not_taken_for_absent():
    content = RAMSEY | {"hamiltonian": "delta*Sz + Sx", "state": "-z", "times": [np.pi], "observables": ["Sz"]}
    content |= {"parameters": {"delta": 30}, "noise": {"delta": {"sigma": 100}}, "method": {"budget": 1}}
    with pytest.warns(ms.TrustWarning, match="not refined further"):
        assert np.isnan(ms.Study(content).run()["Sz"]).all()


def test_a_kink_away_from_zero_is_withheld_too():
    content = RAMSEY | {"hamiltonian": "abs(p - 1)*Sz", "parameters": {"p": 1}, "times": [1]}
    with pytest.warns(ms.TrustWarning, match="kink"):
        ms.Study(content | {"observables": ["slope(Sy, p)"]}).run()


DEPENDENT = RAMSEY | {"spins": 4, "hamiltonian": "b*Sz", "times": [1], "parameters": {"a": 0.1, "b": "2*a"}}


def test_a_noisy_parameter_still_follows_the_noisy_one_that_defines_it():
    noise = {"a": {"values": [-0.4, 0.6]}, "b": {"sigma": 0.3}}
    close(ms.Study(DEPENDENT | {"noise": noise}).run(), "Sx", 2 * np.cos([-0.8, 1.2]).mean() * np.exp(-0.045))
    for changing in ({"uniform": ["a", "a + 1"]}, {"values": ["-a", "a"]}, {"sigma": "abs(a - 0.1)"}):
        with pytest.raises(ms.InputError, match="the noise of b would change with that of a"):
            ms.Study(DEPENDENT | {"hamiltonian": "(a + b)*Sz", "noise": noise | {"b": changing}}).run()


def test_a_slope_by_a_parameter_leaves_it_following_those_that_define_it():
    observables = {"noisy": "slope(mean(Sx), b)", "mixed": "slope(slope(mean(Sx), a), b)"}
    result = ms.Study(DEPENDENT | {"observables": observables, "noise": {"a": {"sigma": 0.25}}}).run()
    close(result, "noisy", -2 * np.sin(0.2) * np.exp(-0.125))
    close(result, "mixed", -4 * np.cos(0.2) * np.exp(-0.125))


def test_within_a_slope_too_a_noisy_parameter_stands_for_its_mean():
    observables = {"by_delta": "slope(c * mean(Sy), delta)", "by_c": "slope(c^2 * mean(Sx), c)"}
    content = {"times": [1], "observables": observables, "parameters": {"delta": 0, "c": 1}}
    result = ms.Study(RAMSEY | content | {"noise": {"c": {"values": [2, 4]}}}).run()
    close(result, "by_delta", 3 * 50)
    close(result, "by_c", 6 * 50)
