"""The half-sided Fourier transform of a correlator that is a sum over several sets of equations."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from manyspin.arrays import Complexes, Floats
from manyspin.errors import LimitError
from manyspin.observables.estimate import Estimate
from manyspin.solvers.budget import Budget
from manyspin.solvers.spectra.line import Line, highest_line
from manyspin.solvers.spectra.regression import Regression
from manyspin.solvers.spectra.resolvent import Resolvent

_NEGATIVE = 0.01  # of the largest value: less may be the error of a fair approximation


class Transform:
    def __init__(self, regressions: Sequence[Regression], budget: Budget) -> None:
        self.resolvents = [Resolvent(regression, budget) for regression in regressions]

    def __call__(self, frequencies: Floats) -> Estimate:
        values, errors = np.zeros(len(frequencies), dtype=complex), np.zeros(len(frequencies))
        for resolvent in self.resolvents:
            own, doubt = resolvent(frequencies)
            values, errors = values + own, errors + doubt
        return Estimate(values, errors)

    def known(self, frequencies: Floats) -> Complexes:
        """With no further work, and no promise."""
        return sum(
            (one.known(frequencies).values for one in self.resolvents), np.zeros(len(frequencies), dtype=complex)
        )

    def starts_negative(self) -> bool:
        """Whether its real part is, at a first shift. No spectrum is, so such equations are too coarse to look into."""
        shifts = np.array([resolvent.patches[0].shift.imag for resolvent in self.resolvents if resolvent.patches])
        values = self.known(shifts).real
        return bool(values.min(initial=0) < -_NEGATIVE * values.max(initial=0))

    def poles(self) -> Complexes:
        """As far as they are known; some are spurious."""
        for resolvent in self.resolvents:
            resolvent.begin()
        return np.concatenate([np.zeros(0), *(patch.poles for one in self.resolvents for patch in one.patches)])

    @cached_property
    def line(self) -> Line:
        """That of the real part."""
        return highest_line(self)

    @property
    def shifts(self) -> int:
        return sum(len(resolvent.patches) for resolvent in self.resolvents)

    @property
    def refusal(self) -> LimitError | None:
        return next((resolvent.refusal for resolvent in self.resolvents if resolvent.refusal), None)
