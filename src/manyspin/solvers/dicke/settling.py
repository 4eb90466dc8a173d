"""The state that a density matrix settles in, within fixed cut-offs, and how a disturbance of that dies away.

Long implicit steps project on the states that do not move, keeping whatever is conserved. If a second, scrambled state
ends in the same place, the steady state is unique and is surely reached. Otherwise it is only a time average.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeAlias, cast

import numpy as np

from manyspin import features
from manyspin.algebra.subsystem import Ensemble
from manyspin.arrays import Complexes, Floats, Integers
from manyspin.compute.sparse_factors import Factors, dissection
from manyspin.observables.estimate import ROUNDING
from manyspin.observables.two_times import Correlation
from manyspin.physics.channels import Jump, Local
from manyspin.problem.charges import charges_of
from manyspin.problem.rates import slowest_rate
from manyspin.solvers.budget import Budget, Cost
from manyspin.solvers.dicke.cost import factor_cost
from manyspin.solvers.dicke.entries import Entries, Readers, located
from manyspin.solvers.dicke.generator import Generator
from manyspin.solvers.dicke.layout import Layout
from manyspin.solvers.dicke.selection import assembled, reached
from manyspin.solvers.spectra.regression import Regression

Sparse: TypeAlias = Any

_STRIDES = (1e5, 1e10)  # of an implicit step, in units of the fastest motion
_ITERATIONS = 12  # each shrinks what relaxes within a stride by a large factor
_SAME = 1e-8  # two states this near need no longer stride
_TOGETHER = 1e-4  # and two this near have the same limit: the rest is rounding, which a slow relaxation magnifies
CREEPING = 1e-9  # a state that still moves by this much needs the longer stride
_AT_REST = 1e-14  # a move this small is rounding
_SOLVE_ROUNDING = 64 * ROUNDING  # of the sparse factors, for each unit of the stride
_SLOWEST_SHRINKING = 0.9  # moves that shrink more slowly cannot be summed with confidence
_MOVES_SAFETY = 4  # on their geometric sum, whose ratio is read off two of them
_ENTRY_SAFETY = 32  # on the noise of one entry, which is seen only twice
_WELLS_APART = 1.0  # in the amplitude of a field, or in √N levels of spins: the quantum noise is a half
_COMPLEX_WORK = 3  # times that of a real factorisation


@dataclass(frozen=True)
class Settled:
    start: Entries
    state: Entries
    is_unique: bool
    speed: float  # of the fastest motion
    slowest: float  # the slowest relaxation that is conceivable
    generator: Generator
    entry_errors: Floats | None
    """If it is surely at rest: far smaller than the state's error where the entries are small."""

    @property
    def can_tell(self) -> bool:
        """What looks conserved may only be slower than the longest step."""
        return self.slowest / self.speed > 1 / _STRIDES[1] and math.isfinite(self.state.error)


def _coordinates(state: Entries) -> Integers:
    """[entry, direction]: each block, and the sums and differences of m or of the quanta on the two sides."""
    space, directions = state.space, []
    rows, columns, count = space.digits(state.rows), space.digits(state.columns), len(space.parts)
    for k, levels in enumerate(space.levels):
        u, v = (rows[k][:, None] + levels.occupations(side[count + k]) for side in (rows, columns))
        directions += [rows[k], u, v, u + v, np.abs(u - v)]
    return np.column_stack(directions)


def settle(layout: Layout, start: Entries, budget: Budget) -> Settled:
    from scipy import sparse

    generator = Generator(start.space, layout.parts, on_kets=False)
    terms = generator.terms(np.ones(1))
    start = start.on(reached(start, start.keys, terms, budget))
    cost = factor_cost(2 * len(start.keys), start.space, terms.links)
    budget.claim(f"the steady state of {len(start.keys):,} entries", *cost)
    # The unknowns are the real parts of all entries, and the imaginary parts of those off the diagonal.
    (plain, mirrored) = assembled(start, terms, budget).halves()
    apart = start.rows != start.columns
    count = len(start.keys)
    even, odd = plain + mirrored, (plain - mirrored)[:, apart]
    matrix = sparse.block_array([[even.real, -odd.imag], [even.imag[apart], odd.real[apart]]], format="csr")
    coordinates, trace = _coordinates(start), np.append(~apart, np.zeros(apart.sum()))
    matrix = _reflecting(matrix, start, trace)
    matrix.eliminate_zeros()
    order = dissection(matrix, np.vstack([coordinates, coordinates[apart]]))
    states = [np.append(values.real, values.imag[apart]) for values in (start.values, _scrambled(start, layout))]
    speed = max(float(abs(matrix).sum(axis=1).max()), 1e-300)
    states, error, distance, doubts = _projected(matrix / (speed / _STRIDES[0]), order, states, trace)
    slowest = slowest_rate(layout.turned.schedule.parts[0], speed)
    is_patient = slowest / speed > 1 / _STRIDES[0]
    if error > CREEPING or (distance > _SAME and not is_patient):  # something may still be creeping
        budget.claim("a slow steady state", *cost)
        states, error, distance, doubts = _projected(matrix / (speed / _STRIDES[1]), order, states, trace)
    values = states[0][:count].astype(complex)
    values[apart] += 1j * states[0][count:]
    is_unique, entry_errors = distance < _TOGETHER, None
    if is_unique and error < CREEPING:
        entry_errors = _ENTRY_SAFETY * doubts[:count]
        entry_errors[apart] += _ENTRY_SAFETY * doubts[count:]
    error += distance if is_unique else 4 * ROUNDING * _STRIDES[0] + start.error
    error = math.inf if not is_unique and _are_two_wells(layout, start, matrix, states) else error
    return Settled(
        start, replace(start, values=values, error=2 * error), is_unique, speed, slowest, generator, entry_errors
    )


def _reflecting(matrix: Sparse, state: Entries, trace: Floats) -> Sparse:
    """What would flow past a cut-off stays below it. Otherwise a well at the cut-off would drain away unseen."""
    from scipy import sparse

    space, rows = state.space, np.append(state.rows, state.rows[state.rows != state.columns])
    is_at_top = np.zeros(len(rows), dtype=bool)
    for k, cutoff in space.cutoffs.items():
        is_at_top |= space.level(rows, k) >= cutoff - 2 * space.margin
    homes, has_home = located(state.keys, rows * (space.size + 1))
    leaking = np.flatnonzero(is_at_top & has_home)
    return matrix - sparse.csr_array(((trace @ matrix)[leaking], (homes[leaking], leaking)), shape=matrix.shape)


def _are_two_wells(layout: Layout, state: Entries, matrix: Sparse, limits: list[Floats]) -> bool:
    """Whether the limits lie far apart, though each level leads to any other: it only takes too long.

    Spins without a decay or a pump of their own may instead conserve something, such as a tilted component.
    """
    from scipy.sparse.csgraph import connected_components

    diagonal, channels = np.flatnonzero(state.rows == state.columns), layout.problem.model.decoherence
    driving = [one for one in channels if isinstance(one, Jump | Local) and one.rate and not one.operator.is_hermitian]
    for k, part in enumerate(state.space.parts):
        first, second = (abs(float(state.space.level(state.rows[diagonal], k) @ one[diagonal])) for one in limits)
        if k in state.space.modes:
            apart = abs(math.sqrt(first) - math.sqrt(second))
        elif part.feature is features.SPINS and any(one.subsystems == (part,) for one in driving):
            apart = abs(first - second) / math.sqrt(cast(Ensemble, part).count)
        else:
            continue
        if apart > _WELLS_APART:
            return len(set(connected_components(matrix, connection="strong")[1][diagonal])) == 1
    return False


def _scrambled(state: Entries, layout: Layout) -> Complexes:
    """Another state, with no symmetry, and with the same probabilities of each J that no local jump changes."""
    space, shaken = state.space, {atoms for atoms, _, rate in layout.parts[0].local if rate}
    states, (rows, columns) = np.unique([state.rows, state.columns], return_inverse=True)
    ket, digits = np.random.default_rng(0).normal(size=(len(states), 2)) @ [1, 1j], space.digits(state.rows)
    kept = sum(digits[k] * space.strides[k] for k, part in enumerate(space.parts) if part not in shaken)
    groups, values = np.unique(kept + 0 * rows, return_inverse=True)[1], ket[rows] * ket[columns].conj()
    wanted, found = (np.bincount(groups, one.real * (rows == columns)) for one in (state.values, values))
    return values * (wanted / np.where(found > 0, found, 1))[groups]


def _projected(
    step: Sparse, order: Integers | None, states: list[Floats], trace: Floats
) -> tuple[list[Floats], float, float, Floats]:
    """The states after many implicit steps, how far the first may still move, their distance, and its noise."""
    from scipy import sparse

    factors, columns, moves = Factors(sparse.eye_array(step.shape[0]) - step, order), np.column_stack(states), []
    for _ in range(_ITERATIONS):
        # Solving for the change, not for the state, keeps the rounding of the factors out of the fixed point.
        moved = columns + factors.solve(step @ columns)
        moved /= trace @ moved
        move = np.abs(moved - columns)[:, 0]
        moves.append(move.sum())
        columns = moved
        if moves[-1] < _AT_REST and len(moves) > 2:
            break
    is_noise = moves[-1] < _SOLVE_ROUNDING * _STRIDES[0]
    shrinking = moves[-1] / moves[-2] if not is_noise else 0.5
    error = (
        _MOVES_SAFETY * moves[-1] / (1 - shrinking) + _SOLVE_ROUNDING * np.abs(columns[:, 0]).sum()
        if shrinking < _SLOWEST_SHRINKING
        else np.inf
    )
    distances = np.abs(columns[:, 0] - columns[:, 1])
    noise = move + distances + _SOLVE_ROUNDING * np.abs(columns[:, 0])
    return list(columns.T), float(error), float(distances.sum()), noise


class DensityRegression(Regression):
    def __init__(self, correlation: Correlation, settled: Settled, layout: Layout, budget: Budget) -> None:
        steady, terms = settled.state, settled.generator.terms(np.ones(1))
        start = steady.prepared(correlation.preparation).unfolded()
        start = start.of_charges(layout.lattice, charges_of(correlation.a, layout.subsystems))
        start = start.on(reached(start, start.keys, terms, budget))
        matrix, readers = assembled(start, terms, budget), Readers.of(start, [correlation.a])
        self._matrix, self._is_diagonal = matrix.halves()[0], start.rows == start.columns
        self._steady = steady.unfolded().on(start.keys).values
        self._order = dissection(self._matrix, _coordinates(start))
        readout = np.zeros(len(start.keys), dtype=complex)
        readout[readers.places] = readers.plain[0]
        work, size = factor_cost(len(start.keys), start.space, terms.links)
        speed, error = matrix.speed if len(start.keys) else 0.0, start.error * start.space.norm(correlation.a)
        cost = Cost(_COMPLEX_WORK * work, 2 * size)
        super().__init__(start.values, readout, self._matrix @ start.values, speed, cost, start_error=error)

    def solver(self, shift: complex) -> Callable[[Complexes], Complexes]:
        from scipy import sparse

        shifted = shift * sparse.eye_array(len(self.start)) - self._matrix
        factors = Factors(shifted, self._order)

        def solve(vector: Complexes) -> Complexes:
            solved = factors.solve(vector)
            if self._order is not None:  # its pivots were chosen for their place
                solved += factors.solve(vector - shifted @ solved)
            return solved - solved[self._is_diagonal].sum() * self._steady  # rounding would grow along that

        return solve
