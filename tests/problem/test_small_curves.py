"""Curves far below 1 are right at their own size, or say that they are not, unless a symmetry keeps them zero."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import manyspin as ms
from benchmarks.exact import Space, product_density, spread_out
from manyspin.problem.problem import Problem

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
        (ms.Model(S.y), S.coherent("+x"), [0], [S.z]),
    ],
    ids=["half turn", "closed equation", "any turn", "conserved", "steady", "start"],
)
def test_a_curve_that_vanishes_by_symmetry_is_delivered_in_silence(model, state, times, observables, method):
    result = ms.solve(model, state, times, observables, method=method)
    assert all(abs(result[name][0]) < 1e-9 for name in result)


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
    problem = Problem.checked(model, state, [0.7], [*PIECES, *correlations], 1e-4)
    states = space.evolve(model, density, problem.times)
    for observable in filter(problem.vanishes, problem.observables.values()):
        if observable in correlations:
            assert abs(space.two_time(model, density, problem.times, observable)[0]) < 1e-12
        else:
            assert abs(space.measure(observable.operator, states)[0]) < 1e-12
