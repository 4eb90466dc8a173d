"""The cumulant closure: moments above a weight, from setting the cumulants there to zero."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from manyspin.arrays import Floats, Integers
from manyspin.compute.jit import called
from manyspin.moments.monomials import monomial_count, rank


@dataclass(frozen=True)
class Closure:
    """|e| m_e / e! is the sum over f + b = e of |f| (k_f / f!) (m_b / b!), for moments m and cumulants k."""

    pairs: Integers  # the ranks of e, f and b, by rising degree of e
    factors: Floats
    levels: Integers  # for each degree from 2 on, where its pairs end and where its moments end

    @classmethod
    def of(cls, exponents: Integers, weight: int) -> Closure:
        variables, top = exponents.shape[1], int(exponents[-1].sum())
        pairs, factors, levels = [np.zeros((0, 3), dtype=np.int64)], [np.zeros(0)], []
        if top > weight:
            ends = [monomial_count(variables, degree) for degree in range(top + 1)]
            factorials = np.array([math.factorial(k) for k in range(top + 1)], dtype=float)[exponents].prod(axis=1)
            for degree in range(2, top + 1):
                for inner in range(2, min(weight, degree - 2) + 1):  # first moments and cumulants are zero
                    bases = np.arange(ends[degree - inner - 1], ends[degree - inner])
                    for cumulant in range(ends[inner - 1], ends[inner]):
                        whole = rank(exponents[bases] + exponents[cumulant])
                        pairs.append(np.column_stack([whole, np.full_like(bases, cumulant), bases]))
                        factors.append(inner / degree * factorials[whole] / (factorials[cumulant] * factorials[bases]))
                levels.append((sum(map(len, pairs)), ends[degree]))
        return cls(np.concatenate(pairs), np.concatenate(factors), np.array(levels, dtype=np.int64).reshape(-1, 2))


@called
def close(
    pairs: Integers, factors: Floats, levels: Integers, known: int, moments: Floats, products: Floats, cumulants: Floats
) -> None:
    """Fill in the `moments` from the rank `known` on. The last two arguments are room for as many numbers."""
    for k in range(len(moments)):
        products[k] = cumulants[k] = 0.0
    pair = moment = 0
    for level in range(len(levels)):
        while pair < levels[level, 0]:
            products[pairs[pair, 0]] += factors[pair] * cumulants[pairs[pair, 1]] * moments[pairs[pair, 2]]
            pair += 1
        while moment < levels[level, 1]:
            if moment < known:
                cumulants[moment] = moments[moment] - products[moment]
            else:
                moments[moment] = products[moment]
            moment += 1


NO_ENTRIES = np.zeros((0, 3), dtype=np.int64), np.zeros(0)


class CorrelatorClosure:
    """The closure of a correlator, in which the operators at the origin count as one more variable.

    Its cumulants with more than `degree` others are zero. Its generating function is then that of the state times a
    polynomial of that degree.
    """

    def __init__(self, exponents: Integers, degree: int) -> None:
        self.size = monomial_count(exponents.shape[1], degree)
        degrees = exponents.sum(axis=1)
        self._columns, self._bases = np.nonzero(degrees[: self.size, None] + degrees <= degrees[-1])
        self._rows = rank(exponents[self._columns] + exponents[self._bases])
        factorials = np.array([math.factorial(k) for k in range(degrees[-1] + 1)], dtype=float)[exponents].prod(axis=1)
        self._factors = factorials[self._rows] / (factorials[self._columns] * factorials[self._bases])
        order = np.argsort(self._rows, kind="stable")
        self.entries = np.column_stack([self._rows, self._columns, self._bases])[order], self._factors[order]

    def extended(self, central: Floats, known: Floats) -> Floats:
        """[moment, copy] up to the top degree, from the first `size` of them and the state's own."""
        products = np.zeros((len(central), self.size))
        products[self._rows, self._columns] = self._factors * central[self._bases]
        return products @ np.linalg.solve(products[: self.size], known)


@called
def close_correlator(
    places: Integers, factors: Floats, central: Floats, known: int, moments: Floats, cumulants: Floats
) -> None:
    """The same by substitution, for one copy. `places` holds the row, the column and the base, by rising row."""
    for k in range(len(moments)):
        if k < known:
            cumulants[k] = moments[k]
        else:
            moments[k] = 0.0
    for entry in range(len(factors)):
        row, column = places[entry, 0], places[entry, 1]
        term = factors[entry] * central[places[entry, 2]] * cumulants[column]
        if row >= known:
            moments[row] += term
        elif row != column:
            cumulants[row] -= term
