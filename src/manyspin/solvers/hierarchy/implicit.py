"""Steps of the Radau IIA method of order 5 (Hairer and Wanner, IV.8).

It is L-stable, so a fast decay or a fast precession that has died down limits no step. A step is kept for as long as it
will do, since each new one needs the matrices factorised.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from manyspin.arrays import Complexes, Floats, Integers
from manyspin.compute.jit import called, kernel, pasted
from manyspin.moments.rates import Arrays, rate_of_change
from manyspin.solvers.hierarchy.explicit import (
    EVALUATIONS,
    FAILED,
    NEEDS_FACTORS,
    NODES,
    RUNNING,
    STEP,
    TIME,
    is_within,
    mix,
)

_POINTS = np.array([0.4 - math.sqrt(0.06), 0.4 + math.sqrt(0.06), 1.0])
_POWERS = _POINTS[:, None] ** np.arange(1, 4)
_TO_POWERS = np.linalg.inv(_POWERS)  # the cubic through the stages
_AT_NODES = NODES[:, None] ** np.arange(1, 4) @ _TO_POWERS
_RATES, _MODES = np.linalg.eig((_POWERS / _POINTS[:, None] * np.arange(1, 4)) @ _TO_POWERS)
_ORDER = np.argsort(_RATES.imag)[[1, 2]]  # the real one, and one of the complex pair
_RATES, _FROM_STAGES, _TO_STAGES = _RATES[_ORDER], np.linalg.inv(_MODES)[_ORDER], _MODES[:, _ORDER] * [1, 2]
_ERROR = np.array([-13 - 7 * math.sqrt(6), -13 + 7 * math.sqrt(6), -1]) / 3
_ITERATIONS, _CONVERGED, _SLOW = 7, 0.01, 0.2  # Newton's: their number, what may be left in tolerances, their ratio
_SCALES, _TRIAL, _REAL, _SLOPES = range(3, 7)  # rows of the scratch, after the three stages
SCRATCH_ROWS = _SLOPES + 4  # the last stays zero
_SAFETY, _WORTH_GROWING, _MOST_CHANGE = 0.8, 1.8, 8.0


def factors_for(jacobian: Floats, step: float) -> tuple[Any, ...]:
    from scipy.linalg.lapack import dgetrf, zgetrf

    factors: list[Any] = []
    for factorise, rate in ((dgetrf, _RATES[0].real), (zgetrf, _RATES[1])):
        matrix = np.asfortranarray(-jacobian, dtype=type(rate))
        matrix.T.flat[:: len(matrix) + 1] += rate / step
        lu, pivots, _ = factorise(matrix, overwrite_a=True)
        factors += [lu.T, pivots]
    return tuple(factors)


@called
def _solve(columns: Any, pivots: Integers, x: Any) -> None:
    for k in range(len(x)):
        x[k], x[pivots[k]] = x[pivots[k]], x[k]
    for k in range(len(x)):
        value, column, rest = x[k], columns[k, k + 1 :], x[k + 1 :]
        for j in range(len(rest)):
            rest[j] -= value * column[j]
    for k in range(len(x) - 1, -1, -1):
        column = columns[k]
        value = x[k] * column[k].conjugate() * (1 / (column[k].real ** 2 + column[k].imag ** 2))
        x[k] = value
        for j in range(k):
            x[j] -= value * column[j]


@pasted
def _iterate(
    arrays: Arrays, strengths: Floats, factors: Any, state: Floats, clock: Floats, scratch: Floats, pair: Complexes
) -> float:
    """Newton's method for the stages. Returns how fast it converged, or 1 if it did not."""
    size, step, earlier, earliest = len(state), clock[STEP], math.inf, math.inf
    stages, scales, trial = scratch[:3], scratch[_SCALES], scratch[_TRIAL]
    real, slopes = scratch[_REAL], scratch[_SLOPES:]
    for iteration in range(_ITERATIONS):
        for stage in range(3):
            for k in range(size):
                trial[k] = state[k] + stages[stage, k]
            rate_of_change(arrays, strengths, 2 * (clock[TIME] + _POINTS[stage] * step) - 1, trial, slopes[stage])
        clock[EVALUATIONS] += 3
        for k in range(size):
            real[k], pair[k] = 0.0, 0j
            for stage in range(3):
                real[k] += _FROM_STAGES[0, stage].real * (slopes[stage, k] - _RATES[0].real / step * stages[stage, k])
                pair[k] += _FROM_STAGES[1, stage] * (slopes[stage, k] - _RATES[1] * (stages[stage, k] / step))
        _solve(factors[0], factors[1], real)
        _solve(factors[2], factors[3], pair)
        square = 0.0
        for k in range(size):
            for stage in range(3):
                change = _TO_STAGES[stage, 0].real * real[k] + (_TO_STAGES[stage, 1] * pair[k]).real
                stages[stage, k] += change
                square += (change * scales[k]) ** 2
        norm = math.sqrt(square / (3 * size))
        # An error may pass from a fast variable to a slow one and back, so that only every other norm falls.
        ratio = min(norm / earlier, math.sqrt(norm / earliest)) if iteration > 1 else norm / earlier
        earliest, earlier = earlier, norm
        if norm < 1e-3 * _CONVERGED or (iteration and ratio < 1 and norm * ratio < _CONVERGED * (1 - ratio)):
            return min(ratio, 0.99)
        if iteration > 1 and not ratio < 1:
            return 0.0 if norm < 10 * _CONVERGED else 1.0  # rounding does not shrink
    return 1.0


@kernel
def implicit_steps(
    arrays: Arrays,
    strengths: Floats,
    factors: Any,
    limits: Floats,
    state: Floats,
    clock: Floats,
    spans: Floats,
    samples: Floats,
    scratch: Floats,
    cubic: Floats,
    room: tuple[Floats, Complexes],
) -> tuple[int, int]:
    """As `explicit_steps`, all of the length that the `factors` are for. `cubic` continues the last step."""
    size, taken, step, (weights, pair) = len(state), 0, clock[STEP], room
    stages, scales, trial = scratch[:3], scratch[_SCALES], scratch[_TRIAL]
    error, slope, zero = scratch[_REAL], scratch[_SLOPES], scratch[-1]
    while taken < len(spans):
        time = clock[TIME]
        for stage in range(3):
            for power in range(3):
                weights[power] = (_POINTS[stage] * step) ** (power + 1)
            mix(weights, 1.0, cubic, zero, stages[stage])
        for k in range(size):
            scales[k] = 1 / (limits[0, k] + limits[1, k] * abs(state[k]))
        ratio, norm = _iterate(arrays, strengths, factors, state, clock, scratch, pair), math.inf
        for k in range(size):
            trial[k], scales[k] = state[k], min(scales[k], 1 / (limits[1, k] * abs(state[k] + stages[2, k])))
        for _ in range(2 if ratio < 1 else 0):  # the second estimate sees through a stiff start
            if norm > 1:
                rate_of_change(arrays, strengths, 2 * time - 1, trial, slope)
                mix(_ERROR, 1 / step, stages, slope, error)
                _solve(factors[0], factors[1], error)
                square = 0.0
                for k in range(size):
                    square, trial[k] = square + (error[k] * scales[k]) ** 2, state[k] + error[k]
                norm = math.sqrt(square / size)
                clock[EVALUATIONS] += 1
        change = min(_SAFETY * (norm + 1e-300) ** -0.25, _MOST_CHANGE) if norm < math.inf else 0.4
        if not norm <= 1:
            clock[STEP] = step * max(change, 1 / _MOST_CHANGE)
            if ratio >= 1:
                cubic[:] = 0.0
            return taken, FAILED if time + clock[STEP] / 8 == time or clock[STEP] < 1e-100 else NEEDS_FACTORS
        for node in range(samples.shape[1]):
            mix(_AT_NODES[node], 1.0, stages, state, samples[taken, node])
        for k in range(size):
            state[k] += stages[2, k]
        for power in range(3):
            for stage in range(3):
                first, second, third = _TO_POWERS[0, stage], _TO_POWERS[1, stage], _TO_POWERS[2, stage]
                weights[stage] = (first + 2 * second + 3 * third, second + 3 * third, third)[power]
            mix(weights, step ** -(power + 1.0), stages, zero, cubic[power])
        if not is_within(state, limits[2]):
            return taken, FAILED
        spans[taken, 0], spans[taken, 1], taken = time, step, taken + 1
        clock[TIME] = 1.0 if step >= (1 - time) * (1 - 1e-14) else time + step
        if clock[TIME] == 1 or step > (1 - clock[TIME]) * (1 + 1e-14) or change > _WORTH_GROWING or ratio > _SLOW:
            clock[STEP] = step * (change if ratio <= _SLOW else min(change, 1.0))
            return taken, NEEDS_FACTORS
    return taken, RUNNING
