"""The exact evolution of a permutation-invariant density matrix."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from manyspin.algebra.bloch import BlochState
from manyspin.algebra.bounds import norm_bound
from manyspin.algebra.operator import Operator
from manyspin.compute.jit import Complexes, Floats
from manyspin.compute.progress import Progress
from manyspin.physics.observables import (
    Preparation,
    ShortTimeResponse,
    SquaredCommutator,
    Squeezing,
    is_real,
    linear_terms,
)
from manyspin.solvers.dicke.basis import Unravelled, axis_of
from manyspin.solvers.dicke.blocks import Blocks, Sparse
from manyspin.solvers.dicke.cost import Motion, ensemble_of
from manyspin.solvers.dicke.propagation import recentred
from manyspin.solvers.invariants import central
from manyspin.solvers.method import Solution
from manyspin.solvers.problem import Problem
from manyspin.solvers.recording import Recording
from manyspin.solvers.schedule.stages import Schedule
from manyspin.solvers.spin_moments import SpinMoments
from manyspin.solvers.trust import Estimate

_ORDER = 28
_STEP_ERROR = 2e-15
_LEFT_OUT = 1e-17  # the probability of the blocks that are not kept


def blocks_for(problem: Problem) -> Blocks:
    """Only the blocks that can gain weight, and only the diagonals that matter if nothing mixes them."""
    spins = ensemble_of(problem)
    state, parts = problem.state.factors[spins], [Unravelled.of(part, spins) for part in problem.schedule.parts]
    lowest = highest = 0.0
    if not state.is_pure:
        assert isinstance(state, BlochState)
        middle, spread = spins.count * (1 - axis_of(state)[0]) / 2, 6 * math.sqrt(spins.count)
        lowest, highest = middle - spread, middle + spread
    if any(part.local for part in parts):
        # Each local jump moves J by at most one, and their number is at most a Poisson variable (Bernstein's bound).
        mean, tail = math.inf if problem.is_steady else Motion.of(problem).local_jumps, -math.log(_LEFT_OUT)
        jumps = mean + tail / 3 + math.sqrt(tail**2 / 9 + 2 * mean * tail)
        lowest, highest = lowest - jumps, highest + jumps
    keeps_diagonals = not problem.beyond("two times") and all(
        set(part.hamiltonian._by_charge()) <= {0}
        and all(len(jump._by_charge()) <= 1 for jump, _ in part.collective)
        and all(np.count_nonzero(components) == 1 for components, _ in part.local)
        for part in parts
    )
    width = max(observable.weight for observable in problem.observables.values()) if keeps_diagonals else spins.count
    return Blocks(spins, int(max(lowest, 0)), int(min(highest, spins.count // 2)) + 1, min(width, spins.count))


def links_of(problem: Problem) -> int:
    """About how many entries a row of the Liouvillians has."""
    links = 0
    for model in problem.schedule.parts:
        part = Unravelled.of(model, ensemble_of(problem))
        links += 2 * len((part.hamiltonian + part.damping)._by_charge())
        links += sum(len(jump._by_charge()) ** 2 for jump, _ in part.collective)
        links += min(sum(3 * sum(map(bool, components)) ** 2 for components, _ in part.local), 27)
    return int(links)


def density_cost(problem: Problem) -> tuple[float, float]:
    """Work and bytes."""
    entries, links, motion = blocks_for(problem).entry_count, links_of(problem), Motion.of(problem)
    products = 2.5 * (motion.phase + 2 * motion.jumps) + 2 * _ORDER * len(problem.schedule.starts) + 50
    runs = 1 + sum(not isinstance(o, Operator | Squeezing) for o in problem.observables.values())
    work = runs * products * (entries * (2 * links + 6) + 2e4 * len(problem.schedule.parts))
    if problem.beyond("squared commutator"):
        work += len(problem.times) * entries * ensemble_of(problem).count
    return work, entries * (20 * links + 16 * _ORDER + 200)


@dataclass(frozen=True)
class _Step:
    start: float
    length: float
    terms: Complexes  # [k, entry]: valid until the next step is made
    powers: Floats  # the state is the sum of terms[k] powers[k] u^k, for u from 0 to 1
    error: float  # so far, in the sum of the magnitudes of the entries


def _steps(matrices: Sequence[Sparse], schedule: Schedule, vector: Complexes, progress: Progress) -> Iterator[_Step]:
    """Taylor steps, each as long as its last terms allow. Their sums give the state in between for free."""
    norms = np.array([abs(matrix).sum(axis=1).max(initial=0) for matrix in matrices])
    terms, orders, error = np.zeros((_ORDER + 1, len(vector)), dtype=complex), np.arange(_ORDER + 1), 0.0
    terms[0] = vector
    for stage in schedule:
        active, speed, elapsed = np.flatnonzero(stage.largest_weights), float(norms @ stage.largest_weights), 0.0
        while elapsed < stage.duration:
            unit = min(stage.duration - elapsed, 10 / speed if speed else np.inf)
            x, scale = 2 * elapsed / stage.duration - 1, 2 * unit / stage.duration
            weights = {part: np.trim_zeros(recentred(stage.weights[part], x, scale), "b") for part in active.tolist()}
            for k in range(1, _ORDER + 1):
                terms[k] = 0
                for part, weight in weights.items():
                    recent = weight[:k][::-1] * (unit / k)
                    mixed = recent[0] * terms[k - 1] if len(recent) == 1 else recent @ terms[k - len(recent) : k]
                    terms[k] += matrices[part] @ mixed
            sizes = np.array([np.abs(term.view(float)).sum() for term in terms]) + 1e-300
            sizes[0] += 1e-250  # a vector of zeros takes long steps
            ratio = min(np.min((_STEP_ERROR * sizes[0] / sizes[-3:]) ** (1 / orders[-3:])), 1e3)
            ratio = min(ratio, np.min((30 * sizes[0] / sizes[1:]) ** (1 / orders[1:])))  # or the terms would cancel
            length = min(ratio * unit, stage.duration - elapsed)
            powers: Floats = np.power(length / unit, orders, dtype=float)
            error += (2 * _STEP_ERROR + speed * length * schedule.accuracy) * sizes[0] + 2.0**-52 * (sizes @ powers)
            if not stage.is_pulse:
                yield _Step(stage.start + elapsed, length, terms, powers, error)
                progress.report((stage.start + elapsed) / schedule.starts[-1])
            terms[0] = powers @ terms
            elapsed = stage.duration if length == stage.duration - elapsed else elapsed + length
    yield _Step(float(schedule.starts[-1]), 0.0, terms[:1], np.ones(1), error)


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
            readers, recording = readers[:, entries], Recording(_ORDER + 1, len(operators) + 1, complex)
            floor = (_LEFT_OUT + 2.0**-49) * np.abs(start).sum()
            for step in _steps(matrices, problem.schedule, start, progress):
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
        for step in _steps([blocks.liouvillian(schedule.parts[0]).T], schedule, a, progress):
            for point in np.flatnonzero((times >= step.start) & (times <= (step.start + step.length) * (1 + 1e-15))):
                powers = step.powers * ((times[point] - step.start) / (step.length or 1)) ** np.arange(len(step.powers))
                values[point] = 0
                for evolved, (other, density) in zip(blocks.matrices(powers @ step.terms), fixed, strict=True):
                    commutator = (other @ evolved - evolved @ other).T  # readers hold transposed matrices
                    values[point] += np.vdot(commutator, commutator @ density).real
                drift = 2 * norm_bound(observable.b) * (step.error + 2.0**-49 * norm_bound(observable.a))
                errors[point] = drift * (2 * np.sqrt(abs(values[point])) + drift)
        return Estimate(values, errors)
