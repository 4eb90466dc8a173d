"""How many quanta a steady state may hold. A cut-off in the valley between two wells would look converged."""

from __future__ import annotations

import math
from collections import defaultdict

import numpy as np

from manyspin.algebra.bounds import norm_bound
from manyspin.algebra.operator import Operator
from manyspin.algebra.printing import Word
from manyspin.physics.model import Model
from manyspin.problem.problem import Problem
from manyspin.solvers.budget import Budget
from manyspin.solvers.dicke.space import Space
from manyspin.solvers.hierarchy.steady import attractors
from manyspin.solvers.hierarchy.system import System

_QUANTA = np.unique(np.geomspace(1, 1e9, 300).round())
_WIDTHS = 3  # standard deviations of a coherent field round an attractor: enough for its well to show


def quanta_bound(model: Model, space: Space) -> float:
    """Beyond so many quanta their number can only fall, alone or with the atoms' excitations. It may be infinite."""
    modes = sum((space.parts[k].charge_operator for k in space.modes), Operator())
    everything = sum((part.charge_operator for part in space.parts), Operator())
    return min(_last_rise(model.derivative(number), space) for number in (modes, everything))


def _last_rise(change: Operator, space: Space) -> float:
    modes = [space.parts[k] for k in space.modes]
    gains, losses = np.zeros(len(_QUANTA)), {mode: np.zeros(len(_QUANTA)) for mode in modes}
    partners: defaultdict[Word, Operator] = defaultdict(Operator)  # of each product of the modes' operators
    for word, coefficient in change.terms.items():
        own = tuple(pair for pair in word if pair[0] in losses)
        partners[own] += Operator([(tuple(pair for pair in word if pair not in own), coefficient)])
    for own, atoms in partners.items():
        degree, constant = sum(sum(powers) for _, powers in own), atoms.coefficient(1)
        if len(own) == 1 and own[0][1][0] == own[0][1][1] and not atoms.weight and constant.re < 0:
            falling = np.prod([np.maximum(_QUANTA - step, 0) for step in range(degree // 2)], axis=0)
            losses[own[0][0]] += abs(constant) * falling
        else:
            gains += norm_bound(atoms) * (_QUANTA + degree / 2) ** (degree / 2)
    rises = np.flatnonzero(gains >= np.min(list(losses.values()), axis=0))
    return 0.0 if not len(rises) else math.inf if rises[-1] == len(_QUANTA) - 1 else float(_QUANTA[rises[-1] + 1])


def mean_field_cutoffs(problem: Problem, space: Space, budget: Budget) -> dict[int, int]:
    """Those that hold every attractor of the mean field that is found."""
    system, largest = System(problem, budget), dict.fromkeys(space.modes, 0.0)
    for end in attractors(system, budget):
        for k in space.modes if end.is_bounded else ():
            amplitude = np.linalg.norm(end.mean[system.variables.indices[space.parts[k]]])
            largest[k] = max(largest[k], float(amplitude))
    return {k: math.ceil(amplitude * (amplitude + _WIDTHS)) for k, amplitude in largest.items()}
