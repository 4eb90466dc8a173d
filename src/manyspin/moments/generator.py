"""The generator T of a model, d<O>/dt = <T O>, as a real differential operator."""

from manyspin.algebra.operator import Operator
from manyspin.moments.emulated_loss import emulated_loss
from manyspin.moments.variables import CYCLIC, Polynomial, Variables
from manyspin.physics.channels import Channel, Jump, Local, Loss
from manyspin.physics.model import Model


def generator(model: Model, variables: Variables, degree: int = 0) -> Polynomial:
    """For a model that does not depend on time. Emulated loss has no finite form, and is right up to `degree`."""
    assert isinstance(model.hamiltonian, Operator)
    # Multiplying by H from the left is the complex conjugate of multiplying from the right.
    total = 2 * variables.parts(variables.times_operator(model.hamiltonian))[1]
    for channel in model.decoherence:
        total += channel._fixed_rate.re * _dissipator(channel, variables, degree)
    return total


def _dissipator(channel: Channel, variables: Variables, degree: int) -> Polynomial:
    if isinstance(channel, Jump):
        jump = channel.operator
        sandwich = variables.times_operator(jump, before=variables.operator_times(jump.dag()))
        return sandwich - variables.parts(variables.times_operator(jump.dag() * jump))[0]
    if isinstance(channel, Local):
        return _local(channel, variables)
    assert isinstance(channel, Loss)
    if channel.model == "emulated":
        return emulated_loss(channel.ensemble, variables, degree)
    return -sum(position * partial for position, partial in zip(*variables.of(channel.ensemble), strict=True))


def _local(channel: Local, variables: Variables) -> Polynomial:
    """The flow of one spin's Bloch equation. For the jump c + g·s, with g = u + i v, that is

    dr/dt = (u (u·r) + v (v·r) - |g|² r) / 2 + n u x v + (Im c u - Re c v) x r.
    """
    plus, z, minus, constant = channel._coefficients
    u, v = [plus.re + minus.re, minus.im - plus.im, z.re], [plus.im + minus.im, plus.re - minus.re, z.im]
    field = [constant.im * real - constant.re * imaginary for real, imaginary in zip(u, v, strict=True)]
    strength = sum(component * component for component in (*u, *v))
    (r, partials), n = variables.of(channel._spins), variables.occupation(channel._spins)
    total = variables.one * 0
    for a, b, c in CYCLIC:
        row = [(u[a] * u[k] + v[a] * v[k]) / 2 for k in (a, b, c)]
        factors = [row[0] - strength / 2, row[1] - field[c], row[2] + field[b], u[b] * v[c] - u[c] * v[b]]
        for factor, variable in zip(factors, (r[a], r[b], r[c], n), strict=True):
            if factor:
                total += variable * partials[a] * factor
    return total
