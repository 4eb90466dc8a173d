"""The symmetries of a constant model that a steady state can break: turns about z, and half turns about x or y."""

from __future__ import annotations

import math
from functools import cached_property
from itertools import combinations, product

import numpy as np

from manyspin import features
from manyspin.algebra.operator import Operator, ordered_product
from manyspin.algebra.product_states import Divided
from manyspin.algebra.subsystem import Powers, Subsystem
from manyspin.arrays import Floats, Integers
from manyspin.moments.generator import generator
from manyspin.moments.variables import Variables
from manyspin.physics.model import Model
from manyspin.problem.charges import Lattice, charge_of, charges_moved

_PAIRED = 4  # of the charges that the model moves, whose sums tell more where some amplitude vanishes
Flip = tuple[int, int]
"""The sign that a half turn of all spins gives Sx, and the sign that it gives all modes."""


class Group:
    """Of subsystems that tell their phases, without loss. Half turns are sought for equal spins and modes only.

    Means are in the `variables`. An amplitude is a pair of those that a turn multiplies by a phase.
    """

    def __init__(self, model: Model, variables: Variables) -> None:
        self._variables, self._parts = variables, variables.state.subsystems
        self.is_known = not model.losses and all(block.kind.phases is not None for block in variables.blocks)
        phases = [(one, *phase) for one in variables.blocks for phase in one.kind.phases or ()]
        self._pairs = np.array([(one.indices[x], one.indices[y]) for one, x, y, _ in phases], dtype=int).reshape(-1, 2)
        self._charges = [charge_of(((one.part, powers),), self._parts) for one, _, _, powers in phases]
        self._axes = len(charge_of((), self._parts))
        units = np.eye(self._axes, dtype=int).tolist()
        self._lattice = Lattice(charges_moved([model], self._parts) if self.is_known else units)
        self._flips: list[Flip] = []
        kinds = {part.feature for part in self._parts}
        is_plain = not any(isinstance(factor, Divided) for factor in variables.state.factors.values())
        if self.is_known and is_plain and kinds - {features.MODES} == {features.SPINS}:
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
        return means[..., self._pairs[:, 0]] + 1j * means[..., self._pairs[:, 1]]

    @cached_property
    def _neutral_products(self) -> list[Integers]:
        """The powers of the amplitudes whose products no turn changes."""
        units = np.eye(len(self._pairs), dtype=int).tolist()
        rows = [[*charge, *unit] for charge, unit in zip(self._charges, units, strict=True)]
        whole = Lattice([*rows, *([*row, *[0] * len(units)] for row in self._lattice.basis)])
        return [np.array(row[self._axes :]) for row in whole.basis if not any(row[: self._axes])]

    def unturned(self, means: Floats) -> Floats:
        """[..., k]: what no turn about z changes, each about as large as the variables."""
        if not self.is_known:
            return means
        amplitudes, rows = self._amplitudes(means), self._neutral_products
        sizes = np.abs(amplitudes)
        phases = amplitudes / np.maximum(sizes, 1e-300)
        columns = [*np.moveaxis(sizes, -1, 0), *np.moveaxis(np.delete(means, self._pairs.ravel(), -1), -1, 0)]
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
        units, rank = [self._charges[k] for k in moving], len(self._lattice.basis)
        is_flipped = any(np.abs(image - mean).max() > slack for image in self.images(mean))
        is_circle = len(Lattice([*self._lattice.basis, *units]).basis) > rank
        return is_flipped or not all(unit in self._lattice for unit in units), is_circle

    def turnings(self) -> Floats:
        """[turn, variable, variable]: the generators of the continuous symmetries."""
        from scipy.linalg import null_space

        count, rows = self._variables.count, np.reshape(self._lattice.basis, (-1, self._axes))
        each = np.zeros((self._axes, count, count))
        for (x, y), charges in zip(self._pairs, self._charges, strict=True):
            each[:, y, x] = charges
        return np.tensordot((null_space(rows) if len(rows) else np.eye(len(each))).T, each - each.mT, 1)

    def averaged(self, operator: Operator) -> Operator:
        """Over the group."""
        kept = self._neutral(operator)
        for flip in self._flips:
            kept = self._neutral((kept + self._flipped(kept, flip)) / 2)
        return kept

    def _neutral(self, operator: Operator) -> Operator:
        return Operator(term for term in operator.terms.items() if charge_of(term[0], self._parts) in self._lattice)

    def _flipped(self, operator: Operator, flip: Flip) -> Operator:
        def image(part: Subsystem, powers: Powers) -> Operator:
            def factor(*own: int) -> Operator:
                return ordered_product(part, own)

            if part.feature is features.MODES:
                return factor(*powers) * flip[1] ** sum(powers)
            plus, z, minus, number = powers
            turned = factor(0, 0, plus, number) * factor(0, z, 0, 0) * factor(minus, 0, 0, 0)
            return turned * (flip[0] ** (plus + minus) * (-1) ** z)

        terms = (
            math.prod((image(part.host, own) for part, own in word), start=Operator() + c)
            for word, c in operator.terms.items()
        )
        return sum(terms, Operator())
