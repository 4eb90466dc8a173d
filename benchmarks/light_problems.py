"""Seeded random problems of small open systems, correlators and spectra."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

import manyspin as ms
from benchmarks import exact
from benchmarks.exact import Array, Space
from benchmarks.problems import Case, Random, ensemble, hamiltonian, solved, some_times


def open_cavity(random: Random) -> Case:
    """1 to 3 noisy atoms in a lossy, driven cavity with a Kerr term, from a coherent, thermal or Fock field."""
    spins, mode, levels, kind = ms.Spins(random.integers(1, 4)), ms.Mode(), 24, random.integers(3)
    half = mode.dag() * (random.normal() * [spins.minus, spins.x][random.integers(2)] + random.normal()) / 2
    kerr = random.choice([0, 0.1]) * mode.dag() ** 2 * mode**2
    local = [
        ms.Local(jump, random.exponential(0.3)) for jump in (spins.minus, spins.plus, spins.z) if random.random() < 0.6
    ]
    model = ms.Model(
        random.normal() * mode.number + spins.z + kerr + half + half.dag(),
        [ms.Jump(mode.a, random.uniform(0.5, 3)), *local],
    )
    ket = np.cumprod([1, *(0.8 / np.sqrt(np.arange(1, levels)))]) * np.exp(-0.32)
    fields = [np.outer(ket, ket), np.diag(0.8 * 0.2 ** np.arange(levels)), np.diag(np.eye(levels)[2])]
    state = spins.product([0.6, 0, 0.8]) * [mode.coherent(0.8), mode.thermal(0.25), mode.fock(2)][kind]
    space, times = Space.full(spins, mode, levels=levels), np.linspace(0, random.uniform(1, 6), 7)
    top = mode.dag() ** 8 * mode**8
    observables = {"Sz": spins.z, "a": mode.a, "n": mode.number, "mixed": mode.dag() * spins.minus, "top": top}
    case = solved(
        space,
        model,
        state,
        np.kron(exact.product_density(spins.count, [0.6, 0, 0.8]), fields[kind]),
        times,
        observables,
    )
    del observables["top"]
    return case if np.abs(case.answers.pop("top")).max() < 300 else open_cavity(random)  # the cut-off would show


def _fluorescing(random: Random) -> tuple[ms.Spins, ms.Model]:
    spins = ensemble(random, 4, 50)
    jumps = [
        ms.Jump(spins.minus, random.uniform(0.5, 4) / spins.count),
        ms.Jump(spins.plus, random.exponential(0.1) / spins.count),
    ]
    return spins, ms.Model(hamiltonian(random, spins) * random.choice([0.2, 1]), jumps)


def later_origin(random: Random) -> Case:
    """Correlators of two and three operators of 4 to 50 driven spins, from a later time or from the steady state."""
    (spins, model), times = _fluorescing(random), some_times(random, random.uniform(1, 8))[:41]
    space, origin = Space.symmetric(spins), random.uniform(0, 3) if random.random() < 0.5 else "steady"
    ket = exact.coherent_ket(spins.count, 2, 0.3)
    start = space.steady(model) if origin == "steady" else space.evolve(model, ket, np.array([origin]))[0]
    minus, z = space.matrix(spins.minus), space.matrix(spins.z)
    prepared = {"g1": minus @ start, "zz": z @ start - np.trace(z @ start) * start, "g2": minus @ start @ minus.T}
    observables = {
        "g1": ms.Correlation(spins.plus, spins.minus),
        "zz": ms.Correlation(spins.z, spins.z, connected=True),
        "g2": ms.Correlation(spins.plus, spins.plus * spins.minus, spins.minus),
    }
    answers = {
        name: space.measure(one.a, space.evolve(model, prepared[name], times)) for name, one in observables.items()
    }
    return Case(model, spins.coherent(2, 0.3), times, observables, answers, origin=origin)


def fluorescence(random: Random) -> Case:
    """The spectrum of the same spins, from one sparse solve at each frequency."""
    (spins, model), frequencies = _fluorescing(random), np.linspace(-3, 3, 14) * random.uniform(0.3, 2)
    space = Space.symmetric(spins)
    steady, generator, minus = space.steady(model), space.liouvillian(model), space.matrix(spins.minus)
    start = (minus @ steady - np.trace(minus @ steady) * steady).ravel()
    shifted = (splu((1j * w * sparse.eye_array(len(start)) - generator).tocsc()) for w in frequencies)
    answer = np.array([2 * (minus.toarray().ravel() @ factors.solve(start)).real for factors in shifted])
    observables = {"S": ms.Spectrum(spins.plus, spins.minus)}
    return Case(model, spins.coherent("-z"), ms.Frequencies(frequencies), observables, {"S": answer})


def laser_line(random: Random) -> Case:
    """The line of a laser of 20 to 150 atoms. The answers are those of `dicke`, on every point of the lattice."""
    spins = ensemble(random, 20, 150)
    rates = spins.count * 10 ** random.uniform(-2, 0.3, 3) * [1, random.choice([0, 0.1]), random.choice([0, 0.3])]
    local = [ms.Local(jump, rate) for jump, rate in zip((spins.plus, spins.minus, spins.z), rates, strict=True)]
    exchange = random.choice([0, random.normal()]) * spins.plus * spins.minus
    model, light = ms.Model(exchange, [ms.Jump(spins.minus), *local]), (spins.plus, spins.minus)
    observables: dict[str, Any] = {"width": ms.Linewidth(*light), "S": ms.Spectrum(*light)}
    frequencies = ms.Frequencies(np.array([-0.3, -0.01, 0, 0.05, 1]) * spins.count)
    best = ms.solve(model, spins.coherent("-z"), frequencies, observables, method="dicke", tolerance=1e-6)
    answers: dict[str, Array] = dict(best.untrusted)
    return Case(model, spins.coherent("-z"), frequencies, observables, answers, 1e-9)


LIGHT_FAMILIES: dict[str, Callable[[Random], Case]] = {
    family.__name__: family for family in (open_cavity, later_origin, fluorescence, laser_line)
}
