"""A rotating frame, which spares a method a precession that commutes with the rest of the model."""

from __future__ import annotations

from dataclasses import replace

from manyspin import features
from manyspin.algebra.letters import profile_of
from manyspin.algebra.operator import Operator
from manyspin.algebra.product_states import classes_of
from manyspin.algebra.scalar import Scalar, exact
from manyspin.observables.estimate import ROUNDING
from manyspin.physics.channels import Jump, Local
from manyspin.physics.model import Model, Pulse
from manyspin.physics.signal import Driven
from manyspin.problem.problem import Problem

_MOST_PULSES = 100  # in the frame each is a different operator, with equations of its own


def rotating(problem: Problem) -> tuple[Problem, float]:
    """The problem with omega (all Sz + all quanta) taken out of H, and that omega: zero unless this is exact."""
    model, hamiltonian = problem.model, Driven.of(problem.model.hamiltonian)
    conserving = [hamiltonian.static, *(part for _, part in hamiltonian.drives)]
    jumps = [channel.operator for channel in model.decoherence if isinstance(channel, Jump | Local)]
    is_covariant = all(set(part.by_charge()) <= {0} for part in conserving) and all(
        len(j.by_charge()) <= 1 for j in jumps
    )
    if problem.settles or not is_covariant or model.losing("emulated") or len(model.pulses) > _MOST_PULSES:
        return problem, 0.0
    charges = {part: part.charge_operator for part in problem.state.subsystems if part.charge_operator}
    damped = {part for jump in jumps for part in jump.subsystems if part.feature is features.MODES}
    leading = [charge for part, charge in charges.items() if part not in damped] or list(
        charges.values()
    )  # those follow
    omega = sum(_frequency(hamiltonian.static, charge, problem) for charge in leading) / max(len(leading), 1)
    if not omega:
        return problem, 0.0
    pulses = [Pulse(pulse.time, pulse.rotate.turned(omega * pulse.time)) for pulse in model.pulses]
    turned = Model(hamiltonian - sum(charges.values(), Operator()) * exact(omega), model.decoherence, pulses=pulses)
    return replace(problem, model=turned), omega


def phase_error(problem: Problem, omega: float) -> float:
    """A pulse or a preparation needs the frame's angle, which is only as good as the time is."""
    times = [problem.offset, *(pulse.time for pulse in problem.model.pulses if pulse.time <= problem.times[-1])]
    return 4 * ROUNDING * abs(omega) * sum(times)


def _frequency(hamiltonian: Operator, charge: Operator, problem: Problem) -> float:
    """The share of one subsystem's charge, with the mean over unequal atoms and the mean field of terms such as Sz²."""
    (part,), total = charge.subsystems, Scalar()
    classes, square = classes_of(problem.state.factors[part])[0], sum(c * c for c in charge.terms.values())
    for word, coefficient in hamiltonian.terms.items():
        if len(word) == 1 and (share := charge.terms.get(((word[0][0].host, word[0][1]),))):
            total += coefficient * share / square * (classes.weights @ classes.values(profile_of(word[0][0])))
    for other in (part.charge_operator for part in problem.state.subsystems):
        if other.weight == len(other.terms) == len(charge.terms) == 1:  # so that their product is a single term
            coupling = hamiltonian.coefficient(other * charge) * (2 if other == charge else 1)
            total += coupling * problem.state.expect(other) if coupling else Scalar()
    return float(total.real)
