"""One ket of any ensembles and modes, on the states that it can reach before its next jump.

It takes Taylor steps, and jumps when its squared norm has fallen to a random level (Dalibard, Castin and Mølmer).
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from manyspin.arrays import Complexes, Flags, Floats, Integers
from manyspin.compute.jit import called, inlined, kernel
from manyspin.solvers.dicke.ladder.propagation import recentred

ORDER = 24
_STEP_ERROR = 1e-11  # far below any sampling error, like the next two
_AT_TOP = 1e-13  # the probability of a mode's top levels at which its cut-off is too low
_SAME_NORM = 1e-11
_TRIAL_ANGLE, _LARGEST_TERM = 4.0, 100.0
_SEARCHES = 60


class Course(NamedTuple):
    """The operators are the drift of each part, then the jumps, then those that are measured."""

    amplitudes: Complexes  # [band, state]
    offsets: Integers  # [band]
    first_bands: Integers  # [operator]
    jump_parts: Integers
    jump_rates: Floats
    strengths: Floats  # [stage, part, k]
    durations: Floats
    stop_stages: Integers
    stop_times: Floats  # from the start of the stage
    is_beyond: Flags  # [state]
    tops: Integers  # [state]: a mode in whose top levels it lies, or -1


@inlined
def _square(vector: Complexes) -> float:
    total = 0.0
    for value in vector:
        total += value.real * value.real + value.imag * value.imag
    return total


@called
def _fed(course: Course, band: int, state: int) -> int:
    """The state that reads this one through the band, or -1."""
    target = state - course.offsets[band]
    is_fed = 0 <= target < len(course.tops) and course.amplitudes[band, target] != 0 and not course.is_beyond[target]
    return target if is_fed else -1


@called
def _closure(course: Course, first: int, stop: int, states: Integers, places: Integers, is_repeated: bool) -> Integers:
    """All that these bands feed, once or again and again after the states themselves. It enters them in `places`."""
    found, count, entry = np.empty(2 * len(states) + stop - first + 8, np.int64), 0, 0
    for k in range(len(states) if is_repeated else 0):
        found[k], places[states[k]], count = states[k], k, k + 1
    while entry < (count if is_repeated else len(states)):
        if count + stop - first > len(found):
            larger = np.empty(2 * len(found), np.int64)
            for k in range(count):
                larger[k] = found[k]
            found = larger
        for band in range(first, stop):
            target = _fed(course, band, found[entry] if is_repeated else states[entry])
            if target >= 0 and places[target] < 0:
                found[count], places[target], count = target, count, count + 1
        entry += 1
    return found[:count]


@inlined
def _forget(states: Integers, places: Integers) -> None:
    for state in states:
        places[state] = -1


@called
def _applied(
    course: Course, operator: int, states: Integers, ket: Complexes, places: Integers
) -> tuple[Integers, Complexes]:
    first, stop = course.first_bands[operator], course.first_bands[operator + 1]
    targets = _closure(course, first, stop, states, places, False)
    image = np.zeros(len(targets), np.complex128)
    for band in range(first, stop):
        for k in range(len(states)):
            target = _fed(course, band, states[k])
            if target >= 0:
                image[places[target]] += course.amplitudes[band, target] * ket[k]
    _forget(targets, places)
    return targets, image


@called
def _linked(
    course: Course, states: Integers, ket: Complexes, places: Integers
) -> tuple[Integers, Complexes, Integers, Complexes]:
    """The states that the drifts reach, the normalised ket on those, and each band's sources and amplitudes there."""
    bands, scale = int(course.first_bands[course.strengths.shape[1]]), 1 / math.sqrt(_square(ket))
    reached = _closure(course, 0, bands, states, places, True)
    wider = np.zeros(len(reached), np.complex128)
    for k in range(len(ket)):
        wider[k] = ket[k] * scale
    sources, values = np.zeros((bands, len(reached)), np.uint32), np.zeros((bands, len(reached)), np.complex128)
    for band in range(bands):
        for k in range(len(reached)):
            target = _fed(course, band, reached[k])
            if target >= 0:
                sources[band, places[target]], values[band, places[target]] = k, course.amplitudes[band, target]
    _forget(reached, places)
    return reached, wider, sources, values


@called
def _series(
    course: Course, sources: Integers, values: Complexes, stage: int, time: float, unit: float, terms: Complexes
) -> None:
    """The Taylor terms after the first, in the time from now in this `unit`."""
    duration, count = course.durations[stage], terms.shape[1]
    strengths, mixed = np.zeros(course.strengths[stage].shape), np.zeros(count, np.complex128)
    for part in range(len(strengths)):
        shifted = recentred(course.strengths[stage, part], 2 * time / duration - 1, 2 * unit / duration)
        for power in range(len(shifted)):
            strengths[part, power] = shifted[power]
    for k in range(1, ORDER + 1):
        for entry in range(count):
            terms[k, entry] = 0
        for part in range(len(strengths)):
            acts = False
            for power in range(min(k, strengths.shape[1])):
                strength = strengths[part, power] * unit / k
                if strength:
                    for entry in range(count):
                        mixed[entry] = strength * terms[k - 1 - power, entry] + (mixed[entry] if acts else 0j)
                    acts = True
            for band in range(course.first_bands[part], course.first_bands[part + 1] if acts else 0):
                for entry in range(count):
                    terms[k, entry] += values[band, entry] * mixed[sources[band, entry]]


@called
def _summed(terms: Complexes, share: float, ket: Complexes) -> float:
    """The series at this share of its unit. Returns its squared norm."""
    for k in range(ORDER, -1, -1):
        for entry in range(len(ket)):
            ket[entry] = terms[k, entry] + (ket[entry] * share if k < ORDER else 0j)
    return _square(ket)


@called
def _until(terms: Complexes, share: float, level: float, ket: Complexes) -> float:
    """The share at which the squared norm falls to the level, by the Illinois method on its logarithm."""
    low, high, side = 0.0, share, 0
    above, below = math.log(_square(terms[0]) / level), math.log(max(_square(ket), 1e-300) / level)
    for _ in range(_SEARCHES):
        share = (low * below - high * above) / (below - above)
        excess = math.log(_summed(terms, share, ket) / level)
        if abs(excess) < _SAME_NORM:
            break
        if excess > 0:
            low, above, below, side = share, excess, below / 2 if side > 0 else below, 1
        else:
            high, below, above, side = share, excess, above / 2 if side < 0 else above, -1
    return share


@called
def _jumped(
    course: Course, stage: int, time: float, states: Integers, ket: Complexes, chance: float, places: Integers
) -> tuple[Integers, Complexes]:
    parts, totals, total = course.strengths.shape[1], np.zeros(len(course.jump_rates)), 0.0
    for jump in range(len(totals)):
        strength = recentred(
            course.strengths[stage, course.jump_parts[jump]], 2 * time / course.durations[stage] - 1, 0.0
        )[0]
        if strength > 0:
            total += (
                strength * course.jump_rates[jump] * _square(_applied(course, parts + jump, states, ket, places)[1])
            )
        totals[jump] = total
    for jump in range(len(totals)):
        if totals[jump] > chance * total:
            return _applied(course, parts + jump, states, ket, places)
    return states, ket


@called
def _measure(course: Course, states: Integers, ket: Complexes, places: Integers, sums: Complexes) -> None:
    first, scale = len(course.first_bands) - 1 - len(sums), 1 / _square(ket)
    for k in range(len(states)):
        places[states[k]] = k
    for operator in range(len(sums)):
        for band in range(course.first_bands[first + operator], course.first_bands[first + operator + 1]):
            for k in range(len(states)):
                target = _fed(course, band, states[k])
                if target >= 0 and places[target] >= 0:
                    sums[operator] += ket[places[target]].conjugate() * course.amplitudes[band, target] * ket[k] * scale
    _forget(states, places)


@called
def _full_mode(course: Course, states: Integers, ket: Complexes) -> int:
    least = _AT_TOP * _square(ket)
    for k in range(len(states)):
        if course.tops[states[k]] >= 0 and ket[k].real ** 2 + ket[k].imag ** 2 > least:
            return int(course.tops[states[k]])
    return -1


@called
def _speed(course: Course, values: Complexes, stage: int) -> float:
    total = 1e-300
    for part in range(course.strengths.shape[1]):
        for band in range(course.first_bands[part], course.first_bands[part + 1]):
            largest = 0.0
            for value in values[band]:
                largest = max(largest, abs(value.real) + abs(value.imag))
            for strength in course.strengths[stage, part]:
                total += abs(strength) * largest
    return total


@kernel
def walk(
    course: Course, states: Integers, ket: Complexes, random: np.random.Generator, places: Integers, sums: Complexes
) -> int:
    """Add what is measured to sums[stop]. Returns a mode whose cut-off is too low, or -1. `places` is all -1."""
    states, ket, sources, values = _linked(course, states, ket, places)
    level, stop, terms = 1 - random.random(), 0, np.zeros((ORDER + 1, len(ket)), np.complex128)
    for stage in range(course.stop_stages[-1] + 1):
        time = 0.0
        while stop < len(sums):
            is_stop = course.stop_stages[stop] == stage
            end = course.stop_times[stop] if is_stop else course.durations[stage]
            if time >= end and not is_stop:
                break
            if time >= end:
                _measure(course, states, ket, places, sums[stop])
                stop += 1
                continue
            unit = min(end - time, _TRIAL_ANGLE / _speed(course, values, stage))
            for k in range(len(ket)):
                terms[0, k] = ket[k]
            _series(course, sources, values, stage, time, unit, terms)
            share, start = min((end - time) / unit, 1e3), _square(ket)
            for k in range(1, ORDER + 1):
                allowed = _STEP_ERROR if k > ORDER - 3 else _LARGEST_TERM
                share = min(share, (allowed**2 * start / (_square(terms[k]) + 1e-300)) ** (0.5 / k))
            jumps = _summed(terms, share, ket) < level and len(course.jump_rates) > 0
            share = _until(terms, share, level, ket) if jumps else share
            time = end if share == (end - time) / unit else time + share * unit
            full = _full_mode(course, states, ket)
            if full >= 0:
                return full
            if jumps:
                states, ket = _jumped(course, stage, time, states, ket, random.random(), places)
                states, ket, sources, values = _linked(course, states, ket, places)
                level, terms = 1 - random.random(), np.zeros((ORDER + 1, len(ket)), np.complex128)
    return -1
