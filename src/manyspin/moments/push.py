"""Pushing moments through the cone, m_k = Tᵀ m_(k-1), in double-double arithmetic.

Every row carries its own power of two, renewed at each step, so nothing overflows at any N, order or unit of time.
Beside each moment runs a shadow: the same sum in plain doubles. Its distance from the double-double shows how this very
computation amplifies rounding, and so tells the far smaller error of the double-double.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from flint import fmpq

from manyspin.algebra.subsystem import Powers
from manyspin.arrays import Floats, Integers
from manyspin.compute.double_double import plus, times, two_sum
from manyspin.compute.jit import kernel
from manyspin.compute.lanes import (
    WIDTH,
    broadcast,
    counting_from,
    fused,
    lane,
    larger,
    load,
    magnitude,
    power_of_two,
    store,
    where_less,
)
from manyspin.compute.threads import Team
from manyspin.moments.cone import Cone
from manyspin.moments.stencil import binary_exponent, split

# Moments this far below the largest of their row are flushed to zero; every shadow starts from more, to account for it.
_FLUSHED = 2.0**-900
_SHADOW_FLOOR = 2.0**-840
# The shadow has 53 bits fewer; seven of them are kept as a margin.
_ROUNDING_PER_SHADOW_ERROR = 2.0**-46
_WORK_PER_THREAD = 400_000
_ROWS_PER_BLOCK = 32
_APART = 16  # entries between the threads' own, so that they share no line of the cache


@dataclass(frozen=True)
class Derivatives:
    """[k, moment]: the k-th time derivative is (high + low) 2^exponent, give or take rounding 2^exponent."""

    high: Floats
    low: Floats
    rounding: Floats
    exponents: Integers


def push(cone: Cone, start: Mapping[Powers, fmpq], wanted: Integers, report: Callable[[float], None]) -> Derivatives:
    steps, rows = cone.lengths.shape
    tables = np.zeros((2, 3, cone.offsets[-1]))  # this step and the last; high part, low part and shadow
    scales = np.zeros((2, rows, 3), dtype=np.int64)  # a row's power of two, that of its largest entry, its used length
    _fill(cone, start, tables[0], scales[0])
    wanted_rows, wanted_places = cone.locate(wanted)
    present = wanted_places < cone.lengths[:, wanted_rows]
    addresses = np.where(present, cone.offsets[wanted_rows] + wanted_places, 0)
    values, exponents = np.empty((steps, 3, len(wanted))), np.empty((steps, len(wanted)), dtype=np.int64)
    stencil, done = cone.stencil, np.cumsum(cone.step_work) / max(cone.work, 1)
    with Team() as team:
        shape = team.size, 2, stencil.inner_derivatives.max(initial=stencil.links) + _APART
        room = np.zeros(shape, np.int64), np.zeros(shape[::2], np.uint64), np.zeros(shape)
        for step in range(steps):
            new, old = step % 2, 1 - step % 2
            if step:
                team.share(
                    step_rows,
                    int(cone.step_work[step]) // _WORK_PER_THREAD,
                    cone.sources,
                    cone.link_coefficients,
                    stencil.exponents,
                    stencil.inner_shifts,
                    stencil.inner_derivatives,
                    cone.offsets,
                    cone.lengths[step - 1],
                    cone.lengths[step, : cone.live_rows[step]],
                    tables[old],
                    scales[old],
                    tables[new],
                    scales[new],
                    room,
                )
            values[step], exponents[step] = tables[new][:, addresses[step]], scales[new, wanted_rows, 0]
            report(done[step])
    high, low, shadow = values.transpose(1, 0, 2)
    return Derivatives(high, low, (shadow - high - low) * _ROUNDING_PER_SHADOW_ERROR, exponents)


def _fill(cone: Cone, start: Mapping[Powers, fmpq], table: Floats, scales: Integers) -> None:
    rows, places = cone.locate(np.array(list(start)))
    entries = [
        (row, place, value)
        for row, place, value in zip(rows.tolist(), places.tolist(), start.values(), strict=True)
        if place < cone.lengths[0, row]
    ]
    largest: dict[int, int] = {}
    for row, _, value in entries:
        largest[row] = max(binary_exponent(value), largest.get(row, binary_exponent(value)))
    for row, place, value in entries:
        high, low = split(value, largest[row])
        table[:, cone.offsets[row] + place] = high, low, high + _SHADOW_FLOOR
        scales[row] = largest[row], largest[row], cone.lengths[0, row]


@kernel
def step_rows(
    member: int,
    members: int,
    sources: Integers,
    link_coefficients: Floats,
    link_exponents: Integers,
    shifts: Integers,
    derivatives: Integers,
    offsets: Integers,
    old_lengths: Integers,
    lengths: Integers,
    old: Floats,
    old_scales: Integers,
    new: Floats,
    new_scales: Integers,
    room: tuple[Any, ...],
) -> None:
    links, plane = len(shifts), old.shape[1]
    highest = derivatives[0] if links else 0
    integers, all_ends, floats = room
    addresses, exponents, ends = integers[member, 0], integers[member, 1], all_ends[member]
    highs, lows = floats[member, 0], floats[member, 1]
    zero = broadcast(0.0)
    for block in range(member * _ROWS_PER_BLOCK, len(lengths), members * _ROWS_PER_BLOCK):
        for row in range(block, min(block + _ROWS_PER_BLOCK, len(lengths))):
            length = np.int64(lengths[row])
            if length == 0:
                continue
            count, scale = 0, -(1 << 40)
            for link in range(links):
                source = np.uint64(max(sources[row, link], 0))  # unsigned, which spares the test for a negative index
                if sources[row, link] >= 0 and old_lengths[source] > 0 and length + shifts[link] > 0:
                    addresses[count] = offsets[source] + shifts[link]
                    highs[count], lows[count] = link_coefficients[row, link, 0], link_coefficients[row, link, 1]
                    exponents[count] = link_exponents[link] + old_scales[source, 0]
                    scale = max(scale, link_exponents[link] + old_scales[source, 1])
                    count += 1
                ends[derivatives[link]] = count
            for link in range(count):
                factor = power_of_two(max(exponents[link] - scale, -1023))
                highs[link] *= factor
                lows[link] *= factor
            peak, target = broadcast(_SHADOW_FLOOR), offsets[row]
            for place in range(0, length, WIDTH):
                inner = counting_from(float(place))
                high, low, shadow = zero, zero, zero
                term = np.uint64(0)
                for order in range(highest, -1, -1):
                    while term < ends[order]:
                        address, coefficient = addresses[term] + place, broadcast(highs[term])
                        moment = load(old, address)
                        term_high, term_low = times(moment, load(old, address + plane), coefficient)
                        high, low = plus(high, low, term_high, fused(moment, broadcast(lows[term]), term_low))
                        shadow = fused(load(old, address + 2 * plane), coefficient, shadow)
                        term += np.uint64(1)
                    if order:  # Horner's rule in the falling factorials of the inner exponent
                        falling = inner - broadcast(order - 1.0)
                        high, low = times(high, low, falling)
                        shadow = shadow * falling
                high, low = two_sum(high, low)
                high = where_less(inner, broadcast(float(length)), high)
                shadow = where_less(inner, broadcast(float(length)), shadow + broadcast(_SHADOW_FLOOR))
                size = magnitude(high)
                store(new, target + place, where_less(broadcast(_FLUSHED), size, high))
                store(new, target + place + plane, where_less(broadcast(_FLUSHED), size, low))
                store(new, target + place + 2 * plane, shadow)
                peak = larger(peak, larger(size, magnitude(shadow)))
            for place in range(target + length, target + new_scales[row, 2]):  # left from two steps ago
                new[0, place] = new[1, place] = new[2, place] = 0.0
            largest = max(max(lane(peak, 0), lane(peak, 1)), max(lane(peak, 2), lane(peak, 3)))
            scale = scale if count else 0
            new_scales[row, 0], new_scales[row, 1], new_scales[row, 2] = scale, scale + math.frexp(largest)[1], length
