"""What a stage does, if that is a twist about one axis or a motion of each spin by itself. All is exact."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

from flint import fmpq, fmpq_mat

from manyspin.algebra.operator import Operator, ordered_product
from manyspin.algebra.scalar import Scalar, exact
from manyspin.algebra.single_spin import SpinMatrix
from manyspin.algebra.subsystem import Ensemble, Subsystem
from manyspin.physics.channels import Jump, Local
from manyspin.physics.model import Model

X, Y, Z = 1, 2, 3
ACROSS = {X: (Y, Z), Y: (Z, X), Z: (X, Y)}
_ONE, _I = Scalar(1), Scalar(0, 1)
_PAULI = SpinMatrix(b=_ONE, c=_ONE), SpinMatrix(b=-_I, c=_I), SpinMatrix(a=_ONE, d=-_ONE)


class NoClosedForm(Exception):
    """Its argument follows "cannot take"."""


_OTHER_MODEL = "any model but one-axis twisting and rotations, with local jumps and dephasing about the twisting axis"


@dataclass(frozen=True, eq=False)
class Action:
    """H = chi S² + S (g a† + g* a) + delta a†a with the jump S, for S along the `axis`; and one spin's own motion."""

    axis: int | None  # None if the spins do not feel each other
    chi: fmpq
    collective: fmpq
    pushes: tuple[Scalar, ...]
    frequencies: tuple[fmpq, ...]
    generator: fmpq_mat  # of (1, x, y, z)

    @classmethod
    def of(cls, model: Model, spins: Ensemble, modes: Sequence[Subsystem]) -> Action:
        for axis in (Z, X, Y):
            if (action := _about(axis, model, spins, modes)) is not None:
                return action
        raise NoClosedForm(_OTHER_MODEL)

    @classmethod
    def sum(cls, parts: Sequence[Action], strengths: Sequence[float]) -> Action:
        pairs = [(part, exact(strength).re) for part, strength in zip(parts, strengths, strict=True) if strength]
        axes, modes = {part.axis for part, _ in pairs} - {None}, range(len(parts[0].pushes))
        action = cls(
            next(iter(axes), None),
            sum((part.chi * share for part, share in pairs), fmpq()),
            sum((part.collective * share for part, share in pairs), fmpq()),
            tuple(sum((part.pushes[k] * share for part, share in pairs), Scalar()) for k in modes),
            tuple(sum((part.frequencies[k] * share for part, share in pairs), fmpq()) for k in modes),
            sum((part.generator * share for part, share in pairs), fmpq_mat(4, 4)),
        ).without_idle_axis()
        if len(axes) > 1 or (action.axis and not action.is_symmetric_about(action.axis)):
            raise NoClosedForm(_OTHER_MODEL)
        return action

    def without_idle_axis(self) -> Action:
        return self if self.chi or self.collective or any(self.pushes) else replace(self, axis=None)

    def is_symmetric_about(self, axis: int) -> bool:
        g, (a, b) = self.generator, ACROSS[axis]
        is_apart = not any(g[k, 0] or g[k, axis] or g[axis, k] for k in (a, b))
        return is_apart and g[a, a] == g[b, b] and g[a, b] == -g[b, a]

    @cached_property
    def squared_field(self) -> fmpq:
        """That of a plain rotation; zero if there is noise."""
        g = self.generator
        return g[X, Y] ** 2 + g[Y, Z] ** 2 + g[Z, X] ** 2 if g == -g.transpose() else fmpq()


def _share(operator: Operator, unit: Operator) -> Scalar:
    """How much of `unit` it holds, by the term that tells that from its fellows."""
    word = max(unit.terms, key=lambda word: [powers for _, powers in word])
    return operator.terms.get(word, Scalar()) / unit.terms[word]


def _about(axis: int, model: Model, spins: Ensemble, modes: Sequence[Subsystem]) -> Action | None:
    along, rest, collective = spins.spin[axis - 1], cast(Operator, model.hamiltonian), fmpq()
    for channel in model.decoherence:
        if isinstance(channel, Jump):
            jump, field = channel.traceless()
            if jump != along * (factor := _share(jump, along)):
                return None
            collective += channel.fixed_rate.re * factor.squared_magnitude()
            rest += field * channel.fixed_rate
    chi, pushes, frequencies = Scalar(), [], []
    if rest.weight > 1:
        chi = _share(rest, square := along * along)
        rest -= square * chi
    for mode in modes:
        push = ordered_product(mode, (1, 0)) * along
        pushes.append(_share(rest, push))
        frequencies.append(_share(rest, mode.charge_operator).re)
        rest -= push * pushes[-1] + (push * pushes[-1]).dag() + mode.charge_operator * frequencies[-1]
    if rest.weight > 1 or set(rest.subsystems) - {spins}:
        return None
    generator = _generator(rest, [channel for channel in model.decoherence if isinstance(channel, Local)])
    return Action(axis, chi.re, collective, tuple(pushes), tuple(frequencies), generator).without_idle_axis()


def _generator(field: Operator, channels: Sequence[Local]) -> fmpq_mat:
    turning, rows = SpinMatrix.of(field) * _I, [[fmpq()] * 4]
    jumps = [(SpinMatrix.of(channel.operator), channel.fixed_rate) for channel in channels]
    for pauli in _PAULI:
        change = turning @ pauli + pauli @ turning * -1 if field else SpinMatrix()
        for jump, rate in jumps:
            change += jump.dissipate(pauli) * rate
        rows.append([(change.a.re + change.d.re) / 2, change.c.re, change.c.im, (change.a.re - change.d.re) / 2])
    return fmpq_mat(rows)
