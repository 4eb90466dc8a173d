"""The integral of exp(-i ω t) C(t) over t > 0, which is readout · (i ω - M)^-1 start.

One factorisation at a shift gives a Krylov space, which serves all frequencies at which its residual is tiny. The
others get a shift of their own. So the work depends on the number of lines, and not on how narrow they are.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from manyspin.arrays import Complexes, Floats
from manyspin.compute.arnoldi import Arnoldi
from manyspin.errors import LimitError
from manyspin.observables.estimate import ROUNDING
from manyspin.solvers.budget import Budget
from manyspin.solvers.spectra.regression import Regression

_SIZES = (10, 20, 34, 52, 76)  # of a Krylov space, at which it is judged
_CONVERGED = 1e-12  # of the start, for a residual: a hidden line of more weight than that would show in it
_RESIDUAL_SAFETY = 100  # on what a residual does, since it may lie along a slower motion than the start does
_MOST_PROBES = 48  # of the frequencies, by which the size of a space is judged
_NEARNESS = 0.03  # of the distance between the frequencies that are left: the real part of the next shift
_NEAREST = 300  # in units of what rounding does to an eigenvalue: a shift nearer to the axis may be singular
_UNDAMPED = 1e-6  # of the fastest rate: the first shift, for a correlator that starts flat
_MOST_DRIFT = 1e-3  # of a line's width: beyond that, rounding no longer acts linearly
_MOST_SHIFTS = 200
_WORK_PER_FREQUENCY, _WORK_PER_SOLVE = 3e4, 0.02  # the second in units of a factorisation


class Values(NamedTuple):
    values: Complexes
    residuals: Floats
    lifetimes: Floats  # the norm of the solution, in units of that of the start


class _Patch:
    """With R the inverse of shift - M and d = i ω - shift, the solution is R (1 + d R)^-1 start."""

    def __init__(self, shift: complex, arnoldi: Arnoldi, readout: Complexes) -> None:
        from scipy.linalg import schur

        hessenberg, self.shift = arnoldi.hessenberg, shift
        self._triangle, axes = schur(hessenberg[:-1], output="complex")
        self._start, self._last = axes[0].conj(), hessenberg[-1] @ axes
        self._readout = arnoldi.norm * (arnoldi.all_vectors @ readout) @ hessenberg @ axes

    def __call__(self, frequencies: Floats) -> Values:
        from scipy.linalg.lapack import ztrtrs

        distances, identity = 1j * frequencies - self.shift, np.eye(len(self._start))
        solved = np.array([ztrtrs(identity + d * self._triangle, self._start)[0] for d in distances.tolist()])
        lifetimes = np.linalg.norm(solved @ self._triangle.T, axis=1)
        residuals = np.nan_to_num(np.abs(distances * (solved @ self._last)), nan=np.inf)
        return Values(solved @ self._readout, residuals, lifetimes)

    @property
    def poles(self) -> Complexes:
        values = self._triangle.diagonal()
        return self.shift - 1 / values[values != 0]


class Resolvent:
    def __init__(self, regression: Regression, budget: Budget) -> None:
        self.regression, self.budget = regression, budget
        self.patches: list[_Patch] = []
        self.refusal: LimitError | None = None
        self._size = float(np.linalg.norm(regression.start) * np.linalg.norm(regression.readout))
        self._nearest = _NEAREST * ROUNDING * regression.speed + 1e-300

    def known(self, frequencies: Floats) -> Values:
        """From the shifts that there are, whether or not those suffice."""
        count = len(frequencies)
        best = Values(np.zeros(count, dtype=complex), np.full(count, np.inf if self._size else 0.0), np.zeros(count))
        for patch in self.patches[::-1]:
            if len(left := np.flatnonzero(best.residuals > _CONVERGED)):
                self.budget.spend(_WORK_PER_FREQUENCY * len(left))
                own = patch(frequencies[left])
                is_better = own.residuals < best.residuals[left]
                for target, source in zip(best, own, strict=True):
                    target[left[is_better]] = source[is_better]
        return best

    def begin(self) -> None:
        """With a shift at the line that the first slope of the correlator shows."""
        regression = self.regression
        rate = regression.slope / regression.at_zero if regression.at_zero else 0j
        rate = rate if abs(rate) < regression.speed else 0j
        width = abs(rate.real) if abs(rate.real) > self._nearest else _UNDAMPED * regression.speed + 1e-300
        if self._size and not self.patches:
            self._add(complex(width, rate.imag), rate.imag + width * np.array([-3, -1, -0.3, 0, 0.3, 1, 3]))

    def __call__(self, frequencies: Floats) -> tuple[Complexes, Floats]:
        """The values and their errors."""
        best, is_open, width = self.known(frequencies), np.ones(len(frequencies), dtype=bool), math.inf
        while len(left := np.flatnonzero((best.residuals > _CONVERGED) & is_open)) and not self.refusal:
            left = left[np.argsort(frequencies[left])]
            middle = left[len(left) // 2]
            distances = np.abs(frequencies[left] - frequencies[middle])
            spread = float(np.median(distances[distances > 0])) if distances.any() else 0.0
            width = max(min(_NEARNESS * spread, _NEARNESS * width), self._nearest)
            self._add(complex(width, frequencies[middle]), frequencies[left])
            for target, source in zip(best, self.known(frequencies[left]), strict=True):
                target[left] = source
            is_open[middle] = width > self._nearest
            width = width if is_open[middle] and best.residuals[middle] > _CONVERGED else math.inf
        drifts = self.regression.drift * best.lifetimes
        relative = _RESIDUAL_SAFETY * (best.residuals + ROUNDING) + np.where(
            drifts < _MOST_DRIFT, 4 * drifts * (not self.regression.shows_rounding), np.inf
        )
        lifetimes = (
            best.lifetimes if self._size else np.full(len(frequencies), np.inf if self.regression.start_error else 0)
        )
        errors = (relative * self._size + self.regression.start_error) * lifetimes
        return best.values, np.where(best.residuals > _RESIDUAL_SAFETY * _CONVERGED, np.inf, errors)

    def _add(self, shift: complex, frequencies: Floats) -> None:
        regression, probes = self.regression, frequencies[:: -(-len(frequencies) // _MOST_PROBES)]
        try:
            if len(self.patches) >= _MOST_SHIFTS:
                raise LimitError(f"a spectrum can take at most {_MOST_SHIFTS} shifts")
            self.budget.claim("the resolvent", *regression.cost)
            arnoldi = Arnoldi(regression.solver(shift), regression.start.astype(complex), _SIZES[-1])
            for size in _SIZES:
                solving = _WORK_PER_SOLVE * regression.cost.work * (size - arnoldi.size)
                self.budget.claim("the resolvent", arnoldi.work(size) + solving)
                arnoldi.extend(size)
                patch = _Patch(shift, arnoldi, regression.readout)
                if arnoldi.is_invariant or patch(probes).residuals.max() <= _CONVERGED / 10:
                    break
        except LimitError as refusal:
            self.refusal = refusal.with_traceback(None)
        except (RuntimeError, ValueError):  # scipy's ways to say that a matrix is singular, or not finite
            self.refusal = LimitError("the resolvent is singular to rounding")
        else:
            self.patches.append(patch)
