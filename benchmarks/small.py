"""Small systems, by `auto` and by QuTiP with the least cut-off that keeps it within 1e-4. Each returns one curve."""

from __future__ import annotations

from typing import Any

import numpy as np

import manyspin as ms
from benchmarks.exact import Array

PROBLEMS = {
    "revival": "one atom in a field of 25 photons, through its revival",
    "lossy_cavity": "four noisy atoms in a lossy cavity",
    "shared_decay": "5 + 15 spins with a shared decay",
    "open_dicke": "the steady state of the open Dicke model, three noisy atoms",
}
_TIMES: dict[str, Any] = {
    "revival": np.linspace(0, 50, 51),
    "lossy_cavity": np.linspace(0, 10, 21),
    "shared_decay": np.linspace(0, 5, 21),
    "open_dicke": "steady",
}


def by_manyspin(name: str) -> Array:
    a = ms.Mode()
    if name == "shared_decay":
        few, many = ms.Spins(5, "A"), ms.Spins(15, "B")
        model = ms.Model(few.z + many.z, ms.Jump(few.minus + many.minus))
        state = few.coherent("-z") * many.coherent("+z")
        observables = [few.z, many.z]
    else:
        s = ms.Spins({"revival": 1, "lossy_cavity": 4, "open_dicke": 3}[name])
        observables, noise = [a.number, s.z], [ms.Jump(a.a), ms.Local(s.minus, 0.1)]
        if name == "revival":
            model, state = ms.Model(a.dag() * s.minus + a * s.plus), s.coherent("-z") * a.coherent(5)
        elif name == "lossy_cavity":
            model = ms.Model((a.dag() * s.minus + a * s.plus - a.number) / 2, noise)
            state = s.coherent("+x") * a.vacuum()
        else:
            hamiltonian = s.z + a.number + 2 / 3**0.5 * (a + a.dag()) * s.x
            model, state = ms.Model(hamiltonian, [*noise, ms.Local(s.z, 0.01)]), s.coherent("-z") * a.vacuum()
    result = ms.solve(model, state, _TIMES[name], observables)
    return result[next(iter(result))]


def by_qutip(name: str) -> Array:
    import qutip

    times, options = _TIMES[name], {"nsteps": 10**6}
    if name == "shared_decay":
        az, bz, am, bm = (
            one for k in "z-" for one in (qutip.jmat(2.5, k) & qutip.qeye(16), qutip.qeye(6) & qutip.jmat(7.5, k))
        )
        start = qutip.basis(6, 5) & qutip.basis(16, 0)
        return qutip.mesolve(az + bz, start, times, [am + bm], e_ops=[az, bz], options=options).expect[0]
    count, levels = {"revival": (1, 50), "lossy_cavity": (4, 5), "open_dicke": (3, 14)}[name]
    dimensions = [2] * count + [levels]
    a = qutip.expand_operator(qutip.destroy(levels), dimensions, count)
    lowering, z = (
        [qutip.expand_operator(one, dimensions, k) for k in range(count)]
        for one in (qutip.sigmam(), qutip.sigmaz() / 2)
    )
    minus = sum(lowering[1:], lowering[0])
    read = [a.dag() * a, sum(z)]
    noise = [a, *(0.1**0.5 * one for one in lowering)]
    if name == "open_dicke":
        hamiltonian = read[0] + read[1] + (a + a.dag()) * (minus + minus.dag()) / 3**0.5
        return np.array([qutip.expect(read[0], qutip.steadystate(hamiltonian, noise + [0.1 * one for one in z]))])
    exchange = a.dag() * minus + a * minus.dag()
    if name == "revival":
        return qutip.sesolve(
            exchange, qutip.basis(2, 1) & qutip.coherent(levels, 5), times, e_ops=read, options=options
        ).expect[0]
    start = qutip.tensor([qutip.Qobj([1, 1]).unit()] * count + [qutip.basis(levels, 0)])
    return qutip.mesolve((exchange - read[0]) / 2, start, times, noise, e_ops=read, options=options).expect[0]
