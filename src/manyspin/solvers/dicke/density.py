"""The exact evolution of a permutation-invariant density matrix."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from manyspin.algebra.bounds import norm_bound
from manyspin.algebra.operator import Operator
from manyspin.arrays import Floats
from manyspin.compute.progress import Progress
from manyspin.physics.observables import (
    Preparation,
    ShortTimeResponse,
    SquaredCommutator,
    Squeezing,
    is_real,
    linear_terms,
)
from manyspin.solvers.dicke.selection import LEFT_OUT, blocks_for
from manyspin.solvers.dicke.steps import ORDER, taylor_steps
from manyspin.solvers.invariants import central
from manyspin.solvers.method import Solution
from manyspin.solvers.problem import Problem
from manyspin.solvers.recording import Recording
from manyspin.solvers.spin_moments import SpinMoments
from manyspin.solvers.trust import Estimate


def spin_moments_of(raw: Sequence[Estimate], count: int) -> SpinMoments:
    """From the expectation values of `Squeezing._operators`."""
    errors = np.column_stack([estimate.errors for estimate in raw])
    errors[:, 4:] += count * errors[:, 1:4].max(axis=1, keepdims=True)
    return SpinMoments(np.column_stack(central([estimate.values.real for estimate in raw])), errors)


class DensitySolution(Solution):
    def __init__(self, problem: Problem, progress: Progress) -> None:
        from scipy import sparse

        advice = "Rounding in the long evolution is too large for this tolerance."
        super().__init__(problem, {"name": "dicke", "representation": "density matrix"}, advice)
        self._blocks = blocks = blocks_for(problem)
        wanted: dict[Preparation | None, list[Operator]] = {}
        for name in problem.observables:
            for operator, preparation in self._terms(name):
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
            floor = (LEFT_OUT + 2.0**-49) * np.abs(start).sum()
            for step in taylor_steps(matrices, problem.schedule, start, progress):
                coefficients = (readers @ step.terms[:, entries].T * step.powers).T
                errors = np.where(np.arange(len(coefficients)) == 0, step.error + floor, 0)
                recording.add(step.start, step.length, np.column_stack([coefficients, errors]))
            self._recordings |= {(operator, preparation): (recording, k) for k, operator in enumerate(operators)}
        for name, observable in problem.observables.items():
            if isinstance(observable, SquaredCommutator):
                self._requested[name] = self._squared_commutator(observable, problem.times, progress)

    def _terms(self, name: str) -> list[tuple[Operator, Preparation | None]]:
        observable = self.problem.observables[name]
        if isinstance(observable, Squeezing):
            return [(operator, None) for operator in observable._operators()]
        return [] if isinstance(observable, SquaredCommutator) else linear_terms(observable, self.problem.state)

    def _read(self, name: str, times: Floats) -> list[Estimate]:
        terms = [(operator, *self._recordings[operator, preparation]) for operator, preparation in self._terms(name)]
        tables = {recording: recording(times) for recording in {recording for _, recording, _ in terms}}
        return [
            Estimate(tables[recording][:, column], tables[recording][:, -1].real * norm_bound(operator))
            for operator, recording, column in terms
        ]

    def _estimate(self, name: str, times: Floats) -> Estimate:
        observable = self.problem.observables[name]
        if isinstance(observable, Squeezing):
            return self.spin_moments(name, times).wineland(observable._count)
        if isinstance(observable, SquaredCommutator):
            return self._squared_commutator(observable, times, Progress())
        terms, factor = self._read(name, times), times if isinstance(observable, ShortTimeResponse) else 1.0
        values = np.sum([term.values for term in terms], axis=0) * factor
        return Estimate(
            values.real if is_real(observable) else values, np.sum([t.errors for t in terms], axis=0) * factor
        )

    def spin_moments(self, name: str, times: Floats) -> SpinMoments:
        return spin_moments_of(self._read(name, times), self._blocks.spins.count)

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
                drift = 2 * norm_bound(observable.b) * (step.error + 2.0**-49 * norm_bound(observable.a))
                errors[point] = drift * (2 * np.sqrt(abs(values[point])) + drift)
        return Estimate(values, errors)
