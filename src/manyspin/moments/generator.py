"""The generator T of a model, d<O>/dt = <T O>, as a real differential operator."""

from manyspin.algebra.operator import Operator
from manyspin.algebra.scalar import Scalar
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
    jump = channel._matrix
    constant = (jump.a + jump.d) / 2
    g = [jump.b + jump.c, (jump.b - jump.c) * Scalar(0, 1), jump.a - jump.d]
    u, v = [component.re for component in g], [component.im for component in g]
    field = [constant.im * real - constant.re * imaginary for real, imaginary in zip(u, v, strict=True)]
    strength = sum(component.squared_magnitude() for component in g)
    (r, partials), n = variables.of(channel._spins), variables.occupation(channel._spins)
    total = variables.one * 0
    for a, b, c in CYCLIC:
        damping = (sum((u[a] * u[k] + v[a] * v[k]) * r[k] for k in range(3)) - strength * r[a]) / 2
        total += (damping + n * (u[b] * v[c] - u[c] * v[b]) + field[b] * r[c] - field[c] * r[b]) * partials[a]
    return total
