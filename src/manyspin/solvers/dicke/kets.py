"""The means along the evolution of a pure state of a closed system."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping

import numpy as np

from manyspin.algebra.operator import Operator
from manyspin.arrays import Complexes, Floats
from manyspin.compute.progress import Progress
from manyspin.compute.threads import single_threaded_blas
from manyspin.observables.estimate import ROUNDING, Estimate
from manyspin.observables.preparation import IDENTITY, Preparation
from manyspin.solvers.dicke.entries import Entries, Form, located
from manyspin.solvers.dicke.evolution import Piece
from manyspin.solvers.dicke.evolved import Evolved, Key

_CHECKPOINTS = 16


class EvolvedKets(Evolved):
    """A correlator is taken between two more kets. Other times cost another evolution, from the nearest of a few."""

    search_points = 64

    def _follow(self, progress: Progress) -> None:
        space, ket = self._space, self._start
        preparations = [self._turned(one) for one in self._layout.wanted if one is not None]
        factors = (
            operator for one in preparations for left, right in one.sandwiches for operator in (left.dag(), right)
        )
        self._columns = {operator: k for k, operator in enumerate(dict.fromkeys([IDENTITY, *factors]))}
        kets = [ket] + [
            Entries.summed(space, Form.KETS, *ket.times(one, IDENTITY), 0.0) for one in list(self._columns)[1:]
        ]
        self._lengths = [float(np.linalg.norm(one.values)) or 1.0 for one in kets]
        self._start_errors = [space.norm(one) * (ket.error + 4 * ROUNDING * ket.norm) for one in self._columns]
        keys = np.concatenate([one.keys + k for k, one in enumerate(kets)])
        values = np.concatenate([one.values / length for one, length in zip(kets, self._lengths, strict=True)])
        order = np.argsort(keys)
        start = Entries(space, Form.KETS, keys[order], values[order], 0.0)
        self._traces = {one: self._between(start, start.values[None], IDENTITY, one) for one in preparations}
        self._checkpoints = [(self._origin, start)]
        self._measured = {self.problem.times.tobytes(): (table := self._blank(len(self.problem.times)))}
        self._reach = -math.inf
        for piece in self._measure(self.problem.times, table, progress):
            self._read_states(self._gauge, piece, self.problem.times, self._start_errors[0])
            self._reach = piece.start + piece.length
            if self._reach * _CHECKPOINTS > len(self._checkpoints) * self.problem.times[-1]:
                self._checkpoints.append((piece.place, piece.end))
        self._reach = float(self.problem.times[-1])

    def _blank(self, count: int) -> dict[Key, Estimate]:
        keys = [(operator, one) for one in self._layout.wanted for operator in self._operators(one)]
        return {key: Estimate(np.full(count, complex(np.nan, np.nan)), np.full(count, np.inf)) for key in keys}

    def _between(
        self, state: Entries, states: Complexes, operator: Operator, preparation: Preparation
    ) -> tuple[Complexes, float]:
        """The operator's means after the preparation, without its centring, and their error."""
        space, values, error = self._space, np.zeros(len(states), dtype=complex), 0.0
        for left, right in preparation.sandwiches:
            bra, ket = self._columns[left.dag()], self._columns[right]
            own = np.flatnonzero(state.columns == bra)
            for offset, band in space.bands(operator, state.rows[own]).items():
                places, is_found = located(state.keys, state.keys[own] + (offset * space.size + ket - bra))
                values += (
                    (states[:, own].conj() * states[:, places])
                    @ (band * is_found)
                    * self._lengths[bra]
                    * self._lengths[ket]
                )
            a, b = (self._start_errors[k] + self._lengths[k] * (state.error + 2 * ROUNDING) for k in (bra, ket))
            error += space.norm(operator) * (a * self._lengths[ket] + b * self._lengths[bra] + a * b)
        return values, error

    def _measure(self, times: Floats, table: Mapping[Key, Estimate], progress: Progress) -> Iterator[Piece]:
        first, last = (self._evolution.place_of(float(time)) for time in (times[0], times[-1]))
        place, state = [one for one in self._checkpoints if one[0] <= max(first, self._origin)][-1]
        for piece in self._evolution.pieces(state, place, last, times, progress):
            for (operator, preparation), estimate in table.items() if piece.stops else ():
                turned = self._turned(preparation) if preparation else Preparation()
                values, error = self._between(piece.end, piece.states, operator, turned)
                if turned.is_centred:
                    (trace,), doubt = self._traces[turned]
                    plain, off = self._between(piece.end, piece.states, operator, Preparation())
                    values = values - trace * plain
                    error = error + abs(trace) * off + doubt * self._space.norm(operator)
                span = slice(piece.stops.start, piece.stops.stop)
                estimate.values[span], estimate.errors[span] = values, error
            yield piece

    def _in_frame(self, times: Floats) -> Mapping[Key, Estimate]:
        if times.tobytes() not in self._measured:
            table, inside = self._blank(len(times)), times[times <= self._reach]
            with single_threaded_blas():
                for _ in self._measure(inside, table, Progress()) if len(inside) else ():
                    pass
            own = self.problem.times.tobytes()
            self._measured = {own: self._measured[own], times.tobytes(): table}
        return self._measured[times.tobytes()]
