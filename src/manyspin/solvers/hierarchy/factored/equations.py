"""The means and the covariances under a model with two factors in a term, as products of small blocks.

For a Hermitian sum Q, let M be half the anticommutator with it and C be i times the commutator. Both are differential
operators of first order. The generator is a linear flow plus a few products G C, where G combines some M and C, and so
the algebra is done once for each sum and never for a pair of classes. With third moments set to zero this is the
cumulant expansion of second order.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from itertools import combinations
from typing import Any, NamedTuple, cast

import numpy as np

from manyspin import features
from manyspin.algebra.letters import factors_of
from manyspin.algebra.one_atom import element_of
from manyspin.algebra.operator import Operator, single_factor
from manyspin.algebra.product_states import Alike, classes_of, dense
from manyspin.algebra.subsystem import Ensemble, Subsystem
from manyspin.arrays import Complexes, Floats
from manyspin.physics.channels import Jump, Local, Loss
from manyspin.physics.model import Model
from manyspin.problem.problem import Problem
from manyspin.solvers.letter_moments import Single, are_quadratic, singles_in

_TAKEN = features.ONE_ENSEMBLE | {features.ATOMS, features.MODES, features.SEVERAL_SUBSYSTEMS, features.SPREAD}
_TAKEN |= {features.LOSS, features.TIME_DEPENDENCE, features.CORRELATED_STATES}
_DEPENDENT = 1e-14  # a singular value, after each row and column is brought to the size 1


def has_two_factors(problem: Problem) -> bool:
    """Whether these equations hold for it."""
    jumps = (one.operator.weight for one in problem.model.decoherence if isinstance(one, Jump))
    states = (state.is_uncorrelated for part, state in problem.state.factors.items() if isinstance(part, Ensemble))
    is_light = all(one.weight <= 2 for one in problem.model.collective) and max(jumps, default=0) <= 1
    return set(problem.features) <= _TAKEN and is_light and all(states) and are_quadratic(problem.means)


def are_independent(problem: Problem) -> bool:
    """Whether the atoms stay in a product state, so that the mean field is exact."""
    is_linear = all(one.weight <= 1 for one in problem.model.collective) and problem.state.is_uncorrelated
    return is_linear and not any(isinstance(one, Jump) for one in problem.model.decoherence)


class FirstOrder(NamedTuple):
    """constant + slope·r + (matrix r + shift - (bend·r) r)·∂, where the last three act within each block."""

    constant: Any
    slope: Any  # [..., block, variable]
    matrix: Any
    shift: Any
    bend: Any

    def mixed(self, weights: Any) -> FirstOrder:
        return FirstOrder(*(np.tensordot(weights, one, 1) for one in self))

    def drift(self, mean: Floats, own: Floats) -> tuple[Any, Any]:
        """The mean of what multiplies ∂, given each block's `own` covariance; and bend·mean."""
        along = (self.bend * mean).sum(axis=-1, keepdims=True)
        return (self.matrix @ mean[..., None] - own @ self.bend[..., None])[..., 0] + self.shift - along * mean, along


class _OneAtom:
    """Its density matrix is the `offset` plus the variables times orthonormal Hermitian matrices."""

    def __init__(self, atoms: Ensemble, problem: Problem) -> None:
        blocks, units = problem.coherent_blocks(atoms), np.eye(atoms.size)
        levels = sorted(level for block in blocks for level in block)
        diagonals = np.linalg.qr(np.tri(len(levels)))[0].T @ units[levels]  # the first is the identity
        is_lossy = atoms in problem.model.losses
        self.offset = np.diag(diagonals[0] ** 2 * (not is_lossy)) + 0j
        basis = [np.diag(one) + 0j for one in diagonals[not is_lossy :]]
        for upper in (np.outer(units[i], units[j]) / 2**0.5 for one in blocks for i, j in combinations(one, 2)):
            basis += [upper + upper.T + 0j, 1j * (upper.T - upper)]
        self.basis = np.reshape(basis, (-1, atoms.size, atoms.size))

    def variables(self, matrices: Complexes) -> Complexes:
        """[..., variable]: the trace with each matrix of the basis."""
        return (
            matrices.reshape(*matrices.shape[:-2], -1) @ self.basis.conj().reshape(len(self.basis), self.offset.size).T
        )


class Layout:
    """Each class of atoms and each mode is a block, and all blocks are padded to one width."""

    def __init__(self, problem: Problem) -> None:
        self._factors = factors = dict(problem.state.factors)
        self._atoms = {part: _OneAtom(part, problem) for part in factors if isinstance(part, Ensemble)}
        self._classes = {part: classes_of(state)[0] for part, state in factors.items()}
        ends = np.cumsum([0, *map(len, self._classes.values())]).tolist()
        self._rows = dict(zip(factors, map(slice, ends, ends[1:]), strict=True))
        self.shape = ends[-1], max([2, *(len(one.basis) for one in self._atoms.values())])
        self.size = self.shape[0] * self.shape[1]
        self.weights = np.concatenate([one.weights * (part in self._atoms) for part, one in self._classes.items()])
        """The share of its ensemble that each block holds; 0 for a mode."""
        self.atoms = np.concatenate([np.full(len(one), getattr(p, "count", 1.0)) for p, one in self._classes.items()])

    def start(self, has_pairs: bool) -> Floats:
        mean, covariance = np.zeros(self.shape), np.zeros(self.shape * 2 if has_pairs else 0)
        for part, factor in self._factors.items():
            rows = self._rows[part]
            if isinstance(part, Ensemble):
                density = cache(lambda state, size=part.size: dense(cast(Alike, state).density, size))
                own = self._atoms[part].variables(np.array(list(map(density, classes_of(factor)[1])))).real
                mean[rows, : own.shape[1]] = own
                continue
            mean[rows, :2] = list(map(float, factor.centre()))
            for powers, moment in factor.central_moments(2).items():
                if sum(powers) == 2 and has_pairs:
                    a, b = np.repeat([0, 1], powers)
                    covariance[rows.start, a, rows.start, b] = covariance[rows.start, b, rows.start, a] = float(moment)
        return np.append(mean, covariance)

    def right_factors(self, singles: Sequence[Single]) -> FirstOrder:
        """O -> O·F for each."""
        vector, matrix = (len(singles), *self.shape), (len(singles), *self.shape, self.shape[1])
        every = FirstOrder(
            *(np.zeros(shape, dtype=complex) for shape in (len(singles), vector, matrix, vector, vector))
        )
        for k, (part, (profile, place)) in enumerate(singles):
            rows = self._rows[part]
            if not isinstance(part, Ensemble):
                every.slope[k, rows, :2] = [1, 1j] if place else [1, -1j]
                every.shift[k, rows, :2] = [0, 0] if place else [0.5, -0.5j]
                continue
            atom, letter, classes = self._atoms[part], dense(part.letter(place), part.size), self._classes[part]
            own, values = slice(len(atom.basis)), classes.values(profile)[:, None]
            offset, bend = np.trace(letter @ atom.offset), atom.variables(letter)
            every.constant[k] = part.count * offset * (classes.weights @ values[:, 0])
            every.bend[k, rows, own] = values * bend
            every.slope[k, rows] = every.bend[k, rows] * part.count * classes.weights[:, None]
            every.shift[k, rows, own] = values * atom.variables(letter @ atom.offset)
            linear = atom.variables(letter @ atom.basis).T - offset * np.eye(len(bend))
            every.matrix[k, rows, own, own] = values[..., None] * linear
        return every

    def add_flow(self, channel: Local | Loss, matrix: Floats, shift: Floats) -> None:
        atoms: Any = channel.ensemble
        atom, classes, rows = self._atoms[atoms], self._classes[atoms], self._rows[atoms]
        sources = np.concatenate([atom.basis, atom.offset[None]])
        images = -sources[None]
        if isinstance(channel, Local):
            terms = element_of(atoms, channel.operator).items()
            jump: Any = sum(
                complex(c) * classes.values(p)[:, None, None, None] * dense(atoms.letter(k), atoms.size)
                for (p, k), c in terms
            )
            damping = jump.conj().mT @ jump / 2
            images = jump @ sources @ jump.conj().mT - damping @ sources - sources @ damping
        table = atom.variables(images).real.mT * float(channel.fixed_rate) * channel.shares(classes)[:, None, None]
        matrix[rows, : len(atom.basis), : len(atom.basis)] += table[..., :-1]
        shift[rows, : len(atom.basis)] += table[..., -1]


def _adjoint(host: Subsystem, letter: Any) -> Single:
    return singles_in([single_factor(host, letter).dag()])[0]


class _Part(NamedTuple):
    matrix: Floats  # of the linear flow
    shift: Floats
    outer: FirstOrder  # the G
    inner: FirstOrder  # and the C


def _factored(model: Model, layout: Layout) -> _Part:
    singles = singles_in(model.collective)
    singles = list(dict.fromkeys([*singles, *(_adjoint(*single) for single in singles)]))
    places, count = {single: k for k, single in enumerate(singles)}, len(singles)
    in_hermitian = np.eye(count, dtype=complex)  # [factor, Hermitian sum]
    for k, other in enumerate(places[_adjoint(*single)] for single in singles):
        if k < other:
            in_hermitian[k, other], in_hermitian[other, k], in_hermitian[other, other] = 1j, 1, -1j
    flow, table = np.zeros(count), np.zeros((2, count, count))  # of each C; and of each M and each C, before a C
    for word, coefficient in cast(Operator, model.hamiltonian).terms.items():
        vectors, factor = [in_hermitian[places[single]] for single in factors_of(word)], complex(coefficient)
        if len(vectors) == 1:
            flow += (factor * vectors[0]).real
        elif vectors:
            both = factor * np.outer(*vectors)
            table += [(both + both.T).real, (both - both.T).imag / 2]
    matrix, shift = np.zeros((*layout.shape, layout.shape[1])), np.zeros(layout.shape)
    for channel in model.decoherence:
        if isinstance(channel, Jump):
            terms, rate = channel.operator.terms.items(), float(channel.fixed_rate)
            jump = sum((complex(c) * in_hermitian[places[factors_of(w)[0]]] for w, c in terms if w), np.zeros(count))
            both = rate * np.outer(jump.conj(), jump)
            table += [-both.imag, both.real / 2]
            flow -= rate * (complex(channel.operator.coefficient(1)).conjugate() * jump).imag
        else:
            layout.add_flow(cast(Local | Loss, channel), matrix, shift)
    right = layout.right_factors(singles).mixed(np.linalg.inv(in_hermitian))
    turning = FirstOrder(*(2 * one.imag for one in right))
    left, rest = _low_rank(table.reshape(2 * count, count))
    outer = FirstOrder(*(np.concatenate([m.real, c]) for m, c in zip(right, turning, strict=True))).mixed(left.T)
    linear = turning.mixed(flow)
    return _Part(matrix + linear.matrix, shift + linear.shift, outer, turning.mixed(rest))


def _low_rank(table: Floats) -> tuple[Floats, Floats]:
    """Two factors of it. A term of order 1/N must not be lost beside one of order 1."""
    rows = np.abs(table).max(axis=1, keepdims=True, initial=0)
    scaled = table / np.where(rows > 0, rows, 1)
    columns = np.abs(scaled).max(axis=0, initial=0)
    left, sizes, right = np.linalg.svd(scaled / np.where(columns > 0, columns, 1), full_matrices=False)
    is_kept = sizes > _DEPENDENT * sizes.max(initial=0)
    return rows * left[:, is_kept] * sizes[is_kept], right[is_kept] * columns


class Equations:
    """A state is the mean, and then the covariance between distinct atoms and of the modes in normal order."""

    def __init__(self, parts: Sequence[Model], layout: Layout) -> None:
        own, self._layout = [_factored(part, layout) for part in parts], layout
        self._matrices, self._shifts = np.array([one.matrix for one in own]), np.array([one.shift for one in own])
        self._outer = FirstOrder(*map(np.concatenate, zip(*(one.outer for one in own), strict=True)))
        self._inner = FirstOrder(*map(np.concatenate, zip(*(one.inner for one in own), strict=True)))
        self._owners = np.repeat(np.arange(len(own)), [len(one.outer.constant) for one in own])
        self._blocks, self._unit = np.arange(layout.shape[0]), np.eye(layout.shape[1])

    @property
    def rank(self) -> int:
        return len(self._owners)

    def derivative(self, strengths: Floats, state: Floats) -> Floats:
        """If the state ends with its mean, that is the mean field."""
        (shape, size), outer, weights = (self._layout.shape, self._layout.size), self._outer, strengths[self._owners]
        mean, has_pairs = state[:size].reshape(shape), len(state) > size
        covariance = state[size:].reshape(size, size) if has_pairs else np.zeros((0, 0))
        own = covariance.reshape(shape * 2)[self._blocks, :, self._blocks] if has_pairs else 0 * self._unit
        turning, slopes = self._inner.matrix * weights[:, None, None, None], outer.slope.reshape(self.rank, size)
        turned = (turning @ mean[..., None])[..., 0] + self._inner.shift * weights[:, None, None]
        fields, (pushes, along) = outer.constant + slopes @ state[:size], outer.drift(mean, own)
        if has_pairs:
            pushes += (slopes @ covariance).reshape(pushes.shape)
        matrix = (strengths @ self._matrices.reshape(len(strengths), -1)).reshape(self._matrices.shape[1:])
        velocity = (matrix @ mean[..., None] + (turning @ pushes[..., None]).sum(axis=0)).ravel()
        velocity += strengths @ self._shifts.reshape(-1, size) + fields @ turned.reshape(self.rank, size)
        if not has_pairs:
            return velocity
        bending = outer.matrix - along[..., None] * self._unit - mean[..., None] * outer.bend[..., None, :]
        matrix += (fields[:, None, None, None] * turning + turning @ bending).sum(axis=0)
        rows = covariance.reshape(*shape, size)
        half = (matrix @ rows).reshape(size, size) + turned.reshape(self.rank, size).T @ pushes.reshape(self.rank, size)
        for k in np.flatnonzero(weights).tolist():
            half += (bending[k] @ (turning[k] @ rows).reshape(size, size).T.reshape(rows.shape)).reshape(size, size)
        change = np.empty(len(state))
        change[:size] = velocity
        np.add(half, half.T, out=change[size:].reshape(size, size))
        return change
