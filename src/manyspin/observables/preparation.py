"""What a correlator does to the state at its origin."""

from __future__ import annotations

from dataclasses import dataclass

from manyspin.algebra.operator import Operator
from manyspin.algebra.states import State

IDENTITY = Operator() + 1


@dataclass(frozen=True)
class Preparation:
    """The map O -> the sum of left·O·right, before the mean at the origin is taken; less <left·right> O if centred."""

    sandwiches: tuple[tuple[Operator, Operator], ...] = ((IDENTITY, IDENTITY),)
    is_centred: bool = False

    def applied_to(self, operator: Operator) -> Operator:
        """Without the centring."""
        return sum((left * operator * right for left, right in self.sandwiches), Operator())

    def in_state(self, state: State) -> Preparation:
        """With the centring written out, if that is the state at the origin."""
        if not self.is_centred:
            return self
        return Preparation((*self.sandwiches, (IDENTITY * -state.expect(self.applied_to(IDENTITY)), IDENTITY)))

    def adjoint(self) -> Preparation:
        """That which gives the conjugate mean for the adjoint operator."""
        return Preparation(tuple((right.dag(), left.dag()) for left, right in self.sandwiches), self.is_centred)

    def turned(self, angle: float) -> Preparation:
        sandwiches = tuple((left.turned(angle), right.turned(angle)) for left, right in self.sandwiches)
        return Preparation(sandwiches, self.is_centred)

    @property
    def weight(self) -> int:
        return max(left.weight + right.weight for left, right in self.sandwiches)

    @property
    def keeps_hermitian(self) -> bool:
        return set(self.adjoint().sandwiches) == set(self.sandwiches)
