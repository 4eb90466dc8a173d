"""The means that a symmetry or a conservation law fixes. A curve that is zero for such a reason needs no refining."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from manyspin.algebra.bloch import point_on_circle
from manyspin.algebra.operator import Operator
from manyspin.algebra.scalar import Scalar
from manyspin.algebra.states import State
from manyspin.algebra.subsystem import Polynomial, Powers
from manyspin.arrays import Floats
from manyspin.moments.generator import generator
from manyspin.moments.variables import Variables
from manyspin.observables.preparation import Preparation
from manyspin.physics.model import Model
from manyspin.problem.charges import Lattice, charges_moved, charges_read, embedded
from manyspin.problem.schedule.stages import Schedule

_HEAVIEST_CONSERVED = 4  # conserved quantities of more factors are rare, and their derivatives slow to expand


class Step(NamedTuple):
    """A stage of the evolution, with the parts of the model that act in it."""

    parts: list[Model]
    is_pulse: bool
    is_observed: bool


def steps_of(schedule: Schedule, times: Floats) -> list[Step]:
    observed = set(schedule.stages_at(times))
    return [
        Step([schedule.parts[k] for k in np.flatnonzero(stage.largest_strengths)], stage.is_pulse, number in observed)
        for number, stage in enumerate(schedule)
    ]


class Symmetries:
    """Turns of each subsystem about z, and changes of sign of its variables, that the evolution and the state keep."""

    def __init__(self, model: Model, steps: Sequence[Step], state: State, forgets_state: bool, reflects: bool) -> None:
        """A steady state `forgets_state`: if it is unique, it has the model's symmetry.

        Changes of sign are sought only if it `reflects`, since that takes the whole generator.
        """
        self._reflects = reflects
        self._model, self._steps, self._state, self._forgets_state = model, steps, state, forgets_state
        self._parts = list({id(part): part for step in steps for part in step.parts}.values())

    def constant(self, operator: Operator) -> Scalar | None:
        conserved = self._conserved(operator) if operator else Scalar()
        return Scalar() if conserved is None and self.forbids(operator, Preparation()) else conserved

    def _conserved(self, operator: Operator) -> Scalar | None:
        """Its mean, if that has no derivative, or starts at zero and only feeds itself."""
        if operator.weight > _HEAVIEST_CONSERVED and self._parts:
            return None
        initial, word = self._state.expect(operator), next(iter(operator.terms))
        for part in self._parts:
            change = part.derivative(operator)
            growth = Scalar() if initial else change.terms.get(word, Scalar()) / operator.terms[word]
            if change != operator * growth:
                return None
        return initial

    def forbids(self, evolved: Operator, preparation: Preparation) -> bool:
        parts = self._state.subsystems
        if not any(charge in self._turns for charge in charges_read(evolved, preparation, parts)):
            return True
        if not self._reflects:
            return False
        variables = self._variables
        own = self._parities(variables.symbol(evolved))
        prepared = self._parities(variables.preparing(preparation))
        if any(map(any, prepared)) and any(step.is_pulse for step in self._steps):
            return False  # a pulse would have to turn the preparation's parity along
        sums = [np.add(a, b).tolist() for a, b in product(own, prepared)]
        return not any(vector in lattice for lattice in self._reflections for vector in sums)

    def _parities(self, polynomial: Polynomial) -> set[Powers]:
        terms = (term for part in self._variables.parts(polynomial) for term in self._variables.terms(part))
        return {tuple((a + b) % 2 for a, b in zip(p, q, strict=True)) for p, q, _ in terms}

    @cached_property
    def _variables(self) -> Variables:
        return Variables(self._state, self._model, centred=False)

    @cached_property
    def _turns(self) -> Lattice:
        """The charges that can gain a mean."""
        vectors = charges_moved(self._parts, self._state.subsystems)
        for part, factor in () if self._forgets_state else self._state.factors.items():
            vectors += [embedded(part, step, self._state.subsystems) for step in factor.charge_steps()]
        return Lattice(vectors)

    @cached_property
    def _reflections(self) -> list[Lattice]:
        """The exponents, modulo 2, of the monomials that can have a mean at the times that are observed."""
        variables = self._variables
        units = np.eye(variables.count, dtype=int)
        vectors, generators = (2 * units).tolist(), {id(part): generator(part, variables) for part in self._parts}
        for subsystem, factor in self._state.factors.items():
            own, count = units[variables.indices[subsystem]], len(factor.centre())
            vectors += own[count:].tolist()
            vectors += [] if self._forgets_state else [(powers @ own[:count]).tolist() for powers in factor.parities()]
        parities = {key: self._parities(one) for key, one in generators.items()}
        allowed = set(map(tuple, vectors))
        observed = set()
        for step in self._steps:
            if step.is_pulse and (order := _quarter_turns(variables, generators[id(step.parts[0])])) is not None:
                allowed = {tuple(vector[axis] for axis in order) for vector in allowed}
            else:
                allowed = allowed.union(*(parities[id(part)] for part in step.parts))
            if step.is_observed:
                observed.add(frozenset(allowed))
        return list(map(Lattice, observed))


def _quarter_turns(variables: Variables, pulse: Polynomial) -> list[int] | None:
    """How a pulse exchanges the variables, if it turns separate pairs of them by multiples of a right angle."""
    order, turned = list(range(variables.count)), set()
    for p, q, angle in variables.terms(pulse):
        if sum(p) != 1 or sum(q) != 1 or p == q or q in turned:
            return None
        cos, sin = point_on_circle(float(angle))
        if cos * sin:
            return None
        turned.add(q)
        order[q.index(1)] = p.index(1) if sin else q.index(1)
    return order
