"""What the evolutions of a density matrix and of kets share: the origin, the frame and the budget."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import cast

import numpy as np

from manyspin.algebra.operator import Operator
from manyspin.arrays import Floats
from manyspin.compute.progress import Progress
from manyspin.compute.threads import single_threaded_blas
from manyspin.errors import LimitError
from manyspin.observables.estimate import ROUNDING, Estimate
from manyspin.observables.means import LinearMean, Mean
from manyspin.observables.observable import Observable, Reader
from manyspin.observables.preparation import Preparation
from manyspin.observables.whole_state import StateMean
from manyspin.problem.problem import Problem
from manyspin.solvers.budget import Budget
from manyspin.solvers.dicke.entries import Entries, Form
from manyspin.solvers.dicke.evolution import Evolution, Piece, Place
from manyspin.solvers.dicke.generator import Generator
from manyspin.solvers.dicke.layout import Layout
from manyspin.solvers.dicke.readout.gauge import Gauge
from manyspin.solvers.solution import Solution

NO_STOPS = np.zeros(0)
Key = tuple[Operator, Preparation | None]
ROUNDING_ADVICE = "Rounding is too large for so small a value or tolerance."


def details_of(state: Entries) -> dict[str, object]:
    cutoffs = {f"levels of {state.space.parts[k].name}": count for k, count in state.space.cutoffs.items()}
    form = "state vector" if state.form is Form.KETS else "density matrix"
    return {"name": "dicke", "representation": form, **cutoffs}


class Evolved(Solution):
    """It works in the layout's rotating frame. Past the end of the budget its values are NaN."""

    def __init__(self, layout: Layout, start: Entries, accuracy: float, budget: Budget, progress: Progress) -> None:
        super().__init__(layout.problem, details_of(start), ROUNDING_ADVICE)
        self._layout, self._space = layout, start.space
        generator = Generator(start.space, layout.parts, start.form is Form.KETS)
        self._evolution = evolution = Evolution(generator, layout.turned.schedule, accuracy, budget)
        self._origin, self._end = Place(), evolution.place_of(float(self.problem.times[-1]))
        progress.stage(str(self.details["representation"]))
        if self.problem.offset:
            self._origin = evolution.place_of(self.problem.offset)
            for piece in evolution.pieces(start, Place(), self._origin, NO_STOPS, progress, (), layout.lasting_charges):
                start = piece.end
        angles = 1 + sum(start.space.norm(pulse.rotate) for pulse in self.problem.model.pulses)
        self._start = replace(start, error=start.error + layout.phase_error * (angles + self.problem.weight))
        self._gauge = Gauge(self.problem)
        try:
            self._follow(progress)
        except LimitError as refusal:
            self.refusal = refusal.with_traceback(None)
        evolution.budget = Budget(math.inf, budget.bytes)  # for other times, which cost no more than these

    @abstractmethod
    def _follow(self, progress: Progress) -> None: ...

    @abstractmethod
    def _in_frame(self, times: Floats) -> Mapping[Key, Estimate]:
        """The means of the `_operators`."""

    def _by_charge(self, operator: Operator) -> Mapping[int, Operator]:
        return operator.by_charge() if self._layout.omega else {0: operator}

    def _operators(self, preparation: Preparation | None) -> list[Operator]:
        parts = (part for one in self._layout.wanted[preparation] for part in self._by_charge(one).values())
        return list(dict.fromkeys(parts))

    def _turned(self, preparation: Preparation) -> Preparation:
        return preparation.turned(self._layout.omega * self.problem.offset)

    def _read_states(self, gauge: Gauge, piece: Piece, times: Floats, error: float = 0.0) -> None:
        """Of several kets the first is the state, and `error` is what it started with."""
        for stop, values in zip(piece.stops, piece.states, strict=True) if gauge.means else ():
            state = replace(piece.end, values=values, error=piece.end.error + error)
            state = state.only(state.columns == 0) if state.form is Form.KETS else state
            gauge.read(state.turned(self._layout.omega * float(times[stop])), self._evolution.budget)

    def _gauged(self, times: Floats) -> Mapping[Observable, Estimate]:
        gauge, inside = self._gauge, times[times <= self.problem.times[-1]]
        if not np.array_equal(times, self.problem.times):
            gauge = Gauge(self.problem)
            if len(inside) and self.refusal is None:
                end, charges = self._evolution.place_of(float(inside[-1])), self._layout.lasting_charges
                with single_threaded_blas():
                    for piece in self._evolution.pieces(
                        self._start, self._origin, end, inside, Progress(), (), charges
                    ):
                        self._read_states(gauge, piece, times)
        return gauge.estimates(len(times))

    def _other(self, node: Observable, times: Floats) -> Estimate | None:
        return None

    def reader(self, observables: Sequence[Observable], times: Floats) -> Reader:
        in_frame, gauged = cache(partial(self._in_frame, times)), cache(partial(self._gauged, times))

        def term(operator: Operator, preparation: Preparation | None) -> Estimate:
            values, errors = np.zeros(len(times), dtype=complex), np.zeros(len(times))
            for charge, part in self._by_charge(operator).items():
                own, angles = in_frame()[part, preparation], charge * self._layout.omega * times
                values += own.values * np.exp(1j * angles) if charge else own.values
                errors += own.errors + 4 * ROUNDING * np.abs(angles * own.values) if charge else own.errors
            return Estimate(values, errors)

        def read(node: Observable) -> Estimate | None:
            if isinstance(node, LinearMean):
                return node.total([term(*each) for each in node.terms], times)
            if isinstance(node, StateMean):
                return gauged()[node]
            return self._other(node, times) if node.is_mean else None

        return cache(read)


class _WholeState(Mean):
    @property
    def operators(self) -> tuple[Operator, ...]:
        return ()


WHOLE_STATE = _WholeState()
"""The only observable of a problem whose state at its last time is wanted."""


class Snapshot(Evolved):
    def _follow(self, progress: Progress) -> None:
        for piece in self._evolution.pieces(self._start, self._origin, self._end, NO_STOPS, progress):
            state = piece.end
        self.state = state.turned(self._layout.omega * float(self.problem.times[-1]))

    def _in_frame(self, times: Floats) -> Mapping[Key, Estimate]:
        return {}


def whole_at(problem: Problem, time: float) -> Layout:
    """Its solution is a `Snapshot`."""
    return Layout(replace(problem.at(np.array([time])), observables={"state": WHOLE_STATE}))


def state_in(snapshot: Solution) -> Entries:
    if snapshot.refusal is not None:
        raise snapshot.refusal
    return cast(Snapshot, snapshot).state
