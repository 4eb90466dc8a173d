"""What can be asked for, besides the expectation value of an operator."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeAlias

from manyspin.algebra.operator import Operator, anticommutator, as_operator, commutator
from manyspin.algebra.spins import Spins
from manyspin.algebra.states import State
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


@dataclass(frozen=True, init=False)
class TwoTime:
    """A quantity of A at time t and B at time 0."""

    a: Operator
    b: Operator

    def __init__(self, a: Operator, b: Operator) -> None:
        for name, value in (("a", a), ("b", b)):
            object.__setattr__(self, name, as_operator(value, f"an argument of {type(self).__name__}"))

    @property
    def subsystems(self) -> tuple[Subsystem, ...]:
        return distinct([*self.a.subsystems, *self.b.subsystems])

    @property
    def weight(self) -> int:
        return self.a.weight + self.b.weight


@dataclass(frozen=True, init=False)
class Correlation(TwoTime):
    """<A(t) B(0)>, or <B(0) A(t)> if `reverse`; less <A(t)><B(0)> if `connected`."""

    connected: bool
    reverse: bool

    def __init__(self, a: Operator, b: Operator, *, connected: bool = False, reverse: bool = False) -> None:
        super().__init__(a, b)
        object.__setattr__(self, "connected", bool(connected))
        object.__setattr__(self, "reverse", bool(reverse))


class SquaredCommutator(TwoTime):
    """<[A(t), B]† [A(t), B]>, the out-of-time-ordered correlator. With decoherence it leaves out noise operators."""


class ShortTimeResponse(TwoTime):
    """(i t / 2) (<[B, A](t)> + <[B, A(t)]>): by Perlin and Rey, the change of <A(t)> when B is added to H.

    It is the true linear response through second order in t only. Its error is that of evaluating this formula.
    """


Observable: TypeAlias = Operator | Squeezing | TwoTime


def is_real(observable: Observable) -> bool:
    if isinstance(observable, ShortTimeResponse):
        return observable.a.is_hermitian and observable.b.is_hermitian
    return observable.is_hermitian if isinstance(observable, Operator) else not isinstance(observable, Correlation)


@dataclass(frozen=True)
class Preparation:
    """The map O -> left·O + O·right, applied before the expectation value in the initial state is taken."""

    left: Operator
    right: Operator


def linear_terms(observable: Observable, state: State) -> list[tuple[Operator, Preparation | None]]:
    """Evolved operators whose expectation values, each after its preparation, add up to the observable.

    For `ShortTimeResponse` the sum is still to be multiplied by t.
    """
    if isinstance(observable, Operator):
        return [(observable, None)]
    assert isinstance(observable, Correlation | ShortTimeResponse)
    a, b = observable.a, observable.b
    if isinstance(observable, ShortTimeResponse):
        return [(commutator(b, a) * 0.5j, None), (a, Preparation(b * 0.5j, b * -0.5j))]
    b = b - state.expect(b) if observable.connected else b
    return [(a, Preparation(b, Operator()) if observable.reverse else Preparation(Operator(), b))]
