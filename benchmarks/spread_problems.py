"""Seeded problems whose state spreads over the sphere, with answers from every lattice point or from closed forms."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import i0e

import manyspin as ms
from benchmarks import exact
from benchmarks.exact import Array
from benchmarks.problems import Case, Random, ensemble, some_times

_LATTICE_ACCURACY = 1e-9


def _on_the_lattice(model: ms.Model, state: ms.State, times: Any, observables: dict[str, Any]) -> Case:
    """By `dicke`, which keeps every point and shares no equation with `galerkin`."""
    with warnings.catch_warnings(action="ignore", category=ms.TrustWarning):  # the judge allows for its rounding
        result = ms.solve(model, state, times, observables, method=ms.Dicke(budget=300), tolerance=_LATTICE_ACCURACY)
    return Case(model, state, times, observables, {name: result.untrusted[name] for name in result}, _LATTICE_ACCURACY)


def _light(spins: ms.Spins) -> dict[str, Any]:
    return {"Sz": spins.z, "Sp*Sm": spins.plus * spins.minus, "Sp^2*Sm^2": spins.plus**2 * spins.minus**2}


def _local(random: Random, spins: ms.Spins, rate: float) -> list[Any]:
    return [
        ms.Local(jump, random.exponential(rate)) for jump in (spins.minus, spins.plus, spins.z) if random.random() < 0.6
    ]


def noisy_burst(random: Random) -> Case:
    """20 to 300 spins from a pole or near it, pure or mixed, with either sign of the net collective rate."""
    spins, side = ensemble(random, 20, 300), random.choice([1, -1])
    leading, other = (spins.minus, spins.plus)[::side]
    rates = np.array([1, random.choice([0, random.uniform(0, 1.3)])]) / spins.count
    channels = [
        ms.Jump(leading, rates[0]),
        ms.Jump(other, rates[1]),
        *_local(random, spins, random.choice([0.01, 0.2])),
    ]
    theta, length = random.choice([0, 10 ** random.uniform(-2, 0)]), random.choice([1, 1, random.uniform(0.5, 1)])
    state = spins.product(length * np.array([np.sin(theta), 0, side * np.cos(theta)]))
    model = ms.Model(random.choice([0, random.normal()]) * spins.z**2 / spins.count, channels)
    return _on_the_lattice(model, state, some_times(random, random.uniform(4, 16)), _light(spins) | {"Sp": spins.plus})


def laser(random: Random) -> Case:
    """20 to 300 spins pumped near the lower threshold, the upper one or between: steady, switched on, or off again."""
    spins, kind = ensemble(random, 20, 300), random.integers(3)
    decay = random.choice([0, 1, 0.05 * spins.count])
    pump = random.choice([decay + 1, spins.count / 2, spins.count]) * random.uniform(0.8, 1.2)
    stop = random.uniform(2, 10) / max(pump, 0.1 * spins.count)
    rate = ms.signal("w/(1 + exp(20*(t/T - 0.6)))", w=pump, T=stop) if kind == 2 else pump
    channels = [ms.Jump(spins.minus), ms.Local(spins.plus, rate), ms.Local(spins.minus, decay)]
    model = ms.Model(0, [*channels, ms.Local(spins.z, random.choice([0, 0.1 * spins.count]))])
    return _on_the_lattice(model, spins.coherent("-z"), some_times(random, stop) if kind else "steady", _light(spins))


def through_zero(random: Random) -> Case:
    """20 to 200 spins that decay through J = 0, from coherent or Dicke states, with echoes and pair decay."""
    spins, stop = ensemble(random, 20, 200), random.uniform(1, 4)
    jump = [spins.minus, spins.minus**2 / spins.count, spins.z * spins.minus / spins.count][random.integers(3)]
    channels = [ms.Local(spins.minus), ms.Jump(jump, random.exponential(1) / spins.count), *_local(random, spins, 0.3)]
    pulses = [ms.Pulse(random.uniform(0, stop), np.pi * axis) for axis in (spins.x, spins.y) if random.random() < 0.4]
    model = ms.Model(random.normal() * spins.plus * spins.minus / spins.count + spins.z, channels, pulses=pulses)
    state = (
        spins.coherent(random.uniform(0, 1.5), 1)
        if random.random() < 0.6
        else spins.dicke(spins.count / 2 - random.integers(20))
    )
    observables = _light(spins) | {"Sx": spins.x, "Sy^2": spins.y**2}
    return _on_the_lattice(model, state, some_times(random, stop), observables)


def crystal(random: Random) -> Case:
    """20 to 150 spins with a drive and collective decay, across the transition; the fewer with local jumps."""
    spins = ensemble(random, 20, 150)
    local = _local(random, spins, 0.05) if spins.count < 60 else []
    hamiltonian = random.uniform(0.2, 1.2) * spins.x + random.choice([0, random.normal()]) * spins.z**2 / spins.count
    model = ms.Model(hamiltonian, [ms.Jump(spins.minus, 1 / spins.count), *local])
    times = "steady" if not local and random.random() < 0.3 else some_times(random, random.uniform(10, 60))
    observables = {"Sz": spins.z, "Sy": spins.y, "Sp*Sm": spins.plus * spins.minus}
    return _on_the_lattice(model, spins.coherent(random.uniform(0, np.pi), random.uniform(0, 6)), times, observables)


def wells(random: Random) -> Case:
    """The steady state of 30 to 90 driven spins with twisting and collective decay, often with two attractors."""
    spins, chi = ensemble(random, 30, 90), random.uniform(2, 8)
    hamiltonian = random.uniform(0.2, 1.2) * spins.x + chi * (
        spins.z**2 / spins.count + random.uniform(0, 0.5) * spins.z
    )
    model = ms.Model(hamiltonian, ms.Jump(spins.minus, random.uniform(0.3, 2) / spins.count))
    return _on_the_lattice(model, spins.coherent("+x"), "steady", {"Sz": spins.z, "Sx": spins.x})


def huge_burst(random: Random) -> Case:
    """1e7 to 1e9 spins near a pole. Up to log(N)/N, each runs down a meridian from an amplified Gaussian seed."""
    spins, side = ensemble(random, 10**7, 10**9), random.choice([1, -1])
    count = spins.count
    back = random.choice([0, random.uniform(0, 0.7)])
    seed = random.choice([0, 10 ** random.uniform(-1, 1.5)])
    leading, other = (spins.minus, spins.plus)[::side]
    model = ms.Model(0, [ms.Jump(leading, (1 + back) / count), ms.Jump(other, back / count)])
    theta, times = 2 * np.arcsin(seed / np.sqrt(count)), some_times(random, np.log(count) + random.uniform(0, 6))
    logs = np.linspace(-25, 6, 40_001)  # of the seed's size, which has Rice's distribution
    sizes, variance = np.exp(logs), 1 + back
    chances = sizes**2 * np.exp(-((sizes - seed) ** 2) / variance) * i0e(2 * sizes * seed / variance)
    cosines = -np.tanh(logs + (times[:, None] - np.log(count)) / 2)
    ordering = count * (back + (side < 0)) * cosines  # of the size of N, which is all the light there is at a pole
    answers = {"Sz": side * count / 2 * cosines, "Sp*Sm": count**2 / 4 * (1 - cosines**2) - ordering}
    observables = {name: _light(spins)[name] for name in answers}
    state = spins.coherent(theta if side > 0 else np.pi - theta, 0)
    return Case(
        model,
        state,
        times,
        observables,
        {n: a @ chances / chances.sum() for n, a in answers.items()},
        (100 + seed**2) / count,
    )


def huge_twisting(random: Random) -> Case:
    """Twisting of 1e3 to 1e9 spins with local decoherence, through the collapse of the mean spin."""
    spins = ensemble(random, 10**3, 10**9)
    scale = np.sqrt(spins.count)
    rates = random.exponential(scale * 10 ** random.uniform(-3, 0), 3) * (random.random(3) < 0.5)
    rates[:2] *= min(1, 10 / scale ** random.uniform(0, 1))  # a net loss turns the mean spin many times
    channels = [ms.Local(jump, rate) for jump, rate in zip((spins.minus, spins.plus, spins.z), rates, strict=True)]
    times = some_times(random, random.uniform(1, 5) / scale)
    observables = {"Sx": spins.x, "Sz": spins.z, "Sp^2": spins.plus**2}
    answers = exact.twisting(spins.count, 1.0, rates, times)
    return Case(ms.Model(spins.z**2, channels), spins.coherent("+x"), times, observables, answers, 1e-13)


def independent(random: Random) -> Case:
    """1e2 to 1e9 spins that relax on their own, through J = 0, with a transverse signal as weak as 1e-8."""
    spins, (decay, pumping, dephasing) = ensemble(random, 100, 10**9), random.exponential([1, 0.3, 0.3])
    count, z, x = spins.count, random.choice([1, random.uniform(-1, 1)]), 10 ** random.uniform(-8, 0)
    x, z = np.array([x, z]) / max(np.hypot(x, z), 1)
    times, flips = some_times(random, random.uniform(1, 5)), decay + pumping
    channels = [ms.Local(spins.minus, decay), ms.Local(spins.plus, pumping), ms.Local(spins.z, dephasing)]
    up: Array = (pumping - decay) / flips * -np.expm1(-flips * times) + z * np.exp(-flips * times)
    plus = np.exp((3j - (flips + dephasing) / 2) * times)
    observables = {"Sz": spins.z, "Sp": spins.plus / x, "Sp*Sm": spins.plus * spins.minus}
    answers = {
        "Sz": count / 2 * up,
        "Sp": count / 2 * plus,
        "Sp*Sm": count * (1 + up) / 2 + count * (count - 1.0) * abs(x * plus) ** 2 / 4,
    }
    return Case(ms.Model(3 * spins.z, channels), spins.product([x, 0, z]), times, observables, answers, 1e-15)


SPREAD_FAMILIES: dict[str, Callable[[Random], Case]] = {
    family.__name__: family
    for family in (noisy_burst, laser, through_zero, crystal, wells, huge_burst, huge_twisting, independent)
}
