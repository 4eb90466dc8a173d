"""Double-double arithmetic (Dekker 1971): a number is the unevaluated sum of two doubles, about 106 bits.

The kernel helpers take doubles or lanes alike. Their pairs may overlap; `two_sum` of a pair separates it again.
"""

from typing import Any

from manyspin.compute.jit import inlined
from manyspin.compute.lanes import fused, rounding_of_product


@inlined
def two_sum(a: Any, b: Any) -> tuple[Any, Any]:
    total = a + b
    share = total - a
    return total, (a - (total - share)) + (b - share)


@inlined
def times(high: Any, low: Any, factor: Any) -> tuple[Any, Any]:
    product = high * factor
    return product, fused(low, factor, rounding_of_product(high, factor, product))


@inlined
def plus(high: Any, low: Any, other_high: Any, other_low: Any) -> tuple[Any, Any]:
    total, carry = two_sum(high, other_high)
    return total, low + (carry + other_low)
