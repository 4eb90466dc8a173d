"""SuperLU on unknowns that lie on a lattice, in the order of a nested dissection.

In three dimensions its own orders take twenty times as long.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from manyspin.arrays import Flags, Floats, Integers

_SMALL, _LEAF = 1500, 100  # unknowns: SuperLU orders so few well enough, and so few need no order
_LEAST_SHARE = 0.2  # of the unknowns, on each side of a cut
_PIVOT = 1e-3  # of its column: a diagonal this large stays the pivot, and keeps the order


def dissection(matrix: Any, coordinates: Floats | Integers) -> Integers | None:
    """Each half comes before the cut between them. `coordinates` is [unknown, direction of a possible cut]."""
    if matrix.shape[0] <= _SMALL:
        return None
    pieces: list[Integers] = []

    def dissect(graph: Any, unknowns: Integers) -> None:
        halves: tuple[Flags, ...] = ()
        if len(unknowns) > _LEAF:
            own = coordinates[unknowns]
            sides = own > np.median(own, axis=0)
            sides = sides[:, sides.mean(axis=0) >= _LEAST_SHARE]
            cuts = ~sides & (graph @ sides.astype(np.float32) > 0)
            if sides.size:
                best = np.argmin(cuts.sum(axis=0))
                halves = sides[:, best], ~sides[:, best] & ~cuts[:, best]
        for half in halves:
            dissect(graph[half][:, half] if half.sum() > _LEAF else None, unknowns[half])
        pieces.append(unknowns[~(halves[0] | halves[1])] if halves else unknowns)

    links = (matrix != 0).astype(np.float32)
    dissect((links + links.T).tocsr(), np.arange(matrix.shape[0]))
    return np.concatenate(pieces)


class Factors:
    def __init__(self, matrix: Any, order: Integers | None) -> None:
        from scipy.sparse.linalg import splu

        self._order = order
        if order is None:
            self._factors = splu(matrix.tocsc())
        else:
            ordered = matrix.tocsr()[order][:, order].tocsc()
            self._factors = splu(ordered, "NATURAL", _PIVOT, options={"SymmetricMode": True})

    def solve(self, vectors: Any) -> Any:
        if self._order is None:
            return self._factors.solve(vectors)
        solved = np.empty_like(vectors)
        solved[self._order] = self._factors.solve(vectors[self._order])
        return solved
