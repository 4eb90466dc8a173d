"""The measures of squeezing besides Wineland's."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from manyspin.arrays import Floats, Integers
from manyspin.observables.estimate import Estimate
from manyspin.observables.spin_moments import SpinMoments


@dataclass(frozen=True)
class SqueezingReport:
    """Arrays over the result's times, NaN where they miss its tolerance. `error` holds their errors by name."""

    wineland: Floats
    """N V_min / |<S>|²."""
    decibels: Floats
    """10 log10 of Wineland's parameter: negative for a squeezed state."""
    kitagawa_ueda: Floats
    """4 V_min / N."""
    direction: Floats
    """[time, 3]: the unit vector of least variance, with its largest component positive. Its error is an angle."""
    mean_spin: Floats
    """[time, 3]"""
    covariance: Floats
    """[time, 3, 3]: the symmetrised covariance of the spin's components."""
    error: Mapping[str, Floats]

    @classmethod
    def of(
        cls, squeezing: Estimate, number: Estimate, moments: SpinMoments, length: Estimate, tolerance: float
    ) -> SqueezingReport:
        """`tolerance` is infinite for the methods that deliver every point."""
        wineland, wineland_error = squeezing.values, squeezing.errors
        relative = wineland_error / np.abs(wineland)
        ueda = wineland * (2 * length.values / number.values) ** 2
        ueda_relative = relative + 2 * length.errors / length.values + 2 * number.errors / number.values
        narrow = moments.frame[:, 1]
        direction = narrow * np.sign(np.take_along_axis(narrow, np.abs(narrow).argmax(axis=1)[:, None], axis=1))
        second_moment = np.abs(moments.covariance).max(axis=(1, 2))
        quantities = {  # value, error, and the size against which the error is judged
            "wineland": (wineland, wineland_error, np.inf),
            "decibels": (10 * np.log10(wineland), 10 / np.log(10) * relative, np.inf),
            "kitagawa_ueda": (ueda, ueda * ueda_relative, ueda),
            "direction": (direction, moments.direction_error, 1.0),
            "mean_spin": (moments.mean, moments.length.errors, np.maximum(length.values, 1)),
            "covariance": (moments.covariance, moments.covariance_errors.max(axis=(1, 2)), second_moment),
        }
        values, errors = {}, {}
        for name, (value, error, size) in quantities.items():
            withheld = np.isnan(wineland) | (error > tolerance * size) | np.isinf(error)
            withheld |= np.isnan(error) & ~np.isnan(wineland_error)
            values[name] = np.where(withheld, np.nan, value.T).T
            errors[name] = np.where(withheld, np.nan, error)
        return cls(**values, error=errors)

    def reordered(self, places: Integers) -> SqueezingReport:
        values = {name: getattr(self, name)[places] for name in self.error}
        return SqueezingReport(**values, error={name: error[places] for name, error in self.error.items()})
