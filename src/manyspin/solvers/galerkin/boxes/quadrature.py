"""Sums over the lattice points of a box, at a cost that does not depend on their number.

The lattice has the points a, b >= 0 whose sum is at most `top` and has its parity; a line has those with a + b = top.
Gauss's rule for the discrete (Gram) polynomials sums a polynomial exactly.
"""

from __future__ import annotations

from functools import cache

import numpy as np

from manyspin.arrays import Floats
from manyspin.compute.jit import kernel

_NEWTON_STEPS = 50
_CONVERGED = 1e-15


@cache
def legendre_nodes(count: int) -> Floats:
    """In falling order. They tell a rule its size, and where to look for its nodes."""
    return np.polynomial.legendre.leggauss(count)[0][::-1].copy()


@kernel
def gram_rule(length: float, guesses: Floats, rule: Floats) -> int:
    """Fill `rule` with the nodes and the weights for the sum over 0 ... length - 1, and return how many there are.

    A length beyond the number of guesses need not be whole: the sum of a polynomial is a polynomial in it.
    """
    count = len(guesses)
    if length <= count:
        for k in range(int(length)):
            rule[0, k], rule[1, k] = k, 1.0
        return int(length)
    for k in range(count):  # the squared coefficients of the recurrence, on the interval from -1 to 1
        rule[2, k] = k * k * (1 - (k / length) ** 2) / (4 * k * k - 1)
    for node in range((count + 1) // 2):
        x, total = guesses[node], 0.0
        for _ in range(_NEWTON_STEPS):
            earlier, value, earlier_slope, slope, norm, total = 0.0, 1.0, 0.0, 0.0, 1.0, 0.0
            for k in range(count):
                norm *= rule[2, k] if k else 1.0
                total += value * value / norm
                slope, earlier_slope = value + x * slope - rule[2, k] * earlier_slope, slope
                value, earlier = x * value - rule[2, k] * earlier, value
            for found in range(node):  # each guess lies above its root, so with these divided out Newton cannot miss
                slope -= value / (x - rule[3, found])
            if abs(value) <= _CONVERGED * abs(slope):
                break
            x -= value / slope
        rule[3, node] = x
        rule[0, node], rule[0, count - 1 - node] = (length - 1 + x * length) / 2, (length - 1 - x * length) / 2
        rule[1, node] = rule[1, count - 1 - node] = length / total
    return count


@kernel
def box_rule(a0: int, a1: int, b0: int, b1: int, top: int, is_line: bool, guesses: Floats) -> Floats:
    """[node, 3]: a - a0, b - b0 and the weight, for the points from (a0, b0) to (a1, b1) inclusive."""
    size, count = len(guesses), 0
    outer, inner, nodes = np.empty((4, size)), np.empty((4, size)), np.empty((6 * size * size, 3))
    if is_line:
        first = max(a0, top - b1)
        for k in range(gram_rule(float(max(min(a1, top - b0) - first + 1, 0)), guesses, outer)):
            nodes[k, 0] = first - a0 + outer[0, k]
            nodes[k, 1] = top - first - b0 - outer[0, k]
            nodes[k, 2] = outer[1, k]
            count += 1
        return nodes[:count]
    for a in range(a0, min(a0 + 1, a1) + 1):  # the points (a + 2 i, b + 2 j) with i + j <= diagonal
        b = b0 + (top - a - b0) % 2
        diagonal, rows = (top - a - b) // 2, (b1 - b) // 2 + 1
        columns = min((a1 - a) // 2, diagonal) + 1
        if rows <= 0 or columns <= 0:
            continue
        # Full columns; those that the diagonal cuts; and those so short that their points are listed.
        full = min(max(diagonal - rows + 2, 0), columns)
        edges = 0, full, min(max(diagonal + 2 - size, full), columns), columns
        length, height = -1.0, 0
        for piece in range(3):
            for column in range(gram_rule(float(edges[piece + 1] - edges[piece]), guesses, outer)):
                wanted = float(rows) if piece == 0 else diagonal + 1 - edges[piece] - outer[0, column]
                if wanted != length:
                    length, height = wanted, gram_rule(wanted, guesses, inner)
                for row in range(height):
                    nodes[count, 0] = a - a0 + 2 * (edges[piece] + outer[0, column])
                    nodes[count, 1], nodes[count, 2] = b - b0 + 2 * inner[0, row], outer[1, column] * inner[1, row]
                    count += 1
    return nodes[:count]
