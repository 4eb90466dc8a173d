"""The yardstick for all speeds: qutip.piqs on two-axis twisting of 60 spins with local decoherence."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

import manyspin as ms

POINTS, STOP = 51, 5.0  # in units of 1 / (N chi)


def piqs_twisting(count: int = 60) -> Any:
    """<Sx> from the Dicke Liouvillian and mesolve, with all three local rates at chi."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import qutip
        from qutip import piqs

        x, y, z = piqs.jspin(count)
        system = piqs.Dicke(count, hamiltonian=(z * z - y * y) / 3, emission=1, pumping=1, dephasing=1)
        times = np.linspace(0, STOP / count, POINTS)
        return np.real(qutip.mesolve(system.liouvillian(), piqs.css(count), times, e_ops=[x]).expect[0])


def twisting(count: int, gamma: float, stop: float, points: int, **options: Any) -> ms.Result:
    """The same physics in manyspin, from building the model to the curves."""
    spins = ms.Spins(count)
    channels = [ms.Local(jump, gamma) for jump in (spins.minus, spins.plus, spins.z) if gamma]
    model, times = ms.Model((spins.z**2 - spins.y**2) / 3, channels), np.linspace(0, stop / count, points)
    result = ms.solve(model, spins.coherent("+x"), times, [ms.Squeezing(spins)], **options)
    if not result.complete:
        raise RuntimeError("a benchmark counts only if it is trusted to the end")
    return result
