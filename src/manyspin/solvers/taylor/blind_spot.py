"""How large a part of a function its truncated, rounded series could fail to show.

Padé approximants can agree on a wrong function over a wide range of orders, also in exact arithmetic: for two-axis
twisting of 100 spins, those of order 160 to 240 all miss the same small term. No comparison among them reveals it. But
a function that the series fixes to a share e of its size on a disc, and that keeps that size within a strip along the
real axis, is fixed to e^a further on, where a is the harmonic measure of the disc (the two-constants theorem). The
strip's width is read off the coefficients, so this too is an estimate.
"""

import numpy as np

from manyspin.arrays import Floats

_GROWTH_BITS = 8  # the strip ends where the terms outgrow the function by this much, if not at the radius
_NARROWING = 0.8  # calibrated on twisting of 40 to 250 spins, where 1 understates some errors several times
_DISCS = np.log2(np.linspace(0.04, 1, 25))


def blind_spot(sizes: Floats, rounding: Floats, radius: float, times: Floats, magnitudes: Floats) -> Floats:
    """`sizes`, `rounding` and `radius` are logarithms to base 2; `magnitudes` is the function's running maximum."""
    orders = np.arange(len(sizes))
    scale = np.log2(np.maximum(magnitudes, 1e-300))
    scale_on_disc = np.interp(np.exp2(radius), times, scale)
    width = min(radius, float(np.min((scale_on_disc + _GROWTH_BITS - sizes[1:]) / orders[1:])))
    discs = (radius + _DISCS)[:, None]
    late = orders[4 * orders > 3 * orders[-1]]
    first_missing = (sizes[late] + late * radius).max() + len(sizes) * _DISCS
    known_to = np.maximum(first_missing, (rounding + orders * discs).max(axis=1))[:, None]

    def depth(points: Floats) -> Floats:
        """Green's function of the strip, with its pole at t = 0."""
        return np.arctanh(np.exp(-np.pi / 2 * np.minimum(points / (_NARROWING * np.exp2(width)), 400.0)))

    share = np.minimum(depth(times) / depth(np.exp2(discs)), 1.0)
    scale = np.maximum(scale, scale_on_disc - 40)
    return np.where(times > np.exp2(discs[0]), np.exp2((share * known_to + (1 - share) * scale).min(axis=0)), 0.0)
