"""What a detector sees at one time: the histogram of a spin component, and functions on the sphere."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from manyspin.algebra.scalar import Number, real_float
from manyspin.arrays import Floats
from manyspin.errors import InputError, LimitError
from manyspin.observables.estimate import ROUNDING

_NOISE_REACH = 9  # standard deviations, beyond which a Gaussian is below rounding
_WIDEST_NOISE = 1e5


@dataclass(frozen=True)
class Histogram:
    """The `probabilities` of the `outcomes` of a spin component, with their `errors`. All are NaN if not trusted."""

    name: str
    time: float
    outcomes: Floats
    probabilities: Floats
    errors: Floats
    method: dict[str, Any]

    @property
    def is_trusted(self) -> bool:
        return bool(np.isfinite(self.probabilities).all())

    def detected(self, noise: Number) -> Histogram:
        """As read by a detector with Gaussian noise of this standard deviation, in units of the outcome."""
        sigma = checked_noise(noise)
        if not sigma:
            return self
        reach = math.ceil(_NOISE_REACH * sigma)
        weights = np.exp(-((np.arange(-reach, reach + 1) / sigma) ** 2) / 2)
        values, errors = (np.convolve(one, weights / weights.sum()) for one in (self.probabilities, self.errors))
        outcomes = self.outcomes[0] - reach + np.arange(len(values))
        return replace(self, outcomes=outcomes, probabilities=values, errors=errors + 8 * ROUNDING * values)


def checked_noise(noise: Number) -> float:
    sigma = real_float(noise, "the detection noise")
    if sigma < 0:
        raise InputError(f"the detection noise is a standard deviation and must not be negative, got {sigma:g}")
    if sigma > _WIDEST_NOISE:
        raise LimitError(f"the detection noise can be at most {_WIDEST_NOISE:g}, got {sigma:g}")
    return sigma


@dataclass(frozen=True)
class SphereFunction:
    """`values[i, j]` is that at the polar angle `theta[i]` and the azimuth `phi[j]`. All are NaN if not trusted."""

    name: str
    time: float
    theta: Floats
    phi: Floats
    values: Floats
    error: float
    method: dict[str, Any]

    @property
    def is_trusted(self) -> bool:
        return bool(np.isfinite(self.values).all())


@dataclass(frozen=True)
class Information:
    """A Fisher information, which is NaN if it is not trusted."""

    value: float
    error: float

    def __float__(self) -> float:
        return self.value
