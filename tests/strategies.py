"""Random operators, models and states for the property tests."""

from fractions import Fraction

import numpy as np
from hypothesis import strategies as st

import manyspin as ms
from benchmarks.workloads import model_of

eighths = st.integers(-8, 8).map(lambda n: Fraction(n, 8))
coefficients = st.builds(complex, eighths, eighths)
rates = st.integers(1, 8).map(lambda n: Fraction(n, 7))
ensembles = st.integers(1, 4).map(ms.Spins)
bloch_vectors = st.tuples(eighths, eighths, eighths).filter(lambda r: sum(x * x for x in r) <= 1)


def operators(spins, weight=3):
    powers = st.tuples(*[st.integers(0, weight)] * 3).filter(lambda p: sum(p) <= weight)
    terms = st.builds(lambda c, p: c * spins.ordered(*p), coefficients, powers)
    return st.lists(terms, min_size=1, max_size=3).map(sum)


def local_jumps(spins):
    def jump(plus, z, minus, constant):
        return plus * spins.plus + z * spins.z + minus * spins.minus + constant

    return st.builds(jump, coefficients, coefficients, coefficients, coefficients).filter(lambda j: j.weight == 1)


def models(spins):
    channel = st.builds(ms.Local, local_jumps(spins), rates) | st.builds(ms.Jump, operators(spins, 2), rates)
    return st.builds(ms.Model, operators(spins).map(lambda h: h + h.dag()), st.lists(channel, max_size=3))


def assert_same_matrix(left, right):
    left, right = (m.toarray() if hasattr(m, "toarray") else m for m in (left, right))
    np.testing.assert_allclose(left, right, atol=1e-12 * max(np.abs(right).max(), 1), rtol=0)


def paper_model(name, spins, gamma=0, chi=1):
    model = model_of(name, spins, gamma)
    return ms.Model(chi * model.hamiltonian, model.decoherence)
