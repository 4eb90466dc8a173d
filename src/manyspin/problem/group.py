"""The symmetries of a constant model that a steady state can break: turns about z, and half turns about x or y."""

from __future__ import annotations

import math
from itertools import combinations, product

import numpy as np

from manyspin import features
from manyspin.algebra.operator import Operator, ordered_product
from manyspin.algebra.subsystem import Powers, Subsystem
from manyspin.arrays import Floats
from manyspin.moments.generator import generator
from manyspin.moments.variables import Variables
from manyspin.physics.model import Model
from manyspin.problem.charges import Lattice, charges_moved

_PAIRED = 4  # of the charges that the model moves, whose sums tell more where some amplitude vanishes
Flip = tuple[int, int]
"""The sign that a half turn of all spins gives Sx, and the sign that it gives all modes."""


class Group:
    """For spins without loss, and modes; of anything else it knows no symmetry. Means are in the `variables`."""

    def __init__(self, model: Model, variables: Variables) -> None:
        self._variables, self._parts = variables, variables.state.subsystems
        self.is_known = not model.losses and all(
            part.feature in (features.SPINS, features.MODES) for part in self._parts
        )
        units = np.eye(len(self._parts), dtype=int).tolist()
        self._lattice = Lattice(charges_moved([model], self._parts) if self.is_known else units)
        self._flips: list[Flip] = []
        if self.is_known and any(part.feature is features.SPINS for part in self._parts):
            powers = np.array(
                [np.add(p, q) for p, q, _ in variables.terms(generator(model, variables))], dtype=int
            ).reshape(-1, variables.count)
            flips = product((1, -1), (1, -1))
            self._flips = [flip for flip in flips if np.all(np.prod(self._signs(flip) ** powers, axis=1) == 1)][:1]

    def _signs(self, flip: Flip) -> Floats:
        along, field = flip
        return np.concatenate(
            [[along, -along, -1] if part.feature is features.SPINS else [field] * 2 for part in self._parts]
        )

    def _amplitudes(self, means: Floats) -> Floats:
        """[..., subsystem]: the mean of its operator of charge 1."""
        starts = np.array([indices.start for indices in self._variables.indices.values()])
        senses = [1j if part.feature is features.SPINS else -1j for part in self._parts]
        return means[..., starts] + senses * means[..., starts + 1]

    def unturned(self, means: Floats) -> Floats:
        """[..., k]: what no turn about z changes, each about as large as the variables."""
        if not self.is_known:
            return means
        amplitudes, rows = self._amplitudes(means), list(map(np.array, self._lattice.basis))
        sizes = np.abs(amplitudes)
        phases = amplitudes / np.maximum(sizes, 1e-300)
        columns = [
            *np.moveaxis(sizes, -1, 0),
            *(means[..., own[2]] for own in self._variables.indices.values() if len(own) > 2),
        ]
        for row in [*rows, *(a + sign * b for a, b in combinations(rows[:_PAIRED], 2) for sign in (1, -1))]:
            both = np.prod(np.where(row < 0, phases.conj(), phases) ** np.abs(row), axis=-1) * sizes[..., row != 0].min(
                -1
            )
            columns += [both.real, both.imag]
        return np.stack(columns, axis=-1)

    def images(self, mean: Floats) -> list[Floats]:
        """Under the half turn, if there is one; itself first."""
        return [mean, *(mean * self._signs(flip) for flip in self._flips)]

    def broken(self, mean: Floats, slack: float) -> tuple[bool, bool]:
        """Whether a mean has images other than itself, and whether those form a circle."""
        if not self.is_known:
            return False, False
        moving = np.flatnonzero(np.abs(self._amplitudes(mean)) > slack)
        units, rank = np.eye(len(self._parts), dtype=int)[moving].tolist(), len(self._lattice.basis)
        is_flipped = any(np.abs(image - mean).max() > slack for image in self.images(mean))
        is_circle = len(Lattice([*self._lattice.basis, *units]).basis) > rank
        return is_flipped or not all(unit in self._lattice for unit in units), is_circle

    def turnings(self) -> Floats:
        """[turn, variable, variable]: the generators of the continuous symmetries."""
        from scipy.linalg import null_space

        count, rows = self._variables.count, np.reshape(self._lattice.basis, (-1, len(self._parts)))
        each = np.zeros((len(self._parts), count, count))
        for matrix, (part, (x, y, *_)) in zip(each, self._variables.indices.items(), strict=True):
            matrix[y, x] = 1 if part.feature is features.SPINS else -1
        return np.tensordot((null_space(rows) if len(rows) else np.eye(len(each))).T, each - each.mT, 1)

    def averaged(self, operator: Operator) -> Operator:
        """Over the group."""
        kept = self._neutral(operator)
        for flip in self._flips:
            kept = self._neutral((kept + self._flipped(kept, flip)) / 2)
        return kept

    def _neutral(self, operator: Operator) -> Operator:
        def charges(word: dict[Subsystem, Powers]) -> list[int]:
            return [part.charge(word[part]) if part in word else 0 for part in self._parts]

        return Operator(term for term in operator.terms.items() if charges(dict(term[0])) in self._lattice)

    def _flipped(self, operator: Operator, flip: Flip) -> Operator:
        def image(part: Subsystem, powers: Powers) -> Operator:
            def factor(*own: int) -> Operator:
                return ordered_product(part, own)

            if part.feature is features.MODES:
                return factor(*powers) * flip[1] ** sum(powers)
            plus, z, minus, number = powers
            turned = factor(0, 0, plus, number) * factor(0, z, 0, 0) * factor(minus, 0, 0, 0)
            return turned * (flip[0] ** (plus + minus) * (-1) ** z)

        terms = (math.prod((image(*pair) for pair in word), start=Operator() + c) for word, c in operator.terms.items())
        return sum(terms, Operator())
