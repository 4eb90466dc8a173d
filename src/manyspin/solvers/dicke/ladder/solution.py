"""The exact evolution of a pure state of a closed ensemble."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from manyspin.arrays import Complexes, Floats
from manyspin.compute.progress import Progress
from manyspin.compute.threads import single_threaded_blas
from manyspin.observables.estimate import ROUNDING, Estimate
from manyspin.observables.observable import Observable, Reader
from manyspin.observables.whole_state import StateMean
from manyspin.problem.problem import Problem
from manyspin.solvers.budget import Budget
from manyspin.solvers.dicke.basis import initial_ket
from manyspin.solvers.dicke.entries import Entries, Form
from manyspin.solvers.dicke.ladder.meter import Meter
from manyspin.solvers.dicke.ladder.tables import WalkTables
from manyspin.solvers.dicke.ladder.walk import DRIFT, ELAPSED, FIRST, LEG, STOP, place_of, walk
from manyspin.solvers.dicke.layout import Layout
from manyspin.solvers.dicke.readout.gauge import Gauge, state_means
from manyspin.solvers.solution import Solution

_CUTOFF = 1e-32  # the probability below which an entry leaves the window: its amplitude is below the rounding
_WORK_BETWEEN_REPORTS = 10**8
_CHECKPOINTS = 16


class LadderSolution(Solution):
    """Other times cost another evolution, from the nearest of a few stored kets."""

    search_points = 64

    def __init__(self, problem: Problem, memory: float, progress: Progress) -> None:
        advice = "Rounding is too large for so small a value or tolerance."
        super().__init__(problem, {"name": "dicke", "representation": "state vector"}, advice)
        self._spins = spins = problem.spins
        self._budget = Budget(math.inf, memory)  # the work is paid for
        self._signal_error = Layout.of(problem).motion(is_turning=False).phase * problem.schedule.accuracy
        ket = initial_ket(problem.state.factors[spins])
        self._checkpoints = [(-1, ket, place_of(ket, spins.count, _CUTOFF), np.array([0, 4 * ROUNDING]))]
        self._measured: dict[bytes, dict[Observable, Estimate]] = {}
        progress.stage("state vector")
        self._measure(problem.times, progress, is_whole=True)

    def _kets(self, times: Floats, progress: Progress) -> Iterator[tuple[Complexes, float]]:
        """The ket at each time, and a bound on the norm of its error."""
        schedule, is_first_run = self.problem.schedule, len(self._checkpoints) == 1
        tables = WalkTables.of(self._spins, schedule, times, [], _CUTOFF)
        legs = np.flatnonzero(tables.leg_stops >= 0)
        goal = tables.leg_stages[legs[0]], tables.leg_ends[legs[0]]
        stage, *stored = [one for one in self._checkpoints if (one[0], one[3][ELAPSED]) <= goal][-1]
        ket, place, clock = (array.copy() for array in stored)
        place[LEG] = np.searchsorted(tables.leg_stages, stage)
        varying = tables.varying
        for number, leg in enumerate(legs.tolist()):
            while place[LEG] <= leg:
                walk(tables, varying, ket, place, clock, None, leg, _WORK_BETWEEN_REPORTS, None)
                stage = tables.leg_stages[min(place[LEG], leg)]
                progress.report((schedule.starts[stage] + clock[ELAPSED] * (1 - schedule.is_pulse[stage])) / times[-1])
            ket[: place[FIRST]] = ket[place[STOP] :] = 0
            if is_first_run and number % -(-len(legs) // _CHECKPOINTS) == 0:
                self._checkpoints.append((int(tables.leg_stages[leg]), ket.copy(), place.copy(), clock.copy()))
            yield ket, clock[DRIFT] + self._signal_error

    def _measure(self, times: Floats, progress: Progress, is_whole: bool) -> dict[Observable, Estimate]:
        needed = state_means(self.problem) if is_whole else []
        if times.tobytes() not in self._measured or any(mean not in self._measured[times.tobytes()] for mean in needed):
            meter, gauge, inside = Meter(self.problem), Gauge(self.problem), times[times <= self.problem.times[-1]]
            space = Layout.of(self.problem).space
            with single_threaded_blas():
                for ket, drift in self._kets(inside, progress) if len(inside) else ():
                    meter.read(ket, drift)
                    if needed:
                        levels = np.flatnonzero(ket)
                        gauge.read(Entries(space, Form.KETS, levels * space.size, ket[levels], drift), self._budget)
            self._measured = {
                key: value for key, value in self._measured.items() if key == self.problem.times.tobytes()
            }
            self._measured[times.tobytes()] = meter.estimates(times) | (gauge.estimates(len(times)) if needed else {})
        return self._measured[times.tobytes()]

    def reader(self, observables: Sequence[Observable], times: Floats) -> Reader:
        is_whole = any(isinstance(mean, StateMean) for observable in observables for mean in observable.means)
        return self._measure(times, Progress(), is_whole).get
