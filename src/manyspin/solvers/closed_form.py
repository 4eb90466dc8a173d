"""The method `closed-form`: one-axis twisting with local decoherence, for any N.

Foss-Feig et al. (Phys. Rev. A 87, 042101) solved the Ising model with decay, pumping and dephasing. For a product
state, a correlator of a raising, b lowering and c sigma_z operators on distinct spins is

    <s+>^a <s->^b exp(-(a + b) kappa t + i X omega t - Gamma X² t / 2) Psi^c Phi^(N - a - b - c),   X = a - b,

where Phi and Psi are what one other spin contributes, without and with its sigma_z, under the coupling X chi.
Ball arithmetic makes the error a bound.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from flint import acb, arb, fmpq

from manyspin.algebra.operator import Operator
from manyspin.algebra.spins import Spins
from manyspin.algebra.subsystem import Powers
from manyspin.arrays import Floats
from manyspin.compute.precision import precision
from manyspin.compute.progress import Progress
from manyspin.moments.variables import Variables
from manyspin.physics.channels import Jump, Local
from manyspin.physics.observables import Squeezing, is_real
from manyspin.solvers.invariants import central, invariants
from manyspin.solvers.method import Budget, Method, Solution
from manyspin.solvers.problem import Problem
from manyspin.solvers.spin_moments import SpinMoments
from manyspin.solvers.trust import Estimate

_BITS = 320


@dataclass(frozen=True, kw_only=True)
class ClosedForm(Method):
    """H = chi Sz² + omega Sz from any product state, with the three local channels and collective dephasing."""

    name: ClassVar[str] = "closed-form"

    def _refusal(self, problem: Problem) -> str | None:
        if reason := problem.beyond("composite", "loss", "time dependence", "steady", "two times", "entangled"):
            return reason
        if _parameters(problem) is None:
            return (
                "any model but one-axis twisting, H = chi*Sz^2 + omega*Sz, "
                "with the local jumps Sm, Sp and Sz and the collective jump Sz"
            )
        return None

    def _work(self, problem: Problem) -> float:
        return 1e5 * len(problem.times) * len(problem.observables)

    def _solve(self, problem: Problem, budget: Budget, progress: Progress) -> Solution:
        budget.claim("the closed form at so many times", self._work(problem))
        return _TwistingSolution(problem, {"name": self.name}, "The value is too large or too small for a double.")


def _parameters(problem: Problem) -> dict[str, fmpq] | None:
    (spins,) = problem.state.subsystems
    hamiltonian = problem.model.hamiltonian
    assert isinstance(spins, Spins) and isinstance(hamiltonian, Operator)
    chi, omega = hamiltonian.coefficient(spins.z**2), hamiltonian.coefficient(spins.z)
    if (hamiltonian - chi * spins.z**2 - omega * spins.z).weight:
        return None
    known = {
        "decay": (Local, spins.minus),
        "pumping": (Local, spins.plus),
        "dephasing": (Local, spins.z),
        "collective": (Jump, spins.z),
    }
    parameters = dict.fromkeys(known, fmpq(0)) | {"chi": chi.re, "omega": omega.re}
    for channel in problem.model.decoherence:
        assert isinstance(channel, Local | Jump)
        for name, (kind, jump) in known.items():
            factor = channel.operator.coefficient(jump)
            if isinstance(channel, kind) and channel.operator == factor * jump:
                parameters[name] += channel._fixed_rate.re * factor.squared_magnitude()
                break
        else:
            if channel.rate:
                return None
    return parameters


class _TwistingSolution(Solution):
    search_points = 256

    def _expectations(self, operators: Sequence[Operator], times: Floats) -> Iterator[list[acb]]:
        """For each time. Use within `precision`."""
        variables = Variables(self.problem.state, self.problem.model, centred=False)
        expansions = [_circular(operator, variables) for operator in operators]
        needed = set().union(*expansions)
        ((_, count),) = variables.degree_caps()
        p = {name: arb(value) for name, value in (_parameters(self.problem) or {}).items()}
        x, y, z = map(arb, variables.centre)
        flips, bias = (p["decay"] + p["pumping"]) / 2, p["pumping"] - p["decay"]
        for t in map(arb, times.tolist()):
            transverse = acb(x, y) * acb(-(flips + p["dephasing"] / 2) * t, p["omega"] * t).exp()
            spectators = {abs(a - b): (acb(0), acb(0)) for a, b, _ in needed}
            for charge in spectators:
                coupling = acb(0, charge * p["chi"])
                cosh, sinh = _cosh_and_sinhc(flips**2 + coupling * (coupling + bias), t, flips)
                spectators[charge] = (
                    cosh + sinh * (flips + coupling * z),
                    cosh * z + sinh * (coupling + bias - flips * z),
                )
            correlators: dict[Powers, acb] = {}
            for a, b, c in needed:
                phi, psi = spectators[abs(a - b)]
                others = psi**c * phi ** (count - a - b - c) * (-p["collective"] * (a - b) ** 2 * t / 2).exp()
                correlators[a, b, c] = (
                    transverse**a * transverse.conjugate() ** b * (others if a >= b else others.conjugate())
                )
            yield [
                sum((correlators[powers] * weight for powers, weight in terms.items()), acb(0)) for terms in expansions
            ]

    def _central(self, observable: Squeezing, times: Floats) -> Iterator[list[arb]]:
        return (central([value.real for value in raw]) for raw in self._expectations(observable._operators(), times))

    def _estimate(self, name: str, times: Floats) -> Estimate:
        observable = self.problem.observables[name]
        with precision(_BITS):
            if isinstance(observable, Squeezing):
                estimate = _rounded(
                    [_wineland(moments, observable._count) for moments in self._central(observable, times)]
                )
                undefined = ~np.isfinite(estimate.values)
                return Estimate(np.where(undefined, np.nan, estimate.values.real), estimate.errors, undefined)
            assert isinstance(observable, Operator)
            estimate = _rounded([value for (value,) in self._expectations([observable], times)])
        return Estimate(estimate.values.real, estimate.errors) if is_real(observable) else estimate

    def spin_moments(self, name: str, times: Floats) -> SpinMoments:
        observable = self.problem.observables[name]
        assert isinstance(observable, Squeezing)
        with precision(_BITS):
            moments = SpinMoments.of(
                [_rounded(column) for column in zip(*self._central(observable, times), strict=True)]
            )
        return SpinMoments(moments.values.real, moments.errors)


def _cosh_and_sinhc(square: acb, t: arb, damping: arb) -> tuple[acb, acb]:
    """cosh(w t) and sinh(w t) / w for w² = square, both times exp(-damping t). Either root serves."""
    if square.abs_upper() * t * t < 1:
        argument, decay = square * t * t / 4, (-damping * t).exp()
        return argument.hypgeom_0f1(0.5) * decay, argument.hypgeom_0f1(1.5) * t * decay
    root = square.sqrt() if square.real.mid() >= 0 else (-square).sqrt() * acb(0, 1)
    rising, falling = ((root - damping) * t).exp(), ((-root - damping) * t).exp()
    return (rising + falling) / 2, (rising - falling) / (2 * root)


def _circular(operator: Operator, variables: Variables) -> dict[Powers, acb]:
    """The operator's polynomial in x + i y, x - i y and z."""
    i, u, v, *rest = variables.ring.gens()
    polynomial = variables.reduced(variables.symbol(operator).compose(i, (u + v) / 2, -i * (u - v) / 2, *rest))
    terms: dict[Powers, acb] = {}
    for part, unit in zip(variables.parts(polynomial), (acb(1), acb(0, 1)), strict=True):
        for powers, _, coefficient in variables.terms(part):
            if variables.exists(powers):
                terms[powers] = terms.get(powers, 0) + unit * arb(coefficient)
    return terms


def _wineland(moments: list[arb], count: int) -> arb:
    square, trace, determinant = invariants(moments, count)
    gap = (trace * trace - 4 * determinant * square).nonnegative_part().sqrt().nonnegative_part()
    return 2 * determinant / (trace + gap) / square


def _rounded(balls: Sequence[acb | arb]) -> Estimate:
    values = np.array([complex(acb(ball).mid()) if ball.is_finite() else math.nan for ball in balls], dtype=complex)
    return Estimate(values, np.array([float(ball.rad()) for ball in balls]) + 2.0**-52 * np.abs(values))
