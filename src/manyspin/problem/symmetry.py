"""The means that a symmetry or a conservation law fixes. A curve that is zero for such a reason needs no refining."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import product

import numpy as np
from flint import fmpz_mat

from manyspin.algebra.operator import Operator
from manyspin.algebra.scalar import Scalar
from manyspin.algebra.states import State
from manyspin.algebra.subsystem import Polynomial, Powers
from manyspin.moments.generator import generator
from manyspin.moments.variables import Variables
from manyspin.physics.channels import Jump, Local
from manyspin.physics.model import Model

_HEAVIEST_CONSERVED = 4  # conserved quantities of more factors are rare, and their derivatives slow to expand


class _Lattice:
    """All sums of whole multiples of some vectors."""

    def __init__(self, vectors: Iterable[Sequence[int]]) -> None:
        rows = [list(vector) for vector in {tuple(vector) for vector in vectors}]
        self._basis = [row for row in np.array(fmpz_mat(rows).hnf().tolist(), dtype=object) if any(row)] if rows else []

    def __contains__(self, vector: Sequence[int]) -> bool:
        rest = np.array(vector, dtype=object)
        for row in self._basis:
            pivot = np.flatnonzero(row != 0)[0]
            rest = rest - rest[pivot] // row[pivot] * row
        return not any(rest)


class Symmetries:
    """Turns of each subsystem about z, and changes of sign of its variables, that the evolution and the state keep."""

    def __init__(self, model: Model, parts: Sequence[Model], state: State, forgets_state: bool) -> None:
        """`parts` make up the `model`. A steady state `forgets_state`: if it is unique, it has the model's symmetry."""
        self._model, self._parts, self._state, self._forgets_state = model, parts, state, forgets_state

    def constant(self, operator: Operator) -> Scalar | None:
        if self.forbids(operator, Operator(), Operator() + 1):
            return Scalar()
        if operator.weight > _HEAVIEST_CONSERVED and self._parts:
            return None
        initial, word = self._state.expect(operator), next(iter(operator.terms))
        for part in self._parts:
            change = part.derivative(operator)
            growth = Scalar() if initial else change.terms.get(word, Scalar()) / operator.terms[word]
            if change != operator * growth:
                return None
        return initial

    def forbids(self, evolved: Operator, left: Operator, right: Operator) -> bool:
        factors = self._charges(left) + self._charges(right)
        if not any(np.add(a, b).tolist() in self._turns for a, b in product(self._charges(evolved), factors)):
            return True
        if self._model.losing("emulated"):
            return False
        variables = self._variables
        own = self._parities(variables.symbol(evolved))
        prepared = self._parities(variables.operator_times(left) + variables.times_operator(right))
        return not any(np.add(a, b).tolist() in self._reflections for a, b in product(own, prepared))

    def _charges(self, operator: Operator) -> list[Powers]:
        parts = self._state.subsystems
        return list({tuple(p.charge(w[p]) if p in w else 0 for p in parts) for w in map(dict, operator.terms)})

    def _parities(self, polynomial: Polynomial) -> set[Powers]:
        terms = (term for part in self._variables.parts(polynomial) for term in self._variables.terms(part))
        return {tuple((a + b) % 2 for a, b in zip(p, q, strict=True)) for p, q, _ in terms}

    @cached_property
    def _variables(self) -> Variables:
        return Variables(self._state, self._model, centred=False)

    @cached_property
    def _turns(self) -> _Lattice:
        """The charges that can gain a mean."""
        vectors: list[Sequence[int]] = []
        for part in self._parts:
            assert isinstance(part.hamiltonian, Operator)
            vectors += self._charges(part.hamiltonian)
            for channel in part.decoherence:
                charges = self._charges(channel.operator) if isinstance(channel, Jump | Local) else []
                vectors += [np.subtract(charge, charges[0]).tolist() for charge in charges]
        units = np.eye(len(self._state.subsystems), dtype=int)
        for unit, factor in () if self._forgets_state else zip(units, self._state.factors.values(), strict=True):
            vectors += [(unit * charge).tolist() for charge in factor.charges()]
        return _Lattice(vectors)

    @cached_property
    def _reflections(self) -> _Lattice:
        """The exponents, modulo 2, of the monomials that can gain a mean."""
        variables = self._variables
        units = np.eye(variables.count, dtype=int)
        vectors = (2 * units).tolist()
        for part in self._parts:
            vectors += self._parities(generator(part, variables))
        for subsystem, factor in self._state.factors.items():
            own, count = units[variables.indices[subsystem]], len(factor.centre())
            vectors += own[count:].tolist()
            vectors += [] if self._forgets_state else [(powers @ own[:count]).tolist() for powers in factor.parities()]
        return _Lattice(vectors)
