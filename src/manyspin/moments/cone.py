"""The light cone: the moments that the initial state can reach and that the wanted ones depend on, step by step.

The cone is traced through the stencil itself, row by row. So a symmetry that keeps rows zero, such as the parity of
twisting from the equator, removes their work and their memory without being named.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from manyspin.arrays import Floats, Integers
from manyspin.compute.double_double import plus, times, two_sum
from manyspin.compute.jit import kernel
from manyspin.compute.lanes import WIDTH
from manyspin.moments.monomials import list_monomials, monomial_count, rank, rank_table
from manyspin.moments.stencil import Stencil
from manyspin.moments.variables import Variables

Caps = Sequence[tuple[range, int]]


@dataclass(frozen=True)
class Outline:
    """The cone by total degree alone, which tells the cost of tracing it before anything is allocated."""

    stencil: Stencil
    caps: Caps
    degrees: list[int]

    @classmethod
    def of(cls, stencil: Stencil, variables: Variables, start_degree: float, wanted_degree: int, order: int) -> Outline:
        ceiling = variables.degree_ceiling() or math.inf
        steps = np.arange(order + 1)
        degrees = np.minimum(start_degree + stencil.lowers * steps, wanted_degree + stencil.raises * (order - steps))
        return cls(stencil, variables.degree_caps(), np.minimum(degrees, float(ceiling)).astype(int).tolist())

    @cached_property
    def rows(self) -> list[int]:
        """At each step."""
        outer = self.stencil.outer_shifts.shape[1]
        return [monomial_count(outer, degree) for degree in self.degrees]

    @property
    def bytes(self) -> int:
        return max(self.rows) * (20 * self.stencil.links + 2 * len(self.degrees) + 100)

    @property
    def work(self) -> int:
        return 2 * (self.stencil.links + 1) * (sum(self.rows) + 8 * max(self.rows))


@dataclass(frozen=True)
class Cone:
    stencil: Stencil
    degree: int
    sources: Integers  # [row, link]: the row that the link reads, or -1
    link_coefficients: Floats  # [row, link]: the link's coefficient there, high and low part
    lengths: Integers  # [step, row]: how many leading moments of the row are computed
    offsets: Integers  # [row]: where the row starts in a table of moments; the last entry is the table's size
    live_rows: list[int]  # [step]: no later row has a length
    step_work: Integers

    @classmethod
    def trace(cls, outline: Outline, start: Integers, wanted: Integers) -> Cone:
        """`start` and `wanted` list exponents: those of the initial moments that are not zero, and those to read."""
        stencil, degree = outline.stencil, max(outline.degrees)
        outer = list_monomials(stencil.outer_shifts.shape[1], degree)
        sources = np.empty((len(outer), stencil.links), dtype=np.int32)
        link_coefficients = np.empty((len(outer), stencil.links, 2))
        _link(
            outer,
            rank_table(outer.shape[1], degree),
            stencil.outer_shifts,
            stencil.first_terms,
            stencil.outer_derivatives,
            stencil.coefficients,
            sources,
            link_coefficients,
        )
        lengths = np.zeros((len(outline.degrees), len(outer)), dtype=np.int16)
        lengths[0] = _extents(start, stencil.inner, degree, len(outer))
        room, needed = np.zeros(len(outer), dtype=np.int64), np.zeros(len(outer), dtype=np.int64)
        step_work = np.zeros(len(lengths), dtype=np.int64)
        _trace(
            sources,
            stencil.inner_shifts,
            np.array(outline.degrees),
            np.array(outline.rows),
            outer.sum(axis=1, dtype=np.int64),
            _longest_rows(outer, stencil.inner, outline.caps, degree),
            _extents(wanted, stencil.inner, degree, len(outer)),
            lengths,
            room,
            needed,
            step_work,
        )
        # Zeros between the rows absorb the reads that start before a row, or run past it in the last lanes.
        margin = WIDTH + int(stencil.inner_derivatives.max(initial=0))
        offsets = margin + np.concatenate([[0], np.cumsum(np.where(room > 0, room + margin, 0))])
        return cls(stencil, degree, sources, link_coefficients, lengths, offsets, outline.rows, step_work)

    @property
    def work(self) -> int:
        return int(self.step_work.sum())

    @property
    def table_bytes(self) -> int:
        return 2 * 3 * 8 * int(self.offsets[-1])

    def locate(self, exponents: Integers) -> tuple[Integers, Integers]:
        return _locate(exponents, self.stencil.inner, self.degree)


def _locate(exponents: Integers, inner: int, degree: int) -> tuple[Integers, Integers]:
    """The row and the place in it of each moment. One beyond `degree` gets a place past the end of any row."""
    inside = exponents.sum(axis=1) <= degree
    rows = rank(np.delete(exponents, inner, axis=1) * inside[:, None])
    return rows, np.where(inside, exponents[:, inner], degree + 1)


def _extents(exponents: Integers, inner: int, degree: int, rows: int) -> Integers:
    extents = np.zeros(rows, dtype=np.int64)
    row, place = _locate(exponents, inner, degree)
    np.maximum.at(extents, row[place <= degree], place[place <= degree] + 1)
    return extents


def _longest_rows(outer: Integers, inner: int, caps: Caps, degree: int) -> Integers:
    """Correlators of more spins than there are never feed back; left in, they would only amplify rounding."""
    exponents = np.insert(outer, inner, 0, axis=1)
    longest = np.full(len(outer), degree + 1, dtype=np.int64)
    for indices, cap in caps:
        if cap < degree:
            spare = cap - exponents[:, indices].sum(axis=1, dtype=np.int64)
            longest = np.minimum(longest, spare + 1) if inner in indices else np.where(spare < 0, 0, longest)
    return longest


@kernel
def _link(
    outer: Integers,
    ranks: Integers,
    shifts: Integers,
    first_terms: Integers,
    derivatives: Integers,
    coefficients: Floats,
    sources: Integers,
    link_coefficients: Floats,
) -> None:
    rows, variables = outer.shape
    for row in range(rows):
        for link in range(len(shifts)):
            source, tail = 0, 0
            for variable in range(variables - 1, -1, -1):
                exponent = outer[row, variable] + shifts[link, variable]
                tail += exponent
                if exponent < 0 or tail >= ranks.shape[1]:
                    source = -1
                    break
                source += ranks[variable, tail]
            high, low = 0.0, 0.0
            for term in range(first_terms[link], first_terms[link + 1] if source >= 0 else 0):
                term_high, term_low = coefficients[term, 0], coefficients[term, 1]
                for variable in range(variables):
                    for taken in range(derivatives[term, variable]):
                        term_high, term_low = times(term_high, term_low, float(outer[row, variable] - taken))
                high, low = plus(high, low, term_high, term_low)
            link_coefficients[row, link, 0], link_coefficients[row, link, 1] = two_sum(high, low)
            sources[row, link] = source if link_coefficients[row, link, 0] != 0 else -1


@kernel
def _trace(
    sources: Integers,
    shifts: Integers,
    degrees: Integers,
    live_rows: Integers,
    row_degrees: Integers,
    longest: Integers,
    wanted: Integers,
    lengths: Integers,
    room: Integers,
    needed: Integers,
    step_work: Integers,
) -> None:
    """Spread `lengths` forward from step 0, then cut them back to what the wanted moments need."""
    links = len(shifts)
    for step in range(len(lengths)):
        for row in range(live_rows[step] if step else len(wanted)):
            length, most = np.int64(lengths[step, row]), min(longest[row], degrees[step] + 1 - row_degrees[row])
            for link in range(links if step else 0):
                source = sources[row, link]
                if source >= 0 and lengths[step - 1, source] > 0:
                    length = max(length, lengths[step - 1, source] - shifts[link])
                    if length >= most:
                        break
            lengths[step, row] = max(min(length, most), 0)
    for step in range(len(lengths) - 1, -1, -1):
        for row in range(live_rows[step]):
            lengths[step, row] = min(np.int64(lengths[step, row]), max(needed[row], wanted[row]))
            room[row] = max(room[row], max(needed[row], np.int64(lengths[step, row])))
            needed[row] = 0
        for row in range(live_rows[step] if step else 0):
            length, used = np.int64(lengths[step, row]), 0
            for link in range(links if length else 0):
                source = sources[row, link]
                if source >= 0 and lengths[step - 1, source] > 0:
                    needed[source] = max(needed[source], length + shifts[link])
                    used += 1
            step_work[step] += used * (length + 4 * WIDTH)  # setting a link up costs about four vectors of its work
