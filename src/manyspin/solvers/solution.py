"""What a method returns: means with their errors, from which the observables combine themselves."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, cast

import numpy as np

from manyspin.arrays import Flags, Floats
from manyspin.errors import InputError, LimitError
from manyspin.observables.estimate import Estimate
from manyspin.observables.observable import Observable, Reader, Size
from manyspin.observables.operations import product
from manyspin.observables.spectra import Spectrum
from manyspin.observables.whole_state import StateMean
from manyspin.problem.problem import Problem
from manyspin.problem.trust import ErrorKind, delivered_count, leading, may_be_zero

# What the methods leave of an exact zero: balls a share of the operator's norm, and the series the floor of its range.
_BALL_ROUNDING, _UNDERFLOW = 1e-85, 1e-250

FAR_SHORT = 0.4
"""Of the way: twenty times the work about doubles an order or a weight, and at best the reach with it."""


class Solution(ABC):
    error_kind: ErrorKind = "estimated"
    continuous = True  # whether it can be asked for other times than the problem's
    search_points = 1024  # how many of those are cheap enough for finding a minimum

    def __init__(self, problem: Problem, details: dict[str, Any], advice: str = "") -> None:
        self.problem = problem
        self.details = details  # the method's name and what it chose
        self.advice = advice  # why it may end early, and what to try then
        self.refusal: LimitError | None = None  # by the budget, if that cut it short
        self._requested: dict[str, Estimate] = {}

    @abstractmethod
    def reader(self, observables: Sequence[Observable], times: Floats) -> Reader:
        """What gives the means of these observables, and any other part of them that the method knows better."""

    def evaluate(self, observables: Sequence[Observable], times: Floats) -> list[Estimate]:
        """For the problem's observables, or any parts of them."""
        with np.errstate(all="ignore"):  # far past the end of trust anything may overflow, and the errors say so
            read = self.reader(observables, times)
            return [observable.estimate(read, times) for observable in observables]

    def _estimate(self, name: str, times: Floats) -> Estimate:
        return self.evaluate([self.problem.observables[name]], times)[0]

    def is_far_short(self) -> bool:
        """Whether much more work would plainly not take its method to the last time. See `FAR_SHORT`."""
        return False

    def estimate(self, name: str, times: Floats) -> Estimate:
        if name in self._requested and np.array_equal(times, self.problem.times):
            return self._requested[name]
        estimate, observable = self._estimate(name, times), self.problem.observables[name]
        # Only the state itself can tell that a divisor starts at exactly zero.
        is_unknown = ~np.isfinite(estimate.values) | np.isinf(estimate.errors)
        unsure = (times == 0) & is_unknown & ~estimate.undefined
        if unsure.any() and observable.is_arithmetic and self.problem.is_undefined_at_start(observable):
            return Estimate(np.where(unsure, np.nan, estimate.values), estimate.errors, estimate.undefined | unsure)
        return estimate

    def requested(self, name: str) -> Estimate:
        """The estimate at the problem's own times."""
        if name not in self._requested:
            self._requested[name] = self.estimate(name, self.problem.times)
        return self._requested[name]

    def points_to_search(self, name: str) -> int:
        """For a minimum between the times. What is read from whole states would take an evolution for each look."""
        reads_states = any(isinstance(mean, StateMean) for mean in self.problem.observables[name].means)
        return 0 if reads_states or not self.continuous else self.search_points

    @property
    def finest(self) -> Solution:
        """That which its reader belongs to."""
        return self

    def source(self, name: str) -> Solution:
        """The solution that this observable comes from."""
        return self

    def peak_and_area(self, name: str) -> tuple[Estimate, Estimate]:
        """<A><B> and <A B> of a spectrum."""
        a, b, area = self.evaluate(cast(Spectrum, self.problem.observables[name]).steady_means, self.problem.times[:1])
        both = product(a, b)
        return Estimate(both.values, np.where(a.errors >= 0, both.errors, np.nan)), area

    def series(self, sources: Mapping[str, Any]) -> Any:
        """For `Result.series`, given the `source` of each observable."""
        raise InputError(f"the method {self.details['name']} made this result, so it has no series. Use Taylor().")

    def delivered(self, name: str, estimate: Estimate, tightening: float = 1.0) -> int:
        if self.error_kind != "estimated":
            return int(np.logical_and.accumulate(np.isfinite(estimate.values) | estimate.undefined).sum())
        size, tolerance = self.problem.observables[name].size, self.problem.tolerance / tightening
        count = delivered_count(estimate, tolerance, size)
        if (
            size is Size.LARGEST
            and count < len(estimate.values)
            and self._vanishes(self.problem.observables[name], estimate)
        ):
            return delivered_count(estimate, tolerance, Size.LARGEST_OR_ONE)
        return count

    def past_gaps(self, name: str, estimate: Estimate, times: Floats) -> Flags:
        """Where it is good again after it has failed: a small divisor is no breakdown, nor is one hard frequency."""
        observable, tolerance, good = self.problem.observables[name], self.problem.tolerance, np.zeros(len(times), bool)
        is_pointwise = observable.is_arithmetic or self.problem.is_over_frequencies
        if not is_pointwise or self.delivered(name, estimate) == len(times):
            return good
        if self.error_kind != "estimated":
            return np.isfinite(estimate.values)
        terms = [] if self.problem.is_over_frequencies else list(observable.terms_of_formula())
        estimates = self.source(name).evaluate(terms, times)
        sizes = [Size.LARGEST_OR_ONE if term.size is Size.LARGEST else term.size for term in terms]
        count = min(
            (delivered_count(e, tolerance, s) for e, s in zip(estimates, sizes, strict=True)), default=len(times)
        )
        magnitudes, errors = np.abs(estimate.values[:count]), estimate.errors[:count]
        good[:count] = errors <= tolerance * magnitudes.max(where=errors <= tolerance * magnitudes, initial=0)
        return good & np.isfinite(estimate.values)

    def _vanishes(self, observable: Observable, estimate: Estimate) -> bool:
        if not may_be_zero(estimate):
            return False
        rounding = _BALL_ROUNDING * observable.largest if math.isfinite(observable.largest) else _UNDERFLOW
        is_nothing = observable.is_mean and np.all(estimate.errors <= rounding)
        return bool(is_nothing) or self.problem.vanishes(observable)

    def is_resolved(self, name: str, estimate: Estimate, tightening: float = 1.0) -> bool:
        """Whether the delivered values meet the tolerance at their own size, and not only at a size of 1."""
        if self.error_kind != "estimated" or self.problem.observables[name].size is not Size.LARGEST_OR_ONE:
            return True
        shown = leading(estimate, self.delivered(name, estimate))
        count = delivered_count(shown, self.problem.tolerance / tightening, Size.LARGEST)
        return count == len(shown.values) or self._vanishes(self.problem.observables[name], shown)

    def allowed(self, name: str) -> Floats:
        """The errors that would do."""
        estimate = self.requested(name)
        sizes = np.abs(estimate.values)
        if self.problem.observables[name].size is not Size.OWN_VALUE:
            sizes = sizes.max(where=estimate.errors < sizes, initial=0) or np.fmax.reduce(sizes)
        return np.broadcast_to(self.problem.tolerance * sizes, estimate.errors.shape)

    def excess(self, name: str) -> Floats:
        """The errors in units of what is allowed."""
        estimate = self.requested(name)
        ratios = np.nan_to_num(estimate.errors / self.allowed(name), nan=np.inf, posinf=np.inf)
        return np.where(estimate.undefined, 0, np.maximum(ratios, 1e-300))

    def meets_aim(self, name: str, estimate: Estimate, tightening: float = 1.0) -> bool:
        is_complete = self.delivered(name, estimate, tightening) == len(estimate.values)
        return is_complete and self.is_resolved(name, estimate, tightening)

    def unfinished(self) -> list[str]:
        """The observables that are not trusted to the end, or not at their own size."""
        return list(self._unfinished)

    @cached_property
    def _unfinished(self) -> list[str]:
        return [name for name in self.problem.observables if not self.meets_aim(name, self.requested(name))]

    def lacks_only_zeros(self) -> bool:
        """Whether all that is unfinished is small, and may be exactly zero, which no refinement would show."""
        estimates = map(self.requested, self.unfinished())
        tolerance = self.problem.tolerance
        return all(may_be_zero(one) and np.all((one.errors <= tolerance) | one.undefined) for one in estimates)

    def least_size(self) -> float:
        """That of the smallest mean which an unfinished observable needs, and at most 1."""
        sizes = [1.0]
        for name in self.unfinished():
            observable = self.problem.observables[name]
            means = () if observable.size is Size.OWN_VALUE else observable.means
            for mean, estimate in zip(means, self.source(name).evaluate(means, self.problem.times), strict=True):
                if np.all(estimate.errors <= self.problem.tolerance) and not self._vanishes(mean, estimate):
                    sizes.append(np.max(np.abs(estimate.values) + estimate.errors))
        return float(min(sizes))
