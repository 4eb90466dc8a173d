"""Four doubles in one vector register, for kernels.

The compiler does not vectorise double-double sums over short rows by itself, so the kernels say it with these. Here
stands what each means, which is also what an interpreted kernel runs; `instructions` holds its machine code.
"""

from __future__ import annotations

import ctypes
import math
import operator
import sys
from collections.abc import Callable
from functools import cache
from typing import Any

from manyspin.arrays import Floats

WIDTH = 4


class Lanes:
    __slots__ = ("values",)

    def __init__(self, values: list[float]) -> None:
        self.values = values

    def __add__(self, other: Lanes) -> Lanes:
        return _each(operator.add, self, other)

    def __sub__(self, other: Lanes) -> Lanes:
        return _each(operator.sub, self, other)

    def __mul__(self, other: Lanes) -> Lanes:
        return _each(operator.mul, self, other)


def _each(function: Callable[..., float], *arguments: Any) -> Any:
    if isinstance(arguments[0], Lanes):
        return Lanes(list(map(function, *[one.values for one in arguments])))
    return function(*arguments)


@cache
def _fused_multiply_add() -> Any:
    """That of the C library, since Python has none before 3.13."""
    library = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)
    return ctypes.PYFUNCTYPE(*[ctypes.c_double] * 4)(("fma", library))


def load(array: Floats, index: int) -> Lanes:
    """The `index` counts through all axes."""
    return Lanes(array.ravel()[index : index + WIDTH].tolist())


def store(array: Floats, index: int, value: Lanes) -> None:
    array.flat[index : index + WIDTH] = value.values


def broadcast(value: float) -> Lanes:
    return Lanes([float(value)] * WIDTH)


def counting_from(value: float) -> Lanes:
    return Lanes([value + k for k in range(WIDTH)])


def lane(value: Lanes, index: int) -> float:
    return value.values[index]


def fused(a: Any, b: Any, c: Any) -> Any:
    """a · b + c, for doubles or lanes. It rounds twice on a processor that has no such instruction."""
    return _each(_fused_multiply_add(), a, b, c)


def rounding_of_product(a: Any, b: Any, product: Any) -> Any:
    """a · b - product, which is exact on any processor."""
    return fused(a, b, negated(product))


def negated(a: Any) -> Any:
    return _each(operator.neg, a)


def magnitude(a: Any) -> Any:
    return _each(abs, a)


def larger(a: Any, b: Any) -> Any:
    return _each(lambda x, y: x if x > y else y, a, b)


def where_less(a: Any, b: Any, value: Any) -> Any:
    """`value` where a < b, and zero elsewhere."""
    return _each(lambda x, y, z: z if x < y else 0.0, a, b, value)


def power_of_two(exponent: int) -> float:
    """Up to 1023; the exponent -1023 gives zero."""
    return math.ldexp(exponent > -1023, int(exponent))
