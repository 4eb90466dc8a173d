"""A preparation as a map from the state's weights of one charge, on their mesh, to those of another on theirs.

With O = S+^q F, the product left·O·right is (left·S+^q·right) times F at a shifted point. So a weight is multiplied
by a polynomial and moved: for <S+(t) S->, by (a + 1) b and from (a, b) to (a, b - 1).
"""

from __future__ import annotations

from itertools import product
from typing import Any, NamedTuple

import numpy as np

from manyspin.algebra.operator import Operator
from manyspin.algebra.spins import Spins
from manyspin.arrays import Floats
from manyspin.observables.preparation import Preparation
from manyspin.solvers.galerkin.boxes.level import Level
from manyspin.solvers.galerkin.boxes.moves import Diagonals
from manyspin.solvers.galerkin.boxes.projection import products_at, weighted_functions
from manyspin.solvers.galerkin.boxes.quadrature import box_rule, legendre_nodes


class Feed(NamedTuple):
    source: int  # its charge; the weights of a negative one are the conjugates of those of its opposite
    product: Operator  # left·S+^q·right
    shift: tuple[int, int]


class Sources(NamedTuple):
    feeds: list[Feed]
    centring: Feed | None  # the sector's own charge, which is taken off times the trace
    trace: list[tuple[int, int]]  # the charge and the readout of each of its terms


def feeds_of(preparation: Preparation, charge: int, spins: Spins) -> list[Feed]:
    feeds = []
    for left, right in preparation.sandwiches:
        for (p, before), (r, after) in product(left.by_charge().items(), right.by_charge().items()):
            source = p + charge + r
            step = r + max(-source, 0)
            feeds.append(
                Feed(source, before * spins.ordered(charge, 0, 0) * after, (abs(source) - step - charge, step))
            )
    return feeds


def _polynomials(level: Level, box: int, nodes: Floats, a: int, b: int) -> Floats:
    cell = level.cells[box]
    return products_at(level.space, level.mesh.corners[box], nodes, a, b) @ cell.basis[: len(cell.leading)].T


def transfer(feed: Feed, source: Level, target: Level, count: int) -> Any:
    """The sparse matrix from the moments of the source to those of the target."""
    from scipy import sparse

    function, (da, db), space = Diagonals.of([feed.product], count), feed.shift, source.space
    rule = legendre_nodes(int(space.exponents[-1].sum()) + function.degree // 2 + 2)
    own, other = source.mesh.corners[:, None], target.mesh.corners - [da, da, db, db]
    firsts, lasts = np.maximum(own[..., ::2], other[:, ::2]), np.minimum(own[..., 1::2], other[:, 1::2])
    entries = [(np.zeros(0, dtype=complex), np.zeros(0, dtype=int), np.zeros(0, dtype=int))]
    for i, j in np.argwhere((firsts <= lasts).all(axis=2) & (firsts.sum(axis=2) <= space.top)).tolist():
        (a, b), (last_a, last_b) = firsts[i, j].tolist(), lasts[i, j].tolist()
        if len(nodes := box_rule(a, last_a, b, last_b, space.top, space.is_line, rule)):
            tests, values = _polynomials(target, j, nodes, a + da, b + db), _polynomials(source, i, nodes, a, b)
            factors = weighted_functions(function, nodes, a + abs(feed.source), b)
            block = tests.T @ (factors * values) / source.cells[i].points
            rows, columns = np.indices(block.shape).reshape(2, -1)
            entries.append((block.ravel(), target.pattern.offsets[j] + rows, source.pattern.offsets[i] + columns))
    values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    return sparse.csr_array((values, (rows, columns)), shape=(target.pattern.offsets[-1], source.pattern.offsets[-1]))
