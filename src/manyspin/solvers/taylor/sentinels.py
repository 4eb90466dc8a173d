"""Judging a series by those of the fluctuations, where its own terms may not have begun.

In a chain of subsystems or of levels, or under terms of high weight, an effect can first enter a series at any order.
In an entangled state it can hide in correlators of all the spins, as the coherence of a GHZ state does. Such a series
looks converged, or constant. But the hidden part grows no faster than operators do in that model, and the second
moments show that.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from manyspin import features
from manyspin.algebra.operator import Operator
from manyspin.arrays import Floats
from manyspin.moments.stencil import Stencil
from manyspin.moments.variables import Variables
from manyspin.observables.estimate import Estimate

_CONVERGED = 1e-13  # a relative error this small is the rounding of the sentinels themselves
_LEAST = 0.75  # S² of one spin: only a singlet has less


def sentinels(variables: Variables, stencil: Stencil) -> list[list[Operator]]:
    """The second moments of each subsystem, if they are needed."""
    is_one_spin = len(variables.blocks) == 1 and variables.blocks[0].part.feature is not features.ATOMS
    is_plain = is_one_spin and variables.state.is_uncorrelated and stencil.lowers <= 2
    if stencil.raises <= 0 or is_plain:
        return []
    return [[axis**2 for axis in part.axes.values() if kind.holds(axis)] for part, kind, *_ in variables.blocks]


def doubt_of(groups: Sequence[Sequence[Estimate]]) -> Floats:
    """How well, for their size, the sentinels of the worst subsystem are known. No other series is known better."""
    shares = [
        np.sum([e.errors for e in group], axis=0) / np.maximum(np.abs([e.values for e in group]).sum(axis=0), _LEAST)
        for group in groups
    ]
    return np.maximum(np.max(shares, axis=0) - _CONVERGED, 0)
