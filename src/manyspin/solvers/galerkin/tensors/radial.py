"""How a tensor of each rank depends on J, and the operators that act on that dependence alone.

A tensor of rank l comes with polynomials in S² up to the degree n at which l + 2n is the highest weight. They are
orthonormal on J = N/2, N/2 - 1, ... with the measure of a ball. A vector here is the tensor's size in each J, times the
root of that measure. The factors k0, k- and k+ are those of Chase and Geremia (Phys. Rev. A 78, 052101).
"""

from __future__ import annotations

import numpy as np

from manyspin.arrays import Floats


class Radial:
    def __init__(self, spins: int, weight: int, has_one_j: bool) -> None:
        self._half = spins / 2
        self._j = self._half - np.arange(1 if has_one_j else spins // 2 + 1)
        self.bases: list[Floats] = []  # [rank][J, polynomial]
        constant = 2 * self._j + 1  # the norm of the identity, times the root of the measure
        for rank in range(min(weight, spins) + 1):
            constant = constant * self._alpha(rank) if rank else constant
            constant = constant / np.linalg.norm(constant)
            count = min((weight - rank) // 2 + 1, int(np.sum(2 * self._j >= rank)))
            self.bases.append(_lanczos(self._j * (self._j + 1), constant, count))

    def _alpha(self, rank: int) -> Floats:
        """The reduced element of (Sz X + X Sz) / 2 between the ranks `rank` - 1 and `rank`."""
        size = 2 * self._j + 1
        return np.sqrt(np.maximum(size - rank, 0) * (size + rank) / (4 * rank**2 - 1)) / 2

    def _rates(self) -> tuple[Floats, Floats, Floats]:
        j, safe = self._j, np.where(self._j > 0, self._j, 1)  # J = 0 neither stays by a jump nor falls
        staying, falling = (self._half + 1) / (2 * safe * (j + 1)), (self._half + j + 1) / (2 * safe * (2 * j + 1))
        return staying * (j > 0), falling * (j > 0), (self._half - j) / (2 * (j + 1) * (2 * j + 1))

    def _neighbours(self, rank: int, vectors: Floats) -> tuple[Floats, Floats]:
        """The polynomials at J - 1 and at J + 1, each times the size of S+^rank at J."""
        size = 2 * self._j[1:] + 1
        ratios = np.sqrt(np.maximum(size - rank, 0) * np.maximum(size - rank + 1, 0) * size / (size + 2))
        ratios = (ratios / np.sqrt((size + rank + 1) * (size + rank + 2)))[:, None]  # of that size at J to J + 1
        ratios = ratios * (size[:, None] > rank)
        below, above = np.zeros_like(vectors), np.zeros_like(vectors)
        below[:-1], above[1:] = vectors[1:] / np.where(ratios > 0, ratios, np.inf), vectors[:-1] * ratios
        return below, above

    def product(self, rank: int) -> Floats:
        """The reduced block of (Sz X + X Sz) / 2 from `rank` - 1 to `rank`."""
        return self.bases[rank].T @ (self._alpha(rank)[:, None] * self.bases[rank - 1])

    def weight(self, rank: int) -> Floats:
        """The block of the operator that counts the Pauli matrices in each string of them."""
        basis, (_, falling, rising) = self.bases[rank], self._rates()
        (below, above), s, u = self._neighbours(rank, basis), 2 * self._j - rank, 2 * self._j + rank + 2
        moved = (falling * s * (s - 1))[:, None] * (below - basis) + (rising * u * (u + 1))[:, None] * (above - basis)
        return np.triu(-basis.T @ moved / 2, 1) + np.diag(rank + 2.0 * np.arange(basis.shape[1]))

    def removal(self, rank: int) -> tuple[Floats, Floats]:
        """The reduced blocks of taking a Pauli matrix Z from each spin in turn: from `rank` - 1 to `rank`, and back."""
        q, alpha, (staying, falling, rising) = rank - 1, self._alpha(rank), self._rates()
        lower, upper, s, u = self.bases[q], self.bases[rank], 2 * self._j - q, 2 * self._j + q + 2
        below, above = self._neighbours(q, lower)
        up = (rising * (u + 1))[:, None] * (above - lower) - (falling * (s - 1))[:, None] * (below - lower)
        own = upper / np.where(alpha > 0, 2 * alpha, np.inf)[:, None]
        (below, above), d = self._neighbours(q, own), s * u / (2 * q + 3)
        down = (staying * (s * u - d))[:, None] * own
        down += falling[:, None] * ((s**2 + d - 2 * s)[:, None] * below - (d * (s - 1))[:, None] * (below - own))
        down += rising[:, None] * ((u**2 + d + 2 * u)[:, None] * above + (d * (u + 1))[:, None] * (above - own))
        return np.triu(upper.T @ (alpha[:, None] * up), 1), np.triu(lower.T @ down) / (2 * (2 * q + 1))


def _lanczos(points: Floats, first: Floats, count: int) -> Floats:
    basis = np.zeros((count, len(points)))
    basis[0] = first
    for k in range(1, count):
        vector = points * basis[k - 1]
        for _ in range(2):
            vector -= (basis[:k] @ vector) @ basis[:k]
        basis[k] = vector / np.linalg.norm(vector)
    return basis.T
