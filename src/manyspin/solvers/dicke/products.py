"""Products with a sparse matrix on vector lanes.

Neighbouring entries read neighbouring entries, and nearly every link is real or imaginary. So the rows go in slices,
one to a lane, and a slice lists its real and its imaginary diagonals. Vectors are [2, WIDTH + entries + padding]: their
real and their imaginary parts, with zeros on both sides.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from manyspin.arrays import Complexes, Floats, Integers
from manyspin.compute.jit import inlined, interpretable
from manyspin.compute.lanes import WIDTH, broadcast, fused, lane, load, magnitude, negated, store, where_less
from manyspin.solvers.dicke.links import Matrix

_TINY = 1e-200  # a smaller entry becomes zero, since subnormal numbers are slow


class Sliced(NamedTuple):
    starts: Integers  # [2 · slice]: where its real and its imaginary diagonals start
    sources: Integers  # [diagonal]: the place that the first lane reads
    values: Floats  # [diagonal · WIDTH]
    mirror_starts: Integers  # [slice]: where its links to conjugates start
    mirrors: Integers  # [link]: its place, and that of its source
    mirror_values: Complexes

    @classmethod
    def of(cls, matrix: Matrix) -> Sliced:
        rows, links = len(matrix.outflow), len(matrix.values)
        slices, mirrors = -(-rows // WIDTH), int((matrix.starts[2::2] - matrix.starts[1::2]).sum())
        sliced = cls(  # the room that is not used is never touched, and takes no memory
            np.zeros(2 * slices + 1, dtype=np.int64),
            np.empty(2 * links, dtype=np.uint32),
            np.empty(2 * links * WIDTH),
            np.zeros(slices + 1, dtype=np.int64),
            np.empty((mirrors, 2), dtype=np.uint32),
            np.empty(mirrors, dtype=complex),
        )
        _slice(matrix, sliced)
        return sliced._replace(
            sources=sliced.sources[: sliced.starts[-1]], values=sliced.values[: sliced.starts[-1] * WIDTH]
        )


def planes(count: int, vector: Complexes) -> Floats:
    """So many vectors of its size, of which the first is the vector and the others are zero."""
    vectors = np.zeros((count, 2, (-(-len(vector) // WIDTH) + 2) * WIDTH))
    vectors[0, 0, WIDTH : WIDTH + len(vector)], vectors[0, 1, WIDTH : WIDTH + len(vector)] = vector.real, vector.imag
    return vectors


def joined(vectors: Floats, entries: Integers | int) -> Complexes:
    """These entries of the vectors, or so many."""
    parts = vectors[..., WIDTH : WIDTH + entries] if isinstance(entries, int) else vectors[..., WIDTH + entries]
    values = np.empty((*parts.shape[:-2], parts.shape[-1]), dtype=complex)
    values.real, values.imag = parts[..., 0, :], parts[..., 1, :]
    return values


@interpretable
def _slice(matrix: Matrix, sliced: Sliced) -> None:
    row_starts, row_sources, row_values, outflow, _ = matrix
    starts, sources, values, mirror_starts, mirrors, mirror_values = sliced
    count = mirrored = 0
    for number in range(len(mirror_starts) - 1):
        first, stop = number * WIDTH, min((number + 1) * WIDTH, len(outflow))
        for kind in range(2):
            begin = count
            for row in range(first, stop):
                place = begin
                for link in range(row_starts[2 * row], row_starts[2 * row + 1]):
                    value = row_values[link].imag if kind else row_values[link].real
                    if value == 0:
                        continue
                    source = row_sources[link] + WIDTH - (row - first)
                    if place >= count or sources[place] != source:  # mostly it follows the last one
                        place = begin
                        while place < count and sources[place] != source:
                            place += 1
                    if place == count:
                        sources[count], count = source, count + 1
                        store(values, place * WIDTH, broadcast(0.0))
                    values[place * WIDTH + row - first] += value
                    place += 1
            starts[2 * number + kind + 1] = count
        for row in range(first, stop):
            for link in range(row_starts[2 * row + 1], row_starts[2 * row + 2]):
                mirrors[mirrored, 0], mirrors[mirrored, 1] = row + WIDTH, row_sources[link] + WIDTH
                mirror_values[mirrored], mirrored = row_values[link], mirrored + 1
        mirror_starts[number + 1] = mirrored


@inlined
def _slice_times(starts: Integers, sources: Integers, values: Floats, number: int, x: Floats) -> tuple[Any, Any]:
    plane = x.shape[1]
    real = imaginary = other_real = other_imaginary = broadcast(0.0)
    for diagonal in range(starts[2 * number], starts[2 * number + 1]):
        factor, source = load(values, diagonal * WIDTH), sources[np.uint64(diagonal)]
        real, imaginary = fused(factor, load(x, source), real), fused(factor, load(x, plane + source), imaginary)
    for diagonal in range(starts[2 * number + 1], starts[2 * number + 2]):
        factor, source = load(values, diagonal * WIDTH), sources[np.uint64(diagonal)]
        other_real = fused(factor, load(x, plane + source), other_real)
        other_imaginary = fused(factor, load(x, source), other_imaginary)
    return real - other_real, imaginary + other_imaginary


@inlined
def _add_mirrors(
    mirrors: Integers, values: Complexes, first: int, stop: int, scale: float, x: Floats, y: Floats
) -> None:
    for link in range(first, stop):
        value = scale * values[link] * complex(x[0, mirrors[link, 1]], -x[1, mirrors[link, 1]])
        y[0, mirrors[link, 0]] += value.real
        y[1, mirrors[link, 0]] += value.imag


@interpretable
def add_product(matrix: tuple[Any, ...], x: Floats, y: Floats) -> None:
    starts, sources, values, mirror_starts, mirrors, mirror_values = matrix
    for number in range(len(mirror_starts) - 1):
        (real, imaginary), place = _slice_times(starts, sources, values, number, x), (number + 1) * WIDTH
        store(y, place, load(y, place) + real)
        store(y, x.shape[1] + place, load(y, x.shape[1] + place) + imaginary)
    _add_mirrors(mirrors, mirror_values, 0, len(mirrors), 1.0, x, y)


@interpretable
def faber_terms(
    member: int,
    members: int,
    matrix: tuple[Any, ...],
    centre: complex,
    size: float,
    shapes: Floats,
    weights: Floats,
    terms: Floats,
    peaks: Floats,
    norms: Floats,
) -> None:
    """Fill `terms` on from its first two, for one member's share of the rows. Several can do only one term at a time.

    `peaks` gains the magnitudes of the new terms times their `weights`, and norms[member] their sums.
    """
    starts, sources, values, mirror_starts, mirrors, mirror_values = matrix
    first, stop = member * (len(mirror_starts) - 1) // members, (member + 1) * (len(mirror_starts) - 1) // members
    inverse, p, q, plane = broadcast(1 / size), broadcast(-centre.real), broadcast(centre.imag), terms.shape[2]
    for k in range(len(weights)):
        earlier, latest, following = terms[k], terms[k + 1], terms[k + 2]
        shape, weight, norm = broadcast(-shapes[k]), broadcast(weights[k]), broadcast(0.0)
        for number in range(first, stop):
            (real, imaginary), place = _slice_times(starts, sources, values, number, latest), (number + 1) * WIDTH
            u, v = load(latest, place), load(latest, plane + place)
            real, imaginary = fused(p, u, fused(q, v, real)), fused(p, v, fused(negated(q), u, imaginary))
            store(following, place, fused(real, inverse, shape * load(earlier, place)))
            store(following, plane + place, fused(imaginary, inverse, shape * load(earlier, plane + place)))
        _add_mirrors(mirrors, mirror_values, mirror_starts[first], mirror_starts[stop], 1 / size, latest, following)
        for place in range((first + 1) * WIDTH, (stop + 1) * WIDTH, WIDTH):
            u, v = load(following, place), load(following, plane + place)
            sizes = magnitude(u) + magnitude(v)
            store(following, place, where_less(broadcast(_TINY), sizes, u))
            store(following, plane + place, where_less(broadcast(_TINY), sizes, v))
            store(peaks, place, fused(weight, sizes, load(peaks, place)))
            norm = norm + sizes
        for index in range(WIDTH):
            norms[member, k] += lane(norm, index)


class Operation:
    """A matrix as the steps need it."""

    def __init__(self, matrix: Matrix) -> None:
        sliced = Sliced.of(matrix)
        self.sliced = tuple(sliced)  # numba takes a hundred times as long to find the type of a named one
        self.links, self.diagonal = len(sliced.values), matrix.diagonal
        self.outflow, self.bounds, self.speed = matrix.outflow, matrix.bounds, matrix.speed
