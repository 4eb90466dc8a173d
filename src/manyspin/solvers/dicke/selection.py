"""Which entries are kept: those that matter now, with room to move."""

from __future__ import annotations

import math

import numpy as np

from manyspin.arrays import Integers
from manyspin.solvers.budget import Budget
from manyspin.solvers.dicke.entries import Entries, Form
from manyspin.solvers.dicke.generator import Terms
from manyspin.solvers.dicke.links import Matrix, spread

_WORK_PER_LINK, _WORK_PER_ENTRY, _WORK_PER_CALL = 20, 100, 1e5  # of reaching an entry, and of assembling its row
_BYTES_PER_LINK, _BYTES_PER_ENTRY = 35, 400  # in both forms; the keys, and the vectors of a step
_LEAST_ROOM = 2048


def matrix_bytes(entries: float, links: int) -> float:
    return entries * (_BYTES_PER_LINK * links + _BYTES_PER_ENTRY)


def reached(
    state: Entries, core: Integers, terms: Terms, budget: Budget, fuel: float = math.inf, horizon: float = 0
) -> Integers:
    """The keys of the `core` and of what it feeds within the cut-offs: all, or a margin in proportion to the `fuel`."""
    room = max(2 * len(core), _LEAST_ROOM)
    while True:
        budget.check("the entries that matter", 0, matrix_bytes(room / 2, terms.links))
        keys, left = np.empty(room, dtype=np.int64), np.empty(room)
        keys[: len(core)], left[: len(core)] = core, fuel
        table, is_folded = np.zeros(2 << room.bit_length(), dtype=np.int64), state.form is Form.HERMITIAN
        count = spread(terms, state.space.is_beyond, is_folded, float(horizon), keys, left, len(core), table)
        budget.claim("the entries that matter", _work(room if count < 0 else count, terms))
        if count >= 0:
            return np.sort(keys[:count])
        room *= 3


def assembled(state: Entries, terms: Terms, budget: Budget) -> Matrix:
    count = len(state.keys)
    budget.claim(f"a matrix for {count:,} entries", _work(count, terms), matrix_bytes(count, terms.links))
    return Matrix.of(terms, state.keys, state.form is Form.HERMITIAN)


def _work(count: int, terms: Terms) -> float:
    return count * (_WORK_PER_LINK * len(terms.factors) + _WORK_PER_ENTRY) + _WORK_PER_CALL
