"""Spectra on the boxes: the resolvent of each prepared sector, and meshes that are refined for it."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from manyspin.arrays import Complexes, Floats
from manyspin.compute import block_matrix
from manyspin.observables.observable import Observable
from manyspin.observables.spectra import Linewidth, Spectral
from manyspin.observables.two_times import Correlation
from manyspin.problem.problem import Problem
from manyspin.solvers.budget import Budget
from manyspin.solvers.galerkin.boxes.frame import TogglingFrame
from manyspin.solvers.galerkin.boxes.means import Term
from manyspin.solvers.galerkin.boxes.refinement import FACTORS, FinerBoxes
from manyspin.solvers.galerkin.boxes.roughness import Roughness
from manyspin.solvers.galerkin.boxes.sector import Indicators, Run
from manyspin.solvers.galerkin.boxes.sectors import Marks
from manyspin.solvers.galerkin.side_by_side import side_by_side
from manyspin.solvers.galerkin.solution import GalerkinSolution
from manyspin.solvers.method import Resources
from manyspin.solvers.solution import Solution
from manyspin.solvers.spectra.regression import Regression
from manyspin.solvers.spectra.solution import SpectralSolution, on_level
from manyspin.solvers.spectra.transform import Transform

_NOTABLE = 0.1  # of the tolerance: a steady mean with less error is not why a formula with a spectrum fails
_FAR = 3  # linewidths: a first shift that is nearer to the line serves for its indicators
_OFF_AXIS = 0.1  # of a line's decay rate: the indicators are taken so far from the axis, where nothing is singular


class _SectorRegression(Regression):
    def __init__(self, run: Run, term: Term, strengths: Floats, frequency: float) -> None:
        assert run.at_origin is not None
        equations, level = run.equations, run.equations.level
        self._pattern, self._blocks = level.pattern, equations.blocks(strengths)
        self._frequency, self._is_conjugate = frequency, term.is_conjugate
        start, self._firsts, self._flat = run.at_origin.astype(complex), level.pattern.offsets[:-1], None
        if not term.sector.charge:  # the trace stays zero, and rounding would grow along it
            self._flat = np.abs(start[self._firsts]) / (np.abs(start[self._firsts]).sum() or 1)
            start[self._firsts] -= start[self._firsts].sum() * self._flat
        slope = equations.product(self._blocks, equations.typed(start), True) + 1j * frequency * start
        vectors = start, level.readouts[term.readout], slope
        start, readout, slope = (vector.conj() if term.is_conjugate else vector for vector in vectors)
        super().__init__(start, readout, slope, float(strengths @ equations.fastest), equations.cost(is_complex=True))
        self.shows_rounding = True
        self._factored = 0j, np.zeros(0)  # the last, which the indicators may use again

    def solver(self, shift: complex) -> Callable[..., Complexes]:
        """With `is_state` false it solves the transposed equations."""
        shift = (shift.conjugate() if self._is_conjugate else shift) - 1j * self._frequency
        pattern, blocks = self._pattern, self._blocks
        if shift.imag:
            is_own = pattern.pairs[:, 0] == pattern.pairs[:, 1]
            blocks = blocks.astype(complex)
            blocks[is_own] -= 1j * shift.imag * np.eye(blocks.shape[1])
        if self._factored[0] != shift:
            self._factored = shift, block_matrix.factorise(pattern, blocks, 1 / shift.real)
        factors = self._factored[1]

        def solve_part(vector: block_matrix.Numbers, is_state: bool) -> block_matrix.Numbers:
            solved = block_matrix.solve(pattern, factors, vector, is_state) / shift.real
            if not shift.imag:  # otherwise the diagonal blocks, in which alone rows are swapped, need not dominate
                return solved
            residual = vector - shift.real * solved + block_matrix.multiply(pattern, blocks, solved, is_state)
            return solved + block_matrix.solve(pattern, factors, residual, is_state) / shift.real

        def solve(vector: Complexes, is_state: bool = True) -> Complexes:
            vector = vector.conj() if self._is_conjugate else vector
            if np.iscomplexobj(blocks):
                solved = solve_part(np.ascontiguousarray(vector), is_state)
            else:
                solved = solve_part(vector.real.copy(), is_state) + 1j * (
                    solve_part(vector.imag.copy(), is_state) if vector.imag.any() else 0
                )
            if self._flat is not None and is_state:
                solved[self._firsts] -= solved[self._firsts].sum() * self._flat
            return solved.conj() if self._is_conjugate else solved

        return solve


class FinerSpectra(FinerBoxes):
    def __init__(self, problem: Problem, frame: TogglingFrame, late_time: float, resources: Resources) -> None:
        super().__init__(problem, frame, late_time, resources)
        self._levels: list[dict[Correlation, Transform]] = []
        self._spectral: SpectralSolution

    def _level(self, is_coarse: bool, budget: Budget) -> dict[Correlation, Transform]:
        strengths, sectors, level = self.frame.lasting_stage.strengths[:, 0], self.sectors, {}
        for half in self.problem.halves:
            regressions = [
                _SectorRegression(
                    sectors.runs[t.sector, is_coarse], t, strengths, strengths @ sectors.all[t.sector].frequencies
                )
                for t in self.halves[half, False]
            ]
            level[half] = Transform(regressions, budget)
        for mean in self.problem.spectra:
            on_level(mean, level, self.problem.times)  # it keeps its shifts
        for resolvent in (resolvent for transform in level.values() for resolvent in transform.resolvents):
            resolvent.budget = self.resources.budget
        return level

    def completed(self, solution: GalerkinSolution) -> Solution:
        levels = side_by_side([partial(self._level, is_coarse) for is_coarse in (False, True)], self.resources)
        # A mesh so coarse that it shows no line says nothing of the next one.
        self._levels = levels + [one for one in self._levels[:1] if self._spectral.has_lines(one)]
        factors = (FACTORS[0], FACTORS[2])[: len(self._levels) - 1]
        self._spectral = SpectralSolution(self.problem, solution, self._levels, factors)
        return self._spectral

    def marks(self, failing: list[tuple[Observable, float]], point: int) -> tuple[Marks, float]:
        steady, plain, groups = self._spectral.steady, [], []
        for observable, ratio in failing:
            spectra = [mean for mean in observable.means if isinstance(mean, Spectral)]
            groups += [(self._marks_of(mean, point), ratio) for mean in spectra]
            if not spectra:
                plain.append((observable, ratio))
                continue
            behind = [one for mean in spectra for one in mean.steady_means]
            beside = [term for term in observable.terms_of_formula() if term not in spectra]
            plain += [(term, ratio) for term in behind if np.isinf(steady.requested(repr(term)).errors[0])]
            plain += [(term, ratio) for term in beside if steady.excess(repr(term))[0] > _NOTABLE]
        if plain:
            groups.append((super().marks(plain, point)[0], max(ratio for _, ratio in plain)))
        total = self.sectors.blank_marks()
        for marks, ratio in groups:
            whole = sum(np.nansum(own[0]) for own in marks.values())
            for key, own in marks.items() if 0 < whole < np.inf else ():
                total[key] += own * (ratio / whole)
        return total, 0.0

    def _marks_of(self, mean: Spectral, point: int) -> Marks:
        marks = self.sectors.blank_marks()
        for half in dict.fromkeys(mean.halves):
            for term, resolvent in zip(self.halves[half, False], self._levels[1][half].resolvents, strict=True):
                regression, run = resolvent.regression, self.sectors.runs[term.sector, True]
                assert isinstance(regression, _SectorRegression)
                if not resolvent.patches:
                    continue
                shift = self._shift(mean, half, point, resolvent.patches[0].shift)
                self.resources.budget.claim("the resolvent", *regression.cost)
                solve = regression.solver(shift)
                state, operator = solve(regression.start)[None], solve(regression.readout, is_state=False)[None]
                roughness = Roughness(run.equations.level)
                rates = roughness.rates(run.equations.blocks(self.frame.lasting_stage.strengths[:, 0]))
                errors = (rates * roughness.norms(state) + roughness.norms(regression.start[None])) * roughness.norms(
                    operator
                )
                back = operator[0].conj() if term.is_conjugate else operator[0]
                self.sectors.mark(
                    marks, term.sector, Indicators(errors[0], errors[0] * roughness.share_of_a(operator), back)
                )
        return marks

    def _shift(self, mean: Spectral, half: Correlation, point: int, first: complex) -> complex:
        """Where the resolvent matters most."""
        if not isinstance(mean, Linewidth):
            frequency = self.problem.times[point : point + 1]
            lifetime = max(one.known(frequency).lifetimes[0] for one in self._levels[0][half].resolvents)
            return complex(_OFF_AXIS / lifetime if 0 < lifetime < np.inf else first.real, frequency[0])
        line = self._levels[0][half].line
        near = complex(line.width / 2, line.centre)
        return near if abs(near - first) > _FAR * line.width else first
