"""One ket followed through a schedule, with quantum jumps if the model has any.

Only a window of m that is occupied is kept. Jumps are found by thinning: candidates come at a rate that bounds the
true one, and each is accepted with the ratio of the two. That is exact, and needs no search for the time of a jump.
"""

from __future__ import annotations

import math

import numpy as np

from manyspin.arrays import Complexes, Floats, Integers
from manyspin.compute.jit import called, inlined, interpretable, pasted
from manyspin.compute.lanes import WIDTH
from manyspin.solvers.dicke.basis import local_amplitudes
from manyspin.solvers.dicke.ladder.propagation import (
    MARGIN,
    TAYLOR_ANGLE,
    TAYLOR_TERMS,
    banded,
    chebyshev_step,
    chebyshev_terms,
    extent,
    multiply,
    recentred,
    taylor_step,
)
from manyspin.solvers.dicke.ladder.tables import WalkTables

DOUBLE, FIRST, STOP, LEG = range(4)  # a walker's place: 2 J, its window of indices, and the leg that it is on
ELAPSED, DRIFT = range(2)  # its clock: the time into the stage, and a bound on the error of its ket


def place_of(ket: Complexes, double: int, cutoff: float) -> Integers:
    occupied = np.flatnonzero(np.abs(ket) ** 2 > cutoff)
    return np.array([double, occupied[0], occupied[-1] + 1, 0], dtype=np.int64)


@called
def _window(ket: Complexes, place: Integers, first: int, stop: int) -> Floats:
    window = np.zeros((2, 2 * MARGIN + -(-(stop - first) // WIDTH) * WIDTH))
    for index in range(place[FIRST], place[STOP]):
        window[0, MARGIN + index - first], window[1, MARGIN + index - first] = ket[index].real, ket[index].imag
    return window


@called
def _settle(window: Floats, first: int, cutoff: float, ket: Complexes, place: Integers) -> float:
    """Make the window, normalised and trimmed, the walker's ket. Returns the norm of what was trimmed."""
    probabilities, total, dropped = np.zeros(window.shape[1]), 0.0, 0.0
    for k in range(len(probabilities)):
        probabilities[k] = window[0, k] * window[0, k] + window[1, k] * window[1, k]
        total += probabilities[k]
    low, high = 0, len(probabilities)
    while probabilities[low] <= cutoff * total and low < high - 1:
        dropped, low = dropped + probabilities[low], low + 1
    while probabilities[high - 1] <= cutoff * total and low < high - 1:
        dropped, high = dropped + probabilities[high - 1], high - 1
    place[FIRST], place[STOP], scale = first + low - MARGIN, first + high - MARGIN, 1 / math.sqrt(total)
    for k in range(low, high):
        ket[first + k - MARGIN] = complex(window[0, k] * scale, window[1, k] * scale)
    return math.sqrt(dropped) * scale


@called
def applied(words: Integers, coefficients: Complexes, ket: Complexes, place: Integers) -> tuple[Floats, int, complex]:
    """An operator times the ket, the first index of that window, and the operator's expectation value."""
    first, stop = max(place[FIRST] - MARGIN, 0), min(place[STOP] + MARGIN, place[DOUBLE] + 1)
    bands, offsets = banded(words, coefficients, place[DOUBLE], first, stop - first)
    window = _window(ket, place, first, stop)
    result, mean = np.zeros(window.shape), 0j
    multiply(bands, offsets, window, 1.0, result, 0.0)
    for k in range(window.shape[1]):
        mean += complex(window[0, k], -window[1, k]) * complex(result[0, k], result[1, k])
    return result, first, mean


@inlined
def _combined(rows: Complexes, strengths: Floats, absolute: bool) -> Complexes:
    """The rows with their constant strengths, or with the largest that those get."""
    total = np.zeros(rows.shape[1], np.complex128)
    for part in range(len(rows)):
        strength = _largest(strengths[part]) if absolute else strengths[part, 0]
        for word in range(len(total)):
            total[word] += strength * rows[part, word]
    return total


@inlined
def _largest(polynomial: Floats) -> float:
    total = 0.0
    for coefficient in polynomial:
        total += abs(coefficient)
    return total


@called
def _step(
    tables: WalkTables, varying: Floats | None, ket: Complexes, place: Integers, clock: Floats, wait: float
) -> tuple[float, int]:
    """Evolve towards the end of the leg, but only until the next candidate jump, `wait` / (bound on the rate) ahead.

    Returns that bound if the candidate was reached and otherwise zero, and the work done.
    """
    stage = tables.leg_stages[place[LEG]]
    strengths, remaining = tables.strengths[stage], tables.leg_ends[place[LEG]] - clock[ELAPSED]
    is_constant = True
    for part in range(len(strengths)):
        is_constant = is_constant and _largest(strengths[part, 1:]) == 0
    # The ket spreads by the reach of the bands for each term, so the window is padded by as much.
    terms = min(max((place[STOP] - place[FIRST]) // (6 * max(tables.reach, 1)), 96), 500)
    terms = TAYLOR_TERMS if not is_constant else 500 if place[STOP] - place[FIRST] > place[DOUBLE] - 64 else terms
    first = max(place[FIRST] - terms * tables.reach, 0)
    stop = min(place[STOP] + terms * tables.reach, place[DOUBLE] + 1)
    count, rate_bound = stop - first, 0.0
    if len(tables.channel_parts):
        damping = banded(tables.words, _combined(tables.dampings, strengths, True), place[DOUBLE], first, count)
        centre, half_width = extent(damping[0], count)
        rate_bound = centre + half_width
    parts, speed, size = [], 0.0, 0.0
    for part in range(1 if is_constant else len(strengths)):
        largest = 1.0 if is_constant else _largest(strengths[part])
        row = _combined(tables.generators, strengths, False) if is_constant else tables.generators[part]
        bands, offsets = banded(tables.words, row, place[DOUBLE], first, count if largest else 0)
        centre, half_width = extent(bands, count) if largest else (0.0, 0.0)
        for k in range(count if largest else 0):
            bands[0, 0, k] -= centre
        parts.append((bands, offsets))
        speed, size = speed + largest * half_width, size + largest * (abs(centre) + half_width)
    # Damping moves the spectrum off the real axis, where Chebyshev polynomials grow, most of all near the ends.
    speed = max(speed * (1.05 if rate_bound else 1.001) + rate_bound, 1e-20 / remaining)
    angle = float(2 * terms - chebyshev_terms(float(terms))) if is_constant else TAYLOR_ANGLE
    duration = min(remaining, angle / speed, 2 / rate_bound if rate_bound else np.inf)
    if not is_constant:
        duration = min(duration, tables.durations[stage] / 4)
    is_candidate = wait < rate_bound * duration
    duration = wait / rate_bound if is_candidate else duration
    window, used = _window(ket, place, first, stop), 0
    if is_constant:
        used = chebyshev_terms(speed * duration)
        window = chebyshev_step(parts[0][0], parts[0][1], speed, duration, window)
    elif varying is not None:
        used = TAYLOR_TERMS * (2 + len(parts))
        local_strengths = np.zeros(strengths.shape)
        unit = 2 / tables.durations[stage]
        for part in range(len(strengths)):
            shifted = recentred(varying[stage, part], clock[ELAPSED] * unit - 1, duration * unit)
            for k in range(len(shifted)):
                local_strengths[part, k] = shifted[k]
        window = taylor_step(parts, local_strengths, duration, window)
    clock[DRIFT] += _settle(window, first, tables.cutoff, ket, place) + 2.0**-51 * (size * duration + used)
    clock[ELAPSED] = tables.leg_ends[place[LEG]] if duration == remaining else clock[ELAPSED] + duration
    return rate_bound if is_candidate else 0.0, (used + 30) * (count + 30)


@called
def _jump(tables: WalkTables, ket: Complexes, place: Integers, clock: Floats, threshold: float) -> None:
    """Take the jump in whose share of the rates `threshold` falls, if any."""
    stage = tables.leg_stages[place[LEG]]
    for channel in range(len(tables.channel_parts)):
        x = 2 * clock[ELAPSED] / tables.durations[stage] - 1
        strength = recentred(tables.strengths[stage, tables.channel_parts[channel]], x, 0.0)[0]
        rate = strength * applied(tables.words, tables.channel_dampings[channel], ket, place)[2].real
        if threshold < rate:
            if tables.local[channel, 0] == tables.local[channel, 1] == tables.local[channel, 2] == 0:
                window, first, _ = applied(tables.words, tables.collective[channel], ket, place)
                _settle(window, first, tables.cutoff, ket, place)
            else:
                _local_jump(tables, tables.local[channel], ket, place, threshold / rate)
            return
        threshold -= rate


@pasted
def _local_jump(tables: WalkTables, components: Complexes, ket: Complexes, place: Integers, chance: float) -> None:
    first, count = place[FIRST], place[STOP] - place[FIRST]
    outcomes, values, probabilities = np.zeros((3, 2, count + 2 * MARGIN)), np.zeros(count), np.zeros(3)
    for change in range(-1, 2):
        for charge in range(-1, 2):
            local_amplitudes(tables.spins, place[DOUBLE], change, charge, first, values)
            for k in range(count):
                entry = components[charge + 1] * values[k] * ket[first + k]
                outcomes[change + 1, 0, MARGIN + k + change - charge] += entry.real
                outcomes[change + 1, 1, MARGIN + k + change - charge] += entry.imag
        for k in range(count + 2 * MARGIN):
            probabilities[change + 1] += abs(complex(outcomes[change + 1, 0, k], outcomes[change + 1, 1, k])) ** 2
    threshold = chance * (probabilities[0] + probabilities[1] + probabilities[2])
    outcome = 0 if threshold < probabilities[0] else 1 if threshold < probabilities[0] + probabilities[1] else 2
    if probabilities[outcome] > 0:
        place[DOUBLE] += 2 * (outcome - 1)
        _settle(outcomes[outcome], first, tables.cutoff, ket, place)


@interpretable
def walk(
    tables: WalkTables,
    varying: Floats | None,
    ket: Complexes,
    place: Integers,
    clock: Floats,
    random: np.random.Generator | None,
    last_leg: int,
    work: int,
    sums: Complexes | None,
) -> None:
    """Go on through `last_leg`, or until about `work` is done. At each stop, add what is measured to `sums`.

    `varying` is that of the tables. The code behind any argument that is None is not compiled, which saves seconds.
    """
    while place[LEG] <= last_leg and work > 0:
        leg = place[LEG]
        if clock[ELAPSED] < tables.leg_ends[leg]:
            wait = math.inf if random is None else -math.log1p(-random.random())
            rate_bound, done = _step(tables, varying, ket, place, clock, wait)
            work -= done
            if random is not None and rate_bound:
                _jump(tables, ket, place, clock, random.random() * rate_bound)
            continue
        if tables.leg_stops[leg] >= 0:
            if sums is not None:
                for k in range(len(tables.measured)):
                    sums[tables.leg_stops[leg], k] += applied(tables.words, tables.measured[k], ket, place)[2]
        elif leg + 1 < len(tables.leg_ends) and tables.leg_stages[leg + 1] != tables.leg_stages[leg]:
            clock[ELAPSED] = 0.0
        place[LEG] += 1
