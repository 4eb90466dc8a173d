"""Judging a series by those of the fluctuations, where its own terms may not have begun.

In a chain of subsystems or under terms of high weight, an effect can first enter a series at any order. In an entangled
state it can hide in correlators of all the spins, as the coherence of a GHZ state does. Such a series looks converged,
or constant. But the hidden part grows no faster than operators do in that model, and the second moments show that.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from manyspin.algebra.mode import Mode
from manyspin.algebra.operator import Operator
from manyspin.algebra.spins import Spins
from manyspin.algebra.states import State
from manyspin.moments.stencil import Stencil
from manyspin.solvers.trust import Estimate


def sentinels(state: State, stencil: Stencil) -> list[list[Operator]]:
    """The second moments of each subsystem, if they are needed."""
    is_plain = len(state.subsystems) == 1 and state._is_point and stencil.lowers <= 2
    if stencil.raises <= 0 or is_plain:
        return []
    groups = []
    for part in state.subsystems:
        assert isinstance(part, Spins | Mode)
        axes = (
            [part.x, part.y, part.z] if isinstance(part, Spins) else [part.a + part.dag(), (part.a - part.dag()) * 1j]
        )
        groups.append([axis**2 for axis in axes])
    return groups


def watched(estimate: Estimate, groups: Sequence[Sequence[Estimate]], least_size: float) -> Estimate:
    """The estimate, known no better for its size than the sentinels of any subsystem are for theirs."""
    shares = [
        np.sum([e.errors for e in group], axis=0) / np.abs([e.values for e in group]).sum(axis=0) for group in groups
    ]
    doubt = np.maximum(np.max(shares, axis=0) - 1e-13, 0)
    return replace(estimate, errors=estimate.errors + doubt * np.fmax(np.abs(estimate.values), least_size))
