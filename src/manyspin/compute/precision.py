"""Multiple precision, scoped."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache

from flint import arb, ctx, fmpq

_lock = threading.RLock()


@contextmanager
def precision(bits: int) -> Iterator[None]:
    """Scope python-flint's precision, which is one setting for the whole process."""
    with _lock, ctx.workprec(bits):
        yield


@lru_cache(maxsize=2**14)
def two_to_the(exponent: int) -> arb:
    """Exactly. Making it takes five times as long as multiplying by it."""
    return arb((1, exponent))


def rational(ball: arb, bits: int) -> fmpq:
    """The ball's midpoint to so many bits; zero if it may be zero."""
    if ball.contains(0):
        return fmpq(0)
    with precision(bits):
        mantissa, exponent = (+ball).mid().man_exp()
    return fmpq(mantissa) * fmpq(2) ** int(exponent)
