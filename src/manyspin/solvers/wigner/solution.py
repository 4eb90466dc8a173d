"""Observables from the sums over paths, with the errors of sampling, of the steps and of the paths themselves."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from manyspin.algebra.subsystem import Ensemble
from manyspin.arrays import Floats
from manyspin.observables.bending import bending_errors
from manyspin.observables.estimate import ROUNDING, Estimate
from manyspin.observables.means import Expectation
from manyspin.observables.observable import Observable, Reader, Size
from manyspin.problem.problem import Problem
from manyspin.problem.trust import SIGMAS
from manyspin.solvers.compared import running
from manyspin.solvers.hierarchy.readout import Readout
from manyspin.solvers.solution import FAR_SHORT, Solution
from manyspin.solvers.wigner.sums import CORRECTION, GROUPS, PLAIN, TWIN, TWIN_CORRECTION, Sums

_STEP_SHARE = 0.5  # of the distance to the twins: a third would do if the steps were short
_LEFT_OVER = 0.03  # of the correction, for the next order, and as much again as 2 / sqrt(N) or the offsets' size
_WIDEST_OFFSET = 0.5  # of the paths' own spread: beyond it first order means nothing
_BLIND_POWER = 1.5  # of 1/N, in units of the value: the next order where the first one happens to vanish
_FLAT_MEAN, _FLAT_SQUEEZING = 0.2, 0.25  # over N: a little above the largest x² exp(-x)/3, and above 1/6
_FEW_ATTEMPTS = 100  # to escape; more of them can add up rare errors unseen


@dataclass(frozen=True)
class Reading:
    """How the moments about the centres give the means."""

    readouts: Mapping[tuple[Observable, bool], Readout]  # by mean, and by whether in the rotating frame
    centres: Floats
    omega: float
    variances: Sequence[tuple[int, int]]  # the columns of each variable and of its square


class Errors(NamedTuple):
    estimate: Estimate  # with the errors of rounding
    sampling: Floats  # one standard error of the plain paths
    correction: Floats  # and of their correction
    step: Floats
    step_noise: Floats
    bias: Floats

    @property
    def total(self) -> Floats:
        return self.estimate.errors + SIGMAS * np.hypot(self.sampling, self.correction) + self.step + self.bias


def _standard_error(samples: Any) -> Floats:
    return np.sqrt((GROUPS - 1) * np.var(samples[1:], axis=0))


class SampledPaths(Solution):
    continuous = False

    prospect = 1.0  # the share of the times that much more work is forecast to deliver

    def __init__(
        self, problem: Problem, details: dict[str, Any], reading: Reading, sums: Sums, escape_rate: float
    ) -> None:
        super().__init__(problem, details)
        self._reading, self._tables, self._is_checked = reading, sums.resampled(), sums.carrying > 0
        first, second = (self._tables[PLAIN, 0][:, list(columns)] for columns in zip(*reading.variances, strict=True))
        offsets = np.sqrt(self._tables[CORRECTION, 0][:, -len(reading.variances) :])
        # A variable that is sharp, as a coherent spin is along itself, is judged by the unit of the quantum noise.
        self._offset = running((offsets / np.sqrt(np.abs(second - first**2) + 1)).max(axis=1))
        self._is_lost = (self._offset > _WIDEST_OFFSET) | (escape_rate * problem.times > _FEW_ATTEMPTS)
        self._fewest = min(
            (part.count for part in problem.state.subsystems if isinstance(part, Ensemble)), default=np.inf
        )
        self._known: dict[Observable, Errors] = {}

    def is_far_short(self) -> bool:
        return self.prospect < FAR_SHORT

    def _estimates(self, node: Observable, table: Floats) -> Estimate:
        """As [resample, time]."""
        times, centres = np.tile(self.problem.times, len(table)), np.tile(self._reading.centres, (len(table), 1))

        def reader(is_turning: bool) -> Reader:
            def read(one: Observable) -> Estimate | None:
                if one.ignores_precession and not is_turning:
                    return one.combined(reader(True), times)
                if not one.is_mean:
                    return None
                estimate = self._reading.readouts[one, is_turning](
                    centres, table.reshape(len(times), -1), self._reading.omega * times, 16 * ROUNDING
                )
                return Estimate(estimate.values.real if one.is_real else estimate.values, estimate.errors)

            return read

        estimate = node.estimate(reader(False), times)
        shape = len(table), -1
        return Estimate(
            estimate.values.reshape(shape), estimate.errors.reshape(shape), estimate.undefined.reshape(shape)
        )

    def errors(self, node: Observable) -> Errors:
        if node not in self._known:
            plain, twin = (self._estimates(node, self._tables[kind]) for kind in (PLAIN, TWIN))
            best = self._estimates(node, self._tables[PLAIN] + self._tables[CORRECTION]) if self._is_checked else plain
            steps, moved = plain.values - twin.values, best.values - plain.values
            own = Estimate(best.values[0], np.nan_to_num(best.errors[0], posinf=0.0), best.undefined[0])
            sampling, bias = _standard_error(plain.values), np.zeros(len(own.values))
            step, step_noise = np.abs(steps[0]), _standard_error(steps)
            if self._is_checked:
                # The correction is a small difference of large terms, and can need shorter steps than the paths.
                coarse = self._estimates(node, self._tables[PLAIN] + self._tables[TWIN_CORRECTION])
                lag = best.values - coarse.values
                step, step_noise = step + np.abs(lag[0]), step_noise + _standard_error(lag)
                unit = np.abs(own.values) if node.size is Size.OWN_VALUE else 1.0
                share = _LEFT_OVER + 2 / np.sqrt(self._fewest) + self._offset
                bias = share * running(np.where(own.undefined, 0, np.abs(moved[0]) / unit)) * unit
                bias += np.abs(own.values) * (self.problem.times > 0) / self._fewest**_BLIND_POWER
                bias = np.where(self._is_lost, np.inf, bias + self._flatness(node, own))
            self._known[node] = Errors(
                own, sampling, _standard_error(moved), _STEP_SHARE * step, _STEP_SHARE * step_noise, bias
            )
        return self._known[node]

    def _flatness(self, node: Observable, own: Estimate) -> Floats:
        """The noise of N atoms is flatter than a Gaussian, by a fourth cumulant that neither paths nor offsets have.

        A mean that dephases to exp(-x) is then off by the share x²/3N of itself.
        """
        values, times = np.nan_to_num(own.values), self.problem.times
        if node.is_arithmetic:

            def read(term: Observable) -> Estimate | None:
                estimate = None if term.is_arithmetic else self.errors(term).estimate
                return estimate and replace(estimate, errors=self._flatness(term, estimate))

            return np.where(own.undefined, 0, node.estimate(read, times).errors)
        if node.in_decibels:  # it rises as exp(2x) once the mean spin collapses
            return _FLAT_SQUEEZING * values * np.log(np.maximum(values, 1)) ** 2 / self._fewest
        start = complex(self.problem.state.expect(node.operator)) if isinstance(node, Expectation) else values[0]
        return _FLAT_MEAN * running(np.abs(values - start)) / self._fewest

    def reader(self, observables: Sequence[Observable], times: Floats) -> Reader:
        @cache
        def read(node: Observable) -> Estimate:
            errors = self.errors(node)
            total = np.nan_to_num(errors.total, nan=np.inf, posinf=np.inf)
            if node.arguments and not node.is_mean:  # it may be undefined within the errors of its arguments
                combined = node.combined(lambda one: read(one) if one.is_mean else None, times)
                total = np.where(np.isinf(combined.errors) & node.is_arithmetic, np.inf, total)
                total += bending_errors(node, read, times)
            return Estimate(errors.estimate.values, total, errors.estimate.undefined)

        return read


class Unchecked(Solution):
    """Every value is delivered, with the errors of sampling and of the steps alone."""

    error_kind = "uncontrolled"
    continuous = False

    def __init__(self, sampled: Solution) -> None:
        super().__init__(sampled.problem, sampled.details, "The paths run away there.")
        self._sampled = sampled

    def reader(self, observables: Sequence[Observable], times: Floats) -> Reader:
        return self._sampled.reader(observables, times)
