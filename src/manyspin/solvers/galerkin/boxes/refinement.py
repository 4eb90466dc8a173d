"""Each charge on its own mesh of boxes, refined where the observables need it."""

from __future__ import annotations

import math
from typing import cast

import numpy as np

from manyspin.errors import LimitError
from manyspin.observables.means import LinearMean, raw_means
from manyspin.observables.observable import Observable
from manyspin.problem.problem import Problem
from manyspin.solvers.galerkin.boxes.frame import TogglingFrame
from manyspin.solvers.galerkin.boxes.marking import AIM, blame, halved
from manyspin.solvers.galerkin.boxes.means import Key, Means, Split
from manyspin.solvers.galerkin.boxes.sectors import COARSE_SLACK, Marks, Sectors
from manyspin.solvers.galerkin.solution import FinerBasis, GalerkinSolution
from manyspin.solvers.method import Resources
from manyspin.solvers.solution import Solution

_TIME_MARGIN = 0.03  # of the tolerance, for the time steps
_TIGHTEST = 1e-13  # rounding rules below it
_MOST_TIGHTENING = 1e-2  # in one round, since a coarse mesh exaggerates the need
_BLIND_TIGHTENING = 0.1  # when the mesh does not help: the steps' error then hides in the degrees' distance
_NOTABLE_SHARE = 0.1  # of the error: a smaller one is not worth tighter steps
FACTORS = (2.0, 2.0, 0.03)  # on the distances to the lower degree, to looser time steps, and to the last mesh
_HOPELESS = 1e3  # tolerances: beyond this, errors say only that the mesh is too coarse
_STALLS = 6  # a front may cost a round for each halving before any error falls


class FinerBoxes(FinerBasis):
    def __init__(self, problem: Problem, frame: TogglingFrame, late_time: float, resources: Resources) -> None:
        """A steady state is that at `late_time`; if that is infinite, the only one, which has no phase."""
        self.problem, self.frame, self.resources, self._late_time = problem, frame, resources, late_time
        self._plain, own_times = problem.without_spectra, np.array([late_time]) if problem.settles else problem.times
        self._tolerance = max(_TIME_MARGIN * problem.tolerance, _TIGHTEST)
        split = Split(frame, problem.spins, has_phase=bool(np.isfinite(own_times[-1])))
        self._terms = split.terms(cast(list[LinearMean], raw_means(self._plain.means)))
        self.halves = split.terms(problem.halves)
        read = {term.sector for terms in self._terms.values() for term in terms}
        read |= {Key(0)} & set(split.readouts) if problem.settles else set()
        self._times = {key: problem.times if key.preparation else own_times for key in split.readouts if key in read}
        self.sectors = Sectors(frame, problem.spins, split, self._times)

    def first(self) -> Solution:
        return self._solved(list(self.sectors.all))

    def _solved(self, keys: list[Key]) -> Solution:
        sectors = self.sectors
        boxes = sum(len(sector.mesh.boxes) for sector in sectors.all.values())
        self.resources.progress.stage(f"galerkin, {boxes} boxes")
        earlier = {key: sectors.runs[key, False].track for key in self._times if sectors.runs}
        sectors.run(keys, self._tolerance, self.resources)
        tracks = [{key: sectors.runs[key, is_coarse].track for key in self._times} for is_coarse in (False, True)]
        tracks += [earlier] if earlier else []
        frequencies = {key: sectors.all[key].frequencies for key in self._times}
        self._means = Means(
            self.frame, self._terms, frequencies, tracks, 0.0 if math.isinf(self._late_time) else self._late_time
        )
        details = {"name": "galerkin", "representation": "boxes on the Dicke lattice", "boxes": boxes}
        self.latest = self.completed(GalerkinSolution(self._plain, details, self._means, FACTORS[: len(tracks)]))
        return self.latest

    def completed(self, solution: GalerkinSolution) -> Solution:
        """With whatever is not a mean."""
        return solution

    def marks(self, failing: list[tuple[Observable, float]], point: int) -> tuple[Marks, float]:
        """For these errors, in tolerances, at one of the problem's points; and the share of the time steps in them."""
        point *= not self._plain.is_steady
        combinations, time_share = blame(self._means, failing, self._plain.times[point : point + 1])
        marks = self.sectors.blank_marks()
        for key, combination in combinations.items():
            sector, run, times = self.sectors.all[key], self.sectors.runs[key, True], self._times[key]
            own = sector.indicators(run, sector.operator(run, combination), float(times[min(point, len(times) - 1)]))
            self.sectors.mark(marks, key, own)
        return marks, time_share

    def following(self, best: Solution, stalls: int) -> Solution | None:
        sectors = self.sectors
        for refusal in filter(None, [*(run.refusal for run in sectors.runs.values()), self.latest.refusal]):
            raise refusal
        if stalls >= _STALLS or not sectors.all:
            return None
        names = self.latest.unfinished() or best.unfinished()
        ratios = np.minimum([self.latest.excess(name) for name in names], _HOPELESS)
        point = ratios.shape[1] - 1 - int(np.argmax(ratios.max(axis=0)[::-1]))
        worst, was = ratios[:, point].max(), self._tolerance
        failing = [
            (self.problem.observables[n], r) for n, r in zip(names, ratios[:, point], strict=True) if r >= min(worst, 1)
        ]
        marks, time_share = self.marks(failing, point)
        if time_share * worst > AIM and time_share > _NOTABLE_SHARE:
            tightening = max(AIM / (time_share * worst) / COARSE_SLACK, _MOST_TIGHTENING)
            self._tolerance = max(was * tightening, _TIGHTEST)
        changed = halved({key: sector.mesh for key, sector in sectors.all.items()}, marks, worst * (1 - time_share))
        for key, mesh in changed.items():
            sectors.all[key].mesh = mesh
        if was == self._tolerance and (not changed or (stalls and self.frame.varies)):
            self._tolerance = max(was * _BLIND_TIGHTENING, _TIGHTEST)
        keys = list(changed if was == self._tolerance else sectors.all)
        return self._solved(keys) if keys else None

    def advice(self, refusal: LimitError | None) -> str:
        if refusal is None:
            return "Finer meshes stopped helping: rounding is too large, or the motion too fine or too slow."
        return f"The mesh stopped there, since {refusal}."
