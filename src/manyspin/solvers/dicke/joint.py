"""A ket that entangles several subsystems, as the state of each."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from flint import fmpq

from manyspin import features
from manyspin.algebra.operator import Operator
from manyspin.algebra.printing import Word
from manyspin.algebra.scalar import Scalar, exact
from manyspin.algebra.states import Factor, Joint
from manyspin.algebra.subsystem import Powers, Subsystem
from manyspin.arrays import Complexes


@dataclass(frozen=True, eq=False)
class JointKet(Joint):
    parts: tuple[Subsystem, ...]
    blocks: tuple[int, ...]  # of each part: N/2 - J, or 0
    amplitudes: Complexes  # with an axis for the levels of each part
    mean: Callable[[Operator], complex]

    def expect(self, word: Word) -> Scalar:
        return exact(self.mean(Operator([(word, Scalar(1))])))


@dataclass(frozen=True)
class Share(Factor):
    ket: JointKet
    axis: int
    is_uncorrelated = False
    features = (features.ENTANGLED_SUBSYSTEMS,)

    @property
    def joint(self) -> JointKet:
        return self.ket

    @property
    def is_pure(self) -> bool:
        """Below J = N/2 the ket stands for a mixture of its copies."""
        return not self.block

    @property
    def block(self) -> int:
        return self.ket.blocks[self.axis]

    @property
    def levels(self) -> int:
        return self.ket.amplitudes.shape[self.axis]

    def expect(self, powers: Powers) -> Scalar:
        return self.ket.expect(((self.ket.parts[self.axis], powers),))

    def centre(self) -> tuple[fmpq, ...]:
        """No method expands about it, so it only counts the variables."""
        return (fmpq(0),) * len(self.ket.parts[self.axis].axes)

    def __str__(self) -> str:
        return f"a ket of {', '.join(part.name for part in self.ket.parts)}"
