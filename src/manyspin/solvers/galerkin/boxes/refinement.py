"""Each charge on its own mesh of boxes, refined where the observables need it."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from manyspin.errors import LimitError
from manyspin.problem.problem import Problem
from manyspin.solvers.galerkin.boxes.frame import TogglingFrame
from manyspin.solvers.galerkin.boxes.marking import AIM, blame, halved
from manyspin.solvers.galerkin.boxes.means import Means, split_by_charge
from manyspin.solvers.galerkin.boxes.sector import Run, Sector
from manyspin.solvers.galerkin.side_by_side import side_by_side
from manyspin.solvers.galerkin.solution import FinerBasis, GalerkinSolution, excess
from manyspin.solvers.method import Resources
from manyspin.solvers.solution import Solution

_TIME_MARGIN = 0.03  # of the tolerance, for the time steps
_COARSE_SLACK = 3  # the lower degree steps more loosely, so that comparing the two also judges the steps
_TIGHTEST = 1e-13  # rounding rules below it
_MOST_TIGHTENING = 1e-2  # in one round, since a coarse mesh exaggerates the need
_BLIND_TIGHTENING = 0.1  # when the mesh does not help: the steps' error then hides in the degrees' distance
_NOTABLE_SHARE = 0.1  # of the error: a smaller one is not worth tighter steps
_FACTORS = (2.0, 2.0, 0.03)  # on the distances to the lower degree, to looser time steps, and to the last mesh
_HOPELESS = 1e3  # tolerances: beyond this, errors say only that the mesh is too coarse
_STALLS = 6  # a front may cost a round for each halving before any error falls


class FinerBoxes(FinerBasis):
    def __init__(self, problem: Problem, frame: TogglingFrame, late_time: float, resources: Resources) -> None:
        """A steady state is that at `late_time`; if that is infinite, the only one, which has no phase."""
        self._problem, self._frame, self._late_time = problem, frame, late_time
        self._resources = resources
        self._times = np.array([late_time]) if problem.is_steady else problem.times
        self._tolerance = max(_TIME_MARGIN * problem.tolerance, _TIGHTEST)
        self._terms, readouts = split_by_charge(problem, frame, has_phase=bool(np.isfinite(self._times[-1])))
        self._sectors = {q: Sector(frame, problem.spins, q, operators) for q, operators in readouts.items()}
        self._runs: dict[tuple[int, bool], Run] = {}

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
        earlier = {charge: run.track for (charge, is_coarse), run in self._runs.items() if not is_coarse}
        self._runs |= dict(zip(tasks, runs, strict=True))
        tracks = [
            {charge: self._runs[charge, is_coarse].track for charge in self._sectors} for is_coarse in (False, True)
        ]
        tracks += [earlier] if earlier else []
        frequencies = {charge: sector.frequencies for charge, sector in self._sectors.items()}
        self._means = Means(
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
        names = self._latest.unfinished() or best.unfinished()
        ratios = np.minimum([excess(self._latest, name) for name in names], _HOPELESS)
        point = ratios.shape[1] - 1 - int(np.argmax(ratios.max(axis=0)[::-1]))
        worst, was = ratios[:, point].max(), self._tolerance
        failing = [
            (self._problem.observables[n], r)
            for n, r in zip(names, ratios[:, point], strict=True)
            if r >= min(worst, 1)
        ]
        combinations, time_share = blame(self._means, failing, self._problem.times[point : point + 1])
        if time_share * worst > AIM and time_share > _NOTABLE_SHARE:
            tightening = max(AIM / (time_share * worst) / _COARSE_SLACK, _MOST_TIGHTENING)
            self._tolerance = max(was * tightening, _TIGHTEST)
        indicators = {
            charge: sector.indicators(self._runs[charge, True], combinations[charge], float(self._times[point]))
            for charge, sector in self._sectors.items()
        }
        changed = halved({q: sector.mesh for q, sector in self._sectors.items()}, indicators, worst * (1 - time_share))
        for charge, mesh in changed.items():
            self._sectors[charge].mesh = mesh
        if was == self._tolerance and (not changed or (stalls and self._frame.varies)):
            self._tolerance = max(was * _BLIND_TIGHTENING, _TIGHTEST)
        charges = list(changed if was == self._tolerance else self._sectors)
        return self._solved(charges) if charges else None

    def advice(self, refusal: LimitError | None) -> str:
        if refusal is None:
            return "Finer meshes stopped helping: rounding is too large, or the motion too fine or too slow."
        return f"The mesh stopped there, since {refusal}."
