"""Structure constants: the product of two ordered products, in closed form."""

from functools import lru_cache
from math import comb, perm

from flint import fmpz_poly

from manyspin.algebra.subsystem import Powers


@lru_cache(maxsize=1 << 16)
def spin_product(left: Powers, right: Powers) -> tuple[tuple[Powers, int], ...]:
    """(S+^p Sz^q S-^r)(S+^l Sz^m S-^n), by the appendix of Perlin and Rey on general products:

        sum over k of  k! C(r, k) C(l, k)  S+^(p+l-k) (Sz + l - k)^q Z_k (Sz + r - k)^m S-^(r+n-k)

    Their Z_k, a sum over Stirling numbers, is the product over j < k of -(2 Sz + r + l - 2k + j).
    A fourth power, that of the number of atoms, commutes with all the rest.
    """
    left_plus, left_z, left_minus, left_number = left
    right_plus, right_z, right_minus, right_number = right
    terms = []
    for k in range(min(left_minus, right_plus) + 1):
        middle = fmpz_poly([right_plus - k, 1]) ** left_z * fmpz_poly([left_minus - k, 1]) ** right_z
        for j in range(k):
            middle *= fmpz_poly([2 * k - left_minus - right_plus - j, -2])
        pairings = perm(left_minus, k) * comb(right_plus, k)
        for z, constant in enumerate(middle.coeffs()):
            if constant:
                powers = (left_plus + right_plus - k, z, left_minus + right_minus - k, left_number + right_number)
                terms.append((powers, pairings * int(constant)))
    return tuple(terms)


def boson_product(left: Powers, right: Powers) -> list[tuple[Powers, int]]:
    """(a†^p a^q)(a†^l a^n) in normal order."""
    return [
        ((left[0] + right[0] - k, left[1] + right[1] - k), perm(left[1], k) * comb(right[0], k))
        for k in range(min(left[1], right[0]) + 1)
    ]
