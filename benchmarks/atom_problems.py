"""Seeded random problems of atoms with several levels, and of atoms that differ."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

import manyspin as ms
from benchmarks.each_atom import Recipe, Weight, even, unit
from benchmarks.exact import Array
from benchmarks.problems import Case, Random

_WEIGHTS: list[Weight] = [
    even,
    lambda x: x,
    np.cos,
    lambda x: np.cos(x) ** 2,
    lambda x: np.exp(-x * x),
    lambda x: 1 + x / 4,
]


def _matrix(random: Random, size: int) -> Array:
    """With a few entries, so that some levels and coherences stay out of reach."""
    entries = (
        unit(size, *random.integers(size, size=2)) * (random.normal(size=2) @ [1, 1j])
        for _ in range(random.integers(1, 4))
    )
    return np.round(sum(entries), 2) * 0.7


def _amplitudes(random: Random, size: int) -> Array:
    is_occupied = (random.random(size) < 0.6) | (np.arange(size) == random.integers(size))
    return np.round(random.normal(size=(size, 2)) @ [1, 1j] + 0.01, 2) * is_occupied


def random_recipe(random: Random, size: int, values: list[float], is_open: bool, as_spins: bool = False) -> Recipe:
    differs, count = len(set(values)) > 1, len(values)

    def term() -> tuple[Array, Weight]:
        return _matrix(random, size), _WEIGHTS[random.integers(len(_WEIGHTS)) * differs]

    linear = [term() for _ in range(2)]
    pairs = [(term(), term()) for _ in range(random.integers(1, 3))]
    seen = [term() for _ in range(3)]
    jumps = [term() for _ in range(random.integers(2) * is_open)]
    rates: list[Weight] = [lambda x: 0.5, lambda x: 0.1 + x * x / 3]
    local = [([term()], rates[random.integers(1 + differs)]) for _ in range(random.integers(1, 3) * is_open)]
    local = [
        (terms, rate)
        for terms, rate in local
        if np.ptp(terms[0][0].diagonal()) or np.triu(terms[0][0] + terms[0][0].T, 1).any()
    ]
    first, second, tilt = _amplitudes(random, size), _amplitudes(random, size), differs and random.random() < 0.4
    mixed = np.outer(first, first.conj()) + np.outer(second, second.conj())
    is_mixed = is_open and random.random() < 0.3

    def hamiltonian(total: Any, mode: Any) -> Any:
        half: Any = sum(total(*one) for one in linear) / 2 + sum(total(*a) * total(*b) for a, b in pairs) / count
        return half + half.dag()

    return Recipe(
        values,
        lambda x: mixed if is_mixed else [a + 0.3 * b * x if tilt else a for a, b in zip(first, second, strict=True)],
        hamiltonian,
        lambda total, mode: {"a": total(*seen[0]), "b": total(seen[1][0]), "pair": total(*seen[1]) * total(*seen[2])},
        lambda total, mode: [total(*one) / count**0.5 for one in jumps],
        local,
        as_spins=as_spins,
    )


def _times(random: Random, longest: float) -> Array:
    return np.linspace(0, random.uniform(0.1, 1) * longest, random.choice([2, 7, 21]))


def few_atoms(random: Random) -> Case:
    """2 or 3 atoms of 3 or 4 levels with any jumps, against the full space."""
    return random_recipe(random, int(random.integers(3, 5)), [0.0] * random.integers(2, 4), True).case(
        _times(random, 6)
    )


def symmetric_atoms(random: Random) -> Case:
    """20 to 120 atoms of 3 levels, closed, against their symmetric states."""
    return random_recipe(random, 3, [0.0] * random.integers(20, 120), False).case(_times(random, 3))


def few_unequal(random: Random) -> Case:
    """3 to 5 spins that differ in everything, against the full space."""
    values = np.round(random.normal(size=random.integers(3, 6)), 2).tolist()
    return random_recipe(random, 2, values, True, as_spins=True).case(_times(random, 5))


def listed_classes(random: Random) -> Case:
    """2 to 5 classes of spins, closed, with as many in each as a state vector holds."""
    kinds = int(random.integers(2, 6))
    values = np.round(random.normal(size=kinds), 2).tolist() * int(random.uniform(0.5, 1) * 20_000 ** (1 / kinds))
    return random_recipe(random, 2, values, False, as_spins=True).case(_times(random, 3))


def even_grid(count: int) -> tuple[Array, Array]:
    """For a standard Gaussian, and unlike Gauss's rules."""
    nodes = np.linspace(-7.5, 7.5, count)
    weights = np.exp(-(nodes**2) / 2)
    return nodes, weights / weights.sum()


def ising(count: int, couplings: Array, width: float, dephasing: float, time: float) -> tuple[float, float]:
    """Sx and the squeezing under sum(g Sz)² + sum(delta Sz) from +x, for equally likely g and a Gaussian delta."""

    def log_cos(x: Array) -> Array:
        return np.log1p(-2 * np.sin(x / 2) ** 2)

    angles, own = np.outer(couplings, couplings).astype(np.longdouble) * time, np.arange(len(couplings))
    fading, free = np.exp(-dephasing * time / 2), np.exp(-((width * time) ** 2) / 2)
    single = fading * free * np.exp(count * log_cos(angles).mean(axis=1) - log_cos(angles.diagonal()))
    mixed, y = single[:, None] * np.tan(angles) / 4, count / 4
    for sign in (1, -1):
        logs = log_cos(angles[:, None] + sign * angles[None])
        both = np.exp(count * logs.mean(axis=2) - logs[own[:, None], own, own[:, None]] - logs[own[:, None], own, own])
        # The pair of a spin with itself, which is taken off, has twice its detuning or none.
        y -= (
            sign
            * fading**2
            * (count**2 * free**2 * both.mean() - count * free ** (2 + 2 * sign) * both.diagonal().mean())
            / 8
        )
    least = (y + count / 4) / 2 - np.hypot(
        (y - count / 4) / 2, count**2 * mixed.mean() - count * mixed.diagonal().mean()
    )
    return float(count / 2 * single.mean()), float(4 * least / count / single.mean() ** 2)


def unequal_twist(random: Random) -> Case:
    """Twisting of 300 to 1e6 spins in a standing wave, with Gaussian detunings, to beyond the best squeezing."""
    spins, depth = ms.Spins(int(10 ** random.uniform(2.5, 6))), random.choice([0, 0.3, 1])
    times = _times(random, 2.5 * spins.count ** (-2 / 3))
    width = random.choice([0, 0.5, 2.5] if depth else [0.5, 2.5]) / times[-1]
    x: Any
    x = ms.spread("x", uniform=(0, np.pi))
    delta = ms.spread("delta", sigma=width)
    rate = random.exponential(0.2) / times[-1]
    model = ms.Model(
        ms.atom_sum((1 - depth * np.sin(x) ** 2) * spins.z) ** 2 + ms.atom_sum(delta * spins.z), ms.Local(spins.z, rate)
    )
    couplings = 1 - depth * np.sin((np.arange(24) + 0.5) * np.pi / 48) ** 2
    answers = dict(
        zip(
            ("Sx", "squeezing"),
            np.transpose([ising(spins.count, couplings, width, rate, t) for t in times]),
            strict=True,
        )
    )
    return Case(model, spins.coherent("+x"), times, {"Sx": spins.x, "squeezing": ms.Squeezing(spins)}, answers, 1e-9)


def broadened_line(random: Random) -> Case:
    """Driven spins that do not interact, with a line up to 1,000 times narrower than its broadening; or steady."""
    from scipy.linalg import expm

    spins = ms.Spins(10 ** int(random.integers(2, 8)))
    drive = 10 ** random.uniform(-3, 0.5)
    decay = 10 ** random.uniform(-3, 0.5)
    centre, is_steady = random.normal(), random.random() < 0.3
    times = np.array([60 / decay]) if is_steady else _times(random, 10 ** random.uniform(0.5, 2))
    sharpness = min(times[-1], 2 / max(decay, drive))
    nodes, weights = even_grid(int(200 + 60 * (sharpness if is_steady else times[-1])))
    matrix = np.zeros((len(nodes), 4, 4))
    matrix[:, :3] = np.array([[-decay / 2, 0, 0, 0], [0, -decay / 2, -drive, 0], [0, drive, -decay, -decay]])
    matrix[:, 1, 0], matrix[:, 0, 1] = centre + nodes, -centre - nodes
    if is_steady:
        bloch = (weights @ np.linalg.solve(matrix[:, :3, :3], -matrix[:, :3, 3:])[..., 0])[None]
    else:
        step, states = expm(matrix * times[1]), [np.tile([0, 0, -1.0, 1], (len(nodes), 1))]
        for _ in times[1:]:
            states.append(np.einsum("kab,kb->ka", step, states[-1]))
        bloch = weights @ np.array(states)
    model = ms.Model(
        ms.atom_sum(ms.spread("delta", mean=centre, sigma=1) * spins.z) + drive * spins.x, ms.Local(spins.minus, decay)
    )
    answers = {"Sy": bloch[:, 1] * spins.count / 2, "excited": (bloch[:, 2] + 1) * spins.count / 2}
    observables = {"Sy": spins.y, "excited": spins.z + spins.count / 2}
    return Case(model, spins.coherent("-z"), "steady" if is_steady else times, observables, answers, 1e-9)


def exchange(random: Random) -> Case:
    """1e13 broadened spins with exchange, a drive and collective decay, against the mean field on an even grid."""
    from scipy.integrate import solve_ivp

    spins, chi, drive, decay = (
        ms.Spins(10**13),
        2 * random.normal(),
        *(random.exponential(0.5, 2) * (random.random(2) < 0.5)),
    )
    times, theta, (nodes, weights) = _times(random, 12), random.uniform(0.7, 2.6), even_grid(400)

    def derivative(t: float, state: Array) -> Array:
        plus, z = np.split(state, 2)
        field = (chi + 0.5j * decay) * (weights @ plus) + drive / 2
        return np.concatenate([1j * nodes * plus - 2j * field * z, 2 * (field.conjugate() * plus).imag])

    start = np.repeat([np.sin(theta) / 2 + 0j, np.cos(theta) / 2], len(nodes))
    states = solve_ivp(derivative, times[[0, -1]], start, "DOP853", times, rtol=1e-12, atol=1e-13).y
    answers = dict(zip(("Sp", "Sz"), spins.count * weights @ states.reshape(2, len(nodes), -1), strict=True))
    hamiltonian = chi / spins.count * spins.plus * spins.minus + ms.atom_sum(ms.spread("delta", sigma=1) * spins.z)
    model = ms.Model(hamiltonian + drive * spins.x, ms.Jump(spins.minus, decay / spins.count))
    return Case(model, spins.coherent(theta, 0), times, {"Sp": spins.plus, "Sz": spins.z}, answers, 1e-9)


ATOM_FAMILIES: dict[str, Callable[[Random], Case]] = {
    family.__name__: family
    for family in (few_atoms, symmetric_atoms, few_unequal, listed_classes, unequal_twist, broadened_line, exchange)
}
