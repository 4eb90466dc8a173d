"""Product states of identical spins, pure or mixed."""

from __future__ import annotations

import math
from dataclasses import dataclass
from math import comb, perm
from typing import Any

from flint import fmpq, fmpz

from manyspin.algebra.product_states import Alike
from manyspin.algebra.scalar import Number, Scalar, exact, real_float, real_number
from manyspin.algebra.subsystem import Matrix, Powers
from manyspin.errors import InputError, shown, unknown

_AXES = {"x": (1, 0, 0), "y": (0, 1, 0), "z": (0, 0, 1)}
_ROUNDING = 4e-15


@dataclass(frozen=True)
class BlochState(Alike):
    """Each of `count` spins in the state (1 + vector·sigma)/2."""

    count: int
    vector: tuple[Scalar, ...]

    @classmethod
    def along(cls, count: int, direction: str) -> BlochState:
        named = {sign + axis: (-1 if sign == "-" else 1, axis) for axis in _AXES for sign in "+-"}
        spelled = direction.replace(" ", "").lower()
        key = "+" + spelled if spelled in _AXES else spelled
        if key not in named:
            raise unknown("direction", direction, named)
        sign, axis = named[key]
        return cls(count, tuple(Scalar(sign * component) for component in _AXES[axis]))

    @classmethod
    def at_angles(cls, count: int, theta: Number, phi: Number) -> BlochState:
        cos_theta, sin_theta = point_on_circle(real_float(theta, "theta"))
        cos_phi, sin_phi = point_on_circle(real_float(phi, "phi"))
        return cls(count, (Scalar(sin_theta * cos_phi), Scalar(sin_theta * sin_phi), Scalar(cos_theta)))

    @classmethod
    def from_vector(cls, count: int, vector: Any) -> BlochState:
        if isinstance(vector, str) or not hasattr(vector, "__len__") or len(vector) != 3:
            raise InputError(f"a Bloch vector is three numbers [x, y, z], got {shown(vector)}")
        components = [real_number(component, "a component of the Bloch vector") for component in vector]
        squared_length = sum(component**2 for component in components)
        x, y, z = map(float, components)
        if squared_length != 1 and abs(squared_length - 1) <= exact(_ROUNDING).re:
            return cls.at_angles(count, math.atan2(math.hypot(x, y), z), math.atan2(y, x))
        if squared_length > 1:
            raise InputError(
                f"the Bloch vector {[x, y, z]} has length {math.hypot(x, y, z):.15g}, but a state's is at most 1. "
                "Divide it by its length, or give theta and phi."
            )
        return cls(count, tuple(map(Scalar, components)))

    @property
    def is_pure(self) -> bool:
        return bool(sum(component**2 for component in self.centre()) == 1)

    def centre(self) -> tuple[fmpq, ...]:
        return tuple(component.re for component in self.vector)

    @property
    def density(self) -> Matrix:
        x, y, z = (component / 2 for component in self.centre())
        entries = Scalar(fmpq(1, 2) + z), Scalar(x, -y), Scalar(x, y), Scalar(fmpq(1, 2) - z)
        return {divmod(k, 2): entry for k, entry in enumerate(entries) if entry}

    def expect(self, powers: Powers) -> Scalar:
        """From the generating function <exp(a S+) exp(b Sz) exp(c S-)>, an N-th power: the cost is free of N."""
        plus, z_power, minus, number = powers
        x, y, z = self.centre()
        up, coherence = (1 + z) / 2, Scalar(x / 2, y / 2)
        total = Scalar()
        for shared in range(min(plus, minus) + 1):  # spins that carry both an s+ and an s-
            touched = plus + minus - shared
            if touched <= self.count:
                ways = comb(plus, shared) * perm(minus, shared) * perm(self.count, touched)
                moment = _binomial_moment(self.count - touched, up, fmpq(self.count, 2), z_power)
                phases = coherence ** (plus - shared) * coherence.conjugate() ** (minus - shared)
                total += phases * (ways * up**shared * moment)
        return total * self.count**number

    def charges(self) -> set[int]:
        return {1} if self.vector[0] or self.vector[1] else set()

    def __str__(self) -> str:
        return "Bloch vector (" + ", ".join(f"{float(component):.6g}" for component in self.vector) + ")"


def _binomial_moment(trials: int, chance: fmpq, origin: fmpq, power: int) -> fmpq:
    """The mean of (X - origin)^power for a binomial X."""
    raw = [
        sum(fmpz.stirling_s2(order, k) * perm(trials, k) * chance**k for k in range(order + 1))
        for order in range(power + 1)
    ]
    return sum(comb(power, order) * raw[order] * (-origin) ** (power - order) for order in range(power + 1))


def point_on_circle(angle: float) -> tuple[fmpq, fmpq]:
    """Rational cosine and sine whose squares add up to exactly 1, so that a pure state stays pure at any N.

    A float within rounding of a right angle counts as that angle, which keeps the symmetries of the state.
    """
    angle = math.atan2(math.sin(angle), math.cos(angle))
    quarters = round(angle / (math.pi / 2))
    rest = angle - quarters * math.pi / 2
    tangent = exact(0 if quarters and abs(rest) < _ROUNDING else math.tan(rest / 2)).re
    point = Scalar(1 - tangent**2, 2 * tangent) / Scalar(1 + tangent**2) * Scalar(0, 1) ** quarters
    return point.re, point.im
