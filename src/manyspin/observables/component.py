"""What a detector counts: a component of the spin of some ensembles, or the quanta of a mode."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from flint import fmpq

from manyspin import features, limits
from manyspin.algebra.operator import Operator, as_operator
from manyspin.algebra.scalar import real_number
from manyspin.algebra.subsystem import Ensemble
from manyspin.arrays import Floats
from manyspin.errors import InputError, LimitError, shown
from manyspin.observables.means import spelled

_UNIT_SLACK = 1e-3  # a direction such as 0.707*Sx + 0.707*Sy is meant as a unit vector; 2*Sx is not


@dataclass(frozen=True)
class Component:
    """Its outcomes are numbered from 0, for the lowest."""

    operator: Operator
    directions: tuple[tuple[Ensemble, tuple[fmpq, ...]], ...]  # of about unit length; none for a mode

    @classmethod
    def of(cls, value: Any, user: str) -> Component:
        operator = as_operator(value, f"the first argument of {user}")
        parts, rest, directions = operator.subsystems, operator, []
        if len(parts) == 1 and not isinstance(parts[0], Ensemble) and operator == parts[0].charge_operator:
            return cls(operator, ())
        for part in parts:
            if isinstance(part, Ensemble) and part.feature is features.SPINS:
                x, y, z = part.spin
                plus = operator.coefficient(x + 1j * y)
                vector = 2 * plus.re, -2 * plus.im, operator.coefficient(z).re
                rest -= x * vector[0] + y * vector[1] + z * vector[2]
                directions.append((part, vector))
        if rest or not directions:
            raise InputError(
                f"{user} takes a spin component, such as Sz or cos(a)*Sx + sin(a)*Sy, or the number of quanta of a "
                f"mode, got {shown(operator)}"
            )
        for part, vector in directions:
            if abs((length := math.hypot(*map(float, vector))) - 1) > _UNIT_SLACK:
                raise InputError(
                    f"{user} takes a component along a unit vector, but that of {part.name} has length {length:.6g}. "
                    "Divide by it."
                )
        return cls(operator, tuple(directions))

    @classmethod
    def of_spins(cls, value: Any, user: str) -> Component:
        """For all its outcomes."""
        component = cls.of(value, user)
        if not component.atoms:
            raise InputError(f"{user} is that of a spin component. For a mode, ask for each probability.")
        if component.atoms >= limits.AMPLITUDES:
            raise LimitError(f"{user} can have at most {limits.AMPLITUDES:,} outcomes")
        return component

    @property
    def atoms(self) -> int:
        return sum(part.count for part, _ in self.directions)

    @property
    def is_diagonal(self) -> bool:
        return not any(x or y for _, (x, y, _) in self.directions)

    @property
    def outcomes(self) -> Floats:
        """Those of spins."""
        return np.arange(-self.atoms / 2, self.atoms / 2 + 0.5)

    def place_of(self, outcome: Any) -> int:
        half = fmpq(self.atoms, 2)
        place = real_number(outcome, "the outcome") + half
        if place.q != 1 or place < 0 or (self.atoms and place > self.atoms):
            span = f"{-self.atoms / 2:.16g} to {self.atoms / 2:.16g}" if self.atoms else "0 upward"
            raise InputError(f"the outcomes of {self!r} run from {span} in steps of 1, got {shown(outcome)}")
        return int(place)

    def __repr__(self) -> str:
        return spelled(self.operator)
