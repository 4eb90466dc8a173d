"""The right-hand side of the hierarchy, for kernels to call."""

from __future__ import annotations

from typing import Any, TypeAlias

from manyspin.arrays import Floats
from manyspin.compute.jit import called, kernel
from manyspin.moments.closure import close, close_correlator

Arrays: TypeAlias = tuple[Any, Any, Any, Any, Any]
"""The links, the closures of the state and of further copies, the sizes, and room. Named tuples are slow to pass."""
_CLOSING, _CLOSING_TOO, _PRESENT, _VELOCITY, _FEEDBACK, _GATHERED, SCRATCH_ROWS = range(7)


@called
def _extend(arrays: Arrays, state: Floats, moments: Floats) -> None:
    links, closure, entries, (size, length, copy_size), (_, scratch) = arrays
    for copy in range(len(moments)):
        for k in range(size):
            moments[copy, k] = state[copy * size + k]
    for k in range(len(links[5])):
        moments[0, 1 + k] = 0
    if length > size:
        close(closure[0], closure[1], closure[2], size, moments[0], scratch[_CLOSING], scratch[_CLOSING_TOO])
    for copy in range(1, len(moments) if len(entries[1]) else 0):
        close_correlator(entries[0], entries[1], moments[0], copy_size, moments[copy], scratch[_CLOSING])


@kernel
def extend_each(arrays: Arrays, states: Floats, moments: Floats) -> None:
    for k in range(len(states)):
        _extend(arrays, states[k], moments[k])


@kernel
def rate_of_change(arrays: Arrays, strengths: Floats, x: float, states: Floats, change: Floats) -> None:
    """Of one state, or of several that follow each other."""
    (shares, values, table, shifted, factors, units, coefficients), (size, _, copy_size) = arrays[0], arrays[3]
    extended, scratch = arrays[4]
    present, gathered = scratch[_PRESENT], scratch[_GATHERED]
    velocity, feedback = scratch[_VELOCITY], scratch[_FEEDBACK]
    for part in range(min(len(strengths), len(present))):
        present[part] = 0.0
        for k in range(strengths.shape[1] - 1, -1, -1):
            present[part] = present[part] * x + strengths[part, k]
    for k in range(len(change)):
        change[k] = 0.0
    for first in range(0, len(states), len(extended) * size):
        _extend(arrays, states[first:], extended)
        for link in range(len(table)):
            coefficients[link] = 0.0
        for variable in range(len(units)):
            velocity[variable] = feedback[variable] = 0.0
        for share in range(len(shares)):
            value = values[share] * present[shares[share, 1]]
            for k in range(2, shares.shape[1]):
                if shares[share, k]:
                    value *= states[first + shares[share, k]]
            coefficients[shares[share, 0]] += value
        # The mean-field term would cancel against the motion of the mean, so it is left out rather than subtracted.
        for link in range(len(table) - 1, -1, -1):
            variable, source = table[link, 3], shifted[table[link, 1]]
            if variable >= 0 and source:
                feedback[variable] += coefficients[link] * extended[0, source]
            elif variable >= 0:
                velocity[variable] = (coefficients[link] + feedback[variable]) * units[variable]
                coefficients[link] = -feedback[variable]
        for copy in range(len(extended)):
            moments, own, span = extended[copy], change[first + copy * size :], 0
            for link in range(len(table)):
                coefficient, sources = coefficients[link], shifted[table[link, 1] : table[link, 1] + table[link, 2]]
                if coefficient:
                    for base in range(len(sources)):
                        gathered[base] += coefficient * moments[sources[base]]
                    span = max(span, len(sources))
                if link + 1 == len(table) or table[link + 1, 0] != table[link, 0]:
                    targets, weights = shifted[table[link, 0] :], factors[table[link, 0] :]
                    for base in range(span):
                        own[targets[base]] += weights[base] * gathered[base]
                        gathered[base] = 0.0
                    span = 0
            for k in range(copy_size if copy else size, size):
                own[k] = 0.0
        for variable in range(len(units)):
            change[first + 1 + variable] = velocity[variable]
