"""All the sectors of a problem: those of the state, and those that preparations make from it at the origin."""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterable, Mapping
from functools import partial

import numpy as np

from manyspin.algebra.spins import Spins
from manyspin.arrays import Complexes, Floats
from manyspin.compute.block_matrix import Numbers
from manyspin.solvers.budget import Budget
from manyspin.solvers.galerkin.boxes.frame import TogglingFrame
from manyspin.solvers.galerkin.boxes.means import Key, Split
from manyspin.solvers.galerkin.boxes.sector import Indicators, Run, Sector
from manyspin.solvers.galerkin.boxes.transfer import transfer
from manyspin.solvers.galerkin.side_by_side import side_by_side
from manyspin.solvers.method import Resources

COARSE_SLACK = 3  # the lower degree steps more loosely, so that comparing the two also judges the steps
_WORK_PER_BOX = 1.5e5  # of a transfer
Marks = dict[Key, Floats]
"""For each sector, [2, box]: its share in an error, and the part of that which lies along a."""


class Sectors:
    def __init__(self, frame: TogglingFrame, spins: Spins, split: Split, own_times: Mapping[Key, Floats]) -> None:
        """A sector of the state without `own_times` only feeds others. A prepared one without them is not evolved."""
        self._frame, self._spins, self._sources, self._times = frame, spins, split.sources, own_times
        self.all = {
            key: Sector(frame, spins, key.charge, list(operators), key.preparation is not None)
            for key, operators in split.readouts.items()
        }
        self._feeding = {
            key: {Key(abs(feed.source)) for feed in [*self._sources[key].feeds, self._sources[key].centring] if feed}
            | {Key(abs(charge)) for charge, _ in self._sources[key].trace}
            for key in self.all
            if key.preparation
        }
        self.runs: dict[tuple[Key, bool], Run] = {}

    def run(self, changed: Iterable[Key], tolerance: float, resources: Resources) -> None:
        """These at both degrees, and those that they feed."""
        keys = set(changed)
        own = [key for key in self.all if key in keys and not key.preparation]
        prepared = [key for key, sources in self._feeding.items() if key in keys or sources & keys]
        for group, job in ((own, self._run_own), (prepared, self._run_prepared)):
            tasks = [(key, is_coarse) for is_coarse in (False, True) for key in group]
            jobs = [partial(job, key, is_coarse, tolerance * COARSE_SLACK**is_coarse) for key, is_coarse in tasks]
            for task, run in zip(tasks, side_by_side(jobs, resources), strict=True):
                run.equations.budget, self.runs[task] = resources.budget, run

    def _run_own(self, key: Key, is_coarse: bool, tolerance: float, budget: Budget) -> Run:
        feeds = any(key in sources for sources in self._feeding.values())
        return self.all[key].run(is_coarse, self._times.get(key, np.zeros(0)), tolerance, feeds, budget)

    def _state(self, charge: int, is_coarse: bool, readout: int | None = None) -> Complexes:
        """At the origin and with its phase: all its moments, or one readout."""
        key = Key(abs(charge))
        run, phase = self.runs[key, is_coarse], self._frame.phase_at_origin(self.all[key].frequencies)
        assert run.at_origin is not None
        values = run.at_origin if readout is None else run.equations.level.readouts[readout] @ run.at_origin
        values = values * cmath.exp(1j * phase)
        return values.conj() if charge < 0 else values

    def _run_prepared(self, key: Key, is_coarse: bool, tolerance: float, budget: Budget) -> Run:
        sector, (feeds, centring, trace) = self.all[key], self._sources[key]
        run = sector.assembled(is_coarse, -math.inf, budget)
        level, factor = run.equations.level, cmath.exp(-1j * self._frame.phase_at_origin(sector.frequencies))
        mean = sum(self._state(charge, is_coarse, readout) for charge, readout in trace)
        for feed, scale in [(feed, factor) for feed in feeds] + ([(centring, -mean * factor)] if centring else []):
            source = self.runs[Key(abs(feed.source)), is_coarse]
            budget.claim("the preparation", _WORK_PER_BOX * (len(level.cells) + len(source.equations.level.cells)))
            run.transfers.append(
                (feed.source, scale * transfer(feed, source.equations.level, level, self._spins.count))
            )
            run.drift = max(run.drift, source.drift)
        run.at_origin = np.sum([matrix @ self._state(charge, is_coarse) for charge, matrix in run.transfers], axis=0)
        if key in self._times:
            sector.evolve(run, is_coarse, run.at_origin, self._frame.origin, self._times[key], tolerance, False)
        return run

    def blank_marks(self) -> Marks:
        return {key: np.zeros((2, len(sector.mesh.boxes))) for key, sector in self.all.items()}

    def mark(self, marks: Marks, key: Key, own: Indicators) -> None:
        """Add a sector's indicators, and those that they entail in the sectors which feed it."""
        marks[key] += own[:2]
        operators: dict[Key, Numbers] = {}
        for charge, matrix in self.runs[key, True].transfers:
            image = matrix.T @ own.operator
            operators[Key(abs(charge))] = operators.get(Key(abs(charge)), 0) + (image.conj() if charge < 0 else image)
        for source, operator in operators.items():
            marks[source] += self.all[source].indicators(self.runs[source, True], operator, None)[:2]
