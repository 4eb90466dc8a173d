"""exp(t M) as a series of Faber polynomials on an ellipse round the numerical range of M.

That needs little more than one product for each radian, and only the root of that number for a decay. With
X = (M - centre) / size, the polynomials are F_0 = 1, F_1 = X, F_2 = X² - 2 shape and F_(k+1) = X F_k - shape F_(k-1).
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from manyspin.arrays import Floats
from manyspin.compute.jit import interpretable

_SPARE_TERMS = 12  # from which a downward recurrence forgets its start
LEAST_SIZE = 1e-6
"""Of an ellipse, in units of its centre: the rounding of M - centre is divided by it."""


@dataclass(frozen=True)
class Ellipse:
    """The image of the unit circle under centre + size (w + shape / w)."""

    centre: float
    size: float
    shape: float

    @classmethod
    def around(cls, low: float, high: float, height: float) -> Ellipse:
        """The least one that holds real parts from `low` to `high`, and imaginary parts up to ±`height`."""
        height = max(height, LEAST_SIZE * abs(low))
        x, y = ((high - low) / 2) ** (2 / 3), height ** (2 / 3)
        a, b = x * math.sqrt(x + y), y * math.sqrt(x + y)
        return cls((high + low) / 2, (a + b) / 2, (a - b) / (a + b)) if a + b else cls(low, 1e-150, 0.0)

    @property
    def tip(self) -> float:
        """The rate at which the terms may grow, and so cancel."""
        return max(self.centre + self.size * (1 + self.shape), 0.0)

    def terms(self, time: float) -> int:
        """After so many, the coefficients are far below rounding."""
        angle = self.size * time
        return int((1 - min(self.shape, 0)) * angle + 15 * math.sqrt(angle)) + 24

    def coefficients(self, times: Floats, count: int) -> Floats:
        """[time, polynomial], for a `count` of at least the `terms` of each time."""
        return _coefficients(self.centre, self.size, self.shape, times, count)


@interpretable
def _coefficients(centre: float, size: float, shape: float, times: Floats, count: int) -> Floats:
    """They are Bessel functions, found by Miller's downward recurrence and scaled by their sum at w = 1."""
    table, powers = np.zeros((len(times), count)), np.ones(count + _SPARE_TERMS)
    for k in range(1, len(powers)):
        powers[k] = powers[k - 1] * shape if abs(powers[k - 1]) > 1e-30 else 0.0
    for point in range(len(times)):
        inverse, row = 1 / max(size * times[point], 1e-100), table[point]
        later, value, total = 0.0, 1e-100, 0.0
        for k in range(len(powers) - 1, 0, -1):
            if k < count:
                row[k] = value
            total += value * (1 + powers[k])
            later, value = value, k * inverse * value + shape * later
            if abs(value) > 1e100:
                later, value, total = later * 1e-200, value * 1e-200, total * 1e-200
                for j in range(k, count):
                    row[j] = row[j] * 1e-200 if abs(row[j]) > 1e-90 else 0.0
        row[0] = value
        scale = math.exp((centre + size * (1 + shape)) * times[point]) / (total + value)
        for k in range(count):
            row[k] *= scale
    return table
