"""What the evolutions of a density matrix and of kets share: the origin, the frame and the budget."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from manyspin.algebra.operator import Operator
from manyspin.arrays import Floats
from manyspin.compute.progress import Progress
from manyspin.errors import LimitError
from manyspin.observables.estimate import ROUNDING, Estimate
from manyspin.observables.means import LinearMean, Mean
from manyspin.observables.observable import Observable, Reader
from manyspin.observables.preparation import Preparation
from manyspin.solvers.budget import Budget
from manyspin.solvers.dicke.entries import Entries, Form
from manyspin.solvers.dicke.evolution import Evolution, Place
from manyspin.solvers.dicke.generator import Generator
from manyspin.solvers.dicke.layout import Layout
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
            charges = None if start.form is Form.KETS else layout.state_charges
            for piece in evolution.pieces(start, Place(), self._origin, NO_STOPS, progress, (), charges):
                start = piece.end
        angles = 1 + sum(start.space.norm(pulse.rotate) for pulse in self.problem.model.pulses)
        self._start = replace(start, error=start.error + layout.phase_error * (angles + self.problem.weight))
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

    def _other(self, node: Observable, times: Floats) -> Estimate | None:
        return None

    def reader(self, observables: Sequence[Observable], times: Floats) -> Reader:
        in_frame = cache(partial(self._in_frame, times))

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
