"""Product states of atoms with several levels, and the matrices of a spin."""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from flint import fmpq

from manyspin import limits
from manyspin.algebra.bloch import point_on_circle
from manyspin.algebra.letters import matrix_product
from manyspin.algebra.one_atom import product_mean
from manyspin.algebra.product_states import Alike, dense
from manyspin.algebra.scalar import Number, Scalar, exact, real_float, real_number
from manyspin.algebra.subsystem import Ensemble, Matrix, Powers
from manyspin.arrays import Complexes
from manyspin.errors import InputError, LimitError, shown

_SLACK = 1e-9  # of the trace: what rounded entries leave of a density matrix's symmetry and positivity


def spin_matrices(spin: Number) -> tuple[Complexes, Complexes, Complexes]:
    """Fx, Fy and Fz of one spin F, on the states m = F down to -F."""
    double = 2 * real_number(spin, "the spin")
    if double.q != 1 or double < 1:
        raise InputError(f"the spin must be 1/2, 1, 3/2 and so on, got {shown(spin)}")
    if double >= limits.LEVELS:
        raise LimitError(f"an atom can have at most {limits.LEVELS} levels, and a spin F has 2 F + 1")
    steps = np.arange(int(double.p) + 1)
    raising = np.diag(np.sqrt(steps[1:] * steps[:0:-1]), 1) + 0j
    return (raising + raising.T) / 2, (raising - raising.T) * -0.5j, np.diag(steps[-1] / 2 - steps) + 0j


def as_dense(matrix: Any) -> Any:
    """From QuTiP's or a sparse one."""
    return matrix.full() if hasattr(matrix, "full") else matrix.toarray() if hasattr(matrix, "toarray") else matrix


def exact_matrix(rows: Any, size: int, name: str) -> Matrix:
    rows = as_dense(rows)
    if not hasattr(rows, "__len__") or [len(row) if hasattr(row, "__len__") else 0 for row in rows] != [size] * size:
        raise InputError(f"{name} of atoms with {size} levels is {size} rows of {size} numbers, got {shown(rows)}")
    return {(i, j): entry for i, j in product(range(size), repeat=2) if (entry := exact(rows[i][j]))}


@dataclass(frozen=True)
class LevelState(Alike):
    atoms: Ensemble
    entries: tuple[tuple[tuple[int, int], Scalar], ...]

    @classmethod
    def of(cls, atoms: Ensemble, matrix: Matrix) -> LevelState:
        """Divided by its trace."""
        trace = sum((entry for (i, j), entry in matrix.items() if i == j), Scalar())
        if not trace.re > 0:
            raise InputError("the state is empty: give at least one level an amplitude or a population")
        return cls(atoms, tuple((place, matrix[place] / trace) for place in sorted(matrix) if matrix[place]))

    @classmethod
    def from_amplitudes(cls, atoms: Ensemble, amplitudes: Sequence[Number]) -> LevelState:
        ket = list(enumerate(map(exact, amplitudes)))
        return cls.of(atoms, {(i, j): a * b.conjugate() for (i, a), (j, b) in product(ket, repeat=2)})

    @classmethod
    def at_angles(cls, atoms: Ensemble, theta: Number, phi: Number) -> LevelState:
        cos, sin = point_on_circle(real_float(theta, "theta") / 2)
        turn = Scalar(*point_on_circle(real_float(phi, "phi")))
        top = atoms.size - 1
        sizes = (exact(math.sqrt(math.comb(top, k))) * (cos ** (top - k) * sin**k) for k in range(top + 1))
        return cls.from_amplitudes(atoms, [size * turn**k for k, size in enumerate(sizes)])

    @classmethod
    def from_density(cls, atoms: Ensemble, rows: Any) -> LevelState:
        given = exact_matrix(rows, atoms.size, "the density matrix")
        table = dense(given, atoms.size)
        scale = _SLACK * np.abs(table).max()
        if np.abs(table - table.conj().T).max() > scale:
            raise InputError("the density matrix is not Hermitian: the entry (j, i) is the conjugate of (i, j)")
        if (least := np.linalg.eigvalsh(table)[0]) < -scale:
            raise InputError(f"a state has no negative populations, but this one has {least:.3g} in some basis")
        places = {place for i, j in given for place in ((i, j), (j, i))}
        halves = {(i, j): given.get((i, j), Scalar()) + given.get((j, i), Scalar()).conjugate() for i, j in places}
        return cls.of(atoms, halves)

    @cached_property
    def density(self) -> Matrix:
        return dict(self.entries)

    @cached_property
    def is_pure(self) -> bool:
        return sum(entry.squared_magnitude() for _, entry in self.entries) == 1

    def expect(self, powers: Powers) -> Scalar:
        def mean(place: int) -> Scalar:
            both = matrix_product(self.atoms.letter(place), self.density)
            return sum((entry for (i, j), entry in both.items() if i == j), Scalar())

        return product_mean(self.atoms, ((self.atoms, powers),), mean)

    def centre(self) -> tuple[fmpq, ...]:
        raise NotImplementedError("its variables depend on the problem")

    def charges(self) -> set[int]:
        return {j - i for i, j in self.density if i < j}

    def charge_steps(self) -> list[Powers]:
        units = np.eye(self.atoms.size, dtype=int)[:, 1:]
        return [tuple((units[i] - units[j]).tolist()) for i, j in self.density if i < j]

    def __str__(self) -> str:
        table = dense(self.density, self.atoms.size)
        if not self.is_pure:
            return "populations (" + ", ".join(f"{one:.6g}" for one in table.diagonal().real) + ")"
        column = table[:, np.argmax(table.diagonal().real)]
        ket = column / cmath.sqrt(column[np.argmax(table.diagonal().real)])
        return "amplitudes (" + ", ".join(f"{one:.6g}" if one.imag else f"{one.real:.6g}" for one in ket) + ")"
