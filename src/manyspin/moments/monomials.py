"""Monomials numbered by total degree, so that many variables at a low degree stay few."""

from functools import lru_cache
from math import comb

import numpy as np

from manyspin.arrays import Integers


def monomial_count(variables: int, degree: int) -> int:
    """How many monomials have at most this degree."""
    return comb(variables + degree, variables) if degree >= 0 else 0


def list_monomials(variables: int, degree: int) -> Integers:
    """The exponents of all monomials up to `degree`, one in a row, in the order of `rank`."""
    # A monomial is fixed by its tail sums, which fall from the total degree on; we list those in dictionary order.
    tails = np.arange(degree + 1, dtype=np.int16)[:, None]
    for _ in range(variables - 1):
        choices = tails[:, -1].astype(np.int64) + 1
        following = np.arange(choices.sum()) - np.repeat(np.cumsum(choices) - choices, choices)
        tails = np.column_stack([np.repeat(tails, choices, axis=0), following.astype(np.int16)])
    tails[:, :-1] -= tails[:, 1:].copy()
    return tails


@lru_cache(maxsize=64)
def rank_table(variables: int, degree: int) -> Integers:
    """table[v, d]: what the tail sum d, from variable v on, adds to a monomial's rank."""
    return np.array([[monomial_count(variables - v, d - 1) for d in range(degree + 1)] for v in range(variables)])


def rank(exponents: Integers) -> Integers:
    """The place of each row of exponents in `list_monomials`."""
    tails = np.cumsum(exponents[:, ::-1], axis=1, dtype=np.int64)[:, ::-1]
    variables = exponents.shape[1]
    ranks: Integers = rank_table(variables, int(tails.max(initial=0)))[np.arange(variables), tails].sum(axis=1)
    return ranks
