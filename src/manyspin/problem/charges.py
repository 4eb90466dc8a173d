"""The charges of operators, with one or more for each subsystem, and which of them a model can turn into each other."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import product

import numpy as np
from flint import fmpz_mat

from manyspin.algebra.operator import Operator
from manyspin.algebra.printing import Word
from manyspin.algebra.subsystem import Subsystem
from manyspin.arrays import Integers
from manyspin.observables.preparation import Preparation
from manyspin.physics.channels import Jump, Local
from manyspin.physics.model import Model


class Lattice:
    """All sums of whole multiples of some vectors."""

    def __init__(self, vectors: Iterable[Sequence[int]]) -> None:
        rows = [list(vector) for vector in {tuple(vector) for vector in vectors}]
        self.basis = [list(map(int, row)) for row in fmpz_mat(rows).hnf().tolist() if any(row)] if rows else []

    def remainders(self, vectors: Integers) -> Integers:
        """[vector, axis]: two vectors have the same one if they differ by a point of the lattice."""
        for row in self.basis:
            pivot = next(axis for axis, entry in enumerate(row) if entry)
            vectors = vectors - vectors[:, pivot, None] // row[pivot] * np.array(row, dtype=vectors.dtype)
        return vectors

    def __contains__(self, vector: Sequence[int]) -> bool:
        return not self.remainders(np.array([vector], dtype=object)).any()


def embedded(part: Subsystem, charges: Sequence[int], parts: Sequence[Subsystem]) -> list[int]:
    """Those of one subsystem, among those of all."""
    return [charge for other in parts for charge in (charges if other == part else [0] * other.charge_count)]


def charge_of(word: Word, parts: Sequence[Subsystem]) -> tuple[int, ...]:
    each = (embedded(part.host, part.host.charges(powers), parts) for part, powers in word)
    return tuple(map(sum, zip([0] * sum(part.charge_count for part in parts), *each, strict=True)))


def charges_of(operator: Operator, parts: Sequence[Subsystem]) -> list[Sequence[int]]:
    return list({charge_of(word, parts) for word in operator.terms})


def charges_read(evolved: Operator, preparation: Preparation, parts: Sequence[Subsystem]) -> list[Sequence[int]]:
    """Those of the products whose means make up that of `evolved` after the preparation."""
    return [
        list(map(sum, zip(*three, strict=True)))
        for left, right in preparation.sandwiches
        for three in product(*(charges_of(operator, parts) for operator in (left, evolved, right)))
    ]


def charges_moved(models: Iterable[Model], parts: Sequence[Subsystem]) -> list[Sequence[int]]:
    """The steps by which these models, free of time, change the charge of an operator."""
    steps: list[Sequence[int]] = []
    for model in models:
        assert isinstance(model.hamiltonian, Operator)
        steps += charges_of(model.hamiltonian, parts)
        for channel in model.decoherence:
            charges = charges_of(channel.operator, parts) if isinstance(channel, Jump | Local) else []
            steps += [[a - b for a, b in zip(charge, charges[0], strict=True)] for charge in charges]
    return steps
