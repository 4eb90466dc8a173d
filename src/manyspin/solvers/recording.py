"""Quantities recorded along an integration, as one polynomial for each step."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from manyspin.arrays import Floats


class Recording:
    """At a pulse it gives the value after it, and past its end NaN."""

    def __init__(self, terms: int, columns: int, dtype: type = float) -> None:
        self._starts, self._lengths = [-1.0], [0.0]
        self._steps: list[NDArray[Any]] = [np.full((terms, columns), np.nan, dtype=dtype)]
        self._table: NDArray[Any] | None = None

    def add(self, start: float, length: float, coefficients: NDArray[Any]) -> None:
        """coefficients[k, column] multiplies u^k, where u runs from 0 to 1 over the step."""
        self._starts.append(start)
        self._lengths.append(length)
        self._steps.append(np.zeros_like(self._steps[0]))
        self._steps[-1][: len(coefficients)] = coefficients

    def extend(self, starts: Floats, lengths: Floats, coefficients: NDArray[Any]) -> None:
        """Several steps, each with all its terms."""
        self._starts += starts.tolist()
        self._lengths += lengths.tolist()
        self._steps += list(coefficients)

    @property
    def starts(self) -> Floats:
        return np.array(self._starts[1:])

    def __call__(self, times: Floats) -> NDArray[Any]:
        """[time, column]"""
        if self._table is None:
            self._table, self._steps = np.array(self._steps), []
        steps = np.searchsorted(self._starts, times, side="right") - 1
        elapsed, lengths = times - np.array(self._starts)[steps], np.array(self._lengths)[steps]
        progress = np.where(
            elapsed <= lengths + 1e-15 * times, elapsed / np.where(lengths > 0, lengths, np.inf), np.nan
        )
        # A run that is complete ends in a step of no length. One that was cut short may lack a pulse at its very end.
        progress[(steps == len(self._starts) - 1) & (lengths > 0) & (elapsed >= lengths - 1e-15 * times)] = np.nan
        values = np.zeros((len(times), self._table.shape[2]), dtype=self._table.dtype)
        for k in range(self._table.shape[1] - 1, -1, -1):
            values = values * progress[:, None] + self._table[steps, k]
        return values
