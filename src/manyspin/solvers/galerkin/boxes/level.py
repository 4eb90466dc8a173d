"""The equations of one charge on one mesh, with polynomials of one degree."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from manyspin.algebra.states import Factor
from manyspin.arrays import Complexes, Floats, Integers
from manyspin.compute.block_matrix import Numbers, Pattern
from manyspin.solvers.galerkin.boxes.mesh import Box, Mesh
from manyspin.solvers.galerkin.boxes.moves import Diagonals, Moves
from manyspin.solvers.galerkin.boxes.projection import (
    Space,
    orthonormal,
    products_at,
    project_generator,
    weighted_functions,
)
from manyspin.solvers.galerkin.boxes.quadrature import legendre_nodes
from manyspin.solvers.galerkin.boxes.weights import weights_on_line


class _Cell(NamedTuple):
    basis: Floats  # [polynomial, product], padded with zeros
    leading: Integers  # [polynomial]: its last product
    points: float
    readouts: Complexes  # [polynomial, observable]


@dataclass(frozen=True)
class Level:
    """An operator's coefficients F move as dF/dt = A F, and the state's moments w by the transpose; a mean is w·F."""

    mesh: Mesh
    space: Space
    cells: list[_Cell]
    pattern: Pattern
    parts: list[Numbers | None]  # the blocks of A, for each part of the schedule
    readouts: Complexes  # [observable, unknown]
    start: Complexes


class Projector:
    """Makes levels, and keeps the work on every box that the next mesh leaves alone."""

    def __init__(
        self, degree: int, charge: int, parts: Sequence[Moves], readouts: Diagonals, state: Factor, jitter: float
    ) -> None:
        """Each entry of the generator is moved at random, by the share `jitter`."""
        self._jitter, self._random = jitter, np.random.default_rng(0)
        self.degree, self._charge, self._parts, self._readouts, self._state = degree, charge, parts, readouts, state
        # Rates of local jumps are no polynomials. Each degree has its own rule, so comparing degrees judges the sums.
        self._rule = legendre_nodes(degree + 2 + max(moves.degree for moves in parts) // 2)
        self._readout_rule = legendre_nodes((degree + max(degree, readouts.degree)) // 2 + 2)
        self._cells: dict[Box, _Cell] = {}
        self._rows: dict[tuple[Box, ...], list[Numbers | None]] = {}
        self.new_rows = 0  # of the last level

    def level(self, mesh: Mesh) -> Level:
        space = Space.of(mesh.top, mesh.is_line, self.degree)
        self._cells = {box: self._cells.get(box) or self._cell(space, box) for box in mesh.boxes}
        cells, known, self._rows, self.new_rows = list(self._cells.values()), self._rows, {}, 0
        pairs = []
        for row in mesh.rows:
            row = [row[0], *sorted(row[1:], key=mesh.boxes.__getitem__)]
            key = tuple(mesh.boxes[k] for k in row)
            self._rows[key] = known.get(key) or self._row(space, mesh.corners[row], [cells[k] for k in row])
            pairs += [(row[0], other) for other in row]
        sizes = np.array([len(cell.leading) for cell in cells])
        parts = [None if rows[0] is None else np.concatenate(rows) for rows in zip(*self._rows.values(), strict=True)]
        pattern = Pattern.of(sizes, np.array(pairs), mesh.starts, mesh.members)
        readouts = np.concatenate([cell.readouts for cell in cells]).T.copy()
        return Level(mesh, space, cells, pattern, parts, readouts, self._start(mesh, space, cells))

    def _cell(self, space: Space, box: Box) -> _Cell:
        corners = np.array(box)
        nodes = space.rule(corners, self._readout_rule)
        products, points = products_at(space, corners, nodes, box.a0, box.b0), float(nodes[:, 2].sum())
        basis, leading = orthonormal(products, nodes[:, 2] / points)
        values = weighted_functions(self._readouts, nodes, box.a0 + self._charge, box.b0)
        sums = (basis[: len(leading)] @ products.T) @ values.view(float)
        return _Cell(basis, leading, points, sums.view(complex) / points)

    def _row(self, space: Space, boxes: Integers, cells: list[_Cell]) -> list[Numbers | None]:
        self.new_rows += 1
        bases = np.array([cell.basis for cell in cells])

        def projected(moves: Moves) -> Any:
            blocks = project_generator(space, boxes, bases, moves, self._rule)
            if self._jitter:
                blocks = blocks * (1 + self._jitter * self._random.uniform(-1, 1, blocks.shape))
            return blocks / cells[0].points

        return [None if moves.is_empty else projected(moves) for moves in self._parts]

    def _start(self, mesh: Mesh, space: Space, cells: list[_Cell]) -> Complexes:
        top = mesh.top
        spans = [(max(box.a0, top - box.b1), min(box.a1, top - box.b0)) for box in mesh.boxes]
        whole, rest, weights = weights_on_line(self._state, top, self._charge, [a for a, last in spans if a <= last])
        moments = []
        for (first, last), corners, cell in zip(spans, mesh.corners, cells, strict=True):
            inside = slice(*np.searchsorted(whole, [first, max(last + 1, first)]))
            offsets = whole[inside] - first + rest[inside]
            moments.append(np.zeros(len(cell.leading), dtype=complex))
            if len(offsets):
                products = products_at(space, corners, np.column_stack([offsets, -offsets]), first, top - first)
                moments[-1] = (cell.basis @ (weights[inside] @ products))[: len(cell.leading)]
        return np.concatenate(moments)
