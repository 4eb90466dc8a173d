"""Seeded random problems with exact answers, in families that probe different ways to fail."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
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
    times: Array
    observables: dict[str, Any]
    answers: dict[str, Array]
    accuracy: float = 2e-10  # of the answers, relative to their size


def _times(random: Random, stop: float) -> Array:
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
    start, times = exact.coherent_ket(spins.count, *angles), _times(random, stop)
    return solved(Space.symmetric(spins), model, spins.coherent(*angles), start, times, _observables(random, spins))


def _size(random: Random, least: int, most: int) -> ms.Spins:
    return ms.Spins(round(np.exp(random.uniform(np.log(least), np.log(most)))))


def few_open(random: Random) -> Case:
    """1 to 5 spins, pure or mixed, with local and collective jumps."""
    spins = ms.Spins(random.integers(1, 6))
    channels: list[Any] = [ms.Local(_linear(random, spins), random.exponential(0.3)) for _ in range(random.integers(3))]
    channels += [ms.Jump(_linear(random, spins) ** random.choice([1, 1, 2]), random.exponential(0.3) / spins.count)]
    direction = random.normal(size=3)
    bloch = direction / np.linalg.norm(direction) * random.choice([1, random.random()])
    model, times = ms.Model(hamiltonian(random, spins), channels), _times(random, random.uniform(2, 40))
    start = exact.product_density(spins.count, bloch)
    return solved(Space.full(spins), model, spins.product(bloch), start, times, _observables(random, spins))


def closed(random: Random) -> Case:
    """6 to 10,000 spins without decoherence."""
    spins = _size(random, 6, 10_000) if random.random() < 0.9 else ms.Spins(10_000)
    return _symmetric(random, spins, ms.Model(hamiltonian(random, spins)), _angles(random), random.uniform(2, 20))


def unstable(random: Random) -> Case:
    """Twisting from an unstable point, where the approximants' agreement is least to be believed."""
    spins = _size(random, 20, 2000)
    twist = spins.z**2 - random.choice([1, random.random()]) * spins.y**2
    turn = spins.z**2 + random.uniform(0.2, 0.9) * spins.count * spins.x
    model = ms.Model([twist, turn][random.integers(2)] / spins.count)
    return _symmetric(random, spins, model, (np.pi / 2, 0.0), random.uniform(6, 25))


def collective(random: Random) -> Case:
    """6 to 60 spins with collective jumps: bursts, and relaxation to a steady state."""
    spins = _size(random, 6, 60)
    jumps = [
        ms.Jump(_linear(random, spins), random.uniform(0.2, 2) / spins.count) for _ in range(random.integers(1, 3))
    ]
    model = ms.Model(hamiltonian(random, spins) * int(random.random() < 0.6), jumps)
    return _symmetric(random, spins, model, _angles(random), random.uniform(2, 20))


def twisting(random: Random) -> Case:
    """One-axis twisting of 3 to 10,000 spins with local decoherence, often through its revivals."""
    spins = _size(random, 3, 10_000)
    rates = random.exponential(random.choice([0.02, 1, np.sqrt(spins.count)]), 3) * (random.random(3) < 0.5)
    channels = [ms.Local(jump, rate) for jump, rate in zip((spins.minus, spins.plus, spins.z), rates, strict=True)]
    times = _times(random, random.choice([np.pi, 2 * np.pi, random.uniform(1, 12) / np.sqrt(spins.count)]))
    observables = {"squeezing": ms.Squeezing(spins), "Sx": spins.x, "Sz": spins.z, "Sp^2": spins.plus**2}
    answers = exact.twisting(spins.count, 1.0, rates, times)
    return Case(ms.Model(spins.z**2, channels), spins.coherent("+x"), times, observables, answers, 1e-13)


FAMILIES: dict[str, Callable[[Random], Case]] = {
    family.__name__: family for family in (few_open, closed, unstable, collective, twisting)
}
