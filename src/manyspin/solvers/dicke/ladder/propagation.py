"""Steps of exp(-i K t) on a window of a ket, for a banded K that need not be Hermitian.

Vectors are [2, margin + width + margin]: real and imaginary parts, with zeros on both sides for the bands to read.
"""

from __future__ import annotations

import math

import numpy as np

from manyspin.arrays import Complexes, Floats, Integers
from manyspin.compute.jit import called, inlined, interpretable
from manyspin.compute.lanes import WIDTH, broadcast, fused, load, negated, store
from manyspin.solvers.dicke.basis import amplitudes

MARGIN = 28  # at least the reach of any operator, and a multiple of WIDTH
TAYLOR_TERMS = 48
TAYLOR_ANGLE = 6.0


@called
def banded(words: Integers, coefficients: Complexes, double: int, first: int, count: int) -> tuple[Floats, Integers]:
    """bands[b, part, k] multiplies the entry k + offsets[b], for `count` indices from `first`; band 0 is diagonal."""
    offsets, bands_of, found = np.zeros(len(words) + 1, np.int64), np.zeros(len(words), np.int64), 1
    for word in range(len(words)):
        if coefficients[word] != 0:
            offset, band = words[word, 0] - words[word, 2], 0
            while band < found and offsets[band] != offset:
                band += 1
            offsets[band], bands_of[word], found = offset, band, max(found, band + 1)
    bands, values = np.zeros((found, 2, -(-count // WIDTH) * WIDTH)), np.zeros(count)
    for word in range(len(words)):
        if coefficients[word] != 0:
            amplitudes(words[word, 0], words[word, 1], words[word, 2], double, first, values)
            for k in range(count):
                bands[bands_of[word], 0, k] += coefficients[word].real * values[k]
                bands[bands_of[word], 1, k] += coefficients[word].imag * values[k]
    return bands, offsets[:found]


@called
def extent(bands: Floats, count: int) -> tuple[float, float]:
    """The centre and the half-width of an interval that holds the real parts of the eigenvalues (Gershgorin)."""
    lowest, highest = np.inf, -np.inf
    for k in range(count):
        radius = 0.0
        for band in range(1, len(bands)):
            real, imaginary = abs(bands[band, 0, k]), abs(bands[band, 1, k])
            radius += math.hypot(real, imaginary) if real and imaginary else real + imaginary
        lowest, highest = min(lowest, bands[0, 0, k] - radius), max(highest, bands[0, 0, k] + radius)
    return (lowest + highest) / 2, (highest - lowest) / 2


@called
def multiply(bands: Floats, offsets: Integers, x: Floats, scale: float, y: Floats, keep: float) -> None:
    """y = scale · bands x + keep · y"""
    width, plane = bands.shape[2], x.shape[1]
    for k in range(0, width, WIDTH):
        real = imaginary = broadcast(0.0)
        for band in range(len(offsets)):
            a, b = load(bands, 2 * band * width + k), load(bands, (2 * band + 1) * width + k)
            u, v = load(x, MARGIN + k + offsets[band]), load(x, plane + MARGIN + k + offsets[band])
            real, imaginary = fused(a, u, fused(negated(b), v, real)), fused(a, v, fused(b, u, imaginary))
        store(y, MARGIN + k, fused(real, broadcast(scale), load(y, MARGIN + k) * broadcast(keep)))
        store(y, plane + MARGIN + k, fused(imaginary, broadcast(scale), load(y, plane + MARGIN + k) * broadcast(keep)))


@called
def accumulate(x: Floats, factor: complex, y: Floats) -> None:
    """y += factor · x"""
    a, b, plane = broadcast(factor.real), broadcast(factor.imag), x.shape[1]
    for k in range(MARGIN, plane - MARGIN, WIDTH):
        u, v = load(x, k), load(x, plane + k)
        store(y, k, fused(a, u, fused(negated(b), v, load(y, k))))
        store(y, plane + k, fused(a, v, fused(b, u, load(y, plane + k))))


@inlined
def chebyshev_terms(angle: float) -> int:
    return int(angle + 11.5 * angle ** (1 / 3)) + 14


@inlined
def _bessel(angle: float, count: int) -> Floats:
    """J_0 ... J_(count - 1), by Miller's downward recurrence on their ratios."""
    values, ratio, norm = np.ones(count + 12), 0.0, 1.0
    for k in range(len(values) - 1, 0, -1):
        ratio = angle / (2 * k - angle * ratio + 1e-150)
        values[k] = ratio
    for k in range(1, len(values)):
        values[k] *= values[k - 1]
        norm += 2 * values[k] if k % 2 == 0 else 0.0
    for k in range(count):
        values[k] /= norm
    return values[:count]


@called
def chebyshev_step(bands: Floats, offsets: Integers, half_width: float, duration: float, ket: Floats) -> Floats:
    """For bands whose spectrum is centred on zero. `ket` is used up."""
    bessel = _bessel(half_width * duration, chebyshev_terms(half_width * duration))
    older, newer, total = np.zeros(ket.shape), ket, np.zeros(ket.shape)
    accumulate(ket, bessel[0] + 0j, total)
    phase = 2 + 0j
    for k in range(1, len(bessel)):
        multiply(bands, offsets, newer, min(k, 2) / half_width, older, -1.0)
        older, newer, phase = newer, older, phase * -1j
        accumulate(newer, phase * bessel[k], total)
    return total


@interpretable
def recentred(polynomial: Floats, origin: float, unit: float) -> Floats:
    """The coefficients of p(origin + unit u) in powers of u."""
    shifted = polynomial.copy()
    for start in range(len(shifted) - 1):
        for k in range(len(shifted) - 2, start - 1, -1):
            shifted[k] += origin * shifted[k + 1]
    power = 1.0
    for k in range(len(shifted)):
        shifted[k] *= power
        power *= unit
    return shifted


@called
def taylor_step(parts: list[tuple[Floats, Integers]], strengths: Floats, duration: float, ket: Floats) -> Floats:
    """For K = the sum of strengths[part](u) times that part's bands, where u runs from 0 to 1 over the step."""
    terms, total = np.zeros((TAYLOR_TERMS, 2, ket.shape[1])), ket.copy()
    accumulate(ket, 1 + 0j, terms[0])
    for k in range(1, TAYLOR_TERMS):
        for part in range(len(parts)):
            mixed = np.zeros(ket.shape)
            for power in range(min(k, strengths.shape[1])):
                if abs(strengths[part, power]) > 1e-19 * abs(strengths[part, 0]):
                    accumulate(terms[k - 1 - power], -1j * strengths[part, power], mixed)
            multiply(parts[part][0], parts[part][1], mixed, duration / k, terms[k], 1.0)
        accumulate(terms[k], 1 + 0j, total)
    return total
