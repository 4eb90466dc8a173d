"""Curves far below 1 are right at their own size, or say that they are not, unless a symmetry keeps them zero."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import manyspin as ms
from benchmarks.exact import Space, product_density, spread_out
from manyspin.problem.checking import checked_problem

MODE = ms.Mode()
PAIRS = MODE.dag() ** 2 * MODE.a**2


def weakly_driven(count, drive):
    spins = ms.Spins(count)
    hamiltonian = drive * (MODE + MODE.dag()) + 2 * (MODE.dag() * spins.minus + MODE * spins.plus)
    model = ms.Model(hamiltonian, [ms.Jump(MODE, 1), ms.Local(spins.minus, 1)])
    return model, spins.coherent("-z") * MODE.vacuum(), np.linspace(0, 5, 6)


@pytest.mark.parametrize(("count", "drive"), [(2, 0.02), (1, 1e-3)])
@pytest.mark.parametrize("observable", [PAIRS, ms.mean(PAIRS)], ids=["operator", "formula"])
def test_a_weak_drive_is_right_at_its_own_size(count, drive, observable):
    model, state, times = weakly_driven(count, drive)
    space = Space.full(state.subsystems[0], MODE, levels=6)
    start = np.kron(np.eye(2**count)[-1], np.eye(6)[0])
    expected = space.measure(PAIRS, space.evolve(model, start, times)).real
    assert ms.solve(model, state, times, {"O": observable})["O"] == pytest.approx(expected, abs=1e-4 * expected.max())


def test_a_curve_that_passes_only_by_the_floor_is_delivered_with_a_warning(tmp_path):
    with pytest.warns(ms.TrustWarning, match="O is small.*not at its own size"):
        result = ms.solve(*weakly_driven(2, 0.02), {"O": PAIRS}, method=ms.Hierarchy(order=6))
    result.save(tmp_path / "result.json")
    assert result.complete and str(ms.load_result(tmp_path / "result.json").notes()) == str(result.notes())


def test_a_sweep_tells_of_small_curves(solved):
    study = {
        "spins": 4,
        "hamiltonian": "w*Sx",
        "state": "-z",
        "times": [1],
        "observables": ["Sp*Sm"],
        "method": "dicke",
    }
    with pytest.warns(ms.TrustWarning, match="1 have curves too small.*At w = 1e-09"):
        ms.sweep(ms.Study(study | {"sweep": {"w": [1, 1e-9]}}))


S = ms.Spins(20)
QUARTER_AND_HALF = [ms.Pulse(0, np.pi / 2 * S.y), ms.Pulse(0.01, np.pi * S.y)]
FLIPS = [ms.Local(S.minus), ms.Local(S.plus)]


@pytest.mark.parametrize("method", ["auto", "hierarchy", "dicke"])
@pytest.mark.parametrize(
    ("model", "state", "times", "observables"),
    [
        (ms.Model(S.z**2 - S.y**2, FLIPS), S.coherent("+x"), [0.01], [S.y, S.z, ms.cov(S.x, S.y), 3 * ms.mean(S.z)]),
        (ms.Model(S.z**2 + S.z, FLIPS), S.coherent("+x"), [0.01], [S.z]),
        (ms.Model(S.z, ms.Jump(S.minus, 0.1)), S.coherent("+z"), [0.01], [S.plus**2, ms.Correlation(S.plus, S.plus)]),
        (ms.Model(S.z**2), S.dicke(3), [0.01], [S.x, ms.var(S.z)]),
        (ms.Model(S.z, FLIPS), S.coherent("+x"), "steady", [S.x, S.z]),
        (ms.Model(S.z**2, pulses=QUARTER_AND_HALF), S.coherent("-z"), [0, 0.02], [S.y, S.z]),
        (ms.Model(S.y), S.coherent("+x"), [0], [S.z]),
    ],
    ids=["half turn", "closed equation", "any turn", "conserved", "steady", "pulses", "start"],
)
def test_a_curve_that_vanishes_by_symmetry_is_delivered_in_silence(model, state, times, observables, method):
    result = ms.solve(model, state, times, observables, method=method)
    assert all(np.all(np.abs(result[name]) <= result.error[name]) for name in result)


FEW = ms.Spins(3)
PIECES = [FEW.x, FEW.y, FEW.z, FEW.plus, FEW.minus, FEW.z**2, FEW.y**2, FEW.x * FEW.y, FEW.plus**2, FEW.plus**3]
pieces = st.sampled_from(PIECES)
BLOCH = [(1, 0, 0), (0, 1, 0), (0, 0, 1), (0.6, 0, 0.8), (0, 0, 0)]
KETS = [[1, 0, 0, 1], [1, 0, 0, -1], [1, 0, 0, 1j], [0, 1, 0, 0], [1, 0, 1j, 0], [1, 2, 2, 1]]


@settings(max_examples=150)
@given(
    st.lists(pieces, max_size=2), st.lists(st.tuples(st.booleans(), pieces), max_size=1), st.sampled_from(BLOCH + KETS)
)
def test_what_is_said_to_vanish_does(terms, jumps, start):
    channels = [(ms.Local if is_local and jump.weight == 1 else ms.Jump)(jump, 0.3) for is_local, jump in jumps]
    model, space = ms.Model(sum(term + term.dag() for term in terms), channels), Space.full(FEW)
    if len(start) == 3:
        state, density = FEW.product(start), product_density(3, start)
    else:
        ket = spread_out(np.array(start))
        state, density = FEW.symmetric(start), np.outer(ket, ket.conj())
    correlations = [ms.Correlation(FEW.x, FEW.y), ms.Correlation(FEW.plus, FEW.z, connected=True, reverse=True)]
    problem = checked_problem(model, state, [0.7], [*PIECES, *correlations], 1e-4)
    states = space.evolve(model, density, problem.times)
    for observable in filter(problem.vanishes, problem.observables.values()):
        if observable in correlations:
            assert abs(space.two_time(model, density, problem.times, observable)[0]) < 1e-12
        else:
            assert abs(space.measure(observable.operator, states)[0]) < 1e-12


turns = st.builds(
    lambda axis, quarters: quarters * np.pi / 2 * axis, st.sampled_from(PIECES[:3]), st.sampled_from([1, 2, 3, 0.5])
)


@given(pieces, st.lists(turns, min_size=1, max_size=2), st.sampled_from(BLOCH))
def test_what_is_said_to_vanish_through_pulses_does(term, rotations, bloch):
    pulses, space = [ms.Pulse(0.2 * k, rotate) for k, rotate in enumerate(rotations)], Space.full(FEW)
    model = ms.Model(term + term.dag(), pulses=pulses)
    problem = checked_problem(model, FEW.product(bloch), [0.1, 0.5], PIECES, 1e-4)
    states = space.drive([(lambda t: 1, ms.Model(model.hamiltonian))], pulses, product_density(3, bloch), problem.times)
    for observable in filter(problem.vanishes, problem.observables.values()):
        assert np.abs(space.measure(observable.operator, states)).max() < 1e-9


def test_no_mean_is_too_small_to_be_judged():
    problem = (
        ms.Model(1e-3 * S.x, ms.Local(S.minus)),
        S.coherent("-z"),
        [1],
        {"m": ms.mean(1e-34 * S.plus**3 * S.minus**3)},
    )
    with pytest.warns(ms.TrustWarning, match="withheld for m"):
        ms.solve(*problem, method="dicke")
