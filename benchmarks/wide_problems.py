"""Seeded random problems with time scales far apart, broken symmetries, and traps for sampled paths."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from flint import acb, ctx
from scipy.stats import binom

import manyspin as ms
from benchmarks import exact
from benchmarks.exact import Array, Space
from benchmarks.problems import Case, Random, ensemble, solved
from benchmarks.sequence_problems import stepped


def bad_cavity(random: Random) -> Case:
    """30 to 150 driven atoms in a detuned cavity that is 1e9 to 1e10 times faster, and so only follows."""
    spins, mode, kappa, slope = ensemble(random, 30, 150), ms.Mode(), 10 ** random.uniform(9, 10), random.normal()
    rate, drive, theta = 1 / spins.count, random.uniform(0, 0.4), random.uniform(1.2, 2.8)
    g = float(np.sqrt(rate * kappa * (1 + 4 * slope**2) / 4))
    coupling = slope * kappa * mode.number + g * (mode.dag() * spins.minus + mode * spins.plus)
    follower = ms.Model(drive * spins.x - rate * slope * spins.plus * spins.minus, ms.Jump(spins.minus, rate))
    times, observables = np.linspace(0, random.uniform(2, 8), 7), {"Sz": spins.z, "Sy": spins.y}
    start = exact.coherent_ket(spins.count, theta, 0)
    case = solved(Space.symmetric(spins), follower, spins.coherent(theta, 0), start, times, observables)
    model = ms.Model(drive * spins.x + coupling, ms.Jump(mode.a, kappa))
    return Case(model, case.state * mode.vacuum(), times, observables, case.answers, accuracy=1e-8)


def coupled_modes(random: Random) -> Case:
    """As `bad_cavity`, with a second fast mode that is coupled to the first."""
    spins, a, b, fast = ensemble(random, 30, 100), ms.Mode("a"), ms.Mode("b"), 10 ** random.uniform(9, 10)
    (detuning, other, hopping), loss = fast * random.normal(size=3), fast * random.uniform(0.5, 2)
    response = 1 / (fast / 2 + 1j * detuning + hopping**2 / (loss / 2 + 1j * other))
    g, drive, theta = np.sqrt(0.5 / spins.count / abs(response)), random.uniform(0, 0.4), random.uniform(1.2, 2.8)
    shift, rate = g**2 * response.imag, 2 * g**2 * response.real
    follower = ms.Model(drive * spins.x + shift * spins.plus * spins.minus, ms.Jump(spins.minus, rate))
    times, observables = np.linspace(0, random.uniform(2, 8), 7), {"Sz": spins.z, "Sy": spins.y}
    start = exact.coherent_ket(spins.count, theta, 0)
    case = solved(Space.symmetric(spins), follower, spins.coherent(theta, 0), start, times, observables)
    exchange = g * a.dag() * spins.minus + hopping * a.dag() * b
    hamiltonian = drive * spins.x + detuning * a.number + other * b.number + exchange + exchange.dag()
    model = ms.Model(hamiltonian, [ms.Jump(a.a, fast), ms.Jump(b.a, loss)])
    return Case(model, case.state * a.vacuum() * b.vacuum(), times, observables, case.answers, accuracy=1e-8)


def dispersive(random: Random) -> Case:
    """30 to 3,000 spins that shift a driven cavity, for 10 to 1,000 of its lifetimes. Each m has its own field."""
    spins, mode, kappa = ensemble(random, 30, 3000), ms.Mode(), 10 ** random.uniform(1, 3)
    chi, detuning = kappa * random.uniform(0.02, 0.3) / np.sqrt(spins.count), kappa * random.normal()
    drive = kappa * np.sqrt(random.uniform(0.5, 5) * (1 + 4 * (detuning / kappa) ** 2) / 4 / chi)
    hamiltonian = (detuning + chi * spins.z) * mode.number + drive * (mode + mode.dag())
    m, times = np.arange(spins.count) - spins.count / 2, np.linspace(0, 1, 7)
    lower, upper = kappa / 2 + 1j * (detuning + chi * m), kappa / 2 - 1j * (detuning + chi * (m + 1))

    def integral(rate: Array) -> Array:
        return -np.expm1(-np.outer(times, rate)) / rate

    overlap = (
        drive**2 / (lower * upper) * (times[:, None] - integral(lower) - integral(upper) + integral(lower + upper))
    )
    weights = binom.pmf(np.arange(spins.count), spins.count - 1, 0.5) * spins.count / 2
    answers = {"Sp": np.exp(1j * chi * overlap) @ weights}
    model, state = ms.Model(hamiltonian, ms.Jump(mode.a, kappa)), spins.coherent("+x") * mode.vacuum()
    return Case(model, state, times, {"Sp": spins.plus}, answers)


def broken_parity(random: Random) -> Case:
    """The steady state of 40 to 120 spins with Sx² and decay along the field, on either side of their transition."""
    spins = ensemble(random, 40, 120)
    hamiltonian = spins.z - random.uniform(0.3, 4) * spins.x**2 / spins.count
    model = ms.Model(hamiltonian, ms.Jump(spins.minus, random.uniform(0.2, 1) / spins.count))
    space = Space.symmetric(spins)
    observables = {"Sz": spins.z, "Sx": spins.x, "square": spins.x**2}
    answers = {name: space.measure(one, [space.steady(model)]) for name, one in observables.items()}
    return Case(model, spins.coherent(random.uniform(0, 3), 0.4), "steady", observables, answers, accuracy=1e-7)


def rare_escapes(random: Random) -> Case:
    """The steady state of a Kerr cavity in or near its bistable range, by Drummond and Walls (J. Phys. A 13, 725)."""
    mode, kerr, detuning = ms.Mode(), 10 ** random.uniform(-2.7, -1.3), random.uniform(0.5, 3)
    drive = float(np.sqrt(random.uniform(0.02, 0.12) * max(detuning**3, 2) / kerr))
    hamiltonian = -detuning * mode.number + kerr * mode.dag() ** 2 * mode**2 + drive * (mode + mode.dag())
    with ctx.workprec(2000):
        c, z = acb(-detuning, -0.5) / kerr, 2 * (acb(drive) / kerr) ** 2
        ratio = z.hypgeom([], [c + 1, c.conjugate() + 1]) / z.hypgeom([], [c, c.conjugate()])
        quanta = complex(ratio * z / 2 / (c * c.conjugate()))
    model, answers = ms.Model(hamiltonian, ms.Jump(mode.a)), {"n": np.array([quanta])}
    return Case(model, mode.vacuum(), "steady", {"n": mode.number}, answers)


def revivals(random: Random) -> Case:
    """One-axis twisting of 10 to 3,000 spins with little noise, through the collapse to the revival at pi."""
    spins, rate = ensemble(random, 10, 3000), random.exponential(1e-3) * (random.random() < 0.5)
    times = np.union1d(np.linspace(0, 2, 7) / np.sqrt(spins.count), [np.pi / 2, np.pi, 2 * np.pi])
    contrast = np.cos(times) ** (spins.count - 1) * np.exp(-rate * times / 2)
    model = ms.Model(spins.z**2, ms.Local(spins.z, rate))
    return Case(model, spins.coherent("+x"), times, {"Sx": spins.x}, {"Sx": spins.count / 2 * contrast})


def chaos(random: Random) -> Case:
    """A kicked top of 100 to 2,000 spins, for 8 kicks of any strength."""
    spins, theta, phi = ensemble(random, 100, 2000), random.uniform(0.3, 2.8), random.uniform(0, 6)
    steps = [(ms.Model(random.uniform(1, 7) * spins.z**2 / spins.count), 1), np.pi / 2 * spins.y] * 8
    space, times, observables = Space.symmetric(spins), np.arange(9.0), {"Sx": spins.x, "square": spins.z**2}
    states = [exact.coherent_ket(spins.count, theta, phi)]
    for _ in range(8):
        states += stepped(space, steps[:2], states[-1], [1])
    answers = {name: space.measure(one, states) for name, one in observables.items()}
    return Case(ms.sequence(steps), spins.coherent(theta, phi), times, observables, answers)


def few_spins(random: Random) -> Case:
    """10 to 30 driven, twisting and radiating spins."""
    spins, theta = ensemble(random, 10, 30), random.uniform(0, 3)
    hamiltonian = random.normal() * spins.x + random.normal() * 2 * spins.z**2 / spins.count
    model = ms.Model(hamiltonian, ms.Jump(spins.minus, random.exponential(1) / spins.count))
    observables = {"Sz": spins.z, "light": spins.plus * spins.minus, "squeezing": ms.Squeezing(spins)}
    start, times = exact.coherent_ket(spins.count, theta, 0), np.linspace(0, random.uniform(1, 10), 11)
    return solved(Space.symmetric(spins), model, spins.coherent(theta, 0), start, times, observables)


def past_the_optimum(random: Random) -> Case:
    """Two-axis twisting or twist-and-turn of 100 to 3,000 spins, to half as far again as their best squeezing."""
    spins = ensemble(random, 100, 3000)
    is_two_axis = random.random() < 0.5
    hamiltonian = (spins.z**2 - spins.y**2) / 3 if is_two_axis else spins.z**2 + spins.count * spins.x / 2
    times = np.linspace(0, (2.2 if is_two_axis else 1.2) * np.log(spins.count) / spins.count, 13)
    observables = {"Sx": spins.x, "squeezing": ms.Squeezing(spins)}
    start = exact.coherent_ket(spins.count, np.pi / 2, 0)
    return solved(Space.symmetric(spins), ms.Model(hamiltonian), spins.coherent("+x"), start, times, observables)


WIDE_FAMILIES: dict[str, Callable[[Random], Case]] = {
    family.__name__: family
    for family in (
        bad_cavity,
        coupled_modes,
        dispersive,
        broken_parity,
        rare_escapes,
        revivals,
        chaos,
        few_spins,
        past_the_optimum,
    )
}
