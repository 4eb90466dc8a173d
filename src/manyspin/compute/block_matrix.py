"""Sparse matrices of dense blocks, and their factorisation.

Blocks are eliminated in the order of least degree. Each pivot keeps two panels, for its row and for its column, with
the blocks below each other, so that every update is one product in BLAS. Rows are swapped within a block only, which
serves for shifted generators: their diagonal blocks dominate.
"""

from __future__ import annotations

import heapq
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from manyspin.arrays import Integers
from manyspin.compute.jit import called, kernel, summing

Numbers = NDArray[Any]


def elimination(neighbours: Sequence[Sequence[int]]) -> tuple[list[int], list[set[int]]]:
    """The blocks in the order of least degree, and for each the later ones that it is linked to by then."""
    links = [set(row) for row in neighbours]
    for block, row in enumerate(neighbours):
        for other in row:
            links[other].add(block)
    queue = [(len(row), block) for block, row in enumerate(links)]
    heapq.heapify(queue)
    order: dict[int, None] = {}
    while queue:
        degree, block = heapq.heappop(queue)
        if block not in order and degree == len(links[block]):
            order[block] = None
            for other in links[block]:
                links[other] |= links[block]
                links[other] -= {block, other}
                heapq.heappush(queue, (len(links[other]), other))
    return list(order), links


class Pattern(NamedTuple):
    """The blocks of a matrix and of its factors. Blocks are numbered in the order of their elimination."""

    offsets: Integers  # [block]: its first unknown
    pairs: Integers  # [entry]: the row and the column of each block of the matrix
    starts: Integers  # [block]: where its list of `members` starts
    members: Integers  # the block itself, and then the later ones in its panels, rising
    heights: Integers  # [member]: where it starts in the panel
    panels: Integers  # [block]: where its panels start in the factors

    @classmethod
    def of(cls, sizes: Integers, pairs: Integers, starts: Integers, members: Integers) -> Pattern:
        totals = np.concatenate([[0], np.cumsum(sizes[members])])
        heights = totals[:-1] - np.repeat(totals[starts[:-1]], np.diff(starts))
        panels = np.concatenate([[0], np.cumsum(np.diff(totals[starts]) * sizes)])
        return cls(np.concatenate([[0], np.cumsum(sizes)]), pairs, starts, members, heights, panels)

    @property
    def factor_size(self) -> int:
        return 2 * int(self.panels[-1])

    @property
    def factor_flops(self) -> float:
        return float(2 * np.sum(np.diff(self.panels).astype(float) ** 2 / np.diff(self.offsets)))


@summing
def _add_product(rows: Numbers, width: int, scale: float, x: Numbers, y: Numbers, transposed: bool) -> None:
    """y += scale · matrix · x, for a matrix whose `rows` follow each other at this `width`.

    For blocks this small it is as quick as BLAS, whose calls take seconds to compile.
    """
    if transposed:
        for i in range(len(x)):
            row, factor = rows[i * width :], scale * x[i]
            for k in range(len(y)):
                y[k] += factor * row[k]
    else:
        for i in range(len(y)):
            row, total = rows[i * width :], 0 * y[i]
            for k in range(len(x)):
                total += row[k] * x[k]
            y[i] += scale * total


def multiply(pattern: Pattern, blocks: Numbers, vector: Numbers, transposed: bool) -> Numbers:
    """`blocks` is [entry, i, j], each padded to one size."""
    result, flat = np.zeros_like(vector), blocks.reshape(len(blocks), -1)
    _multiply(pattern.offsets, pattern.pairs, flat, blocks.shape[1], vector, result, transposed)
    return result


@kernel
def _multiply(
    offsets: Integers, pairs: Integers, blocks: Numbers, width: int, x: Numbers, y: Numbers, transposed: bool
) -> None:
    for entry in range(len(blocks)):
        target, source = pairs[entry, int(transposed)], pairs[entry, 1 - int(transposed)]
        part, image = x[offsets[source] : offsets[source + 1]], y[offsets[target] : offsets[target + 1]]
        _add_product(blocks[entry], width, 1.0, part, image, transposed)


@called
def _invert(matrix: Numbers) -> None:
    """In place, by Gauss and Jordan."""
    size, swaps = len(matrix), np.empty(len(matrix), np.int64)
    for k in range(size):
        swaps[k] = k
        for row in range(k + 1, size):
            if abs(matrix[row, k]) > abs(matrix[swaps[k], k]):
                swaps[k] = row
        pivot_row, other = matrix[k], matrix[swaps[k]]
        for column in range(size):
            pivot_row[column], other[column] = other[column], pivot_row[column]
        inverse = 1 / (pivot_row[k] if pivot_row[k] != 0 else 1)  # a zero has lost the 1 of 1 - scale · A
        pivot_row[k] = 1
        for column in range(size):
            pivot_row[column] *= inverse
        for row in range(size):
            if row != k:
                other = matrix[row]
                factor, other[k] = other[k], 0
                for column in range(size):
                    other[column] -= factor * pivot_row[column]
    for k in range(size - 1, -1, -1):
        for row in range(size):
            matrix[row, k], matrix[row, swaps[k]] = matrix[row, swaps[k]], matrix[row, k]


def factorise(pattern: Pattern, blocks: Numbers, scale: float) -> Numbers:
    """The factors of 1 - scale · matrix. Side 0 holds the inverse pivot and the column; side 1 the row, transposed."""
    factors, width = np.zeros((2, pattern.panels[-1]), blocks.dtype), blocks.shape[1]
    scratch = np.empty((pattern.heights.max() + width) * width, blocks.dtype)  # for the tallest panel
    _factorise(tuple(pattern), blocks, scale, factors, scratch)
    return factors


@called
def _times_transposed(left: Numbers, rows: int, right: Numbers, columns: int, width: int, out: Numbers) -> None:
    """Of flat matrices, whose rows have this `width`."""
    a, b = left[: rows * width].reshape(rows, width), right[: columns * width].reshape(columns, width)
    np.dot(a, b.T, out[: rows * columns].reshape(rows, columns))


@kernel
def _factorise(pattern: tuple[Integers, ...], blocks: Numbers, scale: float, factors: Numbers, update: Numbers) -> None:
    offsets, pairs, starts, members, heights, panels = pattern
    for entry in range(len(blocks)):
        row, column = pairs[entry, 0], pairs[entry, 1]
        owner, member = min(row, column), starts[min(row, column)]
        while members[member] != max(row, column):
            member += 1
        side, width = int(row < column), offsets[owner + 1] - offsets[owner]
        first = panels[owner] + heights[member] * width
        for i in range(offsets[row + 1] - offsets[row]):
            for j in range(offsets[column + 1] - offsets[column]):
                place = first + (j * width + i if side else i * width + j)
                factors[side, place] = (row == column and i == j) - scale * blocks[entry, i, j]
    for block in range(len(offsets) - 1):
        size, first = offsets[block + 1] - offsets[block], panels[block]
        height, pivot, stored = (panels[block + 1] - first) // size, factors[0][first:], factors[1][first:]
        _invert(pivot[: size * size].reshape(size, size))
        _times_transposed(stored, height, pivot, size, size, update)
        for k in range(height * size):
            stored[k] = update[k]
        for member in range(starts[block] + 1, starts[block + 1]):
            owner = members[member]
            width = offsets[owner + 1] - offsets[owner]
            for side in range(2):
                skipped = heights[member] + side * width  # the diagonal block stands on side 0 alone
                if skipped == height:
                    continue
                tall = factors[side][first + skipped * size :]
                flat = factors[1 - side][first + heights[member] * size :]
                _times_transposed(tall, height - skipped, flat, width, size, update)
                target, place = factors[side][panels[owner] :], starts[owner]
                for later in range(member + side, starts[block + 1]):
                    while members[place] != members[later]:
                        place += 1
                    into, source = target[heights[place] * width :], update[(heights[later] - skipped) * width :]
                    for k in range((offsets[members[later] + 1] - offsets[members[later]]) * width):
                        into[k] -= source[k]


def solve(pattern: Pattern, factors: Numbers, vector: Numbers, transposed: bool) -> Numbers:
    x, pivoted = vector.copy(), np.zeros_like(vector)
    _substitute(tuple(pattern), factors, x, pivoted, transposed)
    return pivoted


@kernel
def _substitute(pattern: tuple[Integers, ...], factors: Numbers, x: Numbers, y: Numbers, transposed: bool) -> None:
    """Forward and then back. A block passes from x to y by its inverse pivot: at once, or if `transposed` at last."""
    offsets, _, starts, members, heights, panels = pattern
    count = len(offsets) - 1
    for step in range(2 * count):
        is_back = step >= count
        block = 2 * count - 1 - step if is_back else step
        size, panel = offsets[block + 1] - offsets[block], factors[int(is_back != transposed)][panels[block] :]
        before, after = x[offsets[block] : offsets[block + 1]], y[offsets[block] : offsets[block + 1]]
        if not transposed and not is_back:
            _add_product(panel, size, 1.0, before, after, transposed)
        own = before if transposed else after
        for member in range(starts[block] + 1, starts[block + 1]):
            later = (y if is_back else x)[offsets[members[member]] : offsets[members[member] + 1]]
            source, target = (later, own) if is_back else (own, later)
            _add_product(panel[heights[member] * size :], size, -1.0, source, target, is_back)
        if transposed and is_back:
            _add_product(panel, size, 1.0, before, after, transposed)
