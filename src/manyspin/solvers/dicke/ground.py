"""The ground state of a Hamiltonian, from its matrix in the Dicke basis."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import product
from typing import Any, NamedTuple, cast

import numpy as np

from manyspin import features, limits
from manyspin.algebra.lower_spin import LowerSpinState
from manyspin.algebra.operator import Operator
from manyspin.algebra.states import Factor, State
from manyspin.algebra.subsystem import Ensemble, Subsystem
from manyspin.algebra.symmetric import SymmetricState
from manyspin.arrays import Complexes
from manyspin.compute.threads import single_threaded_blas
from manyspin.errors import InputError, LimitError
from manyspin.physics.model import hermitian
from manyspin.physics.sums import profiles_in
from manyspin.solvers.dicke.joint import JointKet, Share
from manyspin.solvers.dicke.levels import FockLevels, Levels, SpinLevels
from manyspin.solvers.dicke.space import Space
from manyspin.solvers.dicke.wells import farthest_well

_DENSE = 300  # states, up to which a dense eigenproblem is the quicker
_LEAST_GAP = 1e-7  # of the largest energy, within a symmetry: rounding then moves the state by 1e-9 at most
_TIED = 1e-13  # of the largest energy, between symmetries
_FIRST_LEVELS, _HIGHER = 24, 1.5
_AT_TOP = 1e-11  # the largest amplitude that the top levels of a mode may have
_TOP_LEVELS = 6


class _Lowest(NamedTuple):
    energy: float
    gap: float
    space: Space
    ket: Complexes


@single_threaded_blas()
def ground_state(hamiltonian: Operator, *, symmetric: bool = False) -> State:
    """The state of least energy of all the subsystems in `hamiltonian`. It must be the only one.

    Every total spin is searched, unless the state is to be `symmetric`, with J = N/2.
    """
    operator = hermitian(hamiltonian, "the Hamiltonian")
    operator, parts = operator - operator.coefficient(1), operator.subsystems
    if (
        not parts
        or any(part.feature not in (features.SPINS, features.MODES) for part in parts)
        or profiles_in(operator)
    ):
        raise InputError("a ground state needs a Hamiltonian of equal spins and modes, such as S.z**2 + S.x")
    levels, earlier = _FIRST_LEVELS, math.inf
    while True:
        (best, *others), scale = _lowest_two(operator, parts, levels, symmetric)
        table = np.abs(best.ket.reshape(best.space.shape[len(parts) :]))
        top = max((np.moveaxis(table, k, 0)[-_TOP_LEVELS:].max() for k in best.space.modes), default=0.0)
        if not best.space.modes:
            break
        spaces = {best.space.shape: best.space} | {one.shape: one for one in _blocks(parts, levels, symmetric=True)}
        well = max(farthest_well(operator, space, best.energy) for space in spaces.values())
        if not well and top <= _AT_TOP and earlier - best.energy <= _TIED * scale:
            break
        levels, earlier = math.ceil(max(_HIGHER * levels, well + _TOP_LEVELS)), best.energy
    if best.gap <= _LEAST_GAP * scale or any(other.energy - best.energy <= _TIED * scale for other in others):
        raise InputError(
            "the ground state is degenerate, as far as doubles can tell. Add a small field that chooses one"
            + ", or ask for the symmetric one" * (not symmetric and bool(others) and others[0].space is not best.space)
            + "."
        )
    return _state(best)


def _blocks(parts: Sequence[Subsystem], levels: int, symmetric: bool) -> Iterator[Space]:
    counts = [cast(Ensemble, part).count if part.feature is features.SPINS else None for part in parts]
    largest = math.prod(levels if count is None else count + 1 for count in counts)
    choices = [range(1 if count is None or symmetric else count // 2 + 1) for count in counts]
    if largest > limits.AMPLITUDES or (None in counts and levels > limits.GROUND_LEVELS):
        raise LimitError(
            f"a ground state can have at most {limits.AMPLITUDES:,} amplitudes, and {limits.GROUND_LEVELS:,} levels "
            "of a mode. With modes, check that the energy is bounded from below."
        )
    if largest * math.prod(map(len, choices)) > limits.GROUND_SEARCH:
        raise LimitError("there are too many total spins to search for the ground state. Ask for the symmetric one.")
    for pairs in product(*choices):
        each: list[Levels] = [
            FockLevels(part, levels) if count is None else SpinLevels(cast(Ensemble, part), range(own, own + 1))
            for part, count, own in zip(parts, counts, pairs, strict=True)
        ]
        yield Space(each)


def _matrix(operator: Operator, space: Space) -> Any:
    from scipy import sparse

    bands = {offset: band for offset, band in space.bands(operator).items() if band.any()} or {
        0: np.zeros(space.size, complex)
    }
    diagonals = [band[: space.size - offset] if offset >= 0 else band[-offset:] for offset, band in bands.items()]
    return sparse.diags_array(diagonals, offsets=list(bands), shape=(space.size,) * 2, format="csr")


def _lowest_two(
    operator: Operator, parts: Sequence[Subsystem], levels: int, symmetric: bool
) -> tuple[list[_Lowest], float]:
    """Over all the groups of states that the Hamiltonian keeps apart; and the largest energy."""
    from scipy.sparse.csgraph import connected_components

    found: list[_Lowest] = []
    scale = 0.0
    for space in _blocks(parts, levels, symmetric):
        bands = space.bands(operator)
        radii = sum((np.abs(band) for offset, band in bands.items() if offset), np.zeros(space.size))
        diagonal = bands[0].real if 0 in bands else 0 * radii
        floors, scale = diagonal - radii, max(scale, float(np.max(np.abs(diagonal) + radii)))
        if found and floors.min() > found[0].energy + _TIED * scale:  # Gershgorin's bound
            continue
        matrix = _matrix(operator, space)
        count, groups = connected_components(matrix != 0, directed=False)
        least = np.full(count, np.inf)
        np.minimum.at(least, groups, floors)
        for group in np.argsort(least).tolist():
            if found and least[group] > found[0].energy + _TIED * scale:
                break
            states, ket = np.flatnonzero(groups == group), np.zeros(space.size, dtype=complex)
            energies, ket[states] = _eigenpairs(matrix[states][:, states], least[group] - _LEAST_GAP * scale)
            found = sorted(
                [*found, _Lowest(energies[0], energies[1] - energies[0], space, ket)], key=lambda one: one.energy
            )[:2]
    return found, scale


def _eigenpairs(matrix: Any, floor: float) -> tuple[list[float], Complexes]:
    """The two lowest energies, and the first state."""
    from scipy.sparse.linalg import eigsh

    matrix = matrix if matrix.imag.count_nonzero() else matrix.real
    if matrix.shape[0] <= _DENSE:
        energies, kets = np.linalg.eigh(matrix.toarray())
    else:
        energies, kets = eigsh(matrix.tocsc(), 2, sigma=floor, v0=np.random.default_rng(0).normal(size=matrix.shape[0]))
    order = np.argsort(energies)
    return [*energies[order[:2]].tolist(), math.inf], kets[:, order[0]]


def _mean(space: Space, ket: Complexes, operator: Operator) -> complex:
    return complex(np.vdot(ket, _matrix(operator, space) @ ket))


def _state(lowest: _Lowest) -> State:
    space, peak = lowest.space, lowest.ket[np.argmax(np.abs(lowest.ket))]
    ket, first = lowest.ket * (abs(peak) / peak), space.levels[0]
    if len(space.parts) == 1 and isinstance(first, SpinLevels):
        own = SymmetricState.from_ket(first.doubles[0], ket)
        factor: Factor = LowerSpinState(first.part.count, own) if first.pairs.start else own
        return State({first.part: factor})
    blocks = tuple(levels.pairs.start if isinstance(levels, SpinLevels) else 0 for levels in space.levels)
    joint = JointKet(tuple(space.parts), blocks, ket.reshape(space.shape[len(blocks) :]), partial(_mean, space, ket))
    return State({part: Share(joint, axis) for axis, part in enumerate(space.parts)})
