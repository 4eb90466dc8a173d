"""All that a problem reads from whole states, state by state."""

from __future__ import annotations

import math
from functools import cache
from typing import Any

import numpy as np

from manyspin.observables.estimate import ROUNDING, Estimate
from manyspin.observables.fisher import Fisher
from manyspin.observables.observable import Observable
from manyspin.observables.whole_state import Counted, Entropy, Husimi, OnSphere, Parity, StateMean, gathered
from manyspin.problem.problem import Problem
from manyspin.solvers.budget import Budget
from manyspin.solvers.dicke.entries import Entries, Form
from manyspin.solvers.dicke.levels import LEFT_OUT
from manyspin.solvers.dicke.readout.counting import Counter, counted
from manyspin.solvers.dicke.readout.mixing import Eigenstates
from manyspin.solvers.dicke.readout.reduced import by_blocks, log_copies
from manyspin.solvers.dicke.readout.sphere import husimi, wigner
from manyspin.solvers.dicke.start import initial_entries

_TURN_ROUNDING = 8 * ROUNDING  # for each atom: that of the angles, and of the sums


def state_means(problem: Problem) -> list[StateMean]:
    return [mean for mean in problem.means if isinstance(mean, StateMean)]


class Gauge:
    def __init__(self, problem: Problem) -> None:
        self._problem, self.means = problem, state_means(problem)
        self._counters = {mean.component: Counter(mean.component) for mean in self.means if isinstance(mean, Counted)}
        self._rows: list[list[tuple[Any, Any]]] = []
        self._start: Entries | None = None

    def read(self, state: Entries, budget: Budget) -> None:
        """A ket is a single column."""
        is_ket = state.form is Form.KETS
        distance = state.error * (2 + state.error) if is_ket else state.error  # in the trace norm
        chances = cache(lambda component: self._counters[component].chances(state, budget))
        eigenstates, row = cache(lambda: Eigenstates(state, budget)), list[tuple[Any, Any]]()
        for mean in self.means:
            if not math.isfinite(distance):
                row.append((math.nan, math.inf))
            elif isinstance(mean, Counted):
                value = counted(mean, chances(mean.component))
                error = state.error + _TURN_ROUNDING * (1 + mean.component.atoms * (not mean.is_diagonal))
                amplitude = 1 if isinstance(mean, Parity) else np.sqrt(value)
                row.append((value, error * (2 * amplitude + error) if is_ket else error))
            elif isinstance(mean, OnSphere):
                row.append((husimi if isinstance(mean, Husimi) else wigner)(state, mean, distance, budget))
            elif isinstance(mean, Fisher):
                row.append(eigenstates().fisher(mean.generators))
            else:
                row.append(eigenstates().entropy() if isinstance(mean, Entropy) else self._fidelity(state, budget))
        self._rows.append(row)

    def _fidelity(self, state: Entries, budget: Budget) -> tuple[float, float]:
        if self._start is None or self._start.space is not state.space:
            self._start = initial_entries(state.space, self._problem.state, state.form, LEFT_OUT, budget)
        start = self._start
        products = start.values.conj() * state.on(start.keys).values
        shares, rounding = np.exp(-log_copies(start.space, start.rows)), _TURN_ROUNDING * math.log(state.space.size + 1)
        if state.form is Form.KETS:
            overlap, error = abs(products.sum()), state.error + start.error + rounding
            return shares[0] * overlap**2, shares[0] * error * (2 * overlap + error)
        terms = products.real * shares * np.where(start.rows == start.columns, 1, 2)
        error = _largest_chance(start) * state.error + start.error * (_largest_chance(state) + state.error)
        return max(float(terms.sum()), 0.0), error + rounding * state.space.shape[-1] * float(np.abs(terms).sum())

    def estimates(self, count: int) -> dict[Observable, Estimate]:
        """At `count` times. Past the states that were read they are NaN."""
        rows = self._rows + [[(math.nan, math.inf)] * len(self.means)] * (count - len(self._rows))
        return {mean: gathered(*zip(*(row[k] for row in rows), strict=True)) for k, mean in enumerate(self.means)}


def _largest_chance(state: Entries) -> float:
    """A bound on the eigenvalues in the space of all spins."""
    diagonal, space = state.only(state.rows == state.columns), state.space
    chances = np.abs(diagonal.values) * np.exp(-log_copies(space, diagonal.rows))
    return max(
        (chances[inside].sum() for _, inside in by_blocks(space, diagonal.rows, range(len(space.parts)))), default=0
    )
