"""Exact answers that share no code with manyspin's solvers: explicit matrices, and a closed form."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np
from flint import acb, arb, ctx
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, minimize_scalar
from scipy.sparse.linalg import expm_multiply, spsolve
from scipy.special import gammaln, xlogy

import manyspin as ms

Array = Any
PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
_ONE_SPIN = (np.array([[0, 1], [0, 0]]), np.diag([0.5, -0.5]), np.array([[0, 0], [1, 0]]), np.eye(2))


class Space:
    """Matrices for the factors of each subsystem's ordered products, and for those of each of its spins."""

    def __init__(self, factors: Mapping[Any, Sequence[Array]], sites: Mapping[Any, Any]) -> None:
        self.factors, self.sites = factors, sites
        self.identity = sparse.eye_array(next(iter(factors.values()))[0].shape[0], format="csr", dtype=complex)

    @classmethod
    def full(cls, *parts: Any, levels: int = 0, holes: bool = False) -> Space:
        """Every spin on its own, with a third state for an empty site if `holes`, and modes cut off at `levels`."""
        sizes = [[2 + holes] * part.count if isinstance(part, ms.Spins) else [levels] for part in parts]
        dimensions = [size for each in sizes for size in each]
        places, sites = iter(range(len(dimensions))), {}
        for part, each in zip(parts, sizes, strict=True):
            lowering = np.diag(np.sqrt(np.arange(1, levels)), 1)
            own = (
                [np.pad(m, (0, int(holes))) for m in _ONE_SPIN]
                if isinstance(part, ms.Spins)
                else [lowering.T, lowering]
            )
            if holes and isinstance(part, ms.Spins):
                own += [np.outer([0, 0, 1], spin) for spin in np.eye(3)[:2]]  # these take the atom away
            sites[part] = [
                [embedded(m, place, dimensions) for m in own] for _, place in zip(each, places, strict=False)
            ]
        return cls(
            {part: [sum(column) for column in zip(*each, strict=True)][:4] for part, each in sites.items()}, sites
        )

    @classmethod
    def symmetric(cls, spins: ms.Spins) -> Space:
        """The N + 1 symmetric states, from up to down."""
        flips = np.arange(spins.count + 1.0)
        plus = sparse.diags_array(np.sqrt(flips[1:] * (spins.count + 1 - flips[1:])), offsets=1, format="csr")
        z, number = (sparse.diags_array(d, format="csr") for d in (spins.count / 2 - flips, 0 * flips + spins.count))
        return cls({spins: [plus, z, plus.T, number]}, {})

    def __mul__(self, other: Space) -> Space:
        dimensions = [space.identity.shape[0] for space in (self, other)]
        factors = {
            part: [embedded(matrix, place, dimensions) for matrix in matrices]
            for place, space in enumerate((self, other))
            for part, matrices in space.factors.items()
        }
        return Space(factors, {})

    def matrix(self, operator: Any, factors: Mapping[Any, Sequence[Array]] | None = None) -> Array:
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
        if isinstance(channel, ms.Loss):
            return [root * removal for site in self.sites[part] for removal in site[4:]]
        return [root * self.matrix(channel.operator, {part: site[:4]}) for site in self.sites[part]]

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
        if generator.count_nonzero() == np.count_nonzero(rates := generator.diagonal()):
            # Many small steps through a large phase would lose digits.
            return [state * np.exp(rates * time).reshape(state.shape) for time in times]
        states = []
        for step in np.diff(times, prepend=0.0):
            state = expm_multiply(generator * step, state.ravel()).reshape(state.shape) if step else state
            states.append(state)
        return states

    def drive(self, pieces: Sequence[Any], pulses: Sequence[ms.Pulse], density: Array, times: Array) -> list[Array]:
        """For a generator that is the sum of function(t) times that of a model, over `pieces` (function, model)."""
        generators = [(function, self.liouvillian(model)) for function, model in pieces]

        def derivative(t: float, vector: Array) -> Array:
            return sum(function(t) * (generator @ vector) for function, generator in generators)

        vector, now, states = density.ravel().astype(complex), 0.0, []
        for time, rotate in sorted(
            [(p.time, p.rotate) for p in pulses] + [(t, None) for t in times], key=lambda e: e[0]
        ):
            if time > now:
                vector = solve_ivp(derivative, (now, time), vector, "DOP853", rtol=1e-12, atol=1e-14).y[:, -1]
                now = time
            if rotate is None:
                states.append(vector.reshape(density.shape))
            else:
                vector = expm_multiply(self.liouvillian(ms.Model(rotate)), vector)
        return states

    def two_time(self, model: ms.Model, density: Array, times: Array, observable: Any) -> Array:
        a, b = (self.matrix(operator).toarray() for operator in (observable.a, observable.b))
        backward = self.liouvillian(model).conj().T

        def evolved(matrix: Array, time: float) -> Array:
            return expm_multiply(backward * time, matrix.ravel()).reshape(matrix.shape) if time else matrix

        values = []
        for time in times:
            later = evolved(a, time)
            if isinstance(observable, ms.SquaredCommutator):
                product = (later @ b - b @ later).conj().T @ (later @ b - b @ later)
            elif isinstance(observable, ms.ShortTimeResponse):
                product = 0.5j * time * (evolved(b @ a - a @ b, time) + b @ later - later @ b)
            else:
                before = self.matrix(observable.before).toarray()
                product = b @ later if observable.reverse else before @ later @ b
                product = product - observable.connected * np.trace(before @ b @ density) * later
            values.append(np.trace(product @ density))
        return np.array(values)

    def steady(self, model: ms.Model) -> Array:
        """The only steady state."""
        size, generator = self.identity.shape[0], self.liouvillian(model).tolil()
        generator[0] = np.eye(size).ravel()
        return spsolve(generator.tocsc(), np.eye(1, size**2)[0]).reshape(size, size)

    def spectrum(self, model: ms.Model, density: Array, a: Any, b: Any) -> Callable[[Array], Array]:
        """From the eigenvectors of the Liouvillian, whose only steady state is `density`."""
        rates, vectors = np.linalg.eig(self.liouvillian(model).toarray())
        first, second, moves = self.matrix(a).toarray(), self.matrix(b).toarray(), np.argsort(np.abs(rates))[1:]
        later, earlier = (
            ((read.T.ravel() @ vectors) * np.linalg.solve(vectors, start.ravel()))[moves]
            for read, start in ((first, second @ density), (second, density @ first))
        )
        return lambda w: (later / (1j * w[:, None] - rates[moves]) - earlier / (1j * w[:, None] + rates[moves])).sum(1)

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


def spread_out(ket: Array) -> Array:
    """A symmetric ket in the whole 2^N space."""
    count = len(ket) - 1
    downs = np.array([state.bit_count() for state in range(2**count)])
    return ket[downs] / np.sqrt(np.bincount(downs)[downs]) / np.linalg.norm(ket)


def dicke_density(count: int, j: float, m: float) -> Array:
    """The projector on S² = j (j + 1) and Sz = m in the whole 2^N space, normalised."""
    spins = ms.Spins(count)
    distance = (spins.x**2 + spins.y**2 + spins.z**2 - j * (j + 1)) ** 2 + (spins.z - m) ** 2
    values, vectors = np.linalg.eigh(Space.full(spins).matrix(distance).toarray())
    return vectors[:, values < 0.1] @ vectors[:, values < 0.1].conj().T / np.sum(values < 0.1)


def half_width(spectrum: Callable[[Array], Array], grid: Array) -> float:
    """The full width of the highest peak on a grid that resolves it."""
    heights = spectrum(grid).real
    top = int(np.argmax(heights))
    peak = -minimize_scalar(
        lambda x: -spectrum(np.array([x]))[0].real, bounds=grid[[top - 1, top + 1]], options={"xatol": 1e-12}
    ).fun
    below = np.flatnonzero(heights < peak / 2)
    left, right = (
        brentq(lambda x: spectrum(np.array([x]))[0].real - peak / 2, grid[k], grid[k + 1], xtol=1e-14)
        for k in (below[below < top][-1], below[below > top][0] - 1)
    )
    return float(right - left)


def coherent_ket(count: int, theta: float, phi: float) -> Array:
    """In the symmetric space."""
    flips = np.arange(count + 1)
    logs = (gammaln(count + 1) - gammaln(flips + 1) - gammaln(count - flips + 1)) / 2
    ket = np.exp(logs + xlogy(count - flips, np.cos(theta / 2)) + xlogy(flips, np.sin(theta / 2)) + 1j * phi * flips)
    return ket / np.linalg.norm(ket)


def twisting(count: int, chi: float, rates: Array, times: Array) -> dict[str, Array]:
    """One-axis twisting from +x with local decay, pumping and dephasing (Foss-Feig et al., Phys. Rev. A 87, 042101)."""
    rows = []
    with ctx.workprec(2000):  # strong decay cancels hundreds of digits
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
            plus_z = pairs * damping * psi[0] * phi[0] ** (count - 2)
            plus_plus = pairs * damping**2 * phi[1] ** (count - 2)
            transverse, zz = half + pairs * damping**2, half / 2 + pairs * (z / half) ** 2
            # The least variance across the mean spin, between the azimuthal direction and the polar one.
            turn, length = plus.conjugate() / abs(plus), (abs(plus) ** 2 + z**2).sqrt()
            cos, sin, square, cross = z / length, abs(plus) / length, plus_plus * turn * turn, plus_z * turn
            azimuthal = (transverse - square.real) / 2
            polar = cos**2 * (transverse + square.real) / 2 + sin**2 * zz - 2 * sin * cos * cross.real
            mixed = cos * square.imag / 2 - sin * cross.imag
            gap = ((azimuthal - polar).mid() ** 2 + 4 * mixed.mid() ** 2).mid().sqrt()
            values = count * (azimuthal + polar - gap) / 2 / length**2, plus.real, plus.imag, z, plus_plus
            rows.append([complex(acb(value)) for value in values])
    return dict(zip(("squeezing", "Sx", "Sy", "Sz", "Sp^2"), np.array(rows).T, strict=True))
