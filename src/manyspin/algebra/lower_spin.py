"""States of an ensemble whose total spin J is below N/2: pairs of spins are singlets, and the other 2J symmetric."""

from __future__ import annotations

import math
from dataclasses import dataclass

from flint import fmpq, fmpq_mpoly_ctx

from manyspin import features
from manyspin.algebra.scalar import Scalar
from manyspin.algebra.states import Factor
from manyspin.algebra.subsystem import Powers
from manyspin.algebra.symmetric import SymmetricState, shifted


@dataclass(frozen=True)
class LowerSpinState(Factor):
    """The even mixture over all ways to choose the pairs, which no permutation changes."""

    count: int
    unpaired: SymmetricState
    is_uncorrelated = False
    features = (features.LOWER_SPIN,)

    @property
    def is_pure(self) -> bool:
        return False

    def expect(self, powers: Powers) -> Scalar:
        return self.unpaired.expect((*powers[:3], 0)) * self.count ** powers[3]

    def centre(self) -> tuple[fmpq, ...]:
        spins = self.unpaired.count
        return tuple(part * fmpq(spins, self.count) for part in self.unpaired.centre()) if spins else (fmpq(0),) * 3

    def central_moments(self, degree: int) -> dict[Powers, fmpq]:
        """From the mean of the product of 1 + w·sigma over all spins, to which a singlet gives the factor 1 - w²."""
        degree, ring, spins = min(degree, self.count), fmpq_mpoly_ctx.get(("w", 3), "lex"), self.unpaired.count
        groups: list[dict[Powers, fmpq]] = [{} for _ in range(degree + 1)]
        for powers, moment in (self.unpaired.central_moments(degree) if spins else {(0, 0, 0): fmpq(1)}).items():
            groups[sum(powers)][powers] = moment / math.prod(map(math.factorial, powers))
        raw = shifted(list(map(ring.from_dict, groups)), self.unpaired.centre() if spins else (0, 0, 0), ring.gens())
        square, pairs = sum(w * w for w in ring.gens()), (self.count - spins) // 2
        whole = [
            sum(
                raw[d - 2 * k] * (-square) ** k * math.comb(pairs, k) * math.perm(spins, d - 2 * k)
                for k in range(d // 2 + 1)
            )
            / math.perm(self.count, d)
            for d in range(degree + 1)
        ]
        return {
            powers: coefficient * math.prod(map(math.factorial, powers))
            for polynomial in shifted(whole, [-part for part in self.centre()], ring.gens())
            for exponents, coefficient in polynomial.terms()
            for powers in [tuple(map(int, exponents))]
        }

    def charges(self) -> set[int]:
        return self.unpaired.charges()

    def parities(self) -> list[Powers]:
        return self.unpaired.parities()

    def moment_count(self, degree: int) -> int:
        return math.comb(min(degree, self.count) + 3, 3)

    def moment_work(self, degree: int) -> float:
        return self.unpaired.moment_work(degree) + 60 * (min(degree, self.count) + 1) ** 5

    def __str__(self) -> str:
        return f"{self.unpaired}, J = {fmpq(self.unpaired.count, 2)}"
