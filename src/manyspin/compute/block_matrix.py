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
from manyspin.compute.jit import called, kernel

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


@kernel
def multiply(pattern: Pattern, blocks: Numbers, vector: Numbers, transposed: bool) -> Numbers:
    """`blocks` is [entry, i, j], each padded to one size."""
    offsets, size = pattern.offsets, blocks.shape[1]
    result, padded, image = np.zeros_like(vector), np.zeros(size, vector.dtype), np.zeros(size, vector.dtype)
    for entry in range(len(blocks)):
        target, source = pattern.pairs[entry, int(transposed)], pattern.pairs[entry, 1 - int(transposed)]
        for k in range(size):
            padded[k] = vector[offsets[source] + k] if k < offsets[source + 1] - offsets[source] else 0
        if transposed:
            np.dot(padded, blocks[entry], image)
        else:
            np.dot(blocks[entry], padded, image)
        for k in range(offsets[target + 1] - offsets[target]):
            result[offsets[target] + k] += image[k]
    return result


@called
def _panel(pattern: Pattern, factors: Numbers, side: int, block: int) -> Numbers:
    size = pattern.offsets[block + 1] - pattern.offsets[block]
    start, stop = pattern.panels[block], pattern.panels[block + 1]
    return factors[side][start:stop].reshape((stop - start) // size, size)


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
        inverse, pivot_row[k] = (
            1 / (pivot_row[k] if pivot_row[k] != 0 else 1),
            1,
        )  # zero has lost the 1 of 1 - scale · A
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


@kernel
def factorise(pattern: Pattern, blocks: Numbers, scale: float) -> Numbers:
    """The factors of 1 - scale · matrix. Side 0 holds the inverse pivot and the column; side 1 the row, transposed."""
    offsets, starts, members, heights = pattern.offsets, pattern.starts, pattern.members, pattern.heights
    factors = np.zeros((2, pattern.panels[-1]), blocks.dtype)
    for entry in range(len(blocks)):
        row, column = pattern.pairs[entry, 0], pattern.pairs[entry, 1]
        owner, member = min(row, column), starts[min(row, column)]
        while members[member] != max(row, column):
            member += 1
        panel = _panel(pattern, factors, int(row < column), owner)[heights[member] :]
        for i in range(offsets[row + 1] - offsets[row]):
            for j in range(offsets[column + 1] - offsets[column]):
                if row < column:
                    panel[j, i] = -scale * blocks[entry, i, j]
                else:
                    panel[i, j] = (row == column and i == j) - scale * blocks[entry, i, j]
    for block in range(len(offsets) - 1):
        column_panel, stored = _panel(pattern, factors, 0, block), _panel(pattern, factors, 1, block)
        size = column_panel.shape[1]
        _invert(column_panel[:size])
        row_panel = np.dot(stored, column_panel[:size].T)
        for i in range(len(stored)):
            for j in range(size):
                stored[i, j] = row_panel[i, j]
        for member in range(starts[block] + 1, starts[block + 1]):
            owner, first = members[member], heights[member]
            width = offsets[owner + 1] - offsets[owner]
            for side in range(2):
                tall, flat = (row_panel, column_panel) if side else (column_panel, row_panel)
                skipped = first + side * width  # the diagonal block stands on side 0 alone
                if skipped == len(tall):
                    continue
                update = np.dot(tall[skipped:], flat[first : first + width].T).ravel()
                target, place = factors[side][pattern.panels[owner] :], starts[owner]
                for later in range(member + side, starts[block + 1]):
                    while members[place] != members[later]:
                        place += 1
                    into, source = target[heights[place] * width :], update[(heights[later] - skipped) * width :]
                    for k in range((offsets[members[later] + 1] - offsets[members[later]]) * width):
                        into[k] -= source[k]
    return factors


@kernel
def solve(pattern: Pattern, factors: Numbers, vector: Numbers, transposed: bool) -> Numbers:
    offsets, starts, members, heights = pattern.offsets, pattern.starts, pattern.members, pattern.heights
    x, spread = vector.copy(), np.empty_like(vector)
    for block in range(len(offsets) - 1):
        own = x[offsets[block] : offsets[block + 1]]
        if not transposed:
            solved = np.dot(_panel(pattern, factors, 0, block)[: len(own)], own)
            for k in range(len(own)):
                own[k] = solved[k]
        below = _panel(pattern, factors, int(transposed), block)[len(own) :]
        if len(below):
            np.dot(below, own, spread[: len(below)])
        for member in range(starts[block] + 1, starts[block + 1]):
            into, source = (
                x[offsets[members[member]] : offsets[members[member] + 1]],
                spread[heights[member] - len(own) :],
            )
            for k in range(len(into)):
                into[k] -= source[k]
    for block in range(len(offsets) - 2, -1, -1):
        own = x[offsets[block] : offsets[block + 1]]
        below = _panel(pattern, factors, 1 - int(transposed), block)[len(own) :]
        for member in range(starts[block] + 1, starts[block + 1]):
            source, into = (
                x[offsets[members[member]] : offsets[members[member] + 1]],
                spread[heights[member] - len(own) :],
            )
            for k in range(len(source)):
                into[k] = source[k]
        if len(below):
            known = np.dot(spread[: len(below)], below)
            for k in range(len(own)):
                own[k] -= known[k]
        if transposed:
            solved = np.dot(own, _panel(pattern, factors, 0, block)[: len(own)])
            for k in range(len(own)):
                own[k] = solved[k]
    return x
