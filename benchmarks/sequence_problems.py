"""Seeded random sequences of twists and pulses, and what a detector sees after them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

import manyspin as ms
from benchmarks import exact
from benchmarks.exact import Array, Space
from benchmarks.problems import Case, Random, ensemble


def stepped(space: Space, steps: Sequence[Any], state: Array, times: Array) -> list[Array]:
    """The state of a `sequence` at each time, after any pulses there."""
    states = []
    for time in times:
        now, own = 0.0, state
        for step in steps:
            model, duration = (ms.Model(step), None) if isinstance(step, ms.Operator) else step
            if now <= time:
                (own,) = space.evolve(model, own, [1 if duration is None else min(duration, time - now)])
            now += duration or 0
        states.append(own)
    return states


def _case(random: Random, spins: ms.Spins, space: Space, noise: list[Any], twists: Any, counts: bool) -> Case:
    steps: list[Any] = []
    for _ in range(twists):
        strength = random.normal() * spins.count ** -random.uniform(0.3, 0.8)
        axis = random.normal(size=3) if random.random() < 0.8 else np.array([np.pi, 0, 0])
        size = 1.0 if axis[0] == np.pi else spins.count ** -random.uniform(0, 1)
        steps.append((ms.Model(strength * spins.z**2 + random.normal() * spins.z, noise), 1))
        steps.append(size * (axis[0] * spins.x + axis[1] * spins.y + axis[2] * spins.z))
    theta, phi, times = random.uniform(0, np.pi), random.uniform(0, 6), np.linspace(0, twists, 4)
    ket = exact.coherent_ket(spins.count, theta, phi)
    start = exact.spread_out(ket) if space.sites else ket
    states = stepped(space, steps, np.outer(start, start.conj()) if noise else start, times)
    observables = {"Sy": spins.y, "mixed": spins.plus * spins.z, "squeezing": ms.Squeezing(spins)}
    answers = {name: space.measure(one, states) for name, one in observables.items()}
    if counts:
        outcomes, vectors = np.linalg.eigh(space.matrix(spins.y).toarray())
        chances = np.array([np.diag(vectors.conj().T @ one @ vectors).real for one in states])
        observables |= {"parity": ms.parity(spins.y), "p": ms.probability(spins.y, spins.count % 2 / 2)}
        answers["parity"] = chances @ np.cos(np.pi * (spins.count / 2 - outcomes))
        answers["p"] = chances @ (np.abs(outcomes - spins.count % 2 / 2) < 0.1)
    return Case(ms.sequence(steps), spins.coherent(theta, phi), times, observables, answers)


def noisy_pulses(random: Random) -> Case:
    """1 to 5 spins with all four channels, through two or three twists."""
    spins = ms.Spins(random.integers(1, 6))
    local = [ms.Local(jump, random.exponential(0.2)) for jump in (spins.minus, spins.plus, spins.z)]
    return _case(random, spins, Space.full(spins), [*local, ms.Jump(spins.z, 0.05)], random.integers(2, 4), True)


def dephased_pulses(random: Random) -> Case:
    """10 to 70 spins with collective dephasing, through one or two twists."""
    spins = ensemble(random, 10, 70)
    noise = [ms.Jump(spins.z, random.exponential(1 / spins.count))]
    return _case(random, spins, Space.symmetric(spins), noise, random.integers(1, 3), True)


def large_pulses(random: Random) -> Case:
    """100 to 1,500 spins without noise, through two or three twists."""
    spins = ensemble(random, 100, 1500)
    return _case(random, spins, Space.symmetric(spins), [], random.integers(2, 4), False)


SEQUENCE_FAMILIES: dict[str, Callable[[Random], Case]] = {
    family.__name__: family for family in (noisy_pulses, dephased_pulses, large_pulses)
}
