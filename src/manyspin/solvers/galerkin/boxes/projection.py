"""The polynomials of a box, and the generator, the observables and the state in them.

A box is its corners (a0, a1, b0, b1). Its polynomials are combinations of products of Legendre's, orthonormal in the
mean over its lattice points. So the first is 1, and a box with few points is exact.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from manyspin.arrays import Complexes, Floats, Integers
from manyspin.compute.block_matrix import Numbers
from manyspin.compute.jit import inlined, kernel
from manyspin.solvers.galerkin.boxes.moves import Diagonals, Moves, diagonal, move_rate
from manyspin.solvers.galerkin.boxes.quadrature import box_rule

_INDEPENDENT = 1e-7  # a product of which less is new is a combination of the earlier ones, on so few points


class Space(NamedTuple):
    top: int  # the largest a + b
    is_line: bool
    exponents: Integers  # [product]: its degrees in a and in b, by rising total

    @classmethod
    def of(cls, top: int, is_line: bool, degree: int) -> Space:
        pairs = [(total - j, j) for total in range(degree + 1) for j in range(1 if is_line else total + 1)]
        return cls(top, is_line, np.array(pairs))

    def rule(self, box: Integers, guesses: Floats) -> Floats:
        a0, a1, b0, b1 = box.tolist()
        return box_rule(a0, a1, b0, b1, self.top, self.is_line, guesses)


@inlined
def _legendre(offset: float, width: int, step: float, values: Floats, changes: Floats) -> None:
    """Legendre's polynomials over `width` points, and what a `step` adds to each, without any cancellation."""
    x, delta = (2 * offset + 1) / width - 1, 2 * step / width
    values[0], values[1], changes[0], changes[1] = 1.0, x, 0.0, delta
    for n in range(1, len(values) - 1):
        ahead, behind = (2 * n + 1) / (n + 1), n / (n + 1)
        values[n + 1] = ahead * x * values[n] - behind * values[n - 1]
        changes[n + 1] = ahead * (x * changes[n] + delta * (values[n] + changes[n])) - behind * changes[n - 1]


def products_at(space: Space, box: Integers, nodes: Floats, a: int, b: int) -> Floats:
    """[node, product], for nodes that are measured from (a, b)."""
    return _products_at(space.exponents, box, nodes, a, b)


@kernel
def _products_at(exponents: Integers, box: Integers, nodes: Floats, a: int, b: int) -> Floats:
    table, values = np.empty((4, exponents[-1, 0] + exponents[-1, 1] + 1)), np.empty((len(nodes), len(exponents)))
    for node in range(len(nodes)):
        _legendre(a - box[0] + nodes[node, 0], box[1] - box[0] + 1, 0.0, table[0], table[1])
        _legendre(b - box[2] + nodes[node, 1], box[3] - box[2] + 1, 0.0, table[2], table[3])
        for k in range(len(exponents)):
            values[node, k] = table[0, exponents[k, 0]] * table[2, exponents[k, 1]]
    return values


def orthonormal(products: Floats, shares: Floats) -> tuple[Floats, Integers]:
    """[polynomial, product], padded with zeros, and each one's last product. The nodes' `shares` sum to 1."""
    from scipy.linalg.lapack import dgeqrf, dtrtri

    weighted, leading = np.sqrt(shares)[:, None] * products, np.arange(products.shape[1])
    while True:
        triangle = dgeqrf(weighted[:, leading])[0][: len(leading), : len(shares)]
        dependent = np.flatnonzero(np.abs(triangle.diagonal()) <= _INDEPENDENT)
        if not len(dependent):
            break
        leading = np.delete(leading, dependent[0])
    basis, leading = np.zeros((products.shape[1],) * 2), leading[: len(triangle)]
    basis[: len(leading), leading] = (np.triu(dtrtri(triangle)[0]) * np.sign(triangle.diagonal())).T
    basis[0, 0] = 1.0
    return basis, leading


def weighted_functions(functions: Diagonals, nodes: Floats, down: int, up: int) -> Complexes:
    """[node, function] times the node's weight, for nodes that are measured from J - m = down and J + m = up."""
    values = np.empty((len(nodes), len(functions.starts) - 1), dtype=complex)
    _fill_functions(functions, nodes, down, up, values)
    return values


@kernel
def _fill_functions(functions: Diagonals, nodes: Floats, down: int, up: int, values: Complexes) -> None:
    for node in range(len(nodes)):
        for k in range(values.shape[1]):
            values[node, k] = nodes[node, 2] * diagonal(functions, k, down + nodes[node, 0], up + nodes[node, 1])


def project_generator(space: Space, boxes: Integers, bases: Floats, moves: Moves, guesses: Floats) -> Numbers:
    """[box, i, j]: the sum over the first box of its polynomial i times the generator on that box's polynomial j."""
    box, nodes, parts = boxes[0], space.rule(boxes[0], guesses), []
    products = products_at(space, box, nodes, box[0], box[2])
    for is_imaginary in (False, True)[: 2 - moves.is_real]:
        images, blocks = products.copy(), np.zeros(bases.shape)
        _apply_within(space.exponents, box, nodes, moves, is_imaginary, images)
        blocks[0] = (products @ bases[0].T).T @ images
        _add_crossings(tuple(space), boxes, bases[0], moves, is_imaginary, guesses, blocks)
        parts.append(blocks @ bases.transpose(0, 2, 1))
    return parts[0] if len(parts) == 1 else parts[0] + 1j * parts[1]


@inlined
def _part(value: complex, is_imaginary: bool) -> float:
    return value.imag if is_imaginary else value.real


@kernel
def _apply_within(
    exponents: Integers, box: Integers, nodes: Floats, moves: Moves, is_imaginary: bool, images: Floats
) -> None:
    """Each product becomes the generator on it, as if it went on beyond the box, times the node's weight."""
    table = np.empty((4, exponents[-1, 0] + exponents[-1, 1] + 1))
    for node in range(len(nodes)):
        a, b, weight = box[0] + nodes[node, 0], box[2] + nodes[node, 1], nodes[node, 2]
        potential = weight * _part(diagonal(moves.functions, 0, a + moves.charge, b), is_imaginary)
        for k in range(len(exponents)):
            images[node, k] *= potential
        for move in range(len(moves.shifts)):
            rate = weight * _part(move_rate(moves, move, a, b), is_imaginary)
            if rate == 0:
                continue
            _legendre(nodes[node, 0], box[1] - box[0] + 1, float(moves.shifts[move, 0]), table[0], table[1])
            _legendre(nodes[node, 1], box[3] - box[2] + 1, float(moves.shifts[move, 1]), table[2], table[3])
            for k in range(len(exponents)):
                i, j = exponents[k, 0], exponents[k, 1]
                images[node, k] += rate * (table[1, i] * (table[2, j] + table[3, j]) + table[0, i] * table[3, j])


@kernel
def _add_crossings(
    space: tuple[Any, ...],
    boxes: Integers,
    basis: Floats,
    moves: Moves,
    is_imaginary: bool,
    guesses: Floats,
    blocks: Floats,
) -> None:
    """Where a move ends in another box, that box's product takes the place of the first one's."""
    (top, is_line, exponents), box = space, boxes[0]
    for other in range(1, len(boxes)):
        target = boxes[other]
        for move in range(len(moves.shifts)):
            da, db = moves.shifts[move, 0], moves.shifts[move, 1]
            a, last_a = max(box[0], target[0] - da), min(box[1], target[1] - da)
            b, last_b = max(box[2], target[2] - db), min(box[3], target[3] - db)
            if a > last_a or b > last_b:
                continue
            strip = box_rule(a, last_a, b, last_b, top - max(da + db, 0), is_line, guesses)
            products = _products_at(exponents, box, strip, a, b)
            leaving = _products_at(exponents, box, strip, a + da, b + db)
            arriving = _products_at(exponents, target, strip, a + da, b + db)
            for node in range(len(strip)):
                rate = _part(move_rate(moves, move, a + strip[node, 0], b + strip[node, 1]), is_imaginary)
                for i in range(len(basis)):
                    test = 0.0
                    for k in range(len(basis)):
                        test += basis[i, k] * products[node, k]
                    test *= strip[node, 2] * rate
                    for k in range(len(basis)):
                        blocks[other, i, k] += test * arriving[node, k]
                        blocks[0, i, k] -= test * leaving[node, k]
