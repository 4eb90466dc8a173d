"""An orthonormal basis of a Krylov space, by Arnoldi's method."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from manyspin.compute.block_matrix import Numbers

_INVARIANT = 1e-14  # a new vector this small, relative to the image that it came from, is rounding
_NEAREST = 4  # vectors, which hold most of an image: without them, one pass over all is mostly enough
_LITTLE_CANCELLED = 0.5  # of its norm: such a pass leaves the new vector orthogonal
_WORK_PER_ENTRY, _WORK_PER_CUBE, _WORK_PER_REDUCTION = 0.5, 3.0, 1e6


class Arnoldi:
    def __init__(self, solve: Callable[[Numbers], Numbers], start: Numbers, capacity: int) -> None:
        self._solve, self.norm = solve, float(np.linalg.norm(start))
        self._vectors = np.empty((capacity + 1, len(start)), dtype=start.dtype)
        self._vectors[0] = start / self.norm
        self._hessenberg = np.zeros((capacity + 1, capacity), dtype=start.dtype)
        self.size, self.is_invariant = 0, False

    @property
    def vectors(self) -> Numbers:
        return self._vectors[: self.size]

    @property
    def all_vectors(self) -> Numbers:
        """With the one that the last of them leads to, which is zero if they are invariant."""
        return self._vectors[: self.size + 1]

    @property
    def hessenberg(self) -> Numbers:
        return self._hessenberg[: self.size + 1, : self.size]

    def work(self, size: int) -> float:
        """Of extending it to this size and reducing the motion, without the solves."""
        width = self._vectors.itemsize // 8
        orthogonalising = _WORK_PER_ENTRY * width * max(size**2 - self.size**2, 0) * self._vectors.shape[1]
        return _WORK_PER_REDUCTION + orthogonalising + _WORK_PER_CUBE * width**2 * size**3

    def extend(self, size: int) -> None:
        while self.size < size and not self.is_invariant:
            known = self._vectors[: self.size + 1]
            image = self._solve(known[-1])
            length = np.linalg.norm(image)
            norm = length
            for first in (max(len(known) - _NEAREST, 0), 0, 0):
                overlaps = (known[first:] @ image.conj()).conj()
                image -= overlaps @ known[first:]
                self._hessenberg[first : len(known), self.size] += overlaps
                before, norm = norm, np.linalg.norm(image)
                if not first and norm > _LITTLE_CANCELLED * before:
                    break
            self._hessenberg[len(known), self.size] = norm
            self.size += 1
            self.is_invariant = not norm > _INVARIANT * length or self.size == len(image)
            self._vectors[self.size] = 0 if self.is_invariant else image / norm
