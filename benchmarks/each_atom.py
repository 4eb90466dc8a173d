"""One recipe, cooked twice: in manyspin's algebra, and in QuTiP with every atom or every class written out."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce
from operator import add
from typing import Any

import numpy as np

import manyspin as ms
from benchmarks.exact import Array, squeezing
from benchmarks.problems import Case

Weight = Callable[[Any], Any]
"""A function of the spread parameter, for numbers and for manyspin alike."""
Sum = Callable[..., Any]
"""From one atom's matrix, and optionally a weight, to their sum over the atoms."""
PLUS, Z = np.array([[0, 1], [0, 0j]]), np.diag([0.5, -0.5 + 0j])
X, Y = (PLUS + PLUS.T) / 2, (PLUS - PLUS.T) / 2j


def even(x: Any) -> Any:
    return 1


def unit(size: int, to: int, start: int) -> Array:
    return np.outer(*np.eye(size, dtype=complex)[[to, start]])


@dataclass(frozen=True)
class Recipe:
    """Its functions get the sum over the atoms, and the mode if it has `levels`. `values` holds those of each atom."""

    values: Sequence[float]
    state: Callable[[Any], Any]  # one atom's amplitudes, or its density matrix
    hamiltonian: Callable[[Sum, Any], Any]
    observables: Callable[[Sum, Any], Mapping[str, Any]]
    jumps: Callable[[Sum, Any], Sequence[Any]] = lambda total, mode: ()
    local: Sequence[tuple[Sequence[tuple[Array, Weight]], Weight]] = ()  # the terms of a jump, and its rate
    loss: Weight | None = None
    levels: int = 0
    has_squeezing: bool = False
    as_spins: bool = field(default=False, kw_only=True)

    @property
    def size(self) -> int:
        return len(self.state(self.values[0]))

    def posed(self) -> tuple[ms.Model, ms.State, dict[str, Any]]:
        count, mode = len(self.values), ms.Mode()
        x = ms.spread("x", values=self.values) if len(set(self.values)) > 1 else self.values[0]
        atoms: Any = ms.Spins(count) if self.as_spins else ms.Atoms(count, self.size)

        def one(matrix: Array, weight: Weight = even) -> Any:
            if not self.as_spins:
                return weight(x) * atoms.operator(matrix)
            (a, b), (c, d) = matrix
            return weight(x) * (b * atoms.plus + c * atoms.minus + (a - d) * atoms.z + (a + d) / 2 * atoms.number)

        def total(matrix: Array, weight: Weight = even) -> Any:
            return ms.atom_sum(one(matrix, weight), atoms)

        channels: list[Any] = [ms.Jump(jump) for jump in self.jumps(total, mode.a)]
        channels += [ms.Local(reduce(add, (one(*term) for term in terms)), rate(x)) for terms, rate in self.local]
        channels += [ms.Loss(atoms, self.loss(x))] if self.loss else []
        own = self.state(x)
        if self.as_spins:
            density = own if np.ndim(self.state(self.values[0])) > 1 else [[a * np.conj(b) for b in own] for a in own]
            (up, lower), (upper, down) = density
            vector = [part / (up + down) for part in (upper + lower, (upper - lower) / 1j, up - down)]
            state = atoms.product([part.real if isinstance(part, complex) else part for part in vector])
        else:
            state = (atoms.mixed if np.ndim(self.state(self.values[0])) > 1 else atoms.pure)(own)
        observables = dict(self.observables(total, mode.a)) | (
            {"squeezing": ms.Squeezing(atoms)} if self.has_squeezing else {}
        )
        return (
            ms.Model(self.hamiltonian(total, mode.a), channels),
            state * mode.vacuum() if self.levels else state,
            observables,
        )

    def _sites(self) -> list[tuple[float, Callable[[Array], Any], Any]]:
        """Single atoms; or whole classes, as bosons, where they stay symmetric. Each has its value, sums and state."""
        import qutip

        def state(x: float) -> Array:
            own = np.array(self.state(x), dtype=complex)
            return own / (own.trace() if own.ndim > 1 else np.linalg.norm(own))

        if self.local or self.loss or state(self.values[0]).ndim > 1:
            room = (0, int(self.loss is not None))
            return [
                (x, lambda m: qutip.Qobj(np.pad(m, room)).to("csr"), qutip.Qobj(np.pad(state(x), room)))
                for x in self.values
            ]
        return [(x, *_bosons(list(self.values).count(x), state(x))) for x in sorted(set(self.values))]

    def answers(self, times: Array | str) -> dict[str, Array]:
        import qutip

        sites = self._sites()
        states = [state for _, _, state in sites] + ([qutip.basis(self.levels)] if self.levels else [])
        sizes = [state.shape[0] for state in states]

        def at(k: int, operator: Any) -> Any:
            return qutip.expand_operator(operator, sizes, k, dtype="csr")

        def total(matrix: Array, weight: Weight = even) -> Any:
            return sum(weight(x) * at(k, of(matrix)) for k, (x, of, _) in enumerate(sites))

        mode = at(len(sites), qutip.destroy(self.levels)) if self.levels else None
        jumps = list(self.jumps(total, mode))
        for k, (x, of, _) in enumerate(sites):
            jumps += [rate(x) ** 0.5 * at(k, of(sum(f(x) * m for m, f in terms))) for terms, rate in self.local]
            for level in range(self.size) if self.loss else ():
                jumps.append((self.loss or even)(x) ** 0.5 * at(k, qutip.projection(self.size + 1, self.size, level)))
        is_ket = all(state.isket for state in states)
        start = qutip.tensor([state if is_ket or state.isoper else state.proj() for state in states])
        hamiltonian = self.hamiltonian(total, mode) + 0 * total(np.eye(self.size))
        if isinstance(times, str):
            evolved = [qutip.steadystate(hamiltonian, jumps)]
        else:
            options = {"atol": 1e-13, "rtol": 1e-11, "nsteps": 10**6, "method": "dop853", "normalize_output": False}
            evolved = qutip.mesolve(hamiltonian, start, times, jumps, options=options).states

        def mean(operator: Any) -> Array:
            return np.asarray(qutip.expect(operator, list(evolved)))

        answers = {name: mean(operator) for name, operator in self.observables(total, mode).items()}
        if self.has_squeezing:
            spin = [total(qutip.jmat((self.size - 1) / 2, axis).full()) for axis in "xyz"]
            first, second = np.transpose(list(map(mean, spin))), [[mean(a * b).real for a in spin] for b in spin]
            number = mean(total(np.eye(self.size))).real * (self.size - 1)
            answers["squeezing"] = squeezing(number, first.real, np.transpose(second))
        return answers

    def case(self, times: Array | str) -> Case:
        model, state, observables = self.posed()
        return Case(model, state, times, observables, self.answers(times), accuracy=3e-9)


def _bosons(count: int, ket: Array) -> tuple[Callable[[Array], Any], Any]:
    import qutip

    sizes = [count + 1] * (len(ket) - 1)
    _, _, states = qutip.enr_state_dictionaries(sizes, count)
    lowering = [qutip.Qobj(one.data) for one in qutip.enr_destroy(sizes, count)]
    counts = np.array([(count - sum(states[k]), *states[k]) for k in range(len(states))])
    rest = qutip.qdiags(np.sqrt(counts[:, 0])).to("csr")

    def summed(matrix: Array) -> Any:
        def moving(i: int, j: int) -> Any:
            return (lowering[i - 1].dag() if i else rest) * (lowering[j - 1] if j else rest)

        return sum(entry * moving(*place) for place, entry in np.ndenumerate(matrix))

    ways = [reduce(lambda a, n: a // math.factorial(n), row, math.factorial(count)) for row in counts.tolist()]
    return summed, qutip.Qobj(np.sqrt(np.array(ways, dtype=float)) * np.prod(ket**counts, axis=1))
