"""The Husimi and the Wigner function of one ensemble. Nothing forms a factorial, so no N overflows."""

from __future__ import annotations

import math

import numpy as np

from manyspin.arrays import Complexes, Floats
from manyspin.compute.jit import kernel
from manyspin.observables.estimate import ROUNDING
from manyspin.observables.whole_state import OnSphere
from manyspin.solvers.budget import Budget
from manyspin.solvers.dicke.basis import outward
from manyspin.solvers.dicke.entries import Entries
from manyspin.solvers.dicke.readout.reduced import sectors

_NEGLIGIBLE_BAND = 1e-16  # in the sum of its magnitudes
_KERNEL_NORM = 2.0  # of the Wigner function's, which is at most (1 + √3) / 2, in units of (2J + 1) / 4π
_RESCALE = 1e100
WORK_PER_RECURRENCE = 2.0


def husimi(state: Entries, grid: OnSphere, error: float, budget: Budget) -> tuple[Floats, float]:
    """[theta, phi]. Coherent states overlap only with J = N/2."""
    size, values = grid.ensemble.count + 1, np.zeros((len(grid.theta), len(grid.phi)))
    for sector in sectors(state, [grid.ensemble], budget):
        if sector.sizes != [size]:
            continue
        occupied = np.flatnonzero(sector.table.any(axis=1))
        window, downs = slice(occupied[0], occupied[-1] + 1), np.arange(size)
        length = len(downs[window])
        budget.claim(
            "the Husimi function",
            len(grid.theta) * length * (sector.table.shape[1] + len(grid.phi)),
            64 * length * sum(values.shape),
        )
        coherent = np.array([_coherent(theta, size)[window] for theta in grid.theta])
        phases = np.exp(1j * np.outer(np.arange(length), grid.phi))
        if sector.is_factor:
            values += sum(np.abs((coherent * ket) @ phases.conj()) ** 2 for ket in sector.table[window].T)
            continue
        table = sector.table[window, window]
        bands = [
            (coherent[:, q:] * coherent[:, : length - q]) @ table.diagonal(q) * min(q + 1, 2) for q in range(length)
        ]
        values += (np.array(bands).T @ phases).real
    return np.maximum(values, 0), error + 8 * ROUNDING * size * max(1, *map(abs, grid.phi))


def _coherent(theta: float, size: int) -> Floats:
    downs = np.arange(size)
    sizes = outward(math.sin(theta / 2) * np.sqrt(size - 1 - downs[:-1]), math.cos(theta / 2) * np.sqrt(downs[1:]))
    return sizes / np.linalg.norm(sizes)


def wigner(state: Entries, grid: OnSphere, error: float, budget: Budget) -> tuple[Floats, float]:
    """[theta, phi]: that of Dowling, Agarwal and Schleich (Phys. Rev. A 49, 4101), summed over J. Its integral is 1."""
    size, multipoles = grid.ensemble.count + 1, dict[int, Complexes]()
    for sector in sectors(state, [grid.ensemble], budget):
        (levels,), occupied = sector.sizes, np.flatnonzero(sector.table.any(axis=1))
        for q in range(occupied[-1] - occupied[0] + 1):
            band = np.ascontiguousarray(sector.band(q)).copy()
            if (weight := float(np.abs(band).sum())) < _NEGLIGIBLE_BAND:
                error += 2 * weight
                continue
            budget.claim("the Wigner function", WORK_PER_RECURRENCE * len(band) ** 2, 16 * size * len(multipoles))
            own = multipoles.setdefault(q, np.zeros(size - q, dtype=complex))
            own[: len(band)] += _multipoles(band, q) * math.sqrt(levels / (4 * math.pi))
    theta = np.array(grid.theta)
    rings = np.array([_legendre_sums(own, q, theta) * min(q + 1, 2) for q, own in multipoles.items()])
    values = (rings.T @ np.exp(1j * np.outer(list(multipoles), grid.phi))).real
    return values, _KERNEL_NORM * size / (4 * math.pi) * (
        error + 8 * ROUNDING * size * (size + max(map(abs, grid.phi)))
    )


@kernel
def _multipoles(band: Complexes, q: int) -> Complexes:
    """[k - q]: the band's share of each tensor T_kq.

    A tensor is an eigenvector of the Casimir operator, which is tridiagonal on a band. Its recurrence is stable from
    the edge to the middle, and the other half is its mirror image.
    """
    count, size = len(band), len(band) + q
    j, half = (size - 1) / 2, (count + 1) // 2
    links, diagonal = np.zeros(half + 1), np.zeros(half)
    for i in range(half):
        links[i + 1] = math.sqrt((i + 1.0) * (size - i - 1) * (i + q + 1) * (size - i - q - 1))
        diagonal[i] = 2 * j * (j + 1) - 2 * (j - i) * (j - i - q)
    inverses, shares = 1 / np.maximum(links, 1.0), np.zeros(count, np.complex128)
    for rank in range(count):
        casimir, sign = (rank + q) * (rank + q + 1.0), 1 - 2 * (rank % 2)
        before, value, total, norm = 0.0, 1.0, 0j, 0.0
        for i in range(half):
            copies = 0.5 if 2 * i + 1 == count else 1.0
            total += copies * value * (band[i] + sign * band[count - 1 - i])
            norm += 2 * copies * value * value
            before, value = value, ((diagonal[i] - casimir) * value - links[i] * before) * inverses[i + 1]
            if abs(value) > _RESCALE:
                before, value, total, norm = before / _RESCALE, value / _RESCALE, total / _RESCALE, norm / _RESCALE**2
        shares[rank] = total / math.sqrt(norm)
    return shares


@kernel
def _legendre_sums(coefficients: Complexes, q: int, theta: Floats) -> Complexes:
    """Of the spherical harmonics from k = q on, without their phase. The first may underflow, so it is kept apart."""
    first, steps = math.log((2 * q + 1) / (4 * math.pi)) / 2, np.ones(len(coefficients) + 1)
    for k in range(1, q + 1):
        first += math.log1p(-0.5 / k) / 2
    for rank in range(1, len(steps)):
        square = float(rank + q) ** 2
        steps[rank] = math.sqrt((4 * square - 1) / (square - q * q))
    inverses, sums = 1 / steps, np.zeros(len(theta), np.complex128)
    for point in range(len(theta)):
        cos, scale = math.cos(theta[point]), first + q * math.log(max(math.sin(theta[point]), 1e-300))
        before, value, total = 0.0, 1.0, 0j
        for rank in range(len(coefficients)):
            total += coefficients[rank] * value
            before, value = value, steps[rank + 1] * (cos * value - before * inverses[rank])
            if abs(value) > _RESCALE:
                before = before / _RESCALE
                value = value / _RESCALE
                total = total / _RESCALE
                scale = scale + math.log(_RESCALE)
        sums[point] = total * math.exp(scale)
    return sums
