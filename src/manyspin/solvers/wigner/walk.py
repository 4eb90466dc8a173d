"""Blocks of paths through a mesh of steps. Each has a twin that takes the same noise in steps twice as long."""

from __future__ import annotations

import math
from functools import cache
from typing import Any

import numpy as np

from manyspin.arrays import Floats, Integers
from manyspin.compute.jit import called, inlined, kernel
from manyspin.solvers.wigner.tape import BLOCK, Code, run

_BITS = 12  # of each draw
_MASK = 2**_BITS - 1
_DRAWS = 4  # from one random word

STAGE, PAIRS, STOP = range(3)
"""Of a leg of the mesh: its stage, its pairs of steps, and the stop at its end or -1."""


@cache
def quantiles() -> Floats:
    """Draws from these have the mean and the variance of a Gaussian, and its kurtosis to a third of a percent."""
    from scipy.special import ndtri

    values = ndtri((np.arange(_MASK + 1) + 0.5) / (_MASK + 1))
    return np.asarray(values / values.std())


@inlined
def _scrambled(counter: np.uint64) -> np.uint64:
    """SplitMix64 (Steele, Lea and Flood, OOPSLA 2014)."""
    word = (counter ^ (counter >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@called
def _draw(table: Floats, counter: Any, noises: Floats, summed: Floats, keep: float) -> None:
    value = counter[0]
    for first in range(0, len(noises), _DRAWS):
        value += np.uint64(0x9E3779B97F4A7C15)
        word = _scrambled(value)
        for k in range(_DRAWS):
            noises[first + k] = table[(word >> np.uint64(_BITS * k)) & np.uint64(_MASK)]
    for k in range(len(noises)):
        summed[k] = keep * summed[k] + math.sqrt(0.5) * noises[k]
    counter[0] = value


@called
def _prepare(
    prelude: Code, polynomials: Floats, x: float, step: float, place: int, strengths: Floats, registers: Floats
) -> None:
    for part in range(len(polynomials)):
        value = 0.0
        for k in range(polynomials.shape[1] - 1, -1, -1):
            value = value * x + polynomials[part, k]
        strengths[1 + part] = value
    for path in range(BLOCK):
        registers[place * BLOCK + path] = step / 2
    run(prelude, strengths, registers)


@kernel
def walk(
    codes: tuple[Code, Code, Code],
    layout: Integers,
    polynomials: Floats,
    legs: Integers,
    spans: Floats,
    table: Floats,
    counter: Any,
    fine: Floats,
    coarse: Floats,
    seen: Floats,
) -> None:
    """`spans` holds each leg's start and length in x, and its duration. seen[stop] gets the paths' first registers.

    `layout` holds the register of half a step, the first noise and their number, and how many of each twin are seen.
    """
    strengths, noises = np.ones(1 + polynomials.shape[1]), slice(layout[1] * BLOCK, (layout[1] + layout[2]) * BLOCK)
    for leg in range(len(legs)):
        own, pairs, varies = polynomials[legs[leg, STAGE]], legs[leg, PAIRS], False
        for part in range(len(own)):
            for k in range(1, own.shape[1]):
                varies = varies or own[part, k] != 0
        for pair in range(pairs):
            for third in range(3):
                registers, share = (coarse, 0.5) if third == 2 else (fine, 0.25 + 0.5 * third)
                if varies or not pair:
                    x, step = spans[leg, 0] + spans[leg, 1] * (pair + share) / pairs, spans[leg, 2] / pairs
                    _prepare(codes[0], own, x, step if third == 2 else step / 2, layout[0], strengths, registers)
                if third < 2:
                    _draw(table, counter, fine[noises], coarse[noises], float(third))
                run(codes[1], strengths, registers)
                run(codes[2], strengths, registers)
        if legs[leg, STOP] >= 0:
            row = seen[legs[leg, STOP]]
            for k in range(layout[3] * BLOCK):
                row[k] = fine[BLOCK + k]
                row[layout[3] * BLOCK + k] = coarse[BLOCK + k]
