"""The mean and the covariance of a spin, and the variance across the mean, with the errors carried through."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from manyspin.arrays import Floats
from manyspin.observables.estimate import ROUNDING, Estimate
from manyspin.observables.least_variance import least_of_diagonal, narrow_angle

PAIRS = ((0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2))
"""The order in which the entries of a symmetric 3 x 3 matrix are listed."""
_MATRIX = np.array([[PAIRS.index((min(a, b), max(a, b))) for b in range(3)] for a in range(3)])


def length_of(components: Sequence[Estimate]) -> Estimate:
    length = np.linalg.norm([component.values for component in components], axis=0)
    return Estimate(length, np.linalg.norm([component.errors for component in components], axis=0) + ROUNDING * length)


class SpinMoments:
    def __init__(self, estimates: Sequence[Estimate]) -> None:
        """From the three components, and their covariances in the order of PAIRS."""
        values, errors = (np.column_stack(one) for one in zip(*((e.values, e.errors) for e in estimates), strict=True))
        self.mean, self.mean_errors = values[:, :3], errors[:, :3]
        self.covariance, self.covariance_errors = values[:, 3:][:, _MATRIX], errors[:, 3:][:, _MATRIX]
        self.length = length_of(estimates[:3])

    @cached_property
    def frame(self) -> Floats:
        """[time, 3, 3]: unit vectors along the mean spin, the least variance across it, and the largest."""
        along = self.mean / self.length.values[:, None]
        first = np.cross(along, np.eye(3)[np.argmin(np.abs(np.nan_to_num(along)), axis=1)])
        first /= np.linalg.norm(first, axis=1, keepdims=True)
        plane = np.stack([first, np.cross(along, first)], axis=1)
        angle = narrow_angle(plane @ self.covariance @ plane.mT)[:, None]
        narrow = np.cos(angle) * plane[:, 0] + np.sin(angle) * plane[:, 1]
        return np.stack([along, narrow, np.cross(along, narrow)], axis=1)

    @cached_property
    def _across(self) -> tuple[Floats, Floats]:
        """The covariance across the mean spin in the frame, and bounds on its errors."""
        frame, shares = self.frame, np.abs(self.frame)
        covariance = frame @ self.covariance @ frame.mT
        errors = (shares @ (self.covariance_errors + 4 * ROUNDING * np.abs(self.covariance)) @ shares.mT)[:, 1:, 1:]
        # An error of the mean tilts the plane, which mixes in the covariances with the component along the mean.
        tilt = (shares @ self.mean_errors[:, :, None])[:, 1:] / self.length.values[:, None, None] + 4 * ROUNDING
        mixed = tilt * np.abs(covariance[:, :1, 1:])
        errors += mixed + mixed.mT + tilt * tilt.mT * np.abs(covariance).sum(axis=(1, 2), keepdims=True)
        return covariance[:, 1:, 1:], errors

    @property
    def least_variance(self) -> Estimate:
        return least_of_diagonal(*self._across)

    @property
    def direction_error(self) -> Floats:
        """In radians; infinite where no direction is squeezed more than the others."""
        covariance, errors = self._across
        gap = covariance[:, 1, 1] - covariance[:, 0, 0] - errors[:, 0, 0] - errors[:, 1, 1]
        return np.where(gap > 0, errors[:, 0, 1] / gap, np.inf) + self.length.errors / self.length.values
