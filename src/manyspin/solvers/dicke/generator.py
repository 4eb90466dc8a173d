"""The parts of a schedule as sums of terms rho -> left · rho · right†, where left and right are single bands."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from manyspin.arrays import Complexes, Floats, Integers
from manyspin.solvers.dicke.basis import Unravelled
from manyspin.solvers.dicke.space import Bands, Space

DOWN, ACROSS, LEFT, RIGHT, IS_UNITARY = range(5)


class Terms(NamedTuple):
    """Terms that read the same entry stand together, as one link. The first link is the diagonal."""

    amplitudes: Complexes  # [band, state]
    starts: Integers  # [link]: its first term
    table: Integers  # [term]: how far down and across it reads, its two bands, and whether it comes from H
    factors: Complexes

    @property
    def links(self) -> int:
        return len(self.starts) - 1


class Generator:
    def __init__(self, space: Space, parts: Sequence[Unravelled], on_kets: bool, is_adjoint: bool = False) -> None:
        """The adjoint evolves an operator in place of the state."""
        self.space, self.parts, self._is_adjoint = space, parts, is_adjoint
        self._bands = [np.ones(space.size, dtype=complex)]
        rows: list[tuple[int, int, int, int, int, int, complex]] = []
        for number, part in enumerate(parts):
            for operator, factor in ((part.hamiltonian, 1j if is_adjoint else -1j), (part.damping, -0.5 + 0j)):
                for offset, band in self._listed(space.bands(operator)):
                    rows.append((offset, 0, band, 0, not factor.real, number, factor))
                    rows += [(0, offset, 0, band, not factor.real, number, factor.conjugate())] * (not on_kets)
            jumps = [(space.bands(jump), rate) for jump, rate in part.collective]
            jumps += [(bands, rate) for atoms, jump, rate in part.local for bands in space.local_jumps(atoms, jump)]
            for bands, rate in jumps:
                pairs = product(self._listed(bands), repeat=2)
                rows += [(down, across, left, right, 0, number, rate) for (down, left), (across, right) in pairs]
        rows.sort(key=lambda row: (row[:2] != (0, 0), *row[:2]))
        self._amplitudes, self._bands = np.array(self._bands), []
        self._table = np.array([(0,) * 6] + [row[:6] for row in rows], dtype=np.int64)
        self._factors = np.array([0] + [row[6] for row in rows], dtype=complex)

    def _listed(self, bands: Bands) -> list[tuple[int, int]]:
        listed = []
        for offset, values in bands.items():
            if values.any():
                listed.append((-offset if self._is_adjoint else offset, len(self._bands)))
                self._bands.append(np.roll(values, offset).conj() if self._is_adjoint else values)
        return listed

    def terms(self, strengths: Floats) -> Terms:
        factors = self._factors * strengths[self._table[:, -1]]
        is_kept = factors != 0
        is_kept[0] = True
        table = self._table[is_kept]
        ends = np.flatnonzero((table[1:, :2] != table[:-1, :2]).any(axis=1)) + 1
        return Terms(self._amplitudes, np.concatenate([[0], ends, [len(table)]]), table, factors[is_kept])
