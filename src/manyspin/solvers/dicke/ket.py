"""The exact evolution of a pure state of a closed ensemble."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from manyspin.algebra.bounds import norm_bound
from manyspin.algebra.operator import Operator
from manyspin.algebra.spins import Spins
from manyspin.arrays import Complexes, Floats
from manyspin.compute.progress import Progress
from manyspin.compute.threads import single_threaded_blas
from manyspin.physics.observables import PAIRS, Squeezing, is_real
from manyspin.solvers.dicke.basis import initial_ket
from manyspin.solvers.dicke.blocks import Blocks
from manyspin.solvers.dicke.cost import Motion, ensemble_of
from manyspin.solvers.dicke.course import Course
from manyspin.solvers.dicke.walk import DRIFT, ELAPSED, FIRST, LEG, STOP, place_of, walk
from manyspin.solvers.method import Solution
from manyspin.solvers.problem import Problem
from manyspin.solvers.spin_moments import SpinMoments
from manyspin.solvers.trust import Estimate

_CUTOFF = 1e-32
_WORK_BETWEEN_REPORTS = 10**8
_CHECKPOINTS = 16
_EPSILON = 2.0**-50


class KetSolution(Solution):
    """Other times cost another evolution, from the nearest of a few stored kets."""

    search_points = 64

    def __init__(self, problem: Problem, progress: Progress) -> None:
        advice = "Rounding in the long evolution is too large for this tolerance."
        super().__init__(problem, {"name": "dicke", "representation": "state vector"}, advice)
        self._spins = spins = ensemble_of(problem)
        self._signal_error = Motion.of(problem).phase * problem.schedule.accuracy
        ket = initial_ket(problem.state.factors[spins])
        self._checkpoints = [(-1, ket, place_of(ket, spins.count, _CUTOFF), np.array([0, _EPSILON]))]
        self._measured: dict[bytes, dict[str, Estimate | SpinMoments]] = {}
        progress.stage("state vector")
        self._measure(problem.times, progress)

    def _kets(self, times: Floats, progress: Progress) -> Iterator[tuple[Complexes, float]]:
        """The ket at each time, and a bound on the norm of its error."""
        schedule, is_first_run = self.problem.schedule, len(self._checkpoints) == 1
        course = Course.of(self._spins, schedule, times, [], _CUTOFF)
        legs = np.flatnonzero(course.leg_stops >= 0)
        goal = course.leg_stages[legs[0]], course.leg_ends[legs[0]]
        stage, *stored = [one for one in self._checkpoints if (one[0], one[3][ELAPSED]) <= goal][-1]
        ket, place, clock = (array.copy() for array in stored)
        place[LEG] = np.searchsorted(course.leg_stages, stage)
        random, nothing = np.random.default_rng(0), np.zeros((0, 0), dtype=complex)
        for number, leg in enumerate(legs.tolist()):
            while place[LEG] <= leg:
                walk(course, ket, place, clock, random, leg, _WORK_BETWEEN_REPORTS, nothing)
                stage = course.leg_stages[min(place[LEG], leg)]
                progress.report((schedule.starts[stage] + clock[ELAPSED] * (1 - schedule.is_pulse[stage])) / times[-1])
            ket[: place[FIRST]] = ket[place[STOP] :] = 0
            if is_first_run and number % -(-len(legs) // _CHECKPOINTS) == 0:
                self._checkpoints.append((int(course.leg_stages[leg]), ket.copy(), place.copy(), clock.copy()))
            yield ket, clock[DRIFT] + self._signal_error

    def _measure(self, times: Floats, progress: Progress) -> dict[str, Estimate | SpinMoments]:
        if times.tobytes() not in self._measured:
            meters = {
                name: _SpinMeter(self._spins, observable._operators()[1:4])
                if isinstance(observable, Squeezing)
                else _Meter(self._spins, observable)
                for name, observable in self.problem.observables.items()
            }
            inside = times[times <= self.problem.times[-1]]
            with single_threaded_blas():
                for ket, drift in self._kets(inside, progress) if len(inside) else ():
                    for meter in meters.values():
                        meter.read(ket, drift)
            self._measured = {
                key: value for key, value in self._measured.items() if key == self.problem.times.tobytes()
            }
            self._measured[times.tobytes()] = {name: meter.result(len(times)) for name, meter in meters.items()}
        return self._measured[times.tobytes()]

    def _estimate(self, name: str, times: Floats) -> Estimate:
        measured = self._measure(times, Progress())[name]
        return measured.wineland(self._spins.count) if isinstance(measured, SpinMoments) else measured

    def spin_moments(self, name: str, times: Floats) -> SpinMoments:
        measured = self._measure(times, Progress())[name]
        assert isinstance(measured, SpinMoments)
        return measured


class _Banded:
    """An operator on the symmetric states."""

    def __init__(self, spins: Spins, operator: Operator) -> None:
        self._bands = Blocks(spins, 0, 1, spins.count).bands(operator)

    def __call__(self, ket: Complexes) -> Complexes:
        return sum((band * np.roll(ket, -offset) for (_, offset), band in self._bands.items()), np.zeros_like(ket))


def _padded(rows: list[list[complex]], length: int, columns: int) -> Complexes:
    return np.array(rows + [[np.nan] * columns] * (length - len(rows)), dtype=complex)


class _Meter:
    def __init__(self, spins: Spins, operator: object) -> None:
        assert isinstance(operator, Operator)
        self._sides = _Banded(spins, operator), _Banded(spins, operator.dag())
        self._bound, self._is_real = norm_bound(operator), is_real(operator)
        self._rows: list[list[complex]] = []

    def read(self, ket: Complexes, drift: float) -> None:
        images = [side(ket) for side in self._sides]
        mean = np.vdot(ket, images[0])
        spreads = np.linalg.norm(images[0] - mean * ket) + np.linalg.norm(images[1] - mean.conj() * ket)
        self._rows.append([complex(mean), drift * spreads + (2 * drift**2 + _EPSILON) * self._bound])

    def result(self, length: int) -> Estimate:
        values, errors = _padded(self._rows, length, 2).T
        return Estimate(values.real if self._is_real else values, errors.real)


class _SpinMeter:
    """Takes the mean off before squaring, and bounds the error of the least variance along its own direction."""

    def __init__(self, spins: Spins, components: list[Operator]) -> None:
        self._count, self._components = spins.count, [_Banded(spins, component) for component in components]
        self._rows: list[list[complex]] = []

    def read(self, ket: Complexes, drift: float) -> None:
        images = np.array([component(ket) for component in self._components])
        mean = (images * ket.conj()).sum(axis=1).real
        images -= mean[:, None] * ket
        values = np.array([self._count, *mean, *((images[a].conj() * images[b]).sum().real for a, b in PAIRS)])
        spreads, half = np.sqrt(values[4:7]), self._count / 2
        errors = [
            0,
            *(2 * drift * spreads + _EPSILON * half),
            *(4 * half * drift * (spreads[a] + spreads[b]) for a, b in PAIRS),
        ]
        across = []
        for direction in SpinMoments(values[None], np.zeros((1, 10))).frame[0, 1:]:
            once = direction @ images
            twice = direction @ np.array([component(once) for component in self._components])
            across.append(2 * drift * np.linalg.norm(twice) + (drift + _EPSILON) ** 2 * 4 * half**2)
        self._rows.append([*values, *errors, *across])

    def result(self, length: int) -> SpinMoments:
        table = _padded(self._rows, length, 22).real
        return SpinMoments(table[:, :10], table[:, 10:20], table[:, 20:])
