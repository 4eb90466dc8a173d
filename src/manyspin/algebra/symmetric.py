"""Pure symmetric states of an ensemble, given by their amplitudes on the Dicke states."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from math import comb, factorial, perm
from typing import Any

import numpy as np
from flint import acb, acb_mat, arb, fmpq, fmpq_mpoly_ctx

from manyspin import limits
from manyspin.algebra.scalar import Scalar
from manyspin.algebra.states import Factor
from manyspin.algebra.subsystem import Powers
from manyspin.compute.precision import precision, rational
from manyspin.errors import InputError, LimitError, shown


@dataclass(frozen=True)
class SymmetricState(Factor):
    """`amplitudes` pairs a number of spins that are down with its amplitude, and need not be normalised."""

    count: int
    amplitudes: tuple[tuple[int, complex], ...]
    is_uncorrelated = False

    @classmethod
    def from_ket(cls, count: int, ket: Any) -> SymmetricState:
        if count >= limits.AMPLITUDES:
            raise LimitError(f"a state can have at most {limits.AMPLITUDES:,} amplitudes; this one needs {count + 1:,}")
        try:
            amplitudes = np.asarray(ket.full() if hasattr(ket, "full") else ket, dtype=complex)
        except (TypeError, ValueError):
            raise InputError(f"the amplitudes must be numbers or a QuTiP ket, got {shown(ket)}") from None
        if amplitudes.shape not in ((count + 1,), (count + 1, 1)):
            raise InputError(
                f"a symmetric state of {count} spins is a ket of {count + 1} amplitudes, from m = N/2 down to -N/2; "
                f"got the shape {amplitudes.shape}"
            )
        if not np.isfinite(amplitudes).all() or not amplitudes.any():
            raise InputError("the amplitudes must be finite, and not all zero")
        return cls(count, tuple((down, value) for down, value in enumerate(amplitudes.ravel().tolist()) if value))

    def _lowered(self, ups: int, downs: int) -> dict[int, acb]:
        """The state less so many up and down spins (Schwinger's bosons), by the down spins that are left."""
        norm = sum(abs(acb(value)) ** 2 for _, value in self.amplitudes)
        return {
            down - downs: acb(value) * (arb(self.count - down - ups + 1).rising(ups) * perm(down, downs) / norm).sqrt()
            for down, value in self.amplitudes
            if down >= downs and self.count - down >= ups
        }

    def expect(self, powers: Powers) -> Scalar:
        plus, z, minus, number = powers
        with precision(256 + 2 * sum(powers) * self.count.bit_length()):
            bra, ket = self._lowered(plus, 0), self._lowered(minus, 0)
            total = acb(0)
            for down, value in ket.items():
                if (other := down + minus - plus) in bra:
                    ladder = arb(perm(down + minus, minus) * perm(down + minus, plus)).sqrt()
                    total += bra[other].conjugate() * value * ladder * fmpq(self.count - 2 * (down + minus), 2) ** z
            return Scalar(rational(total.real, 200), rational(total.imag, 200)) * self.count**number

    @cached_property
    def _mean(self) -> tuple[Scalar, Scalar]:
        return self.expect((1, 0, 0, 0)) * fmpq(2, self.count), self.expect((0, 1, 0, 0)) * fmpq(2, self.count)

    def centre(self) -> tuple[fmpq, ...]:
        transverse, z = self._mean
        return transverse.re, transverse.im, z.re

    def _reduced(self, spins: int) -> dict[tuple[int, int], Scalar]:
        """[i, k]: the entry of the density matrix of so many spins between strings with i and with k spins down."""
        bits = 160 + spins * (2 + self.count.bit_length())  # centring cancels about that much
        with precision(bits + 64):
            vectors = [self._lowered(spins - downs, downs) for downs in range(spins + 1)]
            support = sorted(set().union(*vectors))
            matrix = acb_mat([[vector.get(down, 0) for down in support] for vector in vectors])
            gram = matrix.conjugate() * matrix.transpose() / perm(self.count, spins)
            return {
                (i, k): Scalar(rational(entry.real, bits), rational(entry.imag, bits))
                for i, row in enumerate(gram.tolist())
                for k, entry in enumerate(row)
                if entry != 0
            }

    def central_moments(self, degree: int) -> dict[Powers, fmpq]:
        """From the generating function of the correlators, one homogeneous polynomial for each degree."""
        degree = min(degree, self.count)
        ring = fmpq_mpoly_ctx.get(("w", 4), "lex")
        i, x, y, z = ring.gens()
        reduced = self._reduced(degree)
        by_degree: list[Any] = []
        for spins in range(degree, -1, -1):
            # In terms of raising and lowering operators and sigma_z, which is up less down.
            circular: defaultdict[Powers, fmpq] = defaultdict(fmpq)
            traced: defaultdict[tuple[int, int], Scalar] = defaultdict(Scalar)
            for (bra, ket), entry in reduced.items():
                for down in range(max(bra + ket - spins, 0), min(bra, ket) + 1):
                    raised, lowered, up = ket - down, bra - down, spins - bra - ket + down
                    weight = fmpq((-1) ** down, math.prod(map(factorial, (raised, lowered, up, down))))
                    circular[0, raised, lowered, up + down] += weight * entry.re
                    circular[1, raised, lowered, up + down] += weight * entry.im
                for down in (0, 1):
                    if down <= min(bra, ket) and max(bra, ket) - down < spins:
                        traced[bra - down, ket - down] += entry
            by_degree.insert(0, _cartesian(ring.from_dict(circular), (i, x, y, z)))
            reduced = traced
        return {
            powers: coefficient * math.prod(map(factorial, powers))
            for polynomial in shifted(by_degree, [-part for part in self.centre()], (x, y, z))
            for exponents, coefficient in polynomial.terms()
            for powers in [tuple(map(int, exponents[1:]))]
        }

    def charges(self) -> set[int]:
        return {down - self.amplitudes[0][0] for down, _ in self.amplitudes}

    def parities(self) -> list[Powers]:
        """Half turns about z and about x, and complex conjugation, each of which may leave the state as it is."""
        amplitudes = dict(self.amplitudes)
        mirrored = {self.count - down: value for down, value in self.amplitudes}
        symmetries = {
            (1, 1, 0): all(charge % 2 == 0 for charge in self.charges()),
            (0, 1, 1): amplitudes in (mirrored, {down: -value for down, value in mirrored.items()}),
            (0, 1, 0): len(amplitudes) == 1 or not any(value.imag for value in amplitudes.values()),
        }
        flips = [flip for flip, holds in symmetries.items() if holds]
        return [powers for powers in product((0, 1), repeat=3) if all(np.dot(powers, flip) % 2 == 0 for flip in flips)]

    def moment_count(self, degree: int) -> int:
        return comb(min(degree, self.count) + 3, 3)

    def moment_work(self, degree: int) -> float:
        spins, support = min(degree, self.count) + 1, len(self.amplitudes)
        return 4e3 * spins * support + 100 * spins**2 * support + 400 * spins**3 * min(support, spins) + 20 * spins**5

    def __str__(self) -> str:
        if len(self.amplitudes) == 1:
            return f"Dicke state, m = {fmpq(self.count - 2 * self.amplitudes[0][0], 2)}"
        return f"symmetric state of {len(self.amplitudes)} amplitudes"


def shifted(by_degree: list[Any], offsets: Iterable[Any], variables: Iterable[Any]) -> list[Any]:
    """A generating function of moments, given degree by degree, times exp(offsets·w)."""
    for variable, offset in zip(variables, offsets, strict=True):
        shifts = [(offset * variable) ** k / math.factorial(k) for k in range(len(by_degree))] if offset else [1]
        by_degree = [sum(map(lambda a, b: a * b, shifts, by_degree[d::-1])) for d in range(len(by_degree))]
    return by_degree


def _cartesian(circular: Any, symbols: tuple[Any, ...]) -> Any:
    """With x sigma_x + y sigma_y = (x - i y) s+ + (x + i y) s-. Leaving i out of y first keeps the terms few."""
    i, x, y, z = symbols
    return circular.compose(i, x - y, x + y, z).compose(i, x, i * y, z) % (i * i + 1) % i
