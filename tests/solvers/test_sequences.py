"""Twists and pulses in closed form."""

import pickle
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import manyspin as ms
from benchmarks.exact import Space, coherent_ket, product_density
from benchmarks.sequence_problems import stepped
from tests.solvers.test_catalogue import check
from tests.strategies import bloch_vectors, local_jumps, rates

pytestmark = pytest.mark.filterwarnings(r"ignore:\w+ is small:manyspin.TrustWarning")
angles = st.sampled_from([np.pi, np.pi / 2, 0.01, 0.7, -2.1])
strengths = st.sampled_from([1, -1, 0.3, 2.5])


@st.composite
def steps_of(draw, spins, most_mixing=2):
    """Twists about any axis, each with its noise, and whatever may stand between them."""
    steps = []
    for _ in range(draw(st.integers(1, most_mixing + 1))):
        a, b, c = np.roll(np.array([spins.x, spins.y, spins.z]), draw(st.sampled_from([0, 0, 1, 2])))
        channels = [(ms.Local, a - 1j * b), (ms.Local, a + 1j * b), (ms.Local, c), (ms.Jump, c)]
        noise = [kind(jump, draw(st.just(0) | rates)) for kind, jump in channels]
        for _ in range(draw(st.integers(1, 2))):
            steps += [
                (ms.Model(draw(strengths) * c**2 + draw(strengths) * c, noise), 0.25),
                np.pi * (0.6 * a + 0.8 * b),
            ]
        drive = ms.Model(spins.x - spins.z / 2, ms.Local(draw(local_jumps(spins)), 0.3))
        steps.append(draw(st.sampled_from([draw(angles) * a, draw(angles) * (a + c), 0.2 * c**2, (drive, 0.125)])))
    return steps


@pytest.mark.parametrize("count", [1, 2, 4])
@settings(max_examples=12)
@given(data=st.data(), bloch=bloch_vectors)
def test_any_sequence_against_the_full_space(count, data, bloch):
    spins, space, times = ms.Spins(count), Space.full(ms.Spins(count)), np.array([0, 0.25, 0.3125, 0.625, 2])
    steps, start = data.draw(steps_of(spins)), product_density(count, np.array(bloch, dtype=float))
    states = stepped(space, steps, start, times)
    observables = {"a": spins.minus * spins.z, "b": spins.x**2 * spins.y, "z": spins.z}
    expected = {name: space.measure(one, states) for name, one in observables.items()}
    top = (np.abs(np.linalg.eigvalsh(space.matrix(spins.y).toarray()) - count / 2 + 1) < 0.1).astype(float)
    vectors = np.linalg.eigh(space.matrix(spins.y).toarray())[1]
    observables["p"] = ms.probability(spins.y, count / 2 - 1) + 1
    expected["p"] = 1 + np.array([np.diag(vectors.conj().T @ one @ vectors) @ top for one in states])
    check("closed-form", ms.sequence(steps), spins.product(bloch), times, observables, expected)


@pytest.mark.parametrize(
    ("count", "twist", "turns"),
    [(300, 0.05, [0.9]), (2000, 0.01, [0.3]), (2000, 0.004, [0.01, -0.02]), (6, 0.02, [0.05] * 3)],
)
@pytest.mark.parametrize("tolerance", [1e-2, 1e-6])
def test_the_error_covers_the_charges_that_are_left_out(count, twist, turns, tolerance):
    spins = ms.Spins(count)
    steps = [(ms.Model(spins.z**2), twist)]
    for k, turn in enumerate(turns):
        steps += [turn * (spins.y + 0.3 * spins.x), (ms.Model((-1) ** (k + 1) * spins.z**2), twist)]
    steps.append(0.4 * spins.x)
    end, space = twist * (len(turns) + 1), Space.symmetric(spins)
    states = stepped(space, steps, coherent_ket(count, 1.4, 0.2), [end + 1e-9])
    observables = {"y": spins.y, "yy": spins.y**2, "xi2": ms.Squeezing(spins)}
    expected = {name: space.measure(one, states) for name, one in observables.items()}
    check("closed-form", ms.sequence(steps), spins.coherent(1.4, 0.2), [end + 1e-9], observables, expected, tolerance)


@pytest.mark.parametrize("count", [10**6, 10**12])
def test_twist_and_untwist_amplify_a_turn_at_any_size(count):
    """Davis, Bentsen and Schleier-Smith (Phys. Rev. Lett. 116, 053601): the slope is S (2S - 1) sin cos^(2S - 2)."""
    spins, twist, turn = ms.Spins(count), count**-0.5, 1e-4 / count
    model = ms.sequence([(spins.z**2, twist), turn * spins.y, (-(spins.z**2), twist)])
    result = ms.solve(model, spins.coherent("+x"), [2 * twist], {"y": spins.y, "v": ms.var(spins.y)}, tolerance=1e-8)
    slope = count / 2 * (count - 1) * np.sin(twist) * np.exp((count - 2) / 2 * np.log1p(-(np.sin(twist) ** 2)))
    assert result.method["name"] == "closed-form"
    assert np.abs(result["y"]) == pytest.approx(slope * turn, rel=1e-7)
    assert result["v"] == pytest.approx(count / 4, rel=1e-6)


@pytest.mark.parametrize("length", [0, 1e-9])
def test_a_thousand_echoes_cancel_a_field_and_keep_the_optimum(length):
    spins, noise = ms.Spins(10**9), ms.Local(ms.Spins(10**9).z, 100)
    axes, gap = [spins.x, spins.y], 2e-9
    pulses = [(np.pi / length * axis, length) if length else np.pi * axis for axis in axes]
    wait = (ms.Model(spins.z**2 + 1e7 * spins.z, noise), gap)
    model = ms.sequence([step for k in range(1000) for step in (wait, pulses[k % 2])])
    problem = spins.coherent("+x"), [1000 * (gap + length)], [ms.Squeezing(spins), spins.x]
    echoed = ms.solve(model, *problem, method="closed-form")
    plain = ms.solve(ms.Model(spins.z**2, noise), problem[0], [1000 * gap], problem[2])
    assert echoed["squeezing"] == pytest.approx(plain["squeezing"], rel=1e-9)
    assert echoed["Sx"] == pytest.approx(plain["Sx"], rel=1e-9)


def test_too_many_mixed_twists_are_refused_and_auto_goes_on():
    spins = ms.Spins(40)
    problem = ms.sequence([(spins.z**2, 0.1), 1.1 * spins.x] * 12), spins.coherent("+x"), [1.2], [spins.x]
    with pytest.raises(ms.MethodError, match=r"12 twists .* too many to sum.*dicke"):
        ms.solve(*problem, method="closed-form")
    assert ms.solve(*problem).complete


@pytest.mark.parametrize("field", ["thermal", "coherent", "fock"])
@pytest.mark.parametrize("tolerance", [1e-3, 1e-9])
def test_a_pushed_mode_with_an_echo_and_turns(field, tolerance):
    spins, mode, levels = ms.Spins(2), ms.Mode(), 26

    def push(strength, frequency):
        half = strength * mode.dag() * spins.z
        return ms.Model(frequency * mode.number + half + half.dag() + 0.2 * spins.z**2, ms.Local(spins.z, 0.3))

    steps = [(push(0.5, 2), 0.5), np.pi * spins.x, (push(0.3j, 1), 0.25), 0.8 * spins.y, (ms.Model(mode.number), 0.25)]
    steps += [(push(0.4, 0), 0.5), 0.5 * spins.x, (push(-0.4, 3), 0.5)]
    n = np.arange(levels)
    amplitudes = np.exp(-0.125) * np.cumprod(np.append(1, (0.3 + 0.4j) / np.sqrt(n[1:])))
    state, density = {
        "thermal": (mode.thermal(0.2), np.diag(0.2**n / 1.2 ** (n + 1))),
        "coherent": (mode.coherent(0.3 + 0.4j), np.outer(amplitudes, amplitudes.conj())),
        "fock": (mode.fock(2), np.diag(n == 2)),
    }[field]
    space, times = Space.full(spins, mode, levels=levels), [0.375, 0.75, 1.25, 2]
    states = stepped(space, steps, np.kron(product_density(2, [0.6, 0, 0.8]), density), times)
    observables = {"x": spins.x, "yz": spins.y * spins.z, "xx": spins.x**2}
    expected = {name: space.measure(one, states) for name, one in observables.items()}
    observables["parity"], expected["parity"] = ms.parity(spins.x), 2 * expected["xx"] - 1
    check(
        "closed-form", ms.sequence(steps), spins.product([0.6, 0, 0.8]) * state, times, observables, expected, tolerance
    )


def test_what_has_no_closed_form_is_named():
    spins, mode = ms.Spins(3), ms.Mode()
    pushed, start = mode.number + (mode + mode.dag()) * spins.z, spins.coherent("+x") * mode.vacuum()
    for model, observable, cause in [
        (ms.Model(pushed, ms.Local(spins.minus)), spins.x, "spin flips"),
        (ms.Model(pushed, ms.Jump(mode)), spins.x, "any model but"),
        (ms.Model(pushed + spins.x), spins.x, "any model but"),
        (ms.Model(pushed), mode.number, "observable of a mode"),
        (ms.Model(ms.signal("t") * spins.z**2), spins.x, "in steps"),
    ]:
        with pytest.raises(ms.MethodError, match=cause):
            ms.solve(model, start, [1], [observable], method="closed-form")


def test_a_result_survives_pickling_and_knows_nothing_past_its_sequence():
    spins = ms.Spins(100)
    model = ms.sequence([(spins.z**2, 0.1), 0.1 * spins.y, (spins.z**2, 0.1), (spins.x**3, None)])
    result = pickle.loads(
        pickle.dumps(ms.solve(model, spins.coherent("+x"), [0.15, 0.2], [spins.x], method="closed-form"))
    )
    with warnings.catch_warnings(action="ignore", category=ms.TrustWarning):
        values = result.at([0.15, 0.3])["Sx"]
    assert values[0] == result["Sx"][0] and np.isnan(values[1])


def test_the_halves_of_a_late_echo_stay_equal():
    spins = ms.Spins(100)
    model = ms.sequence([(0, 100), (1e10 * spins.z, 1e-3), np.pi * spins.x, (1e10 * spins.z, 1e-3)])
    assert ms.solve(model, spins.coherent("+x"), [101], {"y": spins.y + 1}, method="closed-form")["y"] == pytest.approx(
        1, abs=1e-12
    )


@pytest.mark.parametrize("method", ["closed-form", "dicke"])
def test_another_look_at_the_time_of_a_pulse_comes_after_it(method):
    spins = ms.Spins(100)
    model = ms.sequence([(spins.z**2, 0.3), np.pi * spins.x, (spins.z**2, None)])
    result = ms.solve(model, spins.coherent(1, 0), np.linspace(0, 1, 11), [spins.z], method=method)
    assert result.at([0.3])["Sz"] == pytest.approx(-50 * np.cos(1))


def test_a_parity_beside_it_leaves_the_best_squeezing_sharp():
    spins = ms.Spins(1000)
    problem = (
        ms.Model(spins.z**2),
        spins.coherent("+x"),
        np.linspace(0, 0.1, 4),
        [ms.Squeezing(spins), ms.parity(spins.x)],
    )
    exact, ket = (ms.solve(*problem, method=method) for method in ("closed-form", "dicke"))
    assert ket.minimum("squeezing").value == pytest.approx(exact.minimum("squeezing").value, rel=1e-5)
    assert ket.at([0.05])["parity(Sx)"] == pytest.approx(1)
