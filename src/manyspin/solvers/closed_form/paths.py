"""The sum over paths of charges.

An operator is carried back through the blocks. At the end of each, a sum over turns about z picks out a charge, on
which the block is a map on every spin. So it stays a sum of products, and no term exceeds its weight.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from flint import acb

from manyspin.arrays import Complexes, Floats, Integers
from manyspin.compute.workers import check_cancelled
from manyspin.observables.estimate import ROUNDING
from manyspin.solvers.closed_form.arithmetic import DOUBLES, Arithmetic, Numbers, displaced, rough
from manyspin.solvers.closed_form.charges import Bounds
from manyspin.solvers.closed_form.course import Course, Stretch

_CHUNK = 2**15  # terms at a time, which then stay in the cache
_ROUNDINGS_PER_BLOCK = 4  # of one spin's factor
_SAMPLED_ANGLES, _SAMPLED_PATHS = 5, 48
_HOPELESS = 1e16  # terms


class Paths(NamedTuple):
    rows: Numbers  # [path, kind, 4]: what reads each kind of factor from a spin; the first is that of all other spins
    weights: Numbers
    shifts: Numbers  # [path, mode]: the displacement that goes with it
    owners: Integers

    def only(self, places: Integers) -> Paths:
        return Paths(*(one[places] for one in self))


class Terms(NamedTuple):
    factors: Numbers  # [term, kind]
    weights: Numbers
    owners: Integers


class PathSum:
    """For observables with up to `degree` Pauli matrices. The errors add up over all that it is asked for."""

    def __init__(self, course: Course, arithmetic: Arithmetic, degree: int) -> None:
        self._course, self._arithmetic, self._count, self._degree = course, arithmetic, course.spins.count, degree
        self._bounds = Bounds(self._count, degree)
        self.lost = self.rounding = 0.0

    def _growths(self, stretches: Sequence[Stretch], rows: Complexes, weights: Floats) -> tuple[Floats, Floats | None]:
        operators = self._bounds.of_operators(rows) + np.log(weights + 1e-320)[:, None]
        if len(stretches) > 1:
            return operators, None
        vector = DOUBLES.of(stretches[0].before * self._course.start)[:, 0]
        return operators, self._bounds.of_state(vector, stretches[0].totals.dephasing)

    def forecast(self, stretches: Sequence[Stretch], rows: Complexes, aim: float) -> list[float]:
        """About how many charges count in each block, from the last back. It follows a few of the worst paths."""
        widths, weight = list[float](), float(len(rows))
        for count in range(len(stretches), 0, -1):
            rows = rows[:: -(-len(rows) // _SAMPLED_PATHS)]
            reach, _ = self._bounds.reach(
                *self._growths(stretches[:count], rows, np.full(len(rows), weight / len(rows))), aim
            )
            widths.append(2 * reach + 1)
            if count == 1 or math.prod(widths) ** 2 > _HOPELESS:
                break
            weight, turns = weight * widths[-1], _turns(DOUBLES.roots(_SAMPLED_ANGLES))
            matrices = [DOUBLES.of(stretches[count - 1].matrix(charge)) for charge in (reach, -((reach + 1) // 2))]
            rows = np.concatenate([((rows[:, None] * turns) @ matrix).reshape(-1, 4) for matrix in matrices])
        return widths

    def reach(self, stretches: Sequence[Stretch], paths: Paths, aim: float) -> int:
        growths = self._growths(stretches, rough(paths.rows[:, 0]), np.abs(rough(paths.weights)))
        return self._bounds.reach(*growths, aim)[0]

    def terms(
        self, stretches: Sequence[Stretch], paths: Paths, aim: float, stride: int = 0, noise: float = 0.0
    ) -> Iterator[Terms]:
        """With a `stride`, each charge of the last block has its own owners. `noise` counts the roundings so far."""
        noise += _ROUNDINGS_PER_BLOCK
        if not stretches:
            factors = (paths.rows @ self._arithmetic.of(self._course.start))[:, :, 0]
            self._count_rounding(np.abs(rough(factors[:, 0])) ** 2, np.abs(rough(paths.weights)), noise)
            yield Terms(factors, paths.weights, paths.owners)
            return
        stretch = stretches[-1]
        places, charges, reach = self._pairs(stretches, paths, aim)
        distinct, which = np.unique(charges, return_inverse=True)
        is_first, roots, of = len(stretches) == 1, self._arithmetic.roots(2 * reach + 1), self._arithmetic.of
        maps = of(
            [
                (stretch.matrix(q) * self._course.start if is_first else stretch.matrix(q)).entries()
                for q in distinct.tolist()
            ]
        )
        dampings, step = of([acb(stretch.damping(q)) / len(roots) for q in distinct.tolist()]), -(-_CHUNK // len(roots))
        for first in range(0, len(places), step):
            check_cancelled()
            own, kinds = charges[first : first + step], which[first : first + step]
            chunk, angle = self._pushed(stretch, paths.only(places[first : first + step]), own)
            chunk = chunk._replace(
                weights=chunk.weights * dampings[kinds], owners=chunk.owners + stride * (own + reach)
            )
            share, more = aim * len(own) / len(places), noise + angle
            if is_first:
                yield self._in_state(chunk, own, maps[kinds], roots, share, more)
            else:
                expanded = _expanded(chunk, own, maps[kinds].reshape(-1, 1, 4, 4), roots)
                yield from self.terms(stretches[:-1], expanded, share, noise=more)

    def _pairs(self, stretches: Sequence[Stretch], paths: Paths, aim: float) -> tuple[Integers, Integers, int]:
        """The paths and charges that carry weight, and the cut-off of the charges."""
        operators, state = self._growths(stretches, rough(paths.rows[:, 0]), np.abs(rough(paths.weights)))
        reach, rest = self._bounds.reach(operators, state, aim)
        charges = np.arange(reach + 1)
        sizes = self._bounds.at(operators, charges) - float(stretches[-1].totals.damping) * charges**2.0 / 2
        sizes += 0 if state is None else self._bounds.at(state, charges)
        is_kept = sizes > math.log(aim) - math.log(2 * sizes.size)
        self.lost += rest + 2 * float(np.exp(sizes[~is_kept]).sum())
        places, columns = np.nonzero(np.hstack([is_kept[:, :0:-1], is_kept]))
        return places, columns - reach, reach

    def _pushed(self, stretch: Stretch, paths: Paths, charges: Integers) -> tuple[Paths, float]:
        """With what the modes add in this block, and the largest angle of that."""
        if not stretch.shifts:
            return paths, 0.0
        shifts = self._arithmetic.of(stretch.shifts)
        overlap = (paths.shifts * np.conj(shifts)).sum(axis=1)
        phase = np.exp((overlap - np.conj(overlap)) / 2)[:, None]
        cos, sin, rows = (phase + np.conj(phase)) / 2, (phase - np.conj(phase)) / 2, paths.rows.copy()
        n, z = paths.rows[:, :, 0], paths.rows[:, :, 3]
        rows[:, :, 0], rows[:, :, 3] = n * cos + z * sin, n * sin + z * cos
        moved = paths.shifts - charges[:, None].astype(shifts.dtype) * shifts
        return paths._replace(rows=rows, shifts=moved), float(np.abs(rough(overlap)).max())

    def _in_state(
        self, paths: Paths, charges: Integers, states: Numbers, roots: Numbers, aim: float, noise: float
    ) -> Terms:
        """Over all turns, without those at which the other spins leave nothing."""
        parts, weights = paths.rows * states[:, None], paths.weights
        if self._course.fields:
            weights = weights * displaced(self._course.fields, paths.shifts, self._arithmetic)
            amplitude = sum(math.hypot(*map(float, field.centre())) for field in self._course.fields)
            noise += 2 * amplitude * float(np.abs(rough(paths.shifts)).max()) / self._count
        others, sizes = rough(parts[:, 0]) @ _turns(rough(roots)).T, np.abs(rough(weights))
        squares, floor = others.real**2 + others.imag**2, np.full(len(sizes), -1.0)
        if self._count > self._degree:
            allowed = math.log(aim) - math.log(others.size * 2.0**self._degree) - np.log(sizes + 1e-320)
            floor = np.maximum(np.exp(allowed / (self._count - self._degree)) - 2 * ROUNDING * noise, 0) ** 2
        pairs, turns = np.nonzero(squares >= floor[:, None])
        self.lost += aim * (1 - len(pairs) / others.size)
        self._count_rounding(squares[pairs, turns], sizes[pairs], noise)
        if paths.rows.shape[1] == 1 and self._arithmetic == DOUBLES:
            factors = others[pairs, turns, None]
        else:
            phase, still = roots[turns, None], parts[:, :, 0] + parts[:, :, 3]
            factors = still[pairs] + parts[pairs, :, 1] * phase + parts[pairs, :, 2] * roots[-turns, None]
        return Terms(factors, weights[pairs] * roots[-charges[pairs] * turns % len(roots)], paths.owners[pairs])

    def _count_rounding(self, squares: Floats, sizes: Floats, noise: float) -> None:
        """The power of N magnifies the rounding of one spin's factor N times."""
        if not self._arithmetic.is_exact:
            powers = (squares + 4 * ROUNDING * noise) ** (max(self._count - self._degree - 1, 0) / 2)
            self.rounding += (
                2.0**self._degree * (self._count + 4) * 2 * noise * self._arithmetic.rounding * float(sizes @ powers)
            )


def _turns(roots: Numbers) -> Numbers:
    """[turn, 4]"""
    return np.column_stack([roots * 0 + 1, roots, np.conj(roots), roots * 0 + 1])


def _expanded(paths: Paths, charges: Integers, matrices: Numbers, roots: Numbers) -> Paths:
    rows = (paths.rows[:, None] * _turns(roots)[:, None]) @ matrices
    weights = paths.weights[:, None] * roots[-np.outer(charges, np.arange(len(roots))) % len(roots)]
    shifts, owners = (np.repeat(one, len(roots), axis=0) for one in (paths.shifts, paths.owners))
    return Paths(rows.reshape(-1, *paths.rows.shape[1:]), weights.ravel(), shifts, owners)
