"""Steps of Dormand and Prince's method of order 8, with its interpolant (Hairer, Nørsett and Wanner, II.5)."""

from __future__ import annotations

import math
from functools import cache

import numpy as np

from manyspin.arrays import Floats
from manyspin.compute.jit import called, inlined, kernel
from manyspin.moments.rates import Arrays, rate_of_change

TIME, STEP, EVALUATIONS, STIFFNESS = range(4)
"""The clock of an integration: its time from 0 to 1, its next step, and what the last call did and saw."""
RUNNING, FAILED, NEEDS_FACTORS = range(3)
NODES = (1 - np.cos(np.linspace(0, np.pi, 8))) / 2
"""Where each step gives the state; enough for the integrators' own interpolants."""
_STAGES, _ALL_STAGES = 12, 16
SCRATCH_ROWS = _ALL_STAGES + 5
_SAFETY, _LEAST_CHANGE, _MOST_CHANGE = 0.9, 0.2, 10.0


@cache
def tableau() -> Floats:
    """Weights on the 16 slopes, for the stages, the two errors and the nodes. The last column is the stage's time."""
    from scipy.integrate import DOP853

    table = np.zeros((_ALL_STAGES + 2 + len(NODES), _ALL_STAGES + 1))
    table[:_STAGES, :_STAGES] = DOP853.A
    table[_STAGES, :_STAGES] = DOP853.B
    table[_STAGES + 1 : _ALL_STAGES, :-1] = DOP853.A_EXTRA
    table[:_ALL_STAGES, -1] = [*DOP853.C, 1, *DOP853.C_EXTRA]
    table[_ALL_STAGES : _ALL_STAGES + 2, : _STAGES + 1] = DOP853.E5, DOP853.E3
    whole, (first, last) = table[_STAGES, :-1], np.eye(_ALL_STAGES)[[0, _STAGES]]
    factors = np.cumprod([NODES if k % 2 == 0 else 1 - NODES for k in range(7)], axis=0)
    table[_ALL_STAGES + 2 :, :-1] = factors.T @ np.array([whole, first - whole, 2 * whole - first - last, *DOP853.D])
    return table


@called
def mix(weights: Floats, step: float, rows: Floats, start: Floats, out: Floats) -> None:
    """out = start + step · weights · rows"""
    for k in range(len(out)):
        out[k] = 0.0
    for row in range(len(weights)):
        weight = step * weights[row]
        if weight:
            for k in range(len(out)):
                out[k] += weight * rows[row, k]
    for k in range(len(out)):
        out[k] += start[k]


@inlined
def is_within(state: Floats, bounds: Floats) -> bool:
    is_inside = True
    for k in range(len(state)):
        is_inside = is_inside and abs(state[k]) <= bounds[k]
    return is_inside


@kernel
def explicit_steps(
    arrays: Arrays,
    strengths: Floats,
    table: Floats,
    limits: Floats,
    state: Floats,
    clock: Floats,
    spans: Floats,
    samples: Floats,
    scratch: Floats,
) -> tuple[int, int]:
    """Up to one step for each of the `samples`. Returns how many, and the status.

    `limits` holds the absolute and the relative tolerance, and the bound, of each entry. `scratch` starts as zeros.
    """
    size, taken = len(state), 0
    slopes, ends, zero = scratch[:_ALL_STAGES], scratch[_ALL_STAGES:], scratch[-1]
    rate_of_change(arrays, strengths, 2 * clock[TIME] - 1, state, slopes[0])
    while taken < len(spans) and clock[TIME] < 1:
        time, step = clock[TIME], min(clock[STEP], 1 - clock[TIME])
        if time + step / 8 == time and step < 1 - time:
            return taken, FAILED
        for stage in range(1, _STAGES + 1):
            mix(table[stage, :stage], step, slopes, state, ends[stage % 2])
            rate_of_change(arrays, strengths, 2 * (time + table[stage, -1] * step) - 1, ends[stage % 2], slopes[stage])
        for k in range(2):
            mix(table[_ALL_STAGES + k, : _STAGES + 1], step, slopes, zero, ends[2 + k])
        fifth = third = apart = pull = 0.0
        for k in range(size):
            scale = 1 / (limits[0, k] + limits[1, k] * max(abs(state[k]), abs(ends[0, k])))
            fifth, third = fifth + (ends[2, k] * scale) ** 2, third + (ends[3, k] * scale) ** 2
            apart += ((ends[0, k] - ends[1, k]) * scale) ** 2
            pull += ((slopes[_STAGES, k] - slopes[_STAGES - 1, k]) * scale) ** 2
        error = fifth / math.sqrt((fifth + 0.01 * third) * size + 1e-300)
        change = _SAFETY * (error + 1e-300) ** -0.125 if error < math.inf else 0.0
        clock[EVALUATIONS] += _STAGES
        if not error <= 1:
            clock[STEP] = step * max(change, _LEAST_CHANGE)
            if clock[STEP] < 1e-290:
                return taken, FAILED
            continue
        if not is_within(ends[0], limits[2]):
            return taken, FAILED
        for stage in range(_STAGES + 1, _ALL_STAGES):
            mix(table[stage, :stage], step, slopes, state, ends[1])
            rate_of_change(arrays, strengths, 2 * (time + table[stage, -1] * step) - 1, ends[1], slopes[stage])
        for node in range(samples.shape[1]):
            mix(table[_ALL_STAGES + 2 + node, :_ALL_STAGES], step, slopes, state, samples[taken, node])
        for k in range(size):
            state[k], slopes[0, k] = ends[0, k], slopes[_STAGES, k]
        spans[taken, 0], spans[taken, 1], taken = time, step, taken + 1
        clock[TIME] = 1.0 if step == 1 - time else time + step
        clock[STEP] = step * min(change, _MOST_CHANGE) if step == clock[STEP] else clock[STEP]
        clock[EVALUATIONS] += _ALL_STAGES - _STAGES
        clock[STIFFNESS] = 0.8 * clock[STIFFNESS] + 0.2 * step * math.sqrt(pull / (apart + 1e-300))
    return taken, RUNNING
