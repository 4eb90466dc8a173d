"""A differential operator as a stencil on rows of moments.

The term c r^p ∂^q gives the moment with exponents e the contribution c · e!/(e - q)! · m[e - q + p]. One variable, the
inner one, runs along each row of moments; the exponents of the others name the row. Terms that read the same place and
depend alike on the inner exponent merge into one link.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np
from flint import fmpq

from manyspin.algebra.subsystem import Powers
from manyspin.arrays import Floats, Integers
from manyspin.moments.ring import Term


@dataclass(frozen=True)
class Stencil:
    """Links in order of falling inner derivative, each with a run of terms."""

    inner: int
    inner_derivatives: Integers
    inner_shifts: Integers
    outer_shifts: Integers
    first_terms: Integers
    outer_derivatives: Integers
    coefficients: Floats  # high and low part of each term, in units of 2^exponent of its link
    exponents: Integers
    raises: int  # the most by which a moment's derivative reaches up in degree
    lowers: int
    keeps_norm: bool  # whether the moment of degree zero stays as it is

    @classmethod
    def of(cls, terms: Sequence[Term], variables: int, inner: int) -> Stencil:
        def link_of(term: Term) -> tuple[int, Powers]:
            return -term[1][inner], tuple(p - q for p, q in zip(term[0], term[1], strict=True))

        links = [(key, list(run)) for key, run in groupby(sorted(terms, key=link_of), link_of)]
        shifts = np.array([shift for (_, shift), _ in links], dtype=np.int64).reshape(-1, variables)
        derivatives = np.array([q for _, run in links for _, q, _ in run], dtype=np.int64).reshape(-1, variables)
        exponents = [max(binary_exponent(c) for _, _, c in run) for _, run in links]
        coefficients = [split(c, scale) for (_, run), scale in zip(links, exponents, strict=True) for _, _, c in run]
        return cls(
            inner=inner,
            inner_derivatives=np.array([-order for (order, _), _ in links], dtype=np.int64),
            inner_shifts=shifts[:, inner].copy(),
            outer_shifts=np.ascontiguousarray(np.delete(shifts, inner, axis=1)),
            first_terms=np.cumsum([0] + [len(run) for _, run in links], dtype=np.int64),
            outer_derivatives=np.ascontiguousarray(np.delete(derivatives, inner, axis=1)),
            coefficients=np.array(coefficients, dtype=np.float64).reshape(-1, 2),
            exponents=np.array(exponents, dtype=np.int64),
            raises=int(shifts.sum(axis=1).max(initial=0)),
            keeps_norm=all(any(q) for _, q, _ in terms),
            lowers=-int(shifts.sum(axis=1).min(initial=0)),
        )

    @property
    def links(self) -> int:
        return len(self.exponents)


def binary_exponent(value: fmpq) -> int:
    return int(value.p.bit_length() - value.q.bit_length())


def split(value: fmpq, exponent: int) -> tuple[float, float]:
    """value / 2^exponent as a double-double."""
    numerator, denominator = int(value.p) << max(-exponent, 0), int(value.q) << max(exponent, 0)
    high = numerator / denominator
    top, bottom = high.as_integer_ratio()
    return high, (numerator * bottom - top * denominator) / (denominator * bottom)
