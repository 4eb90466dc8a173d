"""The generator T of a model, d<O>/dt = <T O>, as a real differential operator."""

from manyspin.moments.variables import Polynomial, Variables
from manyspin.physics.channels import Channel, Jump, Local
from manyspin.physics.model import Model


def generator(model: Model, variables: Variables) -> Polynomial:
    # Multiplying by H from the left is the complex conjugate of multiplying from the right.
    total = 2 * variables.parts(variables.times_operator(model.hamiltonian))[1]
    for channel in model.decoherence:
        total += channel.rate.re * _dissipator(channel, variables)
    return total


def _dissipator(channel: Channel, variables: Variables) -> Polynomial:
    return _collective(channel, variables) if isinstance(channel, Jump) else _local(channel, variables)


def _collective(channel: Jump, variables: Variables) -> Polynomial:
    jump = channel.operator
    sandwich = variables.times_operator(jump, before=variables.operator_times(jump.dag()))
    return sandwich - variables.parts(variables.times_operator(jump.dag() * jump))[0]


def _local(channel: Local, variables: Variables) -> Polynomial:
    """The flow of one spin's Bloch equation. For the jump c + g·s, with g = u + i v, that is

    dr/dt = (u (u·r) + v (v·r) - |g|² r) / 2 + u x v + (Im c u - Re c v) x r.
    """
    jump = channel._matrix
    constant = (jump.a + jump.d) / 2
    g = [jump.b + jump.c, (jump.b - jump.c) * 1j, jump.a - jump.d]
    u, v = [component.re for component in g], [component.im for component in g]
    field = [constant.im * real - constant.re * imaginary for real, imaginary in zip(u, v, strict=True)]
    indices = variables.indices[channel._spins]
    r = [variables.positions[index] for index in indices]
    total = variables.one * 0
    for a, b, c in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
        damping = sum((u[a] * u[k] + v[a] * v[k]) * r[k] - g[k].squared_magnitude() * r[a] for k in range(3)) / 2
        velocity = damping + (u[b] * v[c] - u[c] * v[b]) + field[b] * r[c] - field[c] * r[b]
        total += velocity * variables.partials[indices[a]]
    return total
