"""The exact evolution of a permutation-invariant density matrix."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

import numpy as np

from manyspin.algebra.bounds import norm_bound
from manyspin.algebra.operator import Operator
from manyspin.arrays import Floats
from manyspin.compute.progress import Progress
from manyspin.observables.estimate import ROUNDING, Estimate
from manyspin.observables.means import LinearMean, Preparation, raw_means
from manyspin.observables.observable import Observable, Reader
from manyspin.observables.two_times import SquaredCommutator
from manyspin.problem.problem import Problem
from manyspin.solvers.dicke.selection import LEFT_OUT, blocks_for
from manyspin.solvers.dicke.steps import ORDER, taylor_steps
from manyspin.solvers.recording import Recording
from manyspin.solvers.solution import Solution

_START_ROUNDING = 8 * ROUNDING  # of the initial entries, each a product of a few factors


class DensitySolution(Solution):
    def __init__(self, problem: Problem, progress: Progress) -> None:
        from scipy import sparse

        advice = "Rounding is too large for so small a value or tolerance."
        super().__init__(problem, {"name": "dicke", "representation": "density matrix"}, advice)
        self._blocks = blocks = blocks_for(problem)
        wanted: dict[Preparation | None, list[Operator]] = {}
        for mean in raw_means(problem.means):
            for operator, preparation in mean.terms(problem.state) if isinstance(mean, LinearMean) else ():
                wanted.setdefault(preparation, []).append(operator)
        matrices = [blocks.liouvillian(part) for part in problem.schedule.parts]
        density = blocks.density(problem.state.factors[blocks.spins])
        self._recordings: dict[tuple[Operator, Preparation | None], tuple[Recording, int]] = {}
        for preparation, operators in wanted.items():
            progress.stage("density matrix")
            start = (
                density if preparation is None else blocks.multiplying(preparation.right, preparation.left) @ density
            )
            readers = sparse.vstack([blocks.reader(operator) for operator in operators], format="csr")
            entries = np.unique(readers.indices)
            readers, recording = readers[:, entries], Recording(ORDER + 1, len(operators) + 1, complex)
            floor = (LEFT_OUT + _START_ROUNDING) * np.abs(start).sum()
            for step in taylor_steps(matrices, problem.schedule, start, progress):
                coefficients = (readers @ step.terms[:, entries].T * step.powers).T
                errors = np.where(np.arange(len(coefficients)) == 0, step.error + floor, 0)
                recording.add(step.start, step.length, np.column_stack([coefficients, errors]))
            self._recordings |= {(operator, preparation): (recording, k) for k, operator in enumerate(operators)}
        self._commutators = {
            mean: self._squared_commutator(mean, problem.times, progress)
            for mean in problem.means
            if isinstance(mean, SquaredCommutator)
        }

    def reader(self, observables: Sequence[Observable], times: Floats) -> Reader:
        table_of = cache(lambda recording: recording(times))

        def term(operator: Operator, preparation: Preparation | None) -> Estimate:
            recording, column = self._recordings[operator, preparation]
            table = table_of(recording)
            return Estimate(table[:, column], table[:, -1].real * norm_bound(operator))

        def read(node: Observable) -> Estimate | None:
            if isinstance(node, SquaredCommutator):
                is_known = np.array_equal(times, self.problem.times)
                return self._commutators[node] if is_known else self._squared_commutator(node, times, Progress())
            if isinstance(node, LinearMean):
                return node.total([term(*each) for each in node.terms(self.problem.state)], times)
            return None

        return cache(read)

    def _squared_commutator(self, observable: SquaredCommutator, times: Floats, progress: Progress) -> Estimate:
        """A(t) itself is evolved, by the transposed Liouvillian."""
        blocks, schedule = self._blocks, self.problem.schedule
        a, b = (blocks.reader(operator).toarray()[0] for operator in (observable.a, observable.b))
        fixed = list(
            zip(
                blocks.matrices(b),
                blocks.matrices(blocks.density(self.problem.state.factors[blocks.spins])),
                strict=True,
            )
        )
        values, errors = np.full(len(times), np.nan), np.full(len(times), np.inf)
        progress.stage("Heisenberg operator")
        for step in taylor_steps([blocks.liouvillian(schedule.parts[0]).T], schedule, a, progress):
            for point in np.flatnonzero((times >= step.start) & (times <= (step.start + step.length) * (1 + 1e-15))):
                powers = step.powers * ((times[point] - step.start) / (step.length or 1)) ** np.arange(len(step.powers))
                values[point] = 0
                for evolved, (other, density) in zip(blocks.matrices(powers @ step.terms), fixed, strict=True):
                    commutator = (other @ evolved - evolved @ other).T  # readers hold transposed matrices
                    values[point] += np.vdot(commutator, commutator @ density).real
                drift = 2 * norm_bound(observable.b) * (step.error + _START_ROUNDING * norm_bound(observable.a))
                errors[point] = drift * (2 * np.sqrt(abs(values[point])) + drift)
        return Estimate(values, errors)
