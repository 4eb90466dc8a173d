"""The error of a formula that sampling cannot see."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from manyspin.arrays import Floats
from manyspin.observables.estimate import Estimate
from manyspin.observables.observable import Observable

_LINEAR = 1e-3  # of an error: so little moves any smooth formula in proportion
_STEEP = 2  # times the whole error: a first order beyond that is a jump, or is rounding


def bending_errors(node: Observable, read: Callable[[Observable], Estimate], times: Floats) -> Floats:
    """What a formula's error has beyond first order in those of its terms, which nearby samples of it cannot show."""

    def errors(scale: float) -> Floats:
        def scaled(term: Observable) -> Estimate | None:
            return None if term.is_arithmetic else replace(own := read(term), errors=scale * own.errors)

        return node.estimate(scaled, times).errors

    if not node.is_arithmetic:
        return np.zeros(len(times))
    whole, linear = errors(1), errors(_LINEAR) / _LINEAR
    return np.where(
        linear > _STEEP * whole, whole, np.maximum(np.nan_to_num(whole - linear, nan=np.inf, posinf=np.inf), 0)
    )
