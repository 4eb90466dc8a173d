"""What can be asked for, besides the expectation value of an operator."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeAlias

from manyspin.algebra.operator import Operator, anticommutator
from manyspin.algebra.spins import Spins
from manyspin.algebra.subsystem import Subsystem, distinct
from manyspin.errors import InputError, shown

PAIRS = ((0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2))
"""The order in which the entries of a symmetric 3 x 3 matrix are listed."""


@dataclass(frozen=True, init=False)
class Squeezing:
    """Wineland's parameter N V_min / |<S>|² of the total spin of the given ensembles.

    V_min is the least variance across the mean spin, and N the mean number of atoms.
    `Result.squeezing` gives the related measures.
    """

    ensembles: tuple[Spins, ...]

    def __init__(self, *ensembles: Spins) -> None:
        if not ensembles or not all(isinstance(part, Spins) for part in ensembles):
            raise InputError(f"squeezing is that of one or more ensembles, as in Squeezing(S), got {shown(ensembles)}")
        object.__setattr__(self, "ensembles", distinct(ensembles))

    @property
    def subsystems(self) -> tuple[Subsystem, ...]:
        return self.ensembles

    @property
    def weight(self) -> int:
        return 2

    @property
    def _count(self) -> int:
        return sum(part.count for part in self.ensembles)

    def _operators(self) -> list[Operator]:
        """The number of atoms, the three components of the spin, and their symmetrised products by PAIRS."""
        number, *spin = (
            sum((getattr(part, name) for part in self.ensembles), Operator()) for name in ("number", "x", "y", "z")
        )
        return [number, *spin, *(anticommutator(spin[a], spin[b]) / 2 for a, b in PAIRS)]

    def __repr__(self) -> str:
        return f"Squeezing({', '.join(part.name for part in self.ensembles)})"


Observable: TypeAlias = Operator | Squeezing


def is_real(observable: Observable) -> bool:
    return observable.is_hermitian if isinstance(observable, Operator) else True
