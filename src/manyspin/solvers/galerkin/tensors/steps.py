"""Steps of dw/dt = M w with a sparse M, exact to rounding, each with the readouts at any time inside it.

A constant M takes a series of Faber polynomials, and a varying one Taylor's series.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from manyspin.arrays import Complexes, Floats
from manyspin.compute.faber import Ellipse
from manyspin.compute.jit import kernel
from manyspin.compute.workers import check_cancelled
from manyspin.observables.estimate import ROUNDING
from manyspin.solvers.budget import Budget
from manyspin.solvers.galerkin.tensors.space import Matrix
from manyspin.solvers.track import PolynomialSegment

_GROWTH = 6.0  # e-foldings at the ellipse's right tip in one step: what the terms cancel
_LONGEST = 500.0  # times the inverse size of the ellipse: a longer step saves nothing, and makes each readout dear
_TAYLOR_ANGLE = 5.0  # of a step, which also loses about e to this power
_LEAST_STEPS = 4  # of a varying stage, whose strengths would cancel in a longer one
_TAYLOR_TERMS = 40  # about what such a step takes
_WORK_PER_ENTRY, _WORK_PER_ROW, _WORK_PER_CALL = 0.9, 3.0, 2e4


class Step(NamedTuple):
    length: float
    readouts: Callable[[Floats], Complexes]  # [readout, time], at the times elapsed
    state: Floats  # at the end
    rounding: float  # relative to the state


def _ellipse(matrix: Matrix) -> Ellipse:
    """From Gershgorin's bounds on the symmetric and the skew part."""
    diagonal = matrix.diagonal()
    radii = abs(matrix + matrix.T).sum(axis=1) / 2 - np.abs(diagonal)
    height = abs(matrix - matrix.T).sum(axis=1).max() / 2
    return Ellipse.around(float(np.min(diagonal - radii)), float(np.max(diagonal + radii)), float(height))


@kernel
def _faber(
    starts: Any, columns: Any, values: Floats, shape: float, weights: Floats, state: Floats, read: Any, terms: Floats
) -> Floats:
    """The weighted sum of the polynomials of a CSR matrix on the state. `terms` gets their entries at `read`."""
    earlier, latest, total = np.zeros(len(state)), state.copy(), np.zeros(len(state))
    for k in range(len(weights)):
        for place in range(len(read)):
            terms[k, place] = latest[read[place]]
        factor, weight = shape * (2 if k == 1 else 1), weights[k]
        for row in range(len(state)):
            image = -factor * earlier[row]
            for entry in range(starts[row], starts[row + 1]):
                image += values[entry] * latest[columns[entry]]
            earlier[row] = image
            total[row] += weight * latest[row]
        earlier, latest = latest, earlier
    return total


def _faber_readouts(ellipse: Ellipse, points: int, terms: Complexes, elapsed: Floats) -> Complexes:
    return np.asarray(terms @ ellipse.coefficients(elapsed, points)[:, : terms.shape[1]].T)


def constant_steps(
    matrix: Matrix, duration: float, state: Floats, readouts: Complexes, budget: Budget
) -> Iterator[Step]:
    from scipy import sparse

    ellipse = _ellipse(matrix)
    estimate = duration * max(ellipse.tip / _GROWTH, ellipse.size / _LONGEST)
    budget.check("following the motion", _WORK_PER_CALL * estimate)
    count = max(math.ceil(estimate), 1)
    length = duration / count
    points, growth = ellipse.terms(length), math.exp(ellipse.tip * length)
    weights = ellipse.coefficients(np.array([length]), points)[0]
    noise = ROUNDING * growth * math.sqrt(1 + length * ellipse.size)
    weights = weights[: np.flatnonzero(np.abs(weights) > noise)[-1] + 3].copy()
    product = _WORK_PER_ENTRY * matrix.nnz + _WORK_PER_ROW * len(state)
    budget.claim("following the motion", count * (len(weights) * product + 2 * _WORK_PER_CALL))
    scaled = ((matrix - ellipse.centre * sparse.eye_array(len(state))) / ellipse.size).tocsr()
    starts, columns = scaled.indptr.astype(np.uint32), scaled.indices.astype(np.uint32)
    read = np.flatnonzero(readouts.any(axis=0))

    for _ in range(count):
        check_cancelled()
        terms = np.empty((len(weights), len(read)))
        state = _faber(starts, columns, scaled.data, ellipse.shape, weights, state, read, terms)
        yield Step(
            length,
            partial(_faber_readouts, ellipse, points, readouts[:, read] @ terms.T),
            state,
            noise * math.sqrt(len(weights)),
        )


def varying_steps(
    parts: Sequence[Matrix], strengths: Floats, duration: float, state: Floats, readouts: Complexes, budget: Budget
) -> Iterator[Step]:
    """`strengths` is [part, power of x], with x from -1 to 1."""
    fastest = np.abs(strengths).sum(axis=1) @ [abs(part).sum(axis=1).max() for part in parts]
    estimate = max(duration * fastest / _TAYLOR_ANGLE, _LEAST_STEPS)
    products = sum(_WORK_PER_ENTRY * part.nnz + _WORK_PER_ROW * len(state) * 3 + _WORK_PER_CALL for part in parts)
    budget.claim("following the motion", estimate * _TAYLOR_TERMS * products)
    count, powers = math.ceil(estimate), np.arange(strengths.shape[1])
    binomials, length = np.array([[math.comb(n, k) for k in powers] for n in powers]), duration / count

    for number in range(count):
        check_cancelled()
        shifted = (
            binomials * (2 * number / count - 1) ** np.maximum(powers[:, None] - powers, 0) * (2 / count) ** powers
        )
        local, terms = length * strengths @ shifted, np.zeros((4 * _TAYLOR_TERMS, len(state)))
        terms[0], sizes = state, [np.abs(state).max()]
        for k in range(1, len(terms)):
            recent = terms[max(k - len(powers), 0) : k]
            mixed = local[:, len(recent) - 1 :: -1] @ recent
            terms[k] = sum(part @ vector for part, vector in zip(parts, mixed, strict=True)) / k
            sizes.append(np.abs(terms[k]).max())
            if k >= len(powers) and max(sizes[-len(powers) :]) <= ROUNDING * sizes[0] * math.exp(_TAYLOR_ANGLE):
                break
        state = terms[: len(sizes)].sum(axis=0)
        rounding = (ROUNDING * sum(sizes) + sizes[-1]) / sizes[0]
        yield Step(length, PolynomialSegment(terms[: len(sizes)] @ readouts.T, length), state, rounding)
