"""A state of the Dicke basis as a matrix in the bases of other packages."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce
from itertools import product
from typing import Any

import numpy as np

from manyspin.algebra.states import State
from manyspin.algebra.subsystem import Subsystem
from manyspin.errors import InputError
from manyspin.solvers.budget import GIB, Budget
from manyspin.solvers.dicke.atom_levels import AtomLevels
from manyspin.solvers.dicke.entries import Entries, Form
from manyspin.solvers.dicke.kinds import KINDS
from manyspin.solvers.dicke.levels import Levels, SpinLevels
from manyspin.solvers.dicke.space import Space
from manyspin.solvers.dicke.start import initial_entries

_OUTSIDE = 1e-12  # a probability that may be left out of the symmetric states
_MOST_BYTES = 4 * GIB


def in_dicke_basis(state: State) -> Entries:
    levels = [KINDS[part.feature](part, factor, 0) for part, factor in state.factors.items()]
    is_ket = all(one.has_ket(state.factors[one.part]) for one in levels)
    return initial_entries(
        Space(levels), state, Form.KETS if is_ket else Form.GENERAL, 0.0, Budget(math.inf, _MOST_BYTES)
    )


def embedded(state: Entries, parts: Sequence[Subsystem], sizes: Sequence[int], basis: str) -> Any:
    """A column if it is a ket there, else a density matrix; on the product of `parts`, which have these `sizes`."""
    from scipy import sparse

    space, whole = state.space, state.unfolded()
    axes, count = [space.parts.index(part) for part in parts], len(parts)
    shape, rows = [space.shape[count + k] for k in axes], space.digits(whole.rows)
    columns = rows if state.form is Form.KETS else space.digits(whole.columns)
    down, across = (np.ravel_multi_index([digits[count + k] for k in axes], shape) for digits in (rows, columns))
    size, total = math.prod(shape), 0
    for block in np.unique(whole.rows // size).tolist():
        inside = whole.rows // size == block
        values, numbers = whole.values[inside], np.unravel_index(block, space.shape[:count])
        each = [_embeddings(space.levels[k], int(numbers[k]), own, basis) for k, own in zip(axes, sizes, strict=True)]
        if not all(each) and np.abs(values).sum() > _OUTSIDE:
            raise InputError("this state lies outside the symmetric states. Use basis='piqs' or 'full'.")
        is_ket = state.form is Form.KETS
        own = sparse.csr_array(
            (values, (down[inside], across[inside] * (not is_ket))), shape=(size, 1 if is_ket else size)
        )
        copies = math.prod(map(len, each))
        for factors in product(*each):
            image = reduce(sparse.kron, factors).tocsr()
            if is_ket and copies == 1 and basis != "piqs":
                return (image @ own).toarray()
            total = total + (image @ own) @ (image @ own if is_ket else image).conj().T / copies
    return sparse.csr_matrix(total)


def _embeddings(levels: Levels, block: int, size: int, basis: str) -> list[Any]:
    """[target, level], for each copy of the block."""
    from scipy import sparse

    if isinstance(levels, AtomLevels):
        return levels.embeddings(basis)
    if not isinstance(levels, SpinLevels):
        return [sparse.eye_array(size, levels.shape[1])]
    count, pairs, width = levels.part.count, levels.pairs[block], levels.shape[1]
    if basis == "full":
        return [sparse.csr_array(np.pad(one, [(0, 0), (0, width - one.shape[1])])) for one in _multiplets(count, pairs)]
    steps = np.arange(count - 2 * pairs + 1)
    first = pairs * (count + 2 - pairs)  # the states of the blocks before it
    return (
        [sparse.csr_array((1.0 + 0 * steps, (first + steps, steps)), shape=(size, width))]
        if basis == "piqs" or not pairs
        else []
    )


def _multiplets(count: int, pairs: int) -> list[Any]:
    """[state of all spins, J - m], for each way to have J = N/2 - pairs."""
    from scipy import sparse
    from scipy.linalg import null_space

    states = np.arange(2**count)
    sources = [states[states & (1 << spin) == 0] for spin in range(count)]
    targets = np.concatenate([own | (1 << spin) for spin, own in enumerate(sources)])
    lowering = sparse.csr_array((np.ones(len(targets)), (targets, np.concatenate(sources))), shape=(2**count,) * 2)
    top, above = (states[np.bitwise_count(states) == downs] for downs in (pairs, pairs - 1 if pairs else count + 1))
    highest = null_space(lowering[top][:, above].T.toarray()) if pairs else np.ones((1, 1))
    ladder = [np.zeros((2**count, highest.shape[1]))]
    ladder[0][top] = highest
    for _ in range(count - 2 * pairs):
        lowered = lowering @ ladder[-1]
        ladder.append(lowered / np.linalg.norm(lowered, axis=0))
    return list(np.transpose(ladder, (2, 1, 0)))
