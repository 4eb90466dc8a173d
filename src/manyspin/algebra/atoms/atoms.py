"""An ensemble of identical atoms with named levels: its collective operators and its states."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import combinations
from typing import Any

import numpy as np
from flint import fmpq

from manyspin import features, limits
from manyspin.algebra.atoms.states import LevelState, as_dense, exact_matrix, spin_matrices
from manyspin.algebra.atoms.variables import AtomVariables, coherent_blocks
from manyspin.algebra.bloch import BlochState
from manyspin.algebra.letters import letters_of, straightened, word_of
from manyspin.algebra.one_atom import element_of, local_dissipator, loss_dissipator, summed
from manyspin.algebra.operator import Operator
from manyspin.algebra.printing import plain_text
from manyspin.algebra.product_states import product_state
from manyspin.algebra.scalar import Number, Scalar, is_number, whole_number
from manyspin.algebra.spread.per_atom import PerAtom
from manyspin.algebra.states import State
from manyspin.algebra.subsystem import Blocks, Ensemble, LossModel, Matrix, Powers, Uses
from manyspin.errors import InputError, LimitError, shown, unknown

Level = str | int
_LEVEL = re.compile(r"-?\w[\w/.]{0,30}")


@cache
def _places(size: int) -> list[tuple[int, int]]:
    """The factors of an ordered product. In this order, the adjoint of one is another."""
    upper = list(combinations(range(size), 2))
    return [*upper, *((k, k) for k in range(size)), *((j, i) for i, j in reversed(upper))]


def level_name(level: Any) -> str:
    """One spelling of 1, "1" and "+1"."""
    return "".join(str(level).split()).removeprefix("+")


def _checked_levels(levels: Any) -> tuple[str, ...]:
    if is_number(levels):
        levels = range(min(whole_number(levels, "the number of levels", least=2), limits.LEVELS + 1))
    if isinstance(levels, str | Mapping | set) or not isinstance(levels, Iterable):
        raise InputError(f'the levels are a list of names, such as ["g", "e", "r"], got {shown(levels)}')
    names = tuple(map(level_name, levels))
    if len(names) > limits.LEVELS:
        raise LimitError(f"an atom can have at most {limits.LEVELS} levels")
    for name in (name for name in names if not _LEVEL.fullmatch(name)):
        raise InputError(f"{shown(name)} cannot name a level. Use letters and digits, as in e, 3P0 or -1.")
    if len(set(names)) < max(len(names), 2):
        raise InputError(f"an atom needs at least two levels, each with its own name, got {shown(list(names))}")
    return names


@dataclass(frozen=True, init=False)
class Atoms(Ensemble):
    """`count` atoms with named `levels`. `A("g", "e")` is the sum over the atoms of |g><e|.

    For `x`, `y`, `z` and the squeezing, each atom is a spin F whose states m = F down to -F are the levels in order.
    """

    count: int
    levels: tuple[str, ...]
    name: str
    feature = features.ATOMS

    def __init__(self, count: Number, levels: Iterable[Level] | int, name: str = "A") -> None:
        object.__setattr__(self, "count", whole_number(count, "the number of atoms", least=1))
        object.__setattr__(self, "levels", _checked_levels(levels))
        object.__setattr__(self, "size", len(self.levels))
        object.__setattr__(self, "name", name)
        self._check_name()
        if self.count > limits.SPINS:
            raise LimitError(f"the number of atoms can be at most {limits.SPINS:.0e}, got {shown(self.count)}")

    def _place(self, level: Level) -> int:
        if level_name(level) not in self.levels:
            raise unknown(f"level of {self.name}", level, self.levels)
        return self.levels.index(level_name(level))

    def _summed(self, matrix: Matrix) -> Operator:
        return summed(self, {((), k): entry for k, entry in self.in_letters(matrix).items()})

    def __call__(self, to: Level, start: Level) -> Operator:
        return self._summed({(self._place(to), self._place(start)): Scalar(1)})

    def operator(self, matrix: Any) -> Operator:
        """The sum over the atoms of a matrix on the levels: rows of numbers, an array or a QuTiP operator."""
        return self._summed(exact_matrix(matrix, self.size, "an operator"))

    @cached_property
    def spin(self) -> tuple[Operator, Operator, Operator]:
        x, y, z = map(self.operator, spin_matrices(fmpq(self.size - 1, 2)))
        return x, y, z

    @property
    def x(self) -> Operator:
        return self.spin[0]

    @property
    def y(self) -> Operator:
        return self.spin[1]

    @property
    def z(self) -> Operator:
        return self.spin[2]

    @property
    def plus(self) -> Operator:
        return self.x + 1j * self.y

    @property
    def minus(self) -> Operator:
        return self.x - 1j * self.y

    @property
    def number(self) -> Operator:
        """The number of atoms in the ensemble."""
        return self._summed({(k, k): Scalar(1) for k in range(self.size)})

    def _by_level(self, values: Any, name: str) -> list[Any]:
        if isinstance(values, Mapping):
            known = {self._place(level): value for level, value in values.items()}
            if len(known) < len(values):
                raise InputError(f"a level is given twice among the {name}. Keep one.")
            return [known.get(k, 0) for k in range(self.size)]
        values = values.full().ravel() if hasattr(values, "full") else values
        if isinstance(values, str) or not hasattr(values, "__len__") or len(values) != self.size:
            raise InputError(f"give the {name} by level, or as a list of {self.size} numbers; got {shown(values)}")
        return list(values)

    def pure(self, amplitudes: Level | Mapping[Level, Number | PerAtom] | Sequence[Number | PerAtom]) -> State:
        """Every atom in one level, or in the superposition with these amplitudes. It is normalised for you."""
        given = {amplitudes: 1} if isinstance(amplitudes, str | int | np.integer) else amplitudes
        return product_state(
            self, LevelState.from_amplitudes, self, self._by_level(given, "amplitudes"), makes_kets=True
        )

    def mixed(self, density: Any) -> State:
        """Every atom with this density matrix, or with these populations and no coherence. The trace is made 1."""
        density = as_dense(density)
        rows = density if isinstance(density, Iterable) else ()
        if isinstance(density, Mapping | str) or not any(hasattr(row, "__len__") for row in rows):
            populations = self._by_level(density, "populations")
            density = [[one if j == k else 0 for j in range(self.size)] for k, one in enumerate(populations)]
        return product_state(self, LevelState.from_density, self, density)

    def coherent(self, theta: str | Number | PerAtom, phi: Number | PerAtom | None = None) -> State:
        """Every atom's spin F along a direction, as for `Spins.coherent`."""
        if isinstance(theta, str):
            if phi is not None:
                raise InputError(f"the direction {theta!r} leaves no room for phi. Give a name, or theta and phi.")
            x, y, z = map(float, BlochState.along(1, theta).vector)
            theta, phi = math.acos(z), math.atan2(y, x)
        return product_state(self, LevelState.at_angles, self, theta, 0 if phi is None else phi, makes_kets=True)

    def letter(self, place: int) -> Matrix:
        return {_places(self.size)[place]: Scalar(1)}

    def in_letters(self, matrix: Matrix) -> Mapping[int, Scalar]:
        return {_places(self.size).index(place): entry for place, entry in matrix.items() if entry}

    def multiply(self, left: Powers, right: Powers) -> Iterable[tuple[Powers, int]]:
        words = straightened(self, letters_of(((self, left), (self, right))))
        return [(word_of(self, letters)[0][1], factor) for letters, factor in words.items()]

    def adjoint(self, powers: Powers) -> Powers:
        pairs = math.comb(self.size, 2)
        return powers[: -pairs - 1 : -1] + powers[pairs:-pairs] + powers[pairs - 1 :: -1]

    def charge(self, powers: Powers) -> int:
        return sum((j - i) * power for (i, j), power in zip(_places(self.size), powers, strict=True) if power)

    @property
    def charge_count(self) -> int:
        return self.size - 1

    def charges(self, powers: Powers) -> Powers:
        """The occupations of all levels but the first."""
        changes = [0] * self.size
        for (i, j), power in zip(_places(self.size), powers, strict=True):
            changes[i] += power
            changes[j] -= power
        return tuple(changes[1:])

    def symbols(self, powers: Powers, latex: bool) -> Iterable[tuple[str, int]]:
        for (i, j), power in zip(_places(self.size), powers, strict=True):
            pair = f"{self.levels[i]},{self.levels[j]}"
            yield f"{self.latex_name}_{{{plain_text(pair)}}}" if latex else f"{self.name}({pair})", power

    @cached_property
    def axes(self) -> dict[str, Operator]:
        operators = {repr(one): one for one in map(self, self.levels, self.levels)}
        for up in (self(*pair) for pair in combinations(self.levels, 2)):
            operators |= {f"{up} + {up.dag()}": up + up.dag(), f"1j*({up.dag()} - {up})": (up.dag() - up) * 1j}
        return operators

    def log2_norm(self, powers: Powers) -> float:
        pairs = math.comb(self.size, 2)
        populations = sum(powers[pairs:-pairs])
        return populations * math.log2(self.count) + (sum(powers) - populations) * math.log2((self.count + 1) / 2)

    def portion(self, count: int, name: str, density: Matrix) -> tuple[Atoms, LevelState]:
        return (atoms := Atoms(count, self.levels, name)), LevelState.of(atoms, density)

    def coherent_blocks(self, uses: Uses | None) -> Blocks:
        return super().coherent_blocks(uses) if uses is None else coherent_blocks(self, uses)

    def class_variables(self, count: fmpq, loss: LossModel | None, blocks: Blocks) -> AtomVariables:
        return AtomVariables(self, count, loss is not None, blocks)

    def on_one_atom(self, operator: Operator) -> Operator:
        constant = operator.coefficient(1)
        return summed(self, element_of(self, operator - constant)) + constant

    def dissipate_locally(self, jump: Operator, powers: Powers, number: Operator | int) -> Operator:
        return local_dissipator(self, jump, PerAtom.of(1))(((self, powers),))

    def dissipate_by_loss(self, powers: Powers) -> Operator:
        return loss_dissipator(self, PerAtom.of(1))(((self, powers),))

    def dimension(self, basis: str, levels: int | None) -> int:
        if basis == "piqs":
            raise InputError(f"the basis of piqs is for spins. For {self.name}, use basis='symmetric' or 'full'.")
        return (
            self.size ** min(self.count, 64) if basis == "full" else math.comb(self.count + self.size - 1, self.count)
        )

    def occupations(self) -> Any:
        """[state, level] of the symmetric states, with the first level's falling slowest."""
        if self.dimension("symmetric", None) > limits.QUTIP_DIMENSION:
            raise LimitError(f"at most {limits.QUTIP_DIMENSION:,} states can be listed")
        bars = np.array(list(combinations(range(self.count + self.size - 1), self.size - 1)))[::-1]
        return np.diff(bars, prepend=-1, append=self.count + self.size - 1) - 1

    def matrices(self, qutip: Any, basis: str, dimension: int) -> list[Any]:
        from scipy import sparse

        if basis == "full":
            units, sizes = [qutip.projection(self.size, i, j) for i, j in _places(self.size)], [self.size] * self.count
            each = ([qutip.expand_operator(one, sizes, k).to("csr") for k in range(self.count)] for one in units)
            return list(map(sum, each))
        states, matrices = self.occupations(), []
        numbers = {tuple(state): k for k, state in enumerate(states.tolist())}
        for i, j in _places(self.size):
            columns = np.flatnonzero(states[:, j])
            after = states[columns] + np.eye(self.size, dtype=int)[i] - np.eye(self.size, dtype=int)[j]
            entries = np.sqrt(states[columns, j] * after[:, i]), ([numbers[tuple(s)] for s in after.tolist()], columns)
            matrices.append(qutip.Qobj(sparse.csr_matrix(entries, shape=(dimension, dimension))))
        return matrices

    def __hash__(self) -> int:
        return hash(self.name)

    def __reduce__(self) -> tuple[Any, ...]:
        return Atoms, (self.count, self.levels, self.name)  # without the operators, whose keys need its hash

    def __repr__(self) -> str:
        return f"Atoms({self.count}, {list(self.levels)}" + (")" if self.name == "A" else f", name={self.name!r})")
