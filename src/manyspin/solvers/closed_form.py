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
from functools import partial
from itertools import product
from typing import Any, ClassVar, cast

import numpy as np
from flint import acb, arb, fmpq

from manyspin import features
from manyspin.algebra.operator import Operator
from manyspin.algebra.subsystem import Powers
from manyspin.arrays import Floats
from manyspin.compute.precision import precision
from manyspin.moments.variables import Variables
from manyspin.observables.estimate import ROUNDING, Estimate
from manyspin.observables.means import Expectation, raw_means
from manyspin.observables.observable import Invariants, Observable, Reader
from manyspin.physics.channels import Jump, Local
from manyspin.problem.problem import Problem
from manyspin.solvers.budget import Cost
from manyspin.solvers.method import Method, Resources
from manyspin.solvers.solution import Solution

_BITS = 320  # the squeezing of 1e15 spins cancels about 200 of them
_WORK_PER_VALUE = 1e5


@dataclass(frozen=True, kw_only=True)
class ClosedForm(Method):
    """H = chi Sz² + omega Sz from any product state, with the three local channels and collective dephasing."""

    name: ClassVar[str] = "closed-form"
    supports = features.ONE_ENSEMBLE
    least_work = 1e6

    def _objection(self, problem: Problem) -> str | None:
        if _parameters(problem) is None:
            return (
                "any model but one-axis twisting, H = chi*Sz^2 + omega*Sz, "
                "with the local jumps Sm, Sp and Sz and the collective jump Sz"
            )
        return None

    def cost(self, problem: Problem) -> Cost:
        return Cost(_WORK_PER_VALUE * len(problem.times) * len(problem.observables))

    def solve(self, problem: Problem, resources: Resources) -> Solution:
        resources.budget.claim("the closed form at so many times", *self.cost(problem))
        return _TwistingSolution(problem, {"name": self.name}, "Doubles cannot hold the value to this tolerance.")


def _parameters(problem: Problem) -> dict[str, fmpq] | None:
    spins, hamiltonian = problem.spins, cast(Operator, problem.model.hamiltonian)
    twist, z = spins.ordered(0, 2, 0), spins.z
    if (hamiltonian - hamiltonian.coefficient(twist) * twist - hamiltonian.coefficient(z) * z).weight:
        return None
    known = {
        "decay": (Local, spins.minus),
        "pumping": (Local, spins.plus),
        "dephasing": (Local, z),
        "collective": (Jump, z),
    }
    parameters = dict.fromkeys(known, fmpq(0))
    for channel in problem.model.decoherence:
        assert isinstance(channel, Local | Jump)
        operator, field = channel.traceless()
        hamiltonian += field * channel.fixed_rate
        for name, (kind, jump) in known.items():
            factor = operator.coefficient(jump)
            if isinstance(channel, kind) and operator == factor * jump and field == field.coefficient(z) * z:
                parameters[name] += channel.fixed_rate.re * factor.squared_magnitude()
                break
        else:
            if channel.rate:
                return None
    return parameters | {"chi": hamiltonian.coefficient(twist).re, "omega": hamiltonian.coefficient(z).re}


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
                sum((correlators[powers] * factor for powers, factor in terms.items()), acb(0)) for terms in expansions
            ]

    def reader(self, observables: Sequence[Observable], times: Floats) -> Reader:
        raw = cast(list[Expectation], raw_means([mean for observable in observables for mean in observable.means]))
        with precision(_BITS):
            rows = self._expectations([mean.operator for mean in raw], times)
            table = [
                {mean: ball.real if mean.is_real else ball for mean, ball in zip(raw, row, strict=True)} for row in rows
            ]
        return partial(_enclosed, table)


def _enclosed(table: list[dict[Any, Any]], node: Observable) -> Estimate | None:
    """Covariances and invariants are formed before any rounding. `table` holds the means at each time."""
    with precision(_BITS):
        for mean, row in product([mean for mean in node.means if mean not in table[0]], table):
            a, b, both = (row[argument] for argument in mean.arguments)
            row[mean] = both - a * b
        if node.is_mean:
            return _rounded([row[node] for row in table], node.is_real)
        if node.invariants(table[0].__getitem__) is None:
            return None
        estimate = _rounded([cast(Invariants, node.invariants(row.__getitem__)).enclose() for row in table], True)
    undefined = ~np.isfinite(estimate.values)
    return Estimate(np.where(undefined, np.nan, estimate.values), estimate.errors, undefined)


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


def _rounded(balls: Sequence[acb | arb], is_real: bool) -> Estimate:
    values = np.array([complex(acb(ball).mid()) if ball.is_finite() else math.nan for ball in balls], dtype=complex)
    errors = np.array([float(ball.rad()) for ball in balls]) + ROUNDING * np.abs(values)
    return Estimate(values.real if is_real else values, errors)
