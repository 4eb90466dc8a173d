"""The generator T of a model, d<O>/dt = <T O>, as a real differential operator."""

from manyspin.algebra.operator import Operator
from manyspin.algebra.scalar import exact
from manyspin.algebra.subsystem import Polynomial
from manyspin.moments.emulated_loss import emulated_loss
from manyspin.moments.variables import Variables
from manyspin.physics.channels import Channel, Jump, Local, Loss
from manyspin.physics.model import Model
from manyspin.physics.sums import in_class


def generator(model: Model, variables: Variables, degree: int = 0) -> Polynomial:
    """For a model that does not depend on time. Emulated loss has no finite form, and is right up to `degree`."""
    assert isinstance(model.hamiltonian, Operator)
    # Multiplying by H from the left is the complex conjugate of multiplying from the right.
    total = 2 * variables.parts(variables.times_operator(model.hamiltonian))[1]
    for channel in model.decoherence:
        total += channel.fixed_rate.re * _dissipator(channel, variables, degree)
    return total


def _dissipator(channel: Channel, variables: Variables, degree: int) -> Polynomial:
    if isinstance(channel, Jump):
        jump = channel.operator
        sandwich = variables.times_operator(jump, before=variables.operator_times(jump.dag()))
        return sandwich - variables.parts(variables.times_operator(jump.dag() * jump))[0]
    assert isinstance(channel, Local | Loss)
    if isinstance(channel, Loss) and channel.model == "emulated":
        return emulated_loss(channel.ensemble, variables, degree)
    classes, total = variables.classes(channel.ensemble), variables.one * 0
    for block, share in zip(variables.blocks_of(channel.ensemble), channel.shares(classes).tolist(), strict=True):
        symbols = variables.of(block)
        if isinstance(channel, Local):
            flow = block.kind.local_flow(in_class(channel.ensemble, channel.operator, classes, block.number), symbols)
        else:
            flow = -sum(
                position * partial for position, partial in zip(symbols.positions, symbols.partials, strict=True)
            )
        total += flow * exact(share).re
    return total
