"""Double-double arithmetic (Dekker 1971): a number is the unevaluated sum of two doubles, about 106 bits.

The kernel helpers take doubles or lanes alike. Their pairs may overlap; `two_sum` of a pair separates it again.
"""

from typing import Any

from manyspin.compute.jit import inlined
from manyspin.compute.lanes import HAS_FMA, fused, negated, scaled

_SPLITTER = 2.0**27 + 1  # cuts a double into two halves, whose products are exact


@inlined
def two_sum(a: Any, b: Any) -> tuple[Any, Any]:
    total = a + b
    share = total - a
    return total, (a - (total - share)) + (b - share)


@inlined
def _halves(a: Any) -> tuple[Any, Any]:
    stretched = scaled(a, _SPLITTER)
    upper = stretched - (stretched - a)
    return upper, a - upper


@inlined
def _fused_rounding(a: Any, b: Any, product: Any) -> Any:
    return fused(a, b, negated(product))


@inlined
def _split_rounding(a: Any, b: Any, product: Any) -> Any:
    (a_upper, a_lower), (b_upper, b_lower) = _halves(a), _halves(b)
    return ((a_upper * b_upper - product) + a_upper * b_lower + a_lower * b_upper) + a_lower * b_lower


_rounding_of_product = _fused_rounding if HAS_FMA else _split_rounding


@inlined
def times(high: Any, low: Any, factor: Any) -> tuple[Any, Any]:
    product = high * factor
    return product, fused(low, factor, _rounding_of_product(high, factor, product))


@inlined
def plus(high: Any, low: Any, other_high: Any, other_low: Any) -> tuple[Any, Any]:
    total, carry = two_sum(high, other_high)
    return total, low + (carry + other_low)
