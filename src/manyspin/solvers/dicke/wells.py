"""How many quanta a steady or a ground state may hold. A cut-off between two wells would look converged."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import product

import numpy as np

from manyspin import limits
from manyspin.algebra.bounds import norm_bound
from manyspin.algebra.operator import Operator
from manyspin.algebra.printing import Word
from manyspin.algebra.subsystem import Subsystem
from manyspin.arrays import Complexes, Floats
from manyspin.physics.model import Model
from manyspin.problem.problem import Problem
from manyspin.solvers.budget import Budget
from manyspin.solvers.dicke.space import Bands, Space

_QUANTA = np.unique(np.geomspace(1, 1e9, 300).round())
_WIDTHS = 3  # standard deviations of a coherent field round an attractor: enough for its well to show
_FARTHEST = 1e6  # quanta, up to which a lower well is sought
_PHASES = 8  # of each mode: every pair of those of the first two, with random ones of the rest
_LOOKS = 24  # numbers of quanta at which the atoms' least energy is worked out, and not only bounded


def quanta_bound(model: Model, space: Space) -> float:
    """Beyond so many quanta their number can only fall, alone or with the atoms' excitations. It may be infinite."""
    modes = sum((space.parts[k].charge_operator for k in space.modes), Operator())
    everything = sum((part.charge_operator for part in space.parts), Operator())
    return min(_last_rise(model.derivative(number), space) for number in (modes, everything))


def _partners(operator: Operator, modes: Sequence[Subsystem]) -> dict[Word, Operator]:
    """The operator of the atoms that goes with each product of the modes' operators."""
    partners: defaultdict[Word, Operator] = defaultdict(Operator)
    for word, coefficient in operator.terms.items():
        own = tuple(pair for pair in word if pair[0] in modes)
        partners[own] += Operator([(tuple(pair for pair in word if pair not in own), coefficient)])
    return partners


def _last_rise(change: Operator, space: Space) -> float:
    modes = [space.parts[k] for k in space.modes]
    gains, losses = np.zeros(len(_QUANTA)), {mode: np.zeros(len(_QUANTA)) for mode in modes}
    for own, atoms in _partners(change, modes).items():
        degree, constant = sum(sum(powers) for _, powers in own), atoms.coefficient(1)
        if len(own) == 1 and own[0][1][0] == own[0][1][1] and not atoms.weight and constant.re < 0:
            falling = np.prod([np.maximum(_QUANTA / len(modes) - step, 0) for step in range(degree // 2)], axis=0)
            losses[own[0][0].host] += abs(constant) * len(modes) * falling  # least if they share the quanta evenly
        else:
            gains += norm_bound(atoms) * (_QUANTA + degree / 2) ** (degree / 2)
    rises = np.flatnonzero(gains >= np.min(list(losses.values()), axis=0))
    return 0.0 if not len(rises) else math.inf if rises[-1] == len(_QUANTA) - 1 else float(_QUANTA[rises[-1] + 1])


def mean_field_cutoffs(problem: Problem, space: Space, budget: Budget) -> dict[int, int]:
    """Those that hold every attractor of the mean field that is found."""
    from manyspin.solvers.hierarchy.landscape import Landscape  # slow to import, and seldom needed

    landscape, largest = Landscape(problem, budget), dict.fromkeys(space.modes, 0.0)
    for end in landscape.ends():
        for k in space.modes if end.is_bounded else ():
            amplitude = np.linalg.norm(end.mean[landscape.variables.indices[space.parts[k]]])
            largest[k] = max(largest[k], float(amplitude))
    return {k: math.ceil(amplitude * (amplitude + _WIDTHS)) for k, amplitude in largest.items()}


def farthest_well(hamiltonian: Operator, space: Space, energy: float) -> float:
    """The most quanta beyond the cut-offs at which the potential lies below the `energy`, or zero.

    The potential is the least energy at fixed quanta and phases, as in the WKB method for recurrences.
    """
    modes, atoms = [space.parts[k] for k in space.modes], Space([one for one in space.levels if not one.is_cut])
    partners, first = _partners(hamiltonian, modes), min(space.cutoffs.values())
    quanta = np.union1d(np.arange(first, limits.GROUND_LEVELS), np.geomspace(first, _FARTHEST, 200).round())
    turns = np.array(list(product(range(_PHASES), repeat=min(len(modes), 2))))
    others = np.random.default_rng(0).integers(_PHASES, size=(len(turns), max(len(modes) - 2, 0)))
    phases = np.hstack([turns, others]) * (2 * np.pi / _PHASES)
    bands = [
        atoms.bands(one) if atoms.levels else {0: np.array([complex(one.coefficient(1))])} for one in partners.values()
    ]
    farthest = 0.0
    for filled in {(mode,) for mode in modes} | {tuple(modes)}:
        weights = [_at_fixed_phases(word, modes, filled, quanta, phases) for word in partners]
        bounds = sum(
            (weight * complex(one.coefficient(1))).real - np.abs(weight) * norm_bound(one - one.coefficient(1))
            for weight, one in zip(weights, partners.values(), strict=True)
        )
        floor = np.min(bounds, axis=1)
        suspects = np.flatnonzero(floor < energy)
        dips = suspects[(floor <= np.minimum(np.roll(floor, 1), np.roll(floor, -1)))[suspects]][:_LOOKS]
        for place in np.union1d(suspects[:: -max(len(suspects) // _LOOKS, 1)], dips)[::-1]:
            rows = np.array([weight[place] for weight in weights]).T[np.asarray(bounds)[place] < energy]
            if any(_least_energy(bands, row) < energy for row in rows):
                farthest = max(farthest, float(quanta[place]))
                break
    return farthest


def _at_fixed_phases(
    word: Word, modes: list[Subsystem], filled: Sequence[Subsystem], quanta: Floats, phases: Floats
) -> Complexes:
    """[quanta, phases]: a product's element between levels that lie evenly about the quanta."""
    values = np.ones((len(quanta), len(phases)), dtype=complex)
    for mode, (raised, lowered) in word:
        middle = quanta - (raised + lowered) / 2
        steps = [np.maximum(middle + step + 1, 0) for step in (*range(raised), *range(lowered))]
        turns = np.exp(1j * (lowered - raised) * phases[:, modes.index(mode.host)])
        values *= np.outer(np.prod(np.sqrt(steps), axis=0), turns) * (mode in filled)
    return values


def _least_energy(bands: Sequence[Bands], weights: Complexes) -> float:
    from scipy.linalg import eigvals_banded

    size = len(next(iter(bands[0].values())))
    table = np.zeros((min(max(max(one) for one in bands), size - 1) + 1, size), dtype=complex)
    for one, weight in zip(bands, weights, strict=True):
        for offset in set(one).intersection(range(len(table))):
            table[offset] += weight * one[offset]
    return float(eigvals_banded(table, lower=True, select="i", select_range=(0, 0))[0])
