"""An ensemble of identical spins: its collective operators and its states."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from flint import fmpq

from manyspin import features, limits
from manyspin.algebra.bloch import BlochState, point_on_circle
from manyspin.algebra.lower_spin import LowerSpinState
from manyspin.algebra.operator import Operator, ordered_product
from manyspin.algebra.product_states import product_state
from manyspin.algebra.scalar import Number, Scalar, real_float, real_number, whole_number
from manyspin.algebra.single_spin import SpinMatrix, local_dissipator, loss_dissipator
from manyspin.algebra.spin_variables import SpinVariables
from manyspin.algebra.spread.per_atom import PerAtom
from manyspin.algebra.states import State
from manyspin.algebra.structure import spin_product
from manyspin.algebra.subsystem import Blocks, Ensemble, LossModel, Matrix, Powers
from manyspin.algebra.symmetric import SymmetricState
from manyspin.errors import InputError, LimitError, shown

_HALF, _HALF_I = Scalar(1) / 2, Scalar(0, 1) / 2
_LETTERS: list[Matrix] = [{(0, 1): Scalar(1)}, {(0, 0): _HALF, (1, 1): -_HALF}, {(1, 0): Scalar(1)}]
_LETTERS.append({(0, 0): Scalar(1), (1, 1): Scalar(1)})


@dataclass(frozen=True, init=False)
class Spins(Ensemble):
    """`count` spins 1/2, with the collective operators S = sum of sigma/2."""

    count: int
    name: str
    feature = features.SPINS
    size = 2

    def __init__(self, count: Number, name: str = "S") -> None:
        object.__setattr__(self, "count", whole_number(count, "the number of spins", least=1))
        object.__setattr__(self, "name", name)
        self._check_name()
        if self.count > limits.SPINS:
            raise LimitError(f"the number of spins can be at most {limits.SPINS:.0e}, got {shown(self.count)}")

    @property
    def plus(self) -> Operator:
        return ordered_product(self, (1, 0, 0, 0))

    @property
    def minus(self) -> Operator:
        return ordered_product(self, (0, 0, 1, 0))

    @property
    def x(self) -> Operator:
        return Operator([(((self, (1, 0, 0, 0)),), _HALF), (((self, (0, 0, 1, 0)),), _HALF)])

    @property
    def y(self) -> Operator:
        return Operator([(((self, (1, 0, 0, 0)),), -_HALF_I), (((self, (0, 0, 1, 0)),), _HALF_I)])

    @property
    def z(self) -> Operator:
        return ordered_product(self, (0, 1, 0, 0))

    @property
    def number(self) -> Operator:
        """The number of atoms in the ensemble."""
        return ordered_product(self, (0, 0, 0, 1))

    def ordered(self, plus: int, z: int, minus: int) -> Operator:
        """The ordered product S+^plus Sz^z S-^minus."""
        powers = [whole_number(power, "a power", least=0) for power in (plus, z, minus)]
        return ordered_product(self, (*powers, 0))

    def coherent(self, theta: str | Number | PerAtom, phi: Number | PerAtom | None = None) -> State:
        """All spins along a direction: "+x", "-z" and so on, or the polar angle from +z and the azimuth from +x."""
        if not isinstance(theta, str):
            return product_state(
                self, BlochState.at_angles, self.count, theta, 0 if phi is None else phi, makes_kets=True
            )
        if phi is not None:
            raise InputError(f"the direction {theta!r} leaves no room for phi. Give a name, or theta and phi.")
        return State({self: BlochState.along(self.count, theta)})

    def product(self, bloch: Iterable[Number | PerAtom]) -> State:
        """Every spin in the state with Bloch vector `bloch` = (x, y, z), which is mixed if that is shorter than 1."""
        return product_state(self, BlochState.from_vector, self.count, bloch)

    def dicke(self, m: Number, *, j: Number | None = None) -> State:
        """The state |J, m>. By default J is N/2, and the state symmetric; m = 0 is then the twin Fock state."""
        half = Scalar(self.count) / 2
        spin = half if j is None else Scalar(real_number(j, "j"))
        if (half - spin).re.q != 1 or not 0 <= spin <= half:
            raise InputError(f"j of {self.count} spins runs from {half} down to 0 or 1/2 in steps of 1, got {shown(j)}")
        down = spin - Scalar(real_number(m, "m"))
        if down.re.q != 1 or not 0 <= down <= spin * 2:
            raise InputError(f"m of a Dicke state runs from {-spin} to {spin} in steps of 1, got {shown(m)}")
        state = SymmetricState(int(2 * spin.real), ((int(down.real), 1 + 0j),))
        return State({self: state if spin == half else LowerSpinState(self.count, state)})

    def ghz(self, phase: Number = 0) -> State:
        """All up plus exp(i phase) times all down."""
        cos, sin = point_on_circle(real_float(phase, "the phase"))
        return State({self: SymmetricState(self.count, ((0, 1 + 0j), (self.count, complex(Scalar(cos, sin)))))})

    def symmetric(self, amplitudes: Any) -> State:
        """The state with these amplitudes for m = N/2 down to -N/2, or this QuTiP ket. It is normalised for you."""
        return State({self: SymmetricState.from_ket(self.count, amplitudes)})

    def multiply(self, left: Powers, right: Powers) -> Iterable[tuple[Powers, int]]:
        return spin_product(left, right)

    def adjoint(self, powers: Powers) -> Powers:
        plus, z, minus, number = powers
        return minus, z, plus, number

    def charge(self, powers: Powers) -> int:
        return powers[0] - powers[2]

    def symbols(self, powers: Powers, latex: bool) -> Iterable[tuple[str, int]]:
        plus, z, minus, number = powers
        name = self.latex_name if latex else self.name
        if latex:
            symbols = [rf"\hat{{N}}_{{{name}}}", f"{name}_+", f"{name}_z", f"{name}_-"]
        else:
            symbols = [name + suffix for suffix in "npzm"]
        return zip(symbols, (number, plus, z, minus), strict=True)

    @property
    def spin(self) -> tuple[Operator, Operator, Operator]:
        return self.x, self.y, self.z

    @property
    def axes(self) -> dict[str, Operator]:
        return {self.name + axis: component for axis, component in zip("xyz", self.spin, strict=True)}

    def log2_norm(self, powers: Powers) -> float:
        plus, z, minus, number = powers
        return (plus + minus) * math.log2((self.count + 1) / 2) + (z + number) * math.log2(self.count) - z

    def letter(self, place: int) -> Matrix:
        return _LETTERS[place]

    def in_letters(self, matrix: Matrix) -> Mapping[int, Scalar]:
        up, raising, lowering, down = (matrix.get(divmod(k, 2), Scalar()) for k in range(4))
        return {k: one for k, one in enumerate((raising, up - down, lowering, (up + down) * _HALF)) if one}

    def portion(self, count: int, name: str, density: Matrix) -> tuple[Spins, BlochState]:
        coherence, up = density.get((1, 0), Scalar()) * 2, density.get((0, 0), Scalar())
        return Spins(count, name), BlochState(count, (Scalar(coherence.re), Scalar(coherence.im), up * 2 - 1))

    def class_variables(self, count: fmpq, loss: LossModel | None, blocks: Blocks) -> SpinVariables:
        return SpinVariables(count, self.cap_of(count), loss)

    def on_one_atom(self, operator: Operator) -> Operator:
        return SpinMatrix.of(operator).summed(self, 1)

    def dissipate_locally(self, jump: Operator, powers: Powers, number: Operator | int) -> Operator:
        return local_dissipator(SpinMatrix.of(jump), self, powers, number)

    def dissipate_by_loss(self, powers: Powers) -> Operator:
        return loss_dissipator(self, powers)

    def dimension(self, basis: str, levels: int | None) -> int:
        return {"symmetric": self.count + 1, "piqs": (self.count + 2) ** 2 // 4, "full": 2 ** min(self.count, 64)}[
            basis
        ]

    def matrices(self, qutip: Any, basis: str, dimension: int) -> list[Any]:
        from qutip import piqs

        spin = [
            qutip.jmat(self.count / 2, axis)
            if basis == "symmetric"
            else piqs.jspin(self.count, axis, basis="dicke" if basis == "piqs" else "uncoupled")
            for axis in "+z-"
        ]
        return [*(matrix.to("csr") for matrix in spin), self.count * spin[1] ** 0]

    def __hash__(self) -> int:
        return hash(self.name)

    def __repr__(self) -> str:
        return f"Spins({self.count})" if self.name == "S" else f"Spins({self.count}, name={self.name!r})"
