"""Seeded random problems with exact answers, in families that probe different ways to fail."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

import manyspin as ms
from benchmarks import exact
from benchmarks.exact import Array, Space

Random = np.random.Generator


@dataclass(frozen=True)
class Case:
    model: ms.Model
    state: ms.State
    times: Any
    observables: dict[str, Any]
    answers: dict[str, Array]
    accuracy: float = 2e-10  # of the answers, relative to their size
    origin: Any = 0


def some_times(random: Random, stop: float) -> Array:
    return np.linspace(0, stop, random.choice([3, 7, 41, 161], p=[0.1, 0.15, 0.35, 0.4]))


def _linear(random: Random, spins: ms.Spins) -> ms.Operator:
    if random.random() < 0.5:
        return [spins.minus, spins.plus, spins.z, spins.x][random.integers(4)]
    weights = random.normal(size=3) + 1j * random.normal(size=3)
    return sum((w * s / 2 for w, s in zip(weights, (spins.plus, spins.z, spins.minus), strict=True)), 0 * spins.z)


def hamiltonian(random: Random, spins: ms.Spins) -> ms.Operator:
    """Quadratic or cubic, scaled so that the mean spin turns at a rate near 1."""
    scale = max(spins.count / 2, 1)
    axes = [component / scale for component in (spins.x, spins.y, spins.z)]
    total = 0 * spins.z
    for weight in [1, 2, 2, 2, 3][random.integers(2) : random.integers(2, 6)] or [2]:
        term = random.normal() * axes[random.integers(3)]
        for _ in range(weight - 1):
            term = term * axes[random.integers(3)]
        total += (term + term.dag()) * (scale / 2)
    return total


def _angles(random: Random) -> tuple[float, float]:
    if random.random() < 0.5:
        return [(np.pi / 2, 0.0), (np.pi / 2, np.pi / 2), (0.0, 0.0), (np.pi, 0.0)][random.integers(4)]
    return float(np.arccos(random.uniform(-1, 1))), random.uniform(0, 2 * np.pi)


def _observables(random: Random, spins: ms.Spins) -> dict[str, Any]:
    others = {"Sp*Sz": spins.plus * spins.z, "Sy^2": spins.y**2, "Sp^2": spins.plus**2, "Sz^3": spins.z**3}
    other = str(random.choice(list(others)))
    return {"squeezing": ms.Squeezing(spins), "Sx": spins.x, "Sz": spins.z, other: others[other]}


def solved(space: Space, model: ms.Model, state: ms.State, start: Array, times: Array, observables: Any) -> Case:
    states = space.evolve(model, start, times)
    return Case(model, state, times, observables, {name: space.measure(o, states) for name, o in observables.items()})


def _symmetric(random: Random, spins: ms.Spins, model: ms.Model, angles: tuple[float, float], stop: float) -> Case:
    start, times = exact.coherent_ket(spins.count, *angles), some_times(random, stop)
    return solved(Space.symmetric(spins), model, spins.coherent(*angles), start, times, _observables(random, spins))


def ensemble(random: Random, least: int, most: int) -> ms.Spins:
    return ms.Spins(round(np.exp(random.uniform(np.log(least), np.log(most)))))


def few_open(random: Random) -> Case:
    """1 to 5 spins, pure or mixed, with local and collective jumps."""
    spins = ms.Spins(random.integers(1, 6))
    channels: list[Any] = [ms.Local(_linear(random, spins), random.exponential(0.3)) for _ in range(random.integers(3))]
    channels += [ms.Jump(_linear(random, spins) ** random.choice([1, 1, 2]), random.exponential(0.3) / spins.count)]
    direction = random.normal(size=3)
    bloch = direction / np.linalg.norm(direction) * random.choice([1, random.random()])
    model, times = ms.Model(hamiltonian(random, spins), channels), some_times(random, random.uniform(2, 40))
    start = exact.product_density(spins.count, bloch)
    return solved(Space.full(spins), model, spins.product(bloch), start, times, _observables(random, spins))


def closed(random: Random) -> Case:
    """6 to 10,000 spins without decoherence."""
    spins = ensemble(random, 6, 10_000) if random.random() < 0.9 else ms.Spins(10_000)
    return _symmetric(random, spins, ms.Model(hamiltonian(random, spins)), _angles(random), random.uniform(2, 20))


def unstable(random: Random) -> Case:
    """Twisting from an unstable point, where the approximants' agreement is least to be believed."""
    spins = ensemble(random, 20, 2000)
    twist = spins.z**2 - random.choice([1, random.random()]) * spins.y**2
    turn = spins.z**2 + random.uniform(0.2, 0.9) * spins.count * spins.x
    model = ms.Model([twist, turn][random.integers(2)] / spins.count)
    return _symmetric(random, spins, model, (np.pi / 2, 0.0), random.uniform(6, 25))


def collective(random: Random) -> Case:
    """6 to 60 spins with collective jumps: bursts, and relaxation to a steady state."""
    spins = ensemble(random, 6, 60)
    jumps = [
        ms.Jump(_linear(random, spins), random.uniform(0.2, 2) / spins.count) for _ in range(random.integers(1, 3))
    ]
    model = ms.Model(hamiltonian(random, spins) * int(random.random() < 0.6), jumps)
    return _symmetric(random, spins, model, _angles(random), random.uniform(2, 20))


def twisting(random: Random) -> Case:
    """One-axis twisting of 3 to 10,000 spins with local decoherence, often through its revivals."""
    spins = ensemble(random, 3, 10_000)
    rates = random.exponential(random.choice([0.02, 1, np.sqrt(spins.count)]), 3) * (random.random(3) < 0.5)
    channels = [ms.Local(jump, rate) for jump, rate in zip((spins.minus, spins.plus, spins.z), rates, strict=True)]
    times = some_times(random, random.choice([np.pi, 2 * np.pi, random.uniform(1, 12) / np.sqrt(spins.count)]))
    observables = {"squeezing": ms.Squeezing(spins), "Sx": spins.x, "Sz": spins.z, "Sp^2": spins.plus**2}
    answers = exact.twisting(spins.count, 1.0, rates, times)
    return Case(ms.Model(spins.z**2, channels), spins.coherent("+x"), times, observables, answers, 1e-13)


def driven(random: Random) -> Case:
    """4 to 50 spins with a modulated Hamiltonian, a rising rate and pulses."""
    spins, angles, times = ensemble(random, 4, 50), _angles(random), some_times(random, random.uniform(0.5, 5))
    static, drive = hamiltonian(random, spins) / 2, hamiltonian(random, spins) / 2
    jump, rate, frequency = _linear(random, spins), random.exponential(0.2) / spins.count, random.uniform(0.5, 20)
    pulses = [ms.Pulse(random.uniform(0, times[-1]), random.normal() * spins.y) for _ in range(random.integers(3))]
    signal = ms.signal("cos(w*t)", w=frequency)
    model = ms.Model(static + signal * drive, [ms.Jump(jump, ms.signal("r*t", r=rate))], pulses=pulses)
    pieces = [
        (lambda t: 1, ms.Model(static)),
        (lambda t: np.cos(frequency * t), ms.Model(drive)),
        (lambda t: rate * t, ms.Model(0, [ms.Jump(jump)])),
    ]
    space = Space.symmetric(spins)
    ket = exact.coherent_ket(spins.count, *angles)
    observables = _observables(random, spins)
    states = space.drive(pieces, pulses, np.outer(ket, ket.conj()), times)
    return Case(
        model,
        spins.coherent(*angles),
        times,
        observables,
        {n: space.measure(o, states) for n, o in observables.items()},
    )


def blind(random: Random) -> Case:
    """A k-fold symmetry about the pole, under which all weights below k see no motion at all."""
    spins, fold = ensemble(random, 12, 400), int(random.integers(3, 7))
    term = spins.plus**fold / np.sqrt(spins.count**fold * math.factorial(fold))  # lifts k spins at a rate near 1
    model = ms.Model(term + term.dag() + random.normal() * spins.z * int(random.random() < 0.5))
    return _symmetric(random, spins, model, (0.0, 0.0), 10 ** random.uniform(-3, -0.5))


def entangled(random: Random) -> Case:
    """Dicke, GHZ and random symmetric states of 4 to 200 spins."""
    spins, kind = ensemble(random, 4, 200), random.integers(3)
    ket = np.zeros(spins.count + 1, dtype=complex)
    options: list[Any] = [
        [random.choice([spins.count // 2, 1])],
        [0, spins.count],
        random.integers(spins.count + 1, size=5),
    ]
    ket[options[kind]] = np.exp(0.5j * np.pi * random.integers(4, size=len(options[kind])))
    twist = spins.x**2 / np.sqrt(spins.count)  # turns a GHZ state into a coherent one, unseen by any low moment
    model = ms.Model(twist if random.random() < 0.3 else hamiltonian(random, spins))
    times = some_times(
        random, np.pi / 2 * np.sqrt(spins.count) if model.hamiltonian == twist else random.uniform(0.5, 10)
    )
    observables = {"Sz": spins.z, "Sx": spins.x, "Sz^2": spins.z**2, "Sp^2": spins.plus**2}
    return solved(Space.symmetric(spins), model, spins.symmetric(ket), ket / np.linalg.norm(ket), times, observables)


def cavity(random: Random) -> Case:
    """2 to 200 spins and a mode in a coherent or Fock state: Tavis-Cummings, Dicke and spin-phonon couplings."""
    spins, mode, angles, levels = ensemble(random, 2, 200), ms.Mode(), _angles(random), 110
    spin = [spins.minus, spins.x, spins.z][random.integers(3)]
    coupling = random.uniform(0.1, 0.8) / np.sqrt(spins.count) * mode.dag() * spin
    model = ms.Model(random.uniform(1, 2) * mode.number + random.uniform(0, 2) * spins.z + coupling + coupling.dag())
    quanta, amplitude = int(random.integers(3)), complex(*random.normal(size=2)) / 2
    field = np.eye(levels)[quanta] if quanta else np.cumprod([1, *(amplitude / np.sqrt(np.arange(1, levels)))])
    state = spins.coherent(*angles) * (mode.fock(quanta) if quanta else mode.coherent(amplitude))
    space, times = Space.symmetric(spins) * Space.full(mode, levels=levels), some_times(random, random.uniform(1, 10))
    start = np.kron(exact.coherent_ket(spins.count, *angles), field / np.linalg.norm(field))
    if max(np.linalg.norm(ket.reshape(-1, levels)[:, -3:]) for ket in space.evolve(model, start, times)) > 1e-8:
        return cavity(random)  # the cut-off would spoil the exact answer
    observables = {"squeezing": ms.Squeezing(spins), "Sz": spins.z, "a": mode.a, "n": mode.number}
    return solved(space, model, state, start, times, observables)


def two_ensembles(random: Random) -> Case:
    """Two closed ensembles of 2 to 60 spins each."""
    a, b = (ms.Spins(ensemble(random, 2, 60).count, name) for name in "AB")
    exchange = _linear(random, a) * _linear(random, b) / np.sqrt(a.count * b.count)
    model = ms.Model(hamiltonian(random, a) / 2 + random.normal() * b.z + exchange + exchange.dag())
    first, second, times = _angles(random), _angles(random), some_times(random, random.uniform(0.5, 6))
    start = np.kron(exact.coherent_ket(a.count, *first), exact.coherent_ket(b.count, *second))
    observables = {"squeezing": ms.Squeezing(a, b), "Ax": a.x, "Bz": b.z, "Ap*Bm": a.plus * b.minus}
    space = Space.symmetric(a) * Space.symmetric(b)
    return solved(space, model, a.coherent(*first) * b.coherent(*second), start, times, observables)


def lossy(random: Random) -> Case:
    """1 to 4 atoms that are lost, with local and collective jumps."""
    spins, angles = ms.Spins(random.integers(1, 5)), _angles(random)
    rates = random.exponential(0.3, 3)
    channels = [
        ms.Loss(spins, rates[0]),
        ms.Local(_linear(random, spins), rates[1]),
        ms.Jump(_linear(random, spins), rates[2]),
    ]
    start = reduce(np.kron, [np.append(exact.coherent_ket(1, *angles), 0)] * spins.count)
    model = ms.Model(hamiltonian(random, spins), channels)
    observables = _observables(random, spins) | {"Sn": spins.number}
    times = some_times(random, random.uniform(1, 15))
    return solved(Space.full(spins, holes=True), model, spins.coherent(*angles), start, times, observables)


FAMILIES: dict[str, Callable[[Random], Case]] = {
    family.__name__: family
    for family in (
        few_open,
        closed,
        unstable,
        collective,
        twisting,
        driven,
        blind,
        entangled,
        cavity,
        two_ensembles,
        lossy,
    )
}
