"""The means along the evolution of a density matrix."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from manyspin.arrays import Complexes, Floats
from manyspin.compute.progress import Progress
from manyspin.compute.threads import single_threaded_blas
from manyspin.observables.estimate import Estimate
from manyspin.observables.observable import Observable
from manyspin.observables.preparation import IDENTITY
from manyspin.observables.two_times import SquaredCommutator
from manyspin.solvers.dicke.commutator import squared_commutator
from manyspin.solvers.dicke.evolved import NO_STOPS, Evolved, Key
from manyspin.solvers.track import Track


def _with_error(segment: Any, error: float, elapsed: Floats) -> Complexes:
    means = segment(elapsed)
    return np.array([means, means, np.full(means.shape, error)])


class EvolvedDensity(Evolved):
    """Each step keeps the series of the means, so other times are free."""

    def _follow(self, progress: Progress) -> None:
        self._tracks = {one: Track(len(self._operators(one)), -math.inf) for one in self._layout.wanted}
        self._commutators: dict[tuple[Observable, bytes], Estimate] = {}
        for preparation, track in self._tracks.items():
            start = self._start if preparation is None else self._start.prepared(self._turned(preparation))
            operators, charges = self._operators(preparation) or [IDENTITY], self._layout.charges(preparation)
            track.count = len(operators)
            stops = self.problem.times if preparation is None and self._gauge.means else NO_STOPS
            for piece in self._evolution.pieces(start, self._origin, self._end, stops, progress, operators, charges):
                self._read_states(self._gauge, piece, stops)
                track.add(piece.start, partial(_with_error, piece.means, piece.end.error))
                track.end_before(piece.start + piece.length)
            track.end = float(self.problem.times[-1])
        for mean in self.problem.means:
            if isinstance(mean, SquaredCommutator):
                self._commutators[mean, self.problem.times.tobytes()] = self._commutator(
                    mean, self.problem.times, progress
                )

    def _in_frame(self, times: Floats) -> Mapping[Key, Estimate]:
        estimates = {}
        for preparation, track in self._tracks.items():
            values, _, errors = track(times)
            for k, operator in enumerate(self._operators(preparation)):
                estimates[operator, preparation] = Estimate(values[k], errors[k].real * self._space.norm(operator))
        return estimates

    def _commutator(self, observable: SquaredCommutator, times: Floats, progress: Progress) -> Estimate:
        start = self._start.turned(self._layout.omega * self.problem.offset)
        return squared_commutator(
            observable, self.problem, start, times - self.problem.offset, self._evolution.budget, progress
        )

    def _other(self, node: Observable, times: Floats) -> Estimate | None:
        if not isinstance(node, SquaredCommutator):
            return None
        if self.refusal is not None:
            return Estimate(np.full(len(times), np.nan), np.full(len(times), np.inf))
        if (node, times.tobytes()) in self._commutators:
            return self._commutators[node, times.tobytes()]
        with single_threaded_blas():
            return self._commutator(node, times, Progress())
