"""The stencil about a mean that moves: the right-hand side of the moment hierarchy.

With r = mean + u, the term c r^p ∂^q becomes links u^j ∂^q whose coefficients are polynomials in the mean. The mean
moves so that <u> stays zero. Each u is measured in units of its quantum noise, so the moments are of order one at any
N.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from flint import fmpq

from manyspin.algebra.subsystem import Powers
from manyspin.arrays import Floats, Integers
from manyspin.moments.closure import NO_ENTRIES, Closure, CorrelatorClosure
from manyspin.moments.monomials import list_monomials, monomial_count, rank
from manyspin.moments.rates import SCRATCH_ROWS, Arrays, extend_each, rate_of_change
from manyspin.moments.ring import Term
from manyspin.moments.variables import Variables

_NUDGE = 1e-4  # the equations are mostly quadratic, so it is rounding that limits a central difference


def noise_units(variables: Variables) -> list[fmpq]:
    """A power of two near 1/sqrt(N) for each variable of N atoms, and 1 for those without a cap."""
    units = [fmpq(1)] * variables.count
    for indices, count in variables.degree_caps():
        units[indices.start : indices.stop] = [fmpq(1, 2 ** (count.bit_length() // 2))] * len(indices)
    return units


def in_units(powers: Powers, units: Sequence[fmpq]) -> fmpq:
    return math.prod((unit**power for unit, power in zip(units, powers, strict=True) if power), start=fmpq(1))


def about_mean(powers: Powers) -> Iterator[tuple[Powers, Powers, int]]:
    """(mean + u)^powers, as the powers of u, the powers of the mean, and the binomial factor."""
    for taken in product(*(range(power + 1) for power in powers)):
        yield taken, tuple(p - t for p, t in zip(powers, taken, strict=True)), math.prod(map(math.comb, powers, taken))


class Links:
    """The links of several generators, which are to be added with strengths."""

    def __init__(self, parts: Sequence[Sequence[Term]], variables: Variables) -> None:
        self.variables, self.units = variables, noise_units(variables)
        count, zero = variables.count, (0,) * variables.count
        self.shares: defaultdict[tuple[Powers, Powers], list[tuple[int, Powers, float]]] = defaultdict(list)
        for axis in np.eye(count, dtype=int).tolist():
            self.shares[tuple(axis), zero] = []  # the mean's own motion goes here
        for part, terms in enumerate(parts):
            for p, q, coefficient in terms:
                scaled = coefficient / in_units(q, self.units)
                for j, rest, ways in about_mean(p):
                    self.shares[q, j].append((part, rest, float(scaled * ways * in_units(j, self.units))))
        self.raises = max(sum(j) - sum(q) for q, j in self.shares)
        self.lowers = max(sum(q) - sum(j) for q, j in self.shares)

    def spans(self, weight: int, top: int) -> dict[tuple[Powers, Powers], int]:
        """How many moments each link feeds, if those up to `weight` evolve and those up to `top` are known."""
        spans = {(q, j): min(weight - sum(q), top - sum(j)) for q, j in self.shares}
        return {link: monomial_count(self.variables.count, degree) for link, degree in spans.items() if degree >= 0}


class MovingMoments:
    """A state is [copy, moment], flattened, in the order of `list_monomials`.

    In copy 0 the places of the first moments hold the mean itself. Further copies are other functionals about that same
    mean, for correlators between two times.
    """

    def __init__(self, links: Links, weight: int, closed_to: int | None, copies: int, copy_degree: int) -> None:
        """Moments above `weight` are dropped, or with `closed_to` found up to that degree from zero cumulants.

        Further copies are then closed above `copy_degree`.
        """
        count, top = links.variables.count, max(closed_to or 0, weight)
        self.links, self.weight, self.copies, self.top = links, weight, copies, top
        self.size = monomial_count(count, weight)
        self.exponents = exponents = list_monomials(count, top).astype(np.int64)
        self._closure = Closure.of(exponents, weight)
        self._copy_closure = CorrelatorClosure(exponents, copy_degree) if closed_to and copy_degree else None
        self.copy_size = self._copy_closure.size if self._copy_closure else self.size
        spans = links.spans(weight, top)
        order = sorted(spans, key=lambda link: (sum(link[0]), link[0][::-1], sum(link[1])))
        longest: defaultdict[Powers, int] = defaultdict(int)
        for (q, j), span in spans.items():
            longest[q], longest[j] = max(longest[q], span), max(longest[j], span)
        starts = dict(zip(longest, np.cumsum([0, *longest.values()]).tolist(), strict=False))
        self._shifted = np.concatenate([rank(exponents[:span] + shift) for shift, span in longest.items()]).astype(
            np.uint32
        )
        self.exists = exists = np.ones(len(exponents), dtype=bool)
        for indices, cap in links.variables.degree_caps():
            exists &= exponents[:, indices].sum(axis=1) <= cap
        factors = np.concatenate([falling(exponents[:span], shift) for shift, span in longest.items()])
        self._factors = factors * exists[self._shifted]
        self._table = np.array(
            [(starts[q], starts[j], spans[q, j], q.index(1) if sum(q) == 1 else -1) for q, j in order]
        )
        shares = [(link, *share) for link, key in enumerate(order) for share in links.shares[key]]
        self._shares = np.zeros((len(shares), 2 + max([1, *(sum(rest) for _, _, rest, _ in shares)])), dtype=np.int64)
        for row, (link, part, rest, _) in zip(self._shares, shares, strict=True):
            row[: 2 + sum(rest)] = link, part, *np.repeat(np.arange(1, count + 1), rest)
        self._values = np.array([value for *_, value in shares], dtype=float)
        self._units = np.array([float(unit) for unit in links.units])
        self._coefficients = np.zeros(len(order))
        closure, entries = self._closure, self._copy_closure.entries if self._copy_closure else NO_ENTRIES
        self.arrays: Arrays = (
            (self._shares, self._values, self._table, self._shifted, self._factors, self._units, self._coefficients),
            (closure.pairs, closure.factors, closure.levels),
            entries,
            (self.size, len(exponents), self.copy_size),
            (np.zeros((copies, len(exponents))), self._scratch()),
        )
        per_copy = self._table[:, 2].sum() + 8 * len(order) + 4 * self.size + 2 * len(entries[1])
        self.work = float(1e3 + copies * per_copy + 4 * (len(shares) + len(closure.pairs)))

    def _scratch(self) -> Floats:
        parts = self._shares[:, 1].max(initial=0) + 1
        return np.zeros((SCRATCH_ROWS, max(len(self.exponents), parts)))

    def derivative(self, strengths: Floats, x: float, state: Floats) -> Floats:
        """`strengths` are those of a stage: a polynomial in x for each part. A row of `state` has all the copies."""
        change = np.zeros(state.shape)
        rate_of_change(self.arrays, strengths, x, state.reshape(-1, self.copies * self.size).ravel(), change.ravel())
        return change

    def extended(self, states: Floats) -> Floats:
        """[..., copy, moment]: the central moments up to the top degree."""
        rows = np.ascontiguousarray(states).reshape(-1, states.shape[-1])
        table = np.zeros((len(rows), rows.shape[1] // self.size, len(self.exponents)))
        room = self.arrays[4][0], self._scratch()  # of its own, since several threads may read one result
        extend_each((*self.arrays[:4], room), rows, table)
        return table.reshape(*states.shape[:-1], *table.shape[1:])

    def extension(self, state: Floats) -> Any:
        """The matrix that gives all the moments of a further copy from its first `copy_size`."""
        from scipy import sparse

        if self._copy_closure is None:
            return sparse.eye_array(len(self.exponents), self.size, format="csr")
        return sparse.csr_array(self._copy_closure.extended(self.extended(state)[0], np.eye(self.copy_size)))

    def linear_part(self, strengths: Floats, x: float, state: Floats) -> Any:
        """The matrix by which a copy moves, on its moments up to the top degree."""
        from scipy import sparse

        self.derivative(strengths, x, state)
        links, rows, columns, factors = self._pattern
        shape = self.size, len(self.exponents)
        return sparse.csr_array((self._coefficients[links] * factors, (rows, columns)), shape=shape)

    @cached_property
    def _pattern(self) -> tuple[Integers, Integers, Integers, Floats]:
        """The link, the row, the column and the factor of each entry of the linear part."""
        links = np.repeat(np.arange(len(self._table)), self._table[:, 2])
        steps = np.arange(len(links)) - np.repeat(np.cumsum(self._table[:, 2]) - self._table[:, 2], self._table[:, 2])
        targets, columns = self._table[links, 0] + steps, self._shifted[self._table[links, 1] + steps]
        return links, self._shifted[targets], columns, self._factors[targets]

    def fastest_decay(self) -> float:
        """The largest rate on the diagonal, as of the last `derivative`."""
        diagonal = np.zeros(self.size)
        for link in np.flatnonzero(self._table[:, 0] == self._table[:, 1]):
            targets = slice(self._table[link, 0], self._table[link, 0] + self._table[link, 2])
            diagonal[self._shifted[targets]] += self._coefficients[link] * self._factors[targets]
        return float(-diagonal.min())

    def jacobian(self, strengths: Floats, x: float, state: Floats) -> Floats:
        """Exact where the equations are linear, and by differences in the few columns where they are not."""
        self.derivative(strengths, x, state)
        matrix, (links, rows, columns, factors) = np.zeros((len(state), len(state))), self._pattern
        if len(self.nonlinear_columns) < len(state) - 1:
            entries = np.bincount(
                rows * np.int64(self.size) + columns, self._coefficients[links] * factors, self.size**2
            )
            for start in range(0, len(state), self.size):
                matrix[start : start + self.size, start : start + self.size] = entries.reshape(self.size, -1)
        matrix[:, 0] = 0
        matrix[:, self.nonlinear_columns] = self._differences(strengths, x, state).T
        return matrix

    def _differences(self, strengths: Floats, x: float, state: Floats) -> Floats:
        columns = self.nonlinear_columns
        nudges, nudged = _NUDGE * (np.abs(state[columns]) + 1), np.tile(state, (len(columns), 1))
        changes = []
        for step in (nudges, -nudges):
            nudged[np.arange(len(columns)), columns] = state[columns] + step
            changes.append(self.derivative(strengths, x, nudged))
        return (changes[0] - changes[1]) / (2 * nudges[:, None])

    @cached_property
    def nonlinear_columns(self) -> Integers:
        """The mean, and the moments that move it; under a closure, all."""
        if self.top > self.weight or self._copy_closure:
            return np.arange(1, self.size * self.copies)
        movers = self._shifted[self._table[self._table[:, 3] >= 0, 1]]
        return np.union1d(np.arange(1, 1 + len(self._units)), movers[movers > 0]).astype(np.int64)


def falling(bases: Integers, derivative: Powers) -> Floats:
    """(b + q)! / b!"""
    factors = np.ones(len(bases))
    for variable, order in enumerate(derivative):
        for step in range(1, order + 1):
            factors *= bases[:, variable] + step
    return factors
