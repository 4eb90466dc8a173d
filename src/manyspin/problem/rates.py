"""The time scales of a model that does not depend on time."""

import numpy as np

from manyspin import features
from manyspin.algebra.letters import shares_of
from manyspin.algebra.operator import Operator
from manyspin.algebra.subsystem import Ensemble, Subsystem
from manyspin.physics.channels import Jump, Local
from manyspin.physics.model import Model


def damping_rates(model: Model) -> list[float]:
    """About how fast each channel acts on the mean: a collective jump of spins gains a factor near N."""
    rates = []
    for channel in model.decoherence:
        strength = 1.0
        if isinstance(channel, Jump | Local):
            strength = sum(abs(coefficient) ** 2 for word, coefficient in channel.operator.terms.items() if word)
        if isinstance(channel, Jump) and not channel.operator.is_hermitian:
            strength *= min((part.collective_gain for part in channel.subsystems), default=0)
        rates.append(strength * float(channel.fixed_rate))
    return [rate for rate in rates if rate]


def radiation_rate(model: Model) -> float:
    """By how much the collective decay of atoms outweighs their collective pump, or the other way round."""
    total = 0.0
    for one in model.decoherence:
        if isinstance(one, Jump) and all(isinstance(part, Ensemble) for part in one.subsystems):
            total += np.sign(sum(one.operator.by_charge())) * sum(damping_rates(Model(0, one)))
    return abs(total)


def mode_frequency(model: Model) -> float:
    assert isinstance(model.hamiltonian, Operator)
    modes = [part for part in model.hamiltonian.subsystems if part.feature is features.MODES]
    return max((abs(model.hamiltonian.coefficient(mode.charge_operator)) for mode in modes), default=0.0)


def slowest_rate(model: Model, fastest: float) -> float:
    """How slowly the model may relax: a weak term against a strong one acts only at second order (the Zeno effect)."""
    assert isinstance(model.hamiltonian, Operator)
    couplings = [abs(coefficient) for word, coefficient in model.hamiltonian.terms.items() if word]
    return min([fastest, *damping_rates(model), *(coupling * min(coupling / fastest, 1) for coupling in couplings)])


def felt_damping(model: Model, part: Subsystem) -> float:
    """About how fast one subsystem is damped, by its own channels or through another that decays."""
    assert isinstance(model.hamiltonian, Operator)
    own, other = ([c for c in model.decoherence if (part in c.subsystems) == is_own] for is_own in (True, False))
    fastest = max(damping_rates(Model(0, other)), default=0)
    couplings = [
        c for word, c in model.hamiltonian.terms.items() if part in (hosts := dict(shares_of(word))) and len(hosts) > 1
    ]
    mediated = min(fastest, 2 * part.collective_gain * sum(abs(c) ** 2 for c in couplings) / fastest) if fastest else 0
    return max([mediated, *damping_rates(Model(0, own))])


def weakest_damping(model: Model, fastest: float) -> float:
    """The least rate of its channels; or less, since atoms with several levels can hide from all in a dark state."""
    has_levels = any(part.feature is features.ATOMS for part in model.subsystems)
    return slowest_rate(model, fastest) if has_levels else min(damping_rates(model), default=1.0)
