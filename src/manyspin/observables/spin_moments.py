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
    def in_frame(self) -> tuple[Floats, Floats]:
        """The covariance, and bounds on its errors."""
        frame, shares = self.frame, np.abs(self.frame)
        errors = shares @ (self.covariance_errors + 4 * ROUNDING * np.abs(self.covariance)) @ shares.mT
        return frame @ self.covariance @ frame.mT, errors

    @cached_property
    def across(self) -> tuple[Floats, Floats]:
        """The same across the mean spin."""
        covariance, errors = self.in_frame
        return covariance[:, 1:, 1:], errors[:, 1:, 1:] + self._tilting(covariance)

    def _tilting(self, covariance: Floats) -> Floats:
        """An error of the mean tilts the plane, which mixes in the covariances with the component along the mean."""
        shifts = (np.abs(self.frame) @ self.mean_errors[:, :, None])[:, 1:]
        tilt = shifts / self.length.values[:, None, None] + 4 * ROUNDING
        mixed = tilt * np.abs(covariance[:, :1, 1:])
        return mixed + mixed.mT + tilt * tilt.mT * np.abs(covariance).sum(axis=(1, 2), keepdims=True)

    def least_over_shots(self, shots: SpinMoments, least: Estimate, weights: Floats) -> Estimate:
        """These are the moments of a mixture. The `shots` run over shots and times, with the `least` variance of each.

        A method knows that far better than the covariances. Each shot is turned from its own frame, so that the errors
        of the others count only as far as its ellipse is tilted against the mixture's.
        """
        covariance, errors = (one.copy() for one in shots.in_frame)
        blurred = least_of_diagonal(*shots.across).errors - errors[:, 1, 1] + least.errors
        is_sharper = blurred < errors[:, 1, 1]
        covariance[is_sharper, 1, 1], errors[is_sharper, 1, 1] = least.values[is_sharper], blurred[is_sharper]
        shape, sizes = (len(weights), -1, 3, 3), np.abs(weights)
        turn = self.frame @ shots.frame.reshape(shape).mT
        offsets = self.frame @ (shots.mean.reshape(shape[:3]) - self.mean)[..., None]
        doubts = np.abs(self.frame) @ (shots.mean_errors.reshape(shape[:3]) + self.mean_errors)[..., None]
        each = turn @ covariance.reshape(shape) @ turn.mT + offsets * offsets.mT
        spread = np.abs(offsets) * doubts.mT
        each_errors = np.abs(turn) @ errors.reshape(shape) @ np.abs(turn).mT + spread + spread.mT + doubts * doubts.mT
        total = np.tensordot(weights, each, 1)
        total_errors = np.tensordot(sizes, each_errors, 1)[:, 1:, 1:] + self._tilting(total)
        return least_of_diagonal(total[:, 1:, 1:], total_errors + np.abs(total[:, 1:, 1:]) * [[0, 1], [1, 0]])

    @property
    def least_variance(self) -> Estimate:
        return least_of_diagonal(*self.across)

    @property
    def direction_error(self) -> Floats:
        """In radians; infinite where no direction is squeezed more than the others."""
        covariance, errors = self.across
        gap = covariance[:, 1, 1] - covariance[:, 0, 0] - errors[:, 0, 0] - errors[:, 1, 1]
        return np.where(gap > 0, errors[:, 0, 1] / gap, np.inf) + self.length.errors / self.length.values
