"""Arrays of floating-point numbers or of balls, so that one sum over paths runs in any."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from flint import acb, acb_mat, arb
from numpy.typing import NDArray

from manyspin.algebra.mode import CoherentField, PhaselessField
from manyspin.algebra.states import Factor
from manyspin.arrays import Complexes

Numbers = NDArray[Any]


@dataclass(frozen=True)
class Arithmetic:
    kind: type
    slowing: float  # of a sum over paths, against doubles

    @property
    def is_exact(self) -> bool:
        return self.kind is object

    @property
    def rounding(self) -> float:
        """Balls keep their own account."""
        return 0.0 if self.is_exact else float(np.finfo(self.kind).eps)

    def of(self, values: Any) -> Numbers:
        """From balls, in nested lists or a matrix."""
        if isinstance(values, acb_mat):
            return self.of(values.entries()).reshape(values.nrows(), values.ncols())
        if self.kind is not np.clongdouble:
            return np.array(values, dtype=self.kind)
        leading = np.array(values, dtype=complex)
        return leading.astype(self.kind) + rough(np.array(values, dtype=object) - leading.astype(object))

    def balls(self, values: Numbers) -> list[acb]:
        if self.is_exact:
            return list(map(acb, values))
        return [acb(a) + b for a, b in zip(rough(values).tolist(), rough(values - rough(values)).tolist(), strict=True)]

    def roots(self, count: int) -> Numbers:
        """Those of unity."""
        if self.is_exact:
            return self.of([(acb(2 * k) / count).exp_pi_i() for k in range(count)])
        steps = (np.arange(count) + count // 2) % count - count // 2
        return np.asarray(np.exp(self.of([acb(0, 2 * arb.pi() / count)]) * steps))


DOUBLES, BALLS = Arithmetic(complex, 1), Arithmetic(object, 110)
_WIDER = Arithmetic(np.clongdouble, 12)
ARITHMETICS = [DOUBLES, *[_WIDER] * (_WIDER.rounding < DOUBLES.rounding), BALLS]
"""From the quickest to the most precise. Not every processor has numbers wider than doubles."""


def rough(values: Numbers) -> Complexes:
    return values.astype(complex, copy=False)


def power(values: Any, exponent: int) -> Any:
    if not isinstance(values, np.ndarray) or values.dtype == object:
        return values**exponent
    result = values.copy() if exponent else np.ones_like(values)
    for digit in bin(exponent)[3:]:  # numpy's own power takes a logarithm, and five times as long
        result *= result
        if digit == "1":
            result *= values
    return result


def displaced(fields: Sequence[Factor], shifts: Numbers, arithmetic: Arithmetic) -> Numbers:
    """The mean of the displacement by [path, mode] in the modes' states."""
    total = shifts[:, 0] * 0 + 1
    for field, shift in zip(fields, shifts.T, strict=True):
        square = shift * np.conj(shift)
        total = total * np.exp(-square / 2)
        if isinstance(field, CoherentField):
            amplitude = arithmetic.of([acb(*map(arb, field.centre()))])
            total = total * np.exp(shift * np.conj(amplitude) - np.conj(shift) * amplitude)
            continue
        assert isinstance(field, PhaselessField)
        quanta = acb(arb(field.quanta.re))
        if field.is_thermal:
            total = total * np.exp(-square * arithmetic.of([quanta]))
        else:
            total = total * arithmetic.of([one.laguerre_l(quanta) for one in arithmetic.balls(square)])
    return total
