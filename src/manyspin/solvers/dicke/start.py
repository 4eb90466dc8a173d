"""The initial state as entries."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from manyspin.algebra.states import State
from manyspin.arrays import Complexes, Integers
from manyspin.observables.estimate import ROUNDING
from manyspin.solvers.budget import Budget
from manyspin.solvers.dicke.entries import Entries, Form
from manyspin.solvers.dicke.joint import Share
from manyspin.solvers.dicke.levels import LEFT_OUT, Block, SpinLevels
from manyspin.solvers.dicke.space import Space

_START_ROUNDING = 8 * ROUNDING  # of an entry, which is a product of a few factors
_WORK_PER_ENTRY, _BYTES_PER_ENTRY = 100, 120
_Piece = tuple[Integers, Integers, Complexes]  # what it adds to the rows and to the columns, and its values


def initial_entries(
    space: Space, state: State, form: Form, threshold: float, budget: Budget, widths: Sequence[float] = ()
) -> Entries:
    """Amplitudes below the `threshold` are left out, and so are a subsystem's diagonals beyond its width."""
    rows = np.zeros(1, dtype=np.int64)
    columns = np.zeros(1, dtype=np.int64)
    values = np.ones(1, dtype=complex)
    lost = 0.0
    for k, blocks in independent_factors(space, state):
        pieces: list[_Piece] = []
        width = widths[k] if widths and state.factors[space.parts[k]].joint is None else np.inf
        for states, block in blocks:
            sizes = np.linalg.norm(block.vectors, axis=1)
            is_kept = sizes > (threshold**2 if block.is_diagonal else threshold)
            lost += 2 * sizes[~is_kept].sum()
            count = is_kept.sum() * (1 if form is Form.KETS or block.is_diagonal else min(is_kept.sum(), 2 * width + 1))
            total = float(len(values)) * (count + sum(len(piece[2]) for piece in pieces))
            budget.claim("the initial state", _WORK_PER_ENTRY * len(values) * count, _BYTES_PER_ENTRY * total)
            pieces.append(_piece(states[is_kept], block._replace(vectors=block.vectors[is_kept]), form, width))
        down, across, own = map(np.concatenate, zip(*pieces, strict=True))
        rows, columns = np.add.outer(rows, down).ravel(), np.add.outer(columns, across).ravel()
        values = np.outer(values, own).ravel()
    error = lost + (len(space.parts) * LEFT_OUT + _START_ROUNDING) * float(np.abs(values).sum())
    keys = rows * space.size + columns
    order = np.argsort(keys)
    order = order[(rows <= columns)[order]] if form is Form.HERMITIAN else order
    return Entries(space, form, keys[order], values[order], float(error))


def independent_factors(space: Space, state: State) -> Iterator[tuple[int, Iterable[tuple[Integers, Block]]]]:
    """The first subsystem of each, and its blocks with what their levels add to the number of a state."""
    for k, part in enumerate(space.parts):
        factor = state.factors[part]
        if not isinstance(factor, Share):
            yield k, _blocks(space, k, state)
        elif not factor.axis:
            yield k, [_joint(space, factor)]


def _blocks(space: Space, k: int, state: State) -> Iterator[tuple[Integers, Block]]:
    for block in space.levels[k].blocks_of(state.factors[space.parts[k]]):
        levels = np.arange(len(block.vectors))
        if k in space.modes:
            levels = levels[: space.cutoffs[k]]
        states = block.number * space.strides[k] + levels * space.strides[len(space.parts) + k]
        yield states, block._replace(vectors=block.vectors[: len(levels)])


def _joint(space: Space, share: Share) -> tuple[Integers, Block]:
    ket, states = share.ket, np.zeros(1, dtype=np.int64)
    for part, block, count in zip(ket.parts, ket.blocks, ket.amplitudes.shape, strict=True):
        k = space.parts.index(part)
        levels = space.levels[k]
        first = (block - levels.pairs.start) * space.strides[k] if isinstance(levels, SpinLevels) else 0
        states = np.add.outer(states, first + np.arange(count) * space.strides[len(space.parts) + k]).ravel()
    return states, Block(0, ket.amplitudes.reshape(-1, 1))


def _piece(states: Integers, block: Block, form: Form, width: float) -> _Piece:
    vectors, count = block.vectors, len(states)
    if form is Form.KETS or block.is_diagonal:
        return states, states * block.is_diagonal, vectors[:, 0]
    if 2 * width + 1 >= count:
        return np.repeat(states, count), np.tile(states, count), (vectors @ vectors.conj().T).ravel()
    # Levels that are left out bring others nearer, so these hold all within the width.
    down = np.repeat(np.arange(count), 2 * int(width) + 1)
    across = down + np.tile(np.arange(-int(width), int(width) + 1), count)
    down, across = down[(across >= 0) & (across < count)], across[(across >= 0) & (across < count)]
    return states[down], states[across], np.einsum("ij,ij->i", vectors[down], vectors[across].conj())
