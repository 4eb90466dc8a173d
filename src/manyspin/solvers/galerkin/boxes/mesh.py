"""The Dicke lattice of one charge, cut into boxes."""

from __future__ import annotations

import math
from collections.abc import Iterable
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from manyspin.arrays import Flags, Integers
from manyspin.compute.block_matrix import elimination

_GROWTH = 4  # from box to box of the first mesh: about what a polynomial of the usual degree spans of a logarithm
_LINE_GROWTH = 2  # a line's boxes cost next to nothing
_SMALLEST = 4  # points along the side of the corner box, which is then exact


class Box(NamedTuple):
    a0: int
    a1: int
    b0: int
    b1: int


class Mesh:
    """Its boxes stand in the order of their elimination."""

    def __init__(self, boxes: Iterable[Box], top: int, is_line: bool, shifts: Integers) -> None:
        self.top, self.is_line, self._shifts = top, is_line, shifts
        given = [tight for box in boxes if (tight := _tightened(box, top, is_line))]
        reached = _reached(np.array(given), top, shifts)
        order, links = elimination([np.flatnonzero(row).tolist() for row in reached])
        places = np.argsort(order)
        self.boxes = [given[k] for k in order]
        self.corners = np.array(self.boxes)
        self.rows = [[k, *np.flatnonzero(row).tolist()] for k, row in enumerate(reached[order][:, order])]
        """For each box: itself, and those in which its moves end."""
        panels = [[k, *sorted(places[list(links[block])].tolist())] for k, block in enumerate(order)]
        self.starts = np.cumsum([0, *map(len, panels)])
        self.members = np.array([member for panel in panels for member in panel])

    @classmethod
    def first(cls, top: int, is_line: bool, shifts: Integers) -> Mesh:
        """Boxes that grow away from a = 0 and from b = 0, where functions have logarithmic layers."""
        growth = _LINE_GROWTH if is_line else _GROWTH
        levels = max(round(math.log(max(top, 1) / 2 / _SMALLEST, growth)), 0)
        edges = [0, *(round((top + 1) / 2 / growth**level) for level in range(levels, -1, -1)), top + 1]
        spans = [(low, high - 1) for low, high in pairwise(edges)]
        boxes = []
        for k, own in enumerate(spans):
            others = [
                *([(own[1] + 1, spans[-3][1])] if k < len(spans) - 3 else []),
                *spans[max(k + 1, len(spans) - 2) :],
            ]
            boxes += [Box(*own, *own), *(box for other in others for box in (Box(*own, *other), Box(*other, *own)))]
        return cls(boxes, top, is_line, shifts)

    def split(self, along_a: Flags, along_b: Flags) -> Mesh:
        """With these boxes halved in a, and those in b."""
        boxes = [
            Box(*a, *b)
            for box, in_a, in_b in zip(self.boxes, along_a, along_b, strict=True)
            for a, b in product(_halved(box.a0, box.a1, in_a), _halved(box.b0, box.b1, in_b))
        ]
        return Mesh(boxes, self.top, self.is_line, self._shifts)


def _halved(first: int, last: int, is_cut: bool) -> list[tuple[int, int]]:
    """A range that spans a large ratio is cut nearer to its start."""
    if not is_cut or first == last:
        return [(first, last)]
    low, high = first + _SMALLEST, last + 1 + _SMALLEST
    middle = min(max(round(((math.sqrt(low) + math.sqrt(high)) / 2) ** 2) - _SMALLEST, first + 1), last)
    return [(first, middle - 1), (middle, last)]


def _tightened(box: Box, top: int, is_line: bool) -> Box | None:
    """The smallest box with the same points, which then fill at least half of it; None if there is no point."""
    a0, a1, b0, b1 = box
    if is_line:
        a0, b0 = max(a0, top - b1), max(b0, top - a1)
    a1, b1 = min(a1, top - b0), min(b1, top - a0)
    is_empty = a0 > a1 or b0 > b1 or (a0 == a1 and b0 == b1 and (top - a0 - b0) % 2)
    return None if is_empty else Box(a0, a1, b0, b1)


def _reached(corners: Integers, top: int, shifts: Integers) -> Flags:
    """[box, other]: whether a move leads from the one into the other."""
    a0, a1, b0, b1 = corners.T
    reached = np.zeros((len(corners), len(corners)), dtype=bool)
    for da, db in shifts.tolist():
        a, last_a = np.maximum.outer(a0, a0 - da), np.minimum.outer(a1, a1 - da)
        b, last_b = np.maximum.outer(b0, b0 - db), np.minimum.outer(b1, b1 - db)
        has_point = (a < last_a) | (b < last_b) | ((top - a - b) % 2 == 0)
        reached |= (a <= last_a) & (b <= last_b) & (a + b <= top - max(da + db, 0)) & has_point
    np.fill_diagonal(reached, False)
    return reached
