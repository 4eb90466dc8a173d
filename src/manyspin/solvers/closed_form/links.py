"""One stage as a map on one spin, in ball arithmetic.

A spin is the vector (n, u, v, z): its trace, x + i y, x - i y and z, with z along the twisting axis. On operators of
charge q a twist is the same map on every spin, since [chi Sz², O] = chi q {Sz, O} (Foss-Feig et al., Phys. Rev. A 87,
042101). A mode that Sz pushes turns with the spins in the same way, and is displaced by q times a `shift`.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from flint import acb, acb_mat, arb

from manyspin.solvers.closed_form.actions import ACROSS, Action, Z

_I = acb(0, 1)
IDENTITY = acb_mat(4, 4, [int(row == column) for row in range(4) for column in range(4)])
_NOTHING = arb(2) ** -240  # an entry that may be zero, and is this small, is zero
_RIGHT_ANGLE = 4e-15  # the rounding of an angle, or of the times that bound it, within which it counts as a right one
_WIDEST_SNAP = 1e-9  # radians, so that a long precession is never taken for one


def _frame(axis: int) -> acb_mat:
    (a, b), matrix = ACROSS[axis], acb_mat(4, 4)
    matrix[0, 0] = matrix[1, a] = matrix[2, a] = matrix[3, axis] = 1
    matrix[1, b], matrix[2, b] = _I, -_I
    return matrix


INTO = {axis: _frame(axis) for axis in ACROSS}
"""From (1, x, y, z) to the vector about each axis."""
OUT_OF = {axis: matrix.inv().mid() for axis, matrix in INTO.items()}


@dataclass(frozen=True)
class Totals:
    """What a stretch of twists does besides its map."""

    sign: int = 1  # -1 if it turns the spins over
    damping: arb | int = 0  # a charge q decays by exp(-damping q² / 2)
    dephasing: float = 0.0  # each spin's coherence by exp(-dephasing), apart from any flips
    shifts: tuple[acb, ...] = ()  # of each mode, for a unit of the charge at its start
    twist: arb | int = 0  # that the modes mediate

    def then(self, later: Totals) -> Totals:
        added = [shift * self.sign for shift in later.shifts] or [acb(0)] * len(self.shifts)
        pairs = list(zip(self.shifts or [acb(0)] * len(added), added, strict=True))
        return Totals(
            self.sign * later.sign,
            self.damping + later.damping,
            self.dephasing + later.dephasing,
            tuple(a + b for a, b in pairs),
            self.twist + later.twist - sum((b * a.conjugate()).imag for a, b in pairs),
        )


@dataclass(frozen=True)
class Turn:
    """A map that keeps every charge, or turns it over."""

    fixed: acb_mat
    totals: Totals

    def matrix(self, charge: int) -> acb_mat:
        return self.fixed


class Twist:
    def __init__(self, action: Action, duration: arb, phases: Sequence[arb] = ()) -> None:
        """`phases` are those that the modes have reached at its start."""
        axis, g, self._duration = action.axis or Z, action.generator, duration
        a, b = ACROSS[axis]
        self._chi, self._flips, self._bias = arb(action.chi), -arb(g[axis, axis]) / 2, arb(g[axis, 0])
        self._across = (acb(arb(g[a, a]), arb(g[b, a])) * duration).exp()
        shifts, twist = [], arb(0)
        for push, frequency, phase in zip(action.pushes, action.frequencies, phases, strict=False):
            area, (first, second) = acb(arb(push.re), arb(push.im)) * duration, _phis(arb(frequency) * duration)
            shifts.append(-_I * area * first * (_I * phase).exp())
            twist -= (area * area.conjugate()).real * second.imag
        dephasing = float((-arb(g[a, a]) - self._flips) * duration)
        self.totals = Totals(1, arb(action.collective) * duration, dephasing, tuple(shifts), twist)

    def matrix(self, charge: int) -> acb_mat:
        flips, coupling, across = self._flips, _I * self._chi * charge, self._across
        cosh, sinh = _cosh_and_sinhc(flips * flips + coupling * (coupling + self._bias), self._duration, flips)
        top, bottom = (cosh + sinh * flips, sinh * coupling), (sinh * (coupling + self._bias), cosh - sinh * flips)
        return acb_mat(
            4, 4, [top[0], 0, 0, top[1], 0, across, 0, 0, 0, 0, across.conjugate(), 0, bottom[0], 0, 0, bottom[1]]
        )


def _phis(angle: arb) -> tuple[acb, acb]:
    """(exp z - 1) / z and (exp z - 1 - z) / z² at z = i angle."""
    z = _I * angle
    if abs(angle) < 1:
        return z.hypgeom_1f1(1, 2), z.hypgeom_1f1(1, 3) / 2
    first = z.expm1() / z
    return first, (first - 1) / z


def _cosh_and_sinhc(square: acb, t: arb, damping: arb) -> tuple[acb, acb]:
    """cosh(w t) and sinh(w t) / w for w² = square, both times exp(-damping t). Either root serves."""
    if square.abs_upper() * t * t < 1:
        argument, decay = square * t * t / 4, (-damping * t).exp()
        return argument.hypgeom_0f1(0.5) * decay, argument.hypgeom_0f1(1.5) * t * decay
    root = square.sqrt() if square.real.mid() >= 0 else (-square).sqrt() * _I
    rising, falling = ((root - damping) * t).exp(), ((-root - damping) * t).exp()
    return (rising + falling) / 2, (rising - falling) / (2 * root)


def between(angle: arb) -> acb_mat:
    """O -> exp(i angle Sz) O exp(i angle Sz)"""
    matrix = acb_mat(IDENTITY)
    matrix[0, 0] = matrix[3, 3] = angle.cos()
    matrix[0, 3] = matrix[3, 0] = _I * angle.sin()
    return matrix


def free_motion(action: Action, duration: arb, latest: float) -> acb_mat:
    """On (1, x, y, z), if the spins do not feel each other. The duration is as good as a time near `latest`."""
    if action.squared_field:
        field = arb(action.squared_field).sqrt()
        angle = float(field * duration)
        quarters = round(angle / (math.pi / 2))
        if quarters and abs(angle - quarters * math.pi / 2) <= min(_RIGHT_ANGLE * float(field) * latest, _WIDEST_SNAP):
            duration = arb.pi() * quarters / (2 * field)
        unit = acb_mat(action.generator) / field
        return IDENTITY + unit * (field * duration).sin() + unit * unit * (1 - (field * duration).cos())
    if action.is_symmetric_about(Z):
        return OUT_OF[Z] * Twist(action, duration).matrix(0) * INTO[Z]
    return (acb_mat(action.generator) * duration).exp()


def cleaned(matrix: acb_mat) -> acb_mat:
    return acb_mat(4, 4, [0 if one.contains(0) and one.rad() < _NOTHING else one for one in matrix.entries()])


def sign_of(matrix: acb_mat) -> int:
    """For a cleaned map: 1 if it keeps every charge, -1 if it turns each over, and 0 if it mixes them."""
    is_zero = [entry.is_zero() for entry in matrix.entries()]
    if not all(is_zero[k] for k in (1, 2, 4, 7, 8, 11, 13, 14)):
        return 0
    return 1 if is_zero[6] and is_zero[9] else -1 if is_zero[5] and is_zero[10] else 0


def flips_spins(matrix: acb_mat) -> bool:
    """For a map that does not mix charges: whether it changes Sz by chance."""
    return not (matrix[3, 0].contains(0) and abs(matrix[3, 3]).contains(1))
