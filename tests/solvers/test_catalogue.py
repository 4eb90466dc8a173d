"""Every controlled method meets every small system that it takes, against explicit matrices."""

from dataclasses import replace
from functools import reduce

import numpy as np
import pytest
import qutip
from hypothesis import given, settings
from hypothesis import strategies as st

import manyspin as ms
from benchmarks.calibration import judge
from benchmarks.exact import Space, coherent_ket, dicke_density, product_density, spread_out
from manyspin import features
from manyspin.problem.checking import checked_problem
from manyspin.solvers.method import METHODS, all_methods
from tests.strategies import bloch_vectors, coefficients, ensembles, local_jumps, models, operators, rates

TOLERANCE = 1e-8
# A random operator may be zero for no reason that is a symmetry. Here errors are checked against the answers anyway.
pytestmark = pytest.mark.filterwarnings(r"ignore:\w+ is small:manyspin.TrustWarning")


def taking(*needs):
    """The controlled methods that list these features, and take a Hamiltonian with no special form."""
    spins = ms.Spins(3)
    generic = checked_problem(ms.Model(spins.x**3 + spins.y), spins.coherent("+x"), [1], [spins.z], 1e-4)
    names = [
        method.name
        for method in all_methods()
        if method.error_kind == "estimated"
        and not method.refusals(generic)
        and (set(needs) <= method.supports or method.name == "auto")
    ]
    return pytest.mark.parametrize("method", names)


def short_times(space, model):
    return np.linspace(0, 2 / max(abs(space.liouvillian(model)).sum(axis=1).max(), 1), 3)


def check(method, model, state, times, observables, expected, tolerance=TOLERANCE, **options):
    result = ms.solve(model, state, times, observables, method=method, tolerance=tolerance, **options)
    for name, answer in expected.items():
        off = np.abs(result[name] - answer)
        assert np.all(off <= result.error[name] + 1e-11 * np.abs(answer).max() + 1e-11), name
    return result


def compare(method, space, model, state, start, times, observables, **options):
    states = space.evolve(model, start, times)
    expected = {name: space.measure(observable, states) for name, observable in observables.items()}
    return check(method, model, state, times, observables, expected, **options)


@taking()
@settings(max_examples=12)
@given(data=st.data(), bloch=bloch_vectors.filter(lambda r: sum(x * x for x in r) > 0.3))
def test_one_ensemble(method, data, bloch):
    spins = data.draw(ensembles)
    model, space = data.draw(models(spins)), Space.full(spins)
    observables = {"O": data.draw(operators(spins)), "xi2": ms.Squeezing(spins)}
    start = product_density(spins.count, np.array(bloch, dtype=float))
    compare(
        method, space, model, spins.product(bloch), start, short_times(space, model) / 4, observables, tolerance=1e-7
    )


@taking(features.TWO_TIMES)
@settings(max_examples=12)
@given(
    data=st.data(), bloch=bloch_vectors | st.sampled_from([(1, 0, 0), (0, 0, -1), (0.6, 0, 0.8), (2 / 7, 3 / 7, 6 / 7)])
)
def test_two_time_correlators(method, data, bloch):
    spins = data.draw(ensembles)
    model, space = data.draw(models(spins)), Space.full(spins)
    a, b = data.draw(operators(spins, 2)), data.draw(operators(spins, 2))
    observables = {
        f"{c}{r}": ms.Correlation(a, b, connected=c, reverse=r) for c in (False, True) for r in (False, True)
    }
    observables["response"] = ms.ShortTimeResponse(a, b)
    if method == "auto" or features.SQUARED_COMMUTATOR in METHODS[method].supports:
        observables["otoc"] = ms.SquaredCommutator(a, b)
    times, start = short_times(space, model), product_density(spins.count, np.array(bloch, dtype=float))
    expected = {name: space.two_time(model, start, times, observable) for name, observable in observables.items()}
    check(method, model, spins.product(bloch), times, observables, expected)


@taking(features.CORRELATED_STATES, features.TWO_TIMES)
@settings(max_examples=8)
@given(data=st.data())
def test_entangled_states(method, data):
    spins = ms.Spins(data.draw(st.integers(2, 5)))
    ket = np.array(data.draw(st.lists(coefficients, min_size=spins.count + 1, max_size=spins.count + 1).filter(any)))
    model, space, operator = data.draw(models(spins)), Space.full(spins), data.draw(operators(spins, 4))
    state, start, times = spins.symmetric(ket), spread_out(ket), short_times(space, model)
    assert complex(state.expect(operator)) == pytest.approx(space.measure(operator, [start])[0], abs=1e-12)
    compare(method, space, model, state, start, times, {"O": operator})
    correlation = ms.Correlation(spins.x, spins.minus * spins.z, connected=True)
    expected = space.two_time(model, np.outer(start, start.conj()), times, correlation)
    check(method, model, state, times, {"C": correlation}, {"C": expected})


@taking(features.LOWER_SPIN)
@pytest.mark.parametrize(("count", "j", "m"), [(4, 0, 0), (4, 1, -1), (5, 1.5, 0.5)])
@settings(max_examples=3)
@given(data=st.data())
def test_states_of_lower_spin(method, count, j, m, data):
    spins = ms.Spins(count)
    model, space, operator = data.draw(models(spins)), Space.full(spins), data.draw(operators(spins, 4))
    state, start = spins.dicke(m, j=j), dicke_density(count, j, m)
    assert complex(state.expect(operator)) == pytest.approx(space.measure(operator, [start])[0], abs=1e-12)
    compare(method, space, model, state, start, short_times(space, model), {"O": operator, "x2": spins.x**2})


@taking(features.LOSS)
@settings(max_examples=8)
@given(data=st.data(), rate=rates)
def test_exact_loss(method, data, rate):
    spins = ms.Spins(data.draw(st.integers(1, 3)))
    base, space = data.draw(models(spins)), Space.full(spins, holes=True)
    model = ms.Model(base.hamiltonian + spins.number * spins.z / 3, [*base.decoherence, ms.Loss(spins, rate)])
    operator = data.draw(operators(spins)) * (spins.number + 1)
    matrix = space.matrix(operator).toarray()
    derivative = space.liouvillian(model).conj().T @ matrix.ravel()
    assert space.matrix(model.derivative(operator)).toarray().ravel() == pytest.approx(derivative, abs=1e-10)
    start = reduce(np.kron, [np.append(coherent_ket(1, 0.7, 0.4), 0)] * spins.count)
    observables = {"O": operator, "n": spins.number, "xi2": ms.Squeezing(spins)}
    compare(method, space, model, spins.coherent(0.7, 0.4), start, short_times(space, model) / 4, observables)


@taking(features.SEVERAL_SUBSYSTEMS)
@settings(max_examples=6)
@given(data=st.data(), rate=rates)
def test_two_ensembles(method, data, rate):
    a, b = ms.Spins(2, "A"), ms.Spins(data.draw(st.integers(1, 2)), "B")
    coupling = data.draw(operators(a, 1)) * data.draw(operators(b, 1)) + a.z**2 / 3
    channels = [ms.Local(data.draw(local_jumps(b)), rate), ms.Jump(a.minus + data.draw(coefficients) * b.minus, rate)]
    model, space = ms.Model(coupling + coupling.dag(), channels), Space.full(a, b)
    state = a.coherent("+x") * b.product([0.5, -0.3, 0.6])
    start = np.kron(product_density(2, [1, 0, 0]), product_density(b.count, [0.5, -0.3, 0.6]))
    observables = {"total": ms.Squeezing(a, b), "one": ms.Squeezing(b), "O": a.plus * b.z}
    compare(method, space, model, state, start, short_times(space, model), observables, tolerance=1e-7)


LEVELS = 22
FIELDS = {
    "vacuum": (lambda mode: mode.vacuum(), qutip.fock_dm(LEVELS, 0)),
    "coherent": (lambda mode: mode.coherent(0.5 + 0.3j), qutip.coherent_dm(LEVELS, 0.5 + 0.3j, method="analytic")),
    "thermal": (lambda mode: mode.thermal(0.2), qutip.thermal_dm(LEVELS, 0.2, method="analytic")),
    "fock": (lambda mode: mode.fock(2), qutip.fock_dm(LEVELS, 2)),
}


@taking(features.MODES, features.TWO_TIMES)
@pytest.mark.parametrize("field", FIELDS)
@settings(max_examples=3)
@given(g=coefficients, counter=coefficients, drive=coefficients, rate=rates)
def test_a_mode_against_qutip(method, field, g, counter, drive, rate):
    def described(a, minus, z):
        half = (g * a.dag() * minus + counter * a * minus + drive * a) / 2
        return half + half.dag() + a.dag() * a + 0.3 * z, {"a": a, "n": a.dag() * a, "mixed": a.dag() * minus, "z": z}

    spins, mode, times = ms.Spins(2), ms.Mode(), np.linspace(0, 0.3, 3)
    hamiltonian, observables = described(mode.a, spins.minus, spins.z)
    model = ms.Model(hamiltonian, [ms.Jump(mode.a, rate), ms.Jump(spins.minus, 0.2)])
    observables["C"] = ms.Correlation(mode.dag(), mode.a)
    result = ms.solve(
        model, spins.coherent(0.7, 0.4) * FIELDS[field][0](mode), times, observables, method=method, tolerance=1e-6
    )

    a, minus, z = qutip.qeye(3) & qutip.destroy(LEVELS), *(qutip.jmat(1, k) & qutip.qeye(LEVELS) for k in "-z")
    hamiltonian, expected = described(a, minus, z)
    start = qutip.spin_coherent(1, 0.7, 0.4).proj() & FIELDS[field][1]
    jumps = [float(rate) ** 0.5 * a, 0.2**0.5 * minus]
    options = {"atol": 1e-12, "rtol": 1e-10, "normalize_output": False}
    answers = qutip.mesolve(hamiltonian, start, times, jumps, e_ops=expected, options=options).e_data
    answers["C"] = qutip.mesolve(hamiltonian, a * start, times, jumps, e_ops=[a.dag()], options=options).expect[0]
    for name, answer in answers.items():
        assert result[name] == pytest.approx(np.array(answer), abs=2e-6), name


@taking(features.MODES, features.SQUARED_COMMUTATOR)
def test_the_squared_commutator_of_a_spin_and_a_mode(method):
    spins, mode, times = ms.Spins(2), ms.Mode(), np.array([0, 0.2, 0.4])
    model = ms.Model(mode.number + (mode.a + mode.dag()) * spins.x / 2 + spins.z, [ms.Jump(mode.a, 0.3)])
    observable = ms.SquaredCommutator(spins.z, mode.number)
    start = np.kron(product_density(2, [0.5, -0.3, 0.6]), FIELDS["coherent"][1].full())
    expected = Space.full(spins, mode, levels=LEVELS).two_time(model, start, times, observable)
    state = spins.product([0.5, -0.3, 0.6]) * mode.coherent(0.5 + 0.3j)
    check(method, model, state, times, {"D": observable}, {"D": expected}, tolerance=1e-6)


@taking(features.TIME_DEPENDENCE)
@pytest.mark.parametrize("is_open", [False, True])
def test_drives_rates_and_pulses(method, is_open):
    spins, times = ms.Spins(4), np.linspace(0, 1.2, 5)
    jump = ms.Local(0.6 * spins.z + (0.3 + 0.2j) * spins.plus - 0.5j * spins.minus + 0.4j)
    pulses = [ms.Pulse(0, 0.3 * spins.x), ms.Pulse(0.6, spins.z**2), ms.Pulse(0.6, spins.y), ms.Pulse(1.2, spins.x)]
    carrier = ms.signal("exp(3j*t)") * spins.plus
    channels = [ms.Local(jump.operator, ms.signal(lambda t: np.sin(t) ** 2))] * is_open
    model = ms.Model(ms.signal([0, 2], [0, 2]) * spins.z**2 + carrier + carrier.dag(), channels, pulses=pulses)
    pieces = [
        (lambda t: t, ms.Model(spins.z**2)),
        (lambda t: 2 * np.cos(3 * t), ms.Model(spins.x)),
        (lambda t: -2 * np.sin(3 * t), ms.Model(spins.y)),
        (lambda t: is_open * np.sin(t) ** 2, ms.Model(0, jump)),
    ]
    space, observables = Space.full(spins), {"O": spins.plus**2 * spins.z, "xi2": ms.Squeezing(spins)}
    states = space.drive(pieces, pulses, product_density(4, [0.6, 0, 0.8]), times)
    expected = {name: space.measure(observable, states) for name, observable in observables.items()}
    check(method, model, spins.product([0.6, 0, 0.8]), times, observables, expected, tolerance=1e-6)


@pytest.mark.parametrize("count", [1, 2, 5])
@given(bloch=bloch_vectors, chi=rates, gammas=st.tuples(*[st.just(0) | rates] * 4))
@settings(max_examples=8)
def test_the_closed_form(count, bloch, chi, gammas):
    spins = ms.Spins(count)
    channels = [ms.Local(2j * spins.minus), ms.Local(spins.plus), ms.Local(spins.z), ms.Jump(spins.z)]
    model = ms.Model(
        chi * spins.z**2 - spins.z, [type(c)(c.operator, g) for c, g in zip(channels, gammas, strict=True)]
    )
    observables = {"a": spins.minus * spins.z, "b": spins.plus**2 * spins.z * spins.minus, "c": spins.x**2}
    start = product_density(count, np.array(bloch, dtype=float))
    compare("closed-form", Space.full(spins), model, spins.product(bloch), start, np.array([0, 0.1, 4.0]), observables)


@pytest.mark.parametrize(
    "method",
    [
        method.name
        for method in all_methods()
        if method.error_kind == "estimated" and method.name not in ("taylor", "wigner")
    ],
)
def test_all_methods_give_the_same_report_on_squeezing(method):
    spins = ms.Spins(30)
    problem = ms.Model(spins.z**2 + 40 * spins.z), spins.coherent(1.2, 0.4), [0.01, 0.03], [ms.Squeezing(spins)]
    report, expected = (ms.solve(*problem, method=m, tolerance=1e-7).squeezing() for m in (method, ms.Taylor(order=60)))
    for name, values in vars(replace(expected, error=0)).items():
        assert name == "error" or getattr(report, name) == pytest.approx(values, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("method", ["taylor", "hierarchy"])
@pytest.mark.parametrize(
    "family",
    ["few_open", "closed", "unstable", "collective", "twisting", "blind", "entangled", "two_ensembles", "lossy"],
)
def test_a_slice_of_the_calibration_study(method, family):
    verdicts = [judge((family, seed), [method], budget=1.5)[0] for seed in range(2)]
    assert sum(verdict.wrong for verdict in verdicts) == 0
    assert sum(verdict.delivered for verdict in verdicts) > 8
