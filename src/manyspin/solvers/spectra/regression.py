"""What a method gives for a spectrum: the linear equations by which a correlator dies away."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from manyspin.arrays import Complexes
from manyspin.compute.sparse_factors import Factors
from manyspin.observables.estimate import ROUNDING
from manyspin.solvers.budget import Cost


class Regression(ABC):
    """C(t) = readout · exp(M t) start, where the start has no part that stays."""

    def __init__(
        self, start: Complexes, readout: Complexes, slope: Complexes, speed: float, cost: Cost, start_error: float = 0.0
    ) -> None:
        """`slope` is M start, `speed` about the norm of M, `cost` that of a `solver`, `start_error` that of C(0)."""
        self.start, self.readout, self.speed, self.cost, self.start_error = start, readout, speed, cost, start_error
        self.at_zero, self.slope = complex(readout @ start), complex(readout @ slope)
        self.drift = ROUNDING * speed
        """By how much rounding may have moved an eigenvalue of M."""
        self.shows_rounding = False
        """Whether it is compared with equations that round differently, so that a small drift needs no bound."""

    @abstractmethod
    def solver(self, shift: complex) -> Callable[[Complexes], Complexes]:
        """The product with the inverse of shift - M."""


class SparseRegression(Regression):
    """For a sparse M with no zero eigenvalue."""

    def __init__(self, matrix: Any, start: Complexes, readout: Complexes, cost: Cost) -> None:
        self._matrix = matrix
        super().__init__(start, readout, matrix @ start, float(np.max(abs(matrix).sum(axis=1), initial=0)), cost)

    def solver(self, shift: complex) -> Callable[[Complexes], Complexes]:
        from scipy import sparse

        return Factors(shift * sparse.eye_array(len(self.start)) - self._matrix, None).solve
