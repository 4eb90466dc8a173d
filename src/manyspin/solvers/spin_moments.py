"""Squeezing from the mean and the covariance of a spin, with the errors carried through."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from manyspin.arrays import Flags, Floats
from manyspin.physics.observables import PAIRS
from manyspin.solvers.trust import Estimate

_EPSILON = 2.0**-52
_MATRIX = np.array([[PAIRS.index((min(a, b), max(a, b))) for b in range(3)] for a in range(3)])


def no_mean_spin(length: Floats, error: Floats, count: float) -> Flags:
    """Where the mean spin is known well, and cannot be told from zero."""
    return (length <= error) & (error <= 1e-7 * count)


@dataclass(frozen=True)
class SpinMoments:
    """[time, 10]: the number of atoms, the mean spin, and its covariances in the order of PAIRS."""

    values: Floats
    errors: Floats
    errors_across: Floats | None = None  # [time, 2]: of the least and the largest variance, if known better

    @classmethod
    def of(cls, estimates: Sequence[Estimate]) -> SpinMoments:
        return cls(np.column_stack([e.values for e in estimates]), np.column_stack([e.errors for e in estimates]))

    @property
    def number(self) -> Floats:
        return self.values[:, 0]

    @property
    def mean(self) -> Floats:
        return self.values[:, 1:4]

    @property
    def covariance(self) -> Floats:
        return self.values[:, 4:][:, _MATRIX]

    @cached_property
    def length(self) -> Estimate:
        length = np.linalg.norm(self.mean, axis=1)
        return Estimate(length, np.linalg.norm(self.errors[:, 1:4], axis=1) + _EPSILON * length)

    @cached_property
    def frame(self) -> Floats:
        """[time, 3, 3]: unit vectors along the mean spin, the least variance across it, and the largest."""
        along = self.mean / self.length.values[:, None]
        first = np.cross(along, np.eye(3)[np.argmin(np.abs(np.nan_to_num(along)), axis=1)])
        first /= np.linalg.norm(first, axis=1, keepdims=True)
        plane = np.stack([first, np.cross(along, first)], axis=1)
        across = plane @ self.covariance @ plane.mT
        angle = np.arctan2(-2 * across[:, 0, 1], across[:, 1, 1] - across[:, 0, 0])[:, None] / 2
        narrow = np.cos(angle) * plane[:, 0] + np.sin(angle) * plane[:, 1]
        return np.stack([along, narrow, np.cross(along, narrow)], axis=1)

    @cached_property
    def _in_frame(self) -> tuple[Floats, Floats]:
        """The covariance in the frame, and bounds on the errors of its part across the mean spin."""
        frame, weights = self.frame, np.abs(self.frame)
        covariance = frame @ self.covariance @ frame.mT
        errors = (weights @ self.errors[:, 4:][:, _MATRIX] @ weights.mT)[:, 1:, 1:]
        if self.errors_across is not None:
            errors = np.minimum(errors, (self.errors_across[:, :, None] + self.errors_across[:, None, :]) / 2)
        errors += 4 * _EPSILON * (weights @ np.abs(self.covariance) @ weights.mT)[:, 1:, 1:]
        # An error of the mean tilts the plane, which mixes in the covariances with the component along the mean.
        tilt = (weights @ self.errors[:, 1:4, None])[:, 1:] / self.length.values[:, None, None] + 4 * _EPSILON
        mixed = tilt * np.abs(covariance[:, :1, 1:])
        errors += mixed + mixed.mT + tilt * tilt.mT * np.abs(covariance).sum(axis=(1, 2), keepdims=True)
        return covariance, errors

    @cached_property
    def least_variance(self) -> Estimate:
        covariance, errors = self._in_frame
        narrow, wide, mixed = errors[:, 0, 0], errors[:, 1, 1], errors[:, 0, 1]
        gap = covariance[:, 2, 2] - covariance[:, 1, 1] - narrow - wide
        error = np.where(gap > mixed, narrow + mixed**2 / gap, np.maximum(narrow, wide) + mixed)
        return Estimate(covariance[:, 1, 1], error)

    @property
    def direction_error(self) -> Floats:
        """In radians; infinite where no direction is squeezed more than the others."""
        covariance, errors = self._in_frame
        gap = covariance[:, 2, 2] - covariance[:, 1, 1] - errors[:, 0, 0] - errors[:, 1, 1]
        return np.where(gap > 0, errors[:, 0, 1] / gap, np.inf) + self.length.errors / self.length.values

    def wineland(self, count: int) -> Estimate:
        length = self.length
        squared = Estimate(length.values**2, length.errors * (2 * length.values + length.errors))
        number = Estimate(self.number, self.errors[:, 0])
        return wineland(number, self.least_variance, squared, no_mean_spin(length.values, length.errors, count), count)


def wineland(number: Estimate, variance: Estimate, squared_length: Estimate, undefined: Flags, count: int) -> Estimate:
    """N V / |<S>|², distrusted where it breaks the Heisenberg limit or the mean spin is longer than it can be."""
    values = number.values * variance.values / squared_length.values
    shortest = squared_length.values - squared_length.errors
    largest = (np.abs(number.values) + number.errors) * (np.abs(variance.values) + variance.errors) / shortest
    errors = np.where(shortest > 0, largest - np.abs(values) + 4 * _EPSILON * np.abs(values), np.inf)
    unphysical = (values + errors < number.values / count**2 * (1 - 1e-9)) | (shortest > count**2 / 4 * (1 + 1e-14))
    return Estimate(np.where(undefined, np.nan, values), np.where(unphysical | undefined, np.inf, errors), undefined)
