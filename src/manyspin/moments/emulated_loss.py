"""The emulated loss of Perlin and Rey as a differential operator.

"Each ordered product decays at its weight" is a rule about one basis, and needs derivatives of every order on the Bloch
ball. We find the terms up to a degree by demanding the rule of each ordered product in turn, the lightest first.
"""

import math
from itertools import product

from manyspin.algebra.operator import ordered_product
from manyspin.algebra.subsystem import Ensemble, Polynomial, Powers
from manyspin.moments.variables import Variables


def emulated_loss(spins: Ensemble, variables: Variables, degree: int) -> Polynomial:
    """For variables measured from zero, and a degree up to N, where the ordered products are independent."""
    first = variables.indices[spins].start
    own = variables.of(*variables.blocks_of(spins))
    (x, y, _, counter), (by_x, by_y, by_z, by_counter) = own.positions, own.partials
    symbols, i = list(variables.ring.gens()), variables.i

    def substituted(polynomial: Polynomial, changes: dict[int, Polynomial]) -> Polynomial:
        return variables.reduced(polynomial.compose(*(changes.get(k, symbol) for k, symbol in enumerate(symbols))))

    # With x and y standing for x + i y and x - i y, each ordered product has a single leading monomial.
    circular = {1 + first: (x + y) / 2, 2 + first: -i * (x - y) / 2}
    coefficients: dict[Powers, Polynomial] = {}
    for powers in sorted((p for p in product(range(degree + 1), repeat=3) if 0 < sum(p) <= degree), key=sum):
        symbol = substituted(variables.symbol(ordered_product(spins, (powers[0], powers[2], powers[1], 0))), circular)
        missing = -sum(powers) * symbol
        for orders, coefficient in coefficients.items():
            if orders[0] <= powers[0] + powers[2] // 2 and orders[1] <= powers[1] + powers[2] // 2:
                missing -= coefficient * _derivative(symbol, orders, first)
        coefficients[powers] = missing / _derivative(symbol, powers, first)
    total = sum(c * math.prod(map(pow, (by_x, by_y, by_z), orders)) for orders, c in coefficients.items())
    partial = 1 + variables.count + first
    back = {
        1 + first: x + i * y,
        2 + first: x - i * y,
        partial: (by_x - i * by_y) / 2,
        partial + 1: (by_x + i * by_y) / 2,
    }
    return substituted(total, back) - counter * by_counter


def _derivative(polynomial: Polynomial, orders: Powers, first: int) -> Polynomial:
    for index, order in enumerate(orders, start=1 + first):
        for _ in range(order):
            polynomial = polynomial.derivative(index)
    return polynomial
