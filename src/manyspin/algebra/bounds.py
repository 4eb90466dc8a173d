"""How large an operator can be."""

import math

from manyspin.algebra.operator import Operator


def norm_bound(operator: Operator) -> float:
    """A bound on the operator's norm: about S^weight for an ordered product, and infinite if a mode takes part."""
    total = 0.0
    for word, coefficient in operator.terms.items():
        square = coefficient.squared_magnitude()
        bits = (math.log2(int(square.p)) - math.log2(int(square.q))) / 2
        bits += sum(part.log2_norm(powers) for part, powers in word)
        total += 2.0**bits * (1 + 1e-12) if bits < 1000 else math.inf
    return total
