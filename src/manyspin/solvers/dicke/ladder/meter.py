"""Means in a ket whose error is known only by its norm.

To first order a mean moves by 2 Re <error|influence>, where its influence is (O - <O>) times the ket. The errors of
several means are therefore tied together, and they cancel where the influences do, as in a squeezed variance.
"""

from __future__ import annotations

from functools import cache

import numpy as np

from manyspin import limits
from manyspin.algebra.operator import Operator
from manyspin.arrays import Complexes, Floats
from manyspin.observables.estimate import ROUNDING, Estimate
from manyspin.observables.means import Covariance, Expectation
from manyspin.observables.observable import Observable
from manyspin.observables.whole_state import StateMean
from manyspin.problem.problem import Problem
from manyspin.solvers.dicke.levels import SpinLevels
from manyspin.solvers.dicke.space import Space

_SUM_ROUNDING = 4 * ROUNDING  # of a mean, in units of the operator's norm


class Meter:
    def __init__(self, problem: Problem) -> None:
        space = Space([SpinLevels(problem.spins, range(1))])
        self._bands, self._means = cache(space.bands), [m for m in problem.means if not isinstance(m, StateMean)]
        nodes = (node for observable in problem.observables.values() for node in observable.nodes())
        self._rows: list[list[tuple[complex, float, float]]] = []  # value, error of first order, the rest
        self._shifts: dict[Observable, list[Floats]] = {
            node: [] for node in nodes if node.cancels_errors and all(mean.is_real for mean in node.means)
        }
        self._adjoints = cache(Operator.dag)

    def read(self, ket: Complexes, drift: float) -> None:
        """`drift` bounds the norm of the ket's error."""
        from scipy.linalg.lapack import dgeqrf

        occupied = np.flatnonzero(ket)
        window = slice(max(occupied[0] - limits.OBSERVABLE_WEIGHT, 0), occupied[-1] + limits.OBSERVABLE_WEIGHT + 1)
        ket = ket[window]

        def applied(operator: Operator, vector: Complexes) -> Complexes:
            image = np.zeros_like(vector)
            for offset, band in self._bands(operator).items():
                rows = slice(max(-offset, 0), max(len(vector) - max(offset, 0), 0))
                image[rows] += band[window][rows] * vector[max(offset, 0) :][: len(image[rows])]
            return image

        @cache
        def centred(operator: Operator) -> tuple[complex, Complexes]:
            image = applied(operator, ket)
            mean = complex(np.vdot(ket, image))
            return mean, image - mean * ket

        row: list[tuple[complex, float, float]] = []
        influences: dict[Observable, Complexes] = {}
        for mean in self._means:
            if isinstance(mean, Covariance):
                (a, along_a), (b, along_b) = centred(mean.a), centred(mean.b)
                value = complex(np.vdot(along_a, along_b).real)
                influence = applied(mean.a, along_b) - a * along_b
                if mean.a != mean.b:
                    influence = (influence + applied(mean.b, along_a) - b * along_a) / 2
                influences[mean] = influence - value * ket
                first_order = 2 * drift * np.linalg.norm(influences[mean])
                rest = 12 * (drift + _SUM_ROUNDING) ** 2 * mean.largest  # 8 from the centred product, 4 from the means
            else:
                assert isinstance(mean, Expectation)
                value, influences[mean] = centred(mean.operator)
                other_side = centred(self._adjoints(mean.operator))[1]
                first_order = drift * (np.linalg.norm(influences[mean]) + np.linalg.norm(other_side))
                rest = (2 * drift**2 + _SUM_ROUNDING) * mean.largest
            row.append((value, float(first_order), rest))
        self._rows.append(row)
        for node, shifts in self._shifts.items():
            stacked = np.array([influences[mean] for mean in node.means]).view(float).T
            triangle = np.triu(dgeqrf(stacked, overwrite_a=True)[0][: len(node.means)])
            shifts.append(2 * drift * np.pad(triangle, [(0, len(node.means) - len(triangle)), (0, 0)]))

    def estimates(self, times: Floats) -> dict[Observable, Estimate]:
        """Those of the means, and of all in which their errors cancel. Past the kets that were read they are NaN."""
        table = np.full((len(times), len(self._means), 3), complex(np.nan, np.nan))
        table[: len(self._rows)] = np.reshape(self._rows, (len(self._rows), *table.shape[1:]))
        estimates, residual = {}, {}
        for mean, (values, first_order, rest) in zip(self._means, table.transpose(1, 2, 0), strict=True):
            residual[mean] = Estimate(values.real if mean.is_real else values, rest.real)
            estimates[mean] = Estimate(residual[mean].values, (first_order + rest).real)
        for node, rows in self._shifts.items():
            shifts = np.full((len(times), len(node.means), len(node.means)), np.nan)
            shifts[: len(rows)] = np.reshape(rows, (-1, *shifts.shape[1:]))
            estimates[node] = _under_shifts(node, residual, shifts, times)
        return estimates


def _under_shifts(node: Observable, means: dict[Observable, Estimate], shifts: Floats, times: Floats) -> Estimate:
    """Any error of the ket moves the means by a combination of shifts[time, k] with coefficients of at most 1."""
    best = node.estimate(means.get, times)
    errors = best.errors.copy()
    for shift in shifts.transpose(1, 2, 0):
        moved = []
        for sign in (1, -1):
            shifted = {
                m: Estimate(means[m].values + sign * s, means[m].errors) for m, s in zip(node.means, shift, strict=True)
            }
            moved.append(np.abs(node.estimate(shifted.get, times).values - best.values))
        errors += np.maximum(*moved)
    return Estimate(best.values, errors)
