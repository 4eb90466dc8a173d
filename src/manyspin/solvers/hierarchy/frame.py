"""A rotating frame, which spares the integrator a precession that commutes with the rest of the model."""

from __future__ import annotations

from dataclasses import replace

from manyspin.algebra.mode import Mode
from manyspin.algebra.operator import Operator
from manyspin.algebra.scalar import Scalar, exact
from manyspin.algebra.spins import Spins
from manyspin.physics.channels import Jump, Local
from manyspin.physics.model import Model
from manyspin.physics.signal import Driven
from manyspin.solvers.problem import Problem


def rotating(problem: Problem) -> tuple[Problem, float]:
    """The problem with omega (all Sz + all quanta) taken out of H, and that omega: zero unless this is exact."""
    model, hamiltonian = problem.model, Driven.of(problem.model.hamiltonian)
    conserving = [hamiltonian.static, *(part for _, part in hamiltonian.drives), *(p.rotate for p in model.pulses)]
    jumps = [channel.operator for channel in model.decoherence if isinstance(channel, Jump | Local)]
    is_covariant = all(set(part._by_charge()) <= {0} for part in conserving) and all(
        len(j._by_charge()) <= 1 for j in jumps
    )
    if problem.is_steady or not is_covariant or model._emulated:
        return problem, 0.0
    charges = [
        part.z if isinstance(part, Spins) else part.number
        for part in problem.state.subsystems
        if isinstance(part, Spins | Mode)
    ]
    omega = sum(_frequency(hamiltonian.static, charge, problem) for charge in charges) / len(charges)
    turned = Model(hamiltonian - sum(charges, Operator()) * exact(omega), model.decoherence, pulses=model.pulses)
    return replace(problem, model=turned), omega


def _frequency(hamiltonian: Operator, charge: Operator, problem: Problem) -> float:
    """The coefficient of one subsystem's charge, with the initial mean field of terms such as Sz²."""
    total = hamiltonian.coefficient(charge)
    for part in problem.state.subsystems:
        if isinstance(part, Spins):
            coupling = hamiltonian.coefficient(part.z * charge) * (2 if part.z == charge else 1)
            total += coupling * problem.state.expect(part.z) if coupling else Scalar()
    return float(total.real)
