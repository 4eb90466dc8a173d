"""Exact answers that share no code with manyspin's solvers: explicit matrices, and a closed form."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np
from flint import acb, arb, ctx
from scipy import sparse
from scipy.sparse.linalg import expm_multiply
from scipy.special import gammaln, xlogy

import manyspin as ms

Array = Any
PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
_ONE_SPIN = (np.array([[0, 1], [0, 0]]), np.diag([0.5, -0.5]), np.array([[0, 0], [1, 0]]), np.eye(2))


class Space:
    """Matrices for the factors of each subsystem's ordered products, and for those of each of its spins."""

    def __init__(self, factors: Mapping[Any, Sequence[Array]], sites: Mapping[Any, list[Sequence[Array]]]) -> None:
        self.factors, self.sites = factors, sites
        self.identity = sparse.eye_array(next(iter(factors.values()))[0].shape[0], format="csr", dtype=complex)

    @classmethod
    def full(cls, *ensembles: ms.Spins) -> Space:
        """The whole 2^N space."""
        dimensions = [2] * sum(part.count for part in ensembles)
        places = iter(range(len(dimensions)))
        sites: dict[Any, list[Sequence[Array]]] = {}
        for part in ensembles:
            mine = [next(places) for _ in range(part.count)]
            sites[part] = [[embedded(matrix, place, dimensions) for matrix in _ONE_SPIN] for place in mine]
        return cls({part: [sum(column) for column in zip(*each, strict=True)] for part, each in sites.items()}, sites)

    @classmethod
    def symmetric(cls, spins: ms.Spins) -> Space:
        """The N + 1 symmetric states, from up to down."""
        flips = np.arange(spins.count + 1.0)
        plus = sparse.diags_array(np.sqrt(flips[1:] * (spins.count + 1 - flips[1:])), offsets=1, format="csr")
        z, number = (sparse.diags_array(d, format="csr") for d in (spins.count / 2 - flips, 0 * flips + spins.count))
        return cls({spins: [plus, z, plus.T, number]}, {})

    def matrix(self, operator: ms.Operator, factors: Mapping[Any, Sequence[Array]] | None = None) -> Array:
        total = 0 * self.identity
        for word, coefficient in operator.terms.items():
            term = complex(coefficient) * self.identity
            for part, powers in word:
                for factor, power in zip((factors or self.factors)[part], powers, strict=True):
                    for _ in range(power):
                        term = term @ factor
            total = total + term
        return total

    def jumps(self, channel: Any) -> list[Array]:
        root = np.sqrt(float(channel.rate))
        if isinstance(channel, ms.Jump):
            return [root * self.matrix(channel.operator)]
        (part,) = channel.subsystems
        return [root * self.matrix(channel.operator, {part: site}) for site in self.sites[part]]

    def liouvillian(self, model: ms.Model) -> Array:
        """For a density matrix flattened row by row."""
        jumps = [jump for channel in model.decoherence for jump in self.jumps(channel)]
        drift = -1j * self.matrix(model.hamiltonian) - sum((j.conj().T @ j for j in jumps), 0 * self.identity) / 2
        total = sparse.kron(drift, self.identity) + sparse.kron(self.identity, drift.conj())
        return sum((sparse.kron(jump, jump.conj()) for jump in jumps), total).tocsr()

    def evolve(self, model: ms.Model, state: Array, times: Array) -> list[Array]:
        """Kets stay kets if the model is closed."""
        if state.ndim == 1 and model.decoherence:
            state = np.outer(state, state.conj())
        generator = -1j * self.matrix(model.hamiltonian) if state.ndim == 1 else self.liouvillian(model)
        states = []
        for step in np.diff(times, prepend=0.0):
            state = expm_multiply(generator * step, state.ravel()).reshape(state.shape) if step else state
            states.append(state)
        return states

    def measure(self, observable: Any, states: Sequence[Array]) -> Array:
        def mean(matrix: Array) -> Array:
            return np.array([np.vdot(s, matrix @ s) if s.ndim == 1 else np.trace(matrix @ s) for s in states])

        if isinstance(observable, ms.Operator):
            return mean(self.matrix(observable))
        spin: list[Array]
        number, *spin = (
            sum(self.matrix(getattr(part, name)) for part in observable.ensembles) for name in ("number", "x", "y", "z")
        )
        first = np.array([mean(a).real for a in spin]).T
        second = np.array([[mean(a @ b).real for a in spin] for b in spin]).transpose(2, 0, 1)
        return squeezing(mean(number).real, first, second)


def embedded(matrix: Array, place: int, dimensions: Sequence[int]) -> Array:
    before, after = (sparse.eye_array(int(np.prod(d))) for d in (dimensions[:place], dimensions[place + 1 :]))
    return sparse.kron(sparse.kron(before, sparse.csr_array(matrix)), after, format="csr").astype(complex)


def squeezing(count: Array, first: Array, second: Array) -> Array:
    across = np.linalg.svd(first[:, None, :])[2][:, 1:]
    with np.errstate(all="ignore"):
        return count * np.linalg.eigvalsh(across @ second @ across.mT)[:, 0] / (first**2).sum(axis=1)


def product_density(count: int, bloch: Sequence[float]) -> Array:
    one_spin: Array = (np.eye(2) + np.tensordot(bloch, PAULI, 1)) / 2
    return reduce(np.kron, [one_spin] * count)


def coherent_ket(count: int, theta: float, phi: float) -> Array:
    """In the symmetric space."""
    flips = np.arange(count + 1)
    logs = (gammaln(count + 1) - gammaln(flips + 1) - gammaln(count - flips + 1)) / 2
    ket = np.exp(logs + xlogy(count - flips, np.cos(theta / 2)) + xlogy(flips, np.sin(theta / 2)) + 1j * phi * flips)
    return ket / np.linalg.norm(ket)


def twisting(count: int, chi: float, rates: Array, times: Array) -> dict[str, Array]:
    """One-axis twisting from +x with local decay, pumping and dephasing (Foss-Feig et al., Phys. Rev. A 87, 042101)."""
    rows = []
    with ctx.workprec(300):
        decay, pumping, dephasing = map(arb, rates)
        flips, bias, half = (decay + pumping) / 2, pumping - decay, arb(count) / 2
        for t in map(arb, map(float, times)):
            damping = (-(flips + dephasing / 2) * t).exp()
            phi, psi = [], []
            for coupling in (arb(chi), 2 * arb(chi)):
                angle = acb(coupling**2 - flips**2, -coupling * bias).sqrt() * t
                phi.append((-flips * t).exp() * (angle.cos() + flips * t * angle.sinc()))
                psi.append((-flips * t).exp() * acb(bias, coupling) * t * angle.sinc())
            z = half * bias / (2 * flips) * (1 - (-2 * flips * t).exp()) if flips > 0 else arb(0)
            pairs = half * (half - 0.5)
            plus = half * damping * phi[0] ** (count - 1)
            plus_z, plus_plus = (
                pairs * damping * psi[0] * phi[0] ** (count - 2),
                pairs * damping**2 * phi[1] ** (count - 2),
            )
            transverse, zz = half + pairs * damping**2, half / 2 + pairs * (z / half) ** 2
            # The least variance across the mean spin, between the azimuthal direction and the polar one.
            turn, length = plus.conjugate() / abs(plus), (abs(plus) ** 2 + z**2).sqrt()
            cos, sin, square, cross = z / length, abs(plus) / length, plus_plus * turn * turn, plus_z * turn
            azimuthal = (transverse - square.real) / 2
            polar = cos**2 * (transverse + square.real) / 2 + sin**2 * zz - 2 * sin * cos * cross.real
            mixed = cos * square.imag / 2 - sin * cross.imag
            gap = ((azimuthal - polar) ** 2 + 4 * mixed**2).mid().sqrt()
            values = count * (azimuthal + polar - gap) / 2 / length**2, plus.real, plus.imag, z, plus_plus
            rows.append([complex(acb(value)) for value in values])
    return dict(zip(("squeezing", "Sx", "Sy", "Sz", "Sp^2"), np.array(rows).T, strict=True))
