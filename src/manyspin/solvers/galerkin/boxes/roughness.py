"""How badly each box follows a state or an operator."""

from __future__ import annotations

import numpy as np

from manyspin.arrays import Floats
from manyspin.compute.block_matrix import Numbers
from manyspin.solvers.galerkin.boxes.level import Level


class Roughness:
    """The part of a vector that has the highest degree, box by box. An exact box has none."""

    def __init__(self, level: Level) -> None:
        totals = level.space.exponents.sum(axis=1)
        self._offsets, self._level = level.pattern.offsets, level
        self.is_top = np.concatenate(
            [(totals[cell.leading] == totals[-1]) & (len(cell.leading) < cell.points - 0.5) for cell in level.cells]
        )

    def norms(self, vectors: Numbers) -> Floats:
        """[vector, box]"""
        return np.sqrt(np.add.reduceat(np.abs(vectors) ** 2 * self.is_top, self._offsets[:-1], axis=1))

    def rates(self, blocks: Numbers) -> Floats:
        """[box]: how fast those parts move."""
        pairs = self._level.pattern.pairs
        own = np.abs(blocks[pairs[:, 0] == pairs[:, 1]])
        is_top = np.zeros(own.shape[:2], dtype=bool)
        is_top[np.arange(own.shape[1]) < np.diff(self._offsets)[:, None]] = self.is_top
        return np.sqrt((own**2).sum(axis=2).max(axis=1, where=is_top, initial=0))

    def share_of_a(self, vectors: Numbers) -> Floats:
        """[box]: how much of the roughness lies along a."""
        exponents, shares = self._level.space.exponents, []
        is_top = exponents.sum(axis=1) == exponents[-1].sum()
        for cell, first, stop in zip(self._level.cells, self._offsets, self._offsets[1:], strict=False):
            sizes = np.abs(vectors[:, first:stop] @ cell.basis[: stop - first, is_top]).sum(axis=0)
            shares.append(sizes @ exponents[is_top, 0] / (sizes.sum() * exponents[-1].sum()) if sizes.any() else 0.5)
        return np.array(shares)
