"""The rotational invariants behind squeezing, for any kind of number: series, or balls of multiple precision."""

from collections.abc import Sequence
from typing import Any

from flint import fmpq

from manyspin.physics.observables import PAIRS


def central(raw: Sequence[Any]) -> list[Any]:
    """From the expectation values of `Squeezing._operators`, the same with covariances for the products."""
    mean = raw[1:4]
    return [*raw[:4], *(second - mean[a] * mean[b] for second, (a, b) in zip(raw[4:], PAIRS, strict=True))]


def invariants(moments: Sequence[Any], count: int) -> tuple[Any, Any, Any]:
    """|m|², and |m|² times the trace and the determinant of the covariance across m, in units of a coherent state's.

    The two variances across the mean spin m are then the roots v of: square v² - trace v + determinant.
    """
    mean = [value * fmpq(2, count) for value in moments[1:4]]
    entries = {pair: value * fmpq(4, count) for pair, value in zip(PAIRS, moments[4:], strict=True)}

    def entry(a: int, b: int) -> Any:
        return entries[min(a % 3, b % 3), max(a % 3, b % 3)]

    square = trace = determinant = moments[0] * 0
    for a, b in PAIRS:
        weight = mean[a] * mean[b] * (1 if a == b else 2)
        if not weight:
            continue
        determinant += weight * (entry(a + 1, b + 1) * entry(a + 2, b + 2) - entry(a + 1, b + 2) * entry(a + 2, b + 1))
        if a == b:
            square += weight
            trace += weight * (entry(a + 1, a + 1) + entry(a + 2, a + 2))
        else:
            trace -= weight * entry(a, b)
    return square, trace, determinant
