"""A boson mode, such as a cavity field or a phonon: its operators and its states. There is no Fock cut-off."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from math import comb, factorial, perm
from typing import Any

import numpy as np
from flint import fmpq

from manyspin import features
from manyspin.algebra.operator import Operator, ordered_product
from manyspin.algebra.scalar import Number, Scalar, exact, real_number, whole_number
from manyspin.algebra.states import Factor, State
from manyspin.algebra.structure import boson_product
from manyspin.algebra.subsystem import LossModel, Polynomial, Powers, Subsystem, SubsystemVariables, Symbols
from manyspin.arrays import Floats
from manyspin.errors import InputError, located


@dataclass(frozen=True)
class Mode(Subsystem):
    """A harmonic mode with [a, a†] = 1. In arithmetic it stands for its annihilation operator: `a.dag() * a`."""

    name: str = "a"
    feature = features.MODES
    __array_ufunc__ = None

    def __post_init__(self) -> None:
        self._check_name()

    @property
    def a(self) -> Operator:
        return ordered_product(self, (0, 1))

    def dag(self) -> Operator:
        return ordered_product(self, (1, 0))

    @property
    def number(self) -> Operator:
        return ordered_product(self, (1, 1))

    def as_operator(self) -> Operator:
        return self.a

    def __add__(self, other: Any) -> Any:
        return self.a + other

    __radd__ = __add__

    def __sub__(self, other: Any) -> Any:
        return self.a - other

    def __rsub__(self, other: Any) -> Any:
        return other - self.a

    def __mul__(self, other: Any) -> Any:
        return self.a * other

    def __rmul__(self, other: Any) -> Any:
        return other * self.a

    def __truediv__(self, other: Any) -> Any:
        return self.a / other

    def __pow__(self, power: Number) -> Operator:
        return self.a**power

    def __neg__(self) -> Operator:
        return -self.a

    def vacuum(self) -> State:
        return self.coherent(0)

    def coherent(self, amplitude: Number) -> State:
        with located("the amplitude"):
            return State({self: CoherentField(exact(amplitude))})

    def thermal(self, mean: Number) -> State:
        """The thermal state with `mean` quanta."""
        quanta = real_number(mean, "the mean number of quanta")
        if quanta < 0:
            raise InputError(f"the mean number of quanta must not be negative, got {Scalar(quanta)}")
        return State({self: PhaselessField(Scalar(quanta), is_thermal=True)}) if quanta else self.vacuum()

    def fock(self, quanta: Number) -> State:
        count = whole_number(quanta, "the number of quanta", least=0)
        return State({self: PhaselessField(Scalar(count), is_thermal=False)}) if count else self.vacuum()

    def multiply(self, left: Powers, right: Powers) -> Iterable[tuple[Powers, int]]:
        return boson_product(left, right)

    def adjoint(self, powers: Powers) -> Powers:
        return powers[::-1]

    def charge(self, powers: Powers) -> int:
        return powers[0] - powers[1]

    def symbols(self, powers: Powers, latex: bool) -> Iterable[tuple[str, int]]:
        name = self.latex_name if latex else self.name
        return zip([rf"{{{name}^\dagger}}" if latex else f"dag({name})", name], powers, strict=True)

    @property
    def charge_operator(self) -> Operator:
        return self.number

    @property
    def axes(self) -> dict[str, Operator]:
        name = self.name
        return {f"{name} + dag({name})": self.a + self.dag(), f"1j*({name} - dag({name}))": (self.a - self.dag()) * 1j}

    def log2_norm(self, powers: Powers) -> float:
        return math.inf

    def variables(self, loss: LossModel | None) -> SubsystemVariables:
        return _Quadratures()

    def dimension(self, basis: str, levels: int | None) -> int:
        return whole_number(levels, f"levels, the cut-off of the mode {self.name},", least=2)

    def matrices(self, qutip: Any, basis: str, dimension: int) -> list[Any]:
        return [qutip.create(dimension).to("csr"), qutip.destroy(dimension).to("csr")]

    def __repr__(self) -> str:
        return f"Mode({self.name!r})"


class _Quadratures(SubsystemVariables):
    """An operator O is the polynomial <alpha|O|alpha> in the real and the imaginary part of alpha."""

    phases = ((0, 1, (0, 1)),)

    def state_at(self, mean: Floats, start: Factor, keeps_symmetry: bool) -> Factor:
        return CoherentField(exact(complex(*mean)))

    def right_factors(self, symbols: Symbols) -> list[Polynomial]:
        (x, y), (by_x, by_y), i = symbols.positions, symbols.partials, symbols.i
        return [x - i * y + (by_x - i * by_y) / 2, x + i * y]

    def covariance(self, centre: Sequence[fmpq]) -> list[list[Scalar]]:
        return [[Scalar(fmpq(a == b, 4), fmpq(b - a, 4)) for b in (0, 1)] for a in (0, 1)]

    def trial_mean(self, random: np.random.Generator, start: Floats, keeps_symmetry: bool, scale: float) -> Floats:
        direction = random.normal(size=2)
        return direction / np.linalg.norm(direction) * scale * 10 ** random.uniform(-2, 0)


@dataclass(frozen=True)
class CoherentField(Factor):
    amplitude: Scalar

    def expect(self, powers: Powers) -> Scalar:
        return self.amplitude.conjugate() ** powers[0] * self.amplitude ** powers[1]

    def centre(self) -> tuple[fmpq, ...]:
        return self.amplitude.re, self.amplitude.im

    def charges(self) -> set[int]:
        return {1} if self.amplitude else set()

    def __str__(self) -> str:
        return f"coherent, {self.amplitude}" if self.amplitude else "vacuum"


@dataclass(frozen=True)
class PhaselessField(Factor):
    """A thermal or a Fock state."""

    quanta: Scalar
    is_thermal: bool
    is_uncorrelated = False

    @property
    def is_pure(self) -> bool:
        return not self.is_thermal

    def _factorial_moment(self, order: int) -> fmpq:
        return factorial(order) * self.quanta.re**order if self.is_thermal else fmpq(perm(int(self.quanta.real), order))

    def expect(self, powers: Powers) -> Scalar:
        return Scalar(self._factorial_moment(powers[0]) if powers[0] == powers[1] else 0)

    def centre(self) -> tuple[fmpq, ...]:
        return fmpq(0), fmpq(0)

    def central_moments(self, degree: int) -> dict[Powers, fmpq]:
        """The radial moment times the mean of cos^(2j) sin^(2k) around the circle."""
        return {
            (2 * j, 2 * (order - j)): radial * comb(2 * j, j) * comb(2 * (order - j), order - j) / comb(order, j)
            for order in range(degree // 2 + 1)
            if (radial := self._factorial_moment(order) / 4**order)
            for j in range(order + 1)
        }

    def charges(self) -> set[int]:
        return set()

    def parities(self) -> list[Powers]:
        return []

    def moment_count(self, degree: int) -> int:
        return comb(degree // 2 + 2, 2)

    def __str__(self) -> str:
        return f"{'thermal' if self.is_thermal else 'Fock'}, {self.quanta} quanta"
