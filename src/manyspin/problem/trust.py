"""The rule that decides which values are delivered, and what the methods aim at."""

from __future__ import annotations

from typing import Literal, TypeAlias

import numpy as np

from manyspin.observables.estimate import Estimate
from manyspin.observables.observable import Size

ErrorKind: TypeAlias = Literal["estimated", "sampled", "uncontrolled"]
SIGMAS = 4
"""The standard errors of sampling that an estimated error holds."""


def delivered_count(estimate: Estimate, tolerance: float, size: Size) -> int:
    """How many leading values have an error within `tolerance` times their size."""
    known = np.isfinite(estimate.values) & np.isfinite(estimate.errors)
    errors = np.where(estimate.undefined, 0.0, np.where(known, estimate.errors, np.inf))
    sizes = np.where(known & ~estimate.undefined, np.abs(estimate.values), 0.0)
    if size is Size.OWN_VALUE:
        return int(np.logical_and.accumulate(errors <= tolerance * sizes).sum())
    largest = np.maximum(np.maximum.accumulate(sizes), 1.0 if size is Size.LARGEST_OR_ONE else 0.0)
    holds = np.maximum.accumulate(errors) <= tolerance * largest
    return int(np.flatnonzero(holds).max(initial=-1)) + 1


def leading(estimate: Estimate, count: int) -> Estimate:
    return Estimate(estimate.values[:count], estimate.errors[:count], estimate.undefined[:count])


def may_be_zero(estimate: Estimate) -> bool:
    """Whether no value can be told from zero."""
    return not np.any(np.abs(estimate.values) > estimate.errors)
