"""Observables and their standard errors from sums over groups of samples."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from manyspin.arrays import Complexes, Floats, Integers
from manyspin.observables.bending import bending_errors
from manyspin.observables.estimate import ROUNDING, Estimate
from manyspin.observables.observable import Observable, Reader
from manyspin.problem.problem import Problem
from manyspin.solvers.solution import Solution

_DOUBT = 2  # standard errors within which a divisor counts as zero
_SUM_ROUNDING = 16 * ROUNDING  # of a mean, in units of the operator's norm


class SampledSolution(Solution):
    error_kind = "sampled"
    continuous = False

    def __init__(
        self, problem: Problem, details: dict[str, Any], means: Sequence[Observable], sums: Complexes, sizes: Integers
    ) -> None:
        """`sums` is [group, time, mean], and `sizes` counts the samples of each group."""
        super().__init__(problem, details)
        total, count = sums.sum(axis=0), sizes.sum()
        # The mean of all samples, and then the means with one group left out.
        table = np.concatenate([[total / count], (total - sums) / (count - sizes)[:, None, None]]).transpose(2, 0, 1)
        self._resamples = len(sizes) + 1
        self._means = {mean: rows.real if mean.is_real else rows for mean, rows in zip(means, table, strict=True)}

    def reader(self, observables: Sequence[Observable], times: Floats) -> Reader:
        def resampled(node: Observable) -> Estimate | None:
            rows = self._means.get(node)
            return None if rows is None else Estimate(rows.ravel(), np.zeros(rows.size))

        def doubted(node: Observable) -> Estimate | None:
            if node not in self._means:
                return None
            estimate = _jackknife(self._means[node])
            rounding = _SUM_ROUNDING * node.largest if np.isfinite(node.largest) else 0.0
            return Estimate(estimate.values, _DOUBT * estimate.errors + rounding)

        @cache
        def read(node: Observable) -> Estimate:
            values = node.estimate(resampled, np.tile(times, self._resamples)).values
            estimate = _jackknife(values.reshape(self._resamples, -1))
            undefined = ~np.isfinite(node.estimate(doubted, times).errors + estimate.errors)
            errors = np.maximum(estimate.errors, bending_errors(node, read, times))
            return Estimate(np.where(undefined, np.nan, estimate.values), errors, undefined)

        return read


def _jackknife(samples: Any) -> Estimate:
    return Estimate(samples[0], np.sqrt((len(samples) - 2) * np.var(samples[1:], axis=0)))
