"""Each charge on its own mesh of boxes, refined where the observables need it."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, cast

import numpy as np

from manyspin.algebra.operator import Operator
from manyspin.arrays import Complexes, Floats
from manyspin.errors import LimitError
from manyspin.observables.estimate import ROUNDING, Estimate
from manyspin.observables.means import Expectation, raw_means
from manyspin.observables.observable import Observable
from manyspin.problem.problem import Problem
from manyspin.solvers.galerkin.boxes.frame import TogglingFrame
from manyspin.solvers.galerkin.boxes.sector import Run, Sector
from manyspin.solvers.galerkin.side_by_side import side_by_side
from manyspin.solvers.galerkin.solution import GalerkinSolution, excess
from manyspin.solvers.galerkin.track import Track
from manyspin.solvers.method import Resources
from manyspin.solvers.refinement import Refinement
from manyspin.solvers.solution import Solution

_TIME_MARGIN = 0.03  # of the tolerance, for the time steps
_COARSE_SLACK = 3  # the lower degree steps more loosely, so that comparing the two also judges the steps
_TIGHTEST = 1e-13  # rounding rules below it
_MOST_TIGHTENING = 1e-2  # in one round, since a coarse mesh exaggerates the need
_BLIND_TIGHTENING = 0.1  # when the mesh does not help: the steps' error then hides in the degrees' distance
_NOTABLE_SHARE = 0.1  # of the error: a smaller one is not worth tighter steps
_FACTORS = (2.0, 2.0, 0.03)  # on the distances to the lower degree, to looser time steps, and to the last mesh
_SUM_ROUNDING = 64 * ROUNDING  # of the sum of a mean's terms, which an evolution has gone into
_HOPELESS = 1e3  # tolerances: beyond this, errors say only that the mesh is too coarse
_AIM = 0.2  # of the tolerance
_MOST_GAIN = 5  # tolerances that one round aims to remove: halving once gains no more, and wider marking is wasted
_MOST_MARKED = 0.35  # of the boxes in one round: on a coarse mesh the indicators are too rough for more
_ONE_WAY = 0.7  # with this share of the roughness along one axis, a box is halved along that one alone
_STALLS = 6  # a front may cost a round for each halving before any error falls


class _Term(NamedTuple):
    """One charge of a mean: a readout of that sector, or its conjugate."""

    charge: int  # outside the frame
    sector: int
    readout: int
    is_conjugate: bool


@dataclass(frozen=True)
class _Means:
    """The expectation values from the tracks of the sectors."""

    frame: TogglingFrame
    terms: Mapping[tuple[Observable, bool], Sequence[_Term]]  # by mean, and by whether the frame is flipped
    frequencies: Mapping[int, Floats]
    tracks: Sequence[Mapping[int, Track]]  # the best, those of the lower degree, and perhaps those of the last mesh
    late_time: float  # that stands in for the steady state

    def factors(self, times: Floats) -> list[tuple[Observable, _Term, Complexes, Floats]]:
        """Each term with what multiplies it at these times, and the phase in that."""
        stages = self.frame.stage_at(times)
        phases = {sector: self.frame.phases(frequencies, times) for sector, frequencies in self.frequencies.items()}
        rows = []
        for (mean, is_flipped), terms in self.terms.items():
            for term in terms:
                phase = term.charge * self.frame.angles[stages] + (-1 if term.is_conjugate else 1) * phases[term.sector]
                rows.append((mean, term, np.exp(1j * phase) * (self.frame.flipped[stages] == is_flipped), phase))
        return rows

    def __call__(self, times: Floats) -> list[dict[Observable, Estimate]]:
        times = np.where(np.isinf(times), self.late_time, times)
        best, coarse, *earlier = ({sector: track(times) for sector, track in tracks.items()} for tracks in self.tracks)
        sources = [(best, 0), (coarse, 0), (best, 1), *((tables, 0) for tables in earlier)]
        values = {mean: np.zeros((len(sources), len(times)), dtype=complex) for mean, _ in self.terms}
        rounding = {mean: np.zeros(len(times)) for mean in values}
        for mean, term, factor, phase in self.factors(times):
            rows = np.array([tables[term.sector][kind, term.readout] for tables, kind in sources])
            values[mean] += factor * (rows.conj() if term.is_conjugate else rows)
            magnitudes = best[term.sector][2, term.readout].real
            rounding[mean] += np.abs(factor) * (_SUM_ROUNDING * magnitudes + 4 * ROUNDING * np.abs(phase * rows[0]))
        return [
            {mean: Estimate(rows[k].real if mean.is_real else rows[k], rounding[mean]) for mean, rows in values.items()}
            for k in range(len(sources))
        ]


class FinerBoxes(Refinement):
    def __init__(self, problem: Problem, frame: TogglingFrame, late_time: float, resources: Resources) -> None:
        """A steady state is that at `late_time`; if that is infinite, the only one, which has no phase."""
        self._problem, self._frame, self._late_time = problem, frame, late_time
        self._resources = resources
        self._times = np.array([late_time]) if problem.is_steady else problem.times
        self._tolerance = max(_TIME_MARGIN * problem.tolerance, _TIGHTEST)
        readouts: defaultdict[int, dict[Operator, int]] = defaultdict(dict)
        self._terms: dict[tuple[Observable, bool], list[_Term]] = {}
        for mean in cast(list[Expectation], raw_means(problem.means)):
            for is_flipped in set(frame.flipped.tolist()):
                terms = self._terms[mean, is_flipped] = []
                for charge, part in mean.operator.by_charge().items():
                    if abs(charge) <= problem.spins.count and not (charge and np.isinf(self._times[-1])):
                        is_conjugate, turned = charge * (-1) ** is_flipped < 0, frame.flip(part) if is_flipped else part
                        own = readouts[abs(charge)]
                        readout = own.setdefault(turned.dag() if is_conjugate else turned, len(own))
                        terms.append(_Term(charge, abs(charge), readout, is_conjugate))
        self._sectors = {q: Sector(frame, problem.spins, q, list(operators)) for q, operators in readouts.items()}
        self._runs: dict[tuple[int, bool], Run] = {}
        self._earlier: dict[int, Track] = {}

    def first(self) -> Solution:
        return self._solved(list(self._sectors))

    def _solved(self, charges: list[int]) -> GalerkinSolution:
        boxes = sum(len(sector.mesh.boxes) for sector in self._sectors.values())
        self._resources.progress.stage(f"galerkin, {boxes} boxes")
        tasks = [(charge, is_coarse) for is_coarse in (False, True) for charge in charges]
        tolerances = self._tolerance, self._tolerance * _COARSE_SLACK
        jobs = [partial(self._sectors[q].run, coarse, self._times, tolerances[coarse]) for q, coarse in tasks]
        runs = side_by_side(jobs, self._resources)
        for run in runs:
            run.equations.budget = self._resources.budget
        self._earlier = {charge: run.track for (charge, is_coarse), run in self._runs.items() if not is_coarse}
        self._runs |= dict(zip(tasks, runs, strict=True))
        tracks = [
            {charge: self._runs[charge, is_coarse].track for charge in self._sectors} for is_coarse in (False, True)
        ]
        tracks += [self._earlier] if self._earlier else []
        frequencies = {charge: sector.frequencies for charge, sector in self._sectors.items()}
        self._means = _Means(
            self._frame, self._terms, frequencies, tracks, 0.0 if math.isinf(self._late_time) else self._late_time
        )
        details = {"name": "galerkin", "representation": "boxes on the Dicke lattice", "boxes": boxes}
        self._latest = GalerkinSolution(self._problem, details, self._means, _FACTORS[: len(tracks)])
        return self._latest

    def following(self, best: Solution, stalls: int) -> Solution | None:
        for run in self._runs.values():
            if run.refusal is not None:
                raise run.refusal
        if stalls >= _STALLS or not self._sectors:
            return None
        excesses = {name: excess(self._latest, name) for name in self._latest.unfinished() or best.unfinished()}
        worst = np.minimum(np.max(list(excesses.values()), axis=0), _HOPELESS)
        point = len(worst) - 1 - int(np.argmax(worst[::-1]))
        failing = {name: ratios[point] for name, ratios in excesses.items() if ratios[point] >= min(worst[point], 1)}
        was = self._tolerance
        combinations, time_share = self._combinations(failing, point)
        if time_share * worst[point] > _AIM and time_share > _NOTABLE_SHARE:
            self._tolerance = max(
                self._tolerance * max(_AIM / (time_share * worst[point]) / 3, _MOST_TIGHTENING), _TIGHTEST
            )
        indicators = {
            charge: sector.indicators(self._runs[charge, True], combinations[charge], float(self._times[point]))
            for charge, sector in self._sectors.items()
        }
        changed = self._split(indicators, worst[point] * (1 - time_share))
        if was == self._tolerance and (not changed or (stalls and self._frame.varies)):
            self._tolerance = max(was * _BLIND_TIGHTENING, _TIGHTEST)
        charges = changed if was == self._tolerance else list(self._sectors)
        return self._solved(charges) if charges else None

    def _combinations(self, failing: Mapping[str, float], point: int) -> tuple[dict[int, Complexes], float]:
        """For each sector, the readouts' share in these observables' errors; and the time steps' share in those."""
        tables, time = self._latest.tables(self._problem.times), self._problem.times[point : point + 1]
        best, coarse, loose = ({mean: e.values[point] for mean, e in table.items()} for table in tables[:3])
        gradient: defaultdict[Observable, complex] = defaultdict(complex)
        by_degree = by_time = 0.0
        for name, ratio in failing.items():
            observable = self._problem.observables[name]
            slopes = _slopes(observable, best, {m: abs(best[m] - coarse[m]) for m in best}, time)
            distance, lag = (
                sum(slope @ [(o[m] - best[m]).real, (o[m] - best[m]).imag] for m, slope in slopes.items())
                for o in (coarse, loose)
            )
            scale = min(ratio, _HOPELESS) / (abs(distance) + abs(lag) or 1)
            by_degree, by_time = by_degree + scale * abs(distance), by_time + scale * abs(lag)
            for mean, (by_real, by_imaginary) in slopes.items():
                direction = scale * np.conj(distance) / abs(distance) if distance else scale
                gradient[mean] += complex((direction * by_real).real, -(direction * by_imaginary).real)
        combinations = {
            charge: np.zeros(self._runs[charge, True].track.count, dtype=complex) for charge in self._sectors
        }
        for mean, term, factor, _ in self._means.factors(np.where(np.isinf(time), self._means.late_time, time)):
            share = np.nan_to_num(gradient[mean] * factor[0], nan=1.0)
            combinations[term.sector][term.readout] += np.conj(share) if term.is_conjugate else share
        return combinations, float(np.nan_to_num(by_time / (by_time + by_degree + 1e-300)))

    def _split(self, indicators: Mapping[int, tuple[Floats, Floats]], ratio: float) -> list[int]:
        """Halve the worst boxes, until the rest of the error is within the aim. Returns the sectors changed."""
        errors = np.nan_to_num(np.concatenate([own for own, _ in indicators.values()]), nan=0.0, posinf=1e300)
        if not errors.any() or ratio < _AIM:
            return []
        shares = np.sort(errors / errors.sum())
        kept = max(
            int(np.searchsorted(np.cumsum(shares), _AIM / np.clip(ratio, 1, _MOST_GAIN))),
            int((1 - _MOST_MARKED) * len(errors)),
        )
        threshold, changed = max(np.sort(errors)[min(kept, len(errors) - 1)], errors[errors > 0].min()), []
        for charge, (own, share_of_a) in indicators.items():
            if (halvings := own >= threshold).any():
                sector = self._sectors[charge]
                along_a, along_b = (
                    (share_of_a > 1 - _ONE_WAY) | sector.mesh.is_line,
                    (share_of_a < _ONE_WAY) & (not sector.mesh.is_line),
                )
                sector.mesh = sector.mesh.split(halvings & along_a, halvings & along_b)
                changed.append(charge)
        return changed

    def headway(self, solution: Solution, name: str) -> float:
        return -math.log2(np.max(excess(solution, name)))

    def advice(self, refusal: LimitError | None) -> str:
        if refusal is None:
            return "A finer mesh does not help: rounding is too large for this tolerance."
        return f"The mesh stopped there, since {refusal}."


def _slopes(
    observable: Observable, means: Mapping[Observable, complex], scales: Mapping[Observable, float], time: Floats
) -> dict[Observable, Complexes]:
    """Its derivatives by the real and imaginary part of each expectation value, by steps well below `scales`."""
    own = raw_means(observable.means)
    steps = np.array([1e-2 * scales[mean] + 1e3 * ROUNDING * abs(means[mean]) + 1e-150 for mean in own])
    table = {}
    for k, mean in enumerate(own):
        values = np.full(2 * len(own) + 1, means[mean], dtype=complex)
        values[2 * k : 2 * k + 2] += steps[k], 1j * steps[k]
        table[mean] = Estimate(values.real if mean.is_real else values, np.zeros(len(values)))
    values = observable.estimate(table.get, np.repeat(time, 2 * len(own) + 1)).values
    return dict(zip(own, (values[:-1] - values[-1]).reshape(-1, 2) / steps[:, None], strict=True))
