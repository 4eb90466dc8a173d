"""The right-hand side of the hierarchy, for kernels to call."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np

from manyspin.arrays import Floats, Integers
from manyspin.compute.jit import called, kernel
from manyspin.moments.closure import close, close_correlator

Arrays: TypeAlias = tuple[Any, Any, Any, Any]
"""The links, the closures of the state and of further copies, and the sizes. Named tuples are slow to pass."""

_NUDGE = 1e-4  # the equations are mostly quadratic, so it is rounding that limits a central difference


@called
def _extend(arrays: Arrays, state: Floats, moments: Floats) -> None:
    links, closure, entries, (size, length, copy_size) = arrays
    for copy in range(len(moments)):
        for k in range(size):
            moments[copy, k] = state[copy * size + k]
    for k in range(len(links[5])):
        moments[0, 1 + k] = 0
    if length > size:
        close(closure[0], closure[1], closure[2], size, moments[0])
    for copy in range(1, len(moments) if len(entries[1]) else 0):
        close_correlator(entries[0], entries[1], moments[0], copy_size, moments[copy])


@kernel
def extend_each(arrays: Arrays, states: Floats) -> Floats:
    moments = np.zeros((len(states), states.shape[1] // arrays[3][0], arrays[3][1]))
    for k in range(len(states)):
        _extend(arrays, states[k], moments[k])
    return moments


@kernel
def difference_columns(
    arrays: Arrays, strengths: Floats, x: float, state: Floats, columns: Integers, matrix: Floats
) -> None:
    ahead, behind = np.zeros(len(state)), np.zeros(len(state))
    for column in columns:
        value = state[column]
        nudge = _NUDGE * (abs(value) + 1)
        state[column] = value + nudge
        rate_of_change(arrays, strengths, x, state, ahead)
        state[column] = value - nudge
        rate_of_change(arrays, strengths, x, state, behind)
        state[column] = value
        for row in range(len(state)):
            matrix[row, column] = (ahead[row] - behind[row]) / (2 * nudge)


@kernel
def rate_of_change(arrays: Arrays, strengths: Floats, x: float, state: Floats, change: Floats) -> None:
    (shares, values, table, shifted, factors, units, coefficients), (size, length, copy_size) = arrays[0], arrays[3]
    extended = np.zeros((len(state) // size, length))
    _extend(arrays, state, extended)
    for k in range(len(change)):
        change[k] = 0.0
    present, velocity, feedback = np.zeros(len(strengths)), np.zeros(len(units)), np.zeros(len(units))
    for part in range(len(strengths)):
        for k in range(strengths.shape[1] - 1, -1, -1):
            present[part] = present[part] * x + strengths[part, k]
    for link in range(len(table)):
        coefficients[link] = 0.0
    for share in range(len(shares)):
        value = values[share] * present[shares[share, 1]]
        for k in range(2, shares.shape[1]):
            if shares[share, k]:
                value *= state[shares[share, k]]
        coefficients[shares[share, 0]] += value
    # The mean-field term would cancel against the motion of the mean, so it is left out rather than subtracted.
    for link in range(len(table) - 1, -1, -1):
        variable, source = table[link, 3], shifted[table[link, 1]]
        if variable >= 0 and source:
            feedback[variable] += coefficients[link] * extended[0, source]
        elif variable >= 0:
            velocity[variable] = (coefficients[link] + feedback[variable]) * units[variable]
            coefficients[link] = -feedback[variable]
    gathered = np.zeros(size)
    for start in range(0, len(state), size):
        moments = extended[start // size]
        span = 0
        for link in range(len(table)):
            coefficient, sources = coefficients[link], shifted[table[link, 1] : table[link, 1] + table[link, 2]]
            if coefficient:
                for base in range(len(sources)):
                    gathered[base] += coefficient * moments[sources[base]]
                span = max(span, len(sources))
            if link + 1 == len(table) or table[link + 1, 0] != table[link, 0]:
                for base in range(span):
                    change[start + shifted[table[link, 0] + base]] += factors[table[link, 0] + base] * gathered[base]
                    gathered[base] = 0.0
                span = 0
    for variable in range(len(units)):
        change[1 + variable] = velocity[variable]
    for start in range(size, len(state), size):
        for k in range(copy_size, size):
            change[start + k] = 0.0
