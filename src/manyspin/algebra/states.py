"""States: one factor for each subsystem, and expectation values of ordered products in them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from math import prod
from types import MappingProxyType
from typing import ClassVar

from flint import fmpq

from manyspin.algebra.letters import shares_of
from manyspin.algebra.operator import Operator, as_operator
from manyspin.algebra.printing import Word
from manyspin.algebra.scalar import Number, Scalar
from manyspin.algebra.subsystem import Powers, Subsystem, distinct
from manyspin.errors import InputError
from manyspin.features import Feature

UNEQUAL_NEED_PRODUCT = "atoms that differ must start in a product state, such as a coherent one"


class Joint(ABC):
    """An entangled state of several subsystems."""

    @abstractmethod
    def expect(self, word: Word) -> Scalar: ...


class Factor(ABC):
    """The state of one subsystem."""

    is_uncorrelated: ClassVar[bool] = True  # whether all central moments vanish, as in a product state of spins
    features: ClassVar[tuple[Feature, ...]] = ()

    @property
    def joint(self) -> Joint | None:
        """The state of which this is only one subsystem's share, if any."""
        return None

    @abstractmethod
    def expect(self, powers: Powers) -> Scalar:
        """The expectation value of one ordered product."""

    def expect_share(self, share: Word) -> Scalar:
        """That of the subsystem's factors in a word, which may be weighted sums."""
        if any(part.host is not part for part, _ in share):
            raise InputError(UNEQUAL_NEED_PRODUCT)
        return self.expect(share[0][1])

    @abstractmethod
    def centre(self) -> tuple[fmpq, ...]:
        """The mean of the subsystem's variables: the Bloch vector, or the real and imaginary parts of <a>."""

    def central_moments(self, degree: int) -> dict[Powers, fmpq]:
        """The moments about the centre that are not zero, up to `degree`. A coherent state has only the zeroth."""
        return {(0,) * len(self.centre()): fmpq(1)}

    def charges(self) -> set[int]:
        """Every ordered product with a mean has a charge that is a sum of multiples of these."""
        return {1}

    def charge_steps(self) -> list[Powers]:
        """The same for all the subsystem's `charges`."""
        return [(charge,) for charge in self.charges()]

    def parities(self) -> list[Powers]:
        """Every monomial with a mean has exponents that are, modulo 2, a sum of these."""
        centre = self.centre()
        axes = [axis for axis, value in enumerate(centre) if value or not self.is_uncorrelated]
        return [tuple(int(other == axis) for other in range(len(centre))) for axis in axes]

    @property
    def is_pure(self) -> bool:
        return True

    def moment_count(self, degree: int) -> int:
        """At most how many `central_moments` there are."""
        return 1

    def moment_work(self, degree: int) -> float:
        """The work of finding them, where that is more than writing them down."""
        return 0.0


class State:
    """An initial state. `Spins.coherent` and its relatives make one; `*` joins those of different subsystems."""

    def __init__(self, factors: Mapping[Subsystem, Factor]) -> None:
        self._factors = {part: factors[part] for part in distinct(factors)}

    @property
    def subsystems(self) -> tuple[Subsystem, ...]:
        return tuple(self._factors)

    @property
    def factors(self) -> Mapping[Subsystem, Factor]:
        return MappingProxyType(self._factors)

    @property
    def is_uncorrelated(self) -> bool:
        return all(factor.is_uncorrelated for factor in self._factors.values())

    def expect(self, operator: Operator | Number) -> Scalar:
        """The exact expectation value of `operator`."""
        operator = as_operator(operator, "the argument of expect")
        self.require(operator.subsystems, "the operator")
        return sum((self._expect_word(word) * value for word, value in operator.terms.items()), start=Scalar())

    def _expect_word(self, word: Word) -> Scalar:
        total, shared = Scalar(1), dict[Joint, Word]()
        for part, share in shares_of(word):
            if (joint := self._factors[part].joint) is None or share[-1][0].host is not share[-1][0]:
                total *= self._factors[part].expect_share(share)
            else:
                shared[joint] = shared.get(joint, ()) + share
        return prod((joint.expect(own) for joint, own in shared.items()), start=total)

    def require(self, subsystems: tuple[Subsystem, ...], user: str) -> None:
        for part in distinct([*self._factors, *subsystems]):
            if part not in self._factors:
                raise InputError(f"{user} acts on {part!r}, which has no state. Multiply its state into the others.")

    def __mul__(self, other: State) -> State:
        if not isinstance(other, State):
            return NotImplemented
        for part in other._factors:
            if part in self._factors:
                raise InputError(f"{part!r} is given two states. Give each subsystem one, and each its own name.")
        return State(self._factors | other._factors)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, State) and self._factors == other._factors

    def __hash__(self) -> int:
        return hash(tuple(self._factors.items()))

    def __repr__(self) -> str:
        return "State(" + "; ".join(f"{part.name}: {factor}" for part, factor in self._factors.items()) + ")"
