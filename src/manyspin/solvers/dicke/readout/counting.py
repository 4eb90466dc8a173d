"""The probabilities of a component's outcomes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce
from typing import Any, cast

import numpy as np
from flint import fmpq

from manyspin.algebra.spins import Spins
from manyspin.arrays import Complexes, Floats, Integers
from manyspin.observables.component import Component
from manyspin.observables.whole_state import Counted, Parity, Probability
from manyspin.physics.model import Model, Pulse
from manyspin.problem.schedule.stages import Schedule
from manyspin.solvers.budget import Budget
from manyspin.solvers.dicke.entries import Entries, Form
from manyspin.solvers.dicke.ladder.tables import WalkTables
from manyspin.solvers.dicke.ladder.walk import FIRST, LEG, STOP, place_of, walk
from manyspin.solvers.dicke.readout.reduced import Sector, sectors

MOST_DENSE = 800
"""Levels, beyond which a ket is turned by a series and not by a matrix."""
_CUTOFF = 1e-34  # the probability that the series may drop at its edges
_WORK_PER_PRODUCT = 0.4


def _binned(places: Integers, chances: Any, count: int = 0) -> Floats:
    return np.asarray(np.bincount(places, chances, count), dtype=float)


def _angles(direction: Sequence[fmpq]) -> tuple[float, float]:
    x, y, z = map(float, direction)
    return math.atan2(math.hypot(x, y), z), math.atan2(y, x)


class Counter:
    """It keeps what turns each block, for all times."""

    def __init__(self, component: Component) -> None:
        self._component = component
        self._bases: dict[tuple[int, float], Floats] = {}
        self._tables: WalkTables | None = None

    def chances(self, state: Entries, budget: Budget) -> Floats:
        component = self._component
        if component.is_diagonal:
            return self._on_diagonal(state)
        total = np.zeros(component.atoms + 1)
        for sector in sectors(state, [part for part, _ in component.directions], budget):
            budget.claim("a turn to the detector's axis", _WORK_PER_PRODUCT * sector.table.size * sum(sector.sizes))
            total += self.of_sector(sector)
        return total

    def _on_diagonal(self, state: Entries) -> Floats:
        space, is_ket, component = state.space, state.form is Form.KETS, self._component
        state = state if is_ket else state.only(state.rows == state.columns)
        chances = np.abs(state.values) ** 2 if is_ket else state.values.real
        if not component.directions:
            return _binned(space.level(state.rows, space.parts.index(component.operator.subsystems[0])), chances)
        twice, digits = np.full(len(chances), component.atoms), space.digits(state.rows)
        for part, (_, _, z) in component.directions:
            k = space.parts.index(part)
            own = space.levels[k].sizes()[digits[k]] - 1 - 2 * digits[len(space.parts) + k]
            twice = twice + (own if z > 0 else -own)
        return _binned(twice // 2, chances, component.atoms + 1)

    def of_sector(self, sector: Sector) -> Floats:
        sizes, table, atoms = sector.sizes, sector.table, self._component.atoms
        if sector.is_factor and len(sizes) == 1 and sizes[0] > MOST_DENSE:
            chances = sum(np.abs(self._walked(ket)) ** 2 for ket in table.T if ket.any())
        elif sector.is_factor:
            chances = (np.abs(self._turned(table, sizes)) ** 2).sum(axis=1)
        else:
            chances = self._turned(self._turned(table, sizes).conj().T, sizes).diagonal().real
        lowest = (atoms - sum(sizes) + len(sizes)) // 2
        return _binned(lowest + reduce(np.add.outer, map(np.arange, sizes)).ravel(), chances, atoms + 1)

    def _turned(self, table: Complexes, sizes: list[int]) -> Complexes:
        """With its rows in the eigenstates of the component, from the lowest up."""
        from scipy.linalg import eigh_tridiagonal

        shape = table.shape
        for k, (size, (_, direction)) in enumerate(zip(sizes, self._component.directions, strict=True)):
            (theta, phi), levels = _angles(direction), np.arange(size, dtype=float)
            if (size, theta) not in self._bases:
                across = math.sin(theta) * np.sqrt(levels[1:] * (size - levels[1:])) / 2
                self._bases[size, theta] = eigh_tridiagonal(math.cos(theta) * ((size - 1) / 2 - levels), across)[1].T
            table = np.ascontiguousarray(
                table.reshape(math.prod(sizes[:k]), size, -1) * np.exp(-1j * phi * levels)[:, None]
            )
            table = (self._bases[size, theta] @ table.view(float)).view(complex)
        return table.reshape(shape)

    def _walked(self, start: Complexes) -> Complexes:
        ((spins, direction),) = self._component.directions
        if self._tables is None:
            (theta, phi), (x, y, _), now = _angles(direction), spins.spin, np.zeros(1)
            schedule = Schedule.of(Model(0, pulses=Pulse(0, theta * (math.sin(phi) * x - math.cos(phi) * y))), now)
            self._tables = WalkTables.of(cast(Spins, spins), schedule, now, [], _CUTOFF)
        ket, last = start / np.linalg.norm(start), len(self._tables.leg_ends) - 1
        place, clock = place_of(ket, len(ket) - 1, _CUTOFF), np.zeros(2)
        while place[LEG] <= last:
            walk(self._tables, None, ket, place, clock, None, last, 10**8, None)
        ket[: place[FIRST]] = ket[place[STOP] :] = 0
        return ket[::-1] * np.linalg.norm(start)


def counted(mean: Counted, chances: Floats) -> Any:
    """Its value, from the probabilities of all outcomes."""
    if isinstance(mean, Parity):
        return (chances[::2].sum() - chances[1::2].sum()) * (-1) ** mean.component.atoms
    chances = np.maximum(chances, 0)
    return chances[mean.place : mean.place + 1].sum() if isinstance(mean, Probability) else chances
