"""The polynomials of a box, and the generator, the observables and the state in them.

A box is its corners (a0, a1, b0, b1). Its polynomials are combinations of products of Legendre's, orthonormal in the
mean over its lattice points. So the first is 1, and a box with few points is exact.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from manyspin.arrays import Floats, Integers
from manyspin.compute.jit import called, inlined, kernel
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


@inlined
def _legendre(offset: float, width: int, step: int, values: Floats, changes: Floats) -> None:
    """Legendre's polynomials over `width` points, and what a `step` adds to each, without any cancellation."""
    x, delta = (2 * offset + 1) / width - 1, 2 * step / width
    values[0], values[1], changes[0], changes[1] = 1.0, x, 0.0, delta
    for n in range(1, len(values) - 1):
        ahead, behind = (2 * n + 1) / (n + 1), n / (n + 1)
        values[n + 1] = ahead * x * values[n] - behind * values[n - 1]
        changes[n + 1] = ahead * (x * changes[n] + delta * (values[n] + changes[n])) - behind * changes[n - 1]


@kernel
def products_at(space: Space, box: Integers, nodes: Floats, a: int, b: int) -> Floats:
    """[node, product], for nodes that are measured from (a, b)."""
    exponents, table = space.exponents, np.empty((4, space.exponents[-1, 0] + space.exponents[-1, 1] + 1))
    values = np.empty((len(nodes), len(exponents)))
    for node in range(len(nodes)):
        _legendre(a - box[0] + nodes[node, 0], box[1] - box[0] + 1, 0, table[0], table[1])
        _legendre(b - box[2] + nodes[node, 1], box[3] - box[2] + 1, 0, table[2], table[3])
        for k in range(len(exponents)):
            values[node, k] = table[0, exponents[k, 0]] * table[2, exponents[k, 1]]
    return values


@kernel
def orthonormalise(space: Space, box: Integers, guesses: Floats, basis: Floats, leading: Integers) -> tuple[int, float]:
    """Fill basis[polynomial, product], and `leading` with each one's last product. Counts them and the points."""
    nodes = box_rule(box[0], box[1], box[2], box[3], space.top, space.is_line, guesses)
    products, points, rank = products_at(space, box, nodes, box[0], box[2]), 0.0, 0
    for node in range(len(nodes)):
        points += nodes[node, 2]
    found, roots = np.zeros((len(basis), len(nodes))), np.empty(len(nodes))
    for node in range(len(nodes)):
        roots[node] = math.sqrt(nodes[node, 2] / points)
    for product in range(len(basis)):
        for node in range(len(nodes)):
            found[rank, node] = roots[node] * products[node, product]
        for k in range(len(basis)):
            basis[rank, k] = k == product
        for _ in range(2 if rank else 0):  # once is not enough on a triangle
            overlaps = np.dot(found[:rank], found[rank])
            along, mixed = np.dot(overlaps, found[:rank]), np.dot(overlaps, basis[:rank])
            for node in range(len(nodes)):
                found[rank, node] -= along[node]
            for k in range(product):
                basis[rank, k] -= mixed[k]
        norm = math.sqrt(np.dot(found[rank], found[rank])) if rank else 1.0
        for node in range(len(nodes)):
            found[rank, node] /= max(norm, _INDEPENDENT)
        for k in range(product + 1):
            basis[rank, k] = basis[rank, k] / norm if norm > _INDEPENDENT else 0.0
        leading[rank] = product
        rank += norm > _INDEPENDENT
    return rank, points


@kernel
def project_functions(
    space: Space, box: Integers, basis: Floats, functions: Diagonals, charge: int, guesses: Floats
) -> Floats:
    """[polynomial, real and imaginary part of each function]: sums over the box."""
    nodes = box_rule(box[0], box[1], box[2], box[3], space.top, space.is_line, guesses)
    values = np.empty((len(nodes), 2 * (len(functions.starts) - 1)))
    for node in range(len(nodes)):
        for which in range(len(functions.starts) - 1):
            value = diagonal(functions, which, box[0] + charge + nodes[node, 0], box[2] + nodes[node, 1])
            values[node, 2 * which], values[node, 2 * which + 1] = (
                value.real * nodes[node, 2],
                value.imag * nodes[node, 2],
            )
    return np.dot(np.dot(products_at(space, box, nodes, box[0], box[2]), basis.T).T, values)


@inlined
def _part(value: complex, is_imaginary: bool) -> float:
    return value.imag if is_imaginary else value.real


@called
def _within(space: Space, box: Integers, nodes: Floats, moves: Moves, is_imaginary: bool) -> Floats:
    """[node, product]: the generator on each product as if that went on beyond the box, times the node's weight."""
    exponents, table = space.exponents, np.empty((4, space.exponents[-1, 0] + space.exponents[-1, 1] + 1))
    images = products_at(space, box, nodes, box[0], box[2])
    for node in range(len(nodes)):
        a, b, weight = box[0] + nodes[node, 0], box[2] + nodes[node, 1], nodes[node, 2]
        potential = weight * _part(diagonal(moves.functions, 0, a + moves.charge, b), is_imaginary)
        for k in range(len(exponents)):
            images[node, k] *= potential
        for move in range(len(moves.shifts)):
            rate = weight * _part(move_rate(moves, move, a, b), is_imaginary)
            if rate == 0:
                continue
            _legendre(nodes[node, 0], box[1] - box[0] + 1, moves.shifts[move, 0], table[0], table[1])
            _legendre(nodes[node, 1], box[3] - box[2] + 1, moves.shifts[move, 1], table[2], table[3])
            for k in range(len(exponents)):
                i, j = exponents[k, 0], exponents[k, 1]
                images[node, k] += rate * (table[1, i] * (table[2, j] + table[3, j]) + table[0, i] * table[3, j])
    return images


@kernel
def project_generator(
    space: Space, boxes: Integers, bases: Floats, moves: Moves, is_imaginary: bool, guesses: Floats
) -> Floats:
    """[box, i, j]: the sum over the first box of its polynomial i times the generator on that box's polynomial j."""
    box, size = boxes[0], bases.shape[1]
    blocks = np.zeros((len(boxes), size, size))
    nodes = box_rule(box[0], box[1], box[2], box[3], space.top, space.is_line, guesses)
    tests = np.dot(products_at(space, box, nodes, box[0], box[2]), bases[0].T)
    np.dot(tests.T, _within(space, box, nodes, moves, is_imaginary), blocks[0])
    for other in range(1, len(boxes)):
        target = boxes[other]
        for move in range(len(moves.shifts)):
            # Where a move ends in another box, that box's polynomial takes the place of this one's.
            da, db = moves.shifts[move, 0], moves.shifts[move, 1]
            a, last_a = max(box[0], target[0] - da), min(box[1], target[1] - da)
            b, last_b = max(box[2], target[2] - db), min(box[3], target[3] - db)
            if a > last_a or b > last_b:
                continue
            strip = box_rule(a, last_a, b, last_b, space.top - max(da + db, 0), space.is_line, guesses)
            if not len(strip):
                continue
            tests = np.dot(products_at(space, box, strip, a, b), bases[0].T)
            for node in range(len(strip)):
                rate = strip[node, 2] * _part(
                    move_rate(moves, move, a + strip[node, 0], b + strip[node, 1]), is_imaginary
                )
                for i in range(size):
                    tests[node, i] *= rate
            arriving = np.dot(tests.T, products_at(space, target, strip, a + da, b + db))
            leaving = np.dot(tests.T, products_at(space, box, strip, a + da, b + db))
            for i in range(size):
                for j in range(size):
                    blocks[other, i, j] += arriving[i, j]
                    blocks[0, i, j] -= leaving[i, j]
    projected = np.empty(blocks.shape)
    for other in range(len(boxes)):
        np.dot(blocks[other], bases[other].T, projected[other])
    return projected
