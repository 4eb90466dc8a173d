"""Kernels: which entries a generator reaches, and its sparse matrix on them."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from manyspin.arrays import Complexes, Flags, Floats, Integers
from manyspin.compute.jit import inlined, interpretable
from manyspin.solvers.dicke.generator import ACROSS, DOWN, IS_UNITARY, LEFT, RIGHT, Terms

_SCATTER = 0x2545F4914F6CDD1D  # an odd number whose products spread neighbouring keys over a hash table
_LEAST_LAYERS, _MOST_LAYERS = 2.0, 8.0  # of padding along a weak link and along a strong one


class Matrix(NamedTuple):
    """Rows in compressed form. Each has the links that read an entry, and then those that read its conjugate."""

    starts: Integers  # [2 · row]
    sources: Integers
    values: Complexes
    outflow: Floats  # [entry]: the rate at which it feeds entries that are not kept
    bounds: Floats  # on the numerical range: the least and the largest real part, and likewise the imaginary part

    @classmethod
    def of(cls, terms: Terms, keys: Integers, is_folded: bool) -> Matrix:
        room = len(keys) * terms.links
        matrix = cls(
            np.zeros(2 * len(keys) + 1, dtype=np.uint64),
            np.empty(room, dtype=np.uint32),
            np.empty(room, dtype=complex),
            np.zeros(len(keys)),
            np.array([np.inf, -np.inf, np.inf, -np.inf]),
        )
        _assemble(terms, keys, is_folded, matrix)
        return matrix._replace(sources=matrix.sources[: matrix.starts[-1]], values=matrix.values[: matrix.starts[-1]])

    @property
    def diagonal(self) -> Complexes:
        return self.values[self.starts[:-1:2]]

    @property
    def speed(self) -> float:
        return float(np.abs(self.bounds[:2]).max() + np.abs(self.bounds[2:]).max())

    def halves(self) -> tuple[Any, Any]:
        """For scipy: what multiplies the entries, and what their conjugates."""
        from scipy import sparse

        count = len(self.outflow)
        both = sparse.csr_array(
            (self.values, self.sources.astype(np.int64), self.starts.astype(np.int64)), shape=(2 * count, count)
        )
        return both[::2], both[1::2]


@inlined
def _size(value: complex) -> float:
    return (
        abs(value.real) + abs(value.imag)
        if value.real == 0 or value.imag == 0
        else math.sqrt(value.real**2 + value.imag**2)
    )


@inlined
def _link(
    amplitudes: Complexes, table: Integers, factors: Complexes, first: int, stop: int, row: int, column: int
) -> tuple[complex, complex]:
    """With which this entry reads the source of these terms: the Hamiltonian's share, and the rest."""
    unitary = rest = 0j
    is_inside = 0 <= row < amplitudes.shape[1] and 0 <= column < amplitudes.shape[1]
    for term in range(first, stop if is_inside else first):
        value = factors[term] * amplitudes[table[term, LEFT], row] * amplitudes[table[term, RIGHT], column].conjugate()
        unitary, rest = (unitary + value, rest) if table[term, IS_UNITARY] else (unitary, rest + value)
    return unitary, rest


@inlined
def _find(keys: Integers, key: int, cursors: Integers, cursor: int, is_mirrored: bool) -> int:
    """Its place, or -1. The keys that one link asks for rise, unless they are mirrored."""
    place = 0 if is_mirrored else cursors[cursor]
    stop = len(keys) if is_mirrored else place
    while stop < len(keys) and keys[stop] < key:
        place = stop = stop + 1
    while place < stop:
        middle = (place + stop) // 2
        if keys[middle] < key:
            place = middle + 1
        else:
            stop = middle
    if not is_mirrored:
        cursors[cursor] = place
    return place if place < len(keys) and keys[place] == key else -1


@interpretable
def _assemble(terms: Terms, keys: Integers, is_folded: bool, matrix: Matrix) -> None:
    amplitudes, firsts, table, factors = terms
    starts, sources, values, outflow, bounds = matrix
    size, links, count = amplitudes.shape[1], len(firsts) - 1, 0
    cursors, waiting, held = np.zeros(2 * links, np.int64), np.zeros(links, np.int64), np.zeros(links, np.complex128)
    for entry in range(len(keys)):
        row, column = keys[entry] // size, keys[entry] % size
        unitary, rest = _link(amplitudes, table, factors, 0, firsts[1], row, column)
        diagonal, turning, damping, mirrors = unitary + rest, 0.0, 0.0, 0
        sources[count], values[count] = entry, diagonal
        count += 1
        for link in range(1, links):
            down, across = table[firsts[link], DOWN], table[firsts[link], ACROSS]
            for side in range(2):  # what it reads, and what it feeds
                r, c = row + down * (1 - 2 * side), column + across * (1 - 2 * side)
                unitary, rest = _link(
                    amplitudes,
                    table,
                    factors,
                    firsts[link],
                    firsts[link + 1],
                    r if side else row,
                    c if side else column,
                )
                if unitary == 0 and rest == 0:
                    continue
                is_mirrored = is_folded and r > c
                place = _find(
                    keys, c * size + r if is_mirrored else r * size + c, cursors, 2 * link + side, is_mirrored
                )
                if place < 0:
                    outflow[entry] += side * _size(unitary + rest)
                    continue
                turning, damping = turning + _size(unitary) / 2, damping + _size(rest) / 2
                if is_mirrored and not side:
                    waiting[mirrors], held[mirrors] = place, unitary + rest
                    mirrors += 1
                elif not side:
                    sources[count], values[count] = place, unitary + rest
                    count += 1
        starts[2 * entry + 1] = count
        for k in range(mirrors):
            sources[count], values[count] = waiting[k], held[k]
            count += 1
        starts[2 * entry + 2] = count
        # Gershgorin's bounds, on the Hermitian and on the skew part.
        bounds[0], bounds[1] = min(bounds[0], diagonal.real - damping), max(bounds[1], diagonal.real + damping)
        bounds[2] = min(bounds[2], diagonal.imag - damping - turning)
        bounds[3] = max(bounds[3], diagonal.imag + damping + turning)


@inlined
def _is_new(table: Integers, key: int) -> bool:
    """It is entered in the hash table, whose empty places are 0."""
    place = (key * _SCATTER >> 24) & (len(table) - 1)
    while table[place] != 0 and table[place] != key + 1:
        place = (place + 1) & (len(table) - 1)
    is_new = table[place] == 0
    table[place] = key + 1
    return is_new


@interpretable
def spread(
    terms: Terms,
    is_beyond: Flags,
    is_folded: bool,
    horizon: float,
    keys: Integers,
    fuel: Floats,
    count: int,
    seen: Integers,
) -> int:
    """Add to the first `count` keys all that they feed, until their fuel runs out. Returns the new count, or -1.

    A link takes less fuel the more it moves within the time `horizon`.
    """
    amplitudes, firsts, table, factors = terms
    size, entry = amplitudes.shape[1], 0
    for k in range(count):
        _is_new(seen, keys[k])
    while entry < count:
        row, column = keys[entry] // size, keys[entry] % size
        for link in range(1, len(firsts) - 1 if fuel[entry] > 0 else 0):
            r, c = row - table[firsts[link], DOWN], column - table[firsts[link], ACROSS]
            unitary, rest = _link(amplitudes, table, factors, firsts[link], firsts[link + 1], r, c)
            if unitary + rest == 0 or is_beyond[r] or is_beyond[c]:
                continue
            key = c * size + r if is_folded and r > c else r * size + c
            if _is_new(seen, key):
                if count == len(keys):
                    return -1
                layers = min(_LEAST_LAYERS * (1 + math.sqrt(_size(unitary + rest) * horizon)), _MOST_LAYERS)
                keys[count], fuel[count] = key, fuel[entry] - 1 / layers
                count += 1
        entry += 1
    return count
