"""Arithmetic on many paths at once, as a list of instructions that one kernel runs. So no model needs compiling."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from manyspin.algebra.subsystem import Powers
from manyspin.arrays import Floats
from manyspin.compute.jit import kernel
from manyspin.compute.lanes import WIDTH, broadcast, fused, load, store

BLOCK = 8 * WIDTH
"""The paths in each register."""
ONE = 0
"""The register that holds ones."""
_SUM, _ROOT, _INVERSE = range(3)

Code: TypeAlias = tuple[Any, Any, Any]
"""[instruction, (kind, target, end of its terms)], [term, (a, b, part)] and [term]."""
Monomials: TypeAlias = list[tuple[float, Powers, int]]
"""A polynomial in the variables, as coefficients, exponents and the parts whose strengths they go with."""


class Term(NamedTuple):
    """factor · a · b, for two registers, times the strength of a part of the model unless that is -1."""

    factor: float
    a: int = ONE
    b: int = ONE
    part: int = -1


class Registers:
    def __init__(self) -> None:
        self.count = 1

    def new(self, count: int) -> list[int]:
        self.count += count
        return list(range(self.count - count, self.count))


class Tape:
    def __init__(self, registers: Registers) -> None:
        self._registers = registers
        self._instructions: list[tuple[int, int, int]] = []
        self._terms: list[Term] = []

    def _add(self, kind: int, terms: Iterable[Term], target: int | None) -> int:
        target = self._registers.new(1)[0] if target is None else target
        self._terms += terms
        self._instructions.append((kind, target * BLOCK, len(self._terms)))
        return target

    def sum(self, terms: Iterable[Term], target: int | None = None) -> int:
        """Into the target, which the terms may read, or into a new register."""
        return self._add(_SUM, terms, target)

    def root(self, terms: Iterable[Term]) -> int:
        """Of the sum; zero if that is negative."""
        return self._add(_ROOT, terms, None)

    def inverse(self, terms: Iterable[Term]) -> int:
        """Of the sum; zero if that is not positive."""
        return self._add(_INVERSE, terms, None)

    def product(self, factor: float, registers: Sequence[int], part: int = -1) -> Term:
        rest = list(registers)
        while len(rest) > 2:
            rest[-2:] = [self.sum([Term(1.0, *rest[-2:])])]
        a, b, *_ = *rest, ONE, ONE
        return Term(factor, a, b, part)

    def products(self, monomials: Monomials, at: Sequence[int]) -> list[Term]:
        """With the variables in the registers `at`."""
        return [self.product(c, np.repeat(at, powers).tolist(), part) for c, powers, part in monomials]

    def inverted(self, entries: list[list[list[Term]]]) -> list[list[int]]:
        """The inverse of 1 plus a matrix that damps and turns, by Gauss and Jordan. Its pivots are positive."""
        size = len(entries)
        rows = [[self.sum([Term(float(a == b)), *entries[a][b]]) for b in range(size)] for a in range(size)]
        for k in range(size):
            inverse, rows[k][k] = self.inverse([Term(1.0, rows[k][k])]), ONE
            rows[k] = [self.sum([Term(1.0, inverse, one)]) for one in rows[k]]
            for a in set(range(size)) - {k}:
                factor = rows[a][k]
                rows[a] = [
                    self.sum([Term(float(b != k), rows[a][b]), Term(-1.0, factor, rows[k][b])]) for b in range(size)
                ]
        return rows

    @property
    def work(self) -> float:
        """For one path."""
        return _WORK_PER_TERM * len(self._terms) + sum(_WORK_PER_KIND[kind] for kind, _, _ in self._instructions)

    def code(self) -> Code:
        places = np.array([(one.a * BLOCK, one.b * BLOCK, one.part + 1) for one in self._terms], dtype=np.int64)
        return (
            np.array(self._instructions, dtype=np.int64).reshape(-1, 3),
            places.reshape(-1, 3),
            np.array([one.factor for one in self._terms], dtype=float),
        )


_WORK_PER_TERM, _WORK_PER_KIND = 0.09, (0.1, 0.6, 0.5)


@kernel
def run(code: Code, strengths: Floats, registers: Floats) -> None:
    """strengths[0] is 1, and those of the parts follow."""
    (instructions, places, factors), first = code, 0
    for k in range(len(instructions)):
        kind, target, stop = instructions[k, 0], instructions[k, 1], instructions[k, 2]
        s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = broadcast(0.0)
        for term in range(first, stop):
            a, b, factor = places[term, 0], places[term, 1], broadcast(factors[term] * strengths[places[term, 2]])
            s0 = fused(load(registers, a) * factor, load(registers, b), s0)
            s1 = fused(load(registers, a + WIDTH) * factor, load(registers, b + WIDTH), s1)
            s2 = fused(load(registers, a + 2 * WIDTH) * factor, load(registers, b + 2 * WIDTH), s2)
            s3 = fused(load(registers, a + 3 * WIDTH) * factor, load(registers, b + 3 * WIDTH), s3)
            s4 = fused(load(registers, a + 4 * WIDTH) * factor, load(registers, b + 4 * WIDTH), s4)
            s5 = fused(load(registers, a + 5 * WIDTH) * factor, load(registers, b + 5 * WIDTH), s5)
            s6 = fused(load(registers, a + 6 * WIDTH) * factor, load(registers, b + 6 * WIDTH), s6)
            s7 = fused(load(registers, a + 7 * WIDTH) * factor, load(registers, b + 7 * WIDTH), s7)
        first = stop
        for place, total in enumerate((s0, s1, s2, s3, s4, s5, s6, s7)):
            store(registers, target + place * WIDTH, total)
        if kind != _SUM:
            own = registers[target : target + BLOCK]
            for path in range(BLOCK if kind == _ROOT else 0):
                own[path] = math.sqrt(own[path] if own[path] > 0 else 0.0)
            for path in range(BLOCK if kind == _INVERSE else 0):
                own[path] = 1 / own[path] if own[path] > 0 else 0.0
